"""Moments that are linear in the parameters and have one covariance: every fit is a formula."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import IdentificationError, NotAvailableError, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import sandwich
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.named_moments import NamedMoments
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.rank import has_full_rank, unidentified
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.summary_statistics.design import MomentSummary
from gmmselect.moments.weighting import Weighting, cholesky, singular

#: A suspect moment that keeps less than this share of its variance repeats the baseline.
_REPEATS = 1e-11


class FixedWeight:
    """Each subset's weight W inverts its own part of `omega`.

    The baseline is whitened and taken out of the suspects once, so that a candidate only factors
    the covariance of the suspects that it has.
    """

    def __init__(self, omega: Matrix, rows: Matrix, baseline: Mask, covariance: Covariance) -> None:
        """`rows` are the vectors over the moments that are to be weighted."""
        self._covariance, self._is_suspect = covariance, ~baseline
        identity, own = np.eye(len(omega)), omega[np.ix_(baseline, baseline)]
        self._whiten = identity[baseline]
        if baseline.any():
            self._whiten = solve_triangular(cholesky(own, covariance), self._whiten, lower=True)
        self._net = identity[~baseline] - omega[~baseline] @ self._whiten.T @ self._whiten
        self._left = self._net @ omega @ self._net.T
        repeats = self._left.diagonal() <= _REPEATS * omega.diagonal()[~baseline]
        self._left[repeats], self._left[:, repeats] = 0, 0
        self._on_baseline, self._on_suspects = rows @ self._whiten.T, rows @ self._net.T

    def solve(self, columns: Mask) -> Stack:
        """For each candidate, the `rows` net of the baseline, times its weight on the suspects."""
        has, covariance = columns[:, self._is_suspect], self._covariance
        largest = int(columns.sum(axis=1).max(initial=0))
        if covariance.n_pools is not None and covariance.n_pools <= largest:
            raise singular(largest, covariance)
        groups = [group for group in slices_of(has) if group.columns.size]
        vectors = np.broadcast_to(self._on_suspects, (len(has), *self._on_suspects.shape))
        return Weighting(Subspaces(groups), self._left[None], covariance).solve(vectors)

    def products(self, solved: Stack) -> Stack:
        """rows·W·rows' of each candidate."""
        return self._on_baseline @ self._on_baseline.T + times(solved, self._on_suspects.T)

    def weighted(self, mix: Stack, solved: Stack) -> Stack:
        """mix·rows·W of each candidate, on all moments. `mix` may leave out the last rows."""
        count = mix.shape[2]
        shared = times(mix, self._on_baseline[:count] @ self._whiten)
        return shared + times(mix @ solved[:, :count], self._net)


def times(stack: Stack, matrix: Matrix) -> Stack:
    """`stack` @ `matrix` as one product, which is far quicker than one for each candidate."""
    count, height, width = stack.shape
    return (stack.reshape(count * height, width) @ matrix).reshape(count, height, matrix.shape[1])


#: Elements in the largest arrays of one chunk of candidates.
_CHUNK_BUDGET = 1 << 21
#: A subset identifies the parameters if it has this share of all moments' derivative, squared.
_SHARE = 1e-13


class SummaryMoments(NamedMoments):
    """Efficient GMM at the summary's Ω; or with `start_weights`, GMM under that weight.

    Inside, θ = `centre` + `to_params`·b. In b the standardised derivative is orthonormal, and b
    is small, so that neither the user's units nor a distant `params` costs digits.
    """

    thread_safe = True

    def __init__(
        self,
        summary: MomentSummary,
        covariance: Covariance,
        estimator: str,
        start_weights: Matrix | None = None,
    ) -> None:
        super().__init__(summary)
        self.summary, self.covariance = summary, covariance
        self.estimator, self.center = estimator, True
        self._start_weights = start_weights
        #: The Ω of weights and of J; and if reported variances have others, those.
        self.omega, self.reported_omegas = summary.cov, list[Matrix]()

        variances = summary.cov.diagonal()
        units = np.sqrt(np.where(variances > 0, variances, 1))
        judged = summary.jacobian / units[:, None]
        if not has_full_rank(judged):
            flat = np.array(self.param_names)[unidentified(judged)]
            raise IdentificationError(
                f"The moments do not identify {listed(flat)}: their derivative lacks full rank. "
                "Fix a parameter and drop its column, or add moments."
            )
        sizes = np.linalg.norm(judged, axis=0)
        self._basis, triangle = np.linalg.qr(judged / sizes)
        self.to_params = solve_triangular(triangle, np.eye(len(sizes))) / sizes[:, None]
        step = -self._basis.T @ (summary.means / units)
        self.centre = summary.params + self.to_params @ step
        slopes = self._basis * units[:, None]
        #: The derivative by each b, and then the mean at b = 0.
        self.rows = np.vstack([slopes.T, summary.means + slopes @ step])

    @cached_property
    def efficient(self) -> FixedWeight:
        return FixedWeight(self.omega, self.rows, self.summary.is_baseline, self.covariance)

    @cached_property
    def weight(self) -> FixedWeight:
        """A subset's weight inverts its part of W⁻¹, as for a moment function."""
        if self._start_weights is None:
            return self.efficient
        inverse = np.linalg.inv(self._start_weights)
        return FixedWeight(inverse, self.rows, self.summary.is_baseline, self.covariance)

    @property
    def chunk_size(self) -> int:
        n_suspect, (depth, width) = int((~self.summary.is_baseline).sum()), self.rows.shape
        return max(_CHUNK_BUDGET // max(n_suspect**2, depth * width, 256), 1)

    @property
    def conditioning(self) -> Matrix:
        return solve_triangular(self.to_params, np.eye(len(self.to_params)))

    def _identifies(self, columns: Mask) -> Mask:
        products = np.einsum("mp,mq->mpq", self._basis, self._basis)
        return np.linalg.eigvalsh(np.tensordot(columns.astype(float), products, 1))[:, 0] > _SHARE

    @cached_property
    def _baseline_identifies(self) -> bool:
        return bool(self._identifies(self.summary.is_baseline[None])[0])

    def fit(self, membership: Mask) -> SummaryFits:
        columns = self.summary.columns_of(membership)
        if self._baseline_identifies:
            return SummaryFits(self, membership, columns, np.ones(len(columns), dtype=bool))
        keep = self._identifies(columns)
        return SummaryFits(self, membership[keep], columns[keep], keep)

    def local(self, gradient: Matrix) -> LocalModel:
        return self.local_at(self.summary.cov, self.summary.jacobian)

    def mean_at(self, params: Vector) -> Vector:
        return self.summary.means + self.summary.jacobian @ (params - self.summary.params)

    def jacobian_at(self, params: Vector) -> Matrix:
        return self.summary.jacobian

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self.summary.cov if center else self.omega

    def contributions_at(self, params: Vector) -> Stack | None:
        return None

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        return self.inflation * sandwich(loading, self.reported_omegas or [self.omega])

    def _take(self, rows: Integers, covariance: Covariance) -> Moments:
        raise NotAvailableError("A summary has no rows to take a part of.")

    def original(self, reference: Fits) -> OriginalMoments:
        return replace(super().original(reference), taken_at=self.summary.params)


class SummaryFits(Fits):
    """Candidates of a summary. Nothing is computed until it is asked for."""

    moments: SummaryMoments

    def __init__(
        self, moments: SummaryMoments, membership: Mask, columns: Mask, identified: Mask
    ) -> None:
        self.moments, self.membership, self.identified = moments, membership, identified
        self._columns, self.n_moments = columns, columns.sum(axis=1)

    def _under(self, weight: FixedWeight) -> tuple[Stack, Stack, Matrix, Vector]:
        """The weighted suspects, (G'WG)⁻¹, the estimate of b, and the objective there."""
        solved = weight.solve(self._columns)
        products = weight.products(solved)
        bread, score = np.linalg.inv(products[:, :-1, :-1]), products[:, :-1, -1]
        step = -np.einsum("cpq,cq->cp", bread, score)
        return solved, bread, step, products[:, -1, -1] + np.einsum("cp,cp->c", score, step)

    @cached_property
    def _own(self) -> tuple[Stack, Stack, Matrix, Vector]:
        return self._under(self.moments.weight)

    @property
    def _is_efficient(self) -> bool:
        return self.moments.estimator != "one-step"

    def _objective(self) -> Vector:
        objective = (self._own if self._is_efficient else self._under(self.moments.efficient))[3]
        return self.moments.nobs * objective.clip(0)

    def combine(self, gradient: Matrix) -> Matrix:
        moments = self.moments
        return gradient @ moments.centre + self._own[2] @ (gradient @ moments.to_params).T

    def _mix(self, gradient: Matrix) -> Stack:
        return times(self._own[1], (gradient @ self.moments.to_params).T).swapaxes(1, 2)

    def loading(self, gradient: Matrix) -> Stack:
        return self.moments.weight.weighted(-self._mix(gradient), self._own[0])

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        moments = self.moments
        if reported and moments.reported_omegas:
            variance = sandwich(self.loading(gradient), moments.reported_omegas)
        elif self._is_efficient:
            variance = times(self._mix(gradient), (gradient @ moments.to_params).T)
        else:
            loading = self.loading(gradient)
            variance = times(loading, moments.omega) @ loading.swapaxes(1, 2)
        return variance * moments.inflation if reported else variance

    def j_forms(self, local: LocalModel) -> Stack:
        return self.moments.j_forms(self._columns, local.omega, self.moments.rows[:-1])
