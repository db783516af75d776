"""A user's moment function, checked and labelled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import as_floats
from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.columns import Block
from gmmselect.design.sample import Sample
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import (
    DataError,
    GmmSelectError,
    IdentificationError,
    counted,
    listed,
    refuse_repeats,
    refuse_unknown,
)
from gmmselect.moments.interface import NotFinite
from gmmselect.moments.named_moments import NamedColumns, read_blocks

#: A single column with fewer rows than this cannot be told from a vector of mean moments.
_FEWEST_ROWS = 20


@dataclass(frozen=True, eq=False)
class MomentFunction(NamedColumns):
    """The user's function from parameters to rows × moments. Blocks index all of its columns."""

    function: UserFunction
    jacobian: UserFunction | None
    param_names: tuple[str, ...]
    start: Vector
    lower: Vector
    upper: Vector
    names: tuple[str, ...]
    blocks: tuple[Block, ...]
    #: How many rows the function returns, and which of them are used; None for all.
    n_returned: int
    rows: Integers | None
    sample: Sample

    @property
    def nobs(self) -> int:
        return self.n_returned if self.rows is None else len(self.rows)

    def take(self, rows: Integers) -> MomentFunction:
        """The function on some rows, without the user's Jacobian, which averages over all rows."""
        return replace(self, rows=rows if self.rows is None else self.rows[rows], jacobian=None)

    def __call__(self, params: Vector) -> Matrix:
        try:
            with np.errstate(all="ignore"):
                output = self.function(params.copy())
        except GmmSelectError:
            raise
        except (ValueError, ArithmeticError) as error:
            # It ran at the start, so this is a step outside its domain, as with math.log.
            raise NotFinite(
                f"The moment function raised {error!r} at {self.spell(params)}. Keep the "
                "parameters where it is defined with bounds=."
            ) from error
        values = _as_matrix(output, "moment function")
        relabelled = (
            isinstance(output, pd.DataFrame)
            and tuple(map(str, output.columns.tolist())) != self.names
        )
        if values.shape != (self.n_returned, len(self.names)) or relabelled:
            raise DataError(
                f"The moment function changed shape: it gave {self.n_returned} × {len(self.names)} "
                f"at start_params, but {values.shape[0]} × "
                f"{values.shape[1]}{' with other names' if relabelled else ''} at "
                f"{self.spell(params)}. It must return the same rows and columns every time."
            )
        values = values if self.rows is None else values[self.rows]
        bad = ~np.isfinite(values)
        if bad.any():
            raise NotFinite(
                f"The moment function gave NaN or infinity at {self.spell(params)}, in "
                f"{counted(int(bad.any(axis=1).sum()), 'row')} of "
                f"{listed(np.array(self.names)[bad.any(axis=0)])}. Drop incomplete rows before you "
                "build the moments, and keep the parameters where they are defined with bounds=."
            )
        return values

    def fingerprint(self) -> Matrix:
        """The mean and the spread of each moment at the start."""
        values = self(self.start)
        return np.array([values.mean(axis=0), values.std(axis=0)])

    def require_same_data(self, before: Matrix) -> None:
        """Refuse a function whose data have changed since `fingerprint` was taken."""
        if (np.abs(self.fingerprint() - before) > 1e-6 * np.abs(before).sum(axis=0)).any():
            raise DataError(
                "The moment function gives other values at start_params than it did in the fit: "
                "its data changed, or it draws random numbers. Fit again, and make any draws "
                "once, outside the function."
            )

    def given_jacobian(self, params: Vector) -> Matrix:
        """The user's derivative of the mean moments."""
        assert self.jacobian is not None
        slopes, shape = (
            _as_matrix(self.jacobian(params.copy()), "jacobian"),
            (len(self.names), len(params)),
        )
        if slopes.shape != shape:
            raise DataError(
                f"jacobian must return moments × parameters, {shape[0]} × {shape[1]}, but gave "
                f"{slopes.shape[0]} × {slopes.shape[1]}. It is the derivative of the moments' mean."
            )
        if not np.isfinite(slopes).all():
            raise NotFinite(f"jacobian gave NaN or infinity at {self.spell(params)}. Pass bounds=.")
        return slopes

    def spell(self, params: Vector) -> str:
        return listed(
            f"{name}={value:.6g}" for name, value in zip(self.param_names, params, strict=True)
        )


def _as_matrix(output: Any, role: str) -> Matrix:
    try:
        if np.ma.isMaskedArray(output):
            output = np.ma.filled(output.astype(float), np.nan)
        if isinstance(output, pd.DataFrame | pd.Series):
            output = output.to_numpy(dtype=float, na_value=np.nan)
        values = np.array(output, dtype=float) if np.isrealobj(output) else np.empty(())
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim not in (1, 2):
        raise DataError(
            f"The {role} must return a two-dimensional array or DataFrame of real numbers."
        )
    if values.ndim == 1 and role != "jacobian":
        raise DataError(
            f"The {role} gave {counted(len(values), 'value')} in one dimension, which may be the "
            "rows of one moment or the means of several. Return a row for each observation, not "
            "their mean, and a column for each moment, as with np.column_stack([...]), also for a "
            "single moment."
        )
    return values[:, None] if values.ndim == 1 else values


def _is_narrow(output: Any) -> bool:
    """Whether any column's type has less than double precision."""
    dtypes = output.dtypes if isinstance(output, pd.DataFrame) else [np.asarray(output).dtype]
    return any(dtype.kind == "f" and dtype.itemsize < 8 for dtype in dtypes)


def _ignores_small_steps(function: MomentFunction, at_start: Matrix) -> bool:
    """Whether some moment is rounded on the way, whatever type it ends in.

    Its rows then move with each of two steps in the parameters, but not with a millionth of a
    step, which double precision would show. A moment with a jump moves with one step at most.
    """
    start = function.start
    # Steps of unlike size do not cancel in a ratio or a difference of parameters.
    step = 1e-4 * np.maximum(np.abs(start), 0.1) * np.sqrt(np.arange(1, len(start) + 1))
    step = np.where(start + 2 * step < function.upper, step, -step)
    if (start + 2 * step < function.lower).any():
        return False
    try:
        near, beside, far = (function(start + size * step) for size in (1, 1 + 1e-6, 2))
    except NotFinite:
        return False
    should_move = np.minimum(np.abs(near - at_start), np.abs(far - near)) > 1e-7 * np.abs(near).max(
        axis=0
    )
    stuck = (should_move & (beside == near)).sum(axis=0)
    return bool((stuck > np.maximum(0.9 * should_move.sum(axis=0), len(near) / 10)).any())


def read_moment_function(
    moments: Any, start_params: Any, suspect: Any, jacobian: Any, bounds: Any, each_a_block: bool
) -> MomentFunction:
    """Check the arguments of `from_moments`. `each_a_block` applies when there is no `suspect`."""
    if not callable(moments) or not (jacobian is None or callable(jacobian)):
        raise GmmSelectError("moments, and jacobian if given, must be functions of the parameters.")
    param_names, start = read_start(start_params, "start_params")
    lower, upper = read_bounds(bounds, param_names, start, "start_params")
    try:
        with np.errstate(all="ignore"):
            first = moments(start.copy())
    except (IndexError, TypeError, ValueError) as error:
        raise DataError(
            f"The moment function raised {error!r} at start_params. It gets one argument: an array "
            f"of {counted(len(start), 'value')} ({listed(param_names)}), to be read by position."
        ) from error
    nobs, width = _as_matrix(first, "moment function").shape
    labelled = isinstance(first, pd.DataFrame)
    names = tuple(map(str, first.columns)) if labelled else tuple(f"m{j}" for j in range(width))
    refuse_repeats(names, "moments")
    if width < len(start) or nobs <= width:
        raise IdentificationError(
            f"The moment function gave {counted(nobs, 'row')} of {counted(width, 'moment')}, for "
            f"{counted(len(start), 'parameter')}. It must return a row for each observation, not "
            "their mean, with more rows than moments and no fewer moments than parameters."
        )
    if width == 1 and nobs < _FEWEST_ROWS:
        raise DataError(
            f"The moment function gave one column of {nobs} values, which may be the means of "
            f"{nobs} moments. Return a row for each observation, not their mean, and a column for "
            f"each moment. A single moment needs at least {_FEWEST_ROWS} rows."
        )
    if suspect is None:
        suspect = {name: [name] for name in names} if each_a_block else {}
    function = MomentFunction(
        UserFunction("moment function", moments),
        None if jacobian is None else UserFunction("jacobian", jacobian),
        param_names,
        start,
        lower,
        upper,
        names,
        read_blocks(suspect, names),
        nobs,
        None,
        replace(Sample.of_rows(nobs, first.index.copy() if labelled else None), missing="drop"),
    )
    at_start = function(start)
    if _is_narrow(first) or _ignores_small_steps(function, at_start):
        raise DataError(
            "The moment function works in single precision (float32), or rounds its values, so its "
            "derivatives and the standard errors would be wrong. Convert its data to double "
            "precision first, as with data.astype(float), and round nothing."
        )
    return function


def read_start(given: Any, argument: str) -> tuple[tuple[str, ...], Vector]:
    """The parameters' names and starts, from the user's `argument`."""
    named = isinstance(given, Mapping | pd.Series)
    start = as_floats([value for _, value in given.items()] if named else given, ndmin=1)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise GmmSelectError(
            f"{argument} must be finite numbers, as a list, or a dict that names them; got "
            f"{given!r}."
        )
    names = (
        tuple(str(name) for name, _ in given.items())
        if named
        else tuple(f"p{j}" for j in range(len(start)))
    )
    refuse_repeats(names, "parameters")
    return names, start


def read_bounds(
    given: Any, names: tuple[str, ...], start: Vector, argument: str
) -> tuple[Vector, Vector]:
    """Lower and upper bounds, around the `start` that the user's `argument` gave, or NaN."""
    given = given.to_dict() if isinstance(given, pd.Series) else given
    if given is None or isinstance(given, Mapping):
        refuse_unknown("parameter in bounds", given or (), names)
        given = [(given or {}).get(name, (None, None)) for name in names]
    try:
        if hasattr(given, "lb"):
            given = np.broadcast_arrays(given.lb, given.ub, start)[:2]
            given = list(zip(*given, strict=True))
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in given]
        lower, upper = np.array(pairs, dtype=float).reshape(len(names), 2).T
    except (TypeError, ValueError):
        raise GmmSelectError(
            f"bounds must give a (lower, upper) pair for each of {listed(names)}, as a list or a "
            "dict by name. None leaves a side open."
        ) from None
    outside = (start < lower) | (start > upper) | ~(lower < upper)
    if outside.any():
        raise GmmSelectError(
            f"The bounds of {listed(np.array(names)[outside])} must be (lower, upper), with "
            f"{argument} between them."
        )
    return lower, upper
