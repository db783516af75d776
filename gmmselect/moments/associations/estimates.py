"""The estimates of many sets of instruments at once: the least J, and the root with τ²."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import (
    MomentsAt,
    floored,
    inverse_variance,
    omega,
    residuals,
)

#: An estimate is found when it is within so many standard errors of a root.
_TOLERANCE = 1e-9
#: A search has run off at this multiple of `_largest_ratios`, and returns at this share of that.
_FAR, _RETURN = 1e7, 1e-4
#: The most by which any instrument's angle, arctan(b·sx/sy), differs between values of the grid.
_ANGLE = 0.15


def least_j(data: Associations, used: Mask) -> tuple[Matrix, Mask]:
    """The continuously updated estimate of each row of `used`, and whether it was found.

    With one exposure the search covers the whole line. With several it has two starts.
    """
    find_starts = _lowest_on_grid if len(data.param_names) == 1 else _closed_forms
    sets, starts = find_starts(data, used)
    b, found = _root_from(data, used[sets], starts, False)
    if len(sets) == len(used):
        return b, found
    order = np.lexsort((np.where(found, MomentsAt(data, b, used[sets]).j, np.inf), sets))
    best = order[np.searchsorted(sets[order], np.arange(len(used)))]
    return b[best], found[best]


def root_with_tau2(data: Associations, used: Mask) -> tuple[Matrix, Mask]:
    """The first root of the score with τ² to which it points from the inverse-variance estimate.

    That is the nearest root, unless a nearer one is a peak of J and not a dip.
    """
    return _root_from(data, used, inverse_variance(data, used)[0], True)


def _largest_ratios(data: Associations) -> Vector:
    """The b at which error in an exposure's associations alone would explain the outcome's."""
    return (np.hypot(data.outcome, data.outcome_se)[:, None] / data.exposure_se).max(axis=0)


def _lowest_on_grid(data: Associations, used: Mask) -> tuple[Integers, Matrix]:
    """Each set's lowest three dips of J, as the sets' positions, in order, and values of b."""
    ratios = data.outcome_se / data.exposure_se[:, 0]
    if data.correlation is not None:
        # Those of any subset's combinations lie between the whole set's.
        whole = _decorrelated(data, np.ones_like(used[:1]))[2]
        ratios = whole.clip(1e-16 * whole.max()) ** -0.5
    count = np.ceil(
        np.arcsinh(max(100 * ratios.max(), *_largest_ratios(data)) / ratios.min()) / _ANGLE
    )
    grid = ratios.min() * np.sinh(_ANGLE * np.arange(-count, count + 1))[:, None]
    if data.correlation is None:
        j = used @ (residuals(data, grid) ** 2 / omega(data, grid)).T
    else:
        by, bx, shares = _decorrelated(data, used)
        j = np.array([((by - b * bx) ** 2 / (1 + b**2 * shares)).sum(axis=1) for b in grid]).T
    around = np.pad(j, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = np.where((j <= around[:, :-2]) & (j < around[:, 2:]), j, np.inf)
    lowest = np.argsort(dips, axis=1)[:, :3]
    values = np.take_along_axis(dips, lowest, axis=1)
    # A dip that is above the lowest by more than the grid's own error cannot win.
    sets, ranks = np.nonzero(values <= values[:, :1] + _ANGLE**2 * j.max(axis=1, keepdims=True))
    return sets, grid[lowest[sets, ranks]]


def _decorrelated(data: Associations, used: Mask) -> tuple[Matrix, Matrix, Matrix]:
    """by, bx and sx² of each set's combinations that are independent at every b, with sy = 1."""
    assert data.correlation is not None
    own = data.correlation * (used[:, :, None] & used[:, None])
    whiten = np.linalg.inv(np.linalg.cholesky(own + ~used[:, None] * np.eye(used.shape[1])))
    scaled = whiten * (data.exposure_se[:, 0] / data.outcome_se)
    shares, vectors = np.linalg.eigh(scaled @ own @ scaled.swapaxes(1, 2))
    weights = vectors.swapaxes(1, 2) @ whiten * (used / data.outcome_se)[:, None]
    return weights @ data.outcome, weights @ data.exposure[:, 0], shares.clip(0)


def _closed_forms(data: Associations, used: Mask) -> tuple[Integers, Matrix]:
    """Two starts a set: inverse variance, and what would minimise J if sx/sy did not vary."""
    both = np.column_stack([data.exposure, data.outcome])
    errors = np.column_stack([data.exposure_se, data.outcome_se])
    units = np.sqrt(used @ (errors / data.outcome_se[:, None]) ** 2)
    scaled = both / units[:, None]
    at_zero = MomentsAt(data, np.zeros((len(used), both.shape[1] - 1)), used)
    least = np.linalg.eigh(scaled.swapaxes(1, 2) @ at_zero.weigh(scaled))[1][:, :, 0]
    least[np.abs(least[:, -1]) < 1e-6, -1] = 1e-6
    least /= units
    starts = np.stack([inverse_variance(data, used)[0], -least[:, :-1] / least[:, -1:]], axis=1)
    return np.arange(len(used)).repeat(2), starts.reshape(-1, starts.shape[2])


def _root_from(
    data: Associations, used: Mask, start: Matrix, overdispersion: bool
) -> tuple[Matrix, Mask]:
    """Follow the score to a root, along Newton's directions. At τ² = 0, that descends J."""
    b, found = start.copy(), np.zeros(len(start), dtype=bool)
    rows: Integers = np.arange(len(start))
    far = _FAR * _largest_ratios(data)
    returns = np.zeros(len(b))
    for _ in range(200):
        at = MomentsAt(data, b[rows], used[rows], overdispersion)
        curvature = floored(at.curvature, at.information, 0.01)
        step = np.linalg.solve(curvature, at.score[:, :, None])[:, :, 0]
        slope = np.einsum("mp,mp->m", step, at.score)
        found[rows] = slope <= (10 * _TOLERANCE) ** 2 * (1 + at.j)
        goes_on = ~found[rows]
        rows, step, slope = rows[goes_on], step[goes_on], slope[goes_on]
        if len(rows):
            length, jumps = _along(data, used[rows], b[rows], step, slope, overdispersion, far)
            b[rows] += length[:, None] * step
            is_lost = (np.abs(b[rows]) > far).any(axis=1)
            # J is the same at b and −b when they are infinite, so the search goes on from there.
            lost = rows[is_lost]
            b[lost] *= -_RETURN / np.abs(b[lost] / far).max(axis=1, keepdims=True)
            returns[lost] += 1
            # Where τ² jumps, the score may change sign without a zero. On a line, that is the root.
            returns[rows[jumps]] += 1
            found[rows] = jumps & (b.shape[1] == 1)
            rows = rows[(returns[rows] < 4) & ~found[rows]]
        if not len(rows):
            break
    return b, found


def _along(
    data: Associations,
    used: Mask,
    b: Matrix,
    step: Matrix,
    slope: Vector,
    overdispersion: bool,
    far: Vector,
) -> tuple[Vector, Mask]:
    """The multiple of each `step` at which the score along it, `slope` at first, falls to zero.

    Secants extend the search until the sign changes, and then stay within that bracket. The mask
    marks brackets that closed on a jump.
    """
    # No step turns any instrument's angle by much, so that none passes over a root and back.
    least = (data.outcome_se[:, None] / data.exposure_se).min(axis=0)
    low, high, rows = np.zeros(len(b)), np.full(len(b), np.inf), np.arange(len(b))
    last, last_value, length = np.zeros(len(b)), slope.copy(), np.ones(len(b))
    jumps = np.zeros(len(b), dtype=bool)
    for turn in range(200):
        reached = (b[rows] + low[rows, None] * step[rows]) / least
        reach = np.sqrt((1 + (reached**2).sum(axis=1)) / ((step[rows] / least) ** 2).sum(axis=1))
        length[rows] = now = np.minimum(length[rows], low[rows] + 3 * _ANGLE * reach)
        at = MomentsAt(data, b[rows] + now[:, None] * step[rows], used[rows], overdispersion)
        value = np.einsum("mp,mp->m", step[rows], at.score)
        low[rows], high[rows] = np.where(value > 0, [now, high[rows]], [low[rows], now])
        with np.errstate(divide="ignore", invalid="ignore"):
            new = now - value * (now - last[rows]) / (value - last_value[rows])
        is_open = np.isinf(high[rows])
        is_inside = (new > low[rows]) & (new < high[rows]) & (is_open | (turn % 8 < 7))
        new = np.where(is_inside, new, np.where(is_open, 2 * now, (low[rows] + high[rows]) / 2))
        # With several exposures the next direction will differ, so precision here is wasted.
        enough = _TOLERANCE * np.sqrt(slope[rows]) + (b.shape[1] > 1) * 0.1 * slope[rows]
        is_closed = high[rows] - low[rows] < _TOLERANCE * now
        jumps[rows] = overdispersion & is_closed & (np.abs(value) > enough + 1e-3 * slope[rows])
        goes_on = (np.abs(value) > enough) & (np.abs(new - now) > 1e-15 * now) & ~jumps[rows]
        goes_on &= (np.abs(at.b) <= far).all(axis=1)
        last[rows], last_value[rows], rows = now, value, rows[goes_on]
        length[rows] = new[goes_on]
        if not len(rows):
            break
    return last, jumps
