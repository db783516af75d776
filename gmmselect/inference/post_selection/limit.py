"""A fit's rule and candidates in the limit, as simulation needs them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Stack
from gmmselect.candidates.averages import loadings
from gmmselect.design.targets import Targets
from gmmselect.fitting.checks.requirements import require_baseline
from gmmselect.fitting.fit import Fit
from gmmselect.inference.post_selection.naive import baseline_gradient
from gmmselect.methods.limit_form import LimitForm
from gmmselect.moments.interface import LocalModel
from gmmselect.moments.local_asymptotics import for_simulation


@dataclass(frozen=True, eq=False)
class Limit:
    """The rule's `form`, the moments to draw from, and the candidates' `loading` of `gradient`."""

    form: LimitForm
    local: LocalModel
    gradient: Matrix
    loading: Stack

    @classmethod
    def of(cls, fit: Fit, targets: Targets, need: str) -> Limit:
        """Refuses a rule with no limit form, and a baseline that cannot serve what is `need`ed."""
        procedure, decision = fit.procedure, fit.decision
        procedure.require_limit_form()
        moments = fit.moments
        require_baseline(fit.about, moments, need)
        gradient = baseline_gradient(fit, targets)
        local = procedure.local(moments, np.vstack([gradient, procedure.focus(moments, decision)]))
        drawn = for_simulation(local, moments)
        form = procedure.limit_form(moments, decision, local if procedure.focused else drawn)
        return cls(form, drawn, gradient, loadings(moments, decision.scan, gradient, local))
