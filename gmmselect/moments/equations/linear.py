"""GMM for a system of formulas: 2SLS by equation, 3SLS, and system GMM."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import IdentificationError, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.closed_form import ClosedFormFits, ClosedFormMoments, Step
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import dominant, sandwich
from gmmselect.moments.damping import MAX_STEPS, Damping
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.equations.design import EquationSystem
from gmmselect.moments.equations.error_terms import inflations
from gmmselect.moments.equations.redundancy import without_redundant
from gmmselect.moments.equations.stacked import StackedFormulas
from gmmselect.moments.equations.strength import SystemStrength
from gmmselect.moments.equations.sums import SystemSums
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits, RowSlopes
from gmmselect.moments.minimise import minimise_updated_j
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.weighting import Singular, Weighting, cholesky, singular

ESTIMATORS = ("gmm", "one-step", "iterated", "cue")
#: Iterated GMM has settled once no equation's residuals move by this share of their size, plus
#: that share of their terms' size.
_SETTLED, _ROUNDING = 1e-10, 1e-14
#: Residuals add up if their correlations have an eigenvalue as small as this.
_ADDS_UP = 1e-10
#: The baseline leaves less than this share of a control unexplained.
_OWN_INSTRUMENT = 1e-12


class LinearSystemMoments(ClosedFormMoments):
    """E[z·u] = 0 in each equation. Under "nonrobust", two steps are GMM's form of 3SLS."""

    equations: StackedFormulas
    sums: SystemSums
    #: In a part of the rows, the controls that took the place of a dropped one.
    _recoded: Sequence[str] = ()

    def __init__(
        self, system: EquationSystem, covariance: Covariance, estimation: Estimation
    ) -> None:
        self.system, self.covariance, self.estimation = system, covariance, estimation
        self.estimator, self.center = estimation.estimator, estimation.center
        self.param_names, self.block_names = system.param_names, system.block_names
        self.equations = equations = StackedFormulas(system)
        self.pilot, self.to_params = equations.pilot, equations.to_params
        self.from_params, self.means = equations.from_params, equations.terms @ equations.cross
        self._sums: dict[tuple[Covariance, bool, bool], SystemSums] = {}
        self.sums = self.sums_of(covariance, self.center)

    def sums_of(self, way: Covariance, center: bool, reported: bool = False) -> SystemSums:
        """Under the covariance, or under one of its ways of clustering."""
        key = way, center and not way.homoskedastic, reported and len(way.clusters) > 1
        if key not in self._sums:
            self._sums[key] = SystemSums(self.equations, *key)
        return self._sums[key]

    @cached_property
    def _inflations(self) -> Vector:
        return inflations(self.system, self.covariance)

    @property
    def inflation(self) -> float:
        return float(self._inflations.max())

    def fit(self, membership: Mask) -> LinearSystemFits:
        return LinearSystemFits(self, *self.first_stages(membership))

    def require_identified(self) -> None:
        """Refuse a system that even all its instruments do not identify."""
        if len(self.full):
            return
        _, values, directions = np.linalg.svd(self.means[1:, self.equations.coordinates].T)
        flat = directions[min(np.count_nonzero(values > 1e-6), len(directions) - 1) :]
        moved = np.abs(flat @ self.to_params.T) * np.linalg.norm(self.from_params, axis=0)
        names = np.array(self.param_names)[moved.max(axis=0) > 1e-3]
        raise IdentificationError(
            f"The instruments do not identify {listed(names)}: the first stages are zero or "
            "collinear. Add an instrument, or make a regressor a control."
        )

    def efficient(self, has: Mask, omega: Stack) -> Weighting:
        with suppress(Singular):
            return super().efficient(has, omega)
        with self._net_of_controls(int(has.sum(axis=1).max())) as by_rows:
            return Weighting(Subspaces(slices_of(has)), omega + self._along_controls, by_rows)

    def weight_root(self, rows: Matrix, omega: Matrix) -> Matrix:
        with suppress(Singular):
            return super().weight_root(rows, omega)
        with self._net_of_controls(len(rows)) as by_rows:
            filled = omega + self._on_coordinates(self._along_controls[None])
            return cholesky(rows @ filled @ rows.T, by_rows)

    @contextmanager
    def _net_of_controls(self, size: int) -> Iterator[Covariance]:
        """For inverting Ω + `_along_controls`, where only the other moments need clusters.

        The controls' moments may have no variance, as a dummy for one row or cluster has none.
        Adding GUG' to Ω, for columns G of the Jacobian, changes neither the estimate nor J.
        """
        count, pools = size - self.n_controls, self.covariance.n_pools
        if pools is None or pools > count:
            with suppress(Singular):
                yield Covariance("HC0", self.nobs)
                return
        if names := self._adding_up():
            raise Singular(
                f"The residuals of {listed(names)} add up, as those of budget shares do, so the "
                "covariance of the moments is singular. Leave one of these equations out, or use "
                "estimator='one-step'.",
                "the equations' residuals add up",
            )
        raise singular(count, self.covariance, "instrument")

    @cached_property
    def _controls(self) -> Matrix:
        """The Jacobian's columns, as rows, for the regressors that instrument themselves."""
        equations = self.equations
        slopes = equations.slopes @ equations.cross * (equations.block_of < 0)
        explained = (slopes**2).sum(axis=1) / (equations.slopes**2).sum(axis=1)
        return np.asarray(slopes[explained > 1 - _OWN_INSTRUMENT])

    @property
    def n_controls(self) -> int:
        """How many of the moments serve only to estimate controls."""
        return len(self._controls)

    @cached_property
    def _along_controls(self) -> Matrix:
        """A GUG' that has the size of each equation's errors."""
        equations = self.equations
        sizes = equations.sizes(equations.terms[:1])[0, equations.of_instrument, None]
        root = sizes * np.linalg.qr(self._controls.T / sizes)[0]
        return np.asarray(root @ root.T)

    def _adding_up(self) -> list[str]:
        """The equations that have a combination of residuals which is zero in every row."""
        equations, full = self.equations, self.full
        assert isinstance(full, LinearSystemFits)
        residuals = equations.residuals(equations.residual_weights(full.first.params[0]))
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(residuals @ residuals.T)
        involved = np.linalg.norm(vectors[:, values < _ADDS_UP], axis=1) > 1e-6
        return [self.system.equations[j].name for j in np.flatnonzero(involved)]

    def _each_omega(self, params: Matrix, center: bool, reported: bool) -> list[Stack]:
        return self.covariance.each_way(
            lambda way: self.sums_of(way, center, reported).omega(params), reported
        )

    def sandwich(self, loading: Stack, params: Matrix, center: bool, reported: bool) -> Stack:
        """KΩK' for each candidate's `loading` K on the instruments."""
        if reported:
            loading = loading * np.sqrt(self._inflations)[self.equations.of_instrument]
        return sandwich(loading, self._each_omega(params, center, reported))

    @property
    def conditioning(self) -> Matrix:
        return self.from_params

    def _on_instruments(self, weights: Matrix) -> Matrix:
        return weights @ np.eye(len(self.equations.gram))[self.equations.coordinates]

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        center = self.center and self.estimator == "cue"
        return self.sandwich(self._on_instruments(loading)[None], params[None], center, True)[0]

    def _on_coordinates(self, omega: Stack) -> Matrix:
        return omega[0][np.ix_(*[self.equations.coordinates] * 2)]

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self._on_coordinates(self._floored(params[None], center))

    def weight_omega(self, params: Matrix) -> Stack:
        return self._floored(params, self.center)

    def _floored(self, params: Matrix, center: bool) -> Stack:
        ways = self.covariance.weight_ways(lambda way: self.sums_of(way, center).omega(params))
        return dominant(ways)

    def _definite_omega(self, fits: Fits) -> Matrix:
        return dominant([*map(self._on_coordinates, self._each_omega(fits.params, True, False))])

    def limit_omega(self) -> Matrix:
        return self._definite_omega(self.baseline if self.covariance.homoskedastic else self.full)

    def baseline_omega(self, width: int) -> Matrix:
        return self._definite_omega(self.baseline)[:width, :width]

    def _scores(self, weights: Vector) -> Matrix:
        equations = self.equations
        return equations.scores(equations.residuals(weights))[:, equations.coordinates]

    def rows_at(self, params: Vector) -> Matrix:
        return self._scores(self.equations.residual_weights(params))

    def slopes_at(self, params: Vector) -> RowSlopes:
        equations = self.equations

        def slopes(directions: Matrix, weights: Matrix) -> Matrix:
            left, right = -directions @ equations.slopes, self._on_instruments(weights)
            found = np.zeros((len(weights), self.nobs))
            for a, i in equations.runs:
                along = left[:, a] @ equations.variables[a]
                found += along * (right[:, i] @ equations.instruments[i])
            return found.T

        return slopes

    def contributions_at(self, params: Vector) -> Stack:
        return np.array([self.rows_at(params), *map(self._scores, -self.equations.slopes)])

    def _take(self, rows: Integers, covariance: Covariance) -> LinearSystemMoments:
        system, recoded = without_redundant(self.system.take(rows))
        part = LinearSystemMoments(system, covariance, self.estimation)
        part._recoded = recoded
        return part

    def recoded(self, params: Sequence[str]) -> Mask:
        return np.isin(self.param_names, self._recoded)

    def original(self, reference: Fits) -> OriginalMoments:
        equations, system = self.equations, self.system
        is_control = np.concatenate(
            [own.moment_columns < own.design.n_controls for own in system.equations]
        )
        # A mean is over the weights' sum, so that their units do not change what a bound says.
        mass = 1.0 if system.weights is None else system.weights.mean()
        written = equations.written / mass
        net = np.where(~is_control[:, None] & is_control, 0.0, written)
        sizes = equations.sizes(equations.residual_weights(reference.params[:1]))[0]
        return OriginalMoments(
            system.moment_names,
            self.to_coordinates(written),
            equations.block_of == np.arange(len(self.block_names))[:, None],
            self.to_coordinates(net),
            per_correlation=np.linalg.norm(net, axis=1) * sizes[equations.of_instrument],
            per_effect=equations.gram[equations.coordinates] @ equations.written.T,
        )


class LinearSystemFits(ClosedFormFits):
    """Candidates of a system of formulas."""

    moments: LinearSystemMoments

    @property
    def _iterates(self) -> bool:
        return self.moments.estimator in ("iterated", "cue")

    @property
    def efficient(self) -> Step:
        return self._updated[0] if self._iterates else self.second

    @property
    def step(self) -> Step:
        """Where all are just identified no weight matters, and Ω may be singular."""
        return super().step if self.overid.any() else self.first

    @property
    def converged(self) -> Mask:
        return self._updated[1] if self._iterates and self.overid.any() else super().converged

    def strength(self) -> Strength | None:
        return SystemStrength.of(self.moments.system, self) or super().strength()

    @property
    def weighted_at(self) -> Matrix:
        return self.params if self._iterates else self.first.params

    @cached_property
    def _updated(self) -> tuple[Step, Mask]:
        """The step whose weight is at its own estimate, and which candidates got there."""
        moments, equations, step = self.moments, self.moments.equations, self.second
        if moments.estimator == "cue":
            params, converged = map(np.array, zip(*map(self._cue, range(len(self))), strict=True))
            omega = moments.sums.omega(params)
            mean = equations.residual_weights(params) @ equations.cross
            weighted = moments.efficient(self.has, omega).solve(mean[:, None])[:, 0]
            return replace(
                self.under(omega), params=params, mean=mean, weighted_mean=weighted
            ), converged
        at, damping = step.params, Damping()
        for _ in range(MAX_STEPS):
            step = self.under(moments.weight_omega(at))
            sizes = equations.sizes(equations.residual_weights(step.params))
            moves = (step.params - at) @ equations.slopes
            rounding = _ROUNDING * equations.sizes(np.abs(step.params) @ np.abs(equations.slopes))
            settled = (equations.sizes(moves) < _SETTLED * sizes + rounding).all(axis=1)
            if settled.all():
                break
            shares = damping.shares(moves / sizes[:, equations.of_variable])
            at = step.params - (1 - shares) * (step.params - at)
        return step, np.asarray(settled)

    def _cue(self, candidate: int) -> tuple[Vector, bool]:
        """Minimise n·ḡ'Ω(β)⁻¹ḡ from the second step, in units of its standard errors."""
        moments, equations, has = self.moments, self.moments.equations, self.has[candidate]
        start, root = self.second.params[candidate], np.sqrt(moments.nobs)
        loading = moments.from_params @ self.second.loading[candidate]
        variance = loading @ self.omega[candidate] @ loading.T
        units = moments.to_params @ cholesky(variance, moments.covariance) / root
        slopes = root * (equations.slopes @ equations.cross)[:, has]

        def at(step: Vector) -> tuple[Vector, Matrix]:
            params = (start + units @ step)[None]
            lower = cholesky(moments.sums.omega(params)[0][np.ix_(has, has)], moments.covariance)
            return root * (equations.residual_weights(params) @ equations.cross)[0, has], lower

        def slope(step: Vector, weighted: Vector) -> Vector:
            params, weights = (start + units @ step)[None], np.zeros(len(has))
            weights[has] = weighted
            bend = weights @ moments.sums.omega_slopes(params, weights[None])[0]
            return -(2 * slopes @ weighted + bend) @ units

        step, _, converged = minimise_updated_j(len(start), at, slope)
        return start + units @ step, converged

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        """Ω is at the estimate; for 3SLS and Windmeijer's correction, at the first step's."""
        moments, covariance = self.moments, self.moments.covariance
        corrects = reported and covariance.windmeijer and bool(self.overid.any())
        loading = gradient @ (self._corrected if corrects else self.step.loading)
        at = self.weighted_at if corrects or covariance.homoskedastic else self.params
        center = moments.center and (corrects or moments.estimator == "cue")
        return moments.sandwich(loading, at, center, reported)
