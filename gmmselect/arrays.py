"""Names for the kinds of array that pass between stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Always float64; NumPy's stubs lose that across many operations, so the element type is left open.
Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
#: Matrices stacked along a first axis, one for each candidate.
Stack: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
#: What a saved file can hold: nested dicts and lists of JSON values and non-object arrays.
State: TypeAlias = dict[str, Any]
