"""The derivative of a moment function's mean."""

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.design.from_function import MomentFunction
from gmmselect.errors import DataError, listed
from gmmselect.moments.differences import central_differences

#: A step moves the mean moments by about this share of their standard deviation.
_MOVE = 1e-5


def spread_of(values: Matrix) -> Vector:
    """Each moment's standard deviation, or one if it is the same in every row."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


class Derivatives:
    """The user's Jacobian, or central differences whose steps suit each parameter's units."""

    def __init__(self, function: MomentFunction) -> None:
        self._function = function
        self._steps = _MOVE * np.maximum(np.abs(function.start), 1e-3)
        self.calibrate(function.start)

    def calibrate(self, params: Vector) -> None:
        """Choose each parameter's step size from the slopes near `params`."""
        if self._function.jacobian is None:
            self._calibrate(params)

    def _calibrate(self, params: Vector) -> None:
        spread = spread_of(self._function(params))
        # Flat directions get the longest step. A step must not vanish beside its parameter.
        longest, shortest = 1e-3 * np.maximum(np.abs(params), 1), 1e-11 * np.abs(params)
        for _ in range(2):
            steepest = np.abs(self._differences(params) / spread[:, None]).max(axis=0)
            self._steps = np.maximum(_MOVE / np.maximum(steepest, _MOVE / longest), shortest)

    def __call__(self, params: Vector) -> Matrix:
        """Moments × parameters."""
        if self._function.jacobian is None:
            return self._differences(params)
        return self._function.given_jacobian(params)

    def by_row(self, params: Vector) -> Stack:
        """Parameters × rows × moments. Their mean is the user's Jacobian, if there is one."""
        function, steps = self._function, np.maximum(self._steps, 1e-8 * np.abs(params))
        rows = central_differences(function, params, steps, (function.lower, function.upper))
        if function.jacobian is None:
            return rows
        return rows + (function.given_jacobian(params).T - rows.mean(axis=1))[:, None]

    def _differences(self, params: Vector) -> Matrix:
        function = self._function
        # Rows are differenced before they are averaged, which loses fewer digits.
        rows = central_differences(function, params, self._steps, (function.lower, function.upper))
        return rows.mean(axis=1).T

    def check_given(self, params: Vector) -> None:
        """Refuse a user's Jacobian that is not the derivative: it would give wrong errors."""
        function = self._function
        if function.jacobian is None:
            return
        self._calibrate(params)
        spread = spread_of(function(params))[:, None]
        given, numerical = self(params) / spread, self._differences(params) / spread
        # Moments with jumps have no useful differences, so nothing can be checked for them.
        self._steps = self._steps * 7
        smooth = np.allclose(
            self._differences(params) / spread,
            numerical,
            rtol=1e-3,
            atol=1e-6 * np.abs(numerical).max(axis=0),
        )
        size = np.abs(numerical).max(axis=0)
        wrong = (np.abs(given - numerical).max(axis=0) > 2e-3 * size) & (size > 0)
        if smooth and wrong.any():
            raise DataError(
                "jacobian is not the derivative of the moments' mean with respect to "
                f"{listed(np.array(function.param_names)[wrong])}, at {function.spell(params)}. "
                "Check its sign and that it is a mean, not a sum; or leave it out."
            )
