"""How τ̂ is defined when different suspect instruments would span the same candidates.

τ̂ takes them as the user gave them, not net of the baseline, which matters when the baseline is
over-identified. But how much of the baseline a factor's dummies hold is an accident of its
reference level, so a factor is taken net of whatever part of the baseline it spans.
"""

import numpy as np

from gmmselect.arrays import Integers, Matrix
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.rank import orthonormalise

#: A combination of unit columns that is shorter than this is zero.
_ZERO = 1e-7


def suspect_moments(system: LinearSystem) -> Matrix:
    """The moments of τ̂, as rows on Q_z: each suspect coordinate, with its share of the baseline.

    Overlapping blocks repeat some directions: least squares reconciles them, whatever their units
    or order.
    """
    design, start = system.design, system.n_baseline
    scaled = system.coordinates / np.linalg.norm(system.coordinates, axis=0)
    given, blocks = scaled[:, start:], {block.name: block for block in design.blocks}
    for number, name in enumerate(system.block_names):
        block, own = blocks[name], system.block_of[start:] == number
        for term in block.factors:
            kept = np.isin(system.instruments[start:], design.instruments[list(term)])
            if 0 < kept.sum() < len(term):
                shared = _within_baseline(system, np.array(term))
                given[:start, kept] -= shared @ (shared.T @ given[:start, kept])
        if block.margins or block.factors or own.sum() > 1:
            spanned = np.isin(system.instruments, design.instruments[list(block.margins)])
            both = np.hstack([scaled[:, spanned], given[:, own]])
            given[:, own] = orthonormalise(both)[0][:, spanned.sum() :]
    basis, _, inverse = orthonormalise(given[start:].T)
    return np.hstack([inverse @ basis.T @ given[:start].T, np.eye(system.rank - start)])


def _within_baseline(system: LinearSystem, columns: Integers) -> Matrix:
    """An orthonormal basis for the combinations of these instruments that the baseline spans."""
    inside, outside = np.split(system.written[:, columns], [system.n_baseline])
    _, sizes, combinations = np.linalg.svd(outside)
    basis, sizes, _ = np.linalg.svd(inside @ combinations[(sizes > _ZERO).sum() :].T, False)
    return basis[:, sizes > _ZERO]
