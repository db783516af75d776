"""Seeded designs for the choice among associations, and every subset's criterion on a grid."""

import numpy as np
import pandas as pd

NOBS = 20_000


def many(count, exposures=1, seed=0):
    """Arguments of `from_associations`. The first tenth has direct effects of ten errors."""
    rng = np.random.default_rng(seed)
    sx = 0.01 * np.exp(0.2 * rng.normal(size=(count, exposures)))
    sy = 0.02 * np.exp(0.2 * rng.normal(size=count))
    gamma, direct = 0.05 * rng.normal(size=sx.shape), 10 * (np.arange(count) < count // 10)
    by = 0.3 * gamma.sum(axis=1) + sy * (rng.normal(size=count) + direct)
    return gamma + sx * rng.normal(size=sx.shape), sx, by, sy, NOBS


def varied(seed, count=12):
    """Arguments, `suspect` and κ: weak or strong, with outliers or a rival group that agrees."""
    rng = np.random.default_rng(seed)
    sx, sy = 0.01 * np.exp(rng.choice([0.1, 0.5]) * rng.normal(size=(2, count)))
    gamma = rng.choice([1.5, 4, 10]) * sx * rng.normal(size=count)
    is_invalid = rng.random(count) < rng.choice([0, 0.25, 0.5])
    direct = [5 * sy * rng.normal(size=count), 3 * sy, rng.normal() * gamma][seed % 3]
    by = rng.normal() * gamma + is_invalid * direct + sy * rng.normal(size=count)
    # Each its own block; or a baseline, blocks of several instruments, or both.
    trusted, order = [0, 0, 2, 0, 1][seed % 5], rng.permutation(count)
    groups = np.array_split(order[trusted:], count - trusted if seed % 5 < 3 else 7)
    suspect = {f"B{j}": own.tolist() for j, own in enumerate(groups)}
    kappa = rng.choice([2, 2.01 * np.log(np.log(NOBS)), np.log(NOBS)])
    return (gamma + sx * rng.normal(size=count), sx, by, sy, NOBS), suspect, float(kappa)


def exhaustive(arguments, suspect, kappa):
    """The blocks and the criterion of the best of all subsets."""
    bx, sx, by, sy, _ = arguments

    def terms(angles):
        b = np.tan(angles)[:, None]
        return ((by - b * bx) ** 2 / (sy**2 + b**2 * sx**2)).T

    subsets = (np.arange(2 ** len(suspect))[:, None] >> np.arange(len(suspect))) % 2 == 1
    used = np.ones((len(subsets), len(bx)))
    for is_in, columns in zip(subsets.T, suspect.values(), strict=True):
        used[:, columns] = is_in[:, None]
    bonus = np.where(used.any(axis=1), kappa * (used.sum(axis=1) - 1), -np.inf)
    angles, step = np.linspace(-np.pi / 2, np.pi / 2, 400, endpoint=False, retstep=True)
    j, scores = used @ terms(angles), {}
    rough = j.min(axis=1) - bonus
    for row in np.flatnonzero(rough < rough.min() + 2):
        at = angles[j[row].argmin()]
        for width in (step, step / 100):
            fine = at + width * np.linspace(-1, 1, 201)
            at = fine[(own := used[row] @ terms(fine)).argmin()]
        scores[row] = own.min() - bonus[row]
    best = pd.Series(scores).idxmin()
    return np.array(list(suspect))[subsets[best]].tolist(), scores[best]
