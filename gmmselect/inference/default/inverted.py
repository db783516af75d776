"""The default tests that hold for weak moments: the score test, CLR and Anderson-Rubin."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.candidates.averages import target_values
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, SingularCovarianceError, noted
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import DefaultTest, not_available
from gmmselect.inference.default.hidden_variance import unless_hidden
from gmmselect.inference.default.trusted import TrustedMoments, trusted_moments
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.robust.request import robust_problem
from gmmselect.inference.score import score_tests
from gmmselect.moments.effective_f import WEAK_F
from gmmselect.progress import progress

#: In a just-identified model, at most so many controls get AR, if F is below the second.
AR_CONTROLS, AR_CONTROLS_F = 25, 20


def score_on(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest]:
    """With no instrument to spare, associations can estimate no τ²."""
    basis = trusted.description
    if trusted.about.is_two_sample and not trusted.fits.overid[0]:
        basis += ", taken to have no direct effect"
    return [
        DefaultTest(trusted.score_name, test, basis, partial(getattr, test, "estimate"))
        for test in score_tests(trusted.moments, trusted.blocks, trusted.own(targets))
    ]


def clr_on(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """CLR, which is AR without over-identification. It needs the other coefficients strong."""
    name = "clr" if trusted.fits.overid[0] else "ar"
    problems = [trusted.problem(one, name) for one in trusted.own(targets).each()]
    return [
        _robust(trusted, name, problem)
        if name == "ar" or problem.strength_of_others() >= WEAK_F
        else None
        for problem in progress(problems, len(problems), "Choosing tests")
    ]


def clr_or_s_on(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest]:
    """CLR; or Stock and Wright's S, if the parameters that are profiled out are weak too."""
    return [
        test or _robust(trusted, "ar", trusted.problem(one, "ar"))
        for one, test in zip(trusted.own(targets).each(), clr_on(trusted, targets), strict=True)
    ]


def prefer_clr(fit: Fit, trusted: TrustedMoments, targets: Targets) -> Mask:
    """Controls get the score test, which is quicker, unless it may lose a bound that AR has."""
    is_fragile = (
        not trusted.fits.overid[0]
        and trusted.moments.n_partialled <= AR_CONTROLS
        and trusted.strength < AR_CONTROLS_F
    )
    return unless_hidden(trusted, targets, (_in_focus(fit, targets) | is_fragile) & trusted.pass_j)


def as_asked(fit: Fit, targets: Targets) -> list[DefaultTest | None]:
    """The test that `inference=` names. No other takes its place, except for the controls."""
    trusted = trusted_moments(fit)

    def one(target: Targets) -> DefaultTest:
        try:
            with noted() as cautions:
                problem = robust_problem(fit, fit.inference, target)
            assert isinstance(problem, RobustProblem)
            return replace(_robust(trusted, fit.inference, problem), cautions=cautions)
        except GmmSelectError as error:
            return not_available(target, error)

    pairs = zip(targets.each(), _in_focus(fit, targets), strict=True)
    return [one(target) if serves else None for target, serves in pairs]


def _in_focus(fit: Fit, targets: Targets) -> Mask:
    """Which targets are more than a combination of the controls' coefficients."""
    involved = targets.linear[:, np.isin(targets.param_names, fit.about.focus)].any(axis=1)
    return np.asarray(involved | np.array([own is not None for own in targets.functions]))


def _robust(trusted: TrustedMoments, name: str, problem: RobustProblem) -> DefaultTest:
    """It raises what the test would refuse, so that the next one may serve."""

    def estimate() -> float:
        # Dummies for the clusters leave the test, but no continuously updated estimate.
        with suppress(SingularCovarianceError):
            fits = trusted.by("liml" if trusted.moments.covariance.homoskedastic else "cue")
            if fits.converged[0]:
                return float(target_values(problem.target, fits)[0, 0])
        return float(target_values(problem.target, trusted.fits)[0, 0])

    with noted() as cautions:
        problem.require_testable()
    return DefaultTest(name, problem, trusted.description, estimate, cautions)
