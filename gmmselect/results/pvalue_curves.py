"""Gather the curves of the robust tests' p-values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, NotAvailableError
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.named import named_test
from gmmselect.inference.robust import request
from gmmselect.inference.robust.problem import Invertible, RobustProblem
from gmmselect.report.plots import plot_pvalue_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 241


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
    problems = [named_test(fit, name, one, form, bootstrap, seed) for name in names]
    if method is None and isinstance(problems[0], RobustProblem):
        others = ["clr", "guided", "ar"] if request.has_suspects(fit) else ["clr", "ar"]
        problems = [named_test(fit, name, one, form, bootstrap, seed) for name in others]
    sets = {problem.label: request.robust_set(problem, alpha) for problem in problems}
    estimate, error = (float(part[0]) for part in fit.target_at(one, conventional=True))
    low, high = (
        _around(next(iter(sets.values())), estimate, error) if limits is None else _read(limits)
    )
    ends = [end for own in sets.values() for piece in own.intervals for end in piece]
    values = np.union1d(np.linspace(low, high, _POINTS), [x for x in ends if low < x < high])
    curves = {problem.label: _pvalues(problem, values) for problem in problems}
    return plot_pvalue_curves(
        pd.DataFrame(curves, pd.Index(values, name=one.names[0])),
        {label: own.intervals for label, own in sets.items()},
        alpha,
        estimate,
        ax,
    )


def _around(found: ConfidenceSet, estimate: float, error: float) -> tuple[float, float]:
    """The estimate and the ends of the set, but for those of far pieces, with a margin."""
    ends = np.ravel(found.intervals)
    ends = ends[np.isfinite(ends)]
    distance, error = np.abs(ends - estimate), error if error > 0 else abs(estimate) + 1
    near = ends[distance <= 20 * max(error, distance.min(initial=np.inf))]
    shown = [*near, estimate - 2 * error, estimate + 2 * error]
    margin = np.ptp(shown) * (0.25 if found.is_bounded else 1)
    return min(shown) - margin, max(shown) + margin


def _read(limits: Any) -> tuple[float, float]:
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
