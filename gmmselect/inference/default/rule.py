"""Which test serves each target. The manual's page on inference has the same rule as a table."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from gmmselect.arrays import Mask
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import DefaultTest, not_available
from gmmselect.inference.default.conventional import (
    allow_conventional,
    conventional_on,
    if_rejected,
    left_out,
    tests_as_fitted,
)
from gmmselect.inference.default.few_pieces import jackknife_t_tests
from gmmselect.inference.default.inverted import as_asked, clr_on, clr_or_s_on, prefer_clr, score_on
from gmmselect.inference.default.lasso import cross_fitted_tests, outnumber_rows
from gmmselect.inference.default.steps import Step, first_to_serve, only
from gmmselect.inference.default.systems import all_strong, equation_steps
from gmmselect.inference.default.trusted import TrustedMoments, trusted_moments
from gmmselect.inference.default.union import needs_union, union_tests
from gmmselect.inference.robust.request import (
    involve_plain_controls,
    trusted_blocks,
)
from gmmselect.moments.covariance.sectors import NO_TEST_OF_CONTROLS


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
        steps.insert(0, only(_no_test_of_controls, partial(involve_plain_controls, fit)))
        return [replace(test, threads=threads) for test in first_to_serve(steps, targets)]


def _steps(fit: Fit, robust: bool) -> list[Step]:
    asked = "auto" if robust else fit.inference
    if asked in ("auto", "score") and outnumber_rows(fit.moments):
        return [partial(cross_fitted_tests, fit)]
    own = partial(default_tests, robust=robust)
    by_equation = [] if asked == "union" else equation_steps(fit, fit.taken_as_valid, own)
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
        return [*by_equation, steps[0], partial(score_on, trusted)]
    if asked != "auto":
        return [*by_equation, partial(as_asked, fit), *steps]
    if by_equation and not robust:
        whole = partial(conventional_on, fit, trusted, False)
        by_equation.insert(0, only(whole, partial(all_strong, fit, trusted)))
    return [*by_equation, *steps]


def _candidate_steps(fit: Fit, blocks: Mask) -> list[Step]:
    trusted = trusted_moments(fit, blocks)
    table = _table(fit, trusted, is_candidate=True)
    return [*equation_steps(fit, blocks, default_tests), partial(left_out, trusted), *table]


def _table(fit: Fit, trusted: TrustedMoments, is_candidate: bool) -> list[Step]:
    """The tests that may hold for moments that identify the model, the conventional one first."""
    conventional = partial(conventional_on, fit, trusted, is_candidate)
    if fit.about.is_two_sample:
        return [partial(score_on, trusted)]
    if not fit.about.has_rows:
        return [conventional]
    rejected = partial(if_rejected, trusted, conventional)
    if trusted.moments.covariance.sectors:
        robust = partial(clr_or_s_on if trusted.fits.overid[0] else score_on, trusted)
        return [rejected, robust]
    if_strong = only(conventional, partial(allow_conventional, trusted))
    if not fit.about.has_outcome:
        return [if_strong, rejected, partial(clr_or_s_on, trusted)]
    first: list[Step] = [if_strong, partial(jackknife_t_tests, trusted)]
    if fit.about.is_ols or not trusted.are_few:
        return [*first, partial(score_on, trusted)]
    clr = partial(clr_on, trusted)
    preferred = only(clr, partial(prefer_clr, fit, trusted))
    return [*first, preferred, partial(score_on, trusted), clr]


def _no_test_of_controls(targets: Targets) -> list[DefaultTest]:
    return [not_available(one, NO_TEST_OF_CONTROLS) for one in targets.each()]


def _beyond_trusted(
    fit: Fit, trusted: TrustedMoments, targets: Targets
) -> list[DefaultTest | None]:
    """A parameter that only suspect moments identify, as a panel's constant, rests on those."""

    def on_chosen(some: Targets) -> list[DefaultTest]:
        chosen = trusted_moments(fit, fit.decision.scan.membership[fit.decision.leader], "chosen")
        return first_to_serve([partial(left_out, chosen), *_table(fit, chosen, True)], some)

    return list(only(on_chosen, trusted.lack)(targets))
