"""A selection or averaging rule in the limit experiment, as the interval simulator uses it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.methods.weights import exponential_weights, lowest


@dataclass(frozen=True)
class QuadraticRule:
    """The rule picks the lowest max(feature² + `constant`, `floor`), with a feature for each."""

    constant: Vector
    floor: Vector | None = None


@dataclass(frozen=True)
class LimitForm:
    """φ(τ, M) of DiTraglia (2016, Assumption 4.1), which for every rule depends on M + τ alone.

    The rule sees `features`·(M + τ), and `decide` gets those as rows, with a column for each draw.
    It returns the chosen candidate of each draw as integers, or non-negative weights as
    candidates × draws. It may overwrite its argument.
    """

    features: Matrix
    decide: Callable[[Matrix], np.ndarray]
    #: Elements that `decide` holds for each draw, and further work in the same unit.
    width: int
    extra_cost: int = 0
    #: What `decide` does, if it has this form, which a simulator can evaluate more quickly.
    squares: QuadraticRule | None = None


def scored(
    features: Matrix, scores: Callable[[Matrix], Matrix], sharpness: float | None, width: int
) -> LimitForm:
    """The form of a rule that picks the lowest score, or with a `sharpness` averages by it."""
    if sharpness is None:
        return LimitForm(features, lambda seen: lowest(scores(seen)), width)
    return LimitForm(
        features, lambda seen: exponential_weights(scores(seen), sharpness), width, width
    )
