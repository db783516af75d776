"""Instruments that are chosen one by one, as by the lasso, and that may outnumber the rows."""

from __future__ import annotations

from gmmselect.arrays import Integers, Mask
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.subsets import with_instruments_at
from gmmselect.errors import NotAvailableError, quiet
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.jackknife.moments import RowMoments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.system import LinearSystem


class UnrankedSource(LinearSource):
    """Each instrument is a block, and none is dropped as redundant."""

    defers_system = True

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

    def moments(self, covariance: Covariance, estimation: Estimation) -> UnrankedMoments:
        return UnrankedMoments(self, covariance, estimation)


class UnrankedMoments(RowMoments):
    """Fits a candidate as the linear model that has just its instruments."""

    @cached_property
    def _narrow(self) -> dict[bytes, LinearMoments]:
        return {}

    def only(self, blocks: Mask) -> LinearMoments:
        """The moments of some instruments, in no block."""
        key, source = blocks.tobytes(), self.source
        if key not in self._narrow:
            narrow = LinearSource(with_instruments_at(source.design, source.instruments[blocks]))
            # The whole model has already warned of its controls.
            with quiet():
                self._narrow[key] = narrow.dense_moments(self.covariance, self.estimation)
        return self._narrow[key]

    def fit_one(self, blocks: Mask) -> Fits:
        return self.only(blocks).full

    def fit(self, membership: Mask) -> Fits:
        (blocks,) = membership
        return self.fit_one(blocks)
