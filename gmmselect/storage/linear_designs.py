"""Designs and predictors as plain data, for saved files. Restoring runs no formula code.

Later releases read these keys: add to them, and change the meaning of none.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import State
from gmmselect.data.calendars import Period
from gmmselect.data.columns import Block, Columns
from gmmselect.data.groups import Effect, Factor
from gmmselect.data.timeline import Clock, Timeline
from gmmselect.data.user_table import Rows
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Sample
from gmmselect.formula.coding import Part, Product
from gmmselect.formula.prediction import (
    ArrayPredictor,
    Collinearity,
    FittedFactor,
    FormulaPredictor,
    Predictor,
)
from gmmselect.formula.scope import Borrowed, Imported, Lost
from gmmselect.storage.encoding import storable
from gmmselect.storage.indexes import index_from_state, index_to_state


def design_to_state(design: LinearDesign) -> State:
    """A design with its predictor and row labels, but without the data's other columns."""
    return {
        "columns": _columns_to_state(design.columns),
        "n_controls": design.n_controls,
        "n_endog": design.n_endog,
        "blocks": _blocks_to_state(design.blocks),
        "param_order": list(design.param_order),
        "factor_terms": list(design.factor_terms),
        "factor_columns": [*map(list, design.factor_columns)],
        "doubtful": _blocks_to_state(design.doubtful),
        "left_out": design.left_out,
        "regressor_order": list(design.regressor_order),
        "weights": design.weights,
        "absorb": [
            {"name": factor.name, "codes": factor.codes, "n_levels": factor.n_levels}
            for factor in design.absorb
        ],
        "formula": design.formula,
        "sample": sample_to_state(design.sample),
        "predictor": predictor_to_state(design.predictor),
    }


def design_from_state(state: State) -> LinearDesign:
    """The inverse of `design_to_state`."""
    return LinearDesign(
        columns=_columns_from_state(state["columns"]),
        n_controls=state["n_controls"],
        n_endog=state["n_endog"],
        blocks=_blocks_from_state(state["blocks"]),
        param_order=tuple(state["param_order"]),
        factor_terms=tuple(state["factor_terms"]),
        factor_columns=_factor_columns(state),
        doubtful=_blocks_from_state(state.get("doubtful", [])),
        left_out=state.get("left_out", "drop"),
        regressor_order=tuple(state.get("regressor_order", ())),
        weights=state["weights"],
        absorb=tuple(Factor(f["name"], f["codes"], f["n_levels"]) for f in state["absorb"]),
        formula=state["formula"],
        sample=replace(sample_from_state(state["sample"]), follows_rows=state["formula"] is None),
        predictor=predictor_from_state(state["predictor"]),
    )


def _factor_columns(state: State) -> tuple[tuple[int, ...], ...]:
    if "factor_columns" in state:
        return tuple(map(tuple, state["factor_columns"]))
    # Version 1 has only the names, in which a factor's columns carry their level in brackets.
    names = state["columns"]["names"][state["n_controls"] : -state["n_endog"] - 1]
    return (tuple(j for j, name in enumerate(names) if "[" in name),) * len(state["factor_terms"])


def sample_to_state(sample: Sample) -> State:
    """Which rows a sample has, and the counts of those dropped."""
    rows = sample.rows
    return {
        "n_given": rows.n_given,
        "labels": None if rows.labels is None else index_to_state(rows.labels),
        "positions": rows.positions,
        "n_missing": sample.n_missing,
        "n_zero_weight": sample.n_zero_weight,
        "n_singletons": sample.n_singletons,
        "missing": sample.missing,
        "missing_in": [{"name": name, "count": count} for name, count in sample.missing_in],
        "timeline": sample.timeline and _timeline_to_state(sample.timeline),
    }


def sample_from_state(state: State) -> Sample:
    """The inverse of `sample_to_state`."""
    labels = None if state["labels"] is None else index_from_state(state["labels"])
    return Sample(
        rows=Rows(state["n_given"], labels, state["positions"]),
        n_missing=state["n_missing"],
        n_zero_weight=state["n_zero_weight"],
        n_singletons=state["n_singletons"],
        missing=state["missing"],
        missing_in=tuple((gap["name"], gap["count"]) for gap in state.get("missing_in", ())),
        timeline=_timeline_from_state(state["timeline"]) if state.get("timeline") else None,
    )


def _timeline_to_state(timeline: Timeline) -> State:
    labels, times = timeline.unit_labels, timeline.times
    return {
        "units": timeline.units,
        "periods": timeline.periods,
        "unit": timeline.unit,
        "time": timeline.time,
        "unit_labels": None if labels is None else index_to_state(labels),
        "times": None if times is None else index_to_state(pd.Index(times)),
        "positions": None if times is None else times.index.to_numpy(),
        "period": timeline.period and asdict(timeline.period),
    }


def _timeline_from_state(state: State) -> Timeline:
    labels, times = state["unit_labels"], state["times"]
    return Timeline(
        units=state["units"],
        periods=state["periods"],
        unit=state["unit"],
        time=state["time"],
        unit_labels=None if labels is None else index_from_state(labels),
        times=None if times is None else pd.Series(index_from_state(times), state["positions"]),
        period=_period(state),
    )


def _period(state: State) -> Period | None:
    return Period(**state["period"]) if state.get("period") else None


def _clock_to_state(clock: Clock) -> State:
    return {
        "unit": clock.unit,
        "time": clock.time,
        "times": index_to_state(clock.times),
        "period": clock.period and asdict(clock.period),
    }


def _clock_from_state(state: State) -> Clock:
    return Clock(state["unit"], state["time"], index_from_state(state["times"]), _period(state))


def predictor_to_state(predictor: Predictor) -> State:
    """A predictor, with no rows and none of the user's functions."""
    effects = [
        {
            "name": e.name,
            "variables": [*e.variables],
            "labels": [*map(index_to_state, e.labels)],
            "dropped": [*map(index_to_state, e.dropped)],
        }
        for e in predictor.effects
    ]
    shared = {"effects": effects, "collinearity": _collinearity_to_state(predictor.collinearity)}
    if isinstance(predictor, ArrayPredictor):
        return {
            "kind": "arrays",
            **shared,
            "names": list(predictor.names),
            "named": predictor.named,
            "order": list(predictor.order),
        }
    assert isinstance(predictor, FormulaPredictor)
    return {
        "kind": "formula",
        **shared,
        "factors": [_factor_to_state(factor) for factor in predictor.factors],
        "products": [[*map(_part_to_state, product.parts)] for product in predictor.products],
        "clock": predictor.clock and _clock_to_state(predictor.clock),
        "scope": [
            {"name": name, **_borrowed_to_state(value)}
            for name, value in predictor.borrowed.values.items()
        ],
    }


def predictor_from_state(state: State) -> Predictor:
    """The inverse of `predictor_to_state`."""
    effects = tuple(
        Effect(
            e["name"],
            tuple(e["variables"]),
            tuple(map(index_from_state, e["labels"])),
            tuple(map(index_from_state, e.get("dropped", ()))),
        )
        for e in state["effects"]
    )
    collinearity = _collinearity_from_state(state.get("collinearity"))
    if state["kind"] == "arrays":
        names, order = tuple(state["names"]), tuple(state["order"])
        return ArrayPredictor(effects, names, state["named"], order, collinearity=collinearity)
    return FormulaPredictor(
        effects=effects,
        collinearity=collinearity,
        factors=tuple(map(_factor_from_state, state["factors"])),
        products=tuple(Product(tuple(map(_part_from_state, p))) for p in state["products"]),
        borrowed=Borrowed({entry["name"]: _borrowed_from_state(entry) for entry in state["scope"]}),
        clock=_clock_from_state(state["clock"]) if state.get("clock") else None,
        trusted=False,
    )


def _collinearity_to_state(found: Collinearity | None) -> State | None:
    if found is None:
        return None
    return {
        "dropped": list(found.dropped),
        "weights": found.weights,
        "effects": list(found.effects),
        "tolerance": found.tolerance,
    }


def _collinearity_from_state(state: State | None) -> Collinearity | None:
    if state is None:
        return None
    dropped, effects = tuple(state["dropped"]), tuple(state["effects"])
    return Collinearity(dropped, state["weights"], effects, state["tolerance"])


def _columns_to_state(columns: Columns) -> State:
    held = columns.dummies
    return {
        "names": list(columns.names),
        "dense": columns.dense,
        "is_sparse": columns.is_sparse,
        "dummies": None
        if held is None
        else {"data": held.data, "indices": held.indices, "indptr": held.indptr},
    }


def _columns_from_state(state: State) -> Columns:
    held, dummies = state["dummies"], None
    if held is not None:
        shape = len(state["dense"]), int(np.sum(state["is_sparse"]))
        dummies = sparse.csr_array((held["data"], held["indices"], held["indptr"]), shape=shape)
        # SciPy's kernels trust the indices, and a damaged file need not deserve that.
        dummies.check_format()
    return Columns(tuple(state["names"]), state["dense"], dummies, state["is_sparse"])


def _blocks_to_state(blocks: tuple[Block, ...]) -> list[State]:
    return [
        {
            "name": b.name,
            "columns": list(b.columns),
            "margins": list(b.margins),
            "factors": [*map(list, b.factors)],
        }
        for b in blocks
    ]


def _blocks_from_state(states: list[State]) -> tuple[Block, ...]:
    return tuple(
        Block(
            s["name"],
            tuple(s["columns"]),
            tuple(s["margins"]),
            tuple(map(tuple, s.get("factors", ()))),
        )
        for s in states
    )


def _factor_to_state(factor: FittedFactor) -> State:
    # Only a user's own transform learns what can't be stored; predict then asks for it by name.
    learned = list(factor.states) if storable(factor.states) else []
    return {
        "code": factor.code,
        "levels": None if factor.levels is None else index_to_state(factor.levels),
        "learned": learned,
        "variables": list(factor.variables),
        "row_wise": factor.row_wise,
        "dropped": None if factor.dropped is None else index_to_state(factor.dropped),
    }


def _factor_from_state(state: State) -> FittedFactor:
    levels = None if state["levels"] is None else index_from_state(state["levels"])
    learned = tuple(state["learned"])
    variables = tuple(state["variables"])
    dropped = index_from_state(state["dropped"]) if state.get("dropped") else None
    return FittedFactor(
        state["code"], levels, learned, variables, state.get("row_wise", True), dropped
    )


def _part_to_state(part: Part) -> State:
    return {
        "code": part.code,
        "suffixes": list(part.suffixes),
        "indicators": part.indicators,
        "contrasts": part.contrasts,
    }


def _part_from_state(state: State) -> Part:
    return Part(state["code"], tuple(state["suffixes"]), state["indicators"], state["contrasts"])


def _borrowed_to_state(value: Any) -> State:
    if isinstance(value, Imported):
        return {"kind": "import", "module": value.module, "attribute": value.attribute}
    return {"kind": "value", "value": value} if storable(value) else {"kind": "lost"}


def _borrowed_from_state(state: State) -> Any:
    if state["kind"] == "import":
        return Imported(state["module"], state["attribute"])
    return state["value"] if state["kind"] == "value" else Lost()
