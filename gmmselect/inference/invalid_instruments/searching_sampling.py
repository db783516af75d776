"""Guo's (2023) searching and sampling intervals, for a fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from gmmselect.arguments import generator
from gmmselect.arrays import Vector
from gmmselect.design.checks import warn_of_references
from gmmselect.errors import (
    FewClustersWarning,
    IdentificationError,
    NotAvailableError,
    UnreliableChoiceWarning,
    counted,
    listed,
    warn,
)
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.invalid_instruments.majority import Majority, plausible, relevant
from gmmselect.inference.post_selection.base import IntervalMethod, Request, intervals_from
from gmmselect.inference.post_selection.simulated import FEW_CLUSTERS
from gmmselect.moments.covariance.cautions import independent_pieces, inequality
from gmmselect.moments.linear.own_estimates import Instruments

#: The sampling interval's constants are set for this many draws, so no run takes more.
MOST_DRAWS = 1000


def _sets(
    fit: Fit, request: Request, name: str, ends_of: Callable[[Majority], Vector]
) -> list[ConfidenceSet]:
    need, moments, targets = f"The {name} interval", fit.moments, request.targets
    instruments, nobs = Instruments(moments, need), moments.nobs
    unit = np.array([name == instruments.regressor for name in moments.param_names], dtype=float)
    if not targets.is_linear or targets.linear[:, unit == 0].any():
        raise NotAvailableError(
            f"{need} is for the coefficient of {instruments.regressor} alone. Pass "
            f"target={instruments.regressor!r}, and transform the ends if need be."
        )
    forms = instruments.joint_coefficients()
    strong = forms.take(relevant(forms, nobs))
    if not strong.names:
        raise IdentificationError(
            f"{need} needs instruments that are strong on their own, but the largest first-stage "
            f"F of one, given the others, is {forms.first_stage_f.max():.2f}, below ln n = "
            f"{np.log(nobs):.2f}. Add instruments up into fewer; or, if you trust them all, fit "
            "LinearIV and use its robust_conf_set()."
        )
    voters = strong.take(plausible(strong, nobs))
    ends = ends_of(Majority(voters, nobs, -ndtri(request.alpha / (2 * len(forms.names)))))
    warn_of_references(fit.specification.linear_rows(need).design, every_factor=True)
    covariance = moments.covariance
    if covariance.effective_clusters < FEW_CLUSTERS:
        warn(
            f"With {independent_pieces(covariance)}, the {name} interval may cover less often than "
            f"its level says: it treats the estimated covariance as known.{inequality(covariance)}",
            FewClustersWarning,
        )
    if np.isnan(ends).any():
        warn(
            f"The {name} interval is empty: at no value do most of the "
            f"{counted(len(voters.names), 'instrument')} that come nearest to agreeing "
            f"({listed(voters.names)}) look valid. The data reject its assumption that the valid "
            "instruments are the largest group that agrees. See instrument_table().",
            UnreliableChoiceWarning,
        )
        return [ConfidenceSet([]) for _ in targets.names]
    if len(voters.names) == 1 < len(forms.names):
        warn(
            f"The {name} interval rests on {voters.names[0]} alone, since no other instrument is "
            "strong on its own. It holds only if that one is valid.",
            UnreliableChoiceWarning,
        )
    return intervals_from(np.sort(targets.values(np.outer(ends, unit)).T, axis=1))


def _searching(fit: Fit, request: Request) -> list[ConfidenceSet]:
    return _sets(fit, request, "searching", Majority.searching)


def _sampling(fit: Fit, request: Request) -> list[ConfidenceSet]:
    draws, rng = min(request.draws, MOST_DRAWS), generator(request.seed)
    return _sets(fit, request, "sampling", lambda majority: majority.sampling(draws, rng))


SEARCHING = IntervalMethod("Searching", _searching)
SAMPLING = IntervalMethod("Sampling", _sampling)
