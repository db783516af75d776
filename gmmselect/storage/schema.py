"""The current format of saved files: every record, with every field.

A file holds exactly these fields. To add one, add its name here, and its value in older files to
`_ADDED` in `migrations.py`. The names of records and fields belong to the format: if an attribute
is renamed, write ``field=attribute``.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import State
from gmmselect.candidates.scan import Scan
from gmmselect.candidates.search.descent import Search
from gmmselect.candidates.search.sampled import SampledSets
from gmmselect.candidates.search.separable import AlternatingSearch, ExactSearch
from gmmselect.candidates.sets import AllSubsets, ListedSets, NestedSets
from gmmselect.data.calendars import Period
from gmmselect.data.columns import Block, Columns
from gmmselect.data.groups import Effect, Factor
from gmmselect.data.shift_share import ShiftShare
from gmmselect.data.timeline import Clock, Timeline
from gmmselect.data.user_table import Rows
from gmmselect.design.constraints import Constraints
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Sample
from gmmselect.design.targets import Targets
from gmmselect.fitting.uncertainty import Uncertainty
from gmmselect.formula.coding import Part, Product
from gmmselect.formula.panel_terms import Layout
from gmmselect.formula.prediction import (
    ArrayPredictor,
    Collinearity,
    FittedFactor,
    FormulaPredictor,
)
from gmmselect.formula.scope import Borrowed, Imported, Lost
from gmmselect.inference.bounded_bias.bounds import BiasBound
from gmmselect.inference.bounded_bias.optimal_weights import BiasAwareFit
from gmmselect.inference.bounded_bias.tradeoff import Tradeoff
from gmmselect.inference.default.stored import StoredTest
from gmmselect.methods.averaging.procedure import FixedWeights, ModelAveragingProcedure
from gmmselect.methods.base import Decision
from gmmselect.methods.criteria import Criterion
from gmmselect.methods.criteria.amse import AmseOptions
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.methods.fmsc.procedure import FMSCProcedure
from gmmselect.methods.many_instruments.csa2sls import CSA2SLSProcedure
from gmmselect.methods.many_instruments.donald_newey import DonaldNeweyProcedure
from gmmselect.methods.many_instruments.lasso import LassoChoice
from gmmselect.methods.many_instruments.ma2sls import MA2SLSProcedure
from gmmselect.methods.selection.cim import ConfidenceIntervalMethod
from gmmselect.methods.selection.procedure import MomentSelectionProcedure
from gmmselect.methods.selection.scoring import Rule
from gmmselect.moments.associations.description import AssociationDescription
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.source import AssociationSource
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.places import Places
from gmmselect.moments.covariance.sectors import Sectors
from gmmselect.moments.description import Description
from gmmselect.moments.equations.description import EquationFacts, SystemDescription
from gmmselect.moments.equations.design import Equation, EquationSystem, Index
from gmmselect.moments.equations.expression import Expression
from gmmselect.moments.equations.source import EquationSource
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import JTest
from gmmselect.moments.linear.first_stage import FirstStage
from gmmselect.moments.linear.restricted.source import RestrictedSource
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.subset_averages import Subsets
from gmmselect.moments.linear.unranked import UnrankedSource
from gmmselect.moments.panel.checks import PanelChecks
from gmmselect.moments.panel.description import PanelDescription, PanelFacts, WithoutLevels
from gmmselect.moments.panel.design import Instrument, PanelDesign
from gmmselect.moments.panel.source import PanelSource
from gmmselect.moments.summary_statistics.design import MomentSummary
from gmmselect.moments.summary_statistics.source import SummarySource
from gmmselect.storage.encoding import Record, storable
from gmmselect.storage.indexes import index_from_state, index_to_state

VERSION = 3

#: The fields of a `Fit` that a file holds under "results".
RESULTS = (
    "estimation",
    "covariance",
    "uncertainty",
    "procedure",
    "decision",
    "params",
    "cov",
    "inference",
    "cautions",
    "early_cautions",
)
#: Its diagnostics under "derived". One that a file lacks is computed from the rows.
DERIVED = (
    "reported_cov",
    "lack_errors",
    "target",
    "conventional_target",
    "j",
    "first_stage",
    "diagnostics",
    "effects",
    "baseline_stage",
    "reseeded_targets",
    "outcome_mean",
    "leading_target_errors",
)
#: Those that are there too in a file without rows, beside "default_tests".
DERIVED_WITHOUT_ROWS = ("candidate_params", "candidate_bse")

_DESCRIPTION = (
    "outcome param_names focus baseline block_names block_instruments nobs n_missing "
    "n_zero_weight n_singletons dropped_columns absorbed n_absorbed weighted formula "
    "predictor_columns spans_constant n_fitted_exactly cautions missing_in block_zeroes "
    "left_out simulations period_note has_outcome has_first_stage has_rows can_resample "
    "constraints"
)


def _linear_source(design: LinearDesign, by_column: bool, high_dimensional: bool) -> LinearSource:
    """How the design is computed on is chosen afresh, as for a new model."""
    if design.doubtful:
        return RestrictedSource(design, by_column)
    if high_dimensional:
        return UnrankedSource(design, by_column)
    return LinearSource(design, by_column)


def _compressed_rows(held: sparse.csr_array | None) -> State | None:
    if held is None:
        return None
    return {"data": held.data, "indices": held.indices, "indptr": held.indptr}


def _columns(dummies: State | None, **fields: Any) -> Columns:
    if dummies is None:
        return Columns(dummies=None, **fields)
    shape = len(fields["dense"]), int(np.sum(fields["is_sparse"]))
    return Columns(dummies=_sparse_rows(dummies, shape), **fields)


def _shift_share(shares: State, **fields: Any) -> ShiftShare:
    shape = len(shares["indptr"]) - 1, len(fields["shocks"])
    return ShiftShare(shares=_sparse_rows(shares, shape), **fields)


def _sparse_rows(rows: State, shape: tuple[int, int]) -> sparse.csr_array:
    held = sparse.csr_array((rows["data"], rows["indices"], rows["indptr"]), shape=shape)
    # SciPy's kernels trust the indices, and a damaged file need not deserve that.
    held.check_format()
    return held


def _storable_values(borrowed: Borrowed) -> State:
    return {
        name: value if isinstance(value, Imported) or storable(value) else Lost()
        for name, value in borrowed.values.items()
    }


def _storable_states(factor: FittedFactor) -> tuple[State, ...]:
    """Only a user's own transform learns what can't be stored; predict then asks for it by name."""
    return factor.states if storable(factor.states) else ()


RECORDS: dict[str, Record] = {
    # Rows and columns
    "Block": Record(Block, "name columns margins factors"),
    "Clock": Record(Clock, "unit time times period"),
    "Columns": Record(
        Columns,
        "names dense dummies is_sparse",
        _columns,
        {"dummies": lambda columns: _compressed_rows(columns.dummies)},
    ),
    "Effect": Record(Effect, "name variables labels dropped"),
    "Factor": Record(Factor, "name codes n_levels"),
    "Index": Record(
        pd.Index, "state", index_from_state, {"state": index_to_state}, with_subclasses=True
    ),
    "Period": Record(Period, "length unit"),
    "Rows": Record(Rows, "n_given labels positions"),
    "Sample": Record(
        Sample,
        "rows n_missing n_zero_weight n_singletons missing missing_in timeline follows_rows",
        unsaved="snapshot recipe",
    ),
    "Series": Record(
        pd.Series,
        "data index",
        write={"data": pd.Index, "index": lambda series: series.index.to_numpy()},
    ),
    "ShiftShare": Record(
        ShiftShare,
        "name shares shocks sectors by industries is_split",
        _shift_share,
        {"shares": lambda term: _compressed_rows(term.shares)},
    ),
    "Timeline": Record(Timeline, "units periods unit time unit_labels times period"),
    # Prediction
    "ArrayPredictor": Record(ArrayPredictor, "effects collinearity names named order"),
    "Borrowed": Record(Borrowed, "values", write={"values": _storable_values}, unsaved="per_row"),
    "Collinearity": Record(Collinearity, "dropped weights effects tolerance"),
    "FittedFactor": Record(
        FittedFactor,
        "code levels states variables row_wise dropped",
        write={"states": _storable_states},
    ),
    "FormulaPredictor": Record(
        FormulaPredictor,
        "effects collinearity factors products borrowed clock",
        partial(FormulaPredictor, trusted=False),
        unsaved="trusted",
    ),
    "Imported": Record(Imported, "module attribute"),
    "Lost": Record(Lost, ""),
    "Part": Record(Part, "code suffixes indicators contrasts stem"),
    "Product": Record(Product, "parts"),
    # Models
    "Constraints": Record(Constraints, "param_names texts free offset spread"),
    "Description": Record(Description, _DESCRIPTION),
    "LinearDesign": Record(
        LinearDesign,
        "columns n_controls n_endog blocks param_order factor_terms weights absorb formula sample "
        "predictor factor_columns doubtful left_out regressor_order shift_shares",
    ),
    "LinearSource": Record(
        LinearSource,
        "design by_column high_dimensional",
        _linear_source,
        {"high_dimensional": lambda source: isinstance(source, UnrankedSource)},
        with_subclasses=True,
    ),
    "MomentSummary": Record(
        MomentSummary, "means jacobian cov nobs params param_names names blocks"
    ),
    "SummarySource": Record(SummarySource, "summary"),
    "AssociationDescription": Record(AssociationDescription, _DESCRIPTION),
    "AssociationSource": Record(AssociationSource, "data"),
    "Associations": Record(
        Associations,
        "exposure exposure_se outcome outcome_se correlation nobs outcome_name param_names names "
        "blocks",
    ),
    # Dynamic panels
    "BlockTest": Record(BlockTest, "block statistic df pvalue"),
    "PanelChecks": Record(PanelChecks, "n_instruments serial sargan terms"),
    "PanelDescription": Record(PanelDescription, f"{_DESCRIPTION} panel"),
    "PanelDesign": Record(
        PanelDesign,
        "outcome regressors own_equations n_dummies variables complete start instruments suspects "
        "doubtful transform weights formula units times timed sample unit_of_row "
        "dropped_regressors dropped_instruments",
    ),
    "PanelFacts": Record(
        PanelFacts,
        "unit time n_units fewest most transform is_system period_effects n_instruments "
        "without_levels",
    ),
    "PanelInstrument": Record(Instrument, "term name layout values block"),
    "PanelLayout": Record(Layout, "equation first last collapse"),
    "PanelSource": Record(PanelSource, "design"),
    "WithoutLevels": Record(WithoutLevels, "blocks panel nobs constant"),
    # Systems of equations
    "Equation": Record(Equation, "name rows design params residual indexes"),
    "EquationFacts": Record(EquationFacts, "name outcome residual nobs n_params endogenous"),
    "EquationSource": Record(EquationSource, "system"),
    "EquationSystem": Record(
        EquationSystem,
        "equations param_names start lower upper block_names sample weights constraints "
        "dropped_columns dropped_blocks",
    ),
    "Expression": Record(Expression, "text columns scalars indexes borrowed", unsaved="trusted"),
    "LinearIndex": Record(Index, "name params predictor"),
    "SystemDescription": Record(SystemDescription, f"{_DESCRIPTION} equations parts"),
    # Options of a fit
    "Covariance": Record(
        Covariance,
        "kind nobs use_correction clusters kernel maxlags periods units corrects_as_clusters "
        "windmeijer period_note prewhitening textbook places sectors",
    ),
    "Sectors": Record(Sectors, "groups count effective"),
    "Places": Record(Places, "lat lon cutoff"),
    "Estimation": Record(
        Estimation, "estimator center fuller start_weights maxiter tol heterogeneous overdispersion"
    ),
    "Targets": Record(Targets, "names param_names linear functions weights"),
    # Candidates
    "AllSubsets": Record(AllSubsets, ""),
    "AlternatingSearch": Record(AlternatingSearch, "count"),
    "ExactSearch": Record(ExactSearch, "count"),
    "ListedSets": Record(ListedSets, "sets"),
    "NestedSets": Record(NestedSets, ""),
    "SampledSets": Record(SampledSets, "count sharpness"),
    "Search": Record(Search, ""),
    # Procedures
    "AmseOptions": Record(AmseOptions, "targets cross_validate"),
    "Averaging": Record(
        ModelAveragingProcedure, "targets candidates rule sharpness screen screen_size earlier"
    ),
    "CompleteSubsets": Record(
        CSA2SLSProcedure,
        "targets of_mean order k subsets n_relevant folds fold_labels fold_seed held_out "
        "n_held_out",
    ),
    "ConfidenceIntervalMethod": Record(ConfidenceIntervalMethod, "targets test_level"),
    "Criterion": Record(
        Criterion, "title measure kappa named tests_validity needs_linear maximised note"
    ),
    "FixedSet": Record(FixedSet, "targets blocks notes"),
    "FixedWeights": Record(FixedWeights, "targets candidates weights names"),
    "Focused": Record(
        FMSCProcedure, "targets candidates positive_part averaging sharpness bias_estimate"
    ),
    "LassoChoice": Record(LassoChoice, "targets penalty_scale gamma"),
    "NestedAverage": Record(MA2SLSProcedure, "targets of_mean order method weights sizes"),
    "NestedChoice": Record(DonaldNeweyProcedure, "targets of_mean order cross_validate"),
    "Rule": Record(Rule, "name penalty own amse"),
    "Selection": Record(MomentSelectionProcedure, "targets candidates rules test_level"),
    "Subsets": Record(Subsets, "n_blocks limit permutations all_singles"),
    # What a fit found
    "FirstStage": Record(
        FirstStage,
        "partial_r2 f strength n_instruments reason partly_exact f_tilde kleibergen_paap "
        "cragg_donald",
    ),
    "JTest": Record(JTest, "statistic df n_instruments reason name"),
    "Outcome": Record(Decision, "scan weights selected details"),
    "Scan": Record(Scan, "membership columns n_unidentified details"),
    "StoredTest": Record(
        StoredTest, "target_name name label rests_on estimate statistic pvalue sets cautions"
    ),
    "Uncertainty": Record(
        Uncertainty,
        "cov_type use_t use_correction cluster_names cluster_counts kernel maxlags unit_name "
        "n_groups heterogeneous windmeijer period_note prewhitened cutoff",
    ),
    # Bounded bias
    "Doubt": Record(BiasBound, "scale norm bounds"),
    "Tradeoff": Record(
        Tradeoff,
        "efficient error restrictions bias leverage norm criterion alpha clusters inflation",
    ),
    "Weighing": Record(
        BiasAwareFit,
        "tradeoff doubt=bound target initial names means weights influence nobs uncertainty "
        "cautions",
    ),
}
