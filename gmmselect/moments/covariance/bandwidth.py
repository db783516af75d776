"""A HAC kind's lags and prewhitening filter, from the scores of one pilot fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmmselect.arguments import flag, stated
from gmmselect.arrays import Matrix
from gmmselect.errors import GmmSelectError
from gmmselect.moments.covariance.kinds import Covariance

#: Each kernel's constant and characteristic exponent q (Andrews 1991).
_CONSTANTS = {"bartlett": (1.1447, 1), "parzen": (2.6614, 2), "quadratic-spectral": (1.3221, 2)}
#: The bound on an autocorrelation, which keeps 1/(1 − ρ) finite.
_MOST_RHO = 0.97
#: An autocorrelation needs this many pairs of consecutive periods.
_LEAST_PAIRS = 4


@dataclass(frozen=True, eq=False)
class PilotScores:
    """Rows × series. All of them set the lags, and the first `n_focus` the prewhitening."""

    values: Matrix
    n_focus: int


def tuned(
    covariance: Covariance, cov_kwds: Mapping[str, Any] | None, pilot: Callable[[], PilotScores]
) -> Covariance:
    """`covariance`, with what `cov_kwds` leave to the data.

    Where too few periods follow one another, it keeps the lags of the rule of thumb.
    """
    if not covariance.is_long_run:
        return covariance
    options = stated(cov_kwds)
    prewhiten, is_stated = flag("prewhiten", options.get("prewhiten", False)), "maxlags" in options
    if is_stated and not prewhiten:
        return covariance
    if len(later := covariance.successors) <= _LEAST_PAIRS:
        if prewhiten:
            raise GmmSelectError(
                f"Prewhitening needs more than {_LEAST_PAIRS} periods that directly follow "
                f"another, and there are {len(later)}. Leave prewhiten out."
            )
        return covariance
    if not (scores := pilot()).n_focus:
        return covariance
    series = covariance.on_grid(scores.values)
    # Sums by period vanish where the periods' effects are absorbed.
    sizes = np.linalg.norm(series, axis=0)
    varies = sizes > 1e-8 * np.linalg.norm(scores.values, axis=0)
    series, n_focus = series[:, varies] / sizes[varies], int(varies[: scores.n_focus].sum())
    if not n_focus:
        return covariance
    count = covariance.n_periods if covariance.kind == "hac-groupsum" else covariance.nobs
    if prewhiten:
        now, before = series[later, :n_focus], series[later - 1, :n_focus]
        rho = float(np.clip(np.vdot(now, before) / np.vdot(before, before), -_MOST_RHO, _MOST_RHO))
        covariance = replace(covariance, prewhitening=rho)
        series[later] -= rho * series[later - 1]
        count, later = len(later), later[np.isin(later - 1, later)]
    if is_stated or len(later) < _LEAST_PAIRS:
        return covariance
    width = andrews_bandwidth(series[later], series[later - 1], count, covariance.kernel)
    # Bartlett's and Parzen's weights reach zero at maxlags + 1.
    lags = int(np.ceil(width)) - (covariance.kernel != "quadratic-spectral")
    # One series' scores sum to zero, so its variance collapses as the lags near its length.
    has_units = covariance.units is not None and covariance.units.n_levels > 1
    most = covariance.n_periods - 1 if has_units else covariance.n_periods // 4
    return replace(covariance, maxlags=int(np.clip(lags, 0, most)))


def andrews_bandwidth(now: Matrix, before: Matrix, count: int, kernel: str) -> float:
    """c·(α(q)·T)^(1/(2q + 1)), with α(q) from an AR(1) for each series (Andrews 1991)."""
    constant, q = _CONSTANTS[kernel]
    now, before = now - now.mean(axis=0), before - before.mean(axis=0)
    slopes = (now * before).sum(axis=0) / (before**2).sum(axis=0).clip(1e-300)
    rho = slopes.clip(-_MOST_RHO, _MOST_RHO)
    long_run = ((now - rho * before) ** 2).mean(axis=0) / (1 - rho) ** 2
    bias = 2 * rho / ((1 - rho**2) if q == 1 else (1 - rho) ** 2)
    alpha = ((long_run * bias) ** 2).sum() / (long_run**2).sum().clip(1e-300)
    return float(constant * (alpha * count) ** (1 / (2 * q + 1)))
