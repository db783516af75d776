"""A linear IV problem as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Vector
from gmmselect.data.columns import Block, Columns
from gmmselect.data.groups import Factor
from gmmselect.data.shift_share import ShiftShare
from gmmselect.data.values import is_constant
from gmmselect.design.sample import Sample
from gmmselect.formula.prediction import Predictor


@dataclass(frozen=True, eq=False)
class LinearDesign:
    """A linear IV problem on complete rows, before weighting or any decision on rank.

    `columns` run: controls, excluded instruments, endogenous regressors, outcome. The excluded
    instruments run: baseline, then each block, in written order.
    """

    columns: Columns
    n_controls: int
    n_endog: int
    #: The suspect blocks; empty if the user declared none.
    blocks: tuple[Block, ...]
    #: Positions in controls + endogenous, in the order in which parameters are reported.
    param_order: tuple[int, ...]
    #: Instrument terms with several columns whose order is only a factor's level order.
    factor_terms: tuple[str, ...]
    #: Positive, or None.
    weights: Vector | None
    #: Absorbed effects, with no singleton left.
    absorb: tuple[Factor, ...]
    formula: str | None
    sample: Sample
    predictor: Predictor
    #: The columns of each of `factor_terms`, counted from the first excluded instrument.
    factor_columns: tuple[tuple[int, ...], ...] = ()
    #: Blocks that set coefficients to zero; their `columns` count from the first control. The
    #: exogenous ones stand among the instruments, `optional()`'s before the baseline.
    doubtful: tuple[Block, ...] = ()
    #: What becomes of a suspect instrument that a candidate does not use; None if not stated.
    left_out: str | None = None
    #: If some are doubtful, the column of every regressor, in the order of the parameters.
    regressor_order: tuple[int, ...] = ()
    #: The `shift_share()` terms, whatever their part in the model.
    shift_shares: tuple[ShiftShare, ...] = ()

    @property
    def nobs(self) -> int:
        return self.columns.nobs

    @property
    def n_instruments(self) -> int:
        return len(self.columns.names) - self.n_controls - self.n_endog - 1

    @property
    def controls(self) -> Integers:
        return np.arange(self.n_controls)

    @property
    def instruments(self) -> Integers:
        return np.arange(self.n_controls, self.outcome - self.n_endog)

    @property
    def endogenous(self) -> Integers:
        return np.arange(self.outcome - self.n_endog, self.outcome)

    @property
    def narrow_regressors(self) -> Integers:
        """The controls and endogenous regressors, in the order of the parameters."""
        return np.concatenate([self.controls, self.endogenous])[list(self.param_order)]

    @property
    def predicted_columns(self) -> Integers:
        """What `predictor` builds: controls, endogenous regressors, doubtful exogenous ones."""
        doubtful = np.intersect1d(self.instruments, np.array(self.regressor_order, dtype=int))
        return np.concatenate([self.controls, self.endogenous, doubtful])

    @property
    def outcome(self) -> int:
        return len(self.columns.names) - 1

    def is_constant(self, column: int) -> bool:
        return is_constant(self.columns.column(column))

    def names(self, columns: Integers) -> list[str]:
        """The names of some columns."""
        return [self.columns.names[j] for j in columns]
