"""In a system, the tests that rest on its formulas one by one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.design.targets import Targets
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest
from gmmselect.inference.default.conventional import allow_conventional
from gmmselect.inference.default.few_pieces import tests_across_equations
from gmmselect.inference.default.pieces import plain_count
from gmmselect.inference.default.steps import Step, only
from gmmselect.inference.default.sum_of_sets import SumOfSets
from gmmselect.inference.default.trusted import TrustedMoments, trusted_moments
from gmmselect.inference.own_equation import OwnEquation, own_equations


def equation_steps(
    fit: Fit, blocks: Mask, rule: Callable[[Fit, Targets], list[DefaultTest]]
) -> list[Step]:
    """`rule` gives the tests of one formula's own fit. A fit that is no system has no such step."""
    equations = own_equations(fit, blocks)
    role = "baseline " if fit.procedure.judges_validity and fit.about.block_names else ""
    basis = f"each equation's own {role}instruments"

    def own_tests(equation: OwnEquation, targets: Targets) -> list[DefaultTest]:
        found = rule(equation.fit, equation.own(targets))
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
        return tests_across_equations(trusted_moments(fit, blocks), equations, targets, basis)

    steps = [only(partial(own_tests, own), own.determines) for own in equations]
    if steps and fit.inference in ("auto", "union", "conventional"):
        steps.append(if_strong)
    # A test on the stacked moments inverts their covariance, which needs pieces to spare.
    if steps and 2 * fit.moments.count(blocks[None])[0] > plain_count(fit.moments.covariance):
        steps.append(lambda targets: list(map(summed, targets.each())))
    return steps


def all_strong(fit: Fit, trusted: TrustedMoments, targets: Targets) -> Mask:
    """Where the conventional test of a whole system holds. One weak equation spoils the others'."""
    equations = own_equations(fit, trusted.blocks)
    holds = np.full(
        len(targets.names),
        sum(len(own.param_names) for own in equations) == len(fit.about.param_names)
        and trusted.have_pieces_to_spare
        and all(trusted_moments(own.fit).are_strong for own in equations),
    )
    for equation in equations:
        if places := np.flatnonzero(holds & equation.enters(targets)).tolist():
            own = equation.own(targets.take(places))
            holds[places] = allow_conventional(trusted_moments(equation.fit), own)
    return holds
