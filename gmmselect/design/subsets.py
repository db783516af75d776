"""A design with fewer rows, or with other instruments."""

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.data.groups import Factor, Grouping
from gmmselect.data.missing import Attached, count_gaps, screen
from gmmselect.data.user_table import Frame
from gmmselect.data.values import compact
from gmmselect.design.from_formula import build
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Sample


def take_rows(design: LinearDesign, rows: Integers) -> LinearDesign:
    """The same columns on the rows at some positions, which may repeat.

    Singletons stay, nothing is learned again, and the sample has no columns to look up.
    """
    factors, effects = [], []
    for factor, effect in zip(design.absorb, design.predictor.effects, strict=True):
        codes, used = compact(factor.codes[rows], factor.n_levels)
        factors.append(Factor(factor.name, codes, len(used)))
        effects.append(effect.take(used))
    sample = design.sample
    timeline = sample.timeline and sample.timeline.take(rows)
    return replace(
        design,
        columns=design.columns.take(rows),
        weights=None if design.weights is None else design.weights[rows],
        absorb=tuple(factors),
        sample=Sample(sample.rows.take(rows), missing=sample.missing, timeline=timeline),
        predictor=replace(design.predictor, effects=tuple(effects)),
        shift_shares=tuple(term.take(rows) for term in design.shift_shares),
    )


def only_rows(design: LinearDesign, rows: Integers) -> LinearDesign:
    """The same columns on some rows, in order. The sample keeps its counts and its columns."""
    smaller, sample = take_rows(design, rows), design.sample
    snapshot = sample.snapshot and sample.snapshot.take(rows, smaller.columns)
    own = smaller.sample
    return replace(
        smaller,
        sample=replace(
            sample, rows=own.rows, timeline=own.timeline, snapshot=snapshot, recipe=None
        ),
    )


def without_missing(design: LinearDesign, gaps: dict[str, Mask]) -> LinearDesign:
    """The design as if the `gaps` in some variables had been known from the start.

    A design that was restored from its state keeps its columns as they were coded, because it no
    longer has the data to learn levels and transforms from.
    """
    if not any(mask.any() for mask in gaps.values()):
        return design
    recipe, snapshot = design.sample.recipe, design.sample.snapshot
    if recipe is None or snapshot is None:
        return _sliced(design, gaps)
    late = dict(recipe.late_gaps)
    for name, mask in gaps.items():
        whole = np.zeros(len(recipe.rows), dtype=bool)
        whole[slice(None) if snapshot.kept is None else snapshot.kept] = mask
        late[name] = late.get(name, False) | whole
    table = snapshot.table()
    table.index = recipe.rows.index
    return build(replace(recipe, late_gaps=late), Frame(table, recipe.rows))


def _sliced(design: LinearDesign, gaps: dict[str, Mask]) -> LinearDesign:
    sample = design.sample
    pairs = zip(design.predictor.effects, design.absorb, strict=True)
    attached = Attached(absorb=tuple(Grouping(effect, factor.codes) for effect, factor in pairs))
    kept = screen(sample.rows, gaps, attached, "drop")
    assert kept.rows is not None
    smaller = only_rows(design, kept.rows)
    return replace(
        smaller,
        sample=replace(
            smaller.sample,
            n_missing=sample.n_missing + kept.n_missing,
            missing_in=count_gaps(gaps, sample.missing_in),
            n_singletons=sample.n_singletons + kept.n_singletons,
        ),
    )


def with_instruments_at(design: LinearDesign, positions: Integers) -> LinearDesign:
    """The design whose excluded instruments are the columns at `positions`, in no block."""
    order = np.concatenate([design.controls, positions, design.endogenous, [design.outcome]])
    return replace(design, columns=design.columns.select(order), blocks=(), factor_terms=())


def as_regression(design: LinearDesign, outcome: int, regressors: Integers) -> LinearDesign:
    """OLS of one column on some others and the controls. It serves to estimate, not to predict."""
    count = design.n_controls + len(regressors)
    return replace(
        design,
        columns=design.columns.select(np.concatenate([design.controls, regressors, [outcome]])),
        n_controls=count,
        n_endog=0,
        blocks=(),
        param_order=tuple(range(count)),
        factor_terms=(),
        factor_columns=(),
        formula=None,
        left_out=None,
    )
