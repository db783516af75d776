"""The J test of a bound on the bias, and the least bound that it does not reject."""

import numpy as np
from scipy import special
from scipy.optimize import brentq

from gmmselect.arrays import Matrix
from gmmselect.moments.chunks import slices
from gmmselect.moments.j_statistic import j_pvalue

#: The most directions whose corners are enumerated.
CORNERS = 24


def noncentrality(leverage: Matrix, norm: str) -> float:
    """The largest ‖leverage'c‖² over ‖c‖ ≤ 1; beyond `CORNERS` under "inf", an upper bound."""
    leverage = leverage[leverage.any(axis=1)]
    if not len(leverage):
        return 0.0
    gram = leverage @ leverage.T
    if norm == "1":
        return float(gram.diagonal().max())
    if norm == "2":
        return float(np.linalg.eigvalsh(gram)[-1])
    return _best_corner(gram) if len(gram) <= CORNERS else _above_corners(gram)


def is_exact(leverage: Matrix, norm: str) -> bool:
    """Whether `noncentrality` is the maximum itself."""
    return norm != "inf" or leverage.any(axis=1).sum() <= CORNERS


def _signs(count: int) -> Matrix:
    return 1.0 - 2 * (np.arange(1 << count)[:, None] >> np.arange(count) & 1)


def _best_corner(gram: Matrix) -> float:
    """Every pairing of signs for the two halves. By symmetry the last sign is fixed."""
    half = len(gram) // 2
    first, second = _signs(half), _signs(len(gram) - half)
    second = second[: len(second) // 2]
    own_first = ((first @ gram[:half, :half]) * first).sum(axis=1)
    own_second = ((second @ gram[half:, half:]) * second).sum(axis=1)
    left = np.column_stack([2 * first @ gram[:half, half:], own_first, np.ones(len(first))])
    right = np.column_stack([second, np.ones(len(second)), own_second]).T
    return max(float((left[part] @ right).max()) for part in slices(len(left), 64))


def _above_corners(gram: Matrix) -> float:
    """For any positive d, c'Qc ≤ Σd times the largest eigenvalue of Q/√(dd') at every corner.

    The d of the semidefinite relaxation is best. A few steps of the power method approach it.
    """
    vectors = gram[:, np.argsort(-gram.diagonal())[:CORNERS]]
    for _ in range(30):
        vectors = gram @ (vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300))
    sizes = np.maximum(np.linalg.norm(vectors, axis=1), gram.diagonal())
    relaxed = sizes.sum() * np.linalg.eigvalsh(gram / np.sqrt(np.outer(sizes, sizes)))[-1]
    return float(min(relaxed, np.abs(gram).sum()))


def bound_pvalue(j: float, df: int, centre: float, clusters: int | None) -> float:
    """J's p-value at the noncentrality `centre`; with `clusters`, by Hwang's (2021) F."""
    if not centre:
        return float(j_pvalue(j, df, clusters))
    if clusters is None:
        return 1 - float(special.chndtr(j, df, centre))
    return 1 - float(special.ncfdtr(df, clusters - df, centre, j * (1 / df - 1 / clusters)))


def least_noncentrality(j: float, df: int, alpha: float, clusters: int | None) -> float:
    """The noncentrality at which J's p-value is α; zero if J does not reject at all."""
    if not df or bound_pvalue(j, df, 0.0, clusters) >= alpha:
        return 0.0
    high = j + 1
    while bound_pvalue(j, df, high, clusters) < alpha:
        high *= 2
    return float(brentq(lambda own: bound_pvalue(j, df, own, clusters) - alpha, 0, high))
