"""A linear IV problem in orthonormal coordinates, from one pass over its rows.

Instruments become Q = [Q_z, Q_w]: Q_w spans the controls, and Q_z the excluded instruments net of
them, baseline first. Regressors become [X°, Q_w], and y° is the OLS residual. Each has mean square
one, except y°. A residual is then u = y° − X°b − Q_w·d, so OLS is b = d = 0, and every k-class
estimator has d = 0. No later step sees the user's units or the conditioning of their columns.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import DataError, IdentificationError, counted, listed, room_for
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.linear.adjusted_rows import AdjustedRows
from gmmselect.moments.rank import all_independent, independent, orthonormalise

#: Among more candidates than this, looking for a shortcut costs more than it is likely to save.
_FEW_CANDIDATES = 256
#: What `AdjustedRows.factor` gives.
Factored: TypeAlias = tuple[Matrix, Vector]
Adding: TypeAlias = Callable[[Integers, Integers], Integers]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """Small matrices that stand for the rows. Positions refer to the design's columns."""

    rows: AdjustedRows
    by_column: bool
    #: The controls and excluded instruments that were kept.
    controls: Integers
    instruments: Integers
    #: The coefficients of the dropped controls on those: kept × dropped.
    dropped_on_kept: Matrix
    #: The blocks that kept an instrument, and the block of each instrument; −1 is the baseline.
    block_names: tuple[str, ...]
    block_of: Integers
    #: The kept instruments, net of controls, in terms of Q_z: r × instruments.
    coordinates: Matrix
    #: The same for every instrument, dropped or not, each over its own length.
    written: Matrix
    #: Q = A·to_moments, and [X°, y°, Q_w] = A·to_residuals.
    to_moments: Matrix
    to_residuals: Matrix
    #: [X°, y°]'Q_z/n: (p + 1) × r.
    cross: Matrix
    #: The root mean square of y°.
    ols_scale: float
    #: Net of controls, X = X°·endog_scale and y = X°·ols_coef + y°.
    endog_scale: Matrix
    ols_coef: Vector
    #: The reported parameters are ols + to_params·[b, d]; `regressors` are their positions.
    regressors: Integers
    ols: Vector
    to_params: Matrix

    @property
    def design(self) -> LinearDesign:
        return self.rows.design

    @cached_property
    def nobs(self) -> int:
        return self.rows.nobs

    @cached_property
    def n_endog(self) -> int:
        return len(self.cross) - 1

    @cached_property
    def rank(self) -> int:
        """The rank of all excluded instruments, net of controls."""
        return len(self.coordinates)

    @property
    def to_instruments(self) -> Matrix:
        """Q_z = A·to_instruments."""
        return self.to_moments[:, : self.rank]

    @cached_property
    def n_baseline(self) -> int:
        return int(np.count_nonzero(self.block_of < 0))

    @property
    def overlapping(self) -> bool:
        return self.rank < len(self.instruments)

    @cached_property
    def param_names(self) -> list[str]:
        return self.design.names(self.regressors)

    @property
    def mean_endogenous(self) -> Vector:
        """The weights on the parameters that average the endogenous regressors' coefficients."""
        return (self.regressors >= self.design.n_controls) / self.n_endog

    @cached_property
    def unit_regressors(self) -> Matrix:
        """The user's endogenous regressors, net of controls and standardised, as rows on X°."""
        return (self.endog_scale / np.sqrt((self.endog_scale**2).sum(axis=0))).T

    def partial_r2(self, slopes: Matrix) -> Vector:
        """Of each of those, given the `slopes` of X° on orthonormal instruments."""
        return ((self.unit_regressors @ slopes) ** 2).sum(axis=1)

    @cached_property
    def block_basis(self) -> Matrix:
        """Rows that span each instrument's addition to the baseline, orthonormal within blocks."""
        basis = np.eye(len(self.instruments), self.rank)
        start = self.n_baseline
        basis[start:] = self.coordinates.T[start:]
        basis[start:, :start] = 0
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        for block in np.flatnonzero(np.bincount(self.block_of[start:]) > 1):
            own = self.block_of == block
            basis[own] = orthonormalise(basis[own].T)[0].T
        return basis

    @cached_property
    def block_condition(self) -> float:
        """The condition number of `block_basis`."""
        return float(np.linalg.cond(self.block_basis))

    def spans_constant(self) -> bool:
        """Whether a combination of the controls is one in every row."""
        design, to_basis = self.design, self.to_moments[:, self.rank :]
        if design.absorb or not len(self.controls):
            return False
        weights = np.ones(self.nobs) if design.weights is None else design.weights
        parts = row_slices(self.nobs, len(self.controls))
        means = sum(weights[part] @ design.columns.times(to_basis, part) for part in parts)
        return bool(np.sum(means**2) / self.nobs > (1 - 1e-9) * weights.sum())

    def instruments_in(self, membership: Mask) -> Mask:
        """Which kept instruments each candidate has; the last axis runs over blocks."""
        always = np.ones((*membership.shape[:-1], 1), dtype=bool)
        return np.concatenate([membership, always], axis=-1)[..., self.block_of]

    @cached_property
    def _ends(self) -> list[int]:
        """The number of kept instruments in the baseline, and then with each further block."""
        blocks = self.block_of.tolist()
        return [bisect_left(blocks, number) for number in range(len(self.block_names) + 1)]

    def leading(self, membership: Mask) -> Integers | None:
        """If each candidate is the first few blocks, how many of Q_z's first columns it spans."""
        if self.overlapping or len(membership) > min(len(self._ends), _FEW_CANDIDATES):
            return None
        ends = []
        for blocks in membership.tolist():
            if any(blocks[(count := sum(blocks)) :]):
                return None
            ends.append(self._ends[count])
        return np.array(ends, dtype=int)

    def residual_weights(self, coef: Matrix, shift: Matrix | None = None) -> Matrix:
        """Each candidate's residual in terms of [X°, y°], and of Q_w if there is a `shift` d."""
        count, p = coef.shape
        weights = np.empty((count, p + 1 + (0 if shift is None else shift.shape[1])))
        weights[:, :p], weights[:, p] = -coef, 1
        if shift is not None:
            weights[:, p + 1 :] = -shift
        return weights

    def mean_square(self, weights: Matrix) -> Vector:
        """u'u/n of the residuals that `weights` describe."""
        squares = weights**2
        squares[:, self.n_endog] *= self.ols_scale**2
        return squares.sum(axis=1)


def build_system(
    design: LinearDesign, by_column: bool = False, known: Factored | None = None
) -> LinearSystem:
    """Read the rows, drop redundant columns, and refuse what cannot be estimated.

    With `by_column` and no suspect block, each instrument that is kept becomes a block.
    """
    with room_for_columns(design):
        return _factored(design, by_column, known)


def room_for_columns(design: LinearDesign) -> AbstractContextManager[None]:
    """Refuse a design whose square matrices, of which five or more are held, outgrow memory."""
    width = len(design.columns.names)
    return room_for(
        f"{counted(design.n_controls, 'control')} and "
        f"{counted(design.n_instruments, 'excluded instrument')} on {counted(design.nobs, 'row')}",
        "Pass fixed effects as absorb= and not as C() dummies, or use fewer instruments.",
        5 * width**2,
    )


def rank_test(factor: Matrix, noise: Vector) -> Adding:
    """What tells which new columns of a `factor` add to some given ones."""
    # With this margin, every selection of the columns is independent too.
    full_rank = all_independent(factor, len(noise) * noise)

    def adding(given: Integers, new: Integers) -> Integers:
        if full_rank:
            return new
        both = np.concatenate([given, new])
        return new[independent(factor[:, both], noise[both])[len(given) :]]

    return adding


def kept_exogenous(design: LinearDesign, adding: Adding) -> tuple[Integers, Integers, Integers]:
    """Columns that span all that is exogenous; the controls to keep; and the instruments.

    An instrument goes if it adds nothing to the controls, the baseline and its own block.
    """
    every: Integers = np.arange(design.n_controls + design.n_instruments)
    controls, instruments = every[: design.n_controls], every[design.n_controls :]
    spanning = adding(every[:0], every)
    if len(spanning) == len(every):
        return spanning, controls, instruments
    controls = spanning[spanning < design.n_controls]
    suspect = [j for block in design.blocks for j in block.columns]
    baseline = np.intersect1d(spanning, np.delete(instruments, suspect))
    given = np.concatenate([controls, baseline])
    blocks = [adding(given, instruments[list(block.columns)]) for block in design.blocks]
    return spanning, controls, np.concatenate([baseline, *blocks])


def require_estimable(
    design: LinearDesign, adding: Adding, spanning: Integers, controls: Integers, n_absorbed: int
) -> None:
    """Refuse what no further instrument would mend."""
    outcomes = np.arange(design.outcome - design.n_endog, design.outcome + 1)
    if len(spanning) + n_absorbed >= design.nobs:
        raise too_few_rows(design, n_absorbed)
    if len(free := adding(controls, outcomes)) < len(outcomes):
        _refuse_regressors(design, np.setdiff1d(outcomes, free))
    if not len(adding(spanning, outcomes[-1:])):
        raise outcome_in_instruments(design)
    if not len(controls) + design.n_endog:
        effects = " that the absorbed effects leave any variation in" if design.absorb else ""
        raise IdentificationError(f"There is no regressor{effects}. Add one.")


def _factored(design: LinearDesign, by_column: bool, known: Factored | None) -> LinearSystem:
    rows = AdjustedRows(design)
    factor, noise = known or rows.factor()
    adding = rank_test(factor, noise)
    spanning, controls, instruments = kept_exogenous(design, adding)
    n_exogenous = design.n_controls + design.n_instruments
    outcomes, dropped = np.arange(n_exogenous, rows.width), controls[:0]
    written = factor[:, design.n_controls : n_exogenous]
    numbers = {j: number for number, block in enumerate(design.blocks) for j in block.columns}
    own = (instruments - design.n_controls).tolist()
    block_of = np.array([numbers.get(j, -1) for j in own], dtype=int)
    if len(controls) < design.n_controls:
        dropped = np.delete(design.controls, controls)
    names = [block.name for block in design.blocks]
    if by_column and (block_of < 0).all():
        names, block_of = design.names(instruments), np.arange(len(instruments))
    blocks_left = sorted(set(block_of.tolist()) - {-1})
    if len(blocks_left) < len(names):
        block_of = np.where(block_of < 0, -1, np.searchsorted(blocks_left, block_of))
    require_estimable(design, adding, spanning, controls, rows.n_absorbed)
    k, p = len(controls), design.n_endog
    if len(spanning) - k < p:
        raise too_few_instruments(design, instruments, len(spanning) - k)
    basis, _, to_basis = orthonormalise(factor[:, spanning])
    to_moments = np.zeros((rows.width, len(spanning)))
    to_moments[spanning] = np.concatenate([to_basis[:, k:], to_basis[:, :k]], axis=1)

    regressors, on_instruments = design.narrow_regressors, basis[:, k:].T
    fitted = np.concatenate([controls, outcomes])
    if len(dropped):
        regressors = regressors[np.isin(regressors, fitted)]
    return LinearSystem(
        rows=rows,
        by_column=by_column,
        controls=controls,
        instruments=instruments,
        dropped_on_kept=to_basis[:k, :k] @ (basis[:, :k].T @ factor[:, dropped]),
        block_names=tuple(names[number] for number in blocks_left),
        block_of=block_of,
        coordinates=on_instruments @ factor[:, instruments],
        written=on_instruments @ written / np.maximum(np.sqrt((written * written).sum(0)), 1e-300),
        to_moments=to_moments,
        **ols_fields(factor, fitted, k, regressors, basis[:, k:]),
    )


def ols_fields(
    factor: Matrix, fitted: Integers, k: int, regressors: Integers, instruments: Matrix
) -> dict[str, Any]:
    """The fields of a `LinearSystem` that depend on which columns are regressors.

    `fitted` are `k` controls, the columns behind X°, and the outcome. `instruments` is Q_z in the
    coordinates of `factor`.
    """
    basis, triangle, inverse = orthonormalise(factor[:, fitted])
    scale, p = float(triangle[-1, -1]), len(fitted) - k - 1
    basis[:, -1] *= scale
    inverse[:, -1] *= scale
    to_residuals = np.zeros((factor.shape[1], len(fitted)))
    to_residuals[fitted] = np.concatenate([inverse[:, k:], inverse[:, :k]], axis=1)
    on_regressors = to_residuals[regressors]
    return {
        "to_residuals": to_residuals,
        "cross": basis[:, k:].T @ instruments,
        "ols_scale": scale,
        "endog_scale": triangle[k:-1, k:-1],
        "ols_coef": triangle[k:-1, -1],
        "regressors": regressors,
        "ols": -on_regressors[:, p],
        "to_params": np.concatenate([on_regressors[:, :p], on_regressors[:, p + 1 :]], axis=1),
    }


def too_few_rows(design: LinearDesign, n_absorbed: int) -> IdentificationError:
    """The error for instruments that span every row."""
    absorbed = f" and {counted(n_absorbed, 'absorbed effect')}" if design.absorb else ""
    if not design.n_endog:
        return IdentificationError(
            f"OLS needs more rows than coefficients, and has {counted(design.nobs, 'row')} for "
            f"{counted(design.n_controls, 'regressor')}{absorbed}. Use fewer regressors."
        )
    return IdentificationError(
        f"There are no fewer instruments than rows: {counted(design.nobs, 'row')} for "
        f"{counted(design.n_instruments, 'excluded instrument')}, "
        f"{counted(design.n_controls, 'control')}{absorbed}. The first stage would fit "
        "perfectly, which is OLS. Use fewer instruments or controls, more rows, or LassoIV."
    )


def outcome_in_instruments(design: LinearDesign) -> DataError:
    """The error for instruments that span the outcome."""
    return DataError(
        f"The outcome {design.columns.names[-1]} is an exact linear function of the "
        "instruments and controls. Check that no instrument is the outcome in another form."
    )


def _refuse_regressors(design: LinearDesign, dependent: Integers) -> None:
    effects = " and absorbed effects" if design.absorb else ""
    if dependent[0] == design.outcome:
        raise DataError(
            f"The outcome {design.columns.names[-1]} is constant, or an exact linear function of "
            f"the regressors{effects}, so there is no error to estimate. Check that no regressor "
            "is the outcome in another form."
        )
    raise IdentificationError(
        f"The endogenous regressor {listed(design.names(dependent[dependent != design.outcome]))} "
        f"is constant, or collinear with the controls{effects} and the other endogenous "
        "regressors, so its coefficient is not identified. Remove it, or what determines it."
    )


def too_few_instruments(
    design: LinearDesign, instruments: Integers, rank: int
) -> IdentificationError:
    """The error for a model that even all its instruments do not identify."""
    endogenous = design.names(design.endogenous)
    have = f"{counted(rank, 'independent excluded instrument')}"
    if len(instruments):
        have += f" ({listed(design.names(instruments))})"
    redundant = design.names(np.setdiff1d(design.instruments, instruments))
    if redundant:
        have += f"; {listed(redundant)} adds nothing to the controls and the other instruments"
    cause = "but" if rank < len(endogenous) else "whose first stages are zero or collinear with"
    hint = "" if design.formula else " A regressor is a control if it is in instrument as well."
    return IdentificationError(
        f"The model is not identified: {counted(len(endogenous), 'endogenous regressor')} "
        f"({listed(endogenous)}) {cause} {have}. Add an instrument, or make a regressor a control."
        + hint
    )
