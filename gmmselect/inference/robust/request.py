"""Robust tests of a fit: the moments that they rest on, and the checks of their arguments."""

from __future__ import annotations

from typing import Any

import numpy as np

from gmmselect.arguments import generator, probability, refuse_unused, whole_number
from gmmselect.arrays import Mask
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import (
    GmmSelectError,
    IdentificationError,
    NotAvailableError,
    counted,
    listed,
    one_of,
    warn,
)
from gmmselect.fitting.checks.requirements import sensitivity_for, without_baseline
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.invertible import Invertible
from gmmselect.inference.own_equation import in_one_formula
from gmmselect.inference.post_selection.base import IntervalMethod, Request
from gmmselect.inference.robust.methods import ROBUST_METHODS, ROW_TESTS
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.score import score_tests
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.moments.covariance.sectors import (
    NO_TEST_OF_CONTROLS,
    SHIFT_SHARE,
    are_plain_controls,
)
from gmmselect.moments.interface import Moments
from gmmselect.moments.wild import RademacherSigns

ROBUST_NAMES = (*ROBUST_METHODS, *ROW_TESTS, "score")


def trusted_blocks(fit: Fit) -> Mask:
    """The blocks on which robust tests rest, beside the baseline. They must identify the model."""
    about, moments = fit.about, fit.moments.dense
    # A lasso's blocks include redundant instruments, which its moments have dropped.
    trusted = fit.taken_as_valid[: len(moments.block_names)]
    if not len(moments.fit_one(trusted)):
        have = counted(len(about.baseline), f"baseline {about.moment_word}")
        have += f" ({listed(about.baseline)})" if about.baseline else ""
        raise IdentificationError(
            "After a choice among suspects, a robust test rests on the baseline, which must "
            f"identify the model: {have} cannot pin down {listed(about.focus)}. Keep the "
            f"{about.moment_word}s that you trust out of the suspects; or, if you trust them all, "
            f"fit {'LinearIV' if about.has_outcome else 'GMM'} and ask it; or bound their bias "
            f"with {sensitivity_for(about)}.{without_baseline(about)}"
        )
    return trusted


def has_suspects(fit: Fit, target: Targets) -> bool:
    """Whether there are moments on which robust tests do not rest: in the `target`'s equation."""
    fit, _ = in_one_formula(fit, target)
    moments, trusted = fit.moments.dense.unrestricted(trusted_blocks(fit))
    return bool((moments.used_blocks & ~trusted).any())


def involve_plain_controls(fit: Fit, targets: Targets) -> Mask:
    """Which targets have no test under shift-share errors, whatever `inference=` says."""
    if fit.uncertainty.cov_type != SHIFT_SHARE:
        return np.zeros(len(targets.names), dtype=bool)
    design = fit.specification.linear_source("A test").design
    plain = are_plain_controls(design, targets.param_names)
    return np.asarray(targets.gradient(fit.params, fit.bse)[:, plain].any(axis=1))


def one_target(fit: Fit, target: TargetLike | None) -> Targets:
    """The user's target, or else the fit's."""
    targets = fit.targets(target)
    if len(targets.names) > 1:
        raise GmmSelectError(
            f"A robust test is of one target at a time, but there are {listed(targets.names)}. "
            f"Pass one, as in target={fit.about.main_params[0]!r}."
        )
    return targets


def robust_problem(
    fit: Fit,
    method: str,
    target: Targets,
    form: str = "score",
    bootstrap: int | None = None,
    seed: Any = 0,
    beside: Invertible | None = None,
) -> Invertible:
    """Check the arguments that tests, sets and plots share.

    `beside` is another test of the same `target`, whose work is reused where it can be.
    """
    name, target = one_of("method", method, ROBUST_NAMES), fit.about.in_free_terms(target)
    if involve_plain_controls(fit, target).any():
        raise NotAvailableError(NO_TEST_OF_CONTROLS)
    fit, target = in_one_formula(fit, target)
    if fit.about.is_ols and name != "score":
        raise NotAvailableError(
            f"method={name!r}, form= and bootstrap= need instruments, and OLS has none. Use "
            "conf_int(), or method='score'."
        )
    if fit.about.is_two_sample and name != "score":
        raise NotAvailableError(
            f"method={name!r}, form= and bootstrap= need rows. Associations have the score test, "
            "which allows for weak instruments and for error in both samples: leave them out."
        )
    wald, rng = one_of("form", form, ("score", "wald")) == "wald", generator(seed)
    refuse_unused("seed", bootstrap is None and seed != 0, "bootstrap=")
    if name not in ROBUST_METHODS:
        others = f"method={listed(map(repr, ROBUST_METHODS))}"
        refuse_unused("form", wald, others)
        refuse_unused("bootstrap", bootstrap is not None, others)
        if name == "score":
            return _score_test(fit, target)
        return ROW_TESTS[name].of(fit, fit.taken_as_valid, target)
    if ROBUST_METHODS[name].reads_suspects and fit.about.left_out == "control":
        raise NotAvailableError(
            f"method={name!r} takes its side from suspect moments, and with left_out='control' "
            "the baseline has them all, beside their coefficients. Use method='clr'."
        )
    (moments, trusted), flips = fit.moments.dense.unrestricted(trusted_blocks(fit)), None
    moments.require_same_data()
    suspect = moments.used_blocks & ~trusted
    target = _in_model(target, moments)
    if ROBUST_METHODS[name].reads_suspects and not suspect.any():
        raise NotAvailableError(
            f"method={name!r} takes its side from suspect moments, and this fit trusts all that it "
            "has. Use method='clr'."
        )
    if bootstrap is not None:
        if not fit.about.has_rows:
            raise NotAvailableError("The wild bootstrap flips rows, and a summary has none.")
        if fit.about.simulations:
            raise NotAvailableError(
                "The wild bootstrap flips rows, which lack the noise of the simulations. Leave out "
                "bootstrap=."
            )
        flips = RademacherSigns.of(
            moments.covariance, whole_number("bootstrap", bootstrap, 19), rng
        )
    problem = RobustProblem(moments, trusted, suspect, target, ROBUST_METHODS[name], wald, flips)
    problem = problem.sharing(beside)
    problem.warn_of_assumptions()
    if not fit.about.has_rows:
        warn(
            "A summary has the moments' derivative and covariance at one point, and this test "
            "takes them as known. It allows for the choice of moments, but not for weak "
            "identification, which needs the rows: use from_moments()."
        )
    return problem


def _score_test(fit: Fit, target: Targets) -> Invertible:
    """The whole set has been fitted, and may be too wide for the matrices of `trusted_blocks`."""
    trusted = fit.taken_as_valid[: len(fit.moments.block_names)]
    moments, trusted = fit.moments.unrestricted(trusted if trusted.all() else trusted_blocks(fit))
    moments.require_same_data()
    return score_tests(moments, trusted, _in_model(target, moments))[0]


def _in_model(target: Targets, moments: Moments) -> Targets:
    if target.linear[0, ~np.isin(target.param_names, moments.param_names)].any():
        raise GmmSelectError(
            f"This candidate leaves out a coefficient that the target {target.names[0]} needs. Ask "
            "the fit that it came from, or pass another target."
        )
    return target.among(moments.param_names)


def robust_set(problem: Invertible, alpha: float) -> ConfidenceSet:
    """The values that the test does not reject at level `alpha`."""
    alpha = probability("alpha", alpha)
    return ConfidenceSet([(float(low), float(high)) for low, high in problem.pieces(alpha)])


def robust_test(problem: Invertible, value: float) -> HypothesisTest:
    """The test at one value."""
    statistic, pvalue = problem.test(np.array([value]))
    name = f"{problem.label} test of {problem.target.names[0]} = {value:g}"
    return HypothesisTest(float(statistic[0]), float(pvalue[0]), name, problem.note_on(value))


def as_interval_method(name: str) -> IntervalMethod:
    """A robust test as a method of `post_selection_conf_int`."""

    def sets(fit: Fit, request: Request) -> list[ConfidenceSet]:
        problems = (robust_problem(fit, name, target) for target in request.targets.each())
        return [robust_set(problem, request.alpha) for problem in problems]

    return IntervalMethod(ROBUST_METHODS[name].label, sets)
