"""Choose among nested first stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.methods.base import Decision, Presentation, by_score
from gmmselect.methods.many_instruments.base import ManyInstrumentsProcedure
from gmmselect.methods.many_instruments.pilot import approximate_mse
from gmmselect.moments.interface import Moments


@dataclass(frozen=True, eq=False)
class DonaldNeweyProcedure(ManyInstrumentsProcedure):
    """The number of instruments of least approximate MSE (Donald and Newey 2001)."""

    cross_validate: bool = False

    @property
    def name(self) -> str:
        return "Donald-Newey"

    def run(self, moments: Moments) -> Decision:
        preliminary = self.preliminary_fit(moments, self.cross_validate)
        nested, pilot = preliminary.nested, preliminary.pilot
        if moments.estimator == "2sls" and not self.cross_validate:
            # The case of MA2SLS with all weight on one model, so that their criteria compare.
            scores = preliminary.averaging_mse(np.eye(len(nested.sizes)), simple=True)
        else:
            fit = preliminary.first_stage_fit(pilot)
            rows = preliminary.moments.free_rows
            scores = approximate_mse(pilot, fit, nested.sizes, rows, moments.estimator)
        found = self.scan_nested(moments, nested)
        scores, sizes = scores[-len(found) :], nested.sizes[-len(found) :]
        return by_score(
            found.with_columns({"criterion": scores}), scores, None, preliminary.details(sizes)
        )

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        found = super().present(decision, blocks, nobs)
        kind = "leave-one-out" if self.cross_validate else "Mallows"
        found.lines.append(("First-stage criterion", kind))
        return found
