"""k-class estimators: LIML, Fuller's, and bias-corrected 2SLS."""

from abc import ABC, abstractmethod

import numpy as np

from gmmselect.arrays import Stack, Vector
from gmmselect.errors import WeakInstrumentWarning, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.estimators.base import Gradient, LinearEstimator
from gmmselect.moments.linear.estimators.projections import LinearEstimate, Projections
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.weighting import gram, solve_small


def k_class(candidates: Projections, kappa: Vector) -> LinearEstimate:
    """((1 − κ)X'X + κX'PX)⁻¹((1 − κ)X'y + κX'Py)."""
    projected, factor = candidates.projected, kappa[:, None, None]
    mixed = (1 - factor) * candidates.products + factor * gram(projected, projected)
    square = candidates.padded(mixed[:, :-1, :-1])
    bread = solve_small(square, np.broadcast_to(np.eye(square.shape[1]), square.shape))
    coef = np.einsum("cpq,cq->cp", bread, mixed[:, :-1, -1])
    return LinearEstimate(coef, bread @ projected[:, :-1], bread)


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
        return k_class(self.candidates, self.kappa())

    def variance(self, gradient: Gradient, reported: bool = False) -> Stack:
        bread = self.estimate.bread
        if bread is None or not self.candidates.covariance.homoskedastic:
            return super().variance(gradient, reported)
        on_coef, on_shift, on_own = gradient
        unit = on_coef @ definite(bread, self.estimate.loading) @ on_coef.swapaxes(-1, -2)
        unit += 0 if on_shift is None else on_shift @ on_shift.T
        unit += 0 if on_own is None else gram(on_own, on_own)
        return self.candidates.system.mean_square(self.residuals)[:, None, None] * unit


class LIML(KClass):
    """Limited-information maximum likelihood."""

    title = "LIML"
    corrects_bias = True

    def kappa(self) -> Vector:
        """1/(1 − r²), with r the least canonical correlation of [X, y] and the instruments."""
        candidates = self.candidates
        root = np.linalg.cholesky(candidates.padded(candidates.products))
        whitened = np.linalg.inv(root) @ candidates.projected
        smallest = np.linalg.eigvalsh(candidates.padded(gram(whitened, whitened)))[:, 0]
        return 1 / (1 - np.where(candidates.rank > candidates.n_endog, smallest, 0))


class Fuller(LIML):
    """Fuller's (1977) modification of LIML, which has moments."""

    title = "Fuller"

    def kappa(self) -> Vector:
        candidates, n_absorbed = self.candidates, self.candidates.system.rows.n_absorbed
        df = candidates.nobs - candidates.rank - candidates.n_controls - n_absorbed
        return super().kappa() - candidates.fuller / df


class BiasCorrected(KClass):
    """Bias-corrected 2SLS (Donald and Newey 2001)."""

    title = "Bias-corrected 2SLS"
    corrects_bias = True

    def kappa(self) -> Vector:
        return 1 / (1 - (self.candidates.rank - 2) / self.candidates.free_rows)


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
