"""Kleibergen's (2005) statistics, from which the AR, CLR and guided tests are all made.

With g the scaled mean moments, Ω their covariance and G their Jacobian, D = G − Cov(G, g)Ω⁻¹g is
independent of g under the null. Then AR = g'Ω⁻¹g, the score is z = D'Ω⁻¹g/√(D'Ω⁻¹D), whose square
is K, and the rank statistic is r = D'Var(D)⁻¹D. The other parameters' columns of D are projected
out first.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from gmmselect.arrays import Integers, Stack, Vector
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.products import (
    MomentsAndJacobian,
    inner,
    solved,
    times,
    transposed,
)
from gmmselect.moments.weighting import cholesky

#: Added to a covariance, as a share of its size. A derivative that has no sampling error, such as
#: that of a constant, then counts as known, and is never divided by zero.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class RobustStatistics:
    """AR, the score and the rank statistic, with an element for each null hypothesis."""

    #: The number of trusted moments, less the parameters that were profiled out.
    df: Integers
    #: g'Ω⁻¹g: Anderson and Rubin's statistic, or Stock and Wright's S.
    ar: Vector
    #: The score for the target, standard normal under the null. It is positive below the estimate.
    z: Vector
    #: The rank statistic, a measure of identification that is independent of g under the null.
    r: Vector
    #: The side of the hypothesis on which the suspect moments put the target: 1, −1, or 0 if
    #: there are none.
    side: Vector
    #: The suspects' share of the information on the target.
    share: Vector
    #: `ar` and `z` in each bootstrap draw: hypotheses × 2 × draws.
    draws: Stack | None = field(default=None, repr=False)

    @staticmethod
    def joined(parts: list[RobustStatistics]) -> RobustStatistics:
        """The hypotheses of all the `parts`, in order."""
        if len(parts) == 1:
            return parts[0]
        arrays = {
            own.name: np.concatenate([getattr(part, own.name) for part in parts])
            for own in fields(RobustStatistics)
            if getattr(parts[0], own.name) is not None
        }
        return RobustStatistics(**arrays)


def robust_statistics(
    terms: MomentsAndJacobian,
    covariance: Covariance,
    resampled: tuple[Stack, Stack] | None = None,
    tilt: Vector | None = None,
) -> RobustStatistics:
    """The statistics of `terms`: g, then the target's derivative, then the other parameters'.

    `resampled` is g and Ω in each bootstrap draw, with the draws on the second axis. If the
    target's derivative is given less a multiple of g, which keeps it accurate far from the
    estimate, `tilt` is that multiple.
    """
    k, means, omega = terms.n_trusted, terms.means, terms.omega
    whitener = np.linalg.inv(cholesky(omega[:, :k, :k], covariance))
    g, u = times(whitener, means[:, 0, :k]), np.zeros_like(means[:, 0])
    u[:, :k] = times(transposed(whitener), g)
    # What each term's regression on g leaves: D, or for g itself h − Rg.
    purged = means - terms.applied(u)[0]
    slopes = whitener @ transposed(purged[:, 1:, :k])
    direction, free, others = _net_of_others(slopes)

    def free_part(vectors: Stack) -> Stack:
        return vectors if free is None else times(free, vectors)

    d, g = free_part(times(slopes, direction)), free_part(g)
    own = inner(d, d)
    to_free = whitener if free is None else free @ whitener
    trusted, own_terms = terms.trusted(), np.pad(direction, ((0, 0), (1, 0)))
    with_g = trusted.between(own_terms, np.eye(1, means.shape[1]))
    shared = to_free @ with_g @ transposed(whitener)
    whole = to_free @ trusted.between(own_terms, own_terms) @ transposed(to_free)
    r = _quadratic_form(whole - shared @ transposed(shared), d, whole.trace(0, 1, 2) + own)

    side = share = np.zeros(len(g))
    if means.shape[2] > k:
        h, regression = purged[:, 0, k:], omega[:, k:, :k] @ transposed(whitener)
        added = transposed(purged[:, 1:, k:]) - regression @ slopes
        spread = omega[:, k:, k:] - regression @ transposed(regression)
        if others is not None:
            # The estimate of the other parameters moves h as well.
            moved = added[:, :, 1:] @ others
            spread = spread + moved @ transposed(moved)
        slope = times(added, direction) + (0 if tilt is None else tilt[:, None] * h)
        side, share = _suspects_direction(h, slope, spread, omega[:, k:, k:], own)

    draws = None if resampled is None else _in_draws(*resampled, purged[:, 1:, :k])
    df = np.full(len(g), g.shape[1])
    return RobustStatistics(df, inner(g, g), _score(d, g), r, side, share, draws)


def _net_of_others(slopes: Stack) -> tuple[Stack, Stack | None, Stack | None]:
    """Project the other parameters' columns of D out of the target's, which comes first.

    Returns the weights on the columns that do so; orthonormal rows for the moments that are left;
    and a root of the covariance of the other parameters' estimates.
    """
    count, n_others = len(slopes), slopes.shape[2] - 1
    if not n_others:
        return np.ones((count, 1)), None, None
    basis, triangle = np.linalg.qr(slopes[:, :, 1:], mode="complete")
    root = np.linalg.inv(triangle[:, :n_others])
    fitted = times(root, times(transposed(basis[:, :, :n_others]), slopes[:, :, 0]))
    return np.hstack([np.ones((count, 1)), -fitted]), transposed(basis[:, :, n_others:]), root


def _score(d: Stack, g: Stack) -> Vector:
    return inner(d, g) / np.sqrt(inner(d, d)).clip(1e-150)


def _quadratic_form(cov: Stack, vector: Stack, size: Vector) -> Vector:
    ridge = (_RIDGE * size + 1e-150)[:, None, None] * np.eye(cov.shape[1])
    return inner(vector, solved(cov + ridge, vector)).clip(0)


def _suspects_direction(
    h: Stack, slope: Stack, spread: Stack, variance: Stack, own: Vector
) -> tuple[Vector, Vector]:
    """The sign of H'V⁻¹h̃, and H'V⁻¹H's share of the information.

    Any weight that does not depend on g keeps the test valid, so a singular V does no harm.
    """
    ridge = (_RIDGE * np.abs(variance.diagonal(0, 1, 2)) + 1e-150)[:, None] * np.eye(h.shape[1])
    weighted = solved(spread + ridge, slope)
    added = inner(weighted, slope).clip(0)
    return np.sign(inner(weighted, h)), added / (added + own).clip(1e-300)


def _in_draws(g: Stack, omega: Stack, purged: Stack) -> Stack:
    """AR and the score in each draw, with the sample's D."""
    whitener = np.linalg.inv(np.linalg.cholesky(omega * (1 + _RIDGE * np.eye(g.shape[2]))))
    # With the target last, the last orthonormal column is its D net of the others'.
    slopes = whitener @ transposed(purged[:, None, ::-1])
    g, columns = times(whitener, g), list(np.moveaxis(slopes, -1, 0))
    while len(columns) > 1:
        unit = columns.pop(0)
        unit = unit / np.sqrt(inner(unit, unit))[..., None]
        g, *columns = (each - inner(each, unit)[..., None] * unit for each in (g, *columns))
    return np.stack([inner(g, g), _score(columns[0], g)], axis=1)
