"""The base of the many-instrument models."""

from __future__ import annotations

from itertools import compress
from typing import Any, ClassVar

from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import GmmSelectError, listed, noted, one_of
from gmmselect.fitting.run import Prepared
from gmmselect.models.base import Model


class ManyInstrumentsModel(Model):
    """Every instrument is taken as valid.

    The methods work column by column, or block by block if the formula has ``suspect()`` blocks,
    with the baseline always in.
    """

    _has_candidates = False
    _column_blocks = True
    #: Whether its candidates are nested, so that the instruments' order matters.
    _nests: ClassVar[bool] = True

    def _shared(
        self, prepared: Prepared, target: TargetLike | None, weights: Any, order: str
    ) -> tuple[Targets, bool, str]:
        """The fields that every many-instrument procedure starts with."""
        model, order = prepared.specification, one_of("order", order, ("written", "strength"))
        source = model.linear_rows("fit")
        system = source.system
        explained = system.partial_r2(system.cross[:-1])
        if perfect := list(compress(model.about.focus, explained > 1 - 1e-12)):
            raise GmmSelectError(
                f"{listed(perfect)} is among its own instruments. {type(self).__name__} takes "
                "every instrument as valid, so it would give OLS. Remove it, or use FMSC to weigh "
                "OLS against 2SLS."
            )
        if self._nests and order == "written":
            with noted(prepared.cautions):
                source.warn_of_level_order()
        return model.targets(target, weights), target is None and weights is None, order
