"""The default test after a lasso among more instruments than the rows can fit at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import IdentificationError
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.inference.score import score_tests
from gmmselect.methods.many_instruments.cross_fitting import cross_fitted
from gmmselect.methods.many_instruments.lasso import LassoChoice
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.unranked import UnrankedMoments


def outnumber_rows(moments: Moments) -> bool:
    """Whether the lasso's instruments and the controls leave no residual in a first stage."""
    if not isinstance(moments, UnrankedMoments):
        return False
    projections = moments.source.projections
    return projections.design.n_instruments + projections.controls.rank >= moments.nobs


@dataclass(frozen=True, eq=False)
class WholeLine(Invertible):
    """The test that has no instrument, and so rejects nothing."""

    target: Targets
    label = "Jackknife score"

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        return np.zeros(len(values)), np.ones(len(values))

    def pieces(self, alpha: float) -> Intervals:
        return [(-np.inf, np.inf)]


def cross_fitted_tests(fit: Fit, targets: Targets) -> list[DefaultTest]:
    """The jackknife score test on a first stage that is fitted on other folds.

    Instruments that pass the lasso's bar only on the whole sample may have passed by their
    correlation with the errors. They bound nothing.
    """
    moments, choice = fit.moments, fit.procedure
    assert isinstance(moments, UnrankedMoments)
    assert isinstance(choice, LassoChoice)
    try:
        design = cross_fitted(moments.source.projections, choice, moments.covariance)
    except IdentificationError:
        rests_on = "instruments too weak for the lasso to find on other folds"
        return [DefaultTest("score", WholeLine(one), rests_on) for one in targets.each()]
    narrow = LinearSource(design).moments(moments.covariance, moments.estimation)
    rests_on = "the lasso's first stage, fitted on other folds"
    return [
        DefaultTest("score", test, rests_on, partial(getattr, test, "estimate"))
        for test in score_tests(narrow, np.zeros(len(narrow.block_names), dtype=bool), targets)
    ]
