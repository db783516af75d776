"""The nesting model: it keeps every doubtful regressor, and each candidate restricts it.

A doubtful exogenous regressor is an instrument in every candidate, so the design lists it among
the instruments. Here it also joins X°, as a regressor that instruments itself. X° has those first,
so that an endogenous regressor's coefficient never involves their coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.design.checks import TRUSTED_REFERENCE
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.restrictions import own_columns, with_regressors
from gmmselect.errors import DataError, IdentificationError, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.system import LinearSystem, build_system, ols_fields
from gmmselect.moments.rank import independent


@dataclass(frozen=True, eq=False)
class NestingModel:
    """`system` has every regressor. The blocks are `optional()`'s, and then the suspects'."""

    system: LinearSystem
    block_names: tuple[str, ...]
    #: Blocks × parameters: the coefficients that a block sets to zero.
    zeroes: Mask

    @property
    def design(self) -> LinearDesign:
        return self.system.design

    @property
    def drops_moments(self) -> bool:
        """Whether some candidates lack an instrument."""
        return self.design.left_out != "control" and bool(self.system.block_names)

    @cached_property
    def n_exogenous(self) -> int:
        """The number of doubtful exogenous regressors."""
        return self.system.n_endog - self.design.n_endog

    @cached_property
    def endogenous(self) -> Integers:
        """The endogenous regressors' places among the parameters."""
        return self._places(self.design.endogenous)

    @cached_property
    def _instruments(self) -> Integers:
        return self._places(self.system.instruments)

    def _places(self, columns: Integers) -> Integers:
        """The place of each column among the parameters; −1 if it is no regressor."""
        places = np.full(self.system.rows.width, -1)
        places[self.system.regressors] = np.arange(len(self.system.regressors))
        return places[columns]

    def own_design(self, free: Mask) -> LinearDesign:
        """The plain design that has just the `free` parameters."""
        return with_regressors(self.design, self.system.regressors[free], self._exogenous)

    def own_columns(self, free: Mask) -> Integers:
        """The places of that design's columns in this one."""
        return own_columns(self.design, self.system.regressors[free], self._exogenous)

    @property
    def _exogenous(self) -> Integers:
        return np.concatenate([self.system.controls, self.system.instruments])

    def suspects_in(self, membership: Mask) -> Mask:
        """Which of the system's own blocks give each candidate moments."""
        suspects = membership[..., len(self.block_names) - len(self.system.block_names) :]
        return suspects if self.drops_moments else np.ones_like(suspects)

    def controls_in(self, free: Mask) -> Mask:
        """Which of the system's instruments are controls, given the `free` parameters."""
        return free[..., self._instruments] & (self._instruments >= 0)


def build_nesting_model(design: LinearDesign) -> NestingModel:
    """Read the rows. A block whose regressors are all redundant is dropped."""
    narrow = build_system(design)
    doubtful = [column for block in design.doubtful for column in block.columns]
    factor, noise = narrow.rows.factor()
    k, exogenous = len(narrow.controls), np.intersect1d(narrow.instruments, doubtful)
    fitted = np.concatenate([narrow.controls, exogenous, design.endogenous, [design.outcome]])
    _check_independent(design, fitted[~independent(factor[:, fitted], noise[fitted])])

    regressors = np.array(design.regressor_order)
    regressors = regressors[np.isin(regressors, fitted)]
    instruments = factor @ narrow.to_instruments
    system = replace(narrow, **ols_fields(factor, fitted, k, regressors, instruments))
    zeroes = {block.name: np.isin(regressors, block.columns) for block in design.doubtful}
    suspects = {block.name for block in design.blocks}
    names = [name for name, own in zeroes.items() if own.any() and name not in suspects]
    names += system.block_names
    rows = [zeroes.get(name, np.zeros(len(regressors))) for name in names]
    return NestingModel(
        system, tuple(names), np.array(rows, dtype=bool).reshape(-1, len(regressors))
    )


def _check_independent(design: LinearDesign, dependent: Integers) -> None:
    if not len(dependent):
        return
    names = listed(design.names(dependent))
    if dependent[0] in design.instruments:
        raise IdentificationError(
            f"With left_out='control' each suspect instrument needs a coefficient of its own, but "
            f"{names} is a combination of the controls and other blocks. Remove it, so that no "
            "blocks overlap. Of dummies or shares that add up to one, remove any one, which "
            "becomes the reference. Judges within courts need one in each court: make the dummies "
            f"with pandas.get_dummies, as C() leaves out only one. {TRUSTED_REFERENCE}"
        )
    if dependent[0] == design.outcome:
        raise DataError(
            f"The outcome {names} is an exact linear function of the regressors, doubtful ones "
            "included. Check that none is the outcome in another form."
        )
    remedy = "Remove it, or the optional() regressors that determine it."
    if design.left_out == "control":
        remedy = "To ask whether a regressor may instrument itself, use left_out='drop'."
    raise IdentificationError(
        f"The endogenous regressor {names} is a combination of the other regressors and those that "
        f"may become controls, so its coefficient is not identified. {remedy}"
    )
