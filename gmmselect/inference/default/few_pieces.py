"""Which targets of a linear model get the jackknife t: those of a series, or with few pieces.

In a system, so do the targets that span formulas with strong instruments, or with none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.candidates.averages import target_values
from gmmselect.design.targets import Targets
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.default.hidden_variance import (
    hide_too_much,
    two_stage_counts,
    with_endogenous,
)
from gmmselect.inference.default.trusted import TrustedMoments, trusted_moments
from gmmselect.inference.jackknife_t import JackknifeRegression, JackknifeT, jackknife_t_of_sum
from gmmselect.inference.own_equation import OwnEquation

#: A score test's 95% set is unbounded below about 4 effective pieces, and at this many is still 1.4
#: times as long as with a known variance.
FEW_PIECES = 8
#: From this F on, a function of the parameters is tested by its linear approximation.
LINEARISED_F = 100


def jackknife_t_tests(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """The test of each target that needs it, and None for the others."""
    own = trusted.own(targets)
    found: list[DefaultTest | None] = [None] * len(own.names)
    if not trusted.is_regression:
        return found
    serves, (linear, offsets) = np.ones(len(found), dtype=bool), _linearised(trusted, own)
    covariance = trusted.moments.covariance
    if not covariance.is_long_run:
        serves &= _have_few_pieces(trusted, linear)
    # Last, since the strength of hundreds of instruments costs more than all the rest.
    for j in np.flatnonzero(serves).tolist():
        serves[j] = not own.functions[j] or trusted.strength >= LINEARISED_F
    if not serves.any():
        return found

    regression = JackknifeRegression(trusted.projections, covariance)
    for j, (target, plain) in enumerate(zip(own.each(), linear.each(), strict=True)):
        if serves[j]:
            found[j] = _default(regression.test_of(plain), target, offsets[j], trusted.description)
    return found


def tests_across_equations(
    system: TrustedMoments,
    equations: Sequence[OwnEquation],
    targets: Targets,
    instruments: str,
) -> list[DefaultTest | None]:
    """The test of each target that reads only strong `equations`.

    Unless all those are OLS, it says that it rests on the `instruments`.
    """
    if not (targets.is_linear or system.identify):
        return [None] * len(targets.names)
    linear, offsets = _linearised(system, targets)
    covariance = system.moments.covariance
    parts: list[list[tuple[JackknifeRegression, Targets]]] = [[] for _ in targets.names]
    rest, rests_on = linear.linear.copy(), ["exogenous regressors"] * len(parts)
    for equation in equations:
        own, part = trusted_moments(equation.fit), equation.own(linear)
        if part.linear.any() and own.strength >= LINEARISED_F:
            regression = JackknifeRegression(own.projections, covariance, equation.rows)
            rest[:, np.isin(targets.param_names, equation.param_names)] = 0
            for j in np.flatnonzero(part.linear.any(axis=1)).tolist():
                parts[j].append((regression, part.take([j])))
                rests_on[j] = rests_on[j] if own.about.is_ols else instruments
    return [
        _default(jackknife_t_of_sum(one, parts[j], covariance), one, offsets[j], rests_on[j])
        if parts[j] and not rest[j].any()
        else None
        for j, one in enumerate(targets.each())
    ]


def _linearised(trusted: TrustedMoments, targets: Targets) -> tuple[Targets, Vector]:
    """The targets' linear approximations at the estimates, and their constants."""
    if targets.is_linear:
        return targets, np.zeros(len(targets.names))
    linear = trusted.linearised(targets)
    return linear, target_values(targets, trusted.fits)[0] - linear.linear @ trusted.fits.params[0]


def _default(test: JackknifeT, target: Targets, offset: float, rests_on: str) -> DefaultTest:
    test = replace(test, target=target, estimate=test.estimate + offset)
    return DefaultTest("jackknife-t", test, rests_on, partial(float, test.estimate))


def _have_few_pieces(trusted: TrustedMoments, targets: Targets) -> Mask:
    """From the start, or once the controls have used theirs."""
    if trusted.n_pieces < FEW_PIECES:
        return np.ones(len(targets.names), dtype=bool)
    counts = two_stage_counts(trusted, targets)
    few = counts < FEW_PIECES
    if trusted.moments.covariance.n_clusters:
        few |= hide_too_much(trusted, targets, counts)
    return with_endogenous(few, targets)
