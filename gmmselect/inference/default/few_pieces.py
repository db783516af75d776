"""Which targets of a linear model get the jackknife t: those of a series, or with few pieces."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.candidates.averages import target_gradient, target_values
from gmmselect.design.targets import Targets
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.default.hidden_variance import (
    hide_too_much,
    two_stage_counts,
    with_endogenous,
)
from gmmselect.inference.default.trusted import TrustedMoments
from gmmselect.inference.jackknife_t import JackknifeRegression
from gmmselect.moments.linear.jackknife.moments import RowMoments
from gmmselect.moments.linear.moments import LinearMoments

#: A score test's 95% set is unbounded below about 4 effective pieces, and at this many is still 1.4
#: times as long as with a known variance.
FEW_PIECES = 8
#: From this F on, a function of the parameters is tested by its linear approximation.
LINEARISED_F = 100


def jackknife_t_tests(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """The test of each target that needs it, and None for the others."""
    own = trusted.own(targets)
    found: list[DefaultTest | None] = [None] * len(own.names)
    if not isinstance(trusted.moments, LinearMoments | RowMoments):
        return found
    serves, offsets, linear = np.ones(len(found), dtype=bool), np.zeros(len(found)), own
    if not own.is_linear:
        gradient = target_gradient(own, trusted.fits)
        offsets = target_values(own, trusted.fits)[0] - gradient @ trusted.fits.params[0]
        linear = replace(own, linear=gradient, functions=(None,) * len(found))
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
            test = regression.test_of(plain)
            test = replace(test, target=target, estimate=test.estimate + offsets[j])
            estimator = partial(float, test.estimate)
            found[j] = DefaultTest("jackknife-t", test, trusted.description, estimator)
    return found


def _have_few_pieces(trusted: TrustedMoments, targets: Targets) -> Mask:
    """From the start, or once the controls have used theirs."""
    if trusted.n_pieces < FEW_PIECES:
        return np.ones(len(targets.names), dtype=bool)
    counts = two_stage_counts(trusted, targets)
    few = counts < FEW_PIECES
    if trusted.moments.covariance.clusters:
        few |= hide_too_much(trusted, targets, counts)
    return with_endogenous(few, targets)
