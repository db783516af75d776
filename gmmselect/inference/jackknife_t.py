"""The jackknife t test, for a target that rests on few pieces of the sample.

It regresses y − Xb on the controls and one instrument for each endogenous regressor, as Anderson
and Rubin's test does. The target's weights on the rows are a. Row c of B maps the outcome to the
change in the target when piece c is deleted, and K = BB'. The standard error is
‖B(y − Xb)‖·√(a'a/tr K), and the reference is Student's t on (tr K)²/tr K² degrees of freedom, as in
Hansen (2025). A variance from residuals stays small far from the estimate, so the set is bounded
whenever the first stage is significant, where a score test's needs more than four effective pieces.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError
from gmmselect.inference.inversion import accepted_between, real_roots
from gmmselect.inference.invertible import Intervals, Invertible, JointTest
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import indicators
from gmmselect.moments.covariance.kinds import Covariance, recoded, with_intersection
from gmmselect.moments.covariance.pieces import ErrorCovariance, persistent_errors, pieces_of
from gmmselect.moments.covariance.two_way import rivals
from gmmselect.moments.linear.jackknife.basis import Basis
from gmmselect.moments.linear.jackknife.design_projections import EXACT_FIT, DesignProjections
from gmmselect.moments.linear.jackknife.diagonal_blocks import DiagonalBlocks
from gmmselect.moments.linear.jackknife.leave_out import LeaveOut
from gmmselect.moments.linear.jackknife.row_estimates import inverse_moments

#: B's rows are formed for the heaviest pieces: as many as fit in so many numbers, within limits.
_BUDGET, _FEWEST, _MOST = 1 << 23, 8, 32
#: An F test needs this many pieces for each restriction.
F_PIECES = 2


@dataclass(frozen=True, eq=False)
class JackknifeT(Invertible):
    """The test of one target. Its statistic is t²."""

    label = "Jackknife t"

    target: Targets
    estimate: float
    #: Rows of coefficients on 1, δ and δ², for δ = value − estimate. The variance is the largest.
    variances: Matrix
    df: float
    #: What deleting each piece does to the estimate, for each way of clustering.
    changes: list[Vector]

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        distance = values - self.estimate
        variance = np.polynomial.polynomial.polyval(distance, self.variances.T).max(axis=0)
        statistic = distance**2 / np.maximum(variance, 1e-100 * distance**2 + 1e-300)
        return statistic, special.fdtrc(1, self.df, statistic)

    def pieces(self, alpha: float) -> Intervals:
        scale = float(np.sqrt(self.variances[:, 0].max()))
        if not scale:
            return [(self.estimate, self.estimate)]
        critical = special.stdtrit(self.df, alpha / 2) ** 2
        margins = critical * self.variances / [scale**2, scale, 1] - [0, 0, 1]
        return accepted_between(
            real_roots(*margins.T[::-1]),
            lambda t: self.test(self.estimate + scale * t)[1] > alpha,
            self.estimate,
            scale,
        )


class JackknifeRegression:
    """What the jackknife t tests of one linear model share.

    With more instruments than endogenous regressors, each regressor's instrument is its first
    stage as fitted on the other pieces, which is UJIVE's.
    """

    def __init__(
        self, projections: DesignProjections, covariance: Covariance, rows: Integers | None = None
    ) -> None:
        """With `rows`, the model has only those of `covariance`, whose pieces it keeps."""
        self._projections, self._covariance, self.rows = projections, covariance, rows
        self._ways = pieces_of(covariance)
        if rows is not None:
            self._covariance = covariance.take(rows)
            self._ways = tuple(recoded(way.name, way.codes[rows]) for way in self._ways)
        net, controls = projections.net, projections.controls
        self._leave_out, instruments = None, projections.explained[:, :-1]
        if projections.rank > projections.design.n_endog:
            coarsest = min(self._ways, key=lambda way: way.n_levels, default=None)
            used = projections.without_exact_fits()
            self._leave_out = LeaveOut(used, coarsest)
            instruments = used.controls.residuals(self._leave_out.times(net[:, :-1]))
        self._inverse = inverse_moments(projections, instruments.T @ net[:, :-1])
        #: The endogenous coefficients' weights on the rows.
        self._weights = instruments @ self._inverse.T
        dense = np.hstack([controls.dense, np.linalg.qr(instruments)[0]])
        self._basis = replace(controls, dense=dense)
        self._residuals = self._basis.residuals(net)

    @cached_property
    def _deletions(self) -> list[_Deletions]:
        return [_Deletions(self._basis, way) for way in _each_way(self._ways)]

    def test_of(self, target: Targets) -> JackknifeT:
        """The test of one linear target."""
        return _test(target, *self.effects_on(target))

    def effects_on(self, target: Targets) -> tuple[float, list[_Effects]]:
        """One linear target's estimate, and the rows' effects on it for each way of deleting."""
        projections = self._projections
        weights, on_endog = (part[:, 0] for part in split_weights(projections, target))
        weights = weights + self._weights @ on_endog
        estimate = float(weights @ projections.outcomes[:, -1])

        # b is its estimate under the null, which is linear in δ. So is the residual.
        path = self._weights.T @ np.column_stack([projections.net[:, -1], weights])
        path[:, 1] /= weights @ weights
        residuals = self._residuals @ np.vstack([-path, [1, 0]])
        through_first_stage = None
        if self._leave_out is not None:
            noise = self._residuals[:, :-1] @ (self._inverse.T @ on_endog)
            through_first_stage = noise[:, None] * self._leave_out.transposed_times(residuals)

        errors = persistent_errors(self._covariance, residuals[:, 0])
        return estimate, [
            way.effects(weights, residuals, estimate, through_first_stage, errors)
            for way in self._deletions
        ]


def jackknife_t_of_sum(
    target: Targets, parts: Sequence[tuple[JackknifeRegression, Targets]], covariance: Covariance
) -> JackknifeT:
    """The test of a sum of linear targets, of models on some of the rows of `covariance`.

    Deleting a piece changes the sum by the sum of the changes. The residuals are those of the
    estimates, so instruments must be strong. The degrees of freedom are the least of any part's.
    """
    found = [(regression.rows, *regression.effects_on(own)) for regression, own in parts]
    summed = []
    for j, way in enumerate(_each_way(pieces_of(covariance))):
        by_row = np.zeros((2, covariance.nobs, 2))
        for rows, _, effects in found:
            for total, own in zip(by_row, effects[j].by_row, strict=False):
                total[rows, 0] += own[:, 0]
        unmeasured = sum(effects[j].unmeasured for *_, effects in found)
        df = min(effects[j].df for *_, effects in found)
        sums = indicators(way or _single_rows(covariance.nobs)).T
        summed.append(_Effects(list(by_row), sums, unmeasured, df))
    return _test(target, sum(estimate for _, estimate, _ in found), summed)


@dataclass(frozen=True, eq=False)
class _Effects:
    """What deleting each piece does to a target, before it is summed over the piece's rows."""

    #: Rows × the coefficients on 1 and δ: directly, and perhaps through the first stages.
    by_row: list[Matrix]
    #: Pieces × rows.
    sums: Any
    #: The standard error of the part of the target that no residual measures.
    unmeasured: float
    df: float

    @cached_property
    def changes(self) -> Matrix:
        return np.vstack([self.sums @ own for own in self.by_row])

    def variance(self) -> Vector:
        """Its coefficients on 1, δ and δ²."""
        gram = self.changes.T @ self.changes
        return np.array([gram[0, 0] + self.unmeasured**2, 2 * gram[0, 1], gram[1, 1]])


def _test(target: Targets, estimate: float, ways: list[_Effects]) -> JackknifeT:
    variances = np.array(rivals([way.variance() for way in ways]))
    df, changes = min(way.df for way in ways[:2]), [way.changes[:, 0] for way in ways[:2]]
    return JackknifeT(target, estimate, variances, df, changes)


class JackknifeF(JointTest):
    """Hotelling's test of several targets, on the least of their degrees of freedom.

    The residuals are those of the estimates, so instruments must be strong.
    """

    label, pace = "Jackknife F", 500_000

    def __init__(self, tests: Sequence[JackknifeT]) -> None:
        self.df, pieces = len(tests), min(test.df for test in tests)
        self.df_denom = pieces - self.df + 1
        changes = np.array([np.concatenate(test.changes) for test in tests])
        changes /= np.linalg.norm(changes, axis=1, keepdims=True).clip(1e-300)
        spread, axes = np.linalg.eigh(changes @ changes.T)
        if pieces < F_PIECES * self.df or not spread[0] > 1e-13:
            raise NotAvailableError("The pieces are too few for a jackknife F test.")
        self._estimates = np.array([test.estimate for test in tests])
        variances = np.array([test.variances[:, 0].max() for test in tests])
        self._scales = np.sqrt(variances * pieces * self.df / self.df_denom)
        self._whitening = axes / np.sqrt(spread) / self._scales[:, None]

    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        ratio = (((points - self._estimates) @ self._whitening) ** 2).sum(axis=1)
        return ratio, special.fdtrc(self.df, self.df_denom, ratio)

    def shadows(self, alpha: float) -> list[Intervals]:
        reach = self._scales * np.sqrt(special.fdtri(self.df, self.df_denom, 1 - alpha))
        return [[(b - own, b + own)] for b, own in zip(self._estimates, reach, strict=True)]

    def note_on(self, point: Vector) -> str:
        return f"Its denominator has {self.df_denom:.3g} df."


def _each_way(ways: tuple[Factor, ...]) -> list[Factor | None]:
    """Each way of clustering, and then their intersection. None stands for single rows."""
    return [*with_intersection(ways)] or [None]


def _single_rows(nobs: int) -> Factor:
    return Factor("row", np.arange(nobs), nobs)


def split_weights(projections: DesignProjections, targets: Targets) -> tuple[Matrix, Matrix]:
    """A and G, with each linear target as A'y + G'b for the endogenous coefficients b."""
    design, place = projections.design, targets.param_names.index
    on_endog, on_controls = (
        targets.linear[:, [place(name) for name in design.names(columns)]].T
        for columns in (design.endogenous, projections.kept_controls)
    )
    on_rows = projections.control_loading @ on_controls
    return on_rows, on_endog - projections.outcomes[:, :-1].T @ on_rows


class _Deletions:
    """What deleting each piece does to a regression on `basis`. With None, pieces are rows."""

    def __init__(self, basis: Basis, pieces: Factor | None) -> None:
        self._basis = basis
        self._pieces = pieces or _single_rows(basis.nobs)
        self._sums = indicators(self._pieces).T
        self._blocks = None if pieces is None else DiagonalBlocks(basis, pieces)

    @cached_property
    def _spare(self) -> Vector:
        """One less each row's leverage."""
        return 1 - self._basis.leverages()

    def _solve(self, weights: Vector) -> tuple[Vector, Vector]:
        """v = (I − H_cc)⁺a, and (I − H_cc)v: the part of a that the other pieces identify."""
        if self._blocks is None:
            kept = np.where(self._spare > EXACT_FIT, weights, 0)
            return kept / self._spare.clip(EXACT_FIT), kept
        solved = self._blocks.solve(weights[:, None])
        return solved[:, 0], self._blocks.annihilate(solved)[:, 0]

    def effects(
        self,
        weights: Vector,
        residuals: Matrix,
        estimate: float,
        extra: Matrix | None,
        errors: ErrorCovariance | None,
    ) -> _Effects:
        """The rows' effects on a target with these `weights`, and the degrees of freedom.

        Where a piece alone identifies a share of a'a, as one treated cluster does, no residual
        measures that share. Deleting the piece takes it to zero, as a pseudo-inverse would. `extra`
        has each row's effect on the target through the other pieces' first stages.
        """
        solved, kept = self._solve(weights)
        total, lost = weights @ weights, np.sum((weights - kept) ** 2)
        diagonal = self._sums @ (solved * kept)
        heavy = np.argsort(-diagonal)[: np.clip(_BUDGET // len(weights), _FEWEST, _MOST)]
        in_heavy = self._pieces.codes[:, None] == heavy
        rows = solved[:, None] * in_heavy
        rows -= self._basis.times(self._basis.coordinates(rows))
        trace = diagonal.sum() + lost
        df = trace**2 / (self._trace_of_square(solved, rows, heavy, diagonal) + lost**2)

        scale = total / trace
        if errors is not None and lost < (1 - EXACT_FIT) * total:
            scale *= _leakage(errors, weights, in_heavy.any(axis=1), rows)
        by_row = [np.sqrt(scale) * solved[:, None] * residuals, *([] if extra is None else [extra])]
        return _Effects(by_row, self._sums, abs(estimate) * np.sqrt(lost / trace), float(df))

    def _trace_of_square(
        self, solved: Vector, rows: Matrix, heavy: Integers, diagonal: Vector
    ) -> float:
        """tr K², but for the entries between two light pieces. `rows` are B's of the `heavy`."""
        light = np.ones(len(diagonal), dtype=bool)
        light[heavy] = False
        squares = ((self._sums @ (solved[:, None] * rows)) ** 2).sum(axis=1)
        return float(squares.sum() + (squares + diagonal**2)[light].sum())


def _leakage(errors: ErrorCovariance, weights: Vector, counted: Mask, rows: Matrix) -> float:
    """How much a'Σa/tr BΣB' exceeds a'a/tr BB', if at all, for errors of covariance Σ.

    Both are taken over the `counted` rows, whose pieces have the `rows` of B.
    """
    moved, own = errors(np.column_stack([weights, rows])), weights * counted
    seen = np.sum(rows * moved[:, 1:]) / np.sum(rows**2)
    return max(float(own @ moved[:, 0] / (own @ own) / seen), 1.0)
