"""Every candidate's J in the limit, for many draws at once (DiTraglia 2016, Theorem 4.1)."""

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack


def limit_j(
    forms: Stack, overid: Integers, omega: Matrix
) -> tuple[Matrix, Callable[[Matrix], Matrix], int]:
    """Two steps that compute J = m'Bm from draws m, and the array elements used for each draw.

    With few candidates, each J is a sum of `overid` squares. With many, every J comes from one
    matrix product with the moments' pairwise products.
    """
    count, size, _ = forms.shape
    scale = np.sqrt(omega.diagonal()[:size])
    # A doubtful coefficient has no noise, and moves the moments as one of them would.
    scale[scale == 0] = scale.max()
    forms = np.where(overid[:, None, None] > 0, forms, 0) * np.outer(scale, scale)
    standardise = np.eye(size, len(omega)) / scale[:, None]
    first, second = np.triu_indices(size)
    if 0 < overid.sum() < len(first):
        roots, vectors = np.linalg.eigh(forms)
        owner, place = np.nonzero(np.arange(size) >= size - overid[:, None])
        factors = vectors[owner, :, place] * np.sqrt(roots[owner, place].clip(0))[:, None]
        adder = np.equal.outer(np.arange(count), owner).astype(float)
        return factors @ standardise, lambda seen: adder @ seen**2, count + len(owner)
    pairs = forms[:, first, second] * np.where(first == second, 1, 2)
    return standardise, lambda seen: pairs @ (seen[first] * seen[second]), count + len(first)
