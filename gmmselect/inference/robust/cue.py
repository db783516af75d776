"""The continuously updated estimator (Hansen, Heaton and Yaron 1996) for linear moments.

It minimises g'Ω⁻¹g over the combinations of some terms. The objective ignores a combination's
length, so the search is over a sphere, on which infinite parameters are points like any other. It
may have several local minima there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.moments.chunks import slices
from gmmselect.moments.products import (
    MomentsAndJacobian,
    inner,
    newton_step,
    solved,
    times,
    transposed,
)

#: Elements in the largest array of one batch.
BUDGET = 1 << 21
_MAX_STEPS = 100
#: From so many moments on, and up to so many numbers, Ω on a sphere comes from its coefficients.
_MANY_MOMENTS, _HELD = 30, 1 << 25
#: How many points are tried on a sphere of one, two, three and four dimensions.
_POINTS = (24, 120, 300, 500)
#: Other minima are sought in each direction in which the objective ends below this multiple of the
#: first minimum. Newton starts again from up to `_STARTS` points below `_PROMISING` times it.
_FLAT, _STARTS, _PROMISING = 3.0, 10, 1.5
#: Added to a minimum in those comparisons, since a small one may lie in a narrow valley.
_MARGIN = 4.0


def liml(terms: MomentsAndJacobian) -> Matrix:
    """LIML, as weights on the terms: the least eigenvector. It is the CUE if homoskedastic."""
    root, unit = _orthonormal(terms)
    return times(transposed(root), _by_strength(unit)[:, 0])


def minimise_cue(terms: MomentsAndJacobian, start: Matrix) -> tuple[Matrix, Vector]:
    """For each hypothesis, the best weights on the `terms`, and the objective there.

    Newton's method runs from `start`, and then from the low points of a grid on the sphere.
    """
    root, unit = _orthonormal(terms)
    mix, best = _descend(unit, _unit(solved(transposed(root), start)))
    owners, starts = _other_starts(unit, mix, best)
    for part in slices(len(owners), max(BUDGET // terms.reduced_form.size, 1)):
        found = _descend(replace(unit, weights=unit.weights[owners[part]]), starts[part])
        for owner, other, objective in zip(owners[part], *found, strict=True):
            if objective < best[owner] * (1 - 1e-9):
                mix[owner], best[owner] = other, objective
    return times(transposed(root), mix), best


def _orthonormal(terms: MomentsAndJacobian) -> tuple[Stack, MomentsAndJacobian]:
    """Weights that make the terms orthonormal, and the terms that they give."""
    gram = terms.weights @ terms.reduced_form.gram @ transposed(terms.weights)
    root = np.linalg.inv(np.linalg.cholesky(gram))
    return root, terms.combined(root)


def _by_strength(terms: MomentsAndJacobian) -> Stack:
    """Orthonormal rows of weights on orthonormal terms, from the least explained to the most."""
    explained = terms.weights @ terms.reduced_form.explained @ transposed(terms.weights)
    return transposed(np.linalg.eigh(explained)[1])


def _unit(vectors: Stack) -> Stack:
    return vectors / np.sqrt(inner(vectors, vectors))[..., None]


def _across(mix: Matrix) -> Stack:
    """Orthonormal rows at right angles to each unit vector."""
    return transposed(np.linalg.qr(mix[:, :, None], mode="complete")[0])[:, 1:]


def _descend(terms: MomentsAndJacobian, start: Matrix) -> tuple[Matrix, Vector]:
    """The local minimum below each unit vector, by Newton's method."""
    mix, last, best = start.copy(), start.copy(), np.full(len(start), np.inf)
    active = np.arange(len(start))
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        own, across = mix[active], _across(mix[active])
        weights = np.concatenate([own[:, None], across], axis=1) @ terms.weights[active]
        objective, step, fall = newton_step(replace(terms, weights=weights))
        step /= (np.linalg.norm(step, axis=1, keepdims=True) / 0.3).clip(1)
        better = (objective <= best[active] * (1 + 1e-12)) & (objective >= 0)
        best[active[better]], last[active[better]] = objective[better], own[better]
        # After a step that overshot, go half of the way back.
        ahead = own - times(transposed(across), step)
        mix[active] = _unit(np.where(better[:, None], ahead, own + last[active]))
        # So near the minimum, the last step needs no check.
        done = better & (fall <= 1e-8 * (1 + objective))
        last[active[done]] = mix[active[done]]
        active = active[~done]
    return last, best


def _other_starts(terms: MomentsAndJacobian, mix: Matrix, best: Vector) -> tuple[Integers, Matrix]:
    """Points that may lie above a lower minimum than `mix`, and the hypothesis of each."""
    across = _across(mix)
    weakest = (_by_strength(terms.combined(across)) @ across)[:, : len(_POINTS)]
    frames = np.concatenate([mix[:, None], weakest], axis=1)
    ends = _objectives(terms.combined(frames), np.eye(frames.shape[1])[1:])
    flat = ends < _FLAT * (best[:, None] + _MARGIN)
    dimensions = (flat * np.arange(1, flat.shape[1] + 1)).max(axis=1)
    # Where every test rejects by far and no direction is weak, the weakest alone is searched.
    far_rejected = np.minimum(best, ends.min(axis=1)) > _FLAT * (terms.n_trusted + 2 * _MARGIN)
    dimensions[far_rejected] = dimensions[far_rejected].clip(max=1)
    owners, starts = [np.zeros(0, dtype=np.intp)], [mix[:0]]
    for dimension in np.unique(dimensions[dimensions > 0]).tolist():
        own = np.flatnonzero(dimensions == dimension)
        (points, neighbours), frame = _sphere(dimension), frames[own, : dimension + 1]
        values = _objectives(replace(terms, weights=frame @ terms.weights[own]), points)
        low = values <= values[:, neighbours].min(axis=2)
        low &= (values < _PROMISING * (best[own, None] + _MARGIN)) & (np.arange(len(points)) > 0)
        lowest = np.argsort(np.where(low, values, np.inf), axis=1)[:, :_STARTS]
        row, rank = np.nonzero(np.take_along_axis(low, lowest, 1))
        owners.append(own[row])
        starts.append(times(transposed(frame[row]), points[lowest[row, rank]]))
    return np.concatenate(owners), np.concatenate(starts)


def _objectives(terms: MomentsAndJacobian, points: Matrix) -> Matrix:
    """Nulls × points. It is vast where a combination's moments have no variance."""
    reduced_form = terms.reduced_form
    residuals = (points @ terms.weights).reshape(-1, len(reduced_form.means))
    ridge, found = np.diag(1e-12 * inner(reduced_form.lower, reduced_form.lower)), []
    means, done = residuals @ reduced_form.means, 0
    for omega in _covariances(terms, points):
        g, done = means[done : done + len(omega)], done + len(omega)
        omega += ridge
        found.append(inner(g, solved(omega, g)))
    values = np.concatenate(found).reshape(-1, len(points))
    return np.where(values >= 0, values, np.inf)


def _covariances(terms: MomentsAndJacobian, points: Matrix) -> Iterator[Stack]:
    """Ω at each null's points, in batches.

    It is quadratic in the point. Where it is costly, its few coefficients are found once a null.
    """
    reduced_form, (first, second) = terms.reduced_form, np.triu_indices(points.shape[1])
    size = reduced_form.means.shape[1] ** 2
    if len(points) <= len(first) or not _MANY_MOMENTS**2 <= size <= _HELD // len(first):
        residuals = (points @ terms.weights).reshape(-1, len(reduced_form.means))
        for part in slices(len(residuals), max(BUDGET // reduced_form.size, 1)):
            yield reduced_form.between(residuals[part], residuals[part])
        return
    products = points[:, first] * points[:, second] * np.where(first == second, 0.5, 1)
    for own in terms.weights:
        coefficients = reduced_form.between(own[first], own[second])
        coefficients += transposed(coefficients)
        for part in slices(len(points), max(BUDGET // size, 8)):
            yield np.tensordot(products[part], coefficients, 1)


@cache
def _sphere(dimension: int) -> tuple[Matrix, Integers]:
    """Evenly spread unit vectors, up to sign, from (1, 0, …) on; and each one's nearest others."""
    count = _POINTS[dimension - 1]
    if dimension == 1:
        angles = np.pi * np.arange(count) / count
        points = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        # Each next point is the one of many that is furthest from all before it.
        many = _unit(np.random.default_rng(0).normal(size=(20 * count, dimension + 1)))
        points, nearest = np.eye(count, dimension + 1), np.zeros(len(many))
        for j in range(1, count):
            nearest = np.maximum(nearest, np.abs(many @ points[j - 1]))
            points[j] = many[nearest.argmin()]
    return points, np.argsort(-np.abs(points @ points.T), axis=1)[:, 1 : dimension + 2]
