"""Cross-validated errors of first stages. Controls are refitted along with the instruments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.errors import DataError, GmmSelectError, counted
from gmmselect.moments.chunks import row_slices, slices
from gmmselect.moments.linear.adjusted_rows import RowProduct
from gmmselect.moments.linear.leave_one_out import (
    ALONE,
    leave_one_out_errors,
    leave_one_out_rows,
    refuse_several_effects,
)
from gmmselect.moments.linear.subset_averages import BlockVectors, Subsets
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.progress import progress


def random_folds(system: LinearSystem, clusters: Factor | None, count: int, seed: int) -> Integers:
    """Random folds of whole clusters, or of rows. They do not depend on the rows' order."""
    design = system.design
    # The fitted first stage breaks ties in the regressor, whatever the instruments' units.
    fitted = system.rows.product(system.to_moments[:, : system.rank] @ system.cross[:1].T)[:]
    keys = fitted[:, 0], design.columns.array(design.endogenous[:1])[:, 0]
    codes = np.arange(design.nobs) if clusters is None else clusters.codes
    # Single precision hides the rounding that the order of a cluster's rows leaves in its sums.
    order = np.lexsort([np.bincount(codes, values).astype(np.float32) for values in keys])
    if count > len(order):
        units = counted(len(order), "row" if clusters is None else "cluster")
        raise GmmSelectError(f"folds={count} is more than the {units}. Use fewer folds.")
    folds = np.empty(len(order), dtype=int)
    folds[order] = np.random.default_rng(seed).permutation(len(order)) % count
    return folds[codes]


def subsets_leave_one_out(system: LinearSystem, subsets: Subsets, sizes: Sequence[int]) -> Vector:
    """CV(k) of Lee and Shin (2021, §3.3), in closed form."""
    spans, start, combinations = BlockVectors.of(system), system.n_baseline, system.endog_scale.T
    slopes = np.sqrt(system.nobs) * combinations @ system.cross[:-1]
    sampled = np.array([j for j, k in enumerate(sizes) if not subsets.is_exact(k)], dtype=int)
    permuted = spans.chains(subsets.permutations) if len(sampled) else (np.empty(0), np.empty(0))

    def chains() -> Iterator[tuple[Matrix, Integers, Integers]]:
        """A basis, the sizes that it serves, and where each of those ends in it."""
        for basis, step in zip(*permuted, strict=True):
            yield basis, sampled, np.searchsorted(step, np.array(sizes)[sampled])
        for j, k in enumerate(sizes):
            for bases in spans.exact_chains(subsets, k) if subsets.is_exact(k) else ():
                yield from ((basis, np.array([j]), np.array([len(basis)])) for basis in bases)

    total, counts = np.zeros(len(sizes)), np.array([subsets.count(k) for k in sizes])
    n_chunks = len(list(row_slices(system.nobs, system.to_moments.shape[1])))
    for rows, values, leverage in progress(
        leave_one_out_rows(system, combinations), n_chunks, "Leaving one out"
    ):
        values = values - rows[:, :start] @ slopes[:, :start].T
        leverage, errors = (
            leverage + (rows[:, :start] ** 2).sum(axis=1),
            np.zeros((len(sizes), *values.shape)),
        )
        for basis, served, ends in chains():
            errors[served] += leave_one_out_errors(
                rows[:, start:] @ basis.T, values, leverage, slopes[:, start:] @ basis.T, ends
            )
        total += (errors**2).sum(axis=(1, 2)) / counts**2
    return total / system.nobs


def subsets_by_folds(
    system: LinearSystem, subsets: Subsets, sizes: Sequence[int], folds: Integers
) -> Vector:
    """CV(k) with each fold left out in turn.

    A control or effect that lives in one fold alone keeps its estimate from that fold.
    """
    refuse_several_effects(system)
    spans, k_controls = BlockVectors.of(system), len(system.controls)
    fixed, width = k_controls + system.n_baseline, system.to_moments.shape[1]
    # The columns are the controls, the baseline, the other instruments, and X net of the controls.
    regressors = system.to_residuals[:, : system.n_endog] @ system.endog_scale
    product = system.rows.product(
        np.hstack([np.roll(system.to_moments, k_controls, axis=1), regressors])
    )
    cross = np.vstack(
        [np.zeros((k_controls, system.n_endog)), system.cross[:-1].T @ system.endog_scale]
    )
    members = np.split(
        np.argsort(folds, kind="stable"), np.unique(folds, return_counts=True)[1].cumsum()[:-1]
    )
    total = np.zeros(len(sizes))
    for rows in progress(members, len(members), "Cross-validating"):
        removed, held = _fold_grams(system, product, rows)
        training = np.eye(width) - removed[:width, :width]
        roots, directions = np.linalg.eigh(training[:k_controls, :k_controls])
        training[:k_controls, :k_controls] += (
            directions[:, roots < ALONE] @ directions[:, roots < ALONE].T
        )
        if np.linalg.eigvalsh(training)[0] < ALONE:
            raise DataError(
                "Without one of the folds, the instruments are collinear: some combination of them "
                "is nonzero in that fold alone. Use folds that cut across it, or k='amse'."
            )
        lower = np.linalg.cholesky(training)
        target = solve_triangular(lower, cross - removed[:width, width:], lower=True)
        vectors = spans.vectors @ lower[fixed:, fixed:]
        own = replace(spans, vectors=vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
        for j, average in enumerate(own.averages(subsets, sizes)):
            fitted = np.vstack([target[:fixed], average @ target[fixed:]])
            error = np.vstack([-solve_triangular(lower.T, fitted), np.eye(system.n_endog)])
            total[j] += np.trace(error.T @ held @ error)
    return total


def _fold_grams(system: LinearSystem, product: RowProduct, rows: Integers) -> tuple[Matrix, Matrix]:
    """The change in the cross-products from leaving out `rows`, and those rows' own, over n.

    With an absorbed effect, both are net of the group means of the rows that remain.
    """
    design, width = system.design, system.to_moments.shape[1] + system.n_endog
    parts = [rows[part] for part in slices(len(rows), 4096)]
    own = np.zeros((width, width))
    if not design.absorb:
        for chunk in (product[part] for part in parts):
            own += chunk.T @ chunk
        return own / design.nobs, own / design.nobs
    factor = design.absorb[0]
    weights = np.ones(design.nobs) if design.weights is None else design.weights
    sums = np.zeros((factor.n_levels, width))
    for part in parts:
        chunk = product[part]
        own += chunk.T @ chunk
        np.add.at(sums, factor.codes[part], chunk * np.sqrt(weights[part, None]))
    left_out = np.bincount(factor.codes[rows], weights[rows], factor.n_levels)
    remaining = np.bincount(
        np.delete(factor.codes, rows), np.delete(weights, rows), factor.n_levels
    )
    # Each group sums to zero, so the remaining rows' mean is minus this.
    means = sums / np.where(remaining > 0, remaining, np.inf)[:, None]
    removed = own + sums.T @ means
    return removed / design.nobs, (
        removed + means.T @ (sums + left_out[:, None] * means)
    ) / design.nobs
