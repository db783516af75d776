"""Published associations of instruments with exposures and an outcome, checked and labelled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import sample_size
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.data.columns import Block
from gmmselect.data.labelled import (
    Axes,
    labelled_matrix,
    labels_among,
    labels_of,
    names_along,
    real_numbers,
    require_one_order,
)
from gmmselect.errors import DataError, IdentificationError, counted, listed
from gmmselect.moments.named_moments import NamedColumns, read_blocks

#: How far correlations may be from symmetric, or their diagonal from one.
_ROUNDING = 1e-6
#: The least eigenvalue of correlations that can be inverted.
_SINGULAR = 1e-8


@dataclass(frozen=True, eq=False)
class Associations(NamedColumns):
    """Instrument j gives the moment `outcome[j]` − `exposure[j]`·b. Blocks index instruments."""

    #: Instruments × exposures, and their standard errors.
    exposure: Matrix
    exposure_se: Matrix
    outcome: Vector
    outcome_se: Vector
    #: None if the instruments are independent.
    correlation: Matrix | None
    nobs: int
    outcome_name: str
    param_names: tuple[str, ...]
    names: tuple[str, ...]
    blocks: tuple[Block, ...]

    @property
    def footprint(self) -> int:
        """The elements in the largest array that one value of b needs."""
        return self.exposure.size * (1 if self.correlation is None else len(self.names))

    def take(self, used: Mask) -> Associations:
        """Some of the instruments, in no blocks."""
        return replace(
            self,
            exposure=self.exposure[used],
            exposure_se=self.exposure_se[used],
            outcome=self.outcome[used],
            outcome_se=self.outcome_se[used],
            correlation=None if self.correlation is None else self.correlation[np.ix_(used, used)],
            names=tuple(compress(self.names, used)),
            blocks=(),
        )

    def widened(self, tau2: float | None) -> Associations:
        """With sy² + τ² for sy²."""
        return replace(self, outcome_se=np.sqrt(self.outcome_se**2 + tau2)) if tau2 else self


def read_associations(
    exposure: Any,
    exposure_se: Any,
    outcome: Any,
    outcome_se: Any,
    nobs: Any,
    correlation: Any,
    suspect: Any,
    each_a_block: bool,
) -> Associations:
    """Check `from_associations`' arguments. `each_a_block` applies when there is no `suspect`."""
    given = {
        "exposure": exposure,
        "exposure_se": exposure_se,
        "outcome": outcome,
        "outcome_se": outcome_se,
    }
    given = {name: _as_table(name, value) for name, value in given.items()}
    axes: Axes = [(name, value, 0) for name, value in given.items()]
    _require_same_rows(given)
    is_square = isinstance(correlation, pd.DataFrame) and len(set(correlation.shape)) == 1
    if is_square and labels_of(correlation.index) is None:
        # As read from a file with a header and no column of names.
        correlation = correlation.set_axis(correlation.columns)
    if correlation is not None:
        axes += [("correlation", correlation, 0), ("correlation", correlation, 1)]
    names = names_along("instruments", "z", len(given["exposure"]), axes)
    param_names = _exposure_names(given["exposure"])
    instruments, one = ("instrument", names), ("outcome", ("0",))
    across = [("exposure", param_names)] * 2 + [one] * 2
    bx, sx, by, sy = (
        labelled_matrix(name, _by_position(value, columns[1]), instruments, columns)
        for (name, value), columns in zip(given.items(), across, strict=True)
    )
    if correlation is not None:
        correlation = labelled_matrix("correlation", correlation, instruments, instruments)
        correlation = _checked_correlation(correlation, names)
    require_one_order("instruments", names, axes)
    for name, errors in (("exposure_se", sx), ("outcome_se", sy)):
        if bad := list(compress(names, errors.min(axis=1) <= 0)):
            raise DataError(
                f"{name} must be positive, and is not for {listed(bad)}. Check the order of the "
                "arguments. If an error was rounded to zero, get more digits, or drop the "
                "instrument."
            )
    if len(names) < len(param_names):
        raise IdentificationError(
            f"{counted(len(names), 'instrument')} cannot identify the effects of "
            f"{counted(len(param_names), 'exposure')}. Give exposure a row for each instrument."
        )
    return Associations(
        bx,
        sx,
        by[:, 0],
        sy[:, 0],
        correlation,
        sample_size(nobs, len(param_names)),
        _name_of(given["outcome"], "outcome"),
        param_names,
        names,
        _blocks(suspect, names, each_a_block),
    )


def _as_table(name: str, given: Any) -> Any:
    """A pandas object or an array, with a row for each instrument and no gaps."""
    if isinstance(given, Mapping):
        is_flat = all(map(pd.api.types.is_scalar, given.values()))
        given = pd.Series(given) if is_flat else pd.DataFrame(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        given = np.atleast_1d(real_numbers(name, given))
    elif given.size:
        numbers = pd.DataFrame(given).apply(pd.to_numeric, errors="coerce")
        if (gaps := (numbers.isna() | numbers.isin([np.inf, -np.inf])).any(axis=1)).any():
            raise DataError(
                f"{name} is missing, infinite or not a number for {listed(given.index[gaps])}. "
                "Correct those instruments, or drop them from every argument."
            )
    if not given.size or given.ndim > 2:
        raise DataError(f"{name} must have a row for each instrument, and at least one.")
    return given


def _require_same_rows(given: dict[str, Any]) -> None:
    """Row numbers are labels too: two frames that lost different rows must not go by position."""
    indexes = {
        name: value.index
        for name, value in given.items()
        if isinstance(value, pd.Series | pd.DataFrame) and value.index.dtype.kind in "iu"
    }
    plain = [name for name, index in indexes.items() if labels_of(index) is None]
    for name, index in indexes.items():
        if plain and index.is_unique and set(index) != set(indexes[plain[0]]):
            raise DataError(
                f"{name} and {plain[0]} have different row numbers, so their instruments may not "
                "match. Index every argument by the instruments' names, or pass plain arrays in "
                "one order."
            )


def _name_of(given: Any, default: str) -> str:
    name = given.columns[0] if isinstance(given, pd.DataFrame) else getattr(given, "name", None)
    return name if isinstance(name, str) and name else default


def _exposure_names(exposure: Any) -> tuple[str, ...]:
    if exposure.ndim == 1 or exposure.shape[1] == 1:
        return (_name_of(exposure, "exposure"),)
    return names_along("exposures", "x", exposure.shape[1], [("exposure", exposure, 1)])


def _by_position(given: Any, columns: tuple[str, ...]) -> Any:
    """Columns go by position if their labels are all other ones, such as "bmi_se"."""
    if not isinstance(given, pd.DataFrame):
        return given
    is_labelled = set(labels_among(given.columns, columns) or ()) & set(columns)
    return given if is_labelled else given.set_axis(pd.RangeIndex(given.shape[1]), axis=1)


def _checked_correlation(matrix: Matrix, names: tuple[str, ...]) -> Matrix | None:
    """None if it is the identity."""
    if bad := list(compress(names, np.abs(matrix.diagonal() - 1) > _ROUNDING)):
        raise DataError(
            f"correlation must have ones on its diagonal, and does not for {listed(bad)}. If it "
            "is a covariance, divide its rows and columns by the standard deviations."
        )
    for excess, fault, remedy in (
        (np.abs(matrix - matrix.T), "is not symmetric", "Pass the whole matrix, not a triangle"),
        (np.abs(matrix) - 1, "must lie between -1 and 1", "Pass signed correlations"),
    ):
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        if excess[i, j] > _ROUNDING:
            raise DataError(
                f"correlation {fault}: it has {matrix[i, j]:.7g} for {names[i]} with {names[j]}, "
                f"and {matrix[j, i]:.7g} the other way round. {remedy}."
            )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    if np.count_nonzero(matrix) == len(matrix):
        return None
    try:
        np.linalg.cholesky(matrix - _SINGULAR * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        loads = np.abs(np.linalg.eigh(matrix)[1][:, 0])
        raise DataError(
            "correlation is not positive definite: it leaves no variance to a combination of "
            f"mainly {listed(compress(names, loads > loads.max() / 2))}. Drop instruments that "
            "nearly repeat others, or export it with more digits."
        ) from None
    return matrix


def _blocks(suspect: Any, names: tuple[str, ...], each_a_block: bool) -> tuple[Block, ...]:
    """A dict gives blocks. In a list or a mask, each instrument is its own."""
    if suspect is None:
        return tuple(Block(name, (j,)) for j, name in enumerate(names)) if each_a_block else ()
    if isinstance(suspect, Mapping):
        return read_blocks({key: _marked(own, names) for key, own in suspect.items()}, names)
    every = read_blocks({"suspect": _marked(suspect, names)}, names)[0]
    return tuple(Block(names[j], (j,)) for j in every.columns)


def _marked(given: Any, names: tuple[str, ...]) -> Any:
    """The instruments that booleans, or zeros and ones, mark. Anything else stays as it is."""
    if np.ndim(given) != 1:
        return given
    # As positions, so many zeros and ones would repeat each other.
    is_dummy = len(given) == len(names) > 2 and set(given) <= {0, 1}
    if not (is_dummy or pd.api.types.infer_dtype(given) == "boolean"):
        return given
    marks = labelled_matrix("suspect", given, ("instrument", names), None)[:, 0]
    return list(compress(names, marks))
