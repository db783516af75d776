"""Linear moments: every candidate from one system's small matrices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.design.row_subsets import take_rows
from gmmselect.errors import SingularCovarianceError, WeakInstrumentWarning, listed, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.linear.baseline_share import baseline_share
from gmmselect.moments.linear.estimators.gmm import GmmStep, continuously_update, iterate
from gmmselect.moments.linear.estimators.kclass import (
    LinearEstimate,
    identifies,
    instrumented,
    k_class,
    kappa_of,
)
from gmmselect.moments.linear.omega import Omega, gram
from gmmselect.moments.linear.projection import project
from gmmselect.moments.linear.system import LinearSystem, build_system
from gmmselect.moments.subspaces import Subspaces, linear_subspaces
from gmmselect.moments.weighting import Weighting, j_forms, log_det

ESTIMATORS = ("2sls", "gmm", "iterated", "cue", "liml", "fuller", "b2sls")
#: Elements in the largest arrays of one chunk of candidates.
_CHUNK_BUDGET = 1 << 21


class LinearMoments(Moments):
    """The moments E[z·(y − x'β)] = 0."""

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
        self.thread_safe = estimator != "cue"
        self.omega = Omega(system, covariance)

    @property
    def chunk_size(self) -> int:
        if self.estimator == "cue":
            return 1
        # A power of two, so that a chunk of all subsets is a whole branch of their tree.
        width = max(len(self.system.instruments), 16)
        return 1 << max((_CHUNK_BUDGET // width**2).bit_length() - 1, 0)

    @cached_property
    def n_absorbed(self) -> int:
        """Absorbed effects that count in small-sample factors."""
        system = self.system
        return self.covariance.absorbed_count(system.design.absorb, system.rows.n_absorbed)

    @property
    def inflation(self) -> float:
        return self.covariance.inflation(len(self.param_names) + self.n_absorbed)

    def fit(self, membership: Mask) -> LinearFits:
        projected, rank = project(self.system, membership)
        keep = (rank >= self.system.n_endog) & identifies(projected[:, :-1])
        if not keep.all():
            membership, projected, rank = membership[keep], projected[keep], rank[keep]
        fits = LinearFits(self, membership, projected, rank)
        fits.identified = keep
        return fits

    def count(self, membership: Mask) -> Integers:
        parts = slices(len(membership), self.chunk_size)
        ranks = [project(self.system, membership[part])[1] for part in parts]
        return np.concatenate(ranks) + self.n_partialled

    @property
    def largest(self) -> Fits:
        """The candidate with the most moments; of several, the one whose first stage fits best."""
        return self.one(self._largest_blocks)

    @cached_property
    def _largest_blocks(self) -> Mask:
        listed = self.listed_membership
        projected, rank = project(self.system, listed)
        return listed[np.lexsort(((projected[:, :-1] ** 2).sum(axis=(1, 2)), rank))[-1]]

    def split(self, gradient: Matrix) -> tuple[Matrix, Matrix | None]:
        """A gradient as weights on b, and on d unless it leaves the controls alone."""
        both, p = gradient @ self.system.to_params, self.system.n_endog
        return both[:, :p], both[:, p:] if both[:, p:].any() else None

    def local(self, gradient: Matrix) -> LocalModel:
        system, baseline, full = self.system, self.baseline, self.full
        assert isinstance(baseline, LinearFits)
        assert isinstance(full, LinearFits)
        rank, start = system.rank, system.n_baseline
        width = rank if self.split(gradient)[1] is None else system.to_moments.shape[1]
        common = None
        if self.covariance.homoskedastic:
            common = float(system.mean_square(baseline.residuals)[0])
        omega = self.omega.matrices((full if common is None else baseline).residuals, width, True)
        reading = np.hstack([baseline_share(system), np.eye(rank - start)])
        psi = np.zeros((rank - start, width))
        psi[:, :rank] = reading - reading @ system.cross[:-1].T @ baseline.estimate.loading[0]
        means = system.residual_weights(baseline.estimate.coef)[0] @ system.cross
        tau = np.sqrt(self.nobs) * reading @ means
        used = np.eye(rank - start)
        if not self.used_blocks.all():
            inside = self.one(self.used_blocks)
            assert isinstance(inside, LinearFits)
            used = np.linalg.svd(inside.span(0)[:, start:])[2][: inside.rank[0] - start].T
        return LocalModel(omega[0], np.arange(start, rank), psi, tau, used, common)

    def baseline_omega(self, width: int) -> Matrix:
        assert isinstance(self.baseline, LinearFits)
        return self.omega.matrices(self.baseline.residuals, width, True)[0]

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        system, p = self.system, self.system.n_endog
        scale = np.linalg.norm(system.to_params, axis=1)
        both = np.linalg.solve(system.to_params / scale[:, None], (params - system.ols) / scale)
        residuals = system.residual_weights(both[None, :p], both[None, p:])
        center = self.center and self.estimator == "cue"
        return self.inflation * self.omega.sandwich(loading[None], residuals, center, True)[0]

    def check_reported(self, cov: Matrix) -> None:
        system = self.system
        ols = system.ols_scale**2 * (system.to_params**2).sum(axis=1) / self.nobs
        empty = (np.abs(cov.diagonal()) < 1e-18 * ols) & (
            system.regressors >= system.design.n_controls
        )
        if empty.any():
            raise SingularCovarianceError(
                f"The variance of {listed(system.design.names(system.regressors[empty]))} comes "
                f"out as zero under cov_type={self.covariance.kind!r}: the instruments vary across "
                "too few rows or clusters to leave any residual. Use finer clusters, or "
                "'nonrobust'."
            )

    def _take(self, rows: Integers, covariance: Covariance) -> LinearMoments:
        system = build_system(take_rows(self.system.design, rows), self.system.by_column)
        return LinearMoments(system, covariance, self.estimator, self.center, self.fuller)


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
        self.identified, self._given = np.ones(len(rank), dtype=bool), given
        is_gmm = moments.estimator in ("gmm", "iterated", "cue")
        over = (rank > self.system.n_endog).any()
        self._weighted = bool(is_gmm and over and not moments.covariance.homoskedastic)

    @cached_property
    def two_stage(self) -> LinearEstimate:
        return instrumented(self.system, self.projected[:, :-1])

    @cached_property
    def subspaces(self) -> Subspaces:
        return linear_subspaces(self.system, self.membership, self.rank)

    @cached_property
    def _two_step(self) -> GmmStep:
        moments, residuals = self.moments, self.system.residual_weights(self.two_stage.coef)
        return GmmStep(
            self.system,
            moments.omega,
            moments.covariance,
            self.subspaces,
            residuals,
            moments.center,
        )

    @cached_property
    def _iterated(self) -> tuple[GmmStep, Mask]:
        return iterate(self._two_step)

    @cached_property
    def _updated(self) -> tuple[Matrix, Matrix, Vector, Mask]:
        return continuously_update(self._two_step, [self.span(c) for c in range(len(self))])

    def span(self, candidate: int) -> Matrix:
        """One candidate's excluded instruments, as orthonormal rows on Q_z."""
        if self.rank[candidate] == self.system.rank:
            return np.eye(self.system.rank)
        own = self.system.block_basis[self.system.instruments_in(self.membership[candidate])]
        return np.linalg.svd(own, full_matrices=False)[2][: self.rank[candidate]]

    @cached_property
    def _step(self) -> GmmStep:
        """The step whose weight the estimator ends with."""
        if self._runs("cue"):
            return self._two_step.at(*self._updated[:2])
        return self._iterated[0] if self._runs("iterated") else self._two_step

    def _runs(self, estimator: str) -> bool:
        return self._weighted and self.moments.estimator == estimator

    @cached_property
    def estimate(self) -> LinearEstimate:
        name = self.moments.estimator
        if self._given is not None:
            return self._given
        if self._runs("cue"):
            return replace(self._step.estimate, coef=self._updated[0])
        if self._weighted:
            return self._step.estimate
        if name in ("2sls", "gmm", "iterated"):
            return self.two_stage
        kappa = kappa_of(name, self.system, self.projected, self.rank, self.moments.fuller)
        found = k_class(self.system, self.projected, kappa)
        # With homoskedastic weights the continuously updated estimate is LIML's.
        return replace(self.two_stage, coef=found.coef) if name == "cue" else found

    @property
    def _shift(self) -> Matrix | None:
        if not self._weighted:
            return None
        return self._updated[1] if self._runs("cue") else self._step.shift

    @cached_property
    def residuals(self) -> Matrix:
        """Each candidate's residual, as weights on [X°, y°] and perhaps Q_w."""
        return self.system.residual_weights(self.estimate.coef, self._shift)

    @property
    def converged(self) -> Mask:
        if self._runs("cue"):
            return self._updated[3]
        return self._iterated[1] if self._runs("iterated") else np.ones(len(self), dtype=bool)

    @cached_property
    def j(self) -> Vector:
        if not self.overid.any():
            return np.zeros(len(self))
        if self.moments.covariance.homoskedastic:
            own = self.estimate if self.moments.estimator == "cue" else self.two_stage
            residuals = self.system.residual_weights(own.coef)
            explained = np.einsum("cj,cjr->cr", residuals, self.projected)
            share = np.einsum("cr,cr->c", explained, explained) / self.system.mean_square(residuals)
            j = self.system.nobs * share
        else:
            j = self._updated[2] if self._runs("cue") else self._step.j
        return np.where(self.overid > 0, j, 0.0)

    def combine(self, gradient: Matrix) -> Matrix:
        on_coef, on_shift = self.moments.split(gradient)
        total = gradient @ self.system.ols + self.estimate.coef @ on_coef.T
        if on_shift is not None and self._shift is not None:
            total += self._shift @ on_shift.T
        return total

    def loading(self, gradient: Matrix) -> Stack:
        return self._loading(*self.moments.split(gradient))

    def _loading(self, on_coef: Matrix, on_shift: Matrix | None) -> Stack:
        own = self.estimate.loading
        loading = on_coef * own if self.system.n_endog == 1 else on_coef @ own
        if on_shift is None:
            return loading
        if self._weighted:
            loading += self._step.shift_loading(on_shift)
        return np.concatenate([loading, np.broadcast_to(on_shift, (len(self), *on_shift.shape))], 2)

    def mean_loading(self, weights: Vector) -> Matrix:
        on_coef, on_shift = np.split(self.system.to_params, [self.system.n_endog], axis=1)
        own = on_coef @ np.tensordot(weights, self.estimate.loading, 1)
        if self._weighted and on_shift.size:
            shift = self._step.shift_loading(np.eye(on_shift.shape[1]))
            own += on_shift @ np.tensordot(weights, shift, 1)
        return np.hstack([own, weights.sum() * on_shift])

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        variance = self._variance(*self.moments.split(gradient), reported)
        return variance * self.moments.inflation if reported else variance

    def _variance(self, on_coef: Matrix, on_shift: Matrix | None, reported: bool = False) -> Stack:
        moments, bread = self.moments, self.estimate.bread
        if bread is not None and moments.covariance.homoskedastic:
            unit = on_coef @ _definite(bread, self.estimate.loading) @ on_coef.T
            unit += 0 if on_shift is None else on_shift @ on_shift.T
            return self.system.mean_square(self.residuals)[:, None, None] * unit
        # K·ḡ = 0 for 2SLS and for GMM steps, so centring matters to this estimator alone.
        center = moments.center and self._runs("cue")
        loading = self._loading(on_coef, on_shift)
        return moments.omega.sandwich(loading, self.residuals, center, reported)

    def log_det_variance(self) -> Vector:
        """From the covariance of (b, d), which is well conditioned whatever the user's columns."""
        system, covariance = self.system, self.moments.covariance
        p, k = system.n_endog, len(system.controls)
        if covariance.homoskedastic or not k:
            own = log_det(self._variance(np.eye(p), None), covariance)
            own += k * np.log(system.mean_square(self.residuals))
        else:
            identity = np.eye(p + k)
            own = log_det(self._variance(identity[:, :p], identity[:, p:]), covariance)
        # In the order controls, then endogenous regressors, `to_params` is triangular.
        triangle = np.roll(system.to_params[np.argsort(system.regressors)], k, axis=1)
        return own + 2 * np.log(np.abs(triangle.diagonal())).sum()

    def j_forms(self, local: LocalModel) -> Stack:
        rank, working = self.system.rank, self.subspaces.working
        omega = local.omega[:rank, :rank]
        if working is not None:
            omega = working @ omega @ working.T
        weighting = Weighting(
            self.subspaces, omega[None], self.moments.covariance, instruments=True
        )
        return j_forms(weighting, self.system.cross[:-1], len(self))


def _definite(bread: Stack, loading: Stack) -> Stack:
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
