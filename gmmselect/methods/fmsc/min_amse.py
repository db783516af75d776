"""Weights on the simplex that minimise an average's AMSE (DiTraglia 2016, §4.2, extended).

The AMSE of weights w is ‖Σ w_c·p_c‖², where p_c joins candidate c's scaled loading and its bias.
So the best average is the point of the candidates' convex hull that is nearest to zero, which
Wolfe's (1976) algorithm finds exactly. An interval needs it for millions of draws, far too many
for a call to a solver each, so the algorithm is run here on all draws at once.
"""

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack

_TOLERANCE = 1e-11


def min_amse_weights(spread: Matrix, bias: Stack) -> Matrix:
    """Candidates × draws of weights, from `bias` as candidates × targets × draws.

    Rows of `spread` have the candidates' covariances as their inner products.
    """
    count, _, n_draws = bias.shape
    variances = np.einsum("cd,cd->c", spread, spread)
    unit = np.sqrt(variances.min()) or 1.0
    spread, bias = spread / unit, bias.transpose(2, 0, 1) / unit
    norms = variances / unit**2 + np.einsum("ncl,ncl->nc", bias, bias)

    found = np.zeros((count, n_draws))
    draws, support, weights = (
        np.arange(n_draws),
        norms.argmin(axis=1)[:, None],
        np.ones((n_draws, 1)),
    )
    before = np.full(n_draws, np.inf)
    while len(draws):
        own = np.arange(len(draws))
        mean_spread = np.einsum("ns,nsd->nd", weights, spread[support])
        mean_bias = np.einsum("ns,nsl->nl", weights, bias[own[:, None], support])
        products = mean_spread @ spread.T + np.einsum("nl,ncl->nc", mean_bias, bias)
        amse = np.einsum("ns,ns->n", weights, products[own[:, None], support])
        entering = products.argmin(axis=1)
        slack = _TOLERANCE * np.sqrt(np.abs(amse) * norms[own, entering])
        done = (products[own, entering] >= amse - slack) | (amse >= before)
        np.add.at(found, (support[done], draws[done, None]), weights[done])

        draws, bias, norms, before = draws[~done], bias[~done], norms[~done], amse[~done]
        support, weights = _compact(support[~done], weights[~done])
        support = np.column_stack([support, entering[~done]])
        biases = bias[np.arange(len(draws))[:, None], support]
        points = np.concatenate([spread[support], biases], axis=2)
        weights = _descend(points @ points.swapaxes(1, 2), weights)
    return found


def _compact(support: Integers, weights: Matrix) -> tuple[Integers, Matrix]:
    """Move positive weights to the front, and cut the columns that no draw uses."""
    order = np.argsort(weights <= 0, axis=1, kind="stable")
    order = order[:, : (weights > 0).sum(axis=1).max(initial=0)]
    return np.take_along_axis(support, order, 1), np.take_along_axis(weights, order, 1)


def _descend(gram: Stack, weights: Matrix) -> Matrix:
    """Let the last point in, and move to the best mix, dropping points whose weight hits zero."""
    active = np.column_stack([weights > 0, np.ones(len(weights), dtype=bool)])
    weights = np.column_stack([weights, np.zeros(len(weights))])
    identity, rows = np.eye(weights.shape[1]), np.arange(len(weights))
    while len(rows):
        on, old = active[rows], weights[rows]
        # The nearest point of the affine hull has weights proportional to (G + 11')⁻¹·1.
        bordered = (gram[rows] + 1) * (1 + 1e-14 * identity)
        system = np.where(on[:, :, None] & on[:, None, :], bordered, identity)
        best = np.linalg.solve(system, on[:, :, None].astype(float))[:, :, 0]
        best /= best.sum(axis=1, keepdims=True)
        steps = np.divide(old, old - best, out=np.ones_like(old), where=best < 0)
        step, leaving = steps.min(axis=1), steps.argmin(axis=1)
        weights[rows] = np.maximum(old + step[:, None] * (best - old), 0)
        rows, leaving = rows[step < 1], leaving[step < 1]
        weights[rows, leaving], active[rows, leaving] = 0, False
    return weights
