"""What a search asks of a moment function: its mean, covariance and derivative."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.errors import DataError, listed
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import dominant
from gmmselect.moments.function.design import MomentFunction
from gmmselect.moments.minimise import central_differences

#: A step moves the mean moments by about this share of their standard deviation.
_MOVE = 1e-5
#: Steps within this factor of the ideal ones are as good, and are kept.
_CLOSE = 3
#: How many of the latest values are remembered, which are large, and how many derivatives.
_VALUES, _SLOPES = 3, 512

Kept = TypeVar("Kept")
#: Some of the moments, and all of them.
Some: TypeAlias = Integers | slice
ALL = slice(None)


def spread_of(values: Matrix) -> Vector:
    """Each moment's standard deviation, or one if it is the same in every row."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def meat_of(values: Matrix, center: bool, reported: bool) -> Callable[[Covariance], Matrix]:
    """Gives the covariance of the scaled mean of these rows of moments, under any kind."""
    scores = values - values.mean(axis=0) if center else values
    return lambda way: way.meat(scores.__getitem__, values.shape[1], reported)


def recalled(known: dict[bytes, Kept], most: int, key: bytes, compute: Callable[[], Kept]) -> Kept:
    """From the `most` that were used last. Unlike `functools.lru_cache`, a dict pickles."""
    known[key] = found = known.pop(key) if key in known else compute()
    if len(known) > most:
        del known[next(iter(known))]
    return found


class Derivatives:
    """The user's Jacobian, or central differences whose steps suit each parameter's units.

    The function may be slow, and a search comes back to the same points: it asks for the value
    there, for the derivative, and again for the next weight or candidate. So both are remembered.
    Moments that have a structure replace the methods that it makes quicker.
    """

    def __init__(self, function: MomentFunction) -> None:
        self._function = function
        self._values: dict[bytes, Matrix] = {}
        self._slopes: dict[bytes, Matrix] = {}
        self._steps = _MOVE * np.maximum(np.abs(function.start), 1e-3)
        self.calibrate(function.start)

    def values(self, params: Vector) -> Matrix:
        """Rows × moments. The array is shared, and must not be changed."""
        return recalled(self._values, _VALUES, params.tobytes(), lambda: self._function(params))

    def mean(self, params: Vector) -> Vector:
        return self.values(params).mean(axis=0)

    def spread(self, params: Vector) -> Vector:
        """A positive unit for each moment."""
        return spread_of(self.values(params))

    def combined(self, params: Vector, weights: Matrix) -> Matrix:
        """Each row's moments, summed by each row of `weights`."""
        return self.values(params) @ weights.T

    def omega(
        self, params: Vector, covariance: Covariance, center: bool, columns: Some = ALL
    ) -> Matrix:
        """The Ω of weights and of J."""
        under = meat_of(self.values(params)[:, columns], center, False)
        return dominant(covariance.weight_ways(under))

    def reported_omegas(
        self, params: Vector, covariance: Covariance, center: bool, columns: Some = ALL
    ) -> list[Matrix]:
        """The Ω of reported variances, under `Covariance.each_way`."""
        return covariance.each_way(meat_of(self.values(params)[:, columns], center, True), True)

    def reports_otherwise(self, covariance: Covariance) -> bool:
        """Whether `reported_omegas` are other than `omega` alone."""
        return covariance.may_be_indefinite

    def require_genuine(self, params: Vector) -> None:
        """Raise `Unsettled` where a search has stopped at what is known to be no estimate."""

    def calibrate(self, params: Vector) -> None:
        """Choose each parameter's step size from the slopes near `params`."""
        if self._function.jacobian is None:
            self._calibrate(params)

    def _calibrate(self, params: Vector) -> None:
        spread = spread_of(self.values(params))
        # Flat directions get the longest step. A step must not vanish beside its parameter.
        longest, shortest = 1e-3 * np.maximum(np.abs(params), 1), 1e-11 * np.abs(params)
        for _ in range(2):
            steepest = np.abs(self._differences(params) / spread[:, None]).max(axis=0)
            ideal = np.maximum(_MOVE / np.maximum(steepest, _MOVE / longest), shortest)
            if (np.abs(np.log(ideal / self._steps)) < np.log(_CLOSE)).all():
                return
            self._steps = ideal

    def __call__(self, params: Vector) -> Matrix:
        """Moments × parameters."""
        if self._function.jacobian is None:
            return self._differences(params)
        given = partial(self._function.given_jacobian, params)
        return recalled(self._slopes, _SLOPES, params.tobytes(), given).copy()

    def by_row(self, params: Vector) -> Stack:
        """Parameters × rows × moments. Their mean is the user's Jacobian, if there is one."""
        function, steps = self._function, np.maximum(self._steps, 1e-8 * np.abs(params))
        rows = central_differences(function, params, steps, (function.lower, function.upper))
        if function.jacobian is None:
            return rows
        return rows + (function.given_jacobian(params).T - rows.mean(axis=1))[:, None]

    def _differences(self, params: Vector) -> Matrix:
        function, steps = self._function, self._steps

        def slopes() -> Matrix:
            # Rows are differenced before they are averaged, which loses fewer digits.
            bounds = function.lower, function.upper
            return central_differences(function, params, steps, bounds, lambda d: d.mean(axis=0)).T

        return recalled(self._slopes, _SLOPES, params.tobytes() + steps.tobytes(), slopes).copy()

    def check_given(self, params: Vector) -> None:
        """Refuse a user's Jacobian that is not the derivative: it would give wrong errors."""
        function = self._function
        if function.jacobian is None:
            return
        self._calibrate(params)
        spread = spread_of(self.values(params))[:, None]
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
