"""One-step and two-step GMM for many candidates of a panel, from its small matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import ManyInstrumentsWarning, NotAvailableError, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.local_asymptotics import with_restrictions
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.panel.counting import singular_weight
from gmmselect.moments.panel.equations import Equations, build_equations
from gmmselect.moments.panel.instruments import FEWER
from gmmselect.moments.panel.products import PanelProducts
from gmmselect.moments.panel.scores import PanelScores
from gmmselect.moments.panel.strength import panel_strength
from gmmselect.moments.panel.unit_sums import UnitSums
from gmmselect.moments.score_forms import ScoreForms
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.weighting import Singular, Weighting, cholesky, windmeijer_loading

ESTIMATORS = ("gmm", "one-step")
#: The least that instruments must explain of a regressor's mean square, and net of the others.
_EXPLAINED, _DISTINCT = 1e-18, 1e-13


class PanelMoments(Moments):
    """E[Z_i'e_i] = 0 (Arellano and Bond 1991; Blundell and Bond 1998). Its rows are units.

    Blocks that set coefficients to zero come first, then those that add instruments.
    """

    warns_if_weak = False

    def __init__(
        self, equations: Equations, covariance: Covariance, estimator: str, center: bool
    ) -> None:
        self.equations, self.covariance = equations, covariance
        self.estimator, self.center = estimator, center
        self.sums = UnitSums(equations, covariance, center)
        design, self.param_names = equations.design, equations.param_names
        self.block_names = [*(block.name for block in design.doubtful), *design.suspects]
        self._spanning: dict[bytes, Mask] = {}
        self._own: dict[bytes, PanelMoments] = {}

    @cached_property
    def zeroes(self) -> Mask:
        zeroes = np.zeros((len(self.block_names), len(self.param_names)), dtype=bool)
        for own, block in zip(zeroes, self.equations.design.doubtful, strict=False):
            own[:] = np.isin(self.equations.regressors, block.columns)
        return zeroes

    @property
    def chunk_size(self) -> int:
        return max(1, (1 << 21) // max(len(self.equations.names), 1) ** 2)

    @property
    def inflation(self) -> float:
        return float(self.inflation_for(len(self.param_names)))

    def inflation_for(self, n_params: Integers | int) -> Vector:
        """statsmodels' small-sample factors, with the observations for n."""
        rows, clusters = self.equations.counted.sum(), self.covariance.n_clusters
        if self.covariance.homoskedastic:
            return np.asarray(rows / (rows - n_params))
        if self.covariance.use_correction and clusters:
            return np.asarray(clusters / (clusters - 1) * (rows - 1) / (rows - n_params))
        return np.ones(np.shape(n_params))

    def written_in(self, membership: Mask) -> Mask:
        """Candidates × instruments: the baseline's, and those of each one's blocks."""
        suspects = membership[:, len(self.equations.design.doubtful) :]
        return np.pad(suspects, ((0, 0), (0, 1)), constant_values=True)[:, self.equations.block_of]

    def instruments_in(self, membership: Mask) -> Mask:
        """The same without those that repeat others, where blocks overlap."""
        has = self.written_in(membership)
        if self.equations.on_coordinates is None:
            return has
        for own in has:
            if (key := own.tobytes()) not in self._spanning:
                self._spanning[key] = self.equations.spanning(own)
            own[:] = self._spanning[key]
        return has

    def count(self, membership: Mask) -> Integers:
        return np.asarray(self.instruments_in(membership).sum(axis=1))

    def fit(self, membership: Mask) -> PanelFits:
        has, free = self.instruments_in(membership), self.free(membership)
        keep = has.sum(axis=1) >= free.sum(axis=1)
        weighted = self.first_weighted(has[keep])
        distinct = identifies(self.bread(weighted, free[keep]))
        keep[keep] = distinct
        return PanelFits(self, membership[keep], keep, has[keep], weighted[distinct])

    def first_weighted(self, has: Mask) -> Stack:
        """The variables' mean moments times (ΣZ_i'HZ_i/N)⁻¹, which needs no number of clusters."""
        subspaces, rows = Subspaces(slices_of(has)), Covariance("HC0", self.nobs)
        weighting = Weighting(subspaces, self.equations.gram[None], rows)
        return weighting.solve(np.broadcast_to(self.means, (len(has), *self.means.shape)))

    @cached_property
    def means(self) -> Matrix:
        """The mean moments of the pilot's residual, and of each regressor at unit size."""
        equations = self.equations
        residual = equations.means[0] - equations.pilot @ equations.means[1:]
        return np.vstack([residual, equations.means[1:] / equations.sizes[:, None]])

    def bread(self, weighted: Stack, free: Mask) -> Stack:
        """C'AC for regressors of unit size, with the identity's rows for those left out."""
        both = free[:, :, None] & free[:, None, :]
        return np.where(both, weighted[:, 1:] @ self.means[1:].T, np.eye(free.shape[1]))

    def efficient(self, has: Mask, omega: Stack) -> Weighting:
        """Each candidate's Ω⁻¹."""
        try:
            return Weighting(Subspaces(slices_of(has)), omega, self.covariance)
        except Singular:
            raise singular_weight(int(has.sum(axis=1).max()), self.covariance) from None

    def to_coordinates(self, weights: Stack) -> Stack:
        """Weights on the instruments as weights on the independent ones."""
        basis = self.equations.on_coordinates
        return weights if basis is None else weights @ basis

    def unrestricted(self, blocks: Mask) -> tuple[PanelMoments, Mask]:
        free = self.free(blocks)
        if not self.restricts:
            return self, blocks
        if free.tobytes() not in self._own:
            own = PanelMoments(
                self.equations.only(free), self.covariance, self.estimator, self.center
            )
            self._own = dict(list(self._own.items())[-1:]) | {free.tobytes(): own}
        own = self._own[free.tobytes()]
        own.listed = self.listed
        return own, blocks[len(self.equations.design.doubtful) :]

    def warn_of_size(self) -> None:
        """Judge the largest set in use (Roodman 2009). Two steps are refused in its place."""
        count = int(self.count(self.listed_membership).max())
        if count > self.nobs and self.estimator != "gmm":
            warn(
                f"There are more instruments ({count:,}) than units ({self.nobs:,}). They overfit "
                "the endogenous regressors, which biases the estimates, and J cannot be computed. "
                + FEWER,
                ManyInstrumentsWarning,
            )

    def local(self, gradient: Matrix) -> LocalModel:
        baseline, equations = self.baseline, self.equations
        suspect = np.flatnonzero(equations.block_of[equations.coordinates] >= 0)
        psi, tau = self.baseline_bias(suspect, self.jacobian_at(baseline.params[0]))
        used = np.eye(len(suspect))
        if not self.used_blocks.all():
            span = self.moments_of(self.used_blocks)
            size = len(span) - baseline.n_moments[0]
            used = np.linalg.svd(span[:, suspect])[2][:size].T
        omega = self.covariance_at(self.full.params[0])
        return with_restrictions(LocalModel(omega, suspect, psi, tau, used), self)

    def mean_at(self, params: Vector) -> Vector:
        return np.append(1, -params) @ self.equations.means[:, self.equations.coordinates]

    def jacobian_at(self, params: Vector) -> Matrix:
        return -self.equations.means[1:, self.equations.coordinates].T

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        sums = self.sums if center == self.center else self._other_sums
        return sums.omega(params[None])[0][np.ix_(*[self.equations.coordinates] * 2)]

    @cached_property
    def _other_sums(self) -> UnitSums:
        return UnitSums(self.equations, self.covariance, not self.center)

    def products(
        self, trusted: Mask, suspect: Mask | None, gradient: Matrix, wald: bool
    ) -> PanelProducts:
        return PanelProducts(self, trusted, suspect, wald)

    def score_forms(self, blocks: Mask, gradients: Sequence[Matrix]) -> list[ScoreForms]:
        own, free = self.unrestricted(blocks)[0], self.free(blocks)
        scores = PanelScores(own.equations, self.covariance, self.instruments_in(blocks[None])[0])
        return [scores.forms(gradient[:, free]) for gradient in gradients]

    def moments_of(self, blocks: Mask) -> Matrix:
        rows = np.eye(len(self.equations.names))[self.instruments_in(blocks[None])[0]]
        basis = self.equations.on_coordinates
        return rows if basis is None else np.linalg.qr((rows @ basis).T)[0].T

    def require_by_unit(self) -> None:
        """Refuse a covariance that says nothing of the moments' derivative."""
        if self.covariance.homoskedastic:
            raise NotAvailableError(
                "A panel's robust tests estimate the covariance of the moments and their "
                "derivative unit by unit. Fit without cov_type='nonrobust'."
            )

    def contributions_at(self, params: Vector) -> Stack:
        self.require_by_unit()
        equations = self.equations
        series = (equations.residuals(params), *-equations.variables[1:])
        scores = map(equations.instruments.scores, series)
        return np.array([own[equations.coordinates].T for own in scores])

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        return self.inflation * loading @ self.covariance_at(params, self.center) @ loading.T

    def _take(self, rows: Integers, covariance: Covariance) -> PanelMoments:
        equations = build_equations(self.equations.design.take(rows))
        return PanelMoments(equations, covariance, self.estimator, self.center)

    def original(self, reference: Fits) -> OriginalMoments:
        equations = self.equations
        weights = self.to_coordinates(np.diag(equations.scale))
        in_block = equations.block_of == np.arange(len(self.block_names))[:, None]
        return OriginalMoments(equations.names, weights, in_block, weights)


def identifies(bread: Stack) -> Mask:
    """Whether each C'AC has full rank."""
    explained = bread.diagonal(0, 1, 2)
    scale = np.sqrt(explained.clip(_EXPLAINED))
    least = np.linalg.eigvalsh(bread / scale[:, :, None] / scale[:, None, :])[:, 0]
    return np.asarray((explained > _EXPLAINED).all(axis=1) & (least > _DISTINCT))


@dataclass(frozen=True, eq=False)
class PanelStep:
    """Each candidate's estimate under one weight A."""

    params: Matrix
    #: (C'AC)⁻¹C'A: parameters × instruments.
    loading: Stack
    #: The mean moments at the estimate, and A times them.
    mean: Matrix
    weighted_mean: Matrix


class PanelFits(Fits):
    """Candidates of a panel. A coefficient that one leaves out is exactly zero."""

    moments: PanelMoments

    def __init__(
        self, moments: PanelMoments, membership: Mask, identified: Mask, has: Mask, weighted: Stack
    ) -> None:
        """`weighted` is `PanelMoments.means` times each candidate's first weight."""
        self.moments, self.membership, self.identified = moments, membership, identified
        self.has, self.n_moments, self._free = has, has.sum(axis=1), moments.free(membership)
        self.first = self._step(weighted)

    def _step(self, weighted: Stack) -> PanelStep:
        moments, free = self.moments, self._free
        pilot, sizes = moments.equations.pilot, moments.equations.sizes
        loading = np.linalg.inv(moments.bread(weighted, free)) @ (
            weighted[:, 1:] * free[:, :, None]
        )
        # As weights on the pilot's residual and the regressors of unit size.
        residual = np.hstack([np.ones((len(free), 1)), np.where(free, 0, pilot * sizes)])
        residual[:, 1:] -= np.einsum("ckm,cm->ck", loading, residual @ moments.means)
        return PanelStep(
            np.where(free, pilot - residual[:, 1:] / sizes, 0.0),
            loading / sizes[:, None],
            residual @ moments.means,
            np.einsum("cv,cvm->cm", residual, weighted),
        )

    @cached_property
    def omega(self) -> Stack:
        """At the first step's residuals."""
        return self.moments.sums.omega(self.first.params)

    @cached_property
    def second(self) -> PanelStep:
        means = np.broadcast_to(self.moments.means, (len(self), *self.moments.means.shape))
        return self._step(self.moments.efficient(self.has, self.omega).solve(means))

    @property
    def step(self) -> PanelStep:
        """The one that is reported."""
        return self.second if self.moments.estimator == "gmm" else self.first

    @property
    def weighted_at(self) -> Matrix:
        return self.first.params

    def _objective(self) -> Vector:
        """Hansen's J is the second step's, whichever is reported."""
        j = self.moments.nobs * (self.second.mean * self.second.weighted_mean).sum(axis=1)
        return j.clip(0)

    def strength(self) -> Strength | None:
        moments, columns = self.moments, np.flatnonzero(self.has[0])
        moments.require_by_unit()
        sums = UnitSums(moments.equations, moments.covariance, center=True)
        omega = sums.omega(self.params[:1])[0][np.ix_(columns, columns)]
        try:
            lower = cholesky(omega, moments.covariance)
        except Singular:
            return None
        statistic = panel_strength(sums, columns, moments.equations.variables[1:], lower)
        return Strength(list(moments.param_names), statistic, moments.covariance.kind)

    def combine(self, gradient: Matrix) -> Matrix:
        return self.step.params @ gradient.T

    def loading(self, gradient: Matrix) -> Stack:
        return self.moments.to_coordinates(gradient @ self.step.loading)

    @cached_property
    def _corrected(self) -> Stack:
        """On the instruments, with Windmeijer's correction if the covariance asks for it."""
        if not self.moments.covariance.windmeijer:
            return self.step.loading
        first, second = self.first, self.second
        slopes = self.moments.sums.omega_slopes(first.params, second.weighted_mean)
        return windmeijer_loading(first.loading, second.loading, slopes)

    def reported_loading(self, gradient: Matrix) -> Stack:
        return self.moments.to_coordinates(gradient @ self._corrected)

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        loading = gradient @ (self._corrected if reported else self.step.loading)
        variance = loading @ self.omega @ loading.swapaxes(1, 2)
        if not reported:
            return variance
        return variance * self.moments.inflation_for(self._free.sum(axis=1))[:, None, None]

    def j_forms(self, local: LocalModel) -> Stack:
        moments, basis = self.moments, self.moments.equations.on_coordinates
        width = self.has.shape[1]
        omega = local.omega if basis is None else basis @ local.omega @ basis.T
        identity = np.broadcast_to(np.eye(width), (len(self), width, width))
        inverse = moments.efficient(self.has, omega[None]).solve(identity)
        weighted = moments.means @ inverse
        free = weighted[:, 1:] * self._free[:, :, None]
        forms = inverse - free.swapaxes(1, 2) @ np.linalg.solve(
            moments.bread(weighted, self._free), free
        )
        return forms if basis is None else basis.T @ forms @ basis
