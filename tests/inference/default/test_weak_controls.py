"""The controls' sets in a just-identified model whose instruments are only just significant."""

import numpy as np
import pytest
from linearmodels.datasets import card

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore")


def test_controls_are_bounded_where_the_endogenous_coefficients_are():
    formula = "lwage ~ black + smsa + south + [educ + exper + expersq ~ nearc4 + age + I(age**2)]"
    results = gs.LinearIV.from_formula(formula, card.load()).fit()
    assert set(results.inference) == {"ar"}
    assert np.isfinite(results.conf_int().to_numpy()).all()
