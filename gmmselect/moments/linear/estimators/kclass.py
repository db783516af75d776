"""k-class estimators: LIML, Fuller's, and bias-corrected 2SLS."""

from abc import ABC, abstractmethod

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.errors import WeakInstrumentWarning, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.estimators.base import LinearEstimator
from gmmselect.moments.linear.instrumented import LinearEstimate
from gmmselect.moments.linear.omega import gram
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.weighting import solve_small


def k_class(system: LinearSystem, projected: Stack, kappa: Vector) -> LinearEstimate:
    """((1 − κ)X'X + κX'PX)⁻¹((1 − κ)X'y + κX'Py), where X'X/n = I and X'y = 0."""
    fitted, factor = projected[:, :-1], kappa[:, None, None]
    identity = np.broadcast_to(np.eye(system.n_endog), (len(kappa), *[system.n_endog] * 2))
    bread = solve_small((1 - factor) * identity + factor * gram(fitted, fitted), identity)
    loading = bread @ fitted
    return LinearEstimate(kappa[:, None] * (loading @ system.cross[-1]), loading, bread)


def shrunk_k_class(system: LinearSystem, fitted: Stack, kappa: Vector) -> LinearEstimate:
    """`k_class` where the first stage `fitted` is PX for a P that need not be a projection."""
    factor, identity = kappa[:, None, None], np.eye(system.n_endog)
    inverse = np.linalg.inv((1 - factor) * identity + factor * fitted @ system.cross[:-1].T)
    loading = inverse @ fitted
    bread = inverse @ ((1 - factor) * identity + factor * gram(fitted, fitted)) @ inverse
    return LinearEstimate(kappa[:, None] * (loading @ system.cross[-1]), loading, bread)


class KClass(LinearEstimator, ABC):
    """An estimator that is defined by its κ."""

    @abstractmethod
    def kappa(self) -> Vector:
        """For each candidate."""

    @cached_property
    def estimate(self) -> LinearEstimate:
        return k_class(self.system, self.candidates.projected, self.kappa())

    def variance(self, on_coef: Matrix, on_shift: Matrix | None, reported: bool = False) -> Stack:
        bread = self.estimate.bread
        if bread is None or not self.candidates.covariance.homoskedastic:
            return super().variance(on_coef, on_shift, reported)
        unit = on_coef @ definite(bread, self.estimate.loading) @ on_coef.T
        unit += 0 if on_shift is None else on_shift @ on_shift.T
        return self.system.mean_square(self.residuals)[:, None, None] * unit


class LIML(KClass):
    """Limited-information maximum likelihood."""

    title = "LIML"
    corrects_bias = True

    def kappa(self) -> Vector:
        scaled = self.candidates.projected.copy()
        scaled[:, -1] /= self.system.ols_scale
        smallest = np.linalg.eigvalsh(gram(scaled, scaled))[:, 0]
        return 1 / (1 - np.where(self.candidates.rank > self.system.n_endog, smallest, 0))


class Fuller(LIML):
    """Fuller's (1977) modification of LIML, which has moments."""

    title = "Fuller"

    def kappa(self) -> Vector:
        system, candidates = self.system, self.candidates
        df = system.nobs - candidates.rank - len(system.controls) - system.rows.n_absorbed
        return super().kappa() - candidates.fuller / df


class BiasCorrected(KClass):
    """Bias-corrected 2SLS (Donald and Newey 2001)."""

    title = "Bias-corrected 2SLS"
    corrects_bias = counts_rows = True

    def kappa(self) -> Vector:
        return 1 / (1 - (self.candidates.rank - 2) / self.system.nobs)


def definite(bread: Stack, loading: Stack) -> Stack:
    """A k-class variance, or K·K' where κ is so large that the former is no variance at all."""
    indefinite = np.linalg.eigvalsh(bread)[:, 0] <= 0
    if not indefinite.any():
        return bread
    warn(
        "The bias correction exceeds all that the first stage explains, so the estimate is "
        "unreliable, and its standard error is a sandwich. Use fewer instruments, or 'fuller'.",
        WeakInstrumentWarning,
    )
    return np.where(indefinite[:, None, None], gram(loading, loading), bread)
