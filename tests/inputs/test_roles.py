"""What is computed from the outcome or an endogenous regressor can't instrument itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.inputs import frame, refused

import gmmselect as gs

DATA = frame().assign(t=range(150), pop=lambda d: np.exp(d.w2), g=lambda d: d.index // 3)


def earlier(values):
    return values.shift(1)


def square(values):
    return values**2


def build(text, data=DATA):
    return gs.LinearIV.from_formula(text, data, time="t")


@pytest.mark.parametrize("term", ["x1:w1", "I(x1**2)", "I(Q('x1') > 0)", "diff(x1)", "square(x1)"])
def test_a_function_of_an_endogenous_regressor_is_refused_with_remedies_that_work(term):
    with refused("taken as exogenous", "endogenous x1", "Move it before"):
        build(f"y ~ {term} + [x1 ~ z1]")
    assert len(build(f"y ~ [x1 + {term} ~ z1 + z2]").fit().params) == 3
    with refused("taken as exogenous", r"inside suspect\(\)"):
        build(f"y ~ [x1 ~ z1 + {term}]")
    assert build(f"y ~ [x1 ~ z1 + suspect({term})]").fit().jtest()[2] >= 1


@pytest.mark.parametrize(
    "text",
    [
        "np.log(pop) ~ pop + [x1 ~ z1]",
        "y ~ [x1 ~ z1 + suspect(np.tanh(y))]",
        "I(y / pop) ~ y:pop + [x1 ~ z1]",
        "y ~ lag(I(x1**2)) + [lag(x1) ~ z1]",
        "y ~ x1 + [np.exp(x1) ~ z1]",
    ],
)
def test_the_rule_goes_by_what_is_read(text):
    with refused("taken as exogenous", "make it a column"):
        build(text)


@pytest.mark.parametrize(
    "text",
    [
        "y ~ lag(x1) + lag(y) + [x1 ~ z1]",
        "y ~ x1.shift(1) + [x1 ~ z1 + earlier(y)]",
        "I(y / pop) ~ np.log(pop) + [I(x1 / pop) ~ z1]",
        "diff(y) ~ lag(y) + [diff(x1) ~ lag(x1)]",
        "y ~ w1 + [x1 + x1:w1 ~ z1 + z1:w1]",
        "y ~ made + [x1 ~ z1]",
    ],
)
def test_lags_shared_denominators_and_columns_are_not_refused(text):
    model = build(text, DATA.assign(made=DATA.x1 * DATA.w1))
    assert np.isfinite(model.fit().params).all()


@pytest.mark.parametrize("block", ["x1", "I(2 * x1 + w1)"])
@pytest.mark.parametrize("estimator", ["2sls", "gmm", "liml", "ujive", "hful"])
def test_linear_iv_does_not_use_a_regressor_as_its_own_instrument(block, estimator):
    found, expected = (
        build(f"y ~ w1 + [x1 ~ z1 + z2 + {suspects}]").fit(estimator=estimator, cov_type="HC0")
        for suspects in (f"suspect({block}) + suspect(z3)", "z3")
    )
    assert_allclose(found.params, expected.params)
    assert_allclose(found.bse, expected.bse)
    assert_allclose(found.jtest(), expected.jtest())
    assert_allclose(found.first_stage()["partial_r2"], expected.first_stage()["partial_r2"])
    assert_allclose(found.robust_test(0.5).pvalue, expected.robust_test(0.5).pvalue)


def test_it_tests_that_regressor_and_takes_no_other_test_under_it():
    tests = (
        build("y ~ w1 + [x1 ~ z1 + z2 + suspect(x1) + suspect(z3)]")
        .fit(cov_type="HC0")
        .block_tests()
    )
    of_x = gs.FMSC.from_formula("y ~ w1 + [x1 ~ z1 + z2 + z3 + suspect(x1)]", DATA).fit()
    of_z = build("y ~ w1 + [x1 ~ z1 + z2 + suspect(z3)]").fit(cov_type="HC0")
    assert tests.index.tolist() == ["x1", "z3"]
    assert_allclose(tests, np.vstack([of_x.block_tests(), of_z.block_tests()]))


@pytest.mark.parametrize("instruments", ["suspect(x1)", "suspect(x1 + z1)"])
def test_it_needs_another_instrument(instruments):
    with refused("does not use", "outside that block"):
        build(f"y ~ [x1 ~ {instruments}]").fit()


def test_a_jackknife_says_that_it_leaves_a_suspect_regressor_out():
    model = build("y ~ w1 + [x1 ~ z1 + z2 + suspect(x1)]")
    found, plain = (m.fit(estimator="ujive") for m in (model, build("y ~ w1 + [x1 ~ z1 + z2]")))
    assert_allclose(found.params, plain.params)
    assert "suspect(x1) is neither used nor tested" in " ".join(str(found.summary()).split())
    assert model.fit(estimator="gmm").block_tests().index.tolist() == ["x1"]
