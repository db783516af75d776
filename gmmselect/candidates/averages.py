"""Parameters, targets and loadings of fitted candidates, singly or averaged."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.candidates.scan import Scan, spread
from gmmselect.design.targets import Targets
from gmmselect.moments.chunks import slices
from gmmselect.moments.interface import Fits, LocalModel, Moments

Value = TypeVar("Value")


def own_estimate(fits: Fits) -> tuple[Vector, Matrix]:
    """One candidate's parameters and their reported covariance."""
    identity = np.eye(len(fits.moments.param_names))
    return fits.params[0], fits.variance(identity, reported=True)[0] / fits.moments.nobs


def over_weighted(
    moments: Moments, found: Scan, weights: Vector, work: Callable[[Vector, Fits], Value]
) -> list[Value]:
    """`work` on each chunk of the candidates that have weight, with their weights."""
    positions = np.flatnonzero(weights)

    def on(part: slice) -> Value:
        own = positions[part]
        return work(weights[own], moments.fit(found.membership[own]))

    return list(spread(moments, on, list(slices(len(positions), whole_chunk(moments)))))


def whole_chunk(moments: Moments) -> int:
    """Loadings and covariances of every parameter grow with the square of their number."""
    return min(moments.chunk_size, max(1, (1 << 18) // len(moments.param_names) ** 2))


def averaged(moments: Moments, found: Scan, weights: Vector) -> tuple[Vector, Matrix]:
    """Σw·β̂, and the sandwich of Σw·K at its residuals: linear in the number of candidates."""
    parts = over_weighted(
        moments, found, weights, lambda w, fits: (w @ fits.params, fits.mean_loading(w))
    )
    params, loading = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    return params, moments.variance_at(params, loading) / moments.nobs


def loadings(moments: Moments, found: Scan, gradient: Matrix, local: LocalModel) -> Stack:
    """gradient·K of each candidate that converged, on the coordinates of `local`."""
    membership = found.membership[found["converged"]]
    return np.concatenate([local.loading(fits, gradient) for fits in moments.in_chunks(membership)])


def target_values(targets: Targets, fits: Fits) -> Matrix:
    """Each candidate's targets. Linear ones need no control coefficient that they leave out."""
    if targets.is_linear:
        return fits.combine(targets.linear)
    values = np.full((len(fits), len(targets.names)), np.nan)
    values[fits.converged] = targets.values(fits.params[fits.converged])
    return values


def target_gradient(targets: Targets, fits: Fits) -> Matrix:
    """The targets' gradient at one candidate's estimate."""
    if targets.is_linear:
        return targets.linear
    params, covariance = own_estimate(fits)
    return targets.gradient(params, np.sqrt(np.abs(covariance.diagonal())))
