"""Nothing is decided from the letters in a user's name."""

import numpy as np
import pytest
from support.inputs import frame, refused

import gmmselect as gs

NAMES = ["village", "difficulty", "lag", "shift", "finance", "landfill", "isna"]


@pytest.mark.parametrize("name", NAMES)
def test_an_instrument_computed_from_a_regressor_is_refused(name):
    data = frame().rename(columns={"x1": name})
    with pytest.raises(gs.FormulaError, match=f"the endogenous {name}"):
        gs.LinearIV.from_formula(f"y ~ [{name} ~ z1 + I({name}**2)]", data)


@pytest.mark.parametrize("name", NAMES)
def test_missing_values_are_minded(name):
    data = frame().rename(columns={"w1": name})
    data.loc[3, name] = np.nan
    model = gs.LinearIV.from_formula(f"y ~ np.digitize({name}, [0, 1]) + [x1 ~ z1]", data)
    assert model.fit().nobs == 149
    assert gs.LinearIV.from_formula(f"y ~ I({name} > 0) + [x1 ~ z1]", data).nobs == 149


def test_an_infinite_value_is_not_blamed_on_a_logarithm_in_a_name():
    data = frame().assign(technology=np.r_[np.inf, np.arange(149)])
    with refused("technology is infinite in 1 row;"):
        gs.LinearIV.from_formula("y ~ technology + [x1 ~ z1]", data)


def test_the_estimates_of_a_variable_named_like_a_p_value_are_shown_as_numbers():
    data = frame().assign(p_value=lambda d: -d.x1)
    results = gs.FMSC.from_formula("y ~ w1 + [p_value ~ z1 + suspect(z2)]", data).fit(
        target=["p_value", "w1"]
    )
    assert f"{results.params['p_value']:.3f}" in str(results.fmsc_table())
    assert "<0.001" not in str(results.fmsc_table())


@pytest.mark.parametrize("name", ["const", "Intercept"])
def test_degrees_of_freedom_count_a_constant_by_its_values(name):
    data = frame().assign(one=1.0).rename(columns={"w1": name})
    assert gs.LinearIV(data.y, data[[name, "x1"]], data[[name, "z1"]]).fit().df_model == 2
    assert gs.LinearIV(data.y, data[["x1", "one"]], data[["one", "z1"]]).fit().df_model == 1


def test_brackets_in_names_are_not_taken_for_levels():
    blocks = "suspect(C(q), name='[a]') + suspect(z3, name='[b]')"
    model = gs.FMSC.from_formula(f"y ~ [x1 ~ z1 + {blocks}]", frame(), candidates="nested")
    assert len(model.fit().candidates) == 3
    with pytest.warns(gs.OrderWarning, match=r"columns of C\(q\) are"):
        gs.FMSC.from_formula(
            "y ~ [x1 ~ z1 + C(f) + suspect(C(q), each='column')]", frame(), candidates="nested"
        )
