"""One given set of moments, as `LinearIV` and `GMM` fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.scan import check_convergence, scan
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError
from gmmselect.methods.base import Decision, Presentation, Procedure
from gmmselect.moments.interface import Moments


@dataclass(frozen=True, eq=False)
class FixedSet(Procedure):
    """No choice: one given set of blocks."""

    targets: Targets
    blocks: tuple[str, ...]
    #: What a summary says of the set.
    notes: tuple[str, ...] = ()

    chooses: ClassVar[bool] = False
    ranks_candidates: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return "Fixed set"

    def run(self, moments: Moments) -> Decision:
        row: Mask = np.array([[name in self.blocks for name in moments.block_names]], dtype=bool)
        found = scan(moments, row, lambda fits: {"estimate": target_values(self.targets, fits)})
        check_convergence(moments, found)
        notes = moments.fit_one(row[0]).notes
        return Decision(found, np.ones(1), 0, {"notes": np.array(notes)} if notes else {})

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        shown = super().present(decision, blocks, nobs)
        return replace(
            shown,
            notes=[*map(str, decision.details.get("notes", ())), *self.notes],
            selection_notes=shown.selection_notes if decision.scan.membership.size else [],
        )

    def require_limit_form(self) -> None:
        raise NotAvailableError(
            "Nothing was selected here, so there is no post-selection interval: use conf_int(). "
            "For a candidate of another fit, ask that fit."
        )


def candidate_procedure(
    procedure: Procedure, moments: Moments, decision: Decision, position: int
) -> Procedure:
    """The procedure that fits one of another's candidates by itself."""
    blocks = tuple(compress(moments.block_names, decision.scan.membership[position]))
    return procedure.fixed_at(decision, position) or FixedSet(procedure.targets, blocks)
