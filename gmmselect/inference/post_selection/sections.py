"""The parts of the region for τ that are worth searching.

A random step in q dimensions moves any one bias by 1/√q of its length, so with many suspect moments
a search of the whole region would miss the extremes.
"""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.inference.post_selection.simulator import Simulator

#: Beyond this many dimensions, a section with `_LEADING` of them is searched as well.
_MANY, _LEADING = 10, 6


def sections(simulator: Simulator, centre: Vector, axes: Matrix) -> list[Matrix]:
    """The axes of ellipsoids within centre + axes·s, ‖s‖ ≤ 1. The first holds every extreme."""
    suspect = simulator.local.suspect
    biases = simulator.loading[:, suspect] @ axes
    # Λ sees τ through these rows alone, and a ball projects onto a ball: nothing is lost.
    seen = _principal(_unit_rows(np.vstack([biases, simulator.form.features[:, suspect] @ axes])))
    found = [axes if len(seen) == axes.shape[1] else axes @ seen.T]
    if len(seen) > _MANY:
        # Most rules accept a bias where τ is otherwise small.
        to_zero = np.linalg.lstsq(axes, centre, rcond=None)[0]
        leading = np.vstack([_principal(biases)[:_LEADING], to_zero])
        found.append(axes @ _principal(_unit_rows(leading)).T)
    return found


def _unit_rows(rows: Matrix) -> Matrix:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(sizes > 0, sizes, np.inf)


def _principal(rows: Matrix) -> Matrix:
    """An orthonormal basis of `rows`, longest direction first; never empty."""
    squares, directions = np.linalg.eigh(rows.T @ rows)
    return directions.T[::-1][: max(int((squares > 1e-13 * squares[-1]).sum()), 1)]
