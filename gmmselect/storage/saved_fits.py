"""What a saved result holds, and how it becomes a `Fit` again."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gmmselect.arrays import State
from gmmselect.data.values import without_labels
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.specification import Specification
from gmmselect.formula.prediction import FormulaPredictor
from gmmselect.inference.bounded_bias.weighing import Weighing
from gmmselect.inference.robust.summary_set import summary_set
from gmmselect.moments.linear.source import LinearSource
from gmmselect.storage import archive, version1, version2, version3

VERSION = 3
_RECORDS = {1: version1.RECORDS, 2: version2.RECORDS, 3: version3.RECORDS}
_RESULTS = ("estimation", "uncertainty", "decision", "params", "cov", "cautions", "early_cautions")
#: Properties of a `Fit` that are always stored, and those that are when the rows are not.
_ALWAYS = (
    "target",
    "j",
    "first_stage",
    "panel_checks",
    "effects",
    "baseline_stage",
    "reseeded_targets",
    "leading_target_errors",
)
_WITHOUT_ROWS = ("candidate_params", "candidate_bse")


def write_fit(place: archive.Place, model: str, fit: Fit, remove_data: bool) -> None:
    """Write a fit of the `model` of that name. The live one keeps its rows."""
    specification, source = fit.specification, fit.specification.source
    if source is not None and ((remove_data and fit.about.has_rows) or not source.storable):
        source = None
    results = {name: getattr(fit, name) for name in _RESULTS} | {
        "covariance": None if source is None else fit.covariance,
        "procedure": fit.procedure.take(np.arange(0)) if source is None else fit.procedure,
    }
    derived = {name: getattr(fit, name) for name in _ALWAYS}
    if source is None:
        derived |= {name: getattr(fit, name) for name in _WITHOUT_ROWS}
        derived["summary_set"] = summary_set(fit)
    state = {
        "model": model,
        "description": specification.about,
        "candidates": specification.candidates,
        "source": source,
        "predictor": specification.predictor,
        "results": results,
        "derived": derived,
    }
    if remove_data:
        _remove_levels(state)
    archive.write(place, state, VERSION, _RECORDS[VERSION])


def _remove_levels(state: State) -> None:
    """Leave out what is known of single groups: absorbed effects, and labels that notes quote."""
    about, results = state["description"], state["results"]
    if about.absorbed:
        state["predictor"], state["derived"]["effects"] = None, []
    state["description"] = replace(about, cautions=tuple(map(without_labels, about.cautions)))
    for name in ("cautions", "early_cautions"):
        results[name] = tuple(map(without_labels, results[name]))


def write_weighing(place: archive.Place, weighing: Weighing) -> None:
    """Write the record of a bias-aware estimate, which holds no rows."""
    archive.write(place, {"weighing": weighing}, VERSION, _RECORDS[VERSION])


def read_result(
    place: archive.Place, models: Collection[str], trusted: bool
) -> tuple[str, Fit] | Weighing:
    """The name of a model among `models`, and its fit; or what `write_weighing` wrote."""
    version, state = archive.read(place, _RECORDS)
    with archive.blaming(place):
        if isinstance(weighing := state.get("weighing"), Weighing):
            return weighing
        if version == 1:
            state = version1.upgrade(state)
        if trusted:
            _trust(state)
        results, derived = state["results"], state["derived"]
        archive.require_known([state["model"]], models)
        archive.require_known(results, (*_RESULTS, "covariance", "procedure"))
        archive.require_known(derived, (*_ALWAYS, *_WITHOUT_ROWS, "summary_set"))
        parts = (state[name] for name in ("description", "candidates", "source", "predictor"))
        fit = Fit(Specification(*parts), warned=results.pop("cautions"), **results)
        fit.remember(**derived)
        return state["model"], fit


def _trust(state: State) -> None:
    """Let the formula run any code, also in the model's later fits."""
    predictor, source = state["predictor"], state["source"]
    if isinstance(predictor, FormulaPredictor):
        state["predictor"] = replace(predictor, trusted=True)
    if isinstance(source, LinearSource) and isinstance(source.design.predictor, FormulaPredictor):
        predictor = replace(source.design.predictor, trusted=True)
        source.design = replace(source.design, predictor=predictor)
