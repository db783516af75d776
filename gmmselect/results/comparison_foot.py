"""The rows beneath the estimates in `compare`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.errors import GmmSelectError, counted, unknown
from gmmselect.fitting.fit import Fit
from gmmselect.labels import UNAVAILABLE, level_text
from gmmselect.report.builders import OUTCOME
from gmmselect.report.marks import named, unmarked
from gmmselect.results import frames, wording
from gmmselect.results.compared import Column
from gmmselect.results.effects_and_controls import Rows

Row = Mapping[str, Any] | Sequence[Any] | pd.Series | Callable[[Any], Any]

_MEAN = "Mean of outcome"
#: These come first, and a user's row may not have their names. It takes the place of any other.
_COUNTS = ("N", "N by equation", "Units", "Clusters", "Model", "Choice", "Instruments", "Moments")
_LAST = "J p-value"
_FIRST_STAGE, _EFFECTIVE = "First-stage F", "Effective F"


def foot_of(
    columns: Mapping[Any, Column],
    specification: Rows,
    extra_rows: Mapping[str, Row] | None,
    results: Mapping[Any, Any],
) -> pd.DataFrame:
    """By column and row, the outcome, the `specification`, the statistics and the user's rows."""
    if not (extra_rows is None or isinstance(extra_rows, Mapping)):
        raise GmmSelectError("extra_rows must be a dict of row name to values: {'R²': [0.3, 0.4]}.")
    foot = pd.DataFrame([_statistics(own) for own in columns.values()], list(columns), dtype=object)
    order = [OUTCOME, *specification, _MEAN, *_COUNTS, *sorted(foot, key=lambda row: row == _LAST)]
    for row, cells in specification.items():
        foot[row] = [cells.get(label) for label in columns]
    foot = foot.reindex(columns=list(dict.fromkeys(order))).dropna(axis=1, how="all")
    foot = foot.drop(columns=[row for row in foot if _is_repeated(foot, str(row))])
    if _EFFECTIVE in foot and _FIRST_STAGE in foot:
        repeats = list(map(_is_same, foot[_EFFECTIVE], foot[_FIRST_STAGE]))
        foot[_EFFECTIVE] = foot[_EFFECTIVE].mask(np.array(repeats))
        foot = foot.dropna(axis=1, how="all")
    for row, values in (extra_rows or {}).items():
        if row in foot and row in (*_COUNTS, _LAST):
            raise GmmSelectError(f"The table already has a row {row!r}. Give yours another name.")
        foot = foot.drop(columns=[ours for ours in foot if unmarked(str(ours)) == row])
        foot[row] = pd.Series(_extra(row, values, results), dtype=object)
    return foot


def foot_notes(foot: pd.DataFrame, extra_rows: Mapping[str, Row] | None) -> list[str]:
    """Why a column has a first-stage F and no effective F, as with one instrument."""
    if not {_EFFECTIVE, _FIRST_STAGE} <= {*foot} - {*(extra_rows or ())}:
        return []
    is_blank = foot[_EFFECTIVE].isna() & foot[_FIRST_STAGE].notna()
    return ["The effective F is shown where it differs."] if is_blank.any() else []


def _is_repeated(foot: pd.DataFrame, row: str) -> bool:
    """Whether a row on the baseline repeats another, as where the baseline has its own column."""
    kind = row.removeprefix("Baseline ")
    other = kind[:1].upper() + kind[1:]
    if kind == row or other not in foot:
        return False
    return all(any(_is_same(own, theirs) for theirs in foot[other]) for own in foot[row].dropna())


def _is_same(own: Any, theirs: Any) -> bool:
    if isinstance(own, float) and isinstance(theirs, float):
        return bool(np.isclose(own, theirs, rtol=1e-8, atol=0))
    return bool(own == theirs)


def _statistics(column: Column) -> dict[str, Any]:
    row: dict[str, Any] = {OUTCOME: column.outcome, _MEAN: column.outcome_mean, "N": column.nobs}
    if counts := column.cluster_counts:
        row["Clusters"] = (
            int(counts[0]) if len(counts) == 1 else " and ".join(f"{n:,}" for n in counts)
        )
    if (bounded := column.bias_aware) is not None:
        level = f"Bias-aware {level_text(bounded.record.tradeoff.alpha)}"
        ends = {f"{level} lower": bounded.lower, f"{level} upper": bounded.upper}
        return row | {"Worst-case bias": bounded.max_bias} | ends
    if (fit := column.fit) is None or fit.about.is_ols:
        return row
    return row | _own_statistics(fit) | wording.kind_rows(fit)


def _own_statistics(fit: Fit) -> dict[str, Any]:
    row: dict[str, Any] = {}
    if fit.decision.selected is None:
        row["Choice"] = "Average"
    elif fit.procedure.chooses:
        row["Choice"] = wording.presentation(fit).choice_cell(frames.selected(fit))
    j = fit.j
    if fit.about.has_instruments:
        row[f"{fit.about.moment_word.title()}s"] = j.n_instruments
    if (stage := fit.first_stage) is not None:
        focus = fit.diagnosed_focus
        row |= _by_regressor(_FIRST_STAGE, focus, stage.f, stage.reason)
        row |= _by_regressor(f"{stage.kind.title()} F", focus, stage.strength, stage.reason)
        # With one endogenous regressor this is the first-stage F.
        if len(focus) > 1 and (rank := stage.kleibergen_paap) is not None and not np.isnan(rank):
            is_classical = fit.uncertainty.cov_type == "nonrobust"
            row["Cragg-Donald F" if is_classical else "Kleibergen-Paap F"] = float(rank)
        if stage.f_tilde is not None:
            row |= _by_regressor("F-tilde", focus, stage.f_tilde, stage.reason)
    for names, own in fit.about.first_stages(fit.diagnostics):
        row |= _by_regressor(f"{own.kind.title()} F", names, own.strength, own.reason, True)
    for names, base in frames.first_stages(fit, baseline=True):
        head, in_system = f"Baseline {base.kind} F", not fit.about.has_first_stage
        row |= _by_regressor(head, names, base.strength, base.reason, in_system)
    if j.df:
        row[_LAST] = UNAVAILABLE + j.reason if j.reason else fit.j_pvalue
    return row


def _by_regressor(
    head: str, names: Sequence[str], values: Vector, reason: str | None, in_system: bool = False
) -> dict[str, Any]:
    is_plain = len(names) == 1 and not in_system
    heads = [head] if is_plain else [f"{head}, {named(name)}" for name in names]
    cells = (f"{UNAVAILABLE}{reason}" if np.isnan(f) else float(f) for f in values)
    return dict(zip(heads, cells, strict=True))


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
