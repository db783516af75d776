"""Associations as `Moments`. Each estimate has its own τ², a choice has one for all, and J none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import NotAvailableError
from gmmselect.lazy import cached_property
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.estimates import least_j, root_with_tau2
from gmmselect.moments.associations.formulas import MomentsAt, inverse_variance, residuals
from gmmselect.moments.associations.linearised import linearised
from gmmselect.moments.associations.local import local_model
from gmmselect.moments.associations.outliers import without_outliers
from gmmselect.moments.associations.scores import score_function
from gmmselect.moments.associations.strength import AssociationStrength, conditional_f
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.named_moments import NamedMoments
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.score_forms import ScoreFunction

#: Elements in the largest arrays of one chunk of candidates.
_CHUNK_BUDGET = 1 << 17
#: The least eigenvalue of the scaled bx'bx of a set that identifies every effect.
_FULL_RANK = 1e-12
#: Bounds on the bias work on matrices of instruments × instruments.
MOST_BOUNDED = 1000


class AssociationMoments(NamedMoments):
    """A coordinate for each instrument: by − bx·b."""

    center = True
    j_is_least = True
    failure = (
        "The instruments are too weak for a finite estimate. Add stronger ones, or use "
        "estimator='ivw' with robust_conf_set()."
    )

    def __init__(
        self, data: Associations, covariance: Covariance, estimator: str, overdispersion: bool
    ) -> None:
        super().__init__(data)
        self.data, self.covariance = data, covariance
        self.estimator, self.overdispersion = estimator, overdispersion

    def of(self, blocks: Mask) -> Associations:
        """One candidate's instruments."""
        return self.data.take(self.data.columns_of(blocks[None])[0])

    @property
    def chunk_size(self) -> int:
        return max(_CHUNK_BUDGET // max(self.data.footprint, 32), 1)

    def fit(self, membership: Mask) -> AssociationFits:
        used, slopes = self.data.columns_of(membership), self.data.exposure
        slopes = slopes / self.data.outcome_se[:, None]
        gram = np.tensordot(used.astype(float), slopes[:, :, None] * slopes[:, None], 1)
        scale = np.sqrt(gram.diagonal(0, 1, 2)).clip(1e-150)
        keep = np.linalg.eigvalsh(gram / scale[:, None] / scale[:, :, None])[:, 0] > _FULL_RANK
        return AssociationFits(self, membership[keep], used[keep], keep)

    def local(self, gradient: Matrix) -> LocalModel:
        baseline = self.baseline
        assert isinstance(baseline, AssociationFits)
        is_ivw = self.estimator == "ivw"
        tau2 = float(baseline.tau2[0]) if self.overdispersion else None
        return local_model(self.data, baseline.params[0], tau2, self.used_blocks, is_ivw)

    def require_limit(self, by_j: bool) -> None:
        if by_j or self.overdispersion:
            raise NotAvailableError(
                "For associations, only FMSC with overdispersion=False has a simulated limit. "
                "Use conf_int(), which allows for the choice."
            )

    def baseline_omega(self, width: int) -> Matrix:
        return self.local(np.eye(len(self.param_names))).omega

    def mean_at(self, params: Vector) -> Vector:
        return residuals(self.data, params[None])[0]

    def jacobian_at(self, params: Vector) -> Matrix:
        return -self.data.exposure

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self.nobs * MomentsAt(self.data, params[None]).covariance[0]

    def score_forms(self, blocks: Mask, gradients: Sequence[Matrix]) -> list[ScoreFunction]:
        moments = self.continuously_updated
        fits = moments.fit_one(blocks)
        cov = fits.variance(np.eye(len(self.param_names)), reported=True)[0] / self.nobs
        found = score_function(self.of(blocks), self.overdispersion, fits.params[0], cov)
        return [replace(found, quantities=own @ found.quantities) for own in gradients]

    @property
    def continuously_updated(self) -> AssociationMoments:
        """The same moments under the estimator that belongs to the score test."""
        if self.estimator == "cue":
            return self
        return AssociationMoments(self.data, self.covariance, "cue", self.overdispersion)

    @cached_property
    def bulk(self) -> tuple[Mask, float]:
        """The blocks that are no outliers, and their τ²."""
        return without_outliers(self.continuously_updated)

    @cached_property
    def judged(self) -> Associations:
        """What a rule chooses among: the data, with the τ² of the `bulk` added to every sy².

        Without it, balanced direct effects would drive a choice to a large b, where ω is large.
        """
        return self.data.widened(self.bulk[1]) if self.overdispersion else self.data

    def contributions_at(self, params: Vector) -> Stack | None:
        return None

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        """`loading` is on standardised moments, as `AssociationFits.reported_loading` is."""
        if self.data.correlation is None:
            return self.nobs * loading @ loading.T
        at = MomentsAt(self.data, params[None])
        loading = loading / np.sqrt(at.omega[0])
        return self.nobs * loading @ at.covariance[0] @ loading.T

    def _take(self, rows: Integers, covariance: Covariance) -> Moments:
        raise NotAvailableError("Associations have no rows to take a part of.")

    def linearised(self, reference: Fits, alpha: float) -> tuple[Vector, Matrix, Matrix]:
        moments = self.continuously_updated
        params = moments.fit_one(reference.membership[0]).params[0]
        trusted = self.data.columns_of(reference.membership)[0]
        slopes, cov = linearised(self.data, trusted, params, self.overdispersion, alpha)
        return params, slopes, self.nobs * cov

    def original(self, reference: Fits) -> OriginalMoments:
        if len(self.data.names) > MOST_BOUNDED:
            raise NotAvailableError(
                f"Bounds on the bias take at most {MOST_BOUNDED:,} instruments, and there are "
                f"{len(self.data.names):,}. Keep those that a third sample finds strongest."
            )
        own = super().original(reference)
        return replace(own, per_effect=own.weights)


class AssociationFits(Fits):
    """Candidates of associations. J is the least, without τ², whatever the estimator."""

    moments: AssociationMoments

    def __init__(
        self, moments: AssociationMoments, membership: Mask, used: Mask, identified: Mask
    ) -> None:
        self.moments, self.membership, self.identified = moments, membership, identified
        #: Candidates × instruments.
        self.used, self.n_moments = used, used.sum(axis=1)
        self._is_ivw = moments.estimator == "ivw"

    @cached_property
    def _least(self) -> tuple[MomentsAt, Mask]:
        b, found = least_j(self.moments.data, self.used)
        return MomentsAt(self.moments.data, b, self.used), found

    @cached_property
    def _plain(self) -> MomentsAt:
        if not self._is_ivw:
            return self._least[0]
        data = self.moments.data
        return MomentsAt(data, inverse_variance(data, self.used)[0], self.used)

    @cached_property
    def _reported(self) -> tuple[MomentsAt, Mask]:
        data, with_tau2 = self.moments.data, self.moments.overdispersion
        if self._is_ivw:
            b = self.plain_params
            return MomentsAt(data, b, self.used, with_tau2), np.ones(len(b), dtype=bool)
        if not with_tau2:
            return self._least
        b, found = root_with_tau2(data, self.used)
        return MomentsAt(data, b, self.used, True), found

    @property
    def plain_params(self) -> Matrix:
        """The estimates without τ²."""
        return self._plain.b

    @property
    def tau2(self) -> Vector:
        """The variance of the direct effects, at the estimates; zero without `overdispersion`."""
        return self._reported[0].tau2

    @property
    def converged(self) -> Mask:
        return self._reported[1]

    def _objective(self) -> Vector:
        return self._least[0].j

    @cached_property
    def judged_j(self) -> Vector:
        data = self.moments.judged
        if data is self.moments.data:
            return self.j
        j = MomentsAt(data, least_j(data, self.used)[0], self.used).j
        return np.where(self.overid > 0, j, 0.0)

    def combine(self, gradient: Matrix) -> Matrix:
        return self._reported[0].b @ gradient.T

    def loading(self, gradient: Matrix) -> Stack:
        return gradient @ self._plain.loading(self._is_ivw)

    def bias_loading(self, gradient: Matrix) -> Stack:
        return gradient @ self._reported[0].loading(self._is_ivw)

    def reported_loading(self, gradient: Matrix) -> Stack:
        """On the moments over their standard errors, so that each candidate keeps its own τ²."""
        at = self._reported[0]
        if self._is_ivw and not self.moments.overdispersion:
            return self.loading(gradient) * self.moments.data.outcome_se
        return gradient @ at.loading(self._is_ivw) * np.sqrt(at.omega)[:, None]

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        at = self._reported[0] if reported else self._plain
        if not self._is_ivw:
            variance = at.variance
        elif reported and self.moments.overdispersion:
            variance = at.sandwich(at.loading(True))
        else:
            variance = inverse_variance(at.data, self.used)[1]
        return self.moments.nobs * gradient @ variance @ gradient.T

    def j_forms(self, local: LocalModel) -> Stack:
        raise NotImplementedError("The local model has too few coordinates for J.")

    def strength(self) -> AssociationStrength:
        data = self.moments.data.take(self.used[0])
        count = 1 if self._is_ivw else len(data.names) - len(data.param_names) + 1
        kind = self.moments.covariance.kind
        return AssociationStrength(list(data.param_names), conditional_f(data), kind, count)
