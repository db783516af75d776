"""Join a model to the sensitivity analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Vector
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import labels
from gmmselect.candidates.scan import Scan, scan_candidates
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, listed, unknown, warn
from gmmselect.inference.bounded_bias.worst_case import bias_aware_reach, worst_cases, worst_mse
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.report import plots
from gmmselect.report.layout import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A bias that can move the residuals by this share of their own size is no longer local.
_LOCAL = 1 / 3


@dataclass(frozen=True)
class Analysis:
    """What is to be analysed; `df` asks for Student's t."""

    moments: LinearMoments
    candidates: Candidates
    targets: Targets
    alpha: float
    df: int | None


def sensitivity_frame(analysis: Analysis, bounds: Any) -> pd.DataFrame:
    """Each candidate's worst-case bias and bias-aware interval."""
    found, moments = _scanned(analysis, bounds), analysis.moments
    index = pd.Index(labels(found.membership, moments.block_names), name="candidate")
    frame = pd.DataFrame({name: found[name] for name in ("estimate", "std_err", "max_bias")}, index)
    frame["max_amse"] = moments.nobs * worst_mse(found["max_bias"], found["std_err"])
    reach = bias_aware_reach(found["max_bias"], found["std_err"], analysis.alpha, analysis.df)
    return frame.assign(lower=found["estimate"] - reach, upper=found["estimate"] + reach)


def plot_sensitivity(analysis: Analysis, bounds: Any, ax: Axes | None) -> Figure:
    """A few candidates' intervals against a bound that all suspect instruments share."""
    grid = _grid(bounds, analysis.moments.nobs)
    # The worst bias is proportional to a shared bound, so one scan serves the whole grid.
    found, shares = _scanned(analysis, float(grid[-1])), grid / grid[-1]
    few = found.take(_worth_drawing(found, shares))
    bias = np.outer(shares, few["max_bias"])
    reach = bias_aware_reach(bias, few["std_err"], analysis.alpha, analysis.df)
    blocks = analysis.moments.block_names
    names = [Style(blocks=blocks).name(label) for label in labels(few.membership, blocks)]
    estimate = pd.DataFrame(np.tile(few["estimate"], (len(grid), 1)), grid, names)
    level = f"{100 * (1 - analysis.alpha):g}%"
    return plots.plot_sensitivity(
        estimate,
        estimate - reach,
        estimate + reach,
        ax,
        total=len(found),
        ylabel=f"{analysis.targets.names[0]}: estimate (▶) and {level} limits",
    )


def _grid(bounds: Any, nobs: int) -> Vector:
    if bounds is None:
        return np.linspace(0, min(2 / np.sqrt(nobs), 1), 41)
    try:
        grid = np.unique(np.asarray(bounds, dtype=float))
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if len(grid) < 2 or not ((grid >= 0) & (grid <= 1)).all():
        raise GmmSelectError(
            "bounds are the absolute correlations along the horizontal axis: two or more numbers "
            f"from 0 to 1, such as np.linspace(0, 0.1, 21). Got {bounds!r}."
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


def _scanned(analysis: Analysis, bounds: Any) -> Scan:
    moments, candidates, targets = analysis.moments, analysis.candidates, analysis.targets
    if len(targets.names) > 1:
        raise GmmSelectError(
            f"sensitivity() takes one target at a time; got {listed(targets.names)}."
        )
    system = moments.system
    reference = moments.baseline if len(moments.baseline) else moments.full
    assert isinstance(reference, LinearFits)
    correlations = _by_block(bounds, moments)[system.block_of[system.n_baseline :]]

    def statistics(fits: Fits) -> dict[str, np.ndarray]:
        assert isinstance(fits, LinearFits)
        estimate = target_values(targets, fits)[:, 0]
        gradient = targets.linear
        if not targets.is_linear:
            gradient = np.array([*map(targets.gradient, fits.params, fits.std_errors())])
        return {"estimate": estimate} | worst_cases(fits, reference, gradient, correlations)

    found = scan_candidates(moments, candidates, statistics)
    if found["distortion"].max() > _LOCAL:
        warn(
            "These bounds allow a bias that could move the residuals by "
            f"{found['distortion'].max():.0%} of their standard deviation, which the bounds are "
            "measured in. The intervals are guaranteed only for small correlations, of order "
            f"1/sqrt(n) = {moments.nobs**-0.5:.2g}: read them as a rough guide, or tighten the "
            "bounds."
        )
    return found


def _by_block(bounds: Any, moments: LinearMoments) -> Vector:
    blocks = list(moments.block_names)
    if isinstance(bounds, Mapping | pd.Series):
        written = [block.name for block in moments.system.design.blocks]
        given = dict(bounds.items())
        for name in set(given) - set(written):
            raise GmmSelectError(unknown("block", name, written))
        if missing := [name for name in blocks if name not in given]:
            raise GmmSelectError(
                f"bounds lacks the block {listed(missing)}. Give each block a bound; 0 trusts it."
            )
        values = [given[name] for name in blocks]
    else:
        values = [bounds] * len(blocks)
    if not all(
        isinstance(value, Real) and value is not True and 0 <= float(value) <= 1 for value in values
    ):
        raise GmmSelectError(
            "bounds are absolute correlations with the error: one number from 0 to 1, or a dict of "
            f"them by block. Got {bounds!r}."
        )
    return np.array(values, dtype=float)
