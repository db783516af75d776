"""Which test serves each target. The manual's page on inference has the same rule as a table."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.candidates.averages import target_gradient, target_values
from gmmselect.design.targets import Targets
from gmmselect.errors import ConvergenceError, GmmSelectError, SingularCovarianceError, noted, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest, not_available
from gmmselect.inference.default.conventional import conventional_tests, tests_as_fitted
from gmmselect.inference.default.few_pieces import jackknife_t_tests, tests_across_equations
from gmmselect.inference.default.hidden_variance import hide_variance
from gmmselect.inference.default.lasso import cross_fitted_tests, outnumber_rows
from gmmselect.inference.default.memo import memo_of
from gmmselect.inference.default.pieces import plain_count
from gmmselect.inference.default.sum_of_sets import SumOfSets
from gmmselect.inference.default.trusted import J_LEVEL, PIECES_EACH, TrustedMoments
from gmmselect.inference.default.union import needs_union, union_tests
from gmmselect.inference.own_equation import OwnEquation, own_equations
from gmmselect.inference.robust.methods import ROBUST_METHODS
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.robust.request import (
    robust_problem,
    taken_as_valid,
    trusted_blocks,
)
from gmmselect.inference.score import score_tests
from gmmselect.moments.covariance.sectors import (
    NO_TEST_OF_CONTROLS,
    SHIFT_SHARE,
    are_plain_controls,
)
from gmmselect.moments.effective_f import WEAK_F
from gmmselect.progress import progress

#: In a just-identified model, at most so many controls get AR, if F is below the second.
AR_CONTROLS, AR_CONTROLS_F = 25, 20

#: Gives a test for each of some targets, or None for one that it does not serve.
Step = Callable[[Targets], "list[DefaultTest | None] | list[DefaultTest]"]


def default_tests(
    fit: Fit, targets: Targets, blocks: Mask | None = None, robust: bool = False
) -> list[DefaultTest]:
    """A test of each target: on the fit's trusted moments, or on the candidate with `blocks`.

    A candidate's test follows the rule, whatever test the fit was asked for. So does a `robust`
    one, which is the test that would serve if the moments were not strong.
    """
    if blocks is None and fit.inference == "conventional" and not robust:
        return tests_as_fitted(fit, targets, "the fit as if its moments were strong and given")
    threads, targets = fit.threads(), fit.about.in_free_terms(targets)
    with quiet(), threads:
        try:
            steps = _steps(fit, robust) if blocks is None else _candidate_steps(fit, blocks)
        except GmmSelectError as error:
            return [not_available(one, error) for one in targets.each()]
        if fit.uncertainty.cov_type == SHIFT_SHARE:
            steps.insert(0, partial(_of_plain_controls, fit))
        return [replace(test, threads=threads) for test in _first_to_serve(steps, targets)]


def trusted_moments(fit: Fit, blocks: Mask | None = None, role: str = "") -> TrustedMoments:
    """The fit's trusted moments, or a candidate's. The fit keeps the former."""
    memo = memo_of(fit)
    if blocks is not None:
        return TrustedMoments(fit.about, *fit.moments.unrestricted(blocks), role)
    if memo.trusted is None:
        blocks = taken_as_valid(fit)
        doubts = fit.procedure.judges_validity and fit.about.block_names
        memo.trusted = trusted_moments(fit, blocks, "baseline" if doubts else "")
    return memo.trusted


def _first_to_serve(steps: list[Step], targets: Targets) -> list[DefaultTest]:
    """Each target's first test that holds. A step that fails leaves its targets to the next."""
    found: dict[int, DefaultTest] = {}
    reasons: dict[int, object] = {}

    def attempt(step: Step, places: list[int]) -> list[list[int]]:
        """The smaller groups to try, if it fails."""
        try:
            tests = step(targets.take(places))
        except GmmSelectError as error:
            # One target's failure, as a function's, need not be the others'.
            linear = [j for j in places if targets.functions[j] is None]
            reasons.update(dict.fromkeys(places, str(error)))
            groups = [linear] * bool(linear) + [[j] for j in places if j not in linear]
            return groups if len(groups) > 1 else []
        found.update({j: test for j, test in zip(places, tests, strict=True) if test is not None})
        return []

    every = range(len(targets.names))
    for step in steps:
        if places := [j for j in every if j not in found]:
            for group in attempt(step, places):
                attempt(step, group)
    return [
        found.get(j) or not_available(targets.take([j]), reasons.get(j, "No test holds."))
        for j in every
    ]


def _steps(fit: Fit, robust: bool) -> list[Step]:
    asked = "auto" if robust else fit.inference
    if asked in ("auto", "score") and outnumber_rows(fit.moments):
        return [partial(cross_fitted_tests, fit)]
    by_equation = [] if asked == "union" else _equation_steps(fit, taken_as_valid(fit), robust)
    if needs_union(fit):
        return [*by_equation, partial(union_tests, fit, candidate_tests=default_tests)]
    trusted = trusted_moments(fit)
    if not trusted.identify:
        trusted_blocks(fit)
    if fit.about.is_two_sample:
        return _table(fit, trusted, is_candidate=False)
    conventional, *others = _table(fit, trusted, is_candidate=False)
    steps: list[Step] = [
        partial(_beyond_trusted, fit, trusted),
        *([] if robust or by_equation else [conventional]),
        *others,
    ]
    if asked == "score":
        return [*by_equation, steps[0], partial(_score, trusted)]
    if asked != "auto":
        return [*by_equation, partial(_as_asked, fit), *steps]
    if by_equation and not robust:
        whole = partial(_conventional, fit, trusted, False)
        by_equation.insert(0, _only(whole, partial(_all_strong, fit, trusted)))
    return [*by_equation, *steps]


def _candidate_steps(fit: Fit, blocks: Mask) -> list[Step]:
    trusted = trusted_moments(fit, blocks)
    table = _table(fit, trusted, is_candidate=True)
    return [*_equation_steps(fit, blocks), partial(_left_out, trusted), *table]


def _equation_steps(fit: Fit, blocks: Mask, robust: bool = False) -> list[Step]:
    """In a system, the tests that rest on its formulas one by one."""
    equations = own_equations(fit, blocks)
    role = "baseline " if fit.procedure.judges_validity and fit.about.block_names else ""
    basis = f"each equation's own {role}instruments"

    def own_tests(equation: OwnEquation, targets: Targets) -> list[DefaultTest]:
        found = default_tests(equation.fit, equation.own(targets), robust=robust)
        return [
            test
            if test.name == NOT_AVAILABLE or equation.fit.about.is_ols
            else replace(test, rests_on=basis)
            for test in found
        ]

    def summed(target: Targets) -> DefaultTest | None:
        parts = [own for own in equations if own.enters(target)[0]]
        weights = sum(np.count_nonzero(own.own(target).linear) for own in parts)
        if not target.is_linear or weights < np.count_nonzero(target.linear):
            return None
        terms = [own_tests(own, target)[0] for own in parts]
        if any(term.name == NOT_AVAILABLE for term in terms):
            return None
        test = SumOfSets(target, [term.invertible for term in terms])
        return DefaultTest("bonferroni", test, basis, lambda: sum(own.estimate for own in terms))

    def if_strong(targets: Targets) -> list[DefaultTest | None]:
        each = {own.name: (trusted_moments(own.fit), own.rows) for own in equations}
        return tests_across_equations(trusted_moments(fit, blocks), each, targets, basis)

    steps = [_only(partial(own_tests, own), own.determines) for own in equations]
    if steps and fit.inference in ("auto", "union", "conventional"):
        steps.append(if_strong)
    # A test on the stacked moments inverts their covariance, which needs pieces to spare.
    if steps and 2 * fit.moments.count(blocks[None])[0] > plain_count(fit.moments.covariance):
        steps.append(lambda targets: list(map(summed, targets.each())))
    return steps


def _all_strong(fit: Fit, trusted: TrustedMoments, targets: Targets) -> Mask:
    """Where the conventional test of a whole system holds. One weak equation spoils the others'."""
    equations = own_equations(fit, trusted.blocks)
    holds = np.full(
        len(targets.names),
        sum(len(own.param_names) for own in equations) == len(fit.about.param_names)
        and trusted.n_pieces >= PIECES_EACH * trusted.size
        and all(trusted_moments(own.fit).are_strong for own in equations),
    )
    for equation in equations:
        if places := np.flatnonzero(holds & equation.enters(targets)).tolist():
            own = equation.own(targets.take(places))
            holds[places] = _allow_conventional(trusted_moments(equation.fit), own)
    return holds


def _table(fit: Fit, trusted: TrustedMoments, is_candidate: bool) -> list[Step]:
    """The tests that may hold for moments that identify the model, the conventional one first."""
    conventional = partial(_conventional, fit, trusted, is_candidate)
    if fit.about.is_two_sample:
        return [partial(_two_sample, trusted)]
    if not fit.about.has_rows:
        return [conventional]
    if trusted.moments.covariance.sectors:
        robust = partial(_of_function if trusted.fits.overid[0] else _score, trusted)
        return [partial(_if_rejected, trusted, conventional), robust]
    if_strong = _only(conventional, partial(_allow_conventional, trusted))
    if not fit.about.has_outcome:
        if_rejected = partial(_if_rejected, trusted, conventional)
        return [if_strong, if_rejected, partial(_of_function, trusted)]
    first: list[Step] = [if_strong, partial(jackknife_t_tests, trusted)]
    if fit.about.is_ols or not trusted.are_few:
        return [*first, partial(_score, trusted)]
    clr = partial(_clr, trusted)
    preferred = _only(clr, partial(_prefer_clr, fit, trusted))
    return [*first, preferred, partial(_score, trusted), clr]


def _allow_conventional(trusted: TrustedMoments, targets: Targets) -> Mask:
    return _unless_hidden(trusted, targets, trusted.allow_conventional(trusted.own(targets)))


def _prefer_clr(fit: Fit, trusted: TrustedMoments, targets: Targets) -> Mask:
    """Controls get the score test, which is quicker, unless it may lose a bound that AR has."""
    is_fragile = (
        not trusted.fits.overid[0]
        and trusted.moments.n_partialled <= AR_CONTROLS
        and trusted.strength < AR_CONTROLS_F
    )
    return _unless_hidden(trusted, targets, (_in_focus(fit, targets) | is_fragile) & trusted.pass_j)


def _unless_hidden(trusted: TrustedMoments, targets: Targets, marked: Mask) -> Mask:
    """`marked`, less the targets that need a test which corrects each residual for leverage."""
    if places := np.flatnonzero(marked).tolist():
        marked[places] = ~hide_variance(trusted, trusted.own(targets.take(places)))
    return marked


def _only(step: Step, serves: Callable[[Targets], Mask]) -> Step:
    """`step`, for the targets that `serves` marks."""

    def restricted(targets: Targets) -> list[DefaultTest | None]:
        places = np.flatnonzero(serves(targets)).tolist()
        tests = step(targets.take(places)) if places else []
        found = dict(zip(places, tests, strict=True))
        return [found.get(j) for j in range(len(targets.names))]

    return restricted


def _in_focus(fit: Fit, targets: Targets) -> Mask:
    """Which targets are more than a combination of the controls' coefficients."""
    involved = targets.linear[:, np.isin(targets.param_names, fit.about.focus)].any(axis=1)
    return np.asarray(involved | np.array([own is not None for own in targets.functions]))


def _conventional(
    fit: Fit, trusted: TrustedMoments, is_candidate: bool, targets: Targets
) -> list[DefaultTest]:
    """Of the trusted moments' own fit. A linear candidate's is 2SLS's, which weights by no Ω."""
    if not (is_candidate or fit.procedure.chooses):
        return tests_as_fitted(fit, targets, trusted.description)
    fits, own = trusted.by("2sls") if is_candidate else trusted.fits, trusted.own(targets)
    if not fits.converged[0]:
        raise ConvergenceError(f"The fit of {trusted.description} did not converge.")
    values, errors = target_values(own, fits)[0], fits.std_errors(target_gradient(own, fits))[0]
    df = fit.uncertainty.reference_df(
        fit.about.of_candidate(
            np.isin(fit.about.block_names, np.array(trusted.moments.block_names)[trusted.blocks])
        )
    )
    return conventional_tests(own, values, errors, df, trusted.description)


def _problem(trusted: TrustedMoments, target: Targets, method: str) -> RobustProblem:
    blocks = trusted.fits.membership[0]
    trusted.moments.require_same_data()
    return RobustProblem(
        trusted.untapered, blocks, np.zeros_like(blocks), target, ROBUST_METHODS[method]
    )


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


def _clr(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """CLR, which is AR without over-identification. It needs the other coefficients strong."""
    name = "clr" if trusted.fits.overid[0] else "ar"
    problems = [_problem(trusted, one, name) for one in trusted.own(targets).each()]
    return [
        _robust(trusted, name, problem)
        if name == "ar" or problem.strength_of_others() >= WEAK_F
        else None
        for problem in progress(problems, len(problems), "Choosing tests")
    ]


def _if_rejected(
    trusted: TrustedMoments, conventional: Step, targets: Targets
) -> list[DefaultTest | None]:
    """The conventional test, if J rejects moments that are not weak.

    CLR and S compare a null with the least g'Ω⁻¹g. When that is large near the estimate, it is
    least far away, where Ω is vast: they then accept zero for a coefficient ten errors from it.
    """
    can_judge = trusted.n_pieces >= PIECES_EACH * trusted.size
    if not can_judge or trusted.pass_j or not trusted.strength >= WEAK_F:
        return [None] * len(targets.names)
    caution = (
        f"J rejects {trusted.description} at {J_LEVEL:.0%}. P-values and intervals are then "
        "conventional, and allow for neither invalid nor weak moments."
    )
    return [test and replace(test, cautions=[caution]) for test in conventional(targets)]


def _of_function(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest]:
    """CLR; or Stock and Wright's S, if the parameters that are profiled out are weak too."""
    return [
        test or _robust(trusted, "ar", _problem(trusted, one, "ar"))
        for one, test in zip(trusted.own(targets).each(), _clr(trusted, targets), strict=True)
    ]


def _score(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest]:
    tests = score_tests(trusted.moments, trusted.blocks, trusted.own(targets))
    name = SHIFT_SHARE if trusted.moments.covariance.sectors else "score"
    return [
        DefaultTest(name, test, trusted.description, partial(getattr, test, "estimate"))
        for test in tests
    ]


def _of_plain_controls(fit: Fit, targets: Targets) -> list[DefaultTest | None]:
    """Under shift-share errors, a target that involves one has no test."""
    plain = are_plain_controls(
        fit.specification.linear_source("A test").design, targets.param_names
    )
    involved = targets.gradient(fit.params, fit.bse)[:, plain]
    pairs = zip(targets.each(), map(np.any, involved), strict=True)
    return [not_available(one, NO_TEST_OF_CONTROLS) if lacks else None for one, lacks in pairs]


def _two_sample(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest]:
    """The score test of associations. With no instrument to spare, it can estimate no τ²."""
    basis = trusted.description
    if not trusted.fits.overid[0]:
        basis += ", taken to have no direct effect"
    return [replace(own, name="two-sample", rests_on=basis) for own in _score(trusted, targets)]


def _as_asked(fit: Fit, targets: Targets) -> list[DefaultTest | None]:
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


def _left_out(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """A candidate says of the coefficients that it leaves out that they are zero."""

    def zeros(some: Targets) -> list[DefaultTest]:
        none = np.zeros(len(some.names))
        return conventional_tests(some, none, none, None, "a model that leaves it out")

    def is_zero(some: Targets) -> Mask:
        return trusted.lack(some) & ~trusted.own(some).linear.any(axis=1)

    return list(_only(zeros, is_zero)(targets))


def _beyond_trusted(
    fit: Fit, trusted: TrustedMoments, targets: Targets
) -> list[DefaultTest | None]:
    """A parameter that only suspect moments identify, as a panel's constant, rests on those."""

    def on_chosen(some: Targets) -> list[DefaultTest]:
        decision = fit.decision
        blocks = decision.scan.membership[decision.weights.argmax()]
        chosen = trusted_moments(fit, blocks, "chosen")
        return _first_to_serve([partial(_left_out, chosen), *_table(fit, chosen, True)], some)

    return list(_only(on_chosen, trusted.lack)(targets))
