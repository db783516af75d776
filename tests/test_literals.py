"""A type checker accepts exactly the options that the package does."""

from typing import get_args

import pytest

from gmmselect import literals
from gmmselect.candidates.options import CANDIDATES
from gmmselect.inference.interval_methods import INTERVAL_METHODS
from gmmselect.inference.post_selection import limit_experiment
from gmmselect.inference.robust.request import ROBUST_NAMES
from gmmselect.methods.averaging.screens import SCREENS
from gmmselect.methods.criteria import CRITERIA
from gmmselect.methods.criteria.base import PENALTIES
from gmmselect.methods.many_instruments import ma2sls_weights as ma2sls
from gmmselect.methods.selection.testing import TESTS
from gmmselect.moments.associations import source as association_source
from gmmselect.moments.covariance.kinds import KINDS
from gmmselect.moments.function import estimators as function_estimators
from gmmselect.moments.linear import estimators as linear_estimators
from gmmselect.moments.linear.jackknife.row_estimators import JACKKNIVES

ACCEPTED = {
    "CovType": [*KINDS, "driscoll-kraay"],
    "LinearEstimatorName": linear_estimators.ESTIMATORS,
    "JackknifeName": JACKKNIVES,
    "FunctionEstimatorName": function_estimators.ESTIMATORS,
    "AssociationEstimatorName": association_source.ESTIMATORS,
    "CriterionName": CRITERIA,
    "TestingRuleName": TESTS,
    "PenaltyName": PENALTIES,
    "ScreenName": SCREENS,
    "CandidatesName": CANDIDATES,
    "IntervalName": INTERVAL_METHODS,
    "RobustName": ROBUST_NAMES,
    "LimitIntervalName": limit_experiment.METHODS,
    "MA2SLSMethod": ma2sls.METHODS,
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_each_literal_lists_what_is_accepted(name):
    assert set(get_args(getattr(literals, name))) == set(ACCEPTED[name]), "Update literals.py."
