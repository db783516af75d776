"""Fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.design.targets import TargetLike, UnknownParameterError, parse_targets, split_targets
from gmmselect.errors import (
    GmmSelectError,
    IdentificationError,
    NotAvailableError,
    listed,
    noted,
    refuse_repeats,
)
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest
from gmmselect.inference.default.inference import Inference, inference_of, parameters
from gmmselect.inference.interval_methods import interval_method
from gmmselect.inference.post_selection.base import IntervalMethod, read_request
from gmmselect.literals import IntervalName
from gmmselect.moments.conventional import cdf, delta_errors
from gmmselect.progress import one_job
from gmmselect.report.builders import EstimateFrames, comparison_table
from gmmselect.report.column_names import columns_named
from gmmselect.report.layout import Style
from gmmselect.report.marks import unmarked
from gmmselect.report.table import Table
from gmmselect.results import shown_inference
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.choice import Choice
from gmmselect.results.compared import Column, column_of_bias_aware, column_of_fit
from gmmselect.results.comparison_foot import Row, foot_notes, foot_of
from gmmselect.results.comparison_notes import errors_notes, method_notes, notes_on_tests
from gmmselect.results.effects_and_controls import effect_and_control_rows, is_intercept
from gmmselect.results.intervals import interval_sets
from gmmselect.results.long_lists import LONG, folded_parameters
from gmmselect.results.peer_fits import column_of_peer
from gmmselect.results.table_notes import facts_by_column
from gmmselect.results.tables import chosen_params

#: By column and row, a default test.
Tests = Mapping[Any, Mapping[str, DefaultTest]]


@one_job
def compare(
    results: Mapping[str, Any] | Sequence[Any],
    params: Sequence[TargetLike] | Mapping[str, Any] | None = None,
    intervals: IntervalName | None = None,
    extra_rows: Mapping[str, Row] | None = None,
    *,
    digits: int = 3,
    rename: Mapping[Any, str] | None = None,
    stars: bool = False,
) -> Table:
    """A table with a column for each fit, under the name of its outcome.

    Stars come from each fit's default test. Where that is not the conventional one, its 95% set
    stands beneath the estimate.

    Below the estimates come the effects, the controls that are not shown, the outcome's mean, N,
    clusters, the choice, the number of instruments, their strength and J's p-value, wherever a fit
    has them.

    Parameters
    ----------
    results : list of results, or dict of name to results
        Ours, or those of statsmodels, linearmodels or pyfixest. A list's columns are numbered.
    params : list, optional
        The rows: names of coefficients, and dicts such as ``{"Long run": function}``, as
        `derived` takes them. By default all coefficients, the endogenous ones first, and then any
        targets. A long list is folded in print, unless you name it here.
    intervals : str, optional
        A `method` of `post_selection_conf_int`, whose 95% intervals replace the default sets.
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
    if isinstance(results, list | tuple):
        results = {f"({number})": fit for number, fit in enumerate(results, 1)}
    if not isinstance(results, Mapping) or not results:
        raise GmmSelectError(
            "compare() takes a list of results, or a dict of name to results: [ols, iv] or "
            "{'OLS': ols, 'IV': iv}."
        )
    columns = {label: _column(label, fit) for label, fit in results.items()}
    asked = None if params is None else _add_derived(columns, params)
    ours = {label: own.fit for label, own in columns.items() if own.fit is not None}
    every = [name for own in columns.values() for name in own.coefficients]
    targets = _target_rows(columns, every)
    focus = list(dict.fromkeys(name for own in columns.values() for name in own.endogenous))
    slopes = [name for fit in ours.values() for name in fit.reported.about.main_params]
    coefficients = sorted(focus + slopes + every, key=is_intercept)
    default = list(dict.fromkeys(coefficients + targets))
    names = chosen_params(asked, every + targets, default)
    printed = folded_parameters(names, {*(asked or focus[:LONG] + targets)}, "")[0]

    inferences = {label: _inference(columns[label], names) for label in ours}
    tests = {
        label: dict(zip(rows, own.tests, strict=True)) for label, (own, rows) in inferences.items()
    }
    unusual = [
        name
        for name in printed
        if not all(_is_textbook(columns[label], name, own) for label, own in tests.items())
    ]
    cautions = {label: _cautions(own) for label, own in columns.items()}
    notes, titled_sets, others = errors_notes(columns), None, None
    if unusual:
        subject = "Confidence sets and p-values" if intervals is None else "The p-values"
        notes += notes_on_tests(columns, _in_rows(tests, printed), {*focus, *targets}, subject)
    if intervals is not None:
        method = interval_method("intervals", intervals)
        wanted = asked or [name for name in printed if name in (focus or slopes) + targets]
        sets, missing = _intervals(columns, method, wanted, cautions)
        titled_sets = f"{method.title} 95% interval", sets
        title = method.title if method.title.isupper() else method.title.lower()
        if missing:
            notes.append(f"There is no {title} 95% interval for {columns_named(missing)}.")
    elif unusual:
        sets, others = _default_sets(columns, _in_rows(tests, unusual))
        titled_sets = "95% set", sets
        notes += [shown_inference.OUTSIDE] if others.notna().any(axis=None) else []
    for label, (inference, _) in inferences.items():
        cautions[label] += inference.cautions
    specification, members = effect_and_control_rows(columns, printed)
    foot = foot_of(columns, specification, extra_rows, results)
    # A user's own row of controls need not mean the same ones.
    notes += [note for note in members if unmarked(note).split(":")[0] not in (extra_rows or ())]
    notes += foot_notes(foot, extra_rows)
    notes += [*method_notes(columns), *facts_by_column(cautions, len(columns))]

    pvalues = {label: own.pvalues for label, own in columns.items()} | {
        label: pd.Series({name: test.pvalue for name, test in own.items()}, dtype=float)
        for label, own in tests.items()
    }
    parts = [
        pd.DataFrame(part).T.reindex(columns=names)
        for part in (
            {label: own.params for label, own in columns.items()},
            {label: own.bse for label, own in columns.items()},
            pvalues,
        )
    ]

    def build(rows: list[str]) -> Table:
        return comparison_table(
            EstimateFrames(*(part[rows] for part in parts)),
            foot,
            titled_sets,
            title="Estimates",
            notes=notes,
            targets=targets,
            test_estimates=others,
            style=Style(digits, rename, stars),
        )

    return build(names).printed_as(build(printed))


def _column(label: Any, fit: Any) -> Column:
    if isinstance(fit, Choice):
        return column_of_fit(fit.record)
    return column_of_bias_aware(fit) if isinstance(fit, BiasAware) else column_of_peer(label, fit)


def _cautions(column: Column) -> list[str]:
    record = column.fit or (column.bias_aware and column.bias_aware.record)
    return list(record.cautions) if record else []


def _target_rows(columns: Mapping[Any, Column], coefficients: Sequence[str]) -> list[str]:
    """The rows that are no fit's coefficients."""
    rows = [
        name
        for own in columns.values()
        for name in own.params.index
        if name not in (coefficients if own.bias_aware else own.coefficients)
    ]
    if clash := set(rows) & set(coefficients):
        raise GmmSelectError(
            f"{listed(sorted(clash))} is one fit's target and another's coefficient. Give the "
            "target another name."
        )
    return list(dict.fromkeys(rows))


def _add_derived(columns: dict[Any, Column], params: Any) -> list[str]:
    """The names of the rows in `params`. A function joins each column that has its parameters."""
    is_one = np.isscalar(params) or isinstance(params, Mapping) or callable(params)
    rows: list[Any] = []
    for entry in [params] if is_one else params:
        if np.isscalar(entry):
            rows.append(entry)
            continue
        for target in split_targets(entry):
            name, lacking = None, None
            for label, own in columns.items():
                if own.bias_aware is not None:
                    continue
                try:
                    columns[label], name = _with_target(own, target, name)
                except UnknownParameterError as error:
                    lacking = lacking or error
            if name is None:
                raise lacking or GmmSelectError("A bias-aware estimate has only its own target.")
            rows.append(name)
    remedy = "Name each function in params=: {'Long run': function}."
    refuse_repeats(rows, "rows", remedy, GmmSelectError)
    return rows


def _with_target(column: Column, target: Any, name: str | None) -> tuple[Column, str]:
    """Its standard error is the delta method's. Another package's fit gets a z test."""
    if (fit := column.fit) is not None:
        own = parse_targets(target, fit.about.param_names)
        estimate, error = fit.target_at(own)
    else:
        own = parse_targets(target, column.coefficients)
        values, errors = (
            part.to_numpy()[: len(own.param_names)] for part in (column.params, column.bse)
        )
        estimate, error = own.values(values[None])[0], np.full(1, np.nan)
        if column.cov is not None:
            error = delta_errors(own.gradient(values, errors), column.cov)
    name = name or own.names[0]

    def with_row(series: pd.Series, value: Any) -> pd.Series:
        return pd.Series({**series, name: float(value[0])}, dtype=float)

    found = replace(
        column, params=with_row(column.params, estimate), bse=with_row(column.bse, error)
    )
    if fit is not None:
        return replace(found, targets=column.targets | {name: own}), name
    pvalue = 2 * cdf(-np.abs(estimate / error), None)
    return replace(found, pvalues=with_row(column.pvalues, pvalue)), name


def _inference(column: Column, names: Sequence[str]) -> tuple[Inference, list[str]]:
    """The default tests of those among `names` that our fit has, and their names."""
    assert column.fit is not None
    own = [name for name in names if name in column.coefficients]
    heads = [name for name in names if name in column.targets and name not in own]
    parts = [parameters(column.fit, own), *(column.targets[head] for head in heads)]
    targets = replace(
        parts[0],
        names=sum((part.names for part in parts), ()),
        linear=np.vstack([part.linear for part in parts]),
        functions=sum((part.functions for part in parts), ()),
        weights=np.eye(len(own) + len(heads)),
    )
    return inference_of(column.fit, targets), own + heads


def _in_rows(tests: Tests, rows: Sequence[str]) -> Tests:
    return {label: {row: own[row] for row in rows if row in own} for label, own in tests.items()}


def _is_textbook(column: Column, name: str, tests: Mapping[str, DefaultTest]) -> bool:
    assert column.fit is not None
    return name not in tests or shown_inference.is_textbook_test(
        column.fit, tests[name], column.params[name], column.bse[name]
    )


def _default_sets(columns: Mapping[Any, Column], tests: Tests) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By fit and name, the 95% sets, and the tests' estimates where the fit's lie outside them."""
    sets, others = {}, {}
    for label, own in tests.items():
        found = {name: test.conf_set(0.05) for name, test in own.items()}
        cells = [NOT_AVAILABLE if cell is None else cell for cell in found.values()]
        sets[label] = pd.Series(cells, list(own), dtype=object)
        outside = [
            shown_inference.estimate_if_outside(test, columns[label].params[name], 0.05)
            for name, test in own.items()
        ]
        others[label] = pd.Series(outside, list(own), dtype=float)
    return pd.DataFrame(sets).T, pd.DataFrame(others).T


def _intervals(
    columns: Mapping[Any, Column],
    method: IntervalMethod,
    names: Sequence[str],
    cautions: Mapping[Any, list[str]],
) -> tuple[pd.DataFrame, list[Any]]:
    """Confidence sets, by fit and parameter, and the names of our fits that have none."""
    found, missing = {}, []
    for label, column in columns.items():
        if (fit := column.fit) is None:
            continue
        own = [name for name in names if name in fit.about.param_names]
        try:
            with noted(cautions[label]):
                parts = [interval_sets(fit, method, read_request(fit, own))] if own else []
                for head in (name for name in names if name in column.targets):
                    request = replace(read_request(fit, None), targets=column.targets[head])
                    parts.append(interval_sets(fit, method, request).set_axis([head]))
        except (NotAvailableError, IdentificationError):
            missing.append(label)
            continue
        if parts:
            found[label] = pd.concat(parts)
    return pd.DataFrame(found).T, missing
