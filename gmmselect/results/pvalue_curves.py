"""Gather the curves of the robust tests' p-values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, NotAvailableError
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.named import named_test
from gmmselect.inference.invertible import Invertible
from gmmselect.inference.robust import request
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.moments.chunks import slices
from gmmselect.progress import progress
from gmmselect.report.plots import plot_pvalue_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS, _AT_ONCE = 241, 64
#: Where each p-value takes a search, a curve starts from every so many of the points.
_STRIDE = 8
#: It gains points wherever a straight line may miss the p-value by this much: about its own width.
_VISIBLE = 0.003


def plot_pvalues(
    fit: Fit,
    ax: Axes | None,
    method: str | Sequence[str] | None,
    target: TargetLike | None,
    alpha: float,
    limits: tuple[float, float] | None,
    form: str,
    bootstrap: int | None,
    seed: Any,
) -> Figure:
    """`Results.plot_pvalues`."""
    one = request.one_target(fit, target)
    names: list[Any] = list(method) if isinstance(method, list | tuple) and method else [method]
    first = named_test(fit, names[0], one, form, bootstrap, seed)
    problems, others = [first], names[1:]
    if method is None and isinstance(first, RobustProblem):
        problems = []
        others = ["clr", "guided", "ar"] if request.has_suspects(fit, one) else ["clr", "ar"]
    problems += [named_test(fit, name, one, form, bootstrap, seed, first) for name in others]
    sets = {problem.label: request.robust_set(problem, alpha) for problem in problems}
    estimate, error = (float(part[0]) for part in fit.target_at(one, conventional=True))
    shown = next(iter(sets.values()))
    low, high = around(shown, estimate, error) if limits is None else read_limits(limits)
    ends = [end for own in sets.values() for piece in own.intervals for end in piece]
    grid, ends = np.linspace(low, high, _POINTS), [x for x in ends if low < x < high]
    is_searched = not (one.is_linear and fit.moments.is_linear)
    values, curves = _curves(problems, grid, np.array(ends), _STRIDE if is_searched else 1)
    by_label = {problem.label: curve for problem, curve in zip(problems, curves, strict=True)}
    return plot_pvalue_curves(
        pd.DataFrame(by_label, pd.Index(values, name=one.names[0])),
        {label: own.intervals for label, own in sets.items()},
        alpha,
        estimate,
        ax,
    )


def _curves(
    problems: list[Invertible], grid: Vector, ends: Vector, stride: int
) -> tuple[Vector, Matrix]:
    """The sets' `ends` and as much of the `grid` as shows, and each test's p-values there."""
    every = np.union1d(grid, ends)
    wanted, known = np.isin(every, [*grid[::stride], *ends]), np.zeros(len(every), dtype=bool)
    # A narrow piece or hole of a set has a point in its middle.
    places = np.searchsorted(every, np.sort(ends))
    wanted[(places[1:] + places[:-1]) // 2] = True
    curves = np.empty((len(problems), len(every)))
    while len(new := np.flatnonzero(wanted & ~known)):
        parts = list(slices(len(new), _AT_ONCE))
        for part in progress(parts, len(parts), "Computing p-values"):
            curves[:, new[part]] = [_pvalues(problem, every[new[part]]) for problem in problems]
        known[new] = True
        places = np.flatnonzero(known)
        wanted[((places[1:] + places[:-1]) // 2)[_bends(every[known], curves[:, known])]] = True
    return every[known], curves[:, known]


def _bends(values: Vector, curves: Matrix) -> Mask:
    """The gaps h in which a chord's error, h²·|p″|/8, may show, or in which a curve ends."""
    gaps = np.diff(values)
    second = np.abs(np.diff(np.diff(curves) / gaps)) * 2 / (gaps[1:] + gaps[:-1])
    second = np.pad(second, ((0, 0), (1, 1)))
    errors = gaps**2 * np.fmax(second[:, 1:], second[:, :-1]) / 8
    return np.asarray(((errors > _VISIBLE) | np.diff(np.isnan(curves))).any(axis=0))


def around(found: ConfidenceSet, estimate: float, error: float) -> tuple[float, float]:
    """The estimate and the ends of the set, but for those of far pieces, with a margin."""
    ends = np.ravel(found.intervals)
    ends = ends[np.isfinite(ends)]
    distance, error = np.abs(ends - estimate), error if error > 0 else abs(estimate) + 1
    near = ends[distance <= 20 * max(error, distance.min(initial=np.inf))]
    shown = [*near, estimate - 2 * error, estimate + 2 * error]
    margin = np.ptp(shown) * (0.25 if found.is_bounded else 1)
    return min(shown) - margin, max(shown) + margin


def read_limits(limits: Any) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise GmmSelectError(f"limits must be two finite numbers, the lower first; got {limits!r}.")
    return low, high


def _pvalues(problem: Invertible, values: Vector) -> Vector:
    """NaN, which leaves a gap in the curve, at values that the model does not allow."""
    try:
        return problem.test(values)[1]
    except NotAvailableError:
        if len(values) == 1:
            return np.array([np.nan])
        return np.concatenate([_pvalues(problem, half) for half in np.array_split(values, 2)])
