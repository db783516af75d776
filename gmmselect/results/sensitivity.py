"""Each candidate's worst-case bias and bias-aware interval, as a frame and as a plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arguments import as_floats, probability
from gmmselect.arrays import Integers, Vector
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import labels
from gmmselect.candidates.scan import Scan, scan_candidates
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError
from gmmselect.fitting.checks.requirements import require_blocks
from gmmselect.fitting.checks.weakness import warn_if_weak
from gmmselect.fitting.specification import Specification
from gmmselect.inference.bounded_bias.bounds import SCALES, read_scale
from gmmselect.inference.bounded_bias.frontier import half_length
from gmmselect.inference.bounded_bias.problem import BoundedBiasProblem
from gmmselect.inference.bounded_bias.worst_case import (
    distortion,
    warn_if_not_local,
    worst_bias_of,
    worst_cases,
    worst_mse,
)
from gmmselect.labels import level_text
from gmmselect.moments.interface import Fits, Moments
from gmmselect.report import plots
from gmmselect.report.layout import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AXES = {
    "correlation": "Bound on the correlation with the error",
    "direct": "Bound on the direct effect on the outcome",
    "moment": "Bound on the mean moment",
}


@dataclass(frozen=True)
class SensitivityAnalysis:
    """The checked arguments of `sensitivity`. With `df`, intervals use Student's t."""

    problem: BoundedBiasProblem
    candidates: Candidates
    alpha: float
    df: int | None
    scale: str

    @classmethod
    def of(
        cls,
        specification: Specification,
        moments: Moments,
        targets: Targets,
        alpha: float,
        df: int | None,
        scale: str | None,
    ) -> SensitivityAnalysis:
        """Check the arguments, and warn of a weak baseline."""
        method = "sensitivity()"
        require_blocks(specification.about, method)
        problem = BoundedBiasProblem.of(specification, moments, targets, method)
        alpha, scale = probability("alpha", alpha), read_scale(scale, problem.original)
        if moments.warns_if_weak:
            warn_if_weak(moments.baseline)
        return cls(problem, specification.candidates, alpha, df, scale)


def sensitivity_frame(analysis: SensitivityAnalysis, bounds: Any) -> pd.DataFrame:
    """Each candidate's worst-case bias and bias-aware interval."""
    found, moments = _scanned(analysis, bounds), analysis.problem.moments
    index = pd.Index(labels(found.membership, moments.block_names), name="candidate")
    frame = pd.DataFrame({name: found[name] for name in ("estimate", "std_err", "max_bias")}, index)
    frame["max_amse"] = moments.nobs * worst_mse(found["max_bias"], found["std_err"])
    reach = half_length(found["max_bias"], found["std_err"], analysis.alpha, analysis.df)
    return frame.assign(lower=found["estimate"] - reach, upper=found["estimate"] + reach)


def plot_sensitivity(analysis: SensitivityAnalysis, bounds: Any, ax: Axes | None) -> Figure:
    """A few candidates' intervals against a bound that all suspect instruments share."""
    grid = _grid(bounds, analysis)
    # The worst bias is proportional to a shared bound, so one scan serves the whole grid.
    found, shares = _scanned(analysis, float(grid[-1])), grid / grid[-1]
    found = found.take(np.flatnonzero(found["converged"]))
    few = found.take(_worth_drawing(found, shares))
    bias = np.outer(shares, few["max_bias"])
    reach = half_length(bias, few["std_err"], analysis.alpha, analysis.df)
    blocks = analysis.problem.moments.block_names
    names = [Style(blocks=blocks).name(label) for label in labels(few.membership, blocks)]
    estimate = pd.DataFrame(np.tile(few["estimate"], (len(grid), 1)), grid, names)
    level = level_text(analysis.alpha)
    return plots.plot_sensitivity(
        estimate,
        estimate - reach,
        estimate + reach,
        ax,
        total=len(found),
        xlabel=_AXES[analysis.scale],
        ylabel=f"{analysis.problem.targets.names[0]}: estimate (▶) and {level} limits",
    )


def _grid(bounds: Any, analysis: SensitivityAnalysis) -> Vector:
    is_correlation = analysis.scale == "correlation"
    if bounds is None and is_correlation:
        return np.linspace(0, min(2 / np.sqrt(analysis.problem.moments.nobs), 1), 41)
    if bounds is None:
        raise NotAvailableError(
            f"There is no default grid of {SCALES[analysis.scale]}, which have the units of your "
            "data or moment function. Pass bounds=, such as np.linspace(0, 0.1, 21)."
        )
    grid = np.unique(as_floats(bounds))
    most, span = (1, "from 0 to 1") if is_correlation else (1e150, "that are zero or more")
    if len(grid) < 2 or not ((grid >= 0) & (grid <= most)).all():
        raise GmmSelectError(
            f"bounds are the absolute {SCALES[analysis.scale]} along the horizontal axis: two or "
            f"more numbers {span}, such as np.linspace(0, 0.1, 21). Got {bounds!r}."
        )
    return grid


def _worth_drawing(found: Scan, shares: Vector) -> Integers:
    """The smallest and the largest set, and those of least worst-case MSE along the grid."""

    def mse(share: float) -> Vector:
        return worst_mse(share * found["max_bias"], found["std_err"])

    spread = np.quantile(shares, [0, 1, 0.5, 0.25, 0.75])
    winners = [int(mse(share).argmin()) for share in spread]
    sizes, others = found["n_moments"], np.argsort(mse(spread[2]))[: plots.CURVES]
    wanted = dict.fromkeys([int(sizes.argmin()), int(sizes.argmax()), *winners, *others.tolist()])
    return np.sort(list(wanted)[: plots.CURVES])


def _scanned(analysis: SensitivityAnalysis, bounds: Any) -> Scan:
    problem, scale = analysis.problem, analysis.scale
    moments, targets = problem.moments, problem.targets
    _, limits = problem.read_bounds(bounds, "inf", scale)
    worst_bias = worst_bias_of(problem.original, limits, scale)

    def statistics(fits: Fits) -> dict[str, np.ndarray]:
        if not fits.converged.any():
            names = ("estimate", "std_err", "max_bias", "distortion")
            return dict.fromkeys(names, np.full(len(fits), np.nan))
        gradient, moved = targets.linear, np.zeros(len(fits))
        if not targets.is_linear:
            gradient = np.array([*map(targets.gradient, fits.params, fits.std_errors())])
        if scale == "correlation":
            moved = distortion(fits, problem.initial_fit, worst_bias)
        found = {"estimate": target_values(targets, fits)[:, 0], "distortion": moved}
        found |= worst_cases(fits, gradient, worst_bias)
        return {name: np.where(fits.converged, own, np.nan) for name, own in found.items()}

    found = scan_candidates(moments, analysis.candidates, statistics)
    warn_if_not_local(np.nanmax(found["distortion"]), moments.nobs)
    return found
