"""Gather the picture of a joint confidence region: its frame, and the test on a grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import GmmSelectError
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.joint import JointInference
from gmmselect.inference.inversion import TESTING
from gmmselect.inference.invertible import Intervals
from gmmselect.labels import level_text
from gmmselect.moments.chunks import slices
from gmmselect.progress import one_job
from gmmselect.report.region_plot import plot_joint_region
from gmmselect.results.pvalue_curves import around, read_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The cells along each axis: at first, at the least, and at the most.
_FIRST, _COARSEST, _FINEST = 16, 64, 1024
#: Beyond the coarsest, cells are halved while the new points are within this multiple of the pace.
_PATIENCE = 15


@one_job
def plot_region(
    fit: Fit, test: JointInference, alpha: float, limits: Any, ax: Axes | None
) -> Figure:
    """`Results.plot_region`."""
    frame = None if limits is None else _read(limits)
    shadows = test.shadows(alpha)
    estimate, errors = fit.target_at(test.targets, conventional=True)
    if frame is None:
        frame = np.array([_range(*own) for own in zip(shadows, estimate, errors, strict=True)])
        bounds = np.array(fit.moments.bounds)[:, test.targets.linear.argmax(axis=1)]
        frame = frame.clip(*bounds[:, :, None])

    pace = test.members[0].pace / len(test.members)

    def margin(shares: Matrix) -> Vector:
        """Positive where the test accepts, and about linear in the distance from the edge."""
        points = frame[:, 0] * (1 - shares) + frame[:, 1] * shares
        parts = slices(len(points), max(int(2 * pace), 1), TESTING)
        pvalues = np.concatenate([test.pvalues(points[part]) for part in parts])
        return np.sqrt(-np.log(alpha)) - np.sqrt(-np.log(pvalues.clip(1e-300, 1)))

    spans = [
        (np.reshape(own, (-1, 2)) - low) / (high - low)
        for own, (low, high) in zip(shadows, frame, strict=True)
    ]
    margins = _refined(margin, spans, _PATIENCE * pace)
    across, up = (
        pd.Index(np.linspace(ends[0], ends[1], len(margins)), name=name)
        for ends, name in zip(frame, test.targets.names, strict=True)
    )
    name = f"{level_text(alpha)} region ({test.label})"
    remark = _remark(test.targets.names, spans, margins)
    return plot_joint_region(pd.DataFrame(margins.T, up, across), estimate, name, remark, ax)


def _remark(names: Sequence[str], spans: list[Matrix], margins: Matrix) -> str:
    """What the picture leaves out. `spans` are the shadows, with the frame running from 0 to 1."""
    if not (any(map(len, spans)) or (margins > 0).any()):
        return "The region is empty: the data reject the moments"
    if endless := [name for name, own in zip(names, spans, strict=True) if np.isinf(own).any()]:
        return f"The region is unbounded in {' and '.join(endless)}"
    if any(((own < 0) | (own > 1)).any() for own in spans):
        return "The region reaches beyond the plot"
    shows = (margins > 0).any() and all(own.mean() < 0.05 for own in _unseen(spans, margins))
    return "" if shows else "Parts of the region are too thin to show"


def _unseen(spans: list[Matrix], margins: Matrix) -> list[Mask]:
    """For each axis, the grid's lines that lie beside the shadow and have no accepted point."""
    places, cell = np.linspace(0, 1, len(margins), retstep=True)
    beside = [
        (own[:, :1] - cell / 2 <= places) & (places <= own[:, 1:] + cell / 2) for own in spans
    ]
    seen = (margins > 0).any(axis=1), (margins > 0).any(axis=0)
    return [np.asarray(own.any(axis=0) & ~has) for own, has in zip(beside, seen, strict=True)]


def _range(pieces: Intervals, estimate: float, error: float) -> tuple[float, float]:
    """All of a bounded region, and else the part that is near the estimate."""
    found = ConfidenceSet(pieces)
    if found.is_empty or not found.is_bounded:
        return around(found, estimate, error)
    low, high = min(estimate, np.min(pieces)), max(estimate, np.max(pieces))
    return low - (high - low) / 8, high + (high - low) / 8


def _read(limits: Any) -> Matrix:
    try:
        across, up = limits
        return np.array([read_limits(across), read_limits(up)])
    except (TypeError, ValueError):
        raise GmmSelectError(
            "limits must be a range for each axis, the lower end first, as in ((0, 1), (-2, 2)); "
            f"got {limits!r}."
        ) from None


def _refined(margin: Callable[[Matrix], Vector], spans: list[Matrix], most: float) -> Matrix:
    """`margin` on a grid over the unit square, interpolated where its sign is in no doubt.

    The sign is in doubt wherever the margin is nearer to zero than to a neighbour's, and at the
    best point of a line that should cross the region but does not.
    """
    from scipy import ndimage

    found, wanted = np.zeros((_FIRST + 1,) * 2), np.ones((_FIRST + 1,) * 2, dtype=bool)
    while True:
        if wanted.any():
            found[wanted] = margin(np.argwhere(wanted) / (len(found) - 1))
        if (cells := 2 * (len(found) - 1)) > _FINEST:
            return found
        known = np.nan_to_num(found, nan=-1e3)
        high, low = ndimage.maximum_filter(known, 3), ndimage.minimum_filter(known, 3)
        doubt = np.abs(known) <= np.maximum(high - known, known - low)
        across, up = _unseen(spans, known)
        doubt[across, known[across].argmax(axis=1)] = doubt[known[:, up].argmax(axis=0), up] = True
        wanted = _halved(1.0 * doubt) > 0
        wanted[::2, ::2] = False
        if cells > _COARSEST and wanted.sum() > most:
            return found
        found = _halved(found)


def _halved(grid: Matrix) -> Matrix:
    """With a point between every two, by linear interpolation."""
    for _ in range(2):
        finer = np.repeat(grid, 2, axis=0)
        grid = ((finer[:-1] + finer[1:]) / 2).T
    return grid
