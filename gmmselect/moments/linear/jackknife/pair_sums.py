"""Sums over pairs of different rows, weighted by a projection's entries, with no n × n matrix.

Rows with the same instruments, controls and weight have the same entries. They are added up first,
and the terms with i = j are taken out afterwards.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import NotAvailableError
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance.group_sums import group_sums
from gmmselect.moments.linear.jackknife.basis import Basis
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.progress import progress

#: The side of a tile of the projection, which stays in a core's cache.
_TILE = 256
#: Beyond this many distinct rows, only those of the highest leverage get exact cross-fit weights:
QUICK_ROWS = 20_000
#: so many of them, and all whose leverage is above this.
EXACT_ROWS, SMALL_LEVERAGE = 8_000, 0.05
#: A row needs none if they would move no weight of its pairs by this share.
_NEGLIGIBLE = 1e-5
#: The most distinct rows whose pairs are visited one by one.
MAX_ROWS = 60_000

#: Multiplies by the transpose of some columns.
Transposed = Callable[[Matrix], Matrix]


def squared_sum(projections: DesignProjections, values: Matrix) -> Matrix:
    """Σᵢ≠ⱼ Pᵢⱼ²·vᵢvⱼ', where P projects on the controls and the instruments."""
    basis, pooled = projections.full.take(projections.cells[0]), _pooled(projections, values)
    if basis.nobs < 2 * basis.n_beside * values.shape[1]:
        total = _by_tiles([basis], pooled, lambda squares, *_: squares)
    else:
        total = _by_traces(basis, basis, pooled)
    own = projections.full_leverages[:, None] * values
    return total - own.T @ own


def cross_fit_sum(projections: DesignProjections, values: Matrix) -> Matrix:
    """Σᵢ≠ⱼ Pᵢⱼ²/(MᵢᵢMⱼⱼ + Pᵢⱼ²)·vᵢvⱼ', where P projects on the instruments net of controls.

    With very many distinct rows, the Pᵢⱼ² below the line is left out of pairs that have a row of
    small leverage. It is at most hᵢhⱼ, so between two such rows a weight moves by under 0.3%.
    It is also left out wherever it is negligible, so that few instruments cost linear time.
    """
    (first, codes), leverages = projections.cells, projections.leverages
    bases = [projections.full.take(first), projections.controls.take(first)]
    spare = (1 - leverages).clip(1e-12)
    count = max(EXACT_ROWS, int((leverages[first] > SMALL_LEVERAGE).sum()))
    if count > MAX_ROWS:
        raise NotAvailableError(
            f"The jackknife AR test visits every pair of the {count:,} distinct rows whose "
            f"leverage is above {SMALL_LEVERAGE}, and the limit is {MAX_ROWS:,}. Drop instruments "
            "that rest on few rows, such as judges with under 20 cases."
        )
    ratios = (leverages / spare)[first]
    needed = max(int((ratios * ratios.max() > _NEGLIGIBLE).sum()), _TILE)
    if needed < count and len(first) > 2 * needed + 8 * bases[0].n_beside * values.shape[1]:
        count = needed
    elif len(first) <= max(QUICK_ROWS, 1.5 * count):
        own = (leverages / np.hypot(spare, leverages))[:, None] * values
        weigh = partial(_cross_fit_weights, spare[first], 1)
        return _by_tiles(bases, _pooled(projections, values), weigh) - own.T @ own

    # P²/(MM + P²) = (P² − P⁴/(MM + P²))/MM, and the first part is a sum of traces.
    (full, controls), pooled = bases, _pooled(projections, values / spare[:, None])
    total = _by_traces(full, full, pooled) + _by_traces(controls, controls, pooled)
    total -= 2 * _by_traces(full, controls, pooled)
    top = np.sort(np.argsort(leverages[first])[-count:])
    weigh = partial(_cross_fit_weights, spare[first[top]], 2)
    total -= _by_tiles([basis.take(top) for basis in bases], pooled[top], weigh)
    own = (leverages / np.hypot(spare, leverages * np.isin(codes, top)))[:, None] * values
    return total - own.T @ own


def _cross_fit_weights(
    spare: Vector, power: int, squares: Matrix, rows: slice, columns: slice
) -> Matrix:
    """(Pᵢⱼ²)^power/(MᵢᵢMⱼⱼ + Pᵢⱼ²) on one tile."""
    divisor = np.outer(spare[rows], spare[columns])
    divisor += squares
    return np.divide(squares**power, divisor, out=divisor)


def _pooled(projections: DesignProjections, values: Matrix) -> Matrix:
    return group_sums(projections.cells[1], values)


def _by_tiles(
    bases: Sequence[Basis], values: Matrix, weigh: Callable[[Matrix, slice, slice], Matrix]
) -> Matrix:
    """Σᵢⱼ weigh(Pᵢⱼ²)·vᵢvⱼ', where P is the first basis's projection less any other's."""
    parts = list(slices(len(values), _TILE))
    bases = [basis for basis in bases if basis.rank]
    pieces = [[basis.take(part) for basis in bases] for part in parts]
    every_slopes = zip(*(basis.projector_slopes(parts) for basis in bases), strict=True)
    half = np.zeros((values.shape[1],) * 2)
    strips = progress(zip(parts, every_slopes, strict=True), len(parts), "Summing over pairs")
    for j, (columns, slopes) in enumerate(strips):
        for rows, own in zip(parts[j:], pieces[j:], strict=True):
            tile, *others = map(Basis.combine, own, slopes)
            for other in others:
                tile -= other
            weights = weigh(np.square(tile, out=tile), rows, columns)
            half += values[rows].T @ (weights @ values[columns]) / (2 if rows == columns else 1)
    return half + half.T


def _by_traces(left: Basis, right: Basis, values: Matrix) -> Matrix:
    """Σᵢⱼ (UU')ᵢⱼ(VV')ᵢⱼ·vᵢvⱼ', whose entries are inner products of matrices U'diag(v)V.

    The block of two largest factors stays sparse, so that their levels cost no pass over the rows.
    """

    def block(basis: Basis, first: int, other: Callable[[Integers], Transposed]) -> Matrix:
        """The part of `basis`'s columns from `first` on, against some `other` columns."""
        total = np.zeros((values.shape[1],) * 2)
        for _, rows, chunk in basis.column_chunks(first):
            times = other(rows)
            grams = np.array([times(v[:, None] * chunk).ravel() for v in values[rows].T])
            total += grams @ grams.T
        return total

    levels = right.largest_factor
    skipped = levels.shape[1] if levels.shape[1] > left.n_beside else 0
    total = block(right, skipped, lambda rows: left.take(rows).coordinates)
    if skipped:
        total += block(left, left.shared.shape[0], lambda rows: levels[rows].T.dot)
        corners = [left.largest_factor.T @ levels.multiply(v[:, None]) for v in values.T]
        total += [[a.multiply(b).sum() for b in corners] for a in corners]
    return total
