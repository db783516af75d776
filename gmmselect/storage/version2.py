"""Format version 2: version 1's records, with more fields and more records. It is closed."""

from dataclasses import replace

from gmmselect.candidates.search.descent import Search
from gmmselect.candidates.sets import AllSubsets, ListedSets, NestedSets
from gmmselect.data.columns import Block
from gmmselect.formula.prediction import ArrayPredictor, FormulaPredictor
from gmmselect.inference.bounded_bias.doubts import Doubt
from gmmselect.inference.bounded_bias.tradeoff import Tradeoff
from gmmselect.inference.bounded_bias.weighing import Weighing
from gmmselect.inference.robust.summary_set import SummarySet
from gmmselect.methods.criteria import Criterion
from gmmselect.methods.many_instruments.lasso import LassoChoice
from gmmselect.methods.row_set import RowSet
from gmmselect.methods.selection.cim import ConfidenceIntervalMethod
from gmmselect.moments.description import Description
from gmmselect.moments.linear.restricted.source import RestrictedSource
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.wide import UnrankedSource, WideSource
from gmmselect.moments.summary_statistics.design import MomentSummary
from gmmselect.moments.summary_statistics.source import SummarySource
from gmmselect.storage import panels, version1
from gmmselect.storage.linear_designs import (
    design_from_state,
    design_to_state,
    predictor_from_state,
    predictor_to_state,
)
from gmmselect.storage.schema import Record, extended, record


def _with(name: str, more: str) -> Record:
    """A record of version 1, with `more` fields."""
    return extended(version1.RECORDS[name], more)


def _linear_source(kind: type[LinearSource]) -> Record:
    return Record(
        ("design", "by_column"),
        lambda design, by_column: kind(design_from_state(design), by_column),
        kind,
        lambda source: {"design": design_to_state(source.design), "by_column": source.by_column},
    )


_PREDICTOR = Record(
    ("state",),
    predictor_from_state,
    write=lambda predictor: {"state": predictor_to_state(predictor)},
)

RECORDS: dict[str, Record] = (
    version1.RECORDS
    | panels.RECORDS
    | {
        "AllSubsets": record(AllSubsets, ""),
        "ArrayPredictor": replace(_PREDICTOR, kind=ArrayPredictor),
        "Block": record(Block, "name columns margins factors"),
        "ConfidenceIntervalMethod": record(ConfidenceIntervalMethod, "targets test_level"),
        "Covariance": _with("Covariance", "units corrects_as_clusters windmeijer"),
        "Criterion": record(
            Criterion, "title measure kappa named tests_validity needs_linear maximised note"
        ),
        "Description": record(
            Description,
            f"{version1.DESCRIPTION_FIELDS} n_fitted_exactly "
            "cautions has_outcome has_first_stage has_rows can_resample "
            "missing_in block_zeroes left_out panel simulations",
        ),
        "Doubt": record(Doubt, "scale norm bounds"),
        "FirstStage": _with("FirstStage", "f_tilde partly_exact"),
        "Focused": _with("Focused", "bias_estimate"),
        "FormulaPredictor": replace(_PREDICTOR, kind=FormulaPredictor),
        "JTest": _with("JTest", "name"),
        "LassoChoice": record(LassoChoice, "targets penalty_scale gamma"),
        "LinearSource": _linear_source(LinearSource),
        "ListedSets": record(ListedSets, "sets"),
        "MomentSummary": record(
            MomentSummary, "means jacobian cov nobs params param_names names blocks"
        ),
        "NestedSets": record(NestedSets, ""),
        "RestrictedSource": _linear_source(RestrictedSource),
        "RowSet": record(RowSet, "targets blocks notes leaves_out"),
        "Rule": _with("Rule", "own"),
        "Scan": _with("Scan", "details"),
        "Search": record(Search, ""),
        "Subsets": _with("Subsets", "all_singles"),
        "SummarySet": record(SummarySet, "alpha intervals on_baseline cautions"),
        "SummarySource": record(SummarySource, "summary"),
        "Tradeoff": record(
            Tradeoff,
            "efficient error restrictions bias leverage norm criterion alpha clusters inflation",
        ),
        "Uncertainty": _with("Uncertainty", "heterogeneous unit_name n_groups windmeijer"),
        "UnrankedSource": _linear_source(UnrankedSource),
        "Weighing": record(
            Weighing,
            "tradeoff doubt target initial names means weights influence nobs uncertainty cautions",
        ),
        "WideSource": _linear_source(WideSource),
    }
)
