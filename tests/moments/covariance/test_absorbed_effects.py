"""Absorbed effects use up degrees of freedom in errors, J, criteria and robust tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.plain import by, plain

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

PAIRS = np.arange(400) // 2
DATA = plain(400).assign(pair=PAIRS)
FORMULA = "y ~ w + [x ~ a + suspect(b + c, each=True)]"
TEXTBOOK = {"inference": "conventional"}


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "liml", "cue"])
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "nonrobust"])
@pytest.mark.parametrize("control", ["w", "optional(w)"])
def test_errors_and_j_count_them_once(estimator, cov_type, control):
    formula = FORMULA.replace("~ w", f"~ {control}")
    model, factor = gs.FMSC.from_formula(formula, DATA, absorb="pair"), 400 / 201
    own, textbook = (
        model.fit(estimator=estimator, cov_type=cov_type, **more) for more in ({}, TEXTBOOK)
    )
    expected = textbook.candidate_bse * (np.sqrt(factor) if cov_type == "HC0" else 1)
    assert_allclose(own.candidate_bse, expected)
    last = own.candidates.index[0]
    assert_allclose(own.candidate(last).jval, textbook.candidate(last).jval / factor)
    assert_allclose(own.candidates["variance"], textbook.candidates["variance"] * factor)


def test_effects_within_clusters_cost_nothing_more():
    model = gs.LinearIV.from_formula(FORMULA, DATA, absorb="pair")
    own, textbook = model.fit(**by("pair")), model.fit(**by("pair"), **TEXTBOOK)
    assert_allclose([*own.bse, own.jval], [*textbook.bse, textbook.jval])


@pytest.mark.parametrize(
    ("name", "options"),
    [("DonaldNewey", {}), ("DonaldNewey", {"estimator": "b2sls"}), ("MA2SLS", {}), ("CSA2SLS", {})],
)
def test_many_instrument_criteria_are_those_of_the_pairs_differences(name, options):
    """A row of zeros stands for the constant, which a model without effects would not count."""
    data = DATA.assign(x=DATA.x + 3 * DATA.e - 0.8 * DATA[["b", "c", "d"]].sum(axis=1))
    differences = data.groupby("pair").diff().dropna().reset_index(drop=True)
    differences.loc[200] = 0.0
    formula, model = "y ~ 0 + [x ~ a + b + c + d]", getattr(gs, name)
    own = model.from_formula(formula, data, absorb="pair").fit(**options)
    expected = model.from_formula(formula, differences).fit(**options)
    assert_allclose(own.params, expected.params, rtol=1e-6)
    ratios = own.candidates["criterion"] / expected.candidates["criterion"]
    assert_allclose(ratios, ratios.iloc[0], rtol=1e-6)


def test_anderson_rubin_counts_controls_and_effects():
    model = gs.LinearIV.from_formula("y ~ w + d + [x ~ a + b]", DATA, absorb="pair")
    own, textbook = (model.fit(**more).robust_test(1, "ar").statistic for more in ({}, TEXTBOOK))
    assert_allclose(own, textbook * (400 - 2 - 200) / 400)


@pytest.mark.slow
def test_with_two_rows_a_level_j_and_clr_keep_their_size():
    rejections = []
    for seed in range(200):
        data = plain(400, seed).assign(pair=PAIRS)
        fit = gs.LinearIV.from_formula("y ~ w + [x ~ a + b + c]", data, absorb="pair").fit()
        t = (fit.params["x"] - 1) / fit.bse["x"]
        rejections.append([fit.jval > 5.99, fit.robust_test(1, "clr").pvalue < 0.05, abs(t) > 1.96])
    assert (np.mean(rejections, axis=0) < 0.09).all()
