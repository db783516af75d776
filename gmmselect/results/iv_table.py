"""OLS, the first stage, the reduced form and IV, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gmmselect.errors import NotAvailableError
from gmmselect.fitting.companion_fits import CompanionFits
from gmmselect.fitting.run import run_baseline
from gmmselect.report.layout import Style
from gmmselect.report.table import Table
from gmmselect.results.choice import Choice
from gmmselect.results.comparison import compare
from gmmselect.results.table_notes import WEAK_BASELINE

#: So many instruments have a row, unless the user names the rows.
_MOST_ROWS = 10
#: With more, as with judges, their coefficients tell a reader nothing, and are slow to compute.
_MOST_INSTRUMENTS = 100


def iv_table(results: Choice, params: Sequence[Any] | None, style: Style) -> Table:
    """See `FirstStages.iv_table`."""
    fit, notes = results.record, []
    source = fit.specification.linear_source("iv_table()")
    if not (endogenous := fit.diagnosed_focus):
        raise NotAvailableError(
            "This set keeps no endogenous regressor, so it has no first stage. Set it beside "
            "other fits with compare()."
        )
    companions = CompanionFits.of(fit, source)
    columns, instruments = {"OLS": companions.ols()}, []
    if (count := len(companions.instruments)) > _MOST_INSTRUMENTS:
        notes.append(f"The first stage and reduced form of {count:,} instruments are not shown.")
    elif count:
        stages = companions.first_stages()
        for stage in stages:
            whose = f", {stage.about.outcome}" if len(stages) > 1 else ""
            columns[f"First stage{whose}"] = stage
        columns["Reduced form"] = companions.reduced_form()
        kept = stages[0].about.param_names
        instruments = [z for z in companions.design.names(companions.instruments) if z in kept]
        if fit.procedure.chooses and fit.decision.selected is not None:
            notes.append("The first stage and reduced form ignore selection.")
    if fit.baseline_stage is not None:
        # A fit that rests on its baseline has already warned of all that is wrong with that.
        baseline, unchecked = run_baseline(fit), not fit.procedure.judges_validity
        weak = filter(WEAK_BASELINE.match, () if unchecked else fit.cautions)
        columns["Baseline"] = replace(
            baseline, unchecked=unchecked, warned=(*baseline.warned, *weak)
        )
    columns[fit.procedure.name if fit.procedure.chooses else fit.estimation.title] = fit
    if params is None:
        params = [*endogenous, *instruments[:_MOST_ROWS]]
        if len(instruments) > _MOST_ROWS:
            notes.append(f"The first {_MOST_ROWS} of {len(instruments)} instruments are shown.")
    fits = {head: Choice(results.model, own) for head, own in columns.items()}
    table = compare(fits, params, digits=style.digits, rename=style.rename, stars=style.stars)
    return replace(table, notes=[*table.notes, *notes])
