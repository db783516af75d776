"""A formula and a table to a `LinearDesign`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask
from gmmselect.data.columns import Columns
from gmmselect.data.missing import (
    POLICIES,
    Attached,
    Kept,
    all_finite,
    require_finite,
    require_rows,
    screen,
)
from gmmselect.data.user_table import Frame, Rows, as_frame
from gmmselect.design.factor_runs import FactorRunner, FirstBuild, History
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.recipe import FactorRun, Recipe
from gmmselect.design.restrictions import with_left_out
from gmmselect.design.sample import Held, Sample, Snapshot
from gmmselect.errors import FormulaError, one_of, refuse_repeats
from gmmselect.formula.arrangement import Arrangement, lay_out, width
from gmmselect.formula.assembly import assemble
from gmmselect.formula.factors import Categorical, Numeric, Value
from gmmselect.formula.option_values import with_range_values
from gmmselect.formula.prediction import FittedFactor, FormulaPredictor
from gmmselect.formula.scope import Borrowed, parts_read
from gmmselect.formula.syntax import (
    Syntax,
    no_bracket,
    overridden,
    parse,
    refuse_endogenous_instruments,
)
from gmmselect.formula.terms import bare_name


def design_from_formula(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    absorb: Any = None,
    missing: str = "drop",
    unit: str | None = None,
    time: str | None = None,
    scope: Mapping[str, Any],
    term_blocks: bool = False,
    left_out: str | None = None,
    allows_ols: bool = False,
) -> LinearDesign:
    """The design of ``outcome ~ controls + [endogenous ~ baseline + suspect(...)]``.

    A term with a lag sees every row of the data. Other code sees every row of `subset`, before
    incomplete ones are dropped. Levels and stateful transforms are learned from the rows that stay.

    Parameters
    ----------
    formula : str
    data : DataFrame, polars frame or dict of columns
    subset : boolean mask or index labels, optional
    weights, absorb : column name or values, optional
    missing : {"drop", "raise"}
    unit, time : str, optional
        Columns or index levels. The design's `sample.timeline` has their codes and positions.
    scope : mapping
        Further names for the formula, from `capture_scope`.
    term_blocks : bool
        If the formula has no ``suspect()``, make a block of each instrument term.
    left_out : {"drop", "control"}, optional
        What becomes of a suspect instrument that a candidate does not use.
    allows_ols : bool
        Whether the formula may lack a bracket.
    """
    if not isinstance(formula, str):
        hint = " For a dict of equations, use GMM.from_equations()." * isinstance(formula, Mapping)
        raise FormulaError(
            f"The formula must be text, such as 'y ~ w + [x ~ z]', not {type(formula).__name__}."
            + hint
        )
    formula = with_range_values(formula, scope)
    if not (parse(formula, overridden(scope)).endogenous or allows_ols):
        raise no_bracket(formula)
    recipe, frame, first = read_data(data, subset, weights, absorb, missing, unit, time, scope)
    recipe = replace(recipe, formula=formula, term_blocks=term_blocks, left_out=left_out)
    return build(recipe, frame, replace(first, stands_alone=True))


def read_data(
    data: Any,
    subset: Any,
    weights: Any,
    absorb: Any,
    missing: str,
    unit: str | None,
    time: str | None,
    scope: Mapping[str, Any],
) -> tuple[Recipe, Frame, FirstBuild]:
    """What `build` takes, with a recipe that has no formula yet."""
    missing = one_of("missing", missing, POLICIES)
    whole = as_frame(data)
    frame = whole.subset(subset)
    require_rows(frame.rows)
    history = History(whole, frame.rows.positions, unit, time)
    attached = Attached.read(weights, absorb, frame)
    timeline = history.of_subset()
    recipe = Recipe("", frame.rows, attached, missing, False, timeline, None, overridden(scope))
    return recipe, frame, FirstBuild(scope, history)


@dataclass(frozen=True, eq=False)
class CompleteRows:
    """Some factors, and the rows in which all have values."""

    recipe: Recipe
    runs: dict[str, FactorRun]
    gaps: dict[str, Mask]
    kept: Kept
    #: Labels are on the kept rows, and numbers on all rows of `subset`.
    values: dict[str, Value]

    @property
    def variables(self) -> frozenset[Hashable]:
        """The columns that were read."""
        recipe = self.recipe
        used: set[Hashable] = {name for run in self.runs.values() for name in run.fitted.variables}
        used.update(name for own in recipe.attached.absorb for name in own.effect.variables)
        if recipe.timeline is not None:
            used.update([recipe.timeline.unit, recipe.timeline.time])
        return frozenset(used)

    @property
    def undated(self) -> set[str]:
        """The factors in which the user's own function may take lags."""
        return {c for c, r in self.runs.items() if r.view and any("(" in n for n in r.names)}


def build(recipe: Recipe, frame: Frame, first: FirstBuild | None = None) -> LinearDesign:
    """Build a design for the `first` time, or once more."""
    syntax = parse(recipe.formula, recipe.own_functions)
    return design_on(syntax, formula_rows(syntax, recipe, frame, first), frame)


def formula_rows(
    syntax: Syntax, recipe: Recipe, frame: Frame, first: FirstBuild | None
) -> CompleteRows:
    """`complete_rows`, for a formula whose instruments must not read what is endogenous."""
    found = complete_rows(syntax, recipe, frame, first)
    if first:
        refuse_endogenous_instruments(syntax, frame, first.scope, found.undated)
    return found


def complete_rows(
    syntax: Syntax, recipe: Recipe, frame: Frame, first: FirstBuild | None
) -> CompleteRows:
    """Run every factor, and drop the incomplete rows."""
    runner = FactorRunner(syntax, recipe, frame, np.ones(len(frame), dtype=bool))
    runs = {
        code: runner.first(code, first)
        if first
        else recipe.evaluated.get(code) or runner.again(code, recipe.views.get(code))
        for code in syntax.factors
    }
    if first and any(run.view for run in runs.values()):
        # An index of dates is the model's time only once a term needs one.
        timeline = first.history.timeline.take(first.history.picked)
        recipe = runner.recipe = replace(recipe, timeline=timeline)
    gaps = runner.gaps(runs)
    kept = screen(frame.rows, gaps, recipe.attached, recipe.missing if first else "drop")
    runs = runner.narrow(runs, kept.rows)
    values = {
        code: r.value.take(kept.rows) if isinstance(r.value, Categorical) else r.value
        for code, r in runs.items()
    }
    if first:
        runner.warn_of_slips(values)
    return CompleteRows(recipe, runs, gaps, kept, values)


def design_on(syntax: Syntax, found: CompleteRows, frame: Frame | None = None) -> LinearDesign:
    """The design of some of the factors `found`. With their `frame`, it keeps a copy of that."""
    recipe, runs, kept, values = found.recipe, found.runs, found.kept, found.values
    rows, attached = recipe.rows.take(kept.rows), recipe.attached.take(kept.rows)
    effects = tuple(grouping.factor for grouping in attached.absorb)
    shift_shares = [run.shift_share for run in runs.values() if run.shift_share]
    refuse_repeats(
        (name for term in shift_shares for name in term.columns),
        "columns of shift_share()",
        "Give each term a by= with a name of its own, as in by=industry.rename('exports').",
        FormulaError,
    )
    layout = lay_out(syntax, values, effects, recipe.term_blocks)
    names = layout.names
    if recipe.prefix:
        names = (*(recipe.prefix + name for name in names[:-1]), names[-1])
    columns = assemble(
        names,
        layout.products,
        values,
        len(rows),
        rows=kept.rows,
        n_exogenous=len(layout.controls) + len(layout.instruments),
    )
    _check_finite(columns, layout, values, kept.rows, rows)
    n_controls, n_endog = width(layout.controls), width(layout.endogenous)
    learns = any(r.fitted.states or isinstance(r.value, Categorical) for r in runs.values())
    design = LinearDesign(
        columns=columns,
        n_controls=n_controls,
        n_endog=n_endog,
        blocks=layout.blocks,
        param_order=tuple(range(n_controls + n_endog)),
        factor_terms=layout.factor_terms,
        factor_columns=layout.factor_columns,
        weights=attached.weights,
        absorb=effects,
        formula=recipe.formula,
        sample=Sample.of_kept(
            rows,
            kept,
            recipe.missing,
            snapshot=None if frame is None else _snapshot(frame, columns, layout, found),
            recipe=_for_rebuilding(recipe, runs) if learns and frame is not None else None,
            timeline=recipe.timeline and recipe.timeline.take(kept.rows),
            follows_rows=False,
        ),
        predictor=_predictor(layout, runs, values, attached, recipe),
        doubtful=layout.optional,
        regressor_order=layout.regressor_order,
        shift_shares=tuple(term.take(kept.rows) for term in shift_shares),
    )
    return with_left_out(design, recipe.left_out)


def _for_rebuilding(recipe: Recipe, runs: dict[str, FactorRun]) -> Recipe:
    """The recipe with private copies of what lags saw, and of what the user's own code gave."""
    views = {code: run.view.kept(run.fitted.variables) for code, run in runs.items() if run.view}
    runs = {code: replace(run, view=views.get(code)) for code, run in runs.items()}
    evaluated = {
        code: replace(run, value=Numeric(run.value.values.copy(), run.value.labels))
        if isinstance(run.value, Numeric)
        else run
        for code, run in runs.items()
        if (run.names or run.shift_share)
        and not run.fitted.states
        # Patsy's contrasts do not pickle.
        and getattr(run.value, "contrast", None) is None
    }
    return replace(recipe, evaluated=evaluated, views=views)


def _check_finite(
    columns: Columns,
    layout: Arrangement,
    values: Mapping[str, Value],
    kept: Integers | None,
    rows: Rows,
) -> None:
    # Only a product or a long double can overflow: other finite numbers need no second look.
    if all(len(product.parts) < 2 for product in layout.products) and all(
        isinstance(value, Numeric) and value.values.itemsize <= 8 and value.is_finite
        for value in values.values()
    ):
        return
    bad = [j for j, column in enumerate(columns.dense.T) if not all_finite(column)]
    if bad:
        for code, value in values.items():
            if isinstance(value, Numeric):
                require_finite(value.take(kept).values, code, rows)
        name = columns.names[np.flatnonzero(~columns.is_sparse)[bad[0]]]
        require_finite(columns.dense[:, bad[0]], name, rows)


def _snapshot(frame: Frame, columns: Columns, layout: Arrangement, found: CompleteRows) -> Snapshot:
    kept, runs = found.kept.rows, found.runs
    table, names = frame.table, set(frame.names)
    dropped = np.zeros(0, dtype=int) if kept is None else np.delete(np.arange(len(table)), kept)
    computed = {n for code, r in runs.items() if not bare_name(code) for n in r.fitted.variables}
    held: dict[Hashable, Held] = {}
    position = 0
    for product in layout.products:
        code = product.parts[0].code if len(product.parts) == 1 else ""
        name = bare_name(code)
        if name in names and isinstance(value := runs[code].value, Numeric):
            numbers = value.values
            exact = numbers.dtype.kind in "fb" or max(-int(numbers.min()), numbers.max()) < 2**53
            if name in computed:
                exact = exact and table[name].dtype == numbers.dtype
            if exact:
                held[name] = Held(position, numbers.dtype, numbers[dropped])
        position += product.width
    rest = [j for j, name in enumerate(frame.names) if name not in held]
    if not rest:
        return Snapshot(_no_columns(len(table)), kept, held, columns)
    others = table.take(rest, axis=1).copy()
    others.index = pd.RangeIndex(len(others))
    return Snapshot(others, kept, held, columns, found.variables)


@lru_cache(maxsize=16)
def _no_columns(n_rows: int) -> pd.DataFrame:
    """Snapshots never change their tables, so they can share this one."""
    return pd.DataFrame(index=pd.RangeIndex(n_rows))


def _with_levels(run: FactorRun, kept: Value) -> FittedFactor:
    """A factor with the levels of the kept rows, and those that only dropped rows had."""
    if not (isinstance(kept, Categorical) and isinstance(run.value, Categorical)):
        return run.fitted
    seen = run.value.take(None).levels
    dropped = seen[~seen.isin(kept.levels)] if len(seen) > len(kept.levels) else None
    return replace(run.fitted, levels=kept.levels, dropped=dropped)


def _predictor(
    layout: Arrangement,
    runs: dict[str, FactorRun],
    values: Mapping[str, Value],
    attached: Attached,
    recipe: Recipe,
) -> FormulaPredictor:
    products = (*layout.controls, *layout.endogenous, *layout.optional_controls)
    products += (*layout.suspects,) if recipe.left_out == "control" else ()
    codes = dict.fromkeys(part.code for product in products for part in product.parts)
    borrowed: dict[str, Any] = {}
    reproducible = [code for code in codes if runs[code].fitted.row_wise]
    for run in (runs[code] for code in reproducible):
        source = recipe.borrowed if run.view is None else run.view.borrowed
        borrowed |= {name: source.values[name] for name in run.names - source.per_row}
    takes_lags = any(runs[code].takes_lags for code in codes)
    return FormulaPredictor(
        effects=tuple(grouping.effect for grouping in attached.absorb),
        factors=tuple(_with_levels(runs[code], values[code]) for code in codes),
        products=products,
        borrowed=Borrowed(parts_read(dict(sorted(borrowed.items())), reproducible)),
        clock=recipe.timeline.clock() if takes_lags and recipe.timeline else None,
    )
