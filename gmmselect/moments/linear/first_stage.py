"""The strength of one candidate's instruments."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import counted
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.cluster_leverage import (
    lost_variance,
    supports_effective_f,
    supports_wald,
)
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.two_way import INDEFINITE
from gmmselect.moments.weighting import Singular, cholesky

#: A variance below this share of the largest is rounding error.
_ZERO = 1e-11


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

    @property
    def kind(self) -> str:
        """What `strength` is."""
        return "effective" if len(self.strength) == 1 else "conditional"


@dataclass(frozen=True)
class _Test:
    """One regression on the instruments: Wald's statistic on `df`, and the effective F."""

    df: int
    wald: float = np.nan
    effective: float = np.nan
    reason: str | None = None
    exact: bool = False


def first_stage(fits: LinearFits) -> FirstStage:
    """Diagnostics of the first candidate in `fits`, under its own kind of covariance."""
    system, stage = fits.system, _Regressions(fits)
    p, rank, regressors = system.n_endog, stage.rank, system.unit_regressors
    tests = [stage.test(x) for x in regressors]
    f = np.array([test.wald / test.df for test in tests])
    strength = np.array([test.effective for test in tests])
    if p > 1:
        fitted = regressors @ stage.slopes
        for j in range(p):
            others = np.arange(p) != j
            iv = np.linalg.lstsq(fitted[others].T, fitted[j], rcond=None)[0]
            tests.append(stage.test(regressors[j] - iv @ regressors[others]))
            strength[j] = tests[-1].wald / min(tests[-1].df, rank - p + 1)
    reason = next((test.reason for test in tests if test.reason), None)
    exact = any(test.exact for test in tests)
    return FirstStage(system.partial_r2(stage.slopes), f, strength, rank, reason, exact)


class _Regressions:
    """OLS of combinations of X° on one candidate's orthonormal instruments."""

    def __init__(self, fits: LinearFits) -> None:
        self._system, self._moments = fits.system, fits.moments
        self._covariance = fits.moments.covariance
        self._inflation = self._covariance.inflation(
            int(fits.n_moments[0]) + fits.moments.n_absorbed
        )
        span = fits.span(0)
        self.rank, self.slopes = len(span), fits.system.cross[:-1] @ span.T
        self._instruments = fits.system.to_moments[:, : fits.system.rank] @ span.T

    def test(self, combination: Vector) -> _Test:
        coefficients, total = combination @ self.slopes, combination @ combination
        explained = coefficients @ coefficients
        if explained > (1 - 1e-12) * total:
            return _Test(self.rank, np.inf, np.inf)
        for factor, lost in zip(self._covariance.pools, self._lost, strict=True):
            if not supports_effective_f(lost.diagonal()):
                return _Test(self.rank, reason=self._too_few(factor.n_levels))
        omega = self._omega(combination, coefficients)
        if np.trace(omega) <= 1e-20 * total:
            return _Test(self.rank, reason=self._singular)
        effective = self._system.nobs * explained / np.trace(omega)
        test = self._wald(coefficients, omega, self._inflation * (total - explained))
        return replace(test, effective=effective)

    def _wald(self, coefficients: Vector, omega: Matrix, pooled: float) -> _Test:
        """Wald's test, where `omega` may be singular by structure.

        The regressor x·1[g = 1] has no residual outside its group, so the other groups' instruments
        have neither a coefficient nor a variance, and are left out. Instruments with a coefficient
        and no variance, as for an arm in which everybody complies, get the `pooled` variance.
        """
        basis, clusters, exact = np.eye(self.rank), self._covariance.n_pools, False
        if clusters is not None and clusters <= self.rank:
            return _Test(self.rank, reason=self._too_few(clusters))
        try:
            lower = cholesky(omega, self._covariance, instruments=True)
            whitened = solve_triangular(lower, coefficients, lower=True, check_finite=False)
        except Singular:
            roots, basis = np.linalg.eigh(omega)
            if roots[0] < -_ZERO * roots[-1]:
                return _Test(self.rank, reason=self._singular)
            varies, exact = roots > _ZERO * roots[-1], True
            outside = coefficients @ basis[:, ~varies]
            kept = varies | (outside @ outside > _ZERO * (coefficients @ coefficients))
            basis = basis[:, kept]
            whitened = coefficients @ basis / np.sqrt(np.where(varies, roots, pooled)[kept])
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
        return INDEFINITE if len(self._covariance.clusters) > 1 else "singular covariance"

    def _omega(self, combination: Vector, coefficients: Vector) -> Matrix:
        """n times the reported covariance of the coefficients."""
        system = self._system
        if self._covariance.homoskedastic:
            variance = combination @ combination - coefficients @ coefficients
            return self._inflation * variance * np.eye(self.rank)
        regressor = system.to_residuals[:, : system.n_endog] @ combination
        residual = regressor - self._instruments @ coefficients
        omega = self._moments.omega.of_columns(self._instruments, residual[:, None], None, True)
        return self._inflation * omega
