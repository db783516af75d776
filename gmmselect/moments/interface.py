"""`Moments`, the moment conditions of any kind of model, and `Fits`, its fitted candidates."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import DataError, NotAvailableError, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance.cautions import signed_sum
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.effective_f import Strength, derivative_strength
from gmmselect.moments.j_statistic import why_j_cannot_reject
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.score_forms import Scores
from gmmselect.moments.weighting import Singular, cholesky, log_det

if TYPE_CHECKING:
    from gmmselect.moments.linear.first_stage import FirstStage
    from gmmselect.moments.products import Products

#: Takes directions in the parameters and weights on the moments, a row of each for each column
#: that it gives, or one direction for all. Gives how fast each row's weighted moments move.
RowSlopes = Callable[[Matrix, Matrix], Matrix]


class NotFinite(DataError):
    """The moments are NaN or infinity at some parameters."""


@dataclass(frozen=True, eq=False)
class DoubtfulCoefficients:
    """The parameters that some candidate sets to zero, as coordinates δ of a `LocalModel`."""

    params: Integers
    #: √n times each parameter is its δ times this.
    units: Vector
    #: What each δ adds to the scaled mean moments of a candidate that leaves it out.
    slopes: Matrix


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The limit of the scaled mean moments: N(0, omega), plus τ on the `suspect` coordinates.

    τ̂ = `tau` tends to psi·moments (DiTraglia 2016, Theorem 3.1).
    """

    omega: Matrix
    suspect: Integers
    psi: Matrix
    tau: Vector
    #: Orthonormal columns for the directions of τ that some candidate uses.
    used: Matrix
    #: σ² where one error variance serves every candidate, and None otherwise.
    common_variance: float | None = None
    #: If there are any, they are the last coordinates, and the last of τ. Their `omega` is zero.
    doubtful: DoubtfulCoefficients | None = None
    #: Whether τ̂ is uncorrelated with the baseline's over-identifying restrictions as it is.
    is_efficient: bool = False

    @property
    def n_moments(self) -> int:
        """How many of the coordinates are moments."""
        return len(self.omega) if self.doubtful is None else len(self.doubtful.slopes)

    def loading(self, fits: Fits, gradient: Matrix) -> Stack:
        """`Fits.loading` on every coordinate: it maps M + τ to √n times each candidate's error."""
        loading, doubtful = fits.loading(gradient), self.doubtful
        if missing := self.n_moments - loading.shape[2]:
            loading = np.pad(loading, ((0, 0), (0, 0), (0, missing)))
        if doubtful is None:
            return loading
        bias = loading @ doubtful.slopes - gradient[:, doubtful.params] * doubtful.units
        is_free = fits.moments.free(fits.membership)[:, None, doubtful.params]
        return np.concatenate([loading, np.where(is_free, 0.0, bias)], axis=2)

    def contrasts(self, fits: Fits, gradient: Matrix) -> tuple[Matrix, Matrix, Vector] | None:
        """Estimated biases, their variances and the estimates' own, if `loading` misstates them.

        All are of √n times the estimates. The first two are by target, and the last is summed.
        """
        return None

    def j_forms(self, fits: Fits) -> Stack:
        """`Fits.j_forms`, on the coordinates."""
        if self.doubtful is None:
            return fits.j_forms(self)
        size = self.n_moments
        forms = fits.j_forms(replace(self, omega=self.omega[:size, :size], doubtful=None))
        seen = np.hstack([np.eye(size), self.doubtful.slopes])[: forms.shape[1]]
        return seen.T @ forms @ seen

    @cached_property
    def tau_cov(self) -> Matrix:
        return self.psi @ self.omega @ self.psi.T


@dataclass(frozen=True, eq=False)
class JTest:
    """A test of over-identifying restrictions; NaN with a `reason` if it cannot be had."""

    statistic: float
    df: int
    n_instruments: int
    reason: str | None = None
    #: What it is called, if it is neither Sargan's nor Hansen's.
    name: str | None = None


class Fits(ABC):
    """Candidates fitted together. Each array has a first axis over those in `membership`.

    A `gradient` has a row of weights on the parameters for each quantity of interest.
    """

    moments: Moments
    #: Candidates × blocks.
    membership: Mask
    #: Which of the candidates that were asked for identify the parameters, and so are here.
    identified: Mask
    #: The number of moments, by rank, controls included.
    n_moments: Integers

    def __len__(self) -> int:
        return len(self.membership)

    @property
    def n_free(self) -> Integers | int:
        """How many parameters each candidate estimates: fewer than all, if it sets some to zero."""
        return self.moments.n_free(self.membership)

    def unrestricted(self) -> Fits:
        """The first candidate, as a fit of the model that has just its own parameters."""
        moments, blocks = self.moments, self.membership[0]
        if not moments.restricts:
            return self
        own, blocks = moments.unrestricted(blocks)
        return own.fit(blocks[None])

    @property
    def overid(self) -> Integers:
        return self.n_moments - self.n_free

    @property
    def converged(self) -> Mask:
        return np.ones(len(self), dtype=bool)

    @cached_property
    def j(self) -> Vector:
        """The statistic of the over-identifying restrictions: exactly zero if there are none."""
        overid = self.overid
        if not np.count_nonzero(overid):
            return np.zeros(len(self))
        return np.where(overid > 0, self._objective(), 0.0)

    @property
    def judged_j(self) -> Vector:
        """The J by which a rule chooses. Only that of associations differs from `j`."""
        return self.j

    def j_test(self, n_instruments: int, df: int) -> JTest:
        """The first candidate's J as it is reported."""
        statistic, moments = float(self.j[0]), self.moments
        reason = None if self.converged[0] else "the full set did not converge"
        reason = reason or why_j_cannot_reject(df, moments.covariance, moments.center)
        return JTest(np.nan if reason else statistic, df, n_instruments, reason)

    def strength(self) -> Strength | None:
        """Of the first candidate; None if it has no estimate, or nothing to judge it by."""
        try:
            return derivative_strength(self) if self.converged[0] else None
        except (Singular, NotFinite):
            return None

    def first_stage(self) -> FirstStage | None:
        """The first candidate's, if the moments have one."""
        return None

    @property
    def dense(self) -> Fits:
        """The same candidate, fitted on `Moments.dense`. Most fits already are."""
        return self

    @property
    def notes(self) -> tuple[str, ...]:
        """What a summary says of the estimator."""
        return ()

    @abstractmethod
    def _objective(self) -> Vector:
        """J as it is computed, with its rounding error."""

    @abstractmethod
    def combine(self, gradient: Matrix) -> Matrix:
        """Weighted sums of each candidate's parameters: candidates × rows of `gradient`."""

    @abstractmethod
    def loading(self, gradient: Matrix) -> Stack:
        """gradient·K, where K maps scaled mean moments to √n times the estimator's error."""

    @abstractmethod
    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        """n times the covariance of `combine`; `reported` adds the small-sample factors."""

    @abstractmethod
    def j_forms(self, local: LocalModel) -> Stack:
        """Each candidate's J in the limit, as a quadratic form in the leading moments."""

    def log_det_variance(self) -> Vector:
        """ln|V| for n times the covariance of all parameters."""
        triangle, found = self.moments.conditioning, np.full(len(self), np.nan)
        variance = self.variance(triangle)[self.converged]
        found[self.converged] = log_det(variance, self.moments.covariance)
        return found - 2 * np.log(np.abs(triangle.diagonal())).sum()

    def std_errors(self, gradient: Matrix | None = None) -> Matrix:
        """Reported standard errors of `combine`, or of the parameters."""
        moments = self.moments
        gradient = np.eye(len(moments.param_names)) if gradient is None else gradient
        variances = self.variance(gradient, reported=True).diagonal(0, 1, 2) / moments.nobs
        may_be_negative = moments.covariance.textbook and moments.covariance.may_be_indefinite
        if not (may_be_negative and (variances < 0).any()):
            return np.sqrt(variances.clip(0))
        cause = signed_sum(moments.covariance)
        warn(f"{cause} gives some candidates a negative variance: those errors are NaN.")
        return np.sqrt(np.where(variances < 0, np.nan, variances))

    def reported_loading(self, gradient: Matrix) -> Stack:
        """`loading`, with Windmeijer's correction if the covariance asks for it."""
        return self.loading(gradient)

    def bias_loading(self, gradient: Matrix) -> Stack:
        """What turns a bias in the mean moments into that of the reported estimate."""
        return self.loading(gradient)

    def mean_loading(self, weights: Vector) -> Matrix:
        """Σ w·K as reported, for every parameter and on all moments."""
        every = np.eye(len(self.moments.param_names))
        return np.tensordot(weights, self.reported_loading(every), 1)

    @property
    def weighted_at(self) -> Matrix:
        """The parameters at which each candidate's J takes its weight."""
        return self.params

    @cached_property
    def params(self) -> Matrix:
        return self.combine(np.eye(len(self.moments.param_names)))


class Moments(ABC):
    """A set of moment conditions in blocks, with an estimator and a kind of covariance."""

    covariance: Covariance
    estimator: str
    center: bool
    param_names: Sequence[str]
    block_names: Sequence[str]
    #: Moments that are partialled out, and so never weighted: the controls'.
    n_partialled: int = 0
    #: Absorbed effects that count in small-sample factors.
    n_absorbed: int = 0
    #: Whether chunks of candidates may be fitted on several threads.
    thread_safe: bool = False
    #: Whether its coordinates are orthonormal instruments, and so share one scale.
    is_orthonormal: bool = False
    #: Whether `mean_at` is linear in the parameters.
    is_linear: bool = True
    #: Whether J is the least of one objective whose Ω moves, so that no subset's J is larger.
    j_is_least: bool = False
    #: Whether a fit warns when its first stage, or its derivative, is weak.
    warns_if_weak: bool = True
    #: What is known of the latest failure to converge.
    failure: str = ""
    #: If the user listed the candidates, the names of each one's blocks.
    listed: tuple[tuple[str, ...], ...] = ()

    @property
    def nobs(self) -> int:
        return self.covariance.nobs

    @property
    def j_clusters(self) -> int | None:
        """The G of J's F reference, which is for clusters and a centred weight; None means χ²."""
        return self.covariance.n_clusters if self.center else None

    @property
    def dense(self) -> Moments:
        """The same moments as matrices that can fit any subset, as robust and block tests need."""
        return self

    @property
    def reduced(self) -> Moments:
        """The same moments in the parameters that constraints leave free."""
        return self

    @property
    def postpones_diagnostics(self) -> bool:
        """Whether J and the first stage are so slow that they are left to `dense`."""
        return False

    @cached_property
    def zeroes(self) -> Mask:
        """Blocks × parameters: those that a block sets to zero. Most blocks only add moments."""
        return np.zeros((len(self.block_names), len(self.param_names)), dtype=bool)

    @cached_property
    def restricts(self) -> bool:
        """Whether candidates differ in their parameters."""
        return bool(self.zeroes.any())

    def free(self, membership: Mask) -> Mask:
        """The parameters that each candidate estimates."""
        return np.asarray(membership @ self.zeroes.astype(float) == 0)

    def n_free(self, membership: Mask) -> Integers | int:
        """How many those are."""
        return self.free(membership).sum(axis=1) if self.restricts else len(self.param_names)

    def overid(self, membership: Mask) -> Integers:
        """Each candidate's moments less its parameters, without fitting it."""
        return self.count(membership) - self.n_free(membership)

    def unrestricted(self, blocks: Mask) -> tuple[Moments, Mask]:
        """The model with just one candidate's parameters, and that candidate's blocks in it.

        Moments that have `zeroes` replace this. Diagnostics and robust tests then need not know.
        """
        return self, blocks

    @property
    @abstractmethod
    def chunk_size(self) -> int:
        """How many candidates `fit` should get at once."""

    @property
    def inflation(self) -> float:
        """The small-sample factor of reported variances."""
        return self.covariance.inflation(len(self.param_names), self.n_absorbed)

    @property
    def effects_factor(self) -> float:
        """The part of `inflation` that is for absorbed effects. J and `covariance_at` have it."""
        return self.covariance.effects_factor(self.n_absorbed)

    @property
    def conditioning(self) -> Matrix:
        """Triangular weights on the parameters, for combinations that are far from collinear."""
        return np.eye(len(self.param_names))

    @abstractmethod
    def fit(self, membership: Mask) -> Fits:
        """Fit those of the candidates that identify the parameters."""

    @abstractmethod
    def count(self, membership: Mask) -> Integers:
        """Each candidate's number of moments, without fitting it."""

    @abstractmethod
    def local(self, gradient: Matrix) -> LocalModel:
        """The limit, on the moments that `gradient` needs. The baseline must identify the model."""

    def require_limit(self, by_j: bool) -> None:
        """Raise an error if a choice, `by_j` or by FMSC, cannot be simulated on `local`."""
        return

    def baseline_bias(self, suspect: Integers, slopes: Matrix) -> tuple[Matrix, Vector]:
        """Ψ and τ̂ of the `suspect` coordinates, given every moment's `slopes` at the baseline."""
        baseline = self.baseline
        loading = baseline.loading(np.eye(len(self.param_names)))[0]
        psi = np.eye(len(slopes))[suspect] + slopes[suspect] @ loading
        return psi, np.sqrt(self.nobs) * self.mean_at(baseline.params[0])[suspect]

    @abstractmethod
    def mean_at(self, params: Vector) -> Vector:
        """The mean of all moments, in this object's own coordinates."""

    @abstractmethod
    def jacobian_at(self, params: Vector) -> Matrix:
        """The derivative of `mean_at`: moments × parameters."""

    @abstractmethod
    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        """The covariance of √n times `mean_at`."""

    @abstractmethod
    def moments_of(self, blocks: Mask) -> Matrix:
        """One candidate's moments, as orthonormal rows of weights on all of them."""

    def products(
        self, trusted: Mask, suspect: Mask | None, gradient: Matrix, wald: bool
    ) -> Products | None:
        """What robust tests need of linear moments; None if they are not linear in the parameters.

        `trusted` and `suspect` are blocks, and `gradient` spans the parameters of the target.
        """
        return None

    def score_forms(self, blocks: Mask, gradients: Sequence[Matrix]) -> Sequence[Scores]:
        """What the score test needs of one candidate, for each of `gradients`.

        Each has rows of weights on the parameters, which become the forms' `quantities`.
        """
        raise NotAvailableError(
            "The jackknife score test needs moments that are linear in the parameters, and their "
            "rows. Use 'clr' or 'ar'."
        )

    def rows_at(self, params: Vector) -> Matrix | None:
        """The first of `contributions_at`, for a model that can spare the derivatives."""
        rows = self.contributions_at(params)
        return None if rows is None else rows[0]

    def slopes_at(self, params: Vector) -> RowSlopes | None:
        """The rest of `contributions_at`, for a model that can spare so large an array."""
        rows = self.contributions_at(params)
        if rows is None:
            return None

        def slopes(directions: Matrix, weights: Matrix) -> Matrix:
            if len(directions) == 1:
                return np.tensordot(directions[0], rows[1:], 1) @ weights.T
            return np.einsum("lp,pnl->nl", directions, rows[1:] @ weights.T)

        return slopes

    def contributions_at(self, params: Vector) -> Stack | None:
        """What each row adds to `mean_at`, and then to its derivative by each parameter.

        The shape is (1 + parameters) × rows × moments, with rows as `covariance` counts them.
        None says that there are no rows, and robust tests then take the derivative as known. That
        would void them for moments with rows, so it is never the default.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define contributions_at(), which robust tests need."
        )

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """The least and the greatest value that each parameter may take."""
        unbounded = np.full(len(self.param_names), np.inf)
        return -unbounded, unbounded

    def require_same_data(self) -> None:
        """Refuse moments that are no longer what they were in the fit."""
        return

    def baseline_omega(self, width: int) -> Matrix:
        """The centred covariance of the leading moments, at the baseline's estimate."""
        return self.covariance_at(self.baseline.params[0])[:width, :width]

    @abstractmethod
    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        """The reported n·variance of an estimate `params` whose `loading` is on all moments."""

    @abstractmethod
    def _take(self, rows: Integers, covariance: Covariance) -> Moments: ...

    def take(self, rows: Integers, covariance: Covariance | None = None) -> Moments:
        """The same moments on some of the rows, with their own clusters unless others are given."""
        part = self._take(rows, covariance or self.covariance.take(rows))
        part.listed = self.listed
        return part

    def weight_root(self, rows: Matrix, omega: Matrix) -> Matrix:
        """A lower factor of the inverse weight of some `rows` of weights on the moments."""
        return cholesky(rows @ omega @ rows.T, self.covariance, self.is_orthonormal)

    def warn_of_size(self) -> None:
        """Warn if there are too few rows for large-sample formulas, whatever is chosen."""
        return

    def recoded(self, params: Sequence[str]) -> Mask:
        """Its parameters that may mean something else than in a model that has all of `params`."""
        return np.zeros(len(self.param_names), dtype=bool)

    def check_reported(self, cov: Matrix) -> None:
        """Refuse a covariance of the estimates that is rounding error."""
        return

    @cached_property
    def _singles(self) -> dict[bytes, Fits]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_singles"}

    def fit_one(self, blocks: Mask) -> Fits:
        """The cached fit of one candidate; empty if it does not identify the parameters."""
        key = blocks.tobytes()
        if key not in self._singles:
            fits = self._singles[key] = self.fit(blocks[None])
            # A cycle would keep the rows in memory until the next full garbage collection.
            fits.moments = weakref.proxy(self)
        return self._singles[key]

    @property
    def baseline(self) -> Fits:
        return self.fit_one(np.zeros(len(self.block_names), dtype=bool))

    @property
    def full(self) -> Fits:
        return self.fit_one(np.ones(len(self.block_names), dtype=bool))

    @property
    def listed_membership(self) -> Mask:
        """The candidates that the user listed, or else the full set alone."""
        sets = map(set, self.listed or [self.block_names])
        return np.array([[name in own for name in self.block_names] for own in sets], dtype=bool)

    @property
    def used_blocks(self) -> Mask:
        """The blocks that are in some candidate."""
        return np.asarray(self.listed_membership.any(axis=0))

    def in_chunks(self, membership: Mask, at_most: int | None = None) -> Iterator[Fits]:
        """Fit candidates in chunks of bounded memory."""
        size = min(self.chunk_size, at_most or self.chunk_size)
        return (self.fit(membership[part]) for part in slices(len(membership), size))

    def linearised(self, reference: Fits, alpha: float) -> tuple[Vector, Matrix, Matrix]:
        """Parameters near those of `reference`, and `jacobian_at` and `covariance_at` there.

        Moments in which those are too noisy to take as known, at the level `alpha`, replace this.
        """
        params = reference.params[0]
        return params, self.jacobian_at(params), self.covariance_at(params)

    def original(self, reference: Fits) -> OriginalMoments:
        """The user's own moments. Correlations are with the `reference` fit's residual."""
        raise NotAvailableError(
            "Bounds on the bias are not defined for this kind of model. Use conf_int() after fit()."
        )
