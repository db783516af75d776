"""Anderson and Rubin's test of several linear targets at once; for GMM, Stock and Wright's S.

The statistic is the least g'Ω⁻¹g that the null allows. It reads no derivative by the targets, so
their strength does not matter.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.errors import quiet
from gmmselect.inference.inversion import TESTING
from gmmselect.inference.invertible import Intervals, JointTest, moves_and_rest
from gmmselect.inference.nonlinear_targets import Unreachable
from gmmselect.inference.robust.cue import BUDGET, minimise_cue
from gmmselect.inference.robust.expansions import Expansion, MomentsExpansion
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.robust.restricted_estimates import FAILURES, RestrictedEstimates
from gmmselect.inference.robust.restricted_linear import linear_statistics
from gmmselect.inference.robust.restricted_nonlinear import statistics_of
from gmmselect.inference.robust.statistics import RobustStatistics
from gmmselect.moments.chunks import slices
from gmmselect.moments.products import MomentsAndJacobian, Products, block_diagonal, inner, solved
from gmmselect.progress import progress


def joint_ar(problem: RobustProblem) -> JointTest:
    """The test of all the targets of a `problem` whose method is AR."""
    products = problem.moments.products(problem.trusted, None, problem.target.linear, problem.wald)
    if products is not None:
        return _LinearAR(problem, products)
    return (_StackedAR if problem.moments.is_linear and not problem.flips else _NonlinearAR)(
        problem
    )


class _JointAR(JointTest):
    label = "AR"

    def __init__(self, problem: RobustProblem, n_moments: int, n_params: int) -> None:
        self._problem, self._rows = problem, problem.target.linear
        self._n_others = n_params - len(self._rows)
        self.df = n_moments - self._n_others

    def shadows(self, alpha: float) -> list[Intervals]:
        """A target's own AR is the least of this one over the rest, on fewer degrees of freedom."""
        level = float(special.chdtrc(self.df + 1 - len(self._rows), special.chdtri(self.df, alpha)))
        with quiet():
            each = self._problem.target.each()
            return [replace(self._problem, target=one).pieces(level) for one in each]


class _LinearAR(_JointAR):
    """The residual is [1, −θ] on the variables of `products`, and a null restricts θ."""

    def __init__(self, problem: RobustProblem, products: Products) -> None:
        super().__init__(problem, products.n_trusted, products.to_params.shape[1])
        self._products, self._origin = products, self._rows @ products.ols
        self._draws = products.draws(problem.flips) if problem.flips else None
        moves, others = moves_and_rest(self._rows @ products.to_params)
        self._moves, self._others = moves, np.pad(others, ((0, 0), (1, 0)))
        is_searched = self._n_others and not products.covariance.homoskedastic
        self.pace = max((100_000 if is_searched else 2_000_000) // products.reduced_form.size, 30)

    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        planes = np.zeros((len(points), 2, self._others.shape[1]))
        planes[:, 0] = np.insert((self._origin - points) @ self._moves, 0, 1, axis=1)
        # AR reads no derivative by the target, so that any will serve.
        planes[:, 1, 1:] = self._moves[0]
        planes /= np.linalg.norm(planes, axis=2, keepdims=True)
        stats = linear_statistics(self._products, planes, self._others, self._draws)
        return self._problem.method.evaluate(stats)


class _StackedAR(_JointAR):
    """Linear moments of several residuals, which equal their expansion about the estimate."""

    def __init__(self, problem: RobustProblem) -> None:
        whole = MomentsExpansion(problem.moments, problem.trusted, None, problem.wald)
        super().__init__(problem, whole.n_trusted, len(whole.free))
        params, cov = problem.estimate
        # In these units the shortest move to a null is the likeliest, and so a good start.
        root = np.linalg.cholesky(cov)
        moves, others = moves_and_rest(self._rows @ root)
        self._origin, self._moves = self._rows @ params, moves @ root.T
        self._others = np.pad(others @ root.T, ((0, 0), (1, 0)))
        self._form = whole.terms_at(params).reduced_form
        self.pace = max((400_000 if len(others) else 2_000_000) // self._form.size, 30)

    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        weights = np.tile(np.insert(self._others, 0, 1, axis=0), (len(points), 1, 1))
        weights[:, 0, 1:], found = (self._origin - points) @ self._moves, np.empty(len(points))
        for part in slices(len(points), max(BUDGET // self._form.size, 1), TESTING):
            terms = MomentsAndJacobian(self._form, weights[part])
            if self._n_others:
                found[part] = np.min([minimise_cue(terms, own)[1] for own in _starts(terms)], 0)
            else:
                found[part] = inner(terms.means[:, 0], solved(terms.omega, terms.means[:, 0]))
        return found, special.chdtrc(self.df, found)


def _starts(terms: MomentsAndJacobian) -> tuple[Matrix, Matrix]:
    """The first term alone, and three steps of GMM from it. LIML needs a single residual."""
    first = np.tile(np.eye(1, terms.means.shape[1]), (len(terms.means), 1))
    mix, means = first.copy(), terms.means
    for _ in range(3):
        normal = means @ np.linalg.solve(terms.between(mix, mix), means.swapaxes(1, 2))
        mix[:, 1:] = -solved(normal[:, 1:, 1:], normal[:, 1:, 0])
    return first, mix


class _Slice(Expansion):
    """The `whole` where `rows`·θ = `values`. One parameter is solved for from each row."""

    reads_rows = True

    def __init__(self, whole: Expansion, rows: Matrix, values: Vector, solver: Matrix) -> None:
        """`solver` turns the rows' gaps into moves of those parameters."""
        self._whole, self.covariance, self.n_trusted = whole, whole.covariance, whole.n_trusted
        self.free = np.asarray(~solver.any(axis=1))
        self.origin, self.spread = solver @ values, np.eye(len(solver)) - solver @ rows
        self.spread[:, ~self.free] = 0
        lower, upper = whole.bounds
        self.bounds = np.where(self.free, lower, -np.inf), np.where(self.free, upper, np.inf)

    def _all(self, params: Vector) -> Vector:
        params, (lower, upper) = self.origin + self.spread @ params, self._whole.bounds
        if not np.allclose(inside := params.clip(lower, upper), params, 1e-12, 0):
            raise Unreachable
        return inside

    def terms_at(self, params: Vector) -> MomentsAndJacobian:
        weights = block_diagonal(np.eye(1), self.spread.T[self.free])
        return self._whole.terms_at(self._all(params)).combined(weights[None])

    def draws_at(self, params: Vector) -> tuple[Stack, Stack] | None:
        return self._whole.draws_at(self._all(params))

    def objective_at(self, params: Vector) -> float:
        return self._whole.objective_at(self._all(params))

    def effective_rows(self, params: Vector) -> float:
        return self._whole.effective_rows(self._all(params))


@dataclass(frozen=True, eq=False)
class _Line:
    """The points that differ only in the last target, which is there `offset` + the searched."""

    estimates: RestrictedEstimates
    offset: float


class _NonlinearAR(_JointAR):
    """All targets but the last cut a slice, within which the last is tested as if it were alone."""

    def __init__(self, problem: RobustProblem) -> None:
        moments, trusted = problem.moments, problem.trusted
        self._whole = whole = MomentsExpansion(moments, trusted, None, problem.wald, problem.flips)
        super().__init__(problem, whole.n_trusted, len(whole.free))
        self.pace = 30 if self._n_others else 300
        self._params, cov = problem.estimate
        first = problem.target.each()[0]
        self._least_rows = RestrictedEstimates(whole, first, self._params, cov).least_rows
        held = self._rows[:-1]
        pivots = linalg.qr(held, pivoting=True)[2][: len(held)]
        self._solver = np.zeros(held.T.shape)
        self._solver[pivots] = np.linalg.inv(held[:, pivots])
        self._response = np.linalg.solve(held @ cov @ held.T, held @ cov).T
        self._cov = cov - self._response @ held @ cov
        self._cov[pivots, pivots] = cov[pivots, pivots]
        self._lines: dict[bytes, _Line] = {}

    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        found = np.full((2, len(points)), np.nan)
        for j, point in enumerate(progress(points, len(points), TESTING)):
            try:
                with np.errstate(all="ignore"):
                    found[:, j] = self._test(point)
            except FAILURES:
                continue
        return found[0], found[1]

    def note_on(self, point: Vector) -> str:
        estimates, (params, _) = self._line(point[:-1]).estimates, self._least(point)
        rows = estimates.expansion.effective_rows(params)
        if rows >= self._least_rows:
            return ""
        return "This far out a few rows swamp the moments, and the test has little power."

    def _test(self, point: Vector) -> Vector:
        if not (self._n_others or self._problem.flips):
            # The null is one point, whose statistic needs no derivative.
            whole = _Slice(self._whole, self._rows, point, np.linalg.inv(self._rows))
            statistic = whole.objective_at(self._params)
            return np.array([statistic, special.chdtrc(self.df, statistic)])
        return np.ravel(self._problem.method.evaluate(self._least(point)[1]))

    def _least(self, point: Vector) -> tuple[Vector, RobustStatistics]:
        line = self._line(point[:-1])
        expansion = line.estimates.expansion
        params, terms = line.estimates.at(point[-1] - line.offset, expansion)
        return params, statistics_of(expansion, terms, params)

    def _line(self, values: Vector) -> _Line:
        if (key := values.tobytes()) not in self._lines:
            held, last = self._rows[:-1], self._rows[-1]
            cut = _Slice(self._whole, held, values, self._solver)
            target = replace(self._problem.target.each()[-1], linear=(last @ cut.spread)[None])
            estimates = RestrictedEstimates(cut, target, self._start(cut, values), self._cov)
            self._lines[key] = _Line(estimates, float(last @ cut.origin))
        return self._lines[key]

    def _start(self, cut: _Slice, values: Vector) -> Vector:
        """The estimate; or if they fit better, its covariance's guess, or GMM steps from that."""
        moved = self._params + self._response @ (values - self._rows[:-1] @ self._params)
        starts = [self._params, moved.clip(*cut.bounds)]
        with suppress(*FAILURES):
            stepped = starts[1].copy()
            stepped[cut.free] -= _starts(cut.terms_at(stepped))[1][0, 1:]
            starts.append(stepped.clip(*cut.bounds))
        heights = np.full(len(starts), np.inf)
        for j, start in enumerate(starts):
            with suppress(*FAILURES):
                if not j or cut.effective_rows(start) >= self._least_rows:
                    heights[j] = cut.objective_at(start)
        return starts[int(np.nan_to_num(heights, nan=np.inf).argmin())]
