"""The strength of one candidate's instruments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import counted
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.cautions import indefinite
from gmmselect.moments.linear.cluster_leverage import (
    lost_variance,
    supports_effective_f,
    supports_wald,
)
from gmmselect.moments.weighting import Singular, cholesky

if TYPE_CHECKING:
    from gmmselect.moments.linear.moments import LinearFits

#: A variance below this share of the largest is rounding error.
_ZERO = 1e-11
#: A regression with an R² above this has no residual.
_EXACT = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class FirstStage:
    """By endogenous regressor. A statistic that cannot be had is NaN, and `reason` says why."""

    partial_r2: Vector
    f: Vector
    #: The effective F for one regressor (Montiel Olea and Pflueger 2013), and for several the
    #: conditional F (Sanderson and Windmeijer 2016).
    strength: Vector
    n_instruments: int
    reason: str | None
    #: Whether some instruments act only on rows where a first stage has no residual.
    partly_exact: bool = False
    #: For a jackknife estimator, the F̃ of Mikusheva and Sun (2022).
    f_tilde: Vector | None = None
    #: The rank statistics of all the regressors together. Files of formats 1 and 2 have none.
    kleibergen_paap: float | None = None
    cragg_donald: float | None = None

    @property
    def kind(self) -> str:
        """What `strength` is."""
        return strength_kind(len(self.strength))


def strength_kind(n_endog: int) -> str:
    """Which F measures the strength of so many regressors' instruments."""
    return "effective" if n_endog == 1 else "conditional"


@dataclass(frozen=True)
class _Test:
    """Wald's statistic of one regression, on `df`."""

    df: int
    wald: float = np.nan
    reason: str | None = None
    exact: bool = False


@dataclass(frozen=True, eq=False)
class Regression:
    """One regression on the instruments, and its effective F or the `reason` that it has none."""

    coefficients: Vector
    unexplained: float
    effective: float = np.nan
    #: n times the reported covariance of the coefficients, if the effective F is finite.
    omega: Matrix | None = None
    reason: str | None = None


def first_stage(fits: LinearFits) -> FirstStage:
    """Diagnostics of the first candidate in `fits`, under its own kind of covariance."""
    regressions, system = Regressions(fits), fits.system
    stage, slopes = regressions.stage, regressions.slopes
    least = float(np.linalg.svd(slopes, compute_uv=False)[-1] ** 2)
    df_resid = system.nobs - int(fits.n_moments[0]) - system.rows.n_absorbed
    classical = cragg_donald(least, regressions.rank, df_resid)
    robust, reason = (float(stage.f[0]), None) if len(slopes) == 1 else regressions.rank_test()
    return replace(
        stage, kleibergen_paap=robust, cragg_donald=classical, reason=stage.reason or reason
    )


def cragg_donald(least_r2: float, n_instruments: int, df_resid: int) -> float:
    """Cragg and Donald's (1993) F, from the least squared canonical correlation of X and Z."""
    if least_r2 > _EXACT:
        return np.inf
    return df_resid / n_instruments * least_r2 / (1 - least_r2)


class Regressions:
    """OLS of combinations of X° on one candidate's orthonormal instruments."""

    def __init__(self, fits: LinearFits) -> None:
        self._system, self._moments = fits.system, fits.moments
        self._covariance = fits.moments.covariance
        self._inflation = self._covariance.inflation(
            int(fits.n_moments[0]), fits.moments.n_absorbed
        )
        span = fits.span(0)
        self.rank, self.slopes = len(span), fits.system.cross[:-1] @ span.T
        self._instruments = fits.system.to_instruments @ span.T

    @cached_property
    def of_regressors(self) -> list[Regression]:
        return [self._regress(x) for x in self._system.unit_regressors]

    @property
    def strength(self) -> Vector:
        """That of the `stage`. With one regressor, it needs none of Wald's tests."""
        own = self.of_regressors
        return np.array([own[0].effective]) if len(own) == 1 else self.stage.strength

    @cached_property
    def stage(self) -> FirstStage:
        system, rank = self._system, self.rank
        p, regressors = system.n_endog, system.unit_regressors
        tests = [self._wald(own) for own in self.of_regressors]
        f = np.array([test.wald / test.df for test in tests])
        strength = np.array([own.effective for own in self.of_regressors])
        if p > 1:
            fitted = regressors @ self.slopes
            for j in range(p):
                others = np.arange(p) != j
                iv = np.linalg.lstsq(fitted[others].T, fitted[j], rcond=None)[0]
                tests.append(self._wald(self._regress(regressors[j] - iv @ regressors[others])))
                strength[j] = tests[-1].wald / min(tests[-1].df, rank - p + 1)
        reason = next((test.reason for test in tests if test.reason), None)
        exact = any(test.exact for test in tests)
        return FirstStage(system.partial_r2(self.slopes), f, strength, rank, reason, exact)

    def rank_test(self) -> tuple[float, str | None]:
        """Kleibergen and Paap's (2006) rk Wald statistic over k, and the reason if it is NaN.

        With the slopes' SVD UDV', it tests that the least predictable combination X°·U[:, p] has
        no coefficient on the k − p + 1 instruments V[:, p:] that the others leave unused.
        """
        left, _, right = np.linalg.svd(self.slopes)
        others = len(left) - 1
        test = self._wald(self._regress(left[:, -1]), right[others:].T)
        return test.wald / (test.df + others), test.reason

    def _regress(self, combination: Vector) -> Regression:
        coefficients, total = combination @ self.slopes, combination @ combination
        explained = coefficients @ coefficients
        fit = coefficients, total - explained
        if explained > _EXACT * total:
            return Regression(*fit, np.inf)
        for factor, lost in zip(self._covariance.pools, self._lost, strict=True):
            if not supports_effective_f(lost.diagonal()):
                return Regression(*fit, reason=self._too_few(factor.n_levels))
        omega = self._omega(combination, coefficients)
        if (trace := omega.trace()) <= 1e-20 * total:
            return Regression(*fit, reason=self._singular)
        return Regression(*fit, self._system.nobs * explained / trace, omega)

    def _wald(self, regression: Regression, within: Matrix | None = None) -> _Test:
        """Wald's test of all the coefficients, or of their orthonormal combinations `within`.

        Their `omega` may be singular by structure. The regressor x·1[g = 1] has no residual outside
        its group, so the other groups' instruments have neither a coefficient nor a variance, and
        are left out. Instruments with a coefficient and no variance, as for an arm in which
        everybody complies, get the pooled variance.
        """
        coefficients, omega = regression.coefficients, regression.omega
        if omega is None:
            return _Test(self.rank, regression.effective, regression.reason)
        pooled = self._inflation * regression.unexplained
        basis, clusters, exact = np.eye(self.rank), self._covariance.n_pools, False
        if within is not None:
            basis, coefficients, omega = within, coefficients @ within, within.T @ omega @ within
        if clusters is not None and clusters <= self.rank:
            return _Test(self.rank, reason=self._too_few(clusters))
        try:
            lower = cholesky(omega, self._covariance, instruments=True)
            whitened = lapack.dtrtrs(lower, coefficients, lower=True)[0]
        except Singular:
            roots, vectors = np.linalg.eigh(omega)
            if roots[0] < -_ZERO * roots[-1]:
                return _Test(self.rank, reason=self._singular)
            varies, exact = roots > _ZERO * roots[-1], True
            outside = coefficients @ vectors[:, ~varies]
            kept = varies | (outside @ outside > _ZERO * (coefficients @ coefficients))
            basis = basis @ vectors[:, kept]
            whitened = (
                coefficients @ vectors[:, kept] / np.sqrt(np.where(varies, roots, pooled)[kept])
            )
        for factor, lost in zip(self._covariance.pools, self._lost, strict=True):
            if not supports_wald(np.linalg.eigvalsh(basis.T @ lost @ basis), factor.n_levels):
                return _Test(self.rank, reason=self._too_few(factor.n_levels))
        return _Test(len(whitened), self._system.nobs * float(whitened @ whitened), exact=exact)

    @cached_property
    def _lost(self) -> list[Matrix]:
        rows, ways = self._system.rows, self._covariance.pools
        return [lost_variance(rows, self._instruments, factor) for factor in ways]

    def _too_few(self, clusters: int) -> str:
        noun = self._covariance.pool_noun
        if clusters <= self.rank:
            return f"{counted(self.rank, 'instrument')}, {counted(clusters, noun)}"
        return f"too few of the {clusters:,} {noun}s inform each instrument"

    @property
    def _singular(self) -> str:
        covariance = self._covariance
        return indefinite(covariance) if covariance.may_be_indefinite else "singular covariance"

    def _omega(self, combination: Vector, coefficients: Vector) -> Matrix:
        """n times the reported covariance of the coefficients."""
        system = self._system
        if self._covariance.homoskedastic:
            variance = combination @ combination - coefficients @ coefficients
            return self._inflation * variance * np.eye(self.rank)
        regressor = system.to_residuals[:, : system.n_endog] @ combination
        residual = regressor - self._instruments @ coefficients
        omega = self._moments.omega.definite(self._instruments, residual[:, None], True)
        return self._inflation * omega
