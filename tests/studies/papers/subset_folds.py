"""CSA's cross-validated criterion for one regressor and an intercept, without input checks.

It gives `CSA2SLS.fit(k="cv")`'s criterion in a fraction of the time, for the study's many cells.
"""

import numpy as np
from scipy.linalg import lapack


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


def cross_validated(x, z, folds, seed, max_subsets=100):
    """The mean squared error of prediction for k = 1, 2, …"""
    permutations = np.random.default_rng(seed).random((max_subsets, z.shape[1])).argsort(axis=1)
    columns, total = np.column_stack([z, x]), 0.0
    for fold in np.unique(folds):
        centred = columns - columns[folds != fold].mean(axis=0)
        kept, held = centred[folds != fold], centred[folds == fold]
        gram = kept.T @ kept
        slopes = average_slopes(gram[:-1, :-1], gram[:-1, -1], permutations)
        total += ((held[:, -1:] - held[:, :-1] @ slopes.T) ** 2).sum(axis=0)
    return total / len(x)
