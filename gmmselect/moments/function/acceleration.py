"""Anderson's acceleration of an iteration that is already converging."""

import numpy as np

from gmmselect.arrays import Vector

#: How many earlier steps are used, and how many times the latest step a jump may be.
_MEMORY, _REACH = 5, 30


def extrapolate(steps: list[tuple[Vector, Vector]]) -> Vector:
    """The fixed point of the linear map that best fits these pairs of a point and its image."""
    points, images = np.array(steps[-1 - min(_MEMORY, len(steps[0][0])) :]).swapaxes(0, 1)
    moves = images - points
    units = np.abs(moves).max(axis=0).clip(1e-300)
    moves /= units
    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-6)[0]
    jump = -mix @ np.diff(images, axis=0)
    is_near = np.linalg.norm(jump / units) <= _REACH * np.linalg.norm(moves[-1])
    return images[-1] + jump if is_near else images[-1]
