"""The values at which most of the plausible instruments look valid (Guo 2023)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.moments.linear.own_estimates import JointCoefficients

#: The sampling interval's threshold grows by this factor until this share of the draws give an
#: interval, and gives way to the searching interval at this multiple of that one's.
_GROWTH, _ENOUGH, _LARGEST = 1.25, 0.1, 0.5
#: Its ends are averaged over this many runs: fewer for many instruments, whose runs agree better.
_MOST_RUNS, _FEWEST_RUNS, _RUNS_BY_INSTRUMENTS = 40, 8, 1024


def relevant(forms: JointCoefficients, nobs: int) -> Integers:
    """The instruments whose first-stage t statistic exceeds √ln n."""
    return np.flatnonzero(forms.first_stage_f > np.log(nobs))


def plausible(forms: JointCoefficients, nobs: int) -> Integers:
    """Those with the most neighbours, and all within two steps. Neighbours vote for each other."""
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
class Majority:
    """The plausible instruments' `forms`, and the `critical` value of each one's test."""

    forms: JointCoefficients
    nobs: int
    critical: float

    def _hulls(self, g: Matrix, p: Matrix, critical: float) -> Matrix:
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
        hulls = np.take_along_axis(places, np.take_along_axis(order, np.c_[first, last], 1), 1)
        return np.where(accepted.any(axis=1, keepdims=True), hulls, np.nan)

    def searching(self) -> Vector:
        """The ends of the searching interval; NaN if no value has a majority."""
        return self._hulls(self.forms.g[None], self.forms.p[None], self.critical)[0]

    def sampling(self, draws: int, rng: np.random.Generator) -> Vector:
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
        ladder = least * _GROWTH ** np.arange(np.ceil(np.log(_LARGEST / least) / np.log(_GROWTH)))
        rung = 0
        for _ in range(np.clip(_RUNS_BY_INSTRUMENTS // size, _FEWEST_RUNS, _MOST_RUNS)):
            errors = rng.standard_normal((draws, 2 * size)) @ root
            typical = np.abs(errors).max(axis=1) <= -ndtri(0.05 / (4 * size))
            rung, ends = ordered._run(scale * errors[typical], ladder, rung)
            runs.append(ends)
        found = [ends for ends in runs if not np.isnan(ends[0])]
        return np.mean(found, axis=0) if 2 * len(found) > len(runs) else np.full(2, np.nan)

    def _run(self, errors: Matrix, ladder: Vector, rung: int) -> tuple[int, Vector]:
        """The lowest rung of thresholds at which enough draws give an interval, and their hull.

        A draw that gives one does so at every higher rung, so the search may start at any `rung`.
        """
        size, found = len(self.forms.g), None
        g, p = self.forms.g - errors[:, :size], self.forms.p - errors[:, size:]
        too_low, enough = -1, len(ladder) if len(errors) else 0
        while enough - too_low > 1:
            rung = min(max(rung, too_low + 1), enough - 1)
            hulls = self._hulls(g, p, ladder[rung] * self.critical)
            hulls = hulls[~np.isnan(hulls[:, 0])]
            if len(hulls) >= _ENOUGH * len(errors):
                enough, found = rung, np.array([hulls[:, 0].min(), hulls[:, 1].max()])
            else:
                too_low = rung
        return enough, self.searching() if found is None else found
