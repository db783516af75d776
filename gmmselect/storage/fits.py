"""What a saved result holds, and how it becomes a result again."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from gmmselect.candidates.scan import Scan
from gmmselect.candidates.scoring import Rule
from gmmselect.candidates.sets import Candidates
from gmmselect.data.groups import Factor
from gmmselect.design.targets import Targets
from gmmselect.fitting.records import Description, Estimation, JTest, Uncertainty
from gmmselect.models.base import Model
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.linear.first_stage import FirstStage
from gmmselect.moments.linear.subset_averages import Subsets
from gmmselect.procedures.base import Decision, FixedSet
from gmmselect.procedures.csa2sls import CSA2SLSProcedure
from gmmselect.procedures.donald_newey import DonaldNeweyProcedure, MA2SLSProcedure
from gmmselect.procedures.fmsc import FMSCProcedure
from gmmselect.procedures.model_averaging import FixedWeights, ModelAveragingProcedure
from gmmselect.procedures.moment_selection import MomentSelectionProcedure
from gmmselect.results.choice import Choice
from gmmselect.sources.linear import LinearSource
from gmmselect.storage import archive
from gmmselect.storage.linear_designs import (
    design_from_state,
    design_to_state,
    predictor_from_state,
    predictor_to_state,
)

Loaded = TypeVar("Loaded", bound=Choice)

# These names and their fields are the file format. A new field needs a default; any other change
# needs a new version of the format and a migration.
RECORDS: dict[str, type] = {
    "Averaging": ModelAveragingProcedure,
    "Candidates": Candidates,
    "CompleteSubsets": CSA2SLSProcedure,
    "Covariance": Covariance,
    "Description": Description,
    "Estimation": Estimation,
    "Factor": Factor,
    "FirstStage": FirstStage,
    "FixedSet": FixedSet,
    "FixedWeights": FixedWeights,
    "Focused": FMSCProcedure,
    "JTest": JTest,
    "NestedAverage": MA2SLSProcedure,
    "NestedChoice": DonaldNeweyProcedure,
    "Outcome": Decision,
    "Rule": Rule,
    "Scan": Scan,
    "Selection": MomentSelectionProcedure,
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
