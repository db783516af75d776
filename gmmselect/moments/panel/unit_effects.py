"""What removes the unit effects. Arrays end in the axes periods × units."""

import numpy as np

from gmmselect.arrays import Mask, Matrix, Stack

#: A deviation below this share of the value itself is rounding.
_ROUNDING = 1e-13


def has_difference(complete: Mask) -> Mask:
    """Where a period and the one before it are complete."""
    present = np.zeros_like(complete)
    present[1:] = complete[1:] & complete[:-1]
    return present


def differences(values: Stack, complete: Mask) -> Stack:
    """First differences, with zero where there is none."""
    changes = np.zeros(values.shape)
    np.subtract(values[..., 1:, :], values[..., :-1, :], out=changes[..., 1:, :])
    changes *= has_difference(complete)
    return changes


def has_deviation(complete: Mask) -> Mask:
    """Where the period before is complete, and is not the last that is."""
    present = np.zeros_like(complete)
    present[1:] = complete[:-1] & np.logical_or.accumulate(complete[::-1])[-2::-1]
    return present


def deviations(values: Stack, complete: Mask) -> Stack:
    """Forward orthogonal deviations (Arellano and Bover 1995), each stored one period late.

    Lags then mean what they mean for differences. `values` are zero where not `complete`.
    """
    found, total = np.zeros(values.shape), np.zeros(values[..., 0, :].shape)
    count = np.zeros(complete.shape[1])
    for t in range(len(complete) - 1, 0, -1):
        total += values[..., t, :]
        count += complete[t]
        own = values[..., t - 1, :]
        gap = own - total / count.clip(1)
        gap[np.abs(gap) <= _ROUNDING * np.abs(own)] = 0
        found[..., t, :] = gap * (np.sqrt(count / (count + 1)) * complete[t - 1])
    return found


#: Each transform, and where it has a value.
TRANSFORMS = {
    "difference": (differences, has_difference),
    "orthogonal": (deviations, has_deviation),
}


def error_pattern(transform: str, n_periods: int, is_system: bool) -> Matrix:
    """H: the covariance of a unit's stacked errors, were they independent with no unit effect."""
    identity = np.eye(n_periods)
    rows = TRANSFORMS[transform][0](identity, np.ones(identity.shape, dtype=bool))
    stacked = np.vstack([rows, identity]) if is_system else rows
    pattern = stacked @ stacked.T
    return np.where(np.abs(pattern) > 1e-12, pattern, 0)
