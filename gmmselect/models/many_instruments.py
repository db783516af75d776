"""The base of the many-instrument models."""

from __future__ import annotations

from itertools import compress
from typing import Any

from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import GmmSelectError, listed, one_of
from gmmselect.models.base import Model


class ManyInstrumentsModel(Model):
    """Every instrument is taken as valid.

    The methods work column by column, or block by block if the formula has ``suspect()`` blocks,
    with the baseline always in.
    """

    _has_candidates = False
    _column_blocks = True

    def _shared(
        self, target: TargetLike | None, weights: Any, order: str
    ) -> tuple[Targets, bool, str]:
        """The fields that every many-instrument procedure starts with."""
        system = self._linear_rows("fit").system
        explained = system.partial_r2(system.cross[:-1])
        if perfect := list(compress(self._description.focus, explained > 1 - 1e-12)):
            raise GmmSelectError(
                f"{listed(perfect)} is among its own instruments. {type(self).__name__} takes "
                "every instrument as valid, so it would give OLS. Remove it, or use FMSC to weigh "
                "OLS against 2SLS."
            )
        of_mean = target is None and weights is None
        return (
            self._targets(target, weights),
            of_mean,
            one_of("order", order, ("written", "strength")),
        )
