"""Guo's (2023) searching and sampling intervals, which allow for invalid instruments.

They need only that the valid instruments are the largest group that agrees (the plurality rule).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from gmmselect.arguments import generator
from gmmselect.arrays import Integers, Matrix, Vector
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
from gmmselect.inference.post_selection.base import IntervalMethod, Request, intervals_from
from gmmselect.inference.post_selection.simulated import FEW_CLUSTERS
from gmmselect.moments.covariance.cautions import independent_pieces, inequality
from gmmselect.moments.linear.own_estimates import Instruments, JointCoefficients
from gmmselect.progress import progress

#: The sampling interval's threshold grows by this factor until this share of the draws give an
#: interval, and gives way to the searching interval at this multiple of that one's.
_GROWTH, _ENOUGH, _LARGEST = 1.25, 0.1, 0.5
#: Its ends are averaged over this many runs: fewer for many instruments, whose runs agree better.
_MOST_RUNS, _FEWEST_RUNS, _RUNS_BY_INSTRUMENTS = 40, 8, 1024


def relevant(forms: JointCoefficients, nobs: int) -> Integers:
    """The instruments whose first-stage t statistic exceeds √ln n."""
    return np.flatnonzero(forms.first_stage_f > np.log(nobs))


def plausible(forms: JointCoefficients, nobs: int) -> Integers:
    """Guo's initial set of valid instruments, by two-stage hard thresholding.

    Two instruments vote for each other if their estimates agree. The set has those with the most
    votes, and all within two votes of them.
    """
    (a, b, c), at = forms.blocks, forms.estimates[:, None]
    # Row j judges each h at j's own estimate.
    between = a - 2 * at * c + at**2 * b
    own = a.diagonal() - 2 * at * c.diagonal() + at**2 * b.diagonal()
    ratio = forms.p / forms.p[:, None]
    variance = own + ratio**2 * between.diagonal()[:, None] - 2 * ratio * between
    votes = (forms.g - at * forms.p) ** 2 <= np.log(nobs) * variance
    neighbours = (votes & votes.T) | np.eye(len(votes), dtype=bool)
    counts = neighbours.sum(axis=1)
    return np.flatnonzero((counts == counts.max()) @ neighbours @ neighbours)


@dataclass(frozen=True, eq=False)
class MajorityRule:
    """Accepts β if most plausible instruments pass the test of Γ_j − βγ_j = 0 (Guo 2023).

    `forms` has their reduced-form Γ (`g`) and first-stage γ (`p`), and `critical` is each test's
    critical value.
    """

    forms: JointCoefficients
    nobs: int
    critical: float

    def _accepted_ranges(self, g: Matrix, p: Matrix, critical: float) -> Matrix:
        """For each row of coefficients, the least and greatest value that most pass at, or NaN.

        A value must also lie within √ln n standard errors of some instrument's own estimate.
        """
        forms, size = self.forms, len(self.forms.g)
        a, b, c = (critical**2 * block.diagonal() for block in forms.blocks)
        # An instrument passes where square·x² − 2·linear·x + constant is negative.
        square, linear, constant = p**2 - b, g * p - c, g**2 - a
        discriminant = linear**2 - square * constant
        far = linear + np.copysign(np.sqrt(discriminant.clip(0)), linear)
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = np.sort([far / square, constant / far], axis=0)
        enters = np.where(discriminant > 0, np.where(square < 0, -1, 1), 0)
        reach = np.sqrt(np.log(self.nobs)) * forms.errors
        ends = np.tile(np.append(forms.estimates - reach, forms.estimates + reach), (len(g), 1))
        places = np.hstack([*roots, ends])
        order = places.argsort(axis=1, kind="stable")
        changes = np.take_along_axis(np.hstack([enters, -enters, np.zeros_like(ends)]), order, 1)
        passing = (square < 0).sum(axis=1, keepdims=True) + changes.cumsum(axis=1)
        near = np.repeat([0, 0, 1, -1], size)[order].cumsum(axis=1)
        # Entry i says whether the values between the places i and i + 1 are accepted.
        accepted = ((2 * passing > size) & (near > 0))[:, :-1]
        first, last = accepted.argmax(axis=1), accepted.shape[1] - accepted[:, ::-1].argmax(axis=1)
        ranges = np.take_along_axis(places, np.take_along_axis(order, np.c_[first, last], 1), 1)
        return np.where(accepted.any(axis=1, keepdims=True), ranges, np.nan)

    def searching(self) -> Vector:
        """The ends of the searching interval; NaN if no value has a majority."""
        return self._accepted_ranges(self.forms.g[None], self.forms.p[None], self.critical)[0]

    def sampling(self, draws: int, rng: np.random.Generator, n_runs: int | None = None) -> Vector:
        """The mean ends of many runs of Guo's sampling, each of which is an extreme of its draws.

        Draws go to the instruments in order of strength, each signed as its first stage. So the
        order, units and signs in which they were written have no effect.
        """
        forms = self.forms.take(np.argsort(self.forms.first_stage_f))
        ordered, size = replace(self, forms=forms), len(forms.g)
        scale = np.sqrt(forms.cov.diagonal()).clip(1e-150) * np.tile(np.sign(forms.p), 2)
        # With fewer clusters than coefficients the covariance is singular, and still has a root.
        values, vectors = np.linalg.eigh(forms.cov / np.outer(scale, scale))
        root, runs = vectors * np.sqrt(values.clip(0)) @ vectors.T, []
        least = (np.log(self.nobs) / draws) ** (1 / (2 * size)) / 6
        thresholds = least * _GROWTH ** np.arange(
            np.ceil(np.log(_LARGEST / least) / np.log(_GROWTH))
        )
        index = 0
        n_runs = n_runs or int(np.clip(_RUNS_BY_INSTRUMENTS // size, _FEWEST_RUNS, _MOST_RUNS))
        for _ in progress(range(n_runs), n_runs, "Sampling the interval"):
            errors = rng.standard_normal((draws, 2 * size)) @ root
            typical = np.abs(errors).max(axis=1) <= -ndtri(0.05 / (4 * size))
            index, ends = ordered._run(scale * errors[typical], thresholds, index)
            runs.append(ends)
        found = [ends for ends in runs if not np.isnan(ends[0])]
        return np.mean(found, axis=0) if 2 * len(found) > len(runs) else np.full(2, np.nan)

    def _run(self, errors: Matrix, thresholds: Vector, index: int) -> tuple[int, Vector]:
        """The lowest of the `thresholds` at which enough draws give an interval, and their hull.

        A draw that gives one does so at every higher one, so the search may start at any `index`.
        """
        size, found = len(self.forms.g), None
        g, p = self.forms.g - errors[:, :size], self.forms.p - errors[:, size:]
        too_low, enough = -1, len(thresholds) if len(errors) else 0
        while enough - too_low > 1:
            index = min(max(index, too_low + 1), enough - 1)
            ranges = self._accepted_ranges(g, p, thresholds[index] * self.critical)
            ranges = ranges[~np.isnan(ranges[:, 0])]
            if len(ranges) >= _ENOUGH * len(errors):
                enough, found = index, np.array([ranges[:, 0].min(), ranges[:, 1].max()])
            else:
                too_low = index
        return enough, self.searching() if found is None else found


def majority_rule(forms: JointCoefficients, nobs: int, alpha: float) -> MajorityRule | None:
    """Among the plausible instruments; None if none is strong on its own."""
    strong = forms.take(relevant(forms, nobs))
    if not strong.names:
        return None
    voters = strong.take(plausible(strong, nobs))
    return MajorityRule(voters, nobs, -ndtri(alpha / (2 * len(forms.names))))


#: The sampling interval's constants are set for this many draws, so no run takes more.
MOST_DRAWS = 1000


def _sets(
    fit: Fit, request: Request, name: str, ends_of: Callable[[MajorityRule], Vector]
) -> list[ConfidenceSet]:
    need, moments, targets = f"The {name} interval", fit.moments.dense, request.targets
    instruments, nobs = Instruments(moments, need), moments.nobs
    unit = np.array([name == instruments.regressor for name in moments.param_names], dtype=float)
    if not targets.is_linear or targets.linear[:, unit == 0].any():
        raise NotAvailableError(
            f"{need} is for the coefficient of {instruments.regressor} alone. Pass "
            f"target={instruments.regressor!r}, and transform the ends if need be."
        )
    forms = instruments.joint_coefficients()
    majority = majority_rule(forms, nobs, request.alpha)
    if majority is None:
        raise IdentificationError(
            f"{need} needs instruments that are strong on their own, but the largest first-stage "
            f"F of one, given the others, is {forms.first_stage_f.max():.2f}, below ln n = "
            f"{np.log(nobs):.2f}. Add instruments up into fewer; or, if you trust them all, fit "
            "LinearIV."
        )
    voters, ends = majority.forms, ends_of(majority)
    warn_of_references(fit.specification.linear_source(need).design, every_factor=True)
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
    return _sets(fit, request, "searching", MajorityRule.searching)


def _sampling(fit: Fit, request: Request) -> list[ConfidenceSet]:
    draws, rng = min(request.draws, MOST_DRAWS), generator(request.seed)
    return _sets(fit, request, "sampling", lambda majority: majority.sampling(draws, rng))


SEARCHING = IntervalMethod("Searching", _searching)
SAMPLING = IntervalMethod("Sampling", _sampling)
