"""Bring the JSON of an older file up to the current format, one version at a time.

These functions see plain data, spelt as in `encoding.py`, and none of the package's classes.
"""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

Json: TypeAlias = Any
Fields: TypeAlias = dict[str, Json]


def migrate(content: Json, version: int) -> Json:
    """The content of a file of that `version`, in the current format."""
    for step in (_from_1_to_2, _from_2_to_3)[version - 1 :]:
        content = step(content)
    return content


def _record(name: str, /, **fields: Json) -> Json:
    return {"record": name, "fields": fields}


def _tuple(items: Any = ()) -> Json:
    return {"tuple": list(items)}


def _optional(convert: Callable[[Json], Json], value: Json) -> Json:
    return None if value is None else convert(value)


def _rewrite(node: Json, change: Callable[[Json], Json]) -> Json:
    """Apply `change` to every tagged value, from the leaves up."""

    def inside(items: Fields) -> Fields:
        return {key: _rewrite(item, change) for key, item in items.items()}

    match node:
        case list():
            return [_rewrite(item, change) for item in node]
        case {"record": name, "fields": fields}:
            return change(_record(name, **inside(fields)))
        case {"dict": dict(items)}:
            return change({"dict": inside(items)})
        case dict():
            return change(inside(node))
    return node


# From format 1 to 2


def _from_1_to_2(content: Json) -> Json:
    old = _rewrite(content, _value_in_2)["dict"]
    design, results, derived = old.pop("design"), old["results"]["dict"], old["derived"]["dict"]
    results |= {"decision": results.pop("outcome"), "cautions": _tuple()}
    source = None
    if design is not None:
        by_column = old["model"] in ("DonaldNewey", "MA2SLS", "CSA2SLS")
        source = _record("LinearSource", design=design, by_column=by_column)
        if results["uncertainty"]["fields"]["cluster_counts"]["tuple"]:
            # Format 1 holds an F even where the clusters cannot support one.
            derived.pop("first_stage", None)
    if (state := old["predictor"]) is not None:
        name = "ArrayPredictor" if state["dict"]["kind"] == "arrays" else "FormulaPredictor"
        old["predictor"] = _record(name, state=state)
    return {"dict": old | {"source": source}}


def _value_in_2(node: Json) -> Json:
    match node:
        case {"record": "Candidates", "fields": {"kind": "listed", "sets": sets}}:
            return _record("ListedSets", sets=sets)
        case {"record": "Candidates", "fields": {"kind": kind}}:
            return _record({"all": "AllSubsets", "nested": "NestedSets"}[kind])
        case {"record": "Description", "fields": fields}:
            fields["has_outcome"] = fields["has_first_stage"] = fields.pop("linear")
            # Format 1 records no constant where a parameter has this name.
            is_named = "Intercept" in fields["param_names"]["tuple"]
            fields["spans_constant"] = fields.get("spans_constant") or is_named
    return node


# From format 2 to 3

#: For each record of format 3, the value of each field that an older file may lack.
_ADDED: dict[str, Fields] = {
    "ArrayPredictor": {"collinearity": None},
    "Averaging": {"earlier": _tuple()},
    "Block": {"margins": _tuple(), "factors": _tuple()},
    "Clock": {"period": None},
    "Covariance": {
        "prewhitening": None,
        "textbook": True,
        "places": None,
        "sectors": None,
        "units": None,
        "corrects_as_clusters": False,
        "windmeijer": False,
        "period_note": None,
    },
    "Description": {
        "n_fitted_exactly": 0,
        "cautions": _tuple(),
        "missing_in": _tuple(),
        "block_zeroes": _tuple(),
        "left_out": "drop",
        "simulations": None,
        "period_note": None,
        "has_rows": True,
        "can_resample": True,
        "constraints": None,
    },
    "Effect": {"dropped": _tuple()},
    "Estimation": {"overdispersion": False},
    "FirstStage": {
        "partly_exact": False,
        "f_tilde": None,
        "kleibergen_paap": None,
        "cragg_donald": None,
    },
    "FittedFactor": {"row_wise": True, "dropped": None},
    "FixedSet": {"notes": _tuple()},
    "Focused": {"bias_estimate": "written"},
    "FormulaPredictor": {"collinearity": None, "clock": None},
    "JTest": {"name": None},
    "LinearDesign": {
        "doubtful": _tuple(),
        "left_out": "drop",
        "regressor_order": _tuple(),
        "shift_shares": _tuple(),
    },
    "PanelDesign": {"dropped_regressors": _tuple(), "dropped_instruments": _tuple()},
    "PanelFacts": {"without_levels": None},
    "Part": {"stem": ""},
    "Rule": {"own": None, "amse": None},
    "Sample": {"missing_in": _tuple(), "timeline": None},
    "Scan": {"details": {"dict": {}}},
    "Subsets": {"all_singles": False},
    "Timeline": {"period": None},
    "Tradeoff": {"clusters": None, "inflation": 1.0},
    "Uncertainty": {
        "unit_name": None,
        "n_groups": None,
        "heterogeneous": False,
        "prewhitened": False,
        "cutoff": None,
        "windmeijer": False,
        "period_note": None,
    },
}


def _from_2_to_3(content: Json) -> Json:
    content = _rewrite(_rewrite(content, _value_in_3), _with_added_fields)
    if "results" in content["dict"]:
        _complete_results(content["dict"]["results"]["dict"], content["dict"]["description"])
        derived = content["dict"]["derived"]["dict"]
        derived["diagnostics"] = derived.pop("panel_checks", None)
        if (kept := derived.pop("summary_set", None)) is not None:
            name = content["dict"]["description"]["fields"]["focus"]["tuple"][0]
            derived["default_tests"] = _tuple([_stored_test(name, kept["fields"])])
    return content


def _stored_test(name: str, kept: Fields) -> Json:
    """Format 2 keeps the 95% CLR set of the one endogenous regressor, and no p-value."""
    return _record(
        "StoredTest",
        target_name=name,
        name="clr",
        label="CLR",
        rests_on="the baseline" if kept["on_baseline"] else "all instruments",
        sets=_tuple([None, kept["intervals"], None]),
        cautions=kept["cautions"],
        **{key: {"float": "nan"} for key in ("estimate", "statistic", "pvalue")},
    )


def _complete_results(results: Fields, description: Json) -> None:
    """Add what follows from other parts of the file."""
    results.setdefault("early_cautions", _tuple())
    results["inference"] = "conventional"
    heterogeneous = results["uncertainty"]["fields"]["heterogeneous"]
    results["estimation"]["fields"]["heterogeneous"] = heterogeneous
    if results["procedure"]["fields"].get("screen") == "split":
        nobs, details = description["fields"]["nobs"], results["decision"]["fields"]["details"]
        details["dict"].setdefault("second_half", [nobs - nobs // 2])


def _with_added_fields(node: Json) -> Json:
    match node:
        case {"record": name, "fields": fields}:
            return _record(name, **_ADDED.get(name, {}) | fields)
    return node


def _value_in_3(node: Json) -> Json:
    """Whatever changed by more than a new field."""
    match node:
        case {"dict": {"type": tag, "value": content}}:
            # Another spelling of the tags of row labels and of a formula's constants.
            return _value_in_3({tag: content})
        case {"period": [ordinal, abbreviation]}:
            return {"period": [ordinal, _frequency(abbreviation)]}
        case {"record": "ArrayPredictor" | "FormulaPredictor", "fields": {"state": state}}:
            return _predictor(state)
        case {"record": "RowSet", "fields": fields}:
            fields.pop("leaves_out", None)
            return _record("FixedSet", **fields)
        case {"record": "Description", "fields": fields}:
            if (panel := fields.pop("panel", None)) is not None:
                return _record("PanelDescription", **_ADDED["Description"] | fields, panel=panel)
        case {"record": "PanelSource", "fields": fields}:
            return _record("PanelSource", design=_panel_design(fields))
        case {"record": name, "fields": {"design": design, "by_column": by_column}}:
            return _record(
                "LinearSource",
                design=_linear_design(design),
                by_column=by_column,
                high_dimensional=name == "UnrankedSource",
            )
    return node


# Format 2 holds designs and predictors as dicts and lists, and format 3 as records and tuples.


def _as_record(name: str, state: Json, /, **converters: Callable[[Json], Json]) -> Json:
    """A dict as a record. A list becomes a tuple, after `converters` has changed each item."""

    def field(key: str, value: Json) -> Json:
        convert = converters.get(key, lambda same: same)
        return _tuple(map(convert, value)) if isinstance(value, list) else _optional(convert, value)

    return _record(name, **{key: field(key, value) for key, value in state["dict"].items()})


def _linear_design(state: Json) -> Json:
    old = state["dict"]
    for unused in ("baseline_terms", "n_baseline"):
        old.pop(unused, None)
    if "factor_columns" not in old:
        # A factor's columns carry their level in brackets.
        names = old["columns"]["dict"]["names"][old["n_controls"] : -old["n_endog"] - 1]
        dummies = [j for j, name in enumerate(names) if "[" in name]
        old["factor_columns"] = [dummies] * len(old["factor_terms"])
    return _as_record(
        "LinearDesign",
        state,
        columns=lambda columns: _as_record("Columns", columns),
        blocks=_block,
        doubtful=_block,
        factor_columns=_tuple,
        absorb=lambda factor: _as_record("Factor", factor),
        sample=lambda sample: _sample(sample, follows_rows=old["formula"] is None),
        predictor=_predictor,
    )


def _panel_design(fields: Fields) -> Json:
    return _as_record(
        "PanelDesign",
        {"dict": fields},
        doubtful=_block,
        units=_index,
        times=_index,
        sample=lambda sample: _sample(sample, follows_rows=True),
    )


def _block(state: Json) -> Json:
    return _as_record("Block", state, factors=_tuple)


def _sample(state: Json, follows_rows: bool) -> Json:
    old = state["dict"]
    rows = {key: old.pop(key) for key in ("n_given", "labels", "positions")}
    old |= {"rows": _as_record("Rows", {"dict": rows}, labels=_index), "follows_rows": follows_rows}
    return _as_record(
        "Sample",
        state,
        missing_in=lambda gap: _tuple([gap["dict"]["name"], gap["dict"]["count"]]),
        timeline=_timeline,
    )


def _timeline(state: Json) -> Json:
    positions = state["dict"].pop("positions")
    return _as_record(
        "Timeline",
        state,
        unit_labels=_index,
        times=lambda times: _record("Series", data=_index(times), index=positions),
    )


def _predictor(state: Json) -> Json:
    old = state["dict"]
    name = "ArrayPredictor" if old.pop("kind") == "arrays" else "FormulaPredictor"
    if "scope" in old:
        pairs = [[entry["dict"]["name"], _borrowed(entry["dict"])] for entry in old.pop("scope")]
        old["borrowed"] = _record("Borrowed", values={"dict": pairs})
    return _as_record(
        name,
        state,
        effects=lambda effect: _as_record("Effect", effect, labels=_index),
        collinearity=lambda found: _as_record("Collinearity", found),
        factors=_fitted_factor,
        products=lambda parts: _record(
            "Product", parts=_tuple(_as_record("Part", part) for part in parts)
        ),
        clock=lambda clock: _as_record("Clock", clock, times=_index),
    )


def _fitted_factor(state: Json) -> Json:
    state["dict"]["states"] = state["dict"].pop("learned")
    return _as_record("FittedFactor", state, levels=_index)


def _borrowed(entry: Fields) -> Json:
    if entry["kind"] == "import":
        return _record("Imported", module=entry["module"], attribute=entry["attribute"])
    return entry["value"] if entry["kind"] == "value" else _record("Lost")


def _index(state: Json) -> Json:
    def with_frequency(node: Json) -> Json:
        match node:
            case {"dict": {"frequency": str(abbreviation)} as parts}:
                parts["frequency"] = _frequency(abbreviation)
        return node

    return _record("Index", state=_rewrite(state, with_frequency))


#: Each step of format 3, and how pandas 2.1 to 3 abbreviate it.
_ABBREVIATIONS = {
    "year end": "A Y YE",
    "year start": "AS YS",
    "business year end": "BA BY BYE",
    "business year start": "BAS BYS",
    "quarter end": "Q QE",
    "quarter start": "QS",
    "business quarter end": "BQ BQE",
    "business quarter start": "BQS",
    "month end": "M ME",
    "month start": "MS",
    "business month end": "BM BME",
    "business month start": "BMS",
    "half month end": "SM SME",
    "half month start": "SMS",
    "week": "W",
    "day": "D",
    "business day": "B",
    "hour": "H h",
    "business hour": "BH bh",
    "minute": "T min",
    "second": "S s",
    "millisecond": "L ms",
    "microsecond": "U us",
    "nanosecond": "N ns",
}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_ANCHORS = {name: number for number, name in [*enumerate(_MONTHS, 1), *enumerate(_WEEKDAYS)]}


def _frequency(abbreviation: str) -> Json:
    """One such as "2A-JUN" in the format's own words; None for dates with rules of their own."""
    if parts := re.fullmatch(r"(-?\d+)?([A-Za-z]+)(?:-(\w+))?", abbreviation):
        count, letters, suffix = parts.groups()
        for step, spellings in _ABBREVIATIONS.items():
            if letters in spellings.split():
                anchor = suffix and int(_ANCHORS.get(suffix, suffix))
                return {"dict": {"step": step, "count": int(count or 1), "anchor": anchor}}
    return None
