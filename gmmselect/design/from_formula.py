"""A formula and a table to a `LinearDesign`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask
from gmmselect.data.columns import Columns
from gmmselect.data.frames import Frame, Rows, as_frame
from gmmselect.data.missing import (
    POLICIES,
    Attached,
    all_finite,
    require_finite,
    require_rows,
    screen,
)
from gmmselect.data.spelling import warn_of_spellings
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Held, Sample, Snapshot
from gmmselect.errors import FormulaError, counted, one_of, warn
from gmmselect.formula.arrangement import Arrangement, lay_out, names_of, width
from gmmselect.formula.assembly import assemble
from gmmselect.formula.factors import Categorical, Evaluation, Numeric, Value
from gmmselect.formula.prediction import FittedFactor, FormulaPredictor
from gmmselect.formula.rowwise import is_row_wise
from gmmselect.formula.scope import Borrowed, capture_scope
from gmmselect.formula.slips import warn_of_filling, warn_of_flags, warn_of_roles
from gmmselect.formula.syntax import Syntax, parse
from gmmselect.formula.terms import bare_name

__all__ = ["Recipe", "build", "capture_scope", "design_from_formula"]


@dataclass(frozen=True, eq=False)
class Recipe:
    """All but the table that it takes to build a design. Arrays have the table's rows."""

    formula: str
    rows: Rows
    attached: Attached
    missing: str
    term_blocks: bool
    borrowed: Borrowed = field(default_factory=Borrowed)
    #: The values of factors that ran the user's own code, which is not run twice.
    settled: dict[str, _Run] = field(default_factory=dict)
    #: Rows found to be incomplete after the design was first built.
    late_gaps: Mask | None = None


@dataclass(frozen=True, eq=False)
class _Run:
    """A factor's value on all rows, and what went into it."""

    value: Value
    fitted: FittedFactor
    names: frozenset[str]
    #: For each column that the code read and that has missing values, where they are.
    read_gaps: dict[str, Mask]


def design_from_formula(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    absorb: Any = None,
    missing: str = "drop",
    scope: Mapping[str, Any],
    term_blocks: bool = False,
) -> LinearDesign:
    """The design of ``outcome ~ controls + [endogenous ~ baseline + suspect(...)]``.

    Code in the formula sees every row of `subset`, so that a lag reaches into a row that is then
    dropped. Levels and stateful transforms are learned from the rows that stay.

    Parameters
    ----------
    formula : str
    data : DataFrame, polars frame or dict of columns
    subset : boolean mask or index labels, optional
    weights, absorb : column name or values, optional
    missing : {"drop", "raise"}
    scope : mapping
        Further names for the formula, from `capture_scope`.
    term_blocks : bool
        If the formula has no ``suspect()``, make a block of each instrument term.
    """
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text, such as 'y ~ w + [x ~ z]', not {type(formula).__name__}."
        )
    missing = one_of("missing", missing, POLICIES)
    frame = as_frame(data, subset)
    attached = Attached.read(weights, absorb, frame)
    return build(Recipe(formula, frame.rows, attached, missing, term_blocks), frame, scope)


def build(recipe: Recipe, frame: Frame, scope: Mapping[str, Any] | None = None) -> LinearDesign:
    """Build a design for the first time, or with no `scope` once more."""
    syntax = parse(recipe.formula)
    kinds = _kinds(syntax)
    regressors = {code for term in syntax.controls + syntax.endogenous for code in term}
    require_rows(frame.rows)
    sample = np.ones(len(frame), dtype=bool)

    def run(code: str, scope: Mapping[str, Any] | None) -> _Run:
        evaluation = Evaluation(code, frame, recipe.borrowed, scope, sample)
        return _run(evaluation, kinds.get(code, "any"), code in regressors)

    runs = {code: recipe.settled.get(code) or run(code, scope) for code in syntax.factors}
    gaps = {code: mask for code, r in runs.items() if (mask := r.value.gaps()) is not None}
    if recipe.late_gaps is not None:
        gaps["the groups or times"] = recipe.late_gaps
    kept = screen(
        frame.rows, gaps, recipe.attached, recipe.missing if scope is not None else "drop"
    )
    if kept.rows is not None:
        sample[:] = False
        sample[kept.rows] = True
        runs = {code: run(code, None) if r.fitted.states else r for code, r in runs.items()}

    rows, attached = frame.rows.take(kept.rows), recipe.attached.take(kept.rows)
    values = {
        code: r.value.take(kept.rows) if isinstance(r.value, Categorical) else r.value
        for code, r in runs.items()
    }
    layout = lay_out(syntax, values, bool(attached.absorb), recipe.term_blocks)
    if scope is not None:
        _caution(syntax, runs, values, layout, sample)
    columns = assemble(
        tuple(names_of(layout.products)),
        layout.products,
        values,
        len(rows),
        rows=kept.rows,
        n_exogenous=len(layout.controls) + len(layout.instruments),
    )
    _check_finite(columns, values, kept.rows, rows)
    n_controls, n_endog = width(layout.controls), width(layout.endogenous)
    learns = any(r.fitted.states or isinstance(r.value, Categorical) for r in runs.values())
    return LinearDesign(
        columns=columns,
        n_controls=n_controls,
        n_endog=n_endog,
        blocks=layout.blocks,
        param_order=tuple(range(n_controls + n_endog)),
        factor_terms=layout.factor_terms,
        weights=attached.weights,
        absorb=tuple(grouping.factor for grouping in attached.absorb),
        formula=recipe.formula,
        sample=Sample(
            rows=rows,
            n_missing=kept.n_missing,
            n_zero_weight=kept.n_zero_weight,
            n_singletons=kept.n_singletons,
            missing=recipe.missing,
            snapshot=_snapshot(frame, kept.rows, columns, layout, runs),
            recipe=replace(recipe, settled=_settled(runs)) if learns else None,
        ),
        predictor=_predictor(layout, runs, values, attached, recipe.borrowed),
    )


def _caution(
    syntax: Syntax,
    runs: dict[str, _Run],
    values: Mapping[str, Value],
    layout: Arrangement,
    sample: Mask,
) -> None:
    for code, value in values.items():
        if isinstance(value, Categorical) and not value.listed:
            warn_of_spellings(value.levels, code)
        for name, gaps in runs[code].read_gaps.items():
            warn_of_filling(code, name, int((gaps & sample).sum()))
    warn_of_flags(layout.products, values)
    # The user's own function may take lags.
    known = {code: run for code, run in runs.items() if not any("(" in n for n in run.names)}
    warn_of_roles(syntax, {code: run.fitted.variables for code, run in known.items()})


def _kinds(syntax: Syntax) -> dict[str, str]:
    """The outcome must be numbers, and an endogenous boolean is 0 or 1."""
    exogenous = {code for term in syntax.controls + syntax.baseline for code in term}
    flags = [c for t in syntax.endogenous for c in t if len(t) == 1 or c not in exogenous]
    return dict.fromkeys(flags, "flag") | {syntax.outcome: "numbers"}


def _run(evaluation: Evaluation, kind: str, is_regressor: bool) -> _Run:
    value = evaluation.value(kind)
    gaps = value.gaps() if evaluation.undefined and evaluation.scope is not None else None
    if gaps is not None:
        for column in evaluation.columns.values():
            gaps = gaps & column.notna().to_numpy()
        if gaps.any():
            warn(
                f"{evaluation.code} is undefined in {counted(int(gaps.sum()), 'row')}, as the log "
                "or root of a negative number is. Those rows count as missing."
            )
    per_row = evaluation.names & evaluation.borrowed.per_row
    variables = (*evaluation.columns, *sorted(per_row))
    row_wise = not is_regressor or is_row_wise(evaluation, value)
    fitted = FittedFactor(evaluation.code, None, tuple(evaluation.states), variables, row_wise)
    read = {} if bare_name(evaluation.code) else evaluation.columns
    read_gaps = {name: column.isna().to_numpy() for name, column in read.items() if column.hasnans}
    return _Run(value, fitted, frozenset(evaluation.names), read_gaps)


def _settled(runs: dict[str, _Run]) -> dict[str, _Run]:
    """Private copies of the values that the user's own code gave."""
    return {
        code: replace(run, value=Numeric(run.value.values.copy()))
        if isinstance(run.value, Numeric)
        else run
        for code, run in runs.items()
        if run.names
        and not run.fitted.states
        # Patsy's contrasts do not pickle.
        and getattr(run.value, "contrast", None) is None
    }


def _check_finite(
    columns: Columns, values: Mapping[str, Value], kept: Integers | None, rows: Rows
) -> None:
    bad = [j for j, column in enumerate(columns.dense.T) if not all_finite(column)]
    if bad:
        for code, value in values.items():
            if isinstance(value, Numeric):
                require_finite(value.take(kept).values, code, rows)
        name = columns.names[np.flatnonzero(~columns.is_sparse)[bad[0]]]
        require_finite(columns.dense[:, bad[0]], name, rows)


def _snapshot(
    frame: Frame,
    kept: Integers | None,
    columns: Columns,
    layout: Arrangement,
    runs: dict[str, _Run],
) -> Snapshot:
    table = frame.table
    dropped = np.zeros(0, dtype=int) if kept is None else np.delete(np.arange(len(table)), kept)
    computed = {n for code, r in runs.items() if not bare_name(code) for n in r.fitted.variables}
    held: dict[Hashable, Held] = {}
    position = 0
    for product in layout.products:
        code = product.parts[0].code if len(product.parts) == 1 else ""
        name = bare_name(code)
        if name in table.columns and isinstance(value := runs[code].value, Numeric):
            numbers = value.values
            exact = numbers.dtype.kind in "fb" or max(-int(numbers.min()), numbers.max()) < 2**53
            if name in computed:
                exact = exact and table[name].dtype == numbers.dtype
            if exact:
                held[name] = Held(position, numbers.dtype, numbers[dropped])
        position += product.width
    others = table.iloc[:, [j for j, name in enumerate(table.columns) if name not in held]].copy()
    others.index = pd.RangeIndex(len(others))
    return Snapshot(others, kept, held, columns)


def _predictor(
    layout: Arrangement,
    runs: dict[str, _Run],
    values: Mapping[str, Value],
    attached: Attached,
    borrowed: Borrowed,
) -> FormulaPredictor:
    products = (*layout.controls, *layout.endogenous)
    codes = dict.fromkeys(part.code for product in products for part in product.parts)
    names = {name for code in codes for name in runs[code].names} - borrowed.per_row
    return FormulaPredictor(
        effects=tuple(grouping.effect for grouping in attached.absorb),
        factors=tuple(
            replace(runs[code].fitted, levels=getattr(values[code], "levels", None))
            for code in codes
        ),
        products=products,
        borrowed=Borrowed({name: borrowed.values[name] for name in sorted(names)}),
    )
