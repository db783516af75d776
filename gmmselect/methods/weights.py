"""From scores to weights on the candidates. A selection puts all weight on one."""

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector

#: Scores this close, relative to their size, are tied.
TIE = 1e-10


def best(scores: Vector, n_moments: Integers) -> int:
    """The position of the lowest score. Ties go to fewer moments, then to the earlier one."""
    lowest = scores.min()
    tied = np.flatnonzero(scores <= lowest + TIE * abs(lowest))
    return int(tied[np.argmin(n_moments[tied])])


def lowest(scores: Matrix) -> Integers:
    """For each column, the row of its lowest finite score. `scores` is overwritten."""
    count = len(scores)
    # A row's number replaces the last bits of its score, so one vectorised minimum finds both.
    mask = (1 << (count - 1).bit_length()) - 1
    bits = scores.view(np.int64)
    bits &= ~mask
    bits |= np.arange(count)[:, None]
    return scores.min(axis=0).view(np.int64) & mask


def all_on(position: int, count: int) -> Vector:
    """The weights of a selection."""
    weights = np.zeros(count)
    weights[position] = 1
    return weights


def exponential_weights(scores: Matrix, sharpness: float) -> Matrix:
    """Weights proportional to exp(−sharpness·score/2) along the first axis, computed in logs."""
    weights = np.exp(-sharpness / 2 * (scores - scores.min(axis=0)))
    return weights / weights.sum(axis=0)


def effective_number(weights: Vector) -> float:
    """The number of equally weighted candidates that would be as concentrated: 1/Σw²."""
    return float(1 / (weights @ weights))
