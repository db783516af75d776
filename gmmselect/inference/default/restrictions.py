"""Which test `wald_test` gives of several linear restrictions. It follows their own tests."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.inference import Inference
from gmmselect.inference.default.joint import Bonferroni, jackknife_f
from gmmselect.inference.default.pieces import plain_count
from gmmselect.inference.default.trusted import trusted_moments
from gmmselect.inference.default.union import needs_union
from gmmselect.inference.jackknife_t import F_PIECES
from gmmselect.inference.own_equation import in_one_formula, own_equations
from gmmselect.inference.score.joint import JointScore
from gmmselect.moments.covariance.sectors import SHIFT_SHARE

#: Wald's test needs this many pieces for each restriction.
WALD_PIECES = 50
_HAVE_JOINT_FORMS = {"conventional", "score", "clr", "ar", "jackknife-t", "two-sample", SHIFT_SHARE}


@dataclass(frozen=True)
class RestrictionsTest:
    name: str
    statistic: float
    pvalue: float
    #: The denominator's degrees of freedom, if the statistic is an F.
    df: float = np.nan


def allow_wald(tests: Inference) -> bool:
    """Whether Wald's test on the reported covariance holds, or was asked for."""
    fit, count = tests.fit, len(tests.targets.names)
    if fit.inference == "conventional" or fit.about.is_summary:
        return True
    if count > 1 and fit.about.is_ols and fit.uncertainty.cov_type == "nonrobust":
        return True
    if count == 1 or set(tests.names) != {"conventional"} or fit.specification.source is None:
        return tests.are_as_fitted
    return plain_count(fit.moments.covariance) >= WALD_PIECES * count and (
        tests.are_as_fitted or not own_equations(fit)
    )


def restrictions_test(tests: Inference, values: Vector) -> RestrictionsTest:
    """The test that the targets of `tests` have these values, where Wald's does not hold."""
    fit, names = tests.fit, set(tests.names)
    if len(values) > 1 and names <= _HAVE_JOINT_FORMS and fit.specification.source is not None:
        with suppress(GmmSelectError), quiet(), fit.threads():
            if found := _f_test(fit, tests.targets, values, "jackknife-t" in names):
                return found
    (statistic,), (pvalue,) = Bonferroni(tests.tests).test(values[None])
    if np.isnan(pvalue):
        raise NotAvailableError(" ".join(["Not every restriction can be tested.", *tests.cautions]))
    name = "bonferroni" if len(values) > 1 else tests.names[0]
    return RestrictionsTest(name, float(statistic), float(pvalue))


def _f_test(fit: Fit, targets: Targets, values: Vector, are_few: bool) -> RestrictionsTest | None:
    """The joint form of the score test, or of the jackknife t if the pieces `are_few`."""
    fit, targets = in_one_formula(fit, targets)
    equations, count = own_equations(fit), len(values)
    if needs_union(fit) or (trusted := trusted_moments(fit)).lack(targets).any():
        return None
    if equations or are_few or trusted.moments.covariance.is_long_run:
        test = jackknife_f(fit, targets)
        (ratio,), (pvalue,) = test.test(values[None])
        return RestrictionsTest("jackknife-f", float(ratio), float(pvalue), test.df_denom)
    if trusted.n_pieces < F_PIECES * count and not fit.about.is_two_sample:
        return None
    score = JointScore(trusted.moments, trusted.blocks, trusted.own(targets))
    (statistic,), (pvalue,) = score.test(values[None])
    if np.isinf(score.count):
        return RestrictionsTest(trusted.score_name, float(statistic), float(pvalue))
    df = score.count - count
    ratio = statistic / count * df / max(score.count - statistic, 1e-100)
    return None if np.isnan(pvalue) else RestrictionsTest("score", float(ratio), float(pvalue), df)
