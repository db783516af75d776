"""Linear moments: every candidate from one system's small matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.design.subsets import take_rows, with_instruments_at
from gmmselect.errors import SingularCovarianceError, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import dominant
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.linear.baseline_share import suspect_moments
from gmmselect.moments.linear.critical_f import FirstStageStrength
from gmmselect.moments.linear.estimators import ESTIMATORS, OLS
from gmmselect.moments.linear.estimators.base import Gradient
from gmmselect.moments.linear.estimators.projections import (
    LinearEstimate,
    PlainProjections,
    identifies,
)
from gmmselect.moments.linear.first_stage import FirstStage, first_stage
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.scores import LinearScores
from gmmselect.moments.linear.omega import Omega
from gmmselect.moments.linear.products import LinearProducts
from gmmselect.moments.linear.projection import project
from gmmselect.moments.linear.sector_omega import SectorOmega
from gmmselect.moments.linear.system import LinearSystem, build_system
from gmmselect.moments.local_asymptotics import used_directions
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.score_forms import ScoreForms
from gmmselect.moments.weighting import log_det

#: Elements in the largest arrays of one chunk of candidates.
_CHUNK_BUDGET = 1 << 21


class LinearMoments(Moments):
    """The moments E[z·(y − x'β)] = 0."""

    is_orthonormal = True

    def __init__(
        self,
        system: LinearSystem,
        covariance: Covariance,
        estimator: str = "2sls",
        center: bool = True,
        fuller: float = 1.0,
    ) -> None:
        self.system, self.covariance = system, covariance
        self.estimator, self.center, self.fuller = estimator, center, fuller
        self.param_names = system.param_names
        self.block_names = system.block_names
        self.n_partialled = len(system.controls)
        self.n_absorbed = covariance.absorbed_count(system.design.absorb, system.rows.n_absorbed)
        # With no endogenous regressor, 2SLS is OLS.
        self.estimator_class = ESTIMATORS["2sls" if estimator == OLS else estimator]
        self.thread_safe = not self.estimator_class.one_by_one
        self.warns_if_weak = bool(system.n_endog)
        self.omega = (SectorOmega if covariance.sectors else Omega)(system, covariance)

    @property
    def chunk_size(self) -> int:
        if self.estimator_class.one_by_one:
            return 1
        # A power of two, so that a chunk of all subsets is a whole branch of their tree.
        width = max(len(self.system.instruments), 16)
        return 1 << max((_CHUNK_BUDGET // width**2).bit_length() - 1, 0)

    @property
    def free_rows(self) -> int:
        """The n of a formula for many instruments, which counts rows whatever the covariance."""
        return self.covariance.free_rows(self.system.rows.n_absorbed)

    def error_variance(self, residuals: Matrix) -> Vector:
        """σ² of each candidate's `residuals`."""
        return self.effects_factor * self.system.mean_square(residuals)

    def limit_omega(self, residuals: Matrix, width: int) -> Matrix:
        """The centred Ω of one candidate's `residuals`, as a limit experiment takes it."""
        ways = self.omega.each_way(lambda own: own.matrices(residuals, width, True)[0], False)
        return self.effects_factor * dominant(ways)

    def fit(self, membership: Mask) -> LinearFits:
        projected, rank = project(self.system, membership)
        keep = (rank >= self.system.n_endog) & identifies(projected[:, :-1])
        if np.count_nonzero(keep) < len(keep):
            membership, projected, rank = membership[keep], projected[keep], rank[keep]
        fits = LinearFits(self, membership, projected, rank)
        fits.identified = keep
        return fits

    def count(self, membership: Mask) -> Integers:
        if not self.system.overlapping:
            return self.system.instruments_in(membership).sum(axis=1) + self.n_partialled
        parts = slices(len(membership), self.chunk_size)
        ranks = [project(self.system, membership[part])[1] for part in parts]
        return np.concatenate(ranks) + self.n_partialled

    @property
    def largest(self) -> Fits:
        """The candidate with the most moments; of several, the one whose first stage fits best."""
        return self.fit_one(self._largest_blocks)

    @cached_property
    def _largest_blocks(self) -> Mask:
        listed = self.listed_membership
        projected, rank = project(self.system, listed)
        return listed[np.lexsort(((projected[:, :-1] ** 2).sum(axis=(1, 2)), rank))[-1]]

    def split(self, gradient: Matrix) -> tuple[Matrix, Matrix | None]:
        """Split a gradient into its parts on b and on d. The second is None if it is zero."""
        both, p = gradient @ self.system.to_params, self.system.n_endog
        return both[:, :p], both[:, p:] if np.count_nonzero(both[:, p:]) else None

    def width_for(self, gradient: Matrix) -> int:
        """How many leading moments bear on `gradient`: the controls' only if it weights them."""
        system = self.system
        return system.rank if self.split(gradient)[1] is None else system.to_moments.shape[1]

    def local(self, gradient: Matrix) -> LocalModel:
        baseline, full = self.baseline, self.full
        assert isinstance(baseline, LinearFits)
        assert isinstance(full, LinearFits)
        moved = -self.system.cross[:-1].T @ baseline.estimate.loading[0]
        residuals, reading = (baseline.residuals, full.residuals), suspect_moments(self.system)
        return self.local_from(gradient, *residuals, reading, moved, self.used_blocks)

    def local_from(
        self,
        gradient: Matrix,
        baseline: Matrix,
        full: Matrix,
        reading: Matrix,
        moved: Matrix,
        blocks: Mask,
    ) -> LocalModel:
        """`local`, from the residuals of the `baseline` and the `full` set, and the used `blocks`.

        `reading` has the suspect moments, as rows on Q_z. `moved` is the derivative of Q_z's
        moments times the baseline's loading.
        """
        system, width, common = self.system, self.width_for(gradient), None
        if self.covariance.homoskedastic:
            common = float(self.error_variance(baseline)[0])
        omega = self.limit_omega(full if common is None else baseline, width)
        suspect = np.arange(system.rank - len(reading), system.rank)
        psi = np.zeros((len(reading), width))
        psi[:, : system.rank] = reading + reading @ moved
        tau = np.sqrt(self.nobs) * reading @ (baseline[0, : system.n_endog + 1] @ system.cross)
        return LocalModel(omega, suspect, psi, tau, used_directions(self, blocks, suspect), common)

    def baseline_omega(self, width: int) -> Matrix:
        assert isinstance(self.baseline, LinearFits)
        return self.limit_omega(self.baseline.residuals, width)

    def _in_coordinates(self, change: Matrix) -> Matrix:
        """Columns of changes in the parameters, as changes in (b, d)."""
        scale = np.linalg.norm(self.system.to_params, axis=1, keepdims=True)
        return np.linalg.solve(self.system.to_params / scale, change / scale)

    def residuals_at(self, params: Vector) -> Matrix:
        """One row of weights on [X°, y°, Q_w]."""
        both = self._in_coordinates((params - self.system.ols)[:, None]).T
        return self.system.residual_weights(*np.split(both, [self.system.n_endog], axis=1))

    def mean_at(self, params: Vector) -> Vector:
        residuals, split = self.residuals_at(params)[0], self.system.n_endog + 1
        return np.append(residuals[:split] @ self.system.cross, residuals[split:])

    def jacobian_at(self, params: Vector) -> Matrix:
        slopes = block_diag(self.system.cross[:-1].T, np.eye(self.n_partialled))
        return -slopes @ self._in_coordinates(np.eye(len(params)))

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        residuals, width = self.residuals_at(params), self.system.to_moments.shape[1]
        ways = self.omega.weight_ways(lambda own: own.matrices(residuals, width, center)[0])
        return self.effects_factor * dominant(ways)

    def products(
        self, trusted: Mask, suspect: Mask | None, gradient: Matrix, wald: bool
    ) -> LinearProducts:
        return LinearProducts(self, trusted, suspect, gradient, wald)

    def projections_of(self, blocks: Mask) -> DesignProjections:
        """On the controls, and on those with the instruments of the baseline and `blocks`."""
        system = self.system
        used = system.instruments[system.instruments_in(blocks)]
        return DesignProjections(with_instruments_at(system.design, used), system.controls)

    def score_forms(self, blocks: Mask, gradients: Sequence[Matrix]) -> list[ScoreForms]:
        if isinstance(self.omega, SectorOmega):
            used = self.system.instruments[self.system.instruments_in(blocks)]
            return [self.omega.score_forms(used, gradient) for gradient in gradients]
        scores = LinearScores(self.projections_of(blocks), self.covariance, self.system.regressors)
        return [scores.forms(gradient) for gradient in gradients]

    def moments_of(self, blocks: Mask) -> Matrix:
        projected, rank = project(self.system, blocks[None])
        span = LinearFits(self, blocks[None], projected, rank).span(0)
        return block_diag(span, np.eye(self.n_partialled))

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        residuals = self.residuals_at(params)
        center = self.center and self.estimator_class.minimises_j
        return self.inflation * self.omega.sandwich(loading[None], residuals, center, True)[0]

    def recoded(self, params: Sequence[str]) -> Mask:
        """The controls, if one of `params` was dropped as a combination of them."""
        system = self.system
        dropped = system.design.names(np.setdiff1d(system.design.controls, system.controls))
        is_recoded = system.dropped_on_kept[:, np.isin(dropped, params)].any()
        return ~np.isin(system.regressors, system.design.endogenous) & is_recoded

    def check_reported(self, cov: Matrix) -> None:
        system = self.system
        ols = system.ols_scale**2 * (system.to_params**2).sum(axis=1) / self.nobs
        empty = (np.abs(cov.diagonal()) < 1e-18 * ols) & (
            system.regressors >= system.design.n_controls
        )
        if np.count_nonzero(empty):
            raise SingularCovarianceError(
                f"The variance of {listed(system.design.names(system.regressors[empty]))} comes "
                f"out as zero under cov_type={self.covariance.kind!r}: the instruments vary across "
                "too few rows or clusters to leave any residual. Use finer clusters, or "
                "'nonrobust'."
            )

    def _take(self, rows: Integers, covariance: Covariance) -> LinearMoments:
        system = build_system(take_rows(self.system.design, rows), self.system.by_column)
        return LinearMoments(system, covariance, self.estimator, self.center, self.fuller)

    def original(self, reference: Fits) -> OriginalMoments:
        assert isinstance(reference, LinearFits)
        system, n_controls = self.system, self.n_partialled
        columns = np.concatenate([system.controls, system.instruments])
        factor = system.rows.factor()[0]
        net = np.zeros((len(columns), system.rank + n_controls))
        net[:, system.rank :] = factor[:, columns].T @ factor @ system.to_moments[:, system.rank :]
        net[n_controls:, : system.rank] = system.coordinates.T
        weights = net.copy()
        net[n_controls:, system.rank :] = 0
        # A mean is over the weights' sum, so that their units do not change what a bound says.
        mass = 1.0 if system.design.weights is None else system.design.weights.mean()
        per_effect, weights, net = weights.T, weights / mass, net / mass
        block_of = np.append(np.full(n_controls, -1), system.block_of)
        return OriginalMoments(
            system.design.names(columns),
            weights,
            block_of == np.arange(len(system.block_names))[:, None],
            net,
            shares_scale=True,
            per_correlation=np.linalg.norm(net, axis=1)
            * np.sqrt(system.mean_square(reference.residuals)[0]),
            per_effect=per_effect,
        )


class LinearFits(Fits):
    """Linear candidates. Nothing beyond the projections is computed until it is asked for."""

    moments: LinearMoments

    def __init__(
        self,
        moments: LinearMoments,
        membership: Mask,
        projected: Stack,
        rank: Integers,
        given: LinearEstimate | None = None,
    ) -> None:
        """`given` replaces the estimate, for first stages that are not projections."""
        self.moments, self.system = moments, moments.system
        self.membership, self.projected, self.rank = membership, projected, rank
        self.n_moments = rank + len(self.system.controls)
        self.identified = np.ones(len(rank), dtype=bool)
        self.projections = PlainProjections(moments, membership, projected, rank)
        self.solver = moments.estimator_class(self.projections)
        if given is not None:
            self.solver.estimate = given

    @property
    def two_stage(self) -> LinearEstimate:
        return self.projections.two_stage

    def span(self, candidate: int) -> Matrix:
        """One candidate's excluded instruments, as orthonormal rows on Q_z."""
        return self.projections.span(candidate)

    @property
    def estimate(self) -> LinearEstimate:
        return self.solver.estimate

    @property
    def residuals(self) -> Matrix:
        """Each candidate's residual, as weights on [X°, y°] and perhaps Q_w."""
        return self.solver.residuals

    @property
    def converged(self) -> Mask:
        return self.solver.converged

    def strength(self) -> FirstStageStrength:
        return FirstStageStrength.of(self)

    def first_stage(self) -> FirstStage:
        return first_stage(self)

    def _objective(self) -> Vector:
        return self.solver.j / self.moments.effects_factor

    def combine(self, gradient: Matrix) -> Matrix:
        on_coef, on_shift = self.moments.split(gradient)
        total = gradient @ self.system.ols + self.estimate.coef @ on_coef.T
        if on_shift is not None and self.solver.shift is not None:
            total += self.solver.shift @ on_shift.T
        return total

    def loading(self, gradient: Matrix) -> Stack:
        return self.solver.loading(Gradient(*self.moments.split(gradient)))

    def reported_loading(self, gradient: Matrix) -> Stack:
        return self.solver.reported_loading(Gradient(*self.moments.split(gradient)))

    @property
    def weighted_at(self) -> Matrix:
        if self.solver.iterates:
            return self.params
        system = self.system
        return system.ols + self.two_stage.coef @ system.to_params[:, : system.n_endog].T

    def mean_loading(self, weights: Vector) -> Matrix:
        if self.moments.covariance.windmeijer:
            return super().mean_loading(weights)
        on_coef, on_shift = np.split(self.system.to_params, [self.system.n_endog], axis=1)
        own = on_coef @ np.tensordot(weights, self.estimate.loading, 1)
        if self.solver.step is not None and on_shift.size:
            shift = self.solver.step.shift_loading(np.eye(on_shift.shape[1]))
            own += on_shift @ np.tensordot(weights, shift, 1)
        return np.hstack([own, weights.sum() * on_shift])

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        variance = self.solver.variance(Gradient(*self.moments.split(gradient)), reported)
        return variance * (self.moments.inflation if reported else self.moments.effects_factor)

    def log_det_variance(self) -> Vector:
        """From the covariance of (b, d), which is well conditioned whatever the user's columns."""
        system, covariance = self.system, self.moments.covariance
        p, k = system.n_endog, len(system.controls)
        if covariance.homoskedastic or not k:
            own = log_det(self.solver.variance(Gradient(np.eye(p))), covariance)
            own += k * np.log(system.mean_square(self.residuals))
        else:
            every = Gradient(*np.split(np.eye(p + k), [p], axis=1))
            own = log_det(self.solver.variance(every), covariance)
        own += (p + k) * np.log(self.moments.effects_factor)
        # In the order controls, then endogenous regressors, `to_params` is triangular.
        triangle = np.roll(system.to_params[np.argsort(system.regressors)], k, axis=1)
        return own + 2 * np.log(np.abs(triangle.diagonal())).sum()

    def j_forms(self, local: LocalModel) -> Stack:
        return self.projections.j_forms(local.omega)
