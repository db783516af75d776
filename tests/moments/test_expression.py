"""A residual's derivatives, against differences and closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats

from gmmselect.errors import FormulaError
from gmmselect.formula.scope import Borrowed
from gmmselect.moments.equations.dual import _RULES, Dual
from gmmselect.moments.equations.expression import Expression, data_terms

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(40, 3)), RNG.uniform(0.2, 0.8, 40)
AT = np.array([0.7, 0.3, -0.2, 0.1])
NAMES = {"special": special, "stats": stats, "math": math, "own()": lambda v: np.abs(v) ** 3}


def expression(text):
    columns = {"y": Y, "zero": np.where(Y > 0.5, Y, 0.0), "y > 0.5": 1.0 * (Y > 0.5)}
    return Expression(text, columns, ("a",), {"xb": X}, Borrowed(NAMES))


@pytest.mark.parametrize("name", _RULES)
def test_each_rule_is_the_derivative(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    inputs = [Y, Y[::-1] + 0.01][: ufunc.nin]
    found = ufunc(*(Dual(value, {j: 1.0}) for j, value in enumerate(inputs)))
    assert ufunc.__name__ == name
    for j, step in enumerate(1e-6 * np.eye(ufunc.nin)[:, :, None]):
        slope = (ufunc(*(inputs + step)) - ufunc(*(inputs - step))) / 2e-6
        np.testing.assert_allclose(found.slopes[j], slope, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "y * np.exp(-xb) - a",
        "abs(xb) ** a + own(xb * a) + pow(y, a) + 2 ** -a",
        "np.where(xb > 0, np.log(xb), a * xb) + np.clip(xb, -0.1, a / 3)",
        "zero ** a + np.sqrt(a * zero) + xb",
        "((y > 0.5) & ~(xb > 0)) * a + ((xb > 0) + (xb > -1)) * xb",
        "special.boxcox(y, a) - stats.norm.cdf(xb, scale=a) + math.exp(a)",
    ],
)
def test_derivatives_match_differences(text):
    found = expression(text)
    slopes = [(found.values(AT + h) - found.values(AT - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(found.derivatives(AT), np.transpose(slopes), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("cdf", "rtol"), [("special.ndtr", 1e-14), ("stats.norm.cdf", 1e-11)])
def test_derivatives_are_exact(cdf, rtol):
    found = expression(f"y - a * {cdf}(xb)").derivatives(AT)
    index = X @ AT[1:]
    exact = -np.column_stack([special.ndtr(index), AT[0] * stats.norm.pdf(index)[:, None] * X])
    np.testing.assert_allclose(found, exact, rtol=rtol)


def test_data_terms_are_the_largest_without_parameters():
    text = "a * (c / lag(c)) ** (g - 1) * np.exp(Q('r 1') * np.pi * a) - c(k * a) - 1"
    assert data_terms(text, ["a", "g"], {"c"}.__contains__) == ["c / lag(c)", "Q('r 1') * np.pi"]


@pytest.mark.parametrize(
    ("text", "message"), [("y ^ a", r"Write \*\*"), ("f(a)", "'f' is not"), ("[a, a]", "each of")]
)
def test_bad_expressions_are_refused(text, message):
    with pytest.raises(FormulaError, match=message):
        expression(text).values(AT)
