"""Linear models with so many instruments that the dense system is built only if a method asks."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.subsets import with_instruments_at
from gmmselect.errors import NotAvailableError, room_for
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.jackknife.basis import BasisLimitError
from gmmselect.moments.linear.jackknife.redundancy import kept_instruments
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.system import (
    LinearSystem,
    build_system,
    outcome_in_instruments,
    too_few_instruments,
    too_few_rows,
)

#: With this many dummies among the instruments, `LinearIV` does not start from the dense system.
WIDE_DUMMIES = 300
#: 2SLS uses the dense system up to this many columns and, with absorbed effects, up to this many
#: rows × columns².
DENSE_COLUMNS, DENSE_WORK = 2_000, 2e11
#: Beyond these, a summary of 2SLS leaves out what needs the dense system.
HUGE_COLUMNS, HUGE_WORK = 5_000, 4e11
#: A dense system holds at least so many square matrices while it is built.
_COPIES = 6


def source_for(design: LinearDesign) -> LinearSource:
    """The source that suits one fixed set of instruments."""
    if design.blocks or design.columns.is_sparse[design.instruments].sum() < WIDE_DUMMIES:
        return LinearSource(design)
    # The sparse path factors every absorbed effect but the largest, where the dense one iterates.
    levels = sorted(factor.n_levels for factor in design.absorb)
    if sum(levels[:-1]) > max(len(design.columns.names), DENSE_COLUMNS):
        return LinearSource(design)
    source = WideSource(design)
    try:
        _ = source.projections.full
    except BasisLimitError:
        return LinearSource(design)
    return source


class LazySource(LinearSource):
    """Takes its parameters, residuals and predictions from the regressors alone."""

    @cached_property
    def regression(self) -> LinearSystem:
        return build_system(with_instruments_at(self.design, self.design.endogenous))

    @cached_property
    def system(self) -> LinearSystem:
        width = len(self.design.columns.names)
        remedy = (
            "LinearIV's estimators '2sls', 'ujive', 'cjive' and 'hful', and the robust method "
            "'jackknife-ar', do without it."
        )
        with room_for(f"a dense matrix of all {width:,} columns", remedy, _COPIES * width**2):
            return build_system(self.design, self.by_column)

    @property
    def regressors(self) -> Integers:
        own = self.regression.regressors
        extra = self.design.n_instruments - self.design.n_endog
        return np.where(own < self.design.n_controls, own, own + extra)


class WideSource(LazySource):
    """Hundreds or thousands of dummy instruments, such as judges'."""

    is_wide = True

    @property
    def affords_system(self) -> bool:
        return self._is_within(DENSE_COLUMNS, DENSE_WORK)

    @property
    def is_huge(self) -> bool:
        return not self._is_within(HUGE_COLUMNS, HUGE_WORK)

    def _is_within(self, columns: int, work: float) -> bool:
        width = len(self.design.columns.names)
        return width <= columns and (not self.design.absorb or self.design.nobs * width**2 <= work)

    @cached_property
    def instruments(self) -> Integers:
        return kept_instruments(self.projections)

    def block_instruments(self) -> tuple[Integers, dict[str, Integers]]:
        return self.instruments, {}

    def check(self) -> None:
        design, projections = self.design, self.projections
        if projections.full.rank >= design.nobs:
            raise too_few_rows(design, projections.n_absorbed)
        if projections.rank < design.n_endog:
            raise too_few_instruments(design, self.instruments, projections.rank)
        left, whole = projections.unexplained[:, -1], projections.outcomes[:, -1]
        if np.linalg.norm(left) <= 1e-11 * np.linalg.norm(whole):
            raise outcome_in_instruments(design)
        super().check()


class UnrankedSource(LazySource):
    """Instruments that are chosen one by one, and may outnumber the rows. Each is a block."""

    def __init__(self, design: LinearDesign, by_column: bool = True) -> None:
        super().__init__(design, by_column)

    @cached_property
    def system(self) -> LinearSystem:
        design = self.design
        if design.n_instruments + design.n_controls >= design.nobs:
            raise NotAvailableError(
                "This works on all the instruments, and needs fewer of them than rows. Fit "
                "LinearIV on selected_instruments, and ask it; it takes them as chosen in advance."
            )
        return super().system

    @cached_property
    def instruments(self) -> Integers:
        return self.design.instruments

    def block_instruments(self) -> tuple[Integers, dict[str, Integers]]:
        names = self.design.names(self.instruments)
        return self.instruments[:0], dict(zip(names, self.instruments[:, None], strict=True))
