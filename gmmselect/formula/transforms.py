"""Transforms that learn from the sample, such as center() and bs(), with plain state."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from gmmselect.arrays import Mask, Matrix, State
from gmmselect.data.missing import in_any_column
from gmmselect.formula.patsy_internals import learned_state, outer_knots


class _Standardize:
    """Patsy's standardize(), without its loop over rows."""

    def memorize_chunk(
        self, x: Matrix, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> None:
        self.mean = np.mean(x, axis=0) if center else 0.0
        self.scale = np.std(x, axis=0, ddof=ddof) if rescale else 1.0
        if np.any(self.scale == 0):
            raise ValueError("a constant cannot be standardized")

    def memorize_finish(self) -> None:
        """Nothing is left to do: the sample comes as a single chunk."""

    def transform(
        self, x: Matrix, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> Matrix:
        return (x - self.mean) / self.scale


class _Center:
    """Patsy's center(), whose own state is in a precision that differs between platforms."""

    def memorize_chunk(self, x: Matrix) -> None:
        self.mean = np.mean(x, axis=0)

    def memorize_finish(self) -> None:
        """Nothing is left to do: the sample comes as a single chunk."""

    def transform(self, x: Matrix) -> Matrix:
        return x - self.mean


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def _new_transform(function: Any) -> Any:
    if function is patsy.builtins.center:
        return _Center()
    if function is patsy.builtins.standardize:
        return _Standardize()
    return function.__patsy_stateful_transform__()


@dataclass(eq=False)
class Memory:
    """What the stateful calls of one factor learned, in the order in which they run."""

    index: pd.Index
    #: The rows to learn from; None to apply `states` instead.
    sample: Mask | None
    states: list[State] = field(default_factory=list)
    calls: int = 0

    def call(self, function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Apply a transform to the finite rows; the others stay missing or infinite."""
        n_rows = len(self.index)
        # te() takes several columns; the others take one, and then settings.
        n_data = len(arguments) if function is patsy.builtins.te else 1
        data = [np.asarray(values, dtype=float) for values in arguments[:n_data]]
        if not data or any(values.shape[:1] != (n_rows,) for values in data):
            raise ValueError("its first argument must be a variable")
        finite = np.logical_and.reduce([~in_any_column(~np.isfinite(values)) for values in data])

        def on(rows: Mask) -> list[Any]:
            return [*(values[rows] for values in data), *arguments[n_data:]]

        transform, rows = _new_transform(function), finite
        if self.sample is None:
            vars(transform).update(self.states[self.calls])
        else:
            if not (finite & self.sample).any():
                raise ValueError("no rows are left that have a finite value")
            transform.memorize_chunk(*on(finite & self.sample), **options)
            transform.memorize_finish()
            self.states.append(learned_state(transform))
            if function is patsy.builtins.bs:
                # A dropped row may lie beyond the outer knots, where bs() is not defined.
                rows = finite & self.sample
        self.calls += 1
        if function is patsy.builtins.bs and rows.any():
            low, high = outer_knots(transform)
            if not low <= data[0][rows].min() <= data[0][rows].max() <= high:
                raise ValueError(
                    f"the spline is defined from {low:g} to {high:g} only. Drop the rows outside, "
                    "or fit it with a wider lower_bound= and upper_bound="
                )
        result = np.asarray(transform.transform(*on(rows), **options))
        out = np.full((n_rows, *result.shape[1:]), np.nan)
        out[rows] = result
        for values in data:
            out[in_any_column(np.isinf(values))] = np.inf
        return pd.Series(out, index=self.index) if out.ndim == 1 else out
