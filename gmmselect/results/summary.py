"""Gather a fit's summary."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import whole_number
from gmmselect.errors import counted, listed
from gmmselect.labels import UNAVAILABLE
from gmmselect.procedures.base import FixedSet
from gmmselect.report.summary import fit_summary
from gmmselect.results import wording
from gmmselect.results.choice import Choice
from gmmselect.results.explanations import explain

_STAGE_HEADS = {
    "partial_r2": "Partial R²",
    "f": "F",
    "effective_f": "Effective F",
    "conditional_f": "Conditional F",
}


def summarise(results: Choice, alpha: float, top: int) -> Summary:
    """The header, the coefficients, the best candidates, the first stage and the notes."""
    about = results._about
    explanation = explain(results._procedure, results, whole_number("top", top, 1))
    method = None if isinstance(results._procedure, FixedSet) else results._procedure.name
    estimator = wording.ESTIMATOR_NAMES[results.estimator]
    left = [("Dep. Variable", about.outcome)] if about.linear else []
    left += [("Method", method)] if method else []
    left += [("Estimator", estimator), ("Covariance Type", results.cov_type)]
    left += [("Weighted", "Yes")] if about.weighted else []
    right = [("No. Observations", f"{results.nobs:,}"), ("Df Residuals", f"{results.df_resid:,}")]
    if method:
        right.append(("Candidates", f"{len(results._outcome.scan):,}"))
    if results._uncertainty.cluster_counts:
        right.append(
            ("Clusters", " and ".join(f"{n:,}" for n in results._uncertainty.cluster_counts))
        )

    lines = [("Endogenous", listed(about.focus, 20))] if about.linear else []
    lines += [("Absorbed", listed(about.absorbed))] if about.absorbed else []
    if method and results.selected is not None:
        lines.append(("Selected", _choice_text(results)))
    if results.selected is None and results._procedure.averages_estimates:
        lines.append(("Effective models", f"{results.effective_models:,.2f}"))
    if results.selected_instruments is not None:
        lines.append(
            ("Instruments" if about.linear else "Moments", listed(results.selected_instruments, 30))
        )
    lines += [*explanation.lines, (wording.j_name(results), _j_text(results))]

    sections = list(explanation.sections)
    notes = [wording.errors_note(results), *wording.selection_note(results), *explanation.notes]
    if results._first_stage is not None:
        stage = results.first_stage()
        whose = "" if results._outcome.selected is not None else " of the full set"
        if results._first_stage.reason:
            notes.append(f"The first-stage F is not available: {results._first_stage.reason}.")
            stage = stage.drop(columns="note").map(lambda x: "n/a" if pd.isna(x) else x)
        sections.append((f"First stage{whose}", stage.rename(columns=_STAGE_HEADS)))
    title = f"{method or estimator} Results"
    notes += wording.sample_notes(results)
    coefficients = _coefficients(results, alpha)
    return fit_summary(title, left, right, coefficients, sections, lines, notes, about.block_names)


def _choice_text(results: Choice) -> str:
    size_name, selected = results._procedure.size_name, results.selected
    if size_name == "k":
        return f"k = {selected}"
    return counted(selected, "instrument") if size_name else selected


def _j_text(results: Choice) -> str:
    j = results._j
    if j.reason:
        return UNAVAILABLE + j.reason
    if not j.df:
        return "none: the model is just identified"
    pvalue = results._j_pvalue()
    shown = "< 0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"
    return f"{j.statistic:.4f} on {j.df} df, p-value {shown}"


def _coefficients(results: Choice, alpha: float) -> pd.DataFrame:
    letter = "t" if results.use_t else "z"
    values: list[Any] = [
        results.params,
        results.bse,
        results.tvalues,
        results.pvalues,
        results.conf_int(alpha),
    ]
    heads = ["coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(np.column_stack(values), results.params.index, heads)
