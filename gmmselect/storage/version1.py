"""Format version 1, which gmmselect 0.1.0 wrote. Nothing here may change its meaning."""

from typing import Any

from gmmselect.arrays import State
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.scan import Scan
from gmmselect.candidates.sets import AllSubsets, ListedSets, NestedSets
from gmmselect.data.groups import Factor
from gmmselect.design.targets import Targets
from gmmselect.fitting.records import JTest, Uncertainty
from gmmselect.methods.averaging.procedure import FixedWeights, ModelAveragingProcedure
from gmmselect.methods.base import Decision
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.methods.fmsc.procedure import FMSCProcedure
from gmmselect.methods.many_instruments.csa2sls import CSA2SLSProcedure
from gmmselect.methods.many_instruments.donald_newey import DonaldNeweyProcedure
from gmmselect.methods.many_instruments.ma2sls import MA2SLSProcedure
from gmmselect.methods.selection.procedure import MomentSelectionProcedure
from gmmselect.methods.selection.scoring import Rule
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.first_stage import FirstStage
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.subset_averages import Subsets
from gmmselect.storage.linear_designs import design_from_state, predictor_from_state
from gmmselect.storage.schema import Record, record

DESCRIPTION_FIELDS = (
    "outcome param_names focus baseline block_names block_instruments nobs n_missing n_zero_weight "
    "n_singletons dropped_columns absorbed n_absorbed weighted formula predictor_columns "
    "spans_constant"
)


def _description(linear: bool, **fields: Any) -> Description:
    # Version 1 did not look for a constant where a parameter had this name.
    fields["spans_constant"] = fields.get("spans_constant") or "Intercept" in fields["param_names"]
    return record(Description, f"{DESCRIPTION_FIELDS} has_outcome has_first_stage").read(
        has_outcome=linear, has_first_stage=linear, **fields
    )


def _candidates(kind: str, sets: tuple[tuple[str, ...], ...], among: None) -> Candidates:
    return {"all": AllSubsets(), "nested": NestedSets(), "listed": ListedSets(sets)}[kind]


RECORDS: dict[str, Record] = {
    "Averaging": record(
        ModelAveragingProcedure, "targets candidates rule sharpness screen screen_size"
    ),
    "Candidates": Record(("kind", "sets", "among"), _candidates),
    "CompleteSubsets": record(
        CSA2SLSProcedure,
        "targets of_mean order k subsets n_relevant folds fold_labels fold_seed "
        "held_out n_held_out",
    ),
    "Covariance": record(Covariance, "kind nobs use_correction clusters kernel maxlags periods"),
    "Description": Record(("linear", *DESCRIPTION_FIELDS.split()), _description),
    "Estimation": record(Estimation, "estimator center fuller start_weights maxiter tol"),
    "Factor": record(Factor, "name codes n_levels"),
    "FirstStage": record(FirstStage, "partial_r2 f strength n_instruments reason"),
    "FixedSet": record(FixedSet, "targets blocks"),
    "FixedWeights": record(FixedWeights, "targets candidates weights names"),
    "Focused": record(FMSCProcedure, "targets candidates positive_part averaging sharpness"),
    "JTest": record(JTest, "statistic df n_instruments reason"),
    "NestedAverage": record(MA2SLSProcedure, "targets of_mean order method weights sizes"),
    "NestedChoice": record(DonaldNeweyProcedure, "targets of_mean order cross_validate"),
    "Outcome": record(Decision, "scan weights selected details"),
    "Rule": record(Rule, "name penalty"),
    "Scan": record(Scan, "membership columns n_unidentified"),
    "Selection": record(MomentSelectionProcedure, "targets candidates rules test_level"),
    "Subsets": record(Subsets, "n_blocks limit permutations"),
    "Targets": record(Targets, "names param_names linear functions weights"),
    "Uncertainty": record(
        Uncertainty, "cov_type use_t use_correction cluster_names cluster_counts kernel maxlags"
    ),
}


def upgrade(state: State) -> State:
    """The contents of a file, as version 2 lays them out."""
    design, predictor, results = state["design"], state["predictor"], dict(state["results"])
    by_column = state["model"] in ("DonaldNewey", "MA2SLS", "CSA2SLS")
    results["decision"] = results.pop("outcome")
    derived = dict(state["derived"])
    if design is not None and results["uncertainty"].cluster_counts:
        # That release stored an F even where the clusters could not support one.
        derived.pop("first_stage", None)
    return {
        "model": state["model"],
        "description": state["description"],
        "candidates": state["candidates"],
        "source": None if design is None else LinearSource(design_from_state(design), by_column),
        "predictor": None if predictor is None else predictor_from_state(predictor),
        "results": results | {"cautions": ()},
        "derived": derived,
    }
