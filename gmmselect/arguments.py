"""Checks that every public function makes of its arguments."""

import functools
import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.errors import GmmSelectError, KeywordError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_COUNTS = (
    "weights= are not counts: each row stays one observation, so errors would be too large. For "
    "frequency weights, repeat the rows: data.loc[data.index.repeat(data['n'])].reset_index()."
)
_PRECISIONS = "Pass these as weights=, which are inverse variances, as in WLS and Stata's aweights."
_SAMPLING = (
    "Pass sampling weights as weights=, and keep a robust or clustered cov_type: 'nonrobust' would "
    "take them as inverse variances."
)
_EITHER = f"Precision and sampling weights go in weights=. But {_COUNTS}"
#: Other packages' keywords for weights, and what to do with each kind.
_WEIGHTS = {
    f"{kind}{word}": advice
    for kinds, advice in [
        (("f", "f_", "fw_", "freq", "freq_", "frequency_", "count_"), _COUNTS),
        (("a", "a_", "var_", "variance_", "analytic_", "precision_"), _PRECISIONS),
        (("p", "p_", "prob_", "probability_", "sampling_", "survey_"), _SAMPLING),
        (("i", "sample_", "case_"), _EITHER),
    ]
    for kind in kinds
    for word in ("weight", "weights")
} | {"weights_type": _EITHER, "weight_type": _EITHER}


def explains_weights(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Answer other packages' keywords for weights with what ours are. Adds a frame to the stack."""

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        for name in kwargs.keys() & _WEIGHTS.keys():
            raise KeywordError(f"Unknown keyword {name!r}. {_WEIGHTS[name]}")
        return function(*args, **kwargs)

    return checked


def refuse_unused(name: str, given: bool, unless: str) -> None:
    """Refuse an argument that would have no effect."""
    if given:
        raise GmmSelectError(f"{name} has no effect here: it needs {unless}. Leave it out.")


def is_finite_number(value: object) -> TypeGuard[float]:
    """True and False are no numbers."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def as_floats(given: Any, ndmin: int = 0) -> np.ndarray:
    """A copy as floats. What cannot be read is one NaN, which the caller's own check refuses."""
    try:
        return np.array(given, dtype=float, ndmin=ndmin)
    except (TypeError, ValueError):
        return np.array(np.nan)


def stated(cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    """The entries that are not None. What is no dict has none, and `read_kind` refuses it."""
    options = cov_kwds if isinstance(cov_kwds, Mapping) else {}
    return {name: value for name, value in options.items() if value is not None}


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_) and not (
        isinstance(value, Integral) and value in (0, 1)
    ):
        raise GmmSelectError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def whole_number(name: str, value: object, least: int) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise GmmSelectError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def sample_size(value: object, n_params: int) -> int:
    """`nobs`, which other programs store as a floating-point number."""
    if is_finite_number(value) and float(value).is_integer():
        value = int(value)
    return whole_number("nobs", value, n_params + 1)


def non_negative(name: str, value: object) -> float:
    """A finite number that is zero or more."""
    if not is_finite_number(value) or value < 0:
        raise GmmSelectError(f"{name} must be a finite number, zero or more; got {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """A finite number above zero."""
    if not is_finite_number(value) or value <= 0:
        raise GmmSelectError(f"{name} must be a finite number above zero; got {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    """A number strictly between zero and one."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise GmmSelectError(f"{name} must lie between 0 and 1, such as 0.05; got {value!r}.")
    return float(value)


def generator(seed: object) -> np.random.Generator:
    """A random generator from a number, or the caller's own."""
    if isinstance(seed, np.random.Generator):
        return seed
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise GmmSelectError(f"seed must be a whole number or a NumPy Generator; got {seed!r}.")
    return np.random.default_rng(int(seed))


def sobol_generator(seed: object) -> np.random.Generator:
    """A freshly seeded generator, since SciPy's Sobol points use its seed and ignore its state."""
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(1 << 62, size=2))
    return generator(seed)


def unit_weights(given: Any) -> tuple[Vector, list[Any] | None]:
    """`model_weights` as numbers that sum to one, and their labels if they have any."""
    keys = list(given.keys()) if isinstance(given, Mapping | pd.Series) else None
    weights = as_floats(list(given.values()) if isinstance(given, Mapping) else given)
    if (
        weights.ndim != 1
        or not np.isfinite(weights).all()
        or len(set(keys or ())) < len(keys or ())
    ):
        raise GmmSelectError(
            "model_weights must be finite numbers, one for each candidate, as a list or a dict."
        )
    if abs(weights.sum() - 1) > 1e-6:
        raise GmmSelectError(
            f"model_weights must sum to one, but sum to {weights.sum():.10g}. Divide them by their "
            "sum."
        )
    if (
        keys is not None
        and all(isinstance(key, Integral) for key in keys)
        and sorted(keys) == list(range(len(keys)))
    ):
        # Labels 0 … n − 1, as on a plain Series, are positions.
        weights, keys = weights[np.argsort(keys)], None
    return weights / weights.sum(), keys
