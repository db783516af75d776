"""What a saved result holds, and how it becomes a result again."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from gmmselect.design.data import Factor
from gmmselect.design.state import (
    design_from_state,
    design_to_state,
    predictor_from_state,
    predictor_to_state,
)
from gmmselect.design.targets import Targets
from gmmselect.models import archive
from gmmselect.models.base import Model
from gmmselect.models.choice import Choice
from gmmselect.models.records import Description, Estimation, JTest, Uncertainty
from gmmselect.models.sources import LinearSource
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.first_stage import FirstStage
from gmmselect.moments.subset_averages import Subsets
from gmmselect.search.averaging import Averaging, FixedWeights
from gmmselect.search.candidates import Candidates
from gmmselect.search.complete_subsets import CompleteSubsets
from gmmselect.search.focused import Focused
from gmmselect.search.nested_choice import NestedAverage, NestedChoice
from gmmselect.search.procedure import FixedSet, Outcome
from gmmselect.search.scan import Scan
from gmmselect.search.scoring import Rule
from gmmselect.search.selection import Selection

Loaded = TypeVar("Loaded", bound=Choice)

# These names and their fields are the file format. A new field needs a default; any other change
# needs a new version of the format and a migration.
RECORDS: dict[str, type] = {
    "Averaging": Averaging,
    "Candidates": Candidates,
    "CompleteSubsets": CompleteSubsets,
    "Covariance": Covariance,
    "Description": Description,
    "Estimation": Estimation,
    "Factor": Factor,
    "FirstStage": FirstStage,
    "FixedSet": FixedSet,
    "FixedWeights": FixedWeights,
    "Focused": Focused,
    "JTest": JTest,
    "NestedAverage": NestedAverage,
    "NestedChoice": NestedChoice,
    "Outcome": Outcome,
    "Rule": Rule,
    "Scan": Scan,
    "Selection": Selection,
    "Subsets": Subsets,
    "Targets": Targets,
    "Uncertainty": Uncertainty,
}
_ALWAYS = ("target", "j", "first_stage", "effects")
#: Stored when they could not be computed again.
_WITHOUT_ROWS = ("candidate_params", "candidate_bse")


def save(results: Choice, place: archive.Place, remove_data: bool) -> None:
    """Write a result. The live one keeps its rows."""
    model = results.model
    source = None if remove_data else model._source
    design = source.design if isinstance(source, LinearSource) else None
    derived = _ALWAYS + (_WITHOUT_ROWS if design is None else ())
    state = {
        "model": next(
            c.__name__ for c in type(model).__mro__ if c.__module__.startswith("gmmselect.")
        ),
        "description": model._description,
        "candidates": model._candidates,
        "design": None if design is None else design_to_state(design),
        "predictor": None if model._predictor is None else predictor_to_state(model._predictor),
        "results": {
            "params": results._params,
            "cov": results._cov,
            "uncertainty": results._uncertainty,
            "estimation": results._estimation,
            "covariance": None if design is None else results._covariance,
            "procedure": results._procedure.take(np.arange(0))
            if design is None
            else results._procedure,
            "outcome": results._outcome,
        },
        "derived": {name: getattr(results, f"_{name}") for name in derived},
    }
    archive.write(place, state, RECORDS)


def load(place: archive.Place, results_class: type[Loaded]) -> Loaded:
    """Read a result."""
    state = archive.read(place, RECORDS)
    design, predictor = state["design"], state["predictor"]
    kind = _model_classes(Model)[state["model"]]
    model = kind._restored(
        state["description"],
        state["candidates"],
        None if design is None else LinearSource(design_from_state(design), kind._column_blocks),
        None if predictor is None else predictor_from_state(predictor),
    )
    results = results_class(model, **state["results"])
    for name in _ALWAYS + _WITHOUT_ROWS:
        if name in state["derived"]:
            setattr(results, f"_{name}", state["derived"][name])
    return results


def _model_classes(base: type[Model]) -> dict[str, type[Model]]:
    found = {base.__name__: base} if base.__module__.startswith("gmmselect.") else {}
    for subclass in base.__subclasses__():
        found |= _model_classes(subclass)
    return found
