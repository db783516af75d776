"""One-step and two-step GMM for many candidates of a panel, from its small matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import ManyInstrumentsWarning, NotAvailableError, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.closed_form import ClosedFormFits, ClosedFormMoments
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.interface import Fits
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.panel.counting import singular_weight
from gmmselect.moments.panel.equations import Equations, build_equations
from gmmselect.moments.panel.instruments import FEWER
from gmmselect.moments.panel.products import PanelProducts
from gmmselect.moments.panel.scores import PanelScores
from gmmselect.moments.panel.strength import panel_strength
from gmmselect.moments.panel.unit_sums import UnitSums
from gmmselect.moments.score_forms import ScoreForms
from gmmselect.moments.weighting import Singular, Weighting, cholesky

ESTIMATORS = ("gmm", "one-step")


class PanelMoments(ClosedFormMoments):
    """E[Z_i'e_i] = 0 (Arellano and Bond 1991; Blundell and Bond 1998). Its rows are units."""

    equations: Equations
    sums: UnitSums
    warns_if_weak = False

    def __init__(
        self, equations: Equations, covariance: Covariance, estimator: str, center: bool
    ) -> None:
        self.equations, self.covariance = equations, covariance
        self.estimator, self.center = estimator, center
        self.sums = UnitSums(equations, covariance, center)
        design, self.param_names = equations.design, equations.param_names
        self.block_names = [*(block.name for block in design.doubtful), *design.suspects]
        self.n_doubtful = len(design.doubtful)
        self.pilot, self.to_params = equations.pilot, np.diag(1 / equations.sizes)
        residual = equations.means[0] - equations.pilot @ equations.means[1:]
        self.means = np.vstack([residual, equations.means[1:] / equations.sizes[:, None]])
        self._own: dict[bytes, PanelMoments] = {}

    @cached_property
    def zeroes(self) -> Mask:
        zeroes = np.zeros((len(self.block_names), len(self.param_names)), dtype=bool)
        for own, block in zip(zeroes, self.equations.design.doubtful, strict=False):
            own[:] = np.isin(self.equations.regressors, block.columns)
        return zeroes

    @property
    def inflation(self) -> float:
        return self.inflation_for(len(self.param_names))

    def inflation_for(self, n_params: int) -> float:
        """statsmodels' small-sample factor, with the observations for n, and not the units."""
        return replace(self.covariance, nobs=int(self.equations.counted.sum())).inflation(n_params)

    def fit(self, membership: Mask) -> PanelFits:
        return PanelFits(self, *self.first_stages(membership))

    def efficient(self, has: Mask, omega: Stack) -> Weighting:
        try:
            return super().efficient(has, omega)
        except Singular:
            raise singular_weight(int(has.sum(axis=1).max()), self.covariance) from None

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
        return own, blocks[self.n_doubtful :]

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


class PanelFits(ClosedFormFits):
    """Candidates of a panel. Every variance takes Ω at the first step's residuals."""

    moments: PanelMoments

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

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        loading = gradient @ (self._corrected if reported else self.step.loading)
        variance = loading @ self.omega @ loading.swapaxes(1, 2)
        if not reported:
            return variance
        sizes, own = np.unique(self._free.sum(axis=1), return_inverse=True)
        return variance * np.array([*map(self.moments.inflation_for, sizes)])[own, None, None]
