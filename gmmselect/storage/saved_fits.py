"""What a saved result holds, and how it becomes a `Fit` again."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gmmselect.arrays import State
from gmmselect.data.values import without_labels
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.specification import Specification
from gmmselect.inference.bounded_bias.optimal_weights import BiasAwareFit
from gmmselect.inference.default.inference import tests_to_store
from gmmselect.inference.endogeneity import quick_endogeneity_test
from gmmselect.storage import archive
from gmmselect.storage.schema import DERIVED, DERIVED_WITHOUT_ROWS, RESULTS


def write_fit(place: archive.Place, model: str, fit: Fit, remove_data: bool) -> None:
    """Write a fit of the `model` of that name. The live one keeps its rows."""
    specification, source = fit.specification, fit.specification.source
    if source is not None and ((remove_data and fit.about.has_rows) or not source.storable):
        source = None
    results = {name: getattr(fit, name) for name in RESULTS}
    derived = {name: getattr(fit, name) for name in DERIVED}
    if source is None:
        results |= {"covariance": None, "procedure": fit.procedure.take(np.arange(0))}
        derived |= {name: getattr(fit, name) for name in DERIVED_WITHOUT_ROWS}
    derived["default_tests"] = tests_to_store(fit, has_rows=source is not None)
    derived["endogeneity"] = quick_endogeneity_test(fit)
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
    archive.write(place, state)


def _remove_levels(state: State) -> None:
    """Leave out what is known of single groups: absorbed effects, and labels that notes quote."""
    about, results = state["description"], state["results"]
    if about.absorbed:
        state["predictor"], state["derived"]["effects"] = None, []
    state["description"] = replace(about, cautions=tuple(map(without_labels, about.cautions)))
    for name in ("cautions", "early_cautions"):
        results[name] = tuple(map(without_labels, results[name]))


def write_bias_aware(place: archive.Place, fit: BiasAwareFit) -> None:
    """Write the record of a bias-aware estimate, which holds no rows."""
    archive.write(place, {"weighing": fit})


def read_result(
    place: archive.Place, models: Collection[str], trusted: bool
) -> tuple[str, Fit] | BiasAwareFit:
    """The name of a model among `models`, and its fit; or what `write_bias_aware` wrote."""
    state = archive.read(place, trusted)
    with archive.blaming(place):
        if isinstance(bias_aware := state.get("weighing"), BiasAwareFit):
            return bias_aware
        results, derived = state["results"], state["derived"]
        archive.require_known([state["model"]], models)
        archive.require_known(results, RESULTS)
        archive.require_known(
            derived, (*DERIVED, *DERIVED_WITHOUT_ROWS, "default_tests", "endogeneity")
        )
        parts = (state[name] for name in ("description", "candidates", "source", "predictor"))
        fit = Fit(Specification(*parts), warned=results.pop("cautions"), known=derived, **results)
        return state["model"], fit
