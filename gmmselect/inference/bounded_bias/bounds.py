"""Armstrong and Kolesár's set C = {Bc: ‖c‖ ≤ 1} of mean moments, from the user's bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import non_negative
from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.labelled import labelled_matrix
from gmmselect.errors import (
    GmmSelectError,
    NotAvailableError,
    listed,
    one_of,
    refuse_unknown,
)
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.rank import independent

#: What a bound is on, under each scale.
SCALES = {
    "correlation": "correlations with the error",
    "direct": "direct effects on the outcome",
    "moment": "mean moments",
}


@dataclass(frozen=True, eq=False)
class BiasBound:
    """The bound on the violations, as summaries and tables report it."""

    #: A key of `SCALES`; "directions"; or "one-way", where τ² allows for further direct effects.
    scale: str
    norm: str
    #: One number, or one for each block.
    bounds: float | dict[str, float]

    @classmethod
    def of(cls, scale: str, norm: str, blocks: Sequence[str], bounds: Vector) -> BiasBound:
        """With one number, if the blocks share their bound."""
        by_name = dict(zip(blocks, bounds.tolist(), strict=True))
        return cls(scale, norm, by_name if np.ptp(bounds) else float(bounds[0]))

    @property
    def subject(self) -> str:
        if self.scale == "one-way":
            return "direct effects beyond balanced ones"
        return SCALES.get(self.scale, "violations in the given directions")

    @property
    def is_zero(self) -> bool:
        return not self._largest

    @property
    def _largest(self) -> float:
        return max(self.bounds.values()) if isinstance(self.bounds, dict) else self.bounds

    @property
    def ceiling(self) -> float:
        """The multiple of the bounds beyond which one would be a correlation above one."""
        return 1 / self._largest if self.scale == "correlation" and self._largest else np.inf


def read_norm(norm: Any) -> str:
    """The name of a norm: "1", "2" or "inf"."""
    if isinstance(norm, Real) and norm is not True and norm in (1, 2, np.inf):
        return f"{float(norm):g}"
    if isinstance(norm, str) and norm.lower() in ("1", "2", "inf"):
        return norm.lower()
    raise GmmSelectError(f"norm must be 1, 2 or 'inf'; got {norm!r}.")


def read_scale(scale: Any, moments: OriginalMoments) -> str:
    """The scale of the bounds: by default correlations, if the model has rows of instruments."""
    if scale is None:
        otherwise = "moment" if moments.per_effect is None else "direct"
        return otherwise if moments.per_correlation is None else "correlation"
    scale = one_of("scale", scale, list(SCALES))
    needed = {"correlation": moments.per_correlation, "direct": moments.per_effect}
    if needed.get(scale, ()) is None:
        raise NotAvailableError(
            f"scale={scale!r} bounds instruments' {SCALES[scale]}, and this model's moments do "
            "not split into instruments and an error. Use scale='moment'."
        )
    return str(scale)


def by_block(bounds: Any, blocks: Sequence[str], dropped: Sequence[str], scale: str) -> Vector:
    """Each block's bound. One for a block that was `dropped` as redundant is ignored."""
    if isinstance(bounds, Mapping | pd.Series):
        given, known = dict(bounds.items()), [*blocks, *dropped]
        refuse_unknown("block", given, known)
        if missing := [name for name in blocks if name not in given]:
            raise GmmSelectError(
                f"bounds lacks the block {listed(missing)}. Give each block a bound; 0 trusts it."
            )
        values = [given[name] for name in blocks]
    else:
        values = [bounds] * len(blocks)
    most, kind = (1, "from 0 to 1") if scale == "correlation" else (1e150, "that is zero or more")
    if not all(
        isinstance(value, Real) and value is not True and 0 <= float(value) <= most
        for value in values
    ):
        raise GmmSelectError(
            f"bounds are absolute {SCALES[scale]}: one number {kind}, or a dict of them by block. "
            f"Got {bounds!r}."
        )
    return np.array(values, dtype=float)


def by_moment(moments: OriginalMoments, bounds: Vector, scale: str) -> Vector:
    """Each original moment's bound: the tightest of its blocks', and zero if it is trusted."""
    limits = np.where(moments.in_block, bounds[:, None], np.inf).min(axis=0, initial=np.inf)
    limits[np.isinf(limits)] = 0
    return limits * moments.per_correlation if scale == "correlation" else limits


def spanning(moments: OriginalMoments, limits: Vector) -> Integers:
    """Independent original moments that span all. Of those that repeat, the most trusted stay."""
    count, size = moments.net.shape
    if count == size:
        return np.arange(count)
    lengths = np.linalg.norm(moments.net, axis=1)
    order = np.argsort(np.where(moments.in_block.any(axis=0), limits / lengths, -1), kind="stable")
    kept = independent((moments.net / lengths[:, None])[order].T, np.full(count, 1e-9))
    return np.sort(order[kept][:size])


def in_coordinates(weights: Matrix, means: Matrix) -> Matrix:
    """Columns of original means as coordinates, given their independent rows of `weights`."""
    if np.array_equal(weights, np.eye(len(weights))):
        return means
    lengths = np.linalg.norm(weights, axis=1, keepdims=True)
    return np.linalg.solve(weights / lengths, means / lengths)


def bounded_directions(moments: OriginalMoments, limits: Vector, scale: str) -> Matrix:
    """B for bounds by moment. Leaving out the bound of a moment that repeats only widens it."""
    if scale == "direct":
        assert moments.per_effect is not None
        return (moments.per_effect * limits)[:, limits > 0]
    kept = spanning(moments, limits)
    return in_coordinates(moments.net[kept], np.diag(limits[kept])[:, limits[kept] > 0])


def given_directions(moments: OriginalMoments, directions: Any, bound: Any) -> Matrix:
    """The user's own B, whose rows are the original moments, times the bound."""
    if len(moments.weights) > moments.weights.shape[1]:
        raise NotAvailableError(
            "directions needs moments that are linearly independent, and these blocks overlap. "
            "Remove the instruments that repeat others, or use scale=."
        )
    if isinstance(directions, pd.Series):
        directions = directions.to_frame()
    matrix = labelled_matrix("directions", directions, ("moment", moments.names), None)
    bound = non_negative("With directions, bounds", bound)
    return bound * in_coordinates(moments.weights, matrix)
