"""Gather a fit's summary."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import probability, whole_number
from gmmselect.errors import listed
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.target_errors import are_derived
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.base import NOT_AVAILABLE, TITLES
from gmmselect.inference.default.inference import Inference, inference_of
from gmmselect.inference.default.stored import STORED_ALPHAS
from gmmselect.inference.endogeneity import quick_endogeneity_test
from gmmselect.labels import UNAVAILABLE, level_text, pvalue_text
from gmmselect.methods.weights import effective_number
from gmmselect.report.fit_summary import fit_summary
from gmmselect.report.layout import with_shares
from gmmselect.results import frames, shown_inference, wording
from gmmselect.results.long_lists import LONG, folded_parameters, listed_by_term
from gmmselect.results.scores import HEADS, ranked, scores_frame, testing_path
from gmmselect.results.twins import twins_of
from gmmselect.results.wording import caveats, presentation

_STAGE_HEADS = {
    "partial_r2": "Partial R²",
    "f": "F",
    "effective_f": "Effective F",
    "conditional_f": "Conditional F",
    "f_tilde": "F-tilde",
}
_PARTLY_EXACT = (
    "Some instruments act only on rows where a first stage has no residual. Its F leaves them out "
    "if they have no effect, and otherwise gives them the pooled residual variance."
)


def summarise(fit: Fit, alpha: float, top: int) -> Summary:
    """The header, the coefficients, the best candidates, the first stage and the notes."""
    about, procedure, decision = fit.reported.about, fit.procedure, fit.decision
    top, presented = whole_number("top", top, 1), presentation(fit)
    alpha = probability("alpha", alpha)
    always = {*about.focus[:LONG], *procedure.targets.names[:LONG]}
    where = "params, pvalues and conf_int() have all."
    printed, folded = folded_parameters(about.param_names, always, where)
    inference = shown_inference.tests_of(fit, about.unfixed(printed))
    coefficients, of_tests = _coefficients(fit, inference, alpha)
    leading = [
        name for name in (*procedure.targets.names, *about.focus) if name in coefficients.index
    ]
    order = about.in_print_order(list(dict.fromkeys([*leading, *about.param_names])))
    coefficients = coefficients.loc[order]
    method = procedure.name if procedure.chooses else None
    estimator = wording.estimator_title(fit)
    left = [("Dep. Variable", about.outcome_name)] if about.outcome_name else []
    left += [("Method", method)] if method else []
    left += [("Estimator", estimator), ("Covariance Type", fit.uncertainty.cov_type)]
    left += [("Weighted", "Yes")] if about.weighted else []
    right = [
        ("No. Observations", f"{about.nobs:,}"),
        ("Df Residuals", f"{about.df_resid:,}"),
    ]
    if method:
        right.append(("Candidates", f"{len(fit.decision.scan):,}"))
    of_kind = wording.kind_parts(fit)
    left, right = left + of_kind.left, right + of_kind.right
    if fit.uncertainty.cluster_counts:
        right.append(("Clusters", " and ".join(f"{n:,}" for n in fit.uncertainty.cluster_counts)))

    is_iv = about.has_outcome and not about.is_ols
    lines = list(of_kind.model)
    lines += [("Endogenous", listed_by_term(about.focus, 20))] if is_iv else []
    lines += [("Absorbed", listed(about.absorbed))] if about.absorbed else []
    if method and decision.selected is not None:
        lines.append(("Selected", presented.choice_text(frames.selected(fit))))
    if decision.selected is None and fit.procedure.averages_estimates:
        lines.append(("Effective models", f"{effective_number(decision.weights):,.2f}"))
    if about.has_instruments and (instruments := fit.chosen_instruments()) is not None:
        shown = listed_by_term(instruments, 30 if len(instruments) <= 100 else 8)
        lines.append((f"{about.moment_word.title()}s", shown))
    lines += _regressor_lines(fit)
    lines += [("Constraints", listed(about.constraints.texts, 20))] if about.constraints else []
    lines += [_target_line(fit, alpha)] if procedure.focused else []
    lines += presented.lines
    has_j = about.has_instruments or about.constraints is not None
    lines += [(wording.j_name(fit), _j_text(fit))] if has_j else []
    lines += [*_endogeneity_line(fit), *_rank_line(fit)]
    stored_lines, stored_cautions = _stored_sets(fit, alpha)
    lines += [("Inference", inference.line), *stored_lines]
    lines += of_kind.lines
    left, right, lines = (
        [pair for pair in pairs if pair[0] not in of_kind.omitted] for pairs in (left, right, lines)
    )

    sections = []
    of_twins: list[str] = []
    if method and procedure.ranks_candidates:
        columns = presented.summary_columns or presented.score_columns
        leaders, of_twins = _leaders(fit, top, columns)
        sections.append(leaders)
    if "path" in decision.details:
        path = testing_path(fit).rename(columns=HEADS)
        sections.append(("Testing path: the smallest J of each size", path))
    notes = [
        wording.errors_note(fit),
        *shown_inference.selection_notes(fit),
        *shown_inference.conventional_notes(fit),
        *of_tests,
        *presented.notes,
        *of_twins,
    ]
    if about.block_zeroes and decision.selected is None and not fit.allows_for_choice:
        notes.append(
            "A candidate that leaves a regressor out counts as zero. That shrinks the coefficient "
            "and its standard error alike, so its p-value does not test whether it belongs."
        )
    stages, stage_notes = _first_stages(fit)
    sections += stages + of_kind.sections
    notes += of_kind.notes
    notes += [*caveats(fit), *stage_notes]
    title = f"{method or estimator} Results"
    cautions = [*fit.cautions, *inference.cautions, *stored_cautions]
    cautions += inference_of(fit, procedure.targets).cautions if procedure.focused else []
    notes += [*wording.sample_notes(fit), *wording.caution_notes(cautions), *folded]
    return fit_summary(
        title, left, right, coefficients, sections, lines, notes, about.block_names, printed
    )


def _stored_sets(fit: Fit, alpha: float) -> tuple[list[tuple[str, str]], list[str]]:
    """Lines for the sets that a file keeps beside conventional intervals, and their warnings."""
    lines, cautions = [], []
    for test in fit.known.get("default_tests", ()) if fit.inference == "conventional" else ():
        if (ends := dict(zip(STORED_ALPHAS, test.sets, strict=True)).get(alpha)) is not None:
            text = f"{ConfidenceSet(list(ends))} for {test.target_name}, on {test.rests_on}"
            lines.append((f"{test.label} {level_text(alpha)} set", text))
            cautions += test.cautions
    return lines, cautions


def _first_stages(fit: Fit) -> tuple[list[tuple[str, pd.DataFrame]], list[str]]:
    """Sections and notes. The baseline comes first, since the warning about strength is its own."""
    decision, sections, notes = fit.decision, [], []
    stages = [(False, " of the full set" if decision.selected is None else "")]
    if decision.selected is None or decision.scan.membership[decision.selected].any():
        stages.insert(0, (True, " of the baseline"))
    for is_baseline, whose in stages:
        if not (found := [stage for _, stage in frames.first_stages(fit, is_baseline)]):
            continue
        frame = frames.first_stage(fit, is_baseline)
        frame = frame.drop(columns=["kleibergen_paap", "cragg_donald"], errors="ignore")
        owner = "The baseline's" if is_baseline else "The"
        reasons = dict.fromkeys(stage.reason for stage in found if stage.reason)
        notes += [f"{owner} first-stage F is not available: {reason}." for reason in reasons]
        if reasons:
            frame = frame.drop(columns="note").map(lambda x: "n/a" if pd.isna(x) else x)
        if any(stage.partly_exact for stage in found) and _PARTLY_EXACT not in notes:
            notes.append(_PARTLY_EXACT)
        sections.append((f"First stage{whose}", frame.rename(columns=_STAGE_HEADS)))
    return sections, notes


def _leaders(fit: Fit, top: int, columns: list[str]) -> tuple[tuple[str, pd.DataFrame], list[str]]:
    """The section of a summary that lists the best candidates, and notes on it."""
    twins, averages = twins_of(fit), fit.decision.selected is None
    positions = ranked(fit, top, twins)
    frame, word = scores_frame(fit, positions, columns), "Best"
    if averages:
        frame = frame.assign(Weight=twins.totals(fit.decision.weights)[positions])
        frame, word = with_shares(frame, ["Weight"]), "Heaviest"
    title = f"{word} {len(frame)} of {twins.n_distinct:,} {'distinct ' if twins else ''}candidates"
    return (title, frame), twins.notes(fit, positions, averages)


def _regressor_lines(fit: Fit) -> list[tuple[str, str]]:
    """What became of doubtful regressors, and of instruments that were left out."""
    about, own = fit.about, fit.reported.about.param_names
    if fit.decision.selected is None:
        return [("Left-out instruments", "are controls")] if about.left_out == "control" else []
    doubtful = [name for names in about.block_zeroes for name in names]
    lines = {
        "Kept as regressors": [name for name in doubtful if name in own],
        "Not regressors": [name for name in doubtful if name not in own],
    }
    return [(head, listed_by_term(names)) for head, names in lines.items() if names]


def _target_line(fit: Fit, alpha: float) -> tuple[str, str]:
    """Each target with its estimate and standard error, and its set if it is no coefficient."""
    targets, parts = fit.procedure.targets, []
    tests = inference_of(fit, targets).tests
    for name, value, error, test, is_derived in zip(
        targets.names, *fit.target, tests, are_derived(targets), strict=True
    ):
        details = "no std err" if np.isnan(error) else f"std err {error:.4g}"
        if is_derived:
            found = test.conf_set(alpha)
            details += f"; {level_text(alpha)} set {found or NOT_AVAILABLE}"
            details += f", {TITLES[test.name]}" if found else ""
            if found and not found.is_empty and value not in found and np.isfinite(test.estimate):
                details += f"; the test's estimate is {test.estimate:.4g}"
        parts.append(f"{name} = {value:.4g} ({details})")
    return "Target", listed(parts)


def _j_text(fit: Fit) -> str:
    j = fit.j
    if j.reason:
        return UNAVAILABLE + j.reason
    if not j.df:
        return "none: the model is just identified"
    return f"{j.statistic:.4f} on {j.df} df, p-value {pvalue_text(fit.j_pvalue)}"


def _endogeneity_line(fit: Fit) -> list[tuple[str, str]]:
    if (test := quick_endogeneity_test(fit)) is None:
        return []
    text = f"{test.statistic:.4f} on {test.df} df, p-value {pvalue_text(test.pvalue)}"
    return [("Endogeneity", f"{text}, given {test.block}" if test.block else text)]


def _rank_line(fit: Fit) -> list[tuple[str, str]]:
    """With one regressor the first stage's F says it all, and under "nonrobust" the two are one."""
    stage = fit.first_stage
    if stage is None or len(stage.f) == 1:
        return []
    values = {"Kleibergen-Paap": stage.kleibergen_paap, "Cragg-Donald": stage.cragg_donald}
    if fit.uncertainty.cov_type == "nonrobust":
        del values["Kleibergen-Paap"]
    parts = [f"{name} F {f:.3f}" for name, f in values.items() if f is not None and np.isfinite(f)]
    return [("Rank test", ", ".join(parts))] if parts else []


def _coefficients(fit: Fit, inference: Inference, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """The table and notes on it. Only the coefficients that `inference` has get a test."""
    own, names = fit.reported, list(inference.targets.names)
    frame = pd.DataFrame({"coef": own.params, "std err": own.bse}, frames.own_index(fit))
    estimates, errors = frame["coef"].loc[names], frame["std err"].loc[names]
    if shown_inference.is_textbook(inference, estimates, errors):
        every = own.about.unfixed(own.about.param_names)
        rows = frame.loc[list(every) if fit.inference == "conventional" else names]
        return frame.join(_textbook_columns(fit, rows["coef"], rows["std err"], alpha)), []
    frame["p-value"] = pd.Series(inference.pvalues, names)
    frame[f"{level_text(alpha)} set"] = shown_inference.set_cells(inference, alpha)
    notes = ["P-values and sets come from the test named above, not from coef / std err."]
    notes += shown_inference.shape_notes(inference, alpha)
    if (others := shown_inference.estimates_if_outside(inference, estimates, alpha)).notna().any():
        frame[shown_inference.TEST_ESTIMATE] = others
        notes.append(shown_inference.OUTSIDE)
    return frame, notes


def _textbook_columns(
    fit: Fit, estimates: pd.Series, errors: pd.Series, alpha: float
) -> pd.DataFrame:
    """As statsmodels prints them."""
    letter = "t" if fit.uncertainty.use_t else "z"
    tvalues, reach = estimates / errors, fit.critical(alpha) * errors
    values = [tvalues, fit.pvalues(tvalues), estimates - reach, estimates + reach]
    heads = [letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return pd.DataFrame(np.column_stack(values), estimates.index, heads)
