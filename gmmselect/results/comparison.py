"""Fits side by side."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.errors import (
    GmmSelectError,
    IdentificationError,
    NotAvailableError,
    counted,
    listed,
    noted,
    unknown,
)
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.target_errors import are_derived
from gmmselect.inference.default.base import TITLES
from gmmselect.inference.default.inference import Inference, inference_of, parameters
from gmmselect.inference.interval_methods import interval_method
from gmmselect.inference.post_selection.base import IntervalMethod, read_request
from gmmselect.labels import UNAVAILABLE
from gmmselect.literals import IntervalName
from gmmselect.report.builders import EstimateFrames, comparison_table
from gmmselect.report.table import Table
from gmmselect.results import frames, shown_inference, wording
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.intervals import interval_sets, limits_of
from gmmselect.results.long_lists import LONG, folded_parameters
from gmmselect.results.results import Results
from gmmselect.results.tables import chosen_params, target_heads
from gmmselect.results.wording import caveats, presentation

Row = Mapping[str, Any] | Sequence[Any] | pd.Series | Callable[[Any], Any]
#: Some of a fit's default tests, and the row of each.
Tested = tuple[Inference, list[str]]


def compare(
    results: Mapping[str, Any],
    params: Sequence[str] | None = None,
    intervals: IntervalName | None = None,
    extra_rows: Mapping[str, Row] | None = None,
    *,
    digits: int = 3,
    rename: Mapping[Any, str] | None = None,
    stars: bool = False,
) -> Table:
    """A table with a column for each fit (as Lee and Shin 2021, Table 5).

    Stars come from each fit's default test. Unless all of those are conventional, its 95% set
    stands beneath each endogenous regressor, or each of the `params` that you name.

    Below the estimates come N, clusters, absorbed effects, the choice, the number of instruments,
    the first-stage F, the effective or conditional F (the baseline's too) and J's p-value,
    wherever a fit has them.

    Parameters
    ----------
    results : dict of name to results
        Ours, or statsmodels' own.
    params : list of str, optional
        The coefficients to show; by default all, the endogenous ones first, and then any targets
        that are not coefficients. A long list is folded in print, unless you name it here.
    intervals : "clr", "guided", "two-step", "one-step" or "naive", optional
        Print that method's 95% intervals in place of the default sets.
    extra_rows : dict, optional
        Row name to its values: a dict by fit, a list in their order, or a function of a fit.
    digits, rename, stars
        Decimals, new names for variables and fits, and significance stars.

    Returns
    -------
    Table

    Examples
    --------
    >>> import gmmselect as gs
    >>> data = gs.datasets.consumption()
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> fits = {
    ...     "2SLS": gs.LinearIV.from_formula(formula, data).fit(),
    ...     "MA2SLS": gs.MA2SLS.from_formula(formula, data).fit(),
    ... }
    >>> "MA2SLS" in gs.compare(fits, params=["dy"], stars=True).to_latex()
    True
    """
    if not isinstance(results, Mapping) or not results:
        raise GmmSelectError(
            "compare() takes a dict of name to results: {'OLS': ols, 'FMSC': fmsc}."
        )
    params_by_fit, bse = (
        pd.DataFrame({name: _with_targets(name, fit, part) for name, fit in results.items()}).T
        for part in ("params", "bse")
    )
    ours = {name: fit.record for name, fit in results.items() if isinstance(fit, Results)}
    focus = [name for fit in ours.values() for name in fit.reported.about.focus]
    bounded = {name: fit for name, fit in results.items() if isinstance(fit, BiasAware)}
    every = [
        name
        for label, fit in results.items()
        if label not in bounded
        for name in _labelled(label, fit, "params").index
    ]
    targets = [head for fit in ours.values() for head in _heads(fit)]
    targets += [fit.record.target for fit in bounded.values() if fit.record.target not in every]
    targets = list(dict.fromkeys(targets))
    if clash := set(targets) & set(every):
        raise GmmSelectError(
            f"{listed(sorted(clash))} is one fit's target and another's coefficient. Give the "
            "target another name."
        )
    names = chosen_params(params, every + targets, list(dict.fromkeys(focus + every + targets)))
    wanted = [name for name in names if params is not None or name in focus + targets]
    tests = {label: _tests(fit, names) for label, fit in ours.items()}
    pvalues = pd.DataFrame(
        {label: _pvalues(label, fit, tests.get(label)) for label, fit in results.items()}
    ).T.reindex(columns=names)
    is_textbook = all(
        shown_inference.is_textbook(own, params_by_fit.T[label][heads], bse.T[label][heads])
        for label, (own, heads) in tests.items()
    )
    statistics = pd.DataFrame(
        [_statistics(fit) for fit in results.values()], list(results), dtype=object
    )
    leading = {label: _tests(fit, wanted or names) for label, fit in ours.items()}
    if not is_textbook:
        statistics[_TEST] = pd.Series(
            {label: _test_titles(own) for label, (own, _) in leading.items()}, dtype=object
        )
    order = dict.fromkeys([*_ORDER, *sorted(statistics.columns, key=lambda row: row == _LAST)])
    statistics = statistics.reindex(columns=list(order)).dropna(axis=1, how="all")
    if not (extra_rows is None or isinstance(extra_rows, Mapping)):
        raise GmmSelectError("extra_rows must be a dict of row name to values: {'R²': [0.3, 0.4]}.")
    # These give way to a user's row of the same name.
    strengths = {row for fit in ours.values() for row in _strengths(fit)} | {_TEST}
    statistics = statistics.drop(columns=[*strengths & {*(extra_rows or ())}], errors="ignore")
    for row, values in (extra_rows or {}).items():
        if row in statistics.columns:
            raise GmmSelectError(f"The table already has a row {row!r}. Give yours another name.")
        statistics[row] = pd.Series(_extra(row, values, results), dtype=object)
    notes, limits, sets, others = _notes(results), None, None, None
    if not is_textbook:
        lines = {
            label: [f"Tests behind the stars and sets: {own.line}."]
            for label, (own, heads) in tests.items()
            if heads and own.fit.inference != "conventional"
        }
        notes += _by_fit(lines, results)
    cautions = {name: list(fit.cautions) for name, fit in ours.items()}
    cautions |= {name: list(fit.record.cautions) for name, fit in bounded.items()}
    notes += [f"{name}: {' '.join(fit.notes)}" for name, fit in bounded.items()]
    if intervals is not None:
        method = interval_method("intervals", intervals)
        sets, missing = _intervals(ours, method, wanted, cautions)
        limits = (f"{method.title} 95% interval", *limits_of(sets))
        title = method.title if method.title.isupper() else method.title.lower()
        notes += [f"There is no {title} 95% interval for {listed(missing)}."] if missing else []
    elif not is_textbook and wanted:
        sets, others = _default_sets(leading, params_by_fit)
        limits = ("95% set", *limits_of(sets))
        notes += [shown_inference.OUTSIDE] if others.notna().any(axis=None) else []
    for label, (own, _) in tests.items():
        cautions[label] += own.cautions
    notes += [f"{name}: {note}" for name, fit in ours.items() for note in caveats(fit)]
    notes += _shared_cautions(cautions)

    def build(rows: list[str], more: list[str]) -> Table:
        return comparison_table(
            EstimateFrames(params_by_fit[rows], bse[rows], pvalues[rows]),
            statistics,
            limits,
            sets,
            title="Estimates",
            notes=[*notes, *more],
            targets=targets,
            test_estimates=others,
            digits=digits,
            rename=rename,
            stars=stars,
        )

    always = names if params is not None else [*dict.fromkeys(focus)][:LONG] + targets
    printed, folded = folded_parameters(names, set(always), "Name them in params= to show them.")
    return build(names, []).printed_as(build(printed, folded))


_TEST = "Test"
_ORDER = (
    _TEST,
    "N",
    "Units",
    "Clusters",
    "Model",
    "Period effects",
    "Absorbed effects",
    "Choice",
    "Instruments",
    "Moments",
)
_LAST = "J p-value"


def _heads(fit: Fit) -> list[str]:
    return target_heads(fit.procedure.targets)


def _with_targets(name: str, fit: Any, part: str) -> pd.Series:
    """`_labelled`, and then the same for any targets that are not parameters."""
    values = _labelled(name, fit, part)
    if not isinstance(fit, Results) or not (heads := _heads(fit.record)):
        return values
    derived = are_derived(fit.record.procedure.targets)
    estimate, error = (pd.Series(own[derived], heads) for own in fit.record.target)
    return pd.concat([values, estimate if part == "params" else error])


def _tests(fit: Fit, names: Sequence[str]) -> Tested:
    """The default tests of those among `names` that the fit has, and their names."""
    own = [name for name in names if name in fit.reported.about.param_names]
    targets, mine = parameters(fit, own), fit.procedure.targets
    derived = dict(zip(_heads(fit), np.flatnonzero(are_derived(mine)).tolist(), strict=True))
    if heads := [head for head in derived if head in names]:
        more = mine.take([derived[head] for head in heads])
        targets = replace(
            targets,
            names=targets.names + more.names,
            linear=np.vstack([targets.linear, more.linear]),
            functions=targets.functions + more.functions,
            weights=np.eye(len(own) + len(heads)),
        )
    return inference_of(fit, targets), own + heads


def _pvalues(label: str, fit: Any, tested: Tested | None) -> pd.Series:
    if tested is None:
        return _labelled(label, fit, "pvalues")
    return pd.Series(tested[0].pvalues, tested[1], dtype=float)


def _test_titles(inference: Inference) -> str | None:
    return ", ".join(dict.fromkeys(TITLES[name] for name in inference.names)) or None


def _default_sets(
    tests: Mapping[str, Tested], estimates: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By fit and name, the 95% sets, and the tests' estimates where the fit's lie outside them."""
    sets, others = {}, {}
    for label, (own, heads) in tests.items():
        sets[label] = shown_inference.set_cells(own, 0.05).set_axis(heads)
        others[label] = shown_inference.estimates_if_outside(own, estimates.T[label][heads], 0.05)
    return pd.DataFrame(sets).T, pd.DataFrame(others).T


def _labelled(name: str, fit: Any, part: str) -> pd.Series:
    values = getattr(fit, part, None)
    values = getattr(fit, "std_errors", None) if values is None and part == "bse" else values
    if values is None or np.ndim(values) != 1:
        raise GmmSelectError(
            f"{name!r} is not a fitted model of one equation: it has no column of {part}."
        )
    return values if isinstance(values, pd.Series) else pd.Series(values, fit.model.exog_names)


def _statistics(fit: Any) -> dict[str, Any]:
    row: dict[str, Any] = {"N": int(fit.nobs)}
    if isinstance(fit, BiasAware):
        if counts := fit.record.uncertainty.cluster_counts:
            row["Clusters"] = _counts(counts)
        level = f"{100 * (1 - fit.record.tradeoff.alpha):g}%"
        ends = {f"Bias-aware {level} lower": fit.lower, f"Bias-aware {level} upper": fit.upper}
        return row | {"Worst-case bias": fit.max_bias} | ends
    if not isinstance(fit, Results):
        options = getattr(fit, "cov_kwds", None) or getattr(fit, "cov_config", None) or {}
        groups = options.get("groups", options.get("clusters"))
        if groups is not None:
            row["Clusters"] = _counts(
                pd.DataFrame(np.asarray(groups).reshape(row["N"], -1)).nunique().tolist()
            )
        return row
    return row | _own_statistics(fit.record) | wording.kind_rows(fit.record)


def _own_statistics(fit: Fit) -> dict[str, Any]:
    row: dict[str, Any] = {}
    about, procedure, stage, j = fit.about, fit.procedure, fit.first_stage, fit.j
    if fit.uncertainty.cluster_counts:
        row["Clusters"] = _counts(fit.uncertainty.cluster_counts)
    if about.absorbed:
        row["Absorbed effects"] = ", ".join(about.absorbed)
    if fit.decision.selected is None:
        row["Choice"] = "Average"
    elif procedure.chooses:
        row["Choice"] = presentation(fit).choice_cell(frames.selected(fit))
    row["Instruments" if about.has_outcome else "Moments"] = j.n_instruments
    if stage is not None:
        row |= _by_regressor("First-stage F", fit.diagnosed_focus, stage.f, stage.reason)
    row |= _strengths(fit)
    if j.df:
        row[_LAST] = UNAVAILABLE + j.reason if j.reason else fit.j_pvalue
    return row


def _strengths(fit: Fit) -> dict[str, Any]:
    """The statistics by which weak instruments are judged."""
    row: dict[str, Any] = {}
    if (stage := fit.first_stage) is not None:
        focus = fit.diagnosed_focus
        row |= _by_regressor(f"{stage.kind.title()} F", focus, stage.strength, stage.reason)
        if stage.f_tilde is not None:
            row |= _by_regressor("F-tilde", focus, stage.f_tilde, stage.reason)
    if (base := fit.baseline_stage) is not None:
        row |= _by_regressor(f"Baseline {base.kind} F", fit.about.focus, base.strength, base.reason)
    return row


def _by_regressor(
    head: str, names: Sequence[str], values: Vector, reason: str | None
) -> dict[str, Any]:
    heads = [head] if len(names) == 1 else [f"{head}, {name}" for name in names]
    cells = (f"{UNAVAILABLE}{reason}" if np.isnan(f) else float(f) for f in values)
    return dict(zip(heads, cells, strict=True))


def _counts(counts: Sequence[int]) -> int | str:
    return int(counts[0]) if len(counts) == 1 else " and ".join(f"{count:,}" for count in counts)


def _extra(row: str, values: Row, results: Mapping[str, Any]) -> dict[str, Any]:
    if callable(values):
        return {name: values(fit) for name, fit in results.items()}
    if isinstance(values, Mapping | pd.Series):
        given: dict[Any, Any] = dict(values.items())
        for name in set(given) - set(results):
            raise GmmSelectError(f"In the row {row!r}: {unknown('fit', name, results)}")
        return given
    if isinstance(values, str) or not np.iterable(values) or len(values) != len(results):
        raise GmmSelectError(
            f"The row {row!r} needs {counted(len(results), 'value')}, one for each fit, or a dict "
            "by fit."
        )
    return dict(zip(results, values, strict=True))


def _notes(results: Mapping[str, Any]) -> list[str]:
    kinds, more = {}, {}
    for name, fit in results.items():
        if isinstance(fit, Results):
            kinds[name] = [wording.errors_note(fit.record)]
            more[name] = [
                *shown_inference.selection_notes(fit.record),
                *shown_inference.conventional_notes(fit.record),
            ]
        elif isinstance(fit, BiasAware):
            kinds[name] = [wording.covariance_note(fit.record.uncertainty)]
        else:
            kinds[name] = [wording.kind_of_errors(getattr(fit, "cov_type", "that the fit reports"))]
    notes = [*_by_fit(kinds, results), "They are in parentheses.", *_by_fit(more, results)]
    if any(isinstance(fit, Results) and fit.selected is None for fit in results.values()):
        notes.append("For an average, the instruments, F and J are those of the full set.")
    return notes


def _by_fit(notes: Mapping[str, list[str]], every: Collection[str]) -> list[str]:
    """Each note once, after the names of its fits unless it holds for `every` one."""
    whose: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            whose.setdefault(note, []).append(name)
    return [
        note if len(names) == len(every) else f"{listed(names, 20)}: {note}"
        for note, names in whose.items()
    ]


def _shared_cautions(cautions: Mapping[str, list[str]]) -> list[str]:
    """Each warning once, with the fits that gave it."""
    whose: dict[str, list[str]] = {}
    for name, messages in cautions.items():
        for message in dict.fromkeys(messages):
            whose.setdefault(message, []).append(name)
    return [f"Warning for {listed(names, 20)}: {message}" for message, names in whose.items()]


def _intervals(
    fits: Mapping[str, Fit],
    method: IntervalMethod,
    names: Sequence[str],
    cautions: Mapping[str, list[str]],
) -> tuple[pd.DataFrame, list[str]]:
    """Confidence sets, by fit and parameter, and the names of the fits that have none."""
    found, missing = {}, []
    for label, fit in fits.items():
        own = [name for name in names if name in fit.about.param_names]
        try:
            with noted(cautions[label]):
                found[label] = interval_sets(fit, method, read_request(fit, own)) if own else None
                if set(heads := _heads(fit)) & set(names):
                    sets = interval_sets(fit, method, read_request(fit, None))
                    sets = sets[are_derived(fit.procedure.targets)].set_axis(heads)
                    found[label] = pd.concat([found[label], sets])
        except (NotAvailableError, IdentificationError):
            missing.append(label)
    return pd.DataFrame({label: own for label, own in found.items() if own is not None}).T, missing
