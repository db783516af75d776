"""The exact path of a least-distance problem whose penalty grows from zero to infinity.

It is piecewise linear, as the lasso's is, so its knots give every solution.
"""

import numpy as np
from scipy.linalg import lapack, qr_delete, qr_insert

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import ConvergenceError

#: A rate of change below this share of what it is computed from is rounding.
_FLAT = 1e-12
#: Events this close, relative to the penalty, are simultaneous.
_TIED = 1e-12


def knots(
    rows: Matrix, offsets: Vector, pull: Vector, one_sided: bool, floor: float = -np.inf
) -> tuple[Matrix, Vector, Vector]:
    """Minimisers x of ‖x‖²/2 + λ·(pull'x + Σ|r|) at each knot, where r = offsets + rows·x.

    If `one_sided`, r ≤ 0 replaces the sum, and no offset is positive. Also returns each knot's λ,
    and the sum of its multipliers. After the last knot x no longer moves, or pull'x is at `floor`.

    The optimum is x = −λ·pull − rows'c. An active row has r = 0, with a multiplier c between ±λ
    (if `one_sided`, above 0); any other has c = λ·sign(r) (or 0). Active rows stay independent,
    and a QR factorisation of them is updated at each knot.
    """
    count, size = rows.shape
    lengths = np.linalg.norm(rows, axis=1)
    sides = np.where((offsets > 0) & (not one_sided), 1.0, -1.0)
    basis, triangle = np.eye(size, order="F"), np.zeros((size, 0), order="F")
    active: list[int] = []
    penalty, found = 0.0, []
    for _ in range(100 * (count + size)):
        rank = len(active)
        push = pull if one_sided else pull + sides @ rows
        on_basis = push @ basis
        # On this piece x = start + λ·slope, and the active multipliers are base + λ·rate.
        slope = -basis[:, rank:] @ on_basis[rank:]
        start, base, rate = np.zeros(size), np.zeros(0), np.zeros(0)
        if rank:
            square = np.asfortranarray(triangle[:rank])
            inside = lapack.dtrtrs(square, offsets[active], trans=1)[0]
            start = -basis[:, :rank] @ inside
            base, rate = lapack.dtrtrs(square, np.column_stack([inside, -on_basis[:rank]]))[0].T
        noise = _FLAT * np.sqrt(push @ push)
        if slope @ slope <= noise**2:
            slope = np.zeros(size)
        found.append((start + penalty * slope, penalty, (base + penalty * rate).sum()))

        # Each condition is room + λ·change ≥ 0, and fails at −room/change.
        room, change = sides * (offsets + rows @ start), sides * (rows @ slope)
        closing = change < -noise * lengths
        leaves_by = np.where((rate < 0) | one_sided, -1.0, 1.0)
        room[active] = -leaves_by * base
        change[active] = (0.0 if one_sided else 1.0) - leaves_by * rate
        closing[active] = change[active] * lengths[active] < -noise
        if not closing.any() or pull @ found[-1][0] <= floor:
            points, penalties, multipliers = zip(*found, strict=True)
            return np.array(points), np.array(penalties), np.array(multipliers)
        which = np.flatnonzero(closing)
        times = np.maximum(-room[which] / change[which], penalty)
        penalty = times.min()
        # Among ties the first row goes first, which cannot cycle (Murty's rule).
        row = int(which[np.argmax(times <= penalty * (1 + _TIED))])
        if row in active:
            place = active.index(row)
            sides[active.pop(place)] = leaves_by[place]
            basis, triangle = qr_delete(basis, triangle, place, 1, "col", True, False)
        else:
            column = rows[row].copy()
            basis, triangle = qr_insert(basis, triangle, column, rank, "col", None, True, False)
            sides[row] = 0
            active.append(row)
    raise ConvergenceError(
        "The search for the optimal weights did not end: the directions of bias are nearly "
        "collinear. Remove the redundant ones, or use norm=2."
    )
