"""The homotopy (LARS) algorithm that traces the frontier under the norms 1 and ∞.

The solution is piecewise linear in the penalty, as the lasso's is, so its knots give all of it.
"""

import numpy as np
from scipy.linalg import blas, lapack, qr_delete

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

    If `one_sided`, r ≤ 0 replaces the sum, no offset is positive, and `pull` has length one.
    Also returns each knot's λ, and the sum of its multipliers.
    After the last knot x no longer moves, or pull'x is at `floor`.

    The optimum is x = −λ·pull − rows'c. An active row has r = 0, with a multiplier c between ±λ
    (if `one_sided`, above 0); any other has c = λ·sign(r) (or 0). Active rows stay independent,
    and a QR factorisation of them is updated at each knot.
    """
    count, size = rows.shape
    lengths = np.linalg.norm(rows, axis=1)
    sides = np.where((offsets > 0) & (not one_sided), 1.0, -1.0)
    basis: Matrix = np.eye(size, order="F")
    triangle: Matrix = np.zeros((size, 0), order="F")
    active = np.zeros(0, dtype=int)
    penalty, found = 0.0, []
    # On each piece x = line[0] + λ·line[1], and the active multipliers are base + λ·rate.
    line = np.zeros((2, size))
    for _ in range(100 * (count + size)):
        rank = len(active)
        push = pull if one_sided else pull + sides @ rows
        on_basis = push @ basis
        inside = base = rate = np.zeros(0)
        if rank:
            inside = lapack.dtrtrs(triangle, offsets[active], trans=1, lda=size)[0]
            base = lapack.dtrtrs(triangle, inside, lda=size)[0]
            rate = lapack.dtrtrs(triangle, -on_basis[:rank], lda=size)[0]
        line[0] = -(basis[:, :rank] @ inside)
        line[1] = -(basis[:, rank:] @ on_basis[rank:])
        # Rows may cancel in `push`, so its own length is no measure of its rounding.
        noise = _FLAT * (1.0 if one_sided else np.abs(sides) @ lengths / count**0.5)
        if line[1] @ line[1] <= noise**2:
            line[1] = 0
        found.append((line[0] + penalty * line[1], penalty, (base + penalty * rate).sum()))

        # Each condition is room + λ·change ≥ 0, and fails at −room/change.
        room, change = sides * (offsets + rows @ line[0]), sides * (rows @ line[1])
        closing = change < -noise * lengths
        leaves_by = np.where((rate < 0) | one_sided, -1.0, 1.0)
        room[active] = -leaves_by * base
        change[active] = spare = (0.0 if one_sided else 1.0) - leaves_by * rate
        closing[active] = spare * lengths[active] < -noise
        (which,) = closing.nonzero()
        if not len(which) or pull @ found[-1][0] <= floor:
            points, penalties, multipliers = zip(*found, strict=True)
            return np.array(points), np.array(penalties), np.array(multipliers)
        times = np.maximum(-room[which] / change[which], penalty)
        penalty = times.min()
        # Among ties the first row goes first, which cannot cycle (Murty's rule).
        row = which[(times <= penalty * (1 + _TIED)).argmax()]
        if not sides[row]:
            place = int((active == row).argmax())
            sides[row], active = leaves_by[place], active[active != row]
            basis, triangle = qr_delete(basis, triangle, place, 1, "col", True, False)
        else:
            triangle = _with_column(basis, triangle, rows[row])
            sides[row], active = 0, np.concatenate([active, [row]])
    raise ConvergenceError(
        "The search for the optimal weights did not end: the directions of bias are nearly "
        "collinear. Remove the redundant ones, or use norm=2."
    )


def _with_column(basis: Matrix, triangle: Matrix, column: Vector) -> Matrix:
    """The triangle with one more column. `basis` is turned in place, by one reflection."""
    size, rank = triangle.shape
    grown = np.zeros((size, rank + 1), order="F")
    grown[:, :rank], mirror = triangle, column @ basis
    grown[:rank, rank], mirror = mirror[:rank], mirror[rank:]
    grown[rank, rank] = -np.copysign((mirror @ mirror) ** 0.5, mirror[0])
    mirror[0] -= grown[rank, rank]
    free = basis[:, rank:]
    basis[:, rank:] = blas.dger(
        -2 / (mirror @ mirror), free @ mirror, mirror, a=free, overwrite_a=1
    )
    return grown
