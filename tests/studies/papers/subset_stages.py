"""CSA's criteria for one regressor and an intercept, written from the formulas alone.

`cross_validated` gives `CSA2SLS.fit(k="cv")`'s criterion in a fraction of the time, for the study's
many cells. `approximate_mse` takes any pilot, so that the authors' can be tried.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.special import comb


def _permutations(count, seed):
    return np.random.default_rng(seed).random((100, count)).argsort(axis=1)


def average_projections(stages, seed):
    """For each k, the average projection on subsets of k instruments, in the `stages`' basis."""
    columns, count = stages.basis.T @ stages.z, len(stages.sizes)
    bases = np.linalg.qr(columns[:, _permutations(count, seed)].swapaxes(0, 1))[0].T
    averages = np.cumsum(bases @ bases.swapaxes(1, 2), axis=0) / bases.shape[-1]
    own, dual = (v / np.linalg.norm(v, axis=0) for v in (columns, np.linalg.inv(columns).T))
    averages[0], averages[-2] = own @ own.T / count, np.eye(count) - dual @ dual.T / count
    return averages


def complete_averages(stages):
    """The same over every subset, by Gram-Schmidt steps that subsets with one beginning share."""
    count, averages = len(stages.sizes), 0.0
    # By size: for each subset of the instruments so far, what it leaves of those to come.
    left = {0: (stages.z.T @ stages.basis)[None]}
    for to_come in reversed(range(count)):
        grown = {size: [] for size in range(len(left) + 1)}
        for size, columns in left.items():
            step, rest = columns[:, 0], columns[:, 1:]
            step = step / np.sqrt(np.einsum("ij,ij->i", step, step))[:, None]
            completions = comb(to_come, stages.sizes - size - 1)
            averages += completions[:, None, None] * (step.T @ step)
            grown[size].append(rest)
            grown[size + 1].append(rest - (rest @ step[:, :, None]) * step[:, None])
        left = {size: np.concatenate(parts) for size, parts in grown.items()}
    return averages / comb(count, stages.sizes)[:, None, None]


def approximate_mse(stages, averages, pilot):
    """n·Ŝ(k) of §3.2, for h = 1."""
    (sigma2, s, r, signal), k, fitted = pilot, stages.sizes, averages @ stages.on_x
    residual = stages.x @ stages.x - fitted @ stages.on_x
    e = residual + (fitted * (fitted - stages.on_x)).sum(axis=1)
    e += s * (2 * k - (averages**2).sum(axis=(1, 2)))
    xi = residual + s * (k - stages.nobs)
    return r**2 * k**2 + sigma2 * (e - xi**2 / (stages.nobs * signal))


def average_slopes(gram, cross, permutations):
    """A row for each k: the first stage's slopes, averaged over subsets of k instruments."""
    count = len(cross)
    lower = np.linalg.cholesky(gram[permutations[:, :, None], permutations[:, None]])
    inverse = np.array([lapack.dtrtri(one, lower=1)[0] for one in lower])
    steps = inverse * (inverse @ cross[permutations][:, :, None])
    unsorted = steps[np.arange(len(steps))[:, None], :, permutations.argsort(axis=1)]
    slopes = unsorted.mean(axis=0).T.cumsum(axis=0)
    # There are few enough subsets of one instrument, and of all but one, to use them all.
    precision = np.linalg.inv(gram)
    slopes[0] = cross / gram.diagonal() / count
    slopes[-2] = slopes[-1] - precision @ (slopes[-1] / precision.diagonal()) / count
    return slopes


def cross_validated(x, z, folds, seed):
    """The mean squared error of prediction for k = 1, 2, …"""
    permutations = _permutations(z.shape[1], seed)
    columns, total = np.column_stack([z, x]), 0.0
    for fold in np.unique(folds):
        centred = columns - columns[folds != fold].mean(axis=0)
        kept, held = centred[folds != fold], centred[folds == fold]
        gram = kept.T @ kept
        slopes = average_slopes(gram[:-1, :-1], gram[:-1, -1], permutations)
        total += ((held[:, -1:] - held[:, :-1] @ slopes.T) ** 2).sum(axis=0)
    return total / len(x)
