"""A formula and a table of units and periods to a `PanelDesign`."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, get_args

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.columns import Columns
from gmmselect.data.missing import (
    POLICIES,
    Attached,
    count_gaps,
    refuse_infinite,
    require_finite,
    require_rows,
    screen,
)
from gmmselect.data.timeline import Timeline
from gmmselect.data.user_table import Frame, Rows, as_frame
from gmmselect.design.factor_runs import FactorRunner, FirstBuild, History
from gmmselect.design.recipe import Recipe
from gmmselect.design.sample import Sample, Snapshot
from gmmselect.errors import DataError, FormulaError, counted, listed, one_of, refuse_repeats, warn
from gmmselect.formula.arrangement import doubtful_blocks, names_of
from gmmselect.formula.assembly import assemble, check_width
from gmmselect.formula.coding import Product, code_in_full, code_terms
from gmmselect.formula.factors import Value
from gmmselect.formula.option_values import with_option_values, with_range_values
from gmmselect.formula.reads import reads
from gmmselect.formula.syntax import MARKERS, PANEL_MARKERS, Syntax, overridden, parse
from gmmselect.formula.terms import Term
from gmmselect.literals import PanelTransform
from gmmselect.moments.panel.design import Instrument, PanelDesign
from gmmselect.moments.panel.grid import PanelGrid, outnumbering
from gmmselect.moments.panel.roles import (
    Placed,
    check_roles,
    dummies_equation,
    place_instruments,
    split_blocks,
)
from gmmselect.moments.panel.validity import check_validity


def design_from_panel(
    formula: str,
    data: Any,
    *,
    unit: str,
    time: str,
    transform: str = "difference",
    time_effects: bool | str = False,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    scope: Mapping[str, Any],
    term_blocks: bool = False,
) -> PanelDesign:
    """The design of ``outcome ~ exogenous + [endogenous ~ gmm(...) + levels(...) + iv(...)]``.

    With `term_blocks`, each instrument term is a block if the formula marks none.
    """
    if not isinstance(formula, str):
        raise FormulaError(
            "The formula must be text, such as 'y ~ [lag(y) ~ gmm(y, 2)]', not "
            f"{type(formula).__name__}."
        )
    if unit is None or time is None:
        raise DataError("A panel needs both unit= and time=: the names of columns or index levels.")
    transform = one_of("transform", transform, get_args(PanelTransform))
    own_functions = overridden(scope) - PANEL_MARKERS
    formula = with_option_values(formula, MARKERS.keys() - own_functions, scope)
    formula = with_range_values(formula, scope)
    syntax = parse(formula, own_functions, panel=True)
    placed, suspects = place_instruments(syntax, term_blocks)
    is_system = any(own.layout.equation != "transformed" for own, _ in placed)
    dummies_in = dummies_equation(time_effects, is_system)
    check_roles(syntax, placed)

    whole = as_frame(data)
    baseline = [own for own, block in placed if block < 0]
    check_validity(syntax, baseline, transform, cache(lambda term: reads(term, whole, scope)))
    frame = whole.subset(subset)
    require_rows(frame.rows)
    history = History(whole, frame.rows.positions, unit, time)
    timeline = history.of_subset()
    assert timeline is not None
    attached = Attached.read(weights, None, frame)
    recipe = Recipe(
        formula, frame.rows, attached, one_of("missing", missing, POLICIES), False, timeline
    )
    plain = tuple(own.term for own, _ in placed if own.layout.first is None)
    read = replace(syntax, baseline=plain, suspects=())
    values, sample, kept = _complete_rows(read, recipe, frame, FirstBuild(scope, history))
    grid = PanelGrid.of(history.timeline, timeline.take(kept), transform, is_system)
    if dummies_in:
        grid = _without_sparse_periods(grid, timeline.take(kept), transform, is_system)
    if not grid.is_used.all():
        # A unit with no equation is no part of the sample, nor of N.
        used = np.flatnonzero(grid.is_used)
        values, kept = {code: value.take(used) for code, value in values.items()}, kept[used]
    sample = replace(_with_rows(sample, frame, kept), timeline=timeline.take(kept))

    terms = (*syntax.controls, *syntax.endogenous)
    # The unit effects span a constant in the transformed equation, but not in the level one.
    has_constant = syntax.intercept or not is_system
    coded = _coded(terms, values, has_constant)
    outcome = code_in_full((syntax.outcome,), values)
    if outcome.width != 1:
        raise FormulaError(f"The outcome {syntax.outcome} has {outcome.width} columns. Give one.")
    constant = [Product(())] if is_system and syntax.intercept else []
    products = [outcome, *constant, *(product for own in coded for product in own)]
    dummies = grid.timed[1:] if dummies_in else grid.timed[:0]
    variables = grid.filled(_columns(products, values, sample.rows), len(dummies))
    for target, period in zip(variables[len(variables) - len(dummies) :], dummies, strict=True):
        target[period] = grid.complete[period]
    names = names_of(products)[1:]
    names += [f"C({time})[T.{label}]" for label in grid.times[1:][: len(dummies)]]
    refuse_repeats(names, "regressors", "Rename one, or leave time_effects out.", FormulaError)
    equations = ["level"] * len(constant)
    for term, parts in zip(terms, coded, strict=True):
        equations += ["" if term in syntax.endogenous else "transformed"] * len(names_of(parts))

    lagged = _lagged_values(placed, recipe, FirstBuild(scope, history), sample.rows, values)
    instruments: list[Instrument] = []
    for own, block in placed:
        if own.layout.first is None:
            is_spanned = has_constant or own.layout.equation == "transformed"
            parts = _coded([own.term], values, is_spanned)[0]
            series = grid.filled(_columns(parts, values, sample.rows))
        else:
            parts = [code_in_full(own.term, lagged)]
            series = grid.on_calendar(_with_gaps(parts[0], lagged, whole.rows))
        pairs = zip(names_of(parts), series, strict=True)
        instruments += [Instrument(own.name, name, own.layout, one, block) for name, one in pairs]
    columns = ([(names.index(name), name) for name in names_of(own)] for own in coded)
    doubtful = doubtful_blocks(syntax, dict(zip(terms, columns, strict=True)))
    design = PanelDesign(
        outcome=names_of([outcome])[0],
        regressors=tuple(names),
        own_equations=(*equations, *[dummies_in] * len(dummies)),
        n_dummies=len(dummies),
        variables=variables,
        complete=grid.complete,
        start=grid.start,
        instruments=tuple(instruments),
        suspects=tuple(suspects),
        doubtful=doubtful,
        transform=transform,
        weights=_unit_weights(attached.take(kept), grid),
        formula=formula,
        units=grid.labels.rename(unit),
        times=grid.times.rename(time),
        timed=grid.timed,
        sample=sample,
        unit_of_row=grid.units,
    )
    design = split_blocks(design, syntax)
    every = [*(block.name for block in doubtful), *design.suspects]
    refuse_repeats(every, "blocks", "Remove one, or give it a name=.", FormulaError)
    return design


def _complete_rows(
    syntax: Syntax, recipe: Recipe, frame: Frame, first: FirstBuild
) -> tuple[dict[str, Value], Sample, Integers]:
    """Each factor on the complete rows, why the others went, and their positions in `frame`."""
    runner = FactorRunner(syntax, recipe, frame, np.ones(len(frame), dtype=bool))
    runs = {code: runner.first(code, first) for code in syntax.factors}
    assert recipe.timeline is not None
    missing = runner.gaps(runs)
    if missing and np.logical_or.reduce(list(missing.values())).all():
        raise DataError(
            f"No row is complete: each lacks one of {listed(dict(count_gaps(missing)))}. If these "
            f"are lags, there are too few periods of {recipe.timeline.time}: use fewer."
        )
    kept = screen(frame.rows, missing, recipe.attached, recipe.missing)
    rows = np.arange(len(frame)) if kept.rows is None else kept.rows
    runs = runner.narrow(runs, kept.rows)
    values = {code: run.value.take(rows) for code, run in runs.items()}
    runner.warn_of_slips(values)
    return values, Sample.of_kept(frame.rows, kept, recipe.missing), rows


def _without_sparse_periods(
    grid: PanelGrid, rows: Timeline, transform: str, is_system: bool
) -> PanelGrid:
    """Leave out periods that have fewer than two units for each, between them.

    Their dummies fit those units all but exactly, so the dummies' moments cannot be weighted.
    """
    if 2 * len(grid.timed) >= len(grid.codes):
        return grid
    is_sparse = outnumbering(grid.complete[grid.timed.repeat(2)])[0][::2]
    if not is_sparse.any():
        return grid
    stays = ~np.isin(rows.periods, grid.start + grid.timed[is_sparse])
    warn(
        f"Dropped {counted(int((grid.is_used & ~stays).sum()), 'row')} in {rows.time} "
        f"{listed(map(str, grid.times[is_sparse]))}: too few units have them to estimate their "
        "period effects."
    )
    rest = PanelGrid.of(grid.whole, rows.take(np.flatnonzero(stays)), transform, is_system)
    stays[stays] = rest.is_used
    return replace(rest, is_used=stays)


def _with_rows(sample: Sample, frame: Frame, kept: Integers) -> Sample:
    """With a copy of the data, in which a fit may look up clusters."""
    snapshot = Snapshot.of_table(frame.table, kept)
    return replace(sample, rows=frame.rows.take(kept), snapshot=snapshot)


def _lagged_values(
    placed: Placed, recipe: Recipe, first: FirstBuild, used: Rows, checked: Container[str]
) -> dict[str, Value]:
    """The factors inside `gmm()` and `levels()`, on every row of the data."""
    terms = tuple(own.term for own, _ in placed if own.layout.first is not None)
    whole, history = first.history.whole, first.history
    if history.picked is not None:
        first = FirstBuild(first.scope, replace(history, picked=None))
    history.timeline.require_distinct()
    mask = np.zeros(len(whole), dtype=bool)
    mask[used.positions] = True
    # As endogenous terms, booleans are 0 and 1.
    syntax = Syntax("", True, (), terms, (), ())
    recipe = Recipe(recipe.formula, whole.rows, Attached(), "drop", False, history.timeline)
    runner = FactorRunner(syntax, recipe, whole, mask)
    codes = dict.fromkeys(code for term in terms for code in term)
    runs = {code: runner.first(code, first) for code in codes}
    values = {code: run.value for code, run in runs.items()}
    unchecked = {code: value for code, value in values.items() if code not in checked}
    runner.warn_of_slips(unchecked)
    return values


def _coded(
    terms: Sequence[Term], values: Mapping[str, Value], has_constant: bool
) -> list[list[Product]]:
    """Each term's columns. Without a constant, the first factor keeps all its levels."""
    constant: list[Term] = [()] if has_constant else []
    coded = code_terms([*constant, *terms], values, {})[0][len(constant) :]
    return [own or [code_in_full(term, values)] for term, own in zip(terms, coded, strict=True)]


def _assembled(products: Sequence[Product], values: Mapping[str, Value], rows: Rows) -> Columns:
    check_width(products)
    return assemble(tuple(names_of(products)), products, values, len(rows))


def _columns(products: Sequence[Product], values: Mapping[str, Value], rows: Rows) -> Matrix:
    columns = _assembled(products, values, rows)
    for name, column in zip(columns.names, columns.dense.T, strict=True):
        require_finite(column, name, rows)
    return columns.dense


def _with_gaps(product: Product, values: Mapping[str, Value], rows: Rows) -> Matrix:
    """A term's columns, with NaN where it is missing."""
    columns = _assembled([product], values, rows)
    for part in product.parts:
        if (gaps := values[part.code].gaps()) is not None:
            columns.dense[gaps] = np.nan
    for name, column in zip(columns.names, columns.dense.T, strict=True):
        refuse_infinite(column, name, rows)
    return columns.dense


def _unit_weights(attached: Attached, grid: PanelGrid) -> Vector | None:
    if attached.weights is None:
        return None
    weights = np.empty(len(grid.labels))
    weights[grid.units] = attached.weights
    differs = weights[grid.units] != attached.weights
    if differs.any():
        raise DataError(
            f"In a panel a weight belongs to a whole unit, but {attached.weights_name} varies "
            f"within {grid.whole.unit} {grid.labels[grid.units[differs.argmax()]]}. Use each "
            "unit's mean, or its first value."
        )
    return weights
