"""Linear moments under one weight, for many subsets at once."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Mask, Matrix, Stack
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.weighting import Weighting, cholesky, singular

#: A suspect moment that keeps less than this share of its variance repeats the baseline.
_REPEATS = 1e-11


class FixedWeight:
    """Each subset's weight W inverts its own part of `omega`.

    The baseline is whitened and taken out of the suspects once, so that a candidate only factors
    the covariance of the suspects that it has.
    """

    def __init__(self, omega: Matrix, rows: Matrix, baseline: Mask, covariance: Covariance) -> None:
        """`rows` are the vectors over the moments that are to be weighted."""
        self._covariance, self._is_suspect = covariance, ~baseline
        identity, own = np.eye(len(omega)), omega[np.ix_(baseline, baseline)]
        self._whiten = identity[baseline]
        if baseline.any():
            self._whiten = solve_triangular(cholesky(own, covariance), self._whiten, lower=True)
        self._net = identity[~baseline] - omega[~baseline] @ self._whiten.T @ self._whiten
        self._left = self._net @ omega @ self._net.T
        repeats = self._left.diagonal() <= _REPEATS * omega.diagonal()[~baseline]
        self._left[repeats], self._left[:, repeats] = 0, 0
        self._on_baseline, self._on_suspects = rows @ self._whiten.T, rows @ self._net.T

    def solve(self, columns: Mask) -> Stack:
        """For each candidate, the `rows` net of the baseline, times its weight on the suspects."""
        has, covariance = columns[:, self._is_suspect], self._covariance
        largest = int(columns.sum(axis=1).max(initial=0))
        if covariance.n_pools is not None and covariance.n_pools <= largest:
            raise singular(largest, covariance)
        groups = [group for group in slices_of(has) if group.columns.size]
        vectors = np.broadcast_to(self._on_suspects, (len(has), *self._on_suspects.shape))
        return Weighting(Subspaces(groups), self._left[None], covariance).solve(vectors)

    def products(self, solved: Stack) -> Stack:
        """rows·W·rows' of each candidate."""
        return self._on_baseline @ self._on_baseline.T + times(solved, self._on_suspects.T)

    def weighted(self, mix: Stack, solved: Stack) -> Stack:
        """mix·rows·W of each candidate, on all moments. `mix` may leave out the last rows."""
        count = mix.shape[2]
        shared = times(mix, self._on_baseline[:count] @ self._whiten)
        return shared + times(mix @ solved[:, :count], self._net)


def times(stack: Stack, matrix: Matrix) -> Stack:
    """`stack` @ `matrix` as one product, which is far quicker than one for each candidate."""
    count, height, width = stack.shape
    return (stack.reshape(count * height, width) @ matrix).reshape(count, height, matrix.shape[1])
