"""The quantities that the user cares about, as functions of the parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gmmselect.arguments import as_floats
from gmmselect.arrays import Matrix, Vector
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError, counted, listed, unknown

#: A name, linear weights, a function of the named parameters, a dict of named functions, or a list.
TargetLike: TypeAlias = (
    str | Mapping[str, Any] | pd.Series | np.ndarray | Callable[..., float] | Sequence[Any]
)


class UnknownParameterError(GmmSelectError):
    """A target that reads a parameter which the model lacks."""


@dataclass(frozen=True, eq=False)
class Targets:
    """Each target is a row of `linear`, unless it has a function."""

    names: tuple[str, ...]
    param_names: tuple[str, ...]
    linear: Matrix
    functions: tuple[UserFunction | None, ...]
    #: The weights of the targets in a criterion: positive semidefinite.
    weights: Matrix

    @property
    def is_linear(self) -> bool:
        return not any(self.functions)

    @property
    def are_lost(self) -> bool:
        """Whether one is a function that a saved file could not hold."""
        return any(own is not None and own.function is None for own in self.functions)

    def values(self, params: Matrix) -> Matrix:
        """Every target at each row of parameters."""
        values = params @ self.linear.T
        for j, function in enumerate(self.functions):
            if function is not None:
                values[:, j] = [self.value(j, row) for row in params]
        return values

    def value(self, j: int, params: Vector) -> float:
        """Target `j` at one vector of parameters."""
        if (function := self.functions[j]) is None:
            return float(self.linear[j] @ params)
        return _evaluate(function, self.names[j], params, index_of(self.param_names))

    def gradient(self, params: Vector, std_errors: Vector) -> Matrix:
        """Targets × parameters, by extrapolated central differences where there is a function."""
        if self.is_linear:
            return self.linear
        # A step is small beside both the standard error and the distance to zero, where ratios
        # and logarithms have their poles.
        sizes = np.abs(params)
        # Two-way clustering leaves some parameters without a standard error.
        std_errors = np.where(np.isnan(std_errors), sizes, std_errors)
        steps = 2e-3 * np.maximum(
            np.minimum(sizes, std_errors), 1e-3 * np.maximum(sizes, 1e-3 * std_errors)
        )
        # A coefficient that a candidate leaves out is zero, and has no standard error either.
        steps[steps == 0] = 1e-6

        def slopes(h: Vector) -> Matrix:
            return (self.values(params + np.diag(h)) - self.values(params - np.diag(h))).T / (2 * h)

        numerical = (4 * slopes(steps / 2) - slopes(steps)) / 3
        has_function = np.array([function is not None for function in self.functions])
        gradient = np.where(has_function[:, None], numerical, self.linear)
        for name, row in zip(self.names, gradient, strict=True):
            if not row.any():
                raise GmmSelectError(
                    f"The target {name} does not change with the parameters at the estimate, so "
                    "it has no standard error. Use a smooth function of the parameters."
                )
        return gradient

    def each(self) -> list[Targets]:
        """The targets, one by one."""
        return [
            replace(self, names=(name,), linear=row[None], functions=(own,), weights=np.eye(1))
            for name, row, own in zip(self.names, self.linear, self.functions, strict=True)
        ]

    def take(self, places: list[int]) -> Targets:
        """The targets at these places, which are in increasing order."""
        if len(places) == len(self.names):
            return self
        return replace(
            self,
            names=tuple(self.names[j] for j in places),
            linear=self.linear[places],
            functions=tuple(self.functions[j] for j in places),
            weights=np.eye(len(places)),
        )

    def in_model(self, param_names: Sequence[str]) -> Targets:
        """The same targets in a model of other parameters. Those that it lacks are zero."""
        if (names := tuple(param_names)) == self.param_names:
            return self
        linear = pd.DataFrame(self.linear, columns=list(self.param_names))
        functions = tuple(
            replace(own, function=partial(_reindexed, own, self.param_names)) if own else None
            for own in self.functions
        )
        weights = linear.reindex(columns=list(names), fill_value=0.0).to_numpy()
        return replace(self, param_names=names, linear=weights, functions=functions)

    def among(self, param_names: Sequence[str]) -> Targets:
        """The same targets in a model that has lost some controls."""
        kept = np.isin(self.param_names, param_names)
        if kept.all():
            return self
        if self.linear[:, ~kept].any():
            lost = listed(np.array(self.param_names)[~kept])
            raise GmmSelectError(f"The target needs {lost}, which is collinear on these rows.")
        return replace(self, param_names=tuple(param_names), linear=self.linear[:, kept])

    def weight_root(self) -> Matrix:
        """R with R'R = `weights`; diagonal if they are."""
        if self.weights_are_diagonal:
            return np.sqrt(self.weights)
        roots, vectors = np.linalg.eigh(self.weights)
        return (vectors * np.sqrt(roots.clip(0))).T

    @property
    def weights_are_diagonal(self) -> bool:
        return bool((self.weights == np.diag(self.weights.diagonal())).all())


def _reindexed(function: UserFunction, names: tuple[str, ...], params: pd.Series) -> Any:
    return function(params.reindex(list(names), fill_value=0.0))


@lru_cache(maxsize=32)
def index_of(names: tuple[str, ...]) -> pd.Index:
    """A shared index: building one of strings takes a tenth of a small fit's time."""
    return pd.Index(names)


def _evaluate(function: UserFunction, name: str, params: Vector, index: pd.Index) -> float:
    try:
        value = function(pd.Series(params, index=index, copy=True))
    except (KeyError, AttributeError) as error:
        if isinstance(error, AttributeError) and not isinstance(error.obj, pd.Series):
            raise
        asked = error.name if isinstance(error, AttributeError) else next(iter(error.args), "")
        raise UnknownParameterError(
            f"In the target {name}: {unknown('parameter', asked, index)}"
        ) from error
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    number = np.ravel(value)
    if number.shape != (1,) or number.dtype.kind not in "fiu" or not np.isfinite(number[0]):
        at = listed(f"{key}={own:.4g}" for key, own in zip(index, params, strict=True))
        raise GmmSelectError(
            f"The target {name} must return one finite number, but gave {value!r} at {at}. "
            "For several targets, pass a list of functions."
        )
    return float(number[0])


def parse_targets(target: TargetLike, param_names: Sequence[str], weights: Any = None) -> Targets:
    """Check what the user passed as `target` and `target_weights`."""
    if isinstance(target, pd.Index | np.ndarray):
        target = target.tolist()
    several = isinstance(target, list | tuple) and not all(isinstance(x, Real) for x in target)
    given = list(target) if several else [target]  # type: ignore[arg-type]
    items = [pair for item in given for pair in _named(item, param_names)]
    linear = np.zeros((len(items), len(param_names)))
    names: list[str] = []
    functions: list[UserFunction | None] = []
    for row, (label, item) in zip(linear, items, strict=True):
        functions.append(UserFunction("target function", item) if callable(item) else None)
        if callable(item):
            name = getattr(item, "__name__", "<lambda>").replace("<lambda>", "function")
        else:
            row[:] = _linear_weights(item, list(param_names))
            name = linear_name(row, param_names)
        name = label or name
        names.append(f"{name} {len(names) + 1}" if name in names else name)
    if weights is not None and len(items) == 1 and not several:
        raise GmmSelectError("target_weights has no effect on one target: pass a list of targets.")
    return Targets(
        tuple(names), tuple(param_names), linear, tuple(functions), _weight_matrix(weights, names)
    )


def split_targets(target: TargetLike) -> list[TargetLike]:
    """A dict for each of a dict's named targets; anything else is one target."""
    return [own if name is None else {name: own} for name, own in _named(target, ())]


def _named(item: Any, param_names: Sequence[str]) -> list[tuple[str | None, Any]]:
    """The targets in `item`, with the user's names for them. A dict of numbers is one target."""
    if not isinstance(item, Mapping) or not any(
        callable(own) or isinstance(own, Mapping) for own in item.values()
    ):
        return [(None, item)]
    for name, own in item.items():
        if isinstance(own, Real):
            raise GmmSelectError(
                f"This dict mixes named targets with a weight on {name!r}. Pass a list: "
                f"[{{{name!r}: {own!r}}}, {{'name': function}}]."
            )
        if not isinstance(name, str) or not name.strip():
            raise GmmSelectError(f"A target's name must be text, not {name!r}.")
        if name in param_names and not (isinstance(own, str) and own == name):
            raise GmmSelectError(f"{name!r} is a parameter. Give the target another name.")
    return list(item.items())


def _linear_weights(item: Any, names: list[str]) -> Vector:
    if isinstance(item, str):
        item = {item: 1.0}
    if isinstance(item, Mapping | pd.Series):
        by_name = dict(item.items())
        for name in by_name:
            if name not in names:
                raise UnknownParameterError(unknown("target", name, names))
        item = [by_name.get(name, 0.0) for name in names]
    weights = as_floats(item)
    if weights.shape != (len(names),) or not np.isfinite(weights).all() or not weights.any():
        raise GmmSelectError(
            "A target is a parameter's name, a function of the parameters, or finite weights, not "
            f"all zero, on the {counted(len(names), 'parameter')} ({listed(names)}); got {item!r}."
        )
    return weights


def linear_name(weights: Vector, names: Sequence[str]) -> str:
    """Such as "a - 2*b"."""
    parts = [
        ("- " if weight < 0 else "+ ") + (name if abs(weight) == 1 else f"{abs(weight):g}*{name}")
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")


def _weight_matrix(weights: Any, names: list[str]) -> Matrix:
    size = len(names)
    if weights is None:
        return np.eye(size)
    keys = list(weights.keys()) if isinstance(weights, Mapping | pd.Series | pd.DataFrame) else []
    if any(isinstance(key, str) for key in keys):
        if set(keys) != set(names):
            raise GmmSelectError(f"Label target_weights by the targets: {listed(names)}.")
        is_frame = isinstance(weights, pd.DataFrame)
        weights = weights.loc[names, names] if is_frame else [weights[name] for name in names]
    matrix = as_floats(weights)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise GmmSelectError(
            f"target_weights must be {counted(size, 'finite number')}, or a {size} × {size} "
            f"matrix, for the targets {listed(names)}."
        )
    symmetric = np.allclose(matrix, matrix.T, rtol=1e-10, atol=0)
    roots = np.linalg.eigvalsh(matrix)
    if (
        not symmetric
        or roots[-1] <= 0
        or roots[0] < -1e-12 * roots[-1]
        or matrix.diagonal().min() < 0
    ):
        raise GmmSelectError(
            "target_weights must be non-negative and not all zero; a matrix must be symmetric and "
            "positive semidefinite."
        )
    return matrix
