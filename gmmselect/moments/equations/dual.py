"""Derivatives by forward mode: arrays that carry their slopes through NumPy's functions.

Every function works row by row, so a slope has one number for each row.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

_LN2, _LN10, _ROOT_PI = np.log(2), np.log(10), np.sqrt(np.pi)


def _log_density(x: Any) -> Any:
    return -(x * x + np.log(2 * np.pi)) / 2


def _greater(y: Any, a: Any, b: Any) -> Any:
    return (1 + np.sign(a - b)) / 2


def _less(y: Any, a: Any, b: Any) -> Any:
    return _greater(y, b, a)


_POWER = (
    lambda y, a, b: np.where(b == 0, 0.0, b * a ** (b - 1.0)),
    lambda y, a, b: special.xlogy(y, a),
)
#: By a ufunc's name, its derivative by each argument, from its result y and its arguments.
#: At a kink it is one that lets a search leave.
_RULES: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "subtract": (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: np.divide(1.0, b), lambda y, a, b: -y / b),
    "remainder": (lambda y, a, b: 1.0, lambda y, a, b: -np.floor_divide(a, b)),
    "hypot": (lambda y, a, b: a / y, lambda y, a, b: b / y),
    "logaddexp": (lambda y, a, b: np.exp(a - y), lambda y, a, b: np.exp(b - y)),
    "xlogy": (lambda y, a, b: np.log(b), lambda y, a, b: np.where(a == 0, 0.0, np.divide(a, b))),
    **dict.fromkeys(["power", "float_power"], _POWER),
    **dict.fromkeys(["maximum", "fmax"], (_greater, _less)),
    **dict.fromkeys(["minimum", "fmin"], (_less, _greater)),
    **dict.fromkeys(["absolute", "fabs"], (lambda y, x: np.where(x < 0, -1.0, 1.0),)),
    "positive": (lambda y, x: 1.0,),
    "negative": (lambda y, x: -1.0,),
    "reciprocal": (lambda y, x: -y * y,),
    "square": (lambda y, x: 2 * x,),
    "sqrt": (lambda y, x: 0.5 / y,),
    "cbrt": (lambda y, x: 1 / (3 * y * y),),
    "exp": (lambda y, x: y,),
    "exp2": (lambda y, x: y * _LN2,),
    "expm1": (lambda y, x: np.exp(x),),
    "log": (lambda y, x: 1 / x,),
    "log2": (lambda y, x: 1 / (x * _LN2),),
    "log10": (lambda y, x: 1 / (x * _LN10),),
    "log1p": (lambda y, x: 1 / (1 + x),),
    "sin": (lambda y, x: np.cos(x),),
    "cos": (lambda y, x: -np.sin(x),),
    "tan": (lambda y, x: 1 + y * y,),
    "arcsin": (lambda y, x: (1 - x * x) ** -0.5,),
    "arccos": (lambda y, x: -((1 - x * x) ** -0.5),),
    "arctan": (lambda y, x: 1 / (1 + x * x),),
    "sinh": (lambda y, x: np.cosh(x),),
    "cosh": (lambda y, x: np.sinh(x),),
    "tanh": (lambda y, x: np.cosh(x) ** -2,),
    "arcsinh": (lambda y, x: 1 / np.hypot(x, 1),),
    "arctanh": (lambda y, x: 1 / (1 - x * x),),
    "expit": (lambda y, x: y * special.expit(-x),),
    "log_expit": (lambda y, x: special.expit(-x),),
    "logit": (lambda y, x: 1 / (x * (1 - x)),),
    "ndtr": (lambda y, x: np.exp(_log_density(x)),),
    "log_ndtr": (lambda y, x: np.exp(_log_density(x) - y),),
    "ndtri": (lambda y, x: np.exp(-_log_density(y)),),
    "erf": (lambda y, x: 2 / _ROOT_PI * np.exp(-x * x),),
    "erfc": (lambda y, x: -2 / _ROOT_PI * np.exp(-x * x),),
    "gamma": (lambda y, x: y * special.psi(x),),
    "gammaln": (lambda y, x: special.psi(x),),
    "psi": (lambda y, x: special.polygamma(1, x),),
}
_STEPWISE = frozenset(["sign", "floor", "ceil", "trunc", "rint", "floor_divide", "heaviside"])
#: The relative step at which a five-point difference is best: it then has about 12 digits.
_STEP = 1e-3


class Dual(NDArrayOperatorsMixin):
    """A value, and its derivative by each of the named unknowns that it depends on."""

    def __init__(self, value: Any, slopes: dict[str, Any]) -> None:
        self.value, self.slopes = value, slopes

    def __array__(self, *arguments: Any, **options: Any) -> np.ndarray:
        raise TypeError("an array would lose the slopes")

    def __bool__(self) -> bool:
        return bool(self.value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.signature or ufunc.nout > 1:
            return NotImplemented
        values = [plain(each) for each in inputs]
        result, rules = ufunc(*values), _RULES.get(ufunc.__name__)
        if result.dtype == bool or ufunc.__name__ in _STEPWISE:
            return result
        if rules is None:
            return _by_differences(ufunc, inputs)
        return _chained(result, inputs, lambda j: rules[j](result, *values))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where and len(inputs) == 3:
            chosen, values = plain(inputs[0]) != 0, map(plain, inputs[1:])
            return _chained(np.where(chosen, *values), inputs[1:], lambda j: chosen ^ bool(j))
        if function is np.clip and len(inputs) == 3 and not options:
            value, low, high = inputs
            value = value if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        return NotImplemented


def plain(value: Any) -> Any:
    return value.value if isinstance(value, Dual) else value


def call(function: Callable[..., Any], /, *inputs: Any, **options: Any) -> Any:
    """Call any function. One that cannot carry slopes is differenced, by its own arguments."""
    given = [*inputs, *options.values()]
    try:
        return function(*inputs, **options)
    except (TypeError, AttributeError, ValueError):
        if not any(isinstance(each, Dual) for each in given):
            raise

    def by_position(*values: Any) -> Any:
        named = dict(zip(options, values[len(inputs) :], strict=True))
        return np.asarray(function(*values[: len(inputs)], **named), dtype=float)

    return _by_differences(by_position, given)


def _chained(result: Any, inputs: Sequence[Any], partial: Callable[[int], Any]) -> Dual:
    slopes: dict[str, Any] = {}
    for j, each in enumerate(inputs):
        if isinstance(each, Dual):
            outer = partial(j)
            for name, inner in each.slopes.items():
                slope = outer * inner
                if np.isnan(slope).any():
                    # What does not move, or is not chosen, adds nothing, however steep the rest.
                    slope = np.where((outer == 0) | (inner == 0), 0.0, slope)
                slopes[name] = slopes[name] + slope if name in slopes else slope
    return Dual(result, slopes)


def _by_differences(function: Callable[..., Any], inputs: Sequence[Any]) -> Dual:
    """Five-point differences. Each row takes the step whose error seems least."""
    values = [plain(each) for each in inputs]
    result = function(*values)

    def partial(j: int) -> Any:
        def across(step: Any) -> Any:
            high, low = (
                function(*values[:j], values[j] + move, *values[j + 1 :]) for move in (step, -step)
            )
            return (high - low) / (2 * step)

        best, least = np.array(np.nan), np.array(np.inf)
        for step in (_STEP, _STEP * np.abs(values[j])):
            near, far = across(step), across(2 * step)
            error = _STEP**2 * np.abs(near - far) + np.spacing(np.abs(result)) / step
            best = np.where(error < least, near + (near - far) / 3, best)
            least = np.fmin(error, least)
        return best

    return _chained(result, inputs, partial)
