"""Warnings that a covariance is unreliable: few clusters, two-way clustering, persistence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import FewClustersWarning, counted, listed, warn
from gmmselect.moments.covariance.kinds import Covariance, kernel_weights

#: With fewer periods, Driscoll-Kraay errors are too small even without serial correlation.
FEW_PERIODS = 50


def independent_pieces(covariance: Covariance) -> str:
    """Their number in words: ``25 clusters``, or with no clusters ``44 rows``."""
    if covariance.n_pools is None:
        return counted(covariance.nobs, "row")
    return counted(covariance.n_pools, covariance.pool_noun)


def inequality(covariance: Covariance) -> str:
    """A further sentence, if the clusters count for less than their number."""
    effective = covariance.effective_clusters
    if effective >= (covariance.n_pools or 0):
        return ""
    return f" The {independent_pieces(covariance)} are unequal, and count as {effective:,}."


def warn_of_few_periods(covariance: Covariance) -> None:
    """Driscoll-Kraay errors rest on one sum for each period, however many units there are."""
    if covariance.kind == "hac-groupsum" and covariance.effective_clusters < FEW_PERIODS:
        warn(
            f"Driscoll-Kraay errors from {independent_pieces(covariance)} are often too small, "
            f"however many units there are: they take about {FEW_PERIODS} periods. Leave out "
            "inference='conventional'." + inequality(covariance),
            FewClustersWarning,
        )


def indefinite(covariance: Covariance) -> str:
    """Why a diagnostic is not available."""
    return f"the {'Conley' if covariance.places else 'two-way'} covariance is not positive definite"


def signed_sum(covariance: Covariance) -> str:
    """What may give a negative variance, as the subject of a sentence."""
    return "Conley's sum" if covariance.places else "Two-way clustering"


def definite_remedy(covariance: Covariance) -> str:
    """Advice that leads to a covariance with no negative variance."""
    if covariance.places:
        smoother = "kernel='bartlett' or " if covariance.kernel == "uniform" else ""
        return f"Use {smoother}a shorter cutoff"
    return f"Cluster by one way alone, such as {covariance.coarsest.name}"


def warn_of_negative_variances(cov: Matrix, covariance: Covariance, names: Sequence[str]) -> None:
    """Name the parameters that have no standard error under the textbook's two-way or Conley sum.

    Setting negative eigenvalues to zero would change every other parameter's error too, by an
    amount that depends on how the regressors are coded. So the covariance is left as it is.
    """
    negative = np.flatnonzero(cov.diagonal() < 0)
    if covariance.textbook and covariance.may_be_indefinite and len(negative):
        warn(
            f"{signed_sum(covariance)} gives a negative variance for "
            f"{listed((names[int(j)] for j in negative), 4)}, so those standard errors are NaN. "
            f"The others are not affected. {definite_remedy(covariance)}; or leave out "
            "inference='conventional'.",
            FewClustersWarning,
        )


#: With this share of the variance, a 95% interval covers 90%.
LEAST_SHARE = 0.7
#: The share that the suggested number of lags takes in.
_ENOUGH = 0.9
#: Standard errors taken off the autocorrelation, so that noise in a short series is quiet.
_MARGIN = 1.0
_MOST_RHO = 0.995
#: Lags beyond this add nothing at `_MOST_RHO`.
_HORIZON = 3000


def warn_if_persistent(
    covariance: Covariance, variances: Callable[[Covariance], Vector], names: Sequence[str]
) -> None:
    """Warn if the kernel would miss much of the long-run variance of AR(1) scores.

    `variances` gives those of the estimates called `names` under another covariance.
    """
    steps = covariance.steps[covariance.steps != 0]
    n_pairs = np.count_nonzero(steps == 1)
    if n_pairs < 2 or covariance.prewhitening is not None:
        return
    # With one Bartlett lag the variance grows by the scores' first autocovariance.
    plain, lagged = (variances(replace(covariance, kernel="bartlett", maxlags=k)) for k in (0, 1))
    growth = np.divide(lagged - plain, plain, out=np.zeros(len(plain)), where=plain > 0)
    paired = n_pairs / (len(steps) + 1)
    worst = int(growth.argmax())
    rho = float(np.clip(growth[worst] / paired, 0, _MOST_RHO))
    bound = max(rho - _MARGIN * np.sqrt((1 - rho**2) / n_pairs), 0)
    span = covariance.nobs if covariance.periods is None else int(np.ptp(covariance.periods)) + 1
    lags = np.arange(min(span, _HORIZON))
    # Each lag counts twice, and has fewer pairs of rows than the one before.
    pairs = np.where(lags > 0, 2 * paired * (span - lags) / (span - 1), 1)

    def share(rho: float, maxlags: int) -> float:
        weights, terms = kernel_weights(covariance.kernel, maxlags, len(lags)), pairs * rho**lags
        return float(weights @ terms[: len(weights)] / terms.sum())

    if share(bound, covariance.maxlags) >= LEAST_SHARE:
        return
    most = span // 4
    trials = range(covariance.maxlags + 1, min(most, _HORIZON) + 1)
    enough = next((maxlags for maxlags in trials if share(rho, maxlags) >= _ENOUGH), None)
    remedy = (
        "Cluster by unit, which allows for any persistence"
        if covariance.units is not None
        else f"Use about maxlags={enough}, or difference the data"
        if enough
        else "The series is too short for enough lags: difference the data, or model the dynamics"
    )
    warn(
        f"The moments are too persistent for maxlags={covariance.maxlags}: the scores of "
        f"{names[worst]} have an autocorrelation of {rho:.2f}, at which those lags take in about "
        f"{share(rho, covariance.maxlags):.0%} of the variance. Standard errors are then too "
        f"small, and J rejects too often. {remedy}."
    )
