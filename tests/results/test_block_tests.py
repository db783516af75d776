"""The difference in J by block, and the table of first stages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS
from numpy.linalg import inv
from scipy import optimize, stats
from support.slow_two_step import COLUMNS, COVARIANCES, FORMULA, TwoStep, options, sample

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = sample()


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_both_estimates_take_the_full_sets_covariance(kind, center):
    fit = gs.FMSC.from_formula(FORMULA, DATA).fit(center=center, **options(kind))
    full, found = TwoStep(DATA, kind, center), fit.block_tests()
    omega = full.omega(full.first)
    for block, kept in {"z3": [0, 1, 2, 3, 5, 6], "pair": [0, 1, 2, 3, 4]}.items():
        slow = TwoStep(DATA, kind, center, [COLUMNS[j] for j in kept])
        rest, df = slow.j(omega[np.ix_(kept, kept)]), 7 - len(kept)
        difference = full.j(omega) - rest
        pvalue = stats.chi2.sf(difference, df)
        if groups := center and {"cluster": 25, "two-way": 24}.get(kind):
            pvalue = stats.f.sf((groups - 4) / df * difference / (groups + rest), df, groups - 4)
        assert found.loc[block].tolist() == pytest.approx([difference, df, pvalue])


def test_a_suspect_regressor_gets_durbins_test():
    fit = gs.FMSC.from_formula("y ~ w + [x ~ z1 + suspect(x)]", DATA).fit(cov_type="nonrobust")
    peer = IV2SLS.from_formula("y ~ 1 + w + [x ~ z1]", DATA).fit(cov_type="unadjusted")
    first = smf.ols("x ~ w + z1", DATA).fit().resid
    short, long = (smf.ols(f"y ~ w + x{v}", DATA.assign(v=first)).fit() for v in ("", " + v"))
    statistic = fit.block_tests().loc["x", "statistic"]
    assert statistic == pytest.approx(len(DATA) * (1 - long.ssr / short.ssr))
    assert statistic == pytest.approx(peer.durbin().stat, rel=0.02)


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "liml", "iterated"])
def test_beside_a_just_identified_baseline_it_is_the_j_test(estimator):
    model = gs.LinearIV.from_formula("y ~ w + [x ~ z1 + suspect(z2 + z3)]", DATA, weights="wt")
    fit = model.fit(estimator=estimator, **options("cluster"))
    assert fit.block_tests().iloc[0][["statistic", "pvalue", "df"]].tolist() == pytest.approx(
        fit.jtest()
    )


def test_a_moment_function_is_estimated_again():
    z, x = DATA[["one", "z1", "z2", "z3"]].to_numpy(), DATA.x.to_numpy()
    y = np.exp(x / 4) + DATA.e.to_numpy()

    def moments(b):
        return z * (y - np.exp(b[0] + b[1] * x))[:, None]

    fit = gs.GMM.from_moments(moments, [0, 0], suspect={"z3": [3]}).fit()
    omega = np.cov(moments(fit.params.to_numpy()).T, bias=True)

    def least(k):
        root = inv(np.linalg.cholesky(omega[:k, :k])) * np.sqrt(len(y))
        return 2 * optimize.least_squares(lambda b: root @ moments(b).mean(0)[:k], [0, 0]).cost

    assert fit.block_tests().loc["z3", "statistic"] == pytest.approx(least(4) - least(3), rel=1e-5)


def test_a_left_out_regressor_is_tested_by_freeing_its_coefficient():
    fit = gs.FMSC.from_formula("y ~ optional(w) + [x ~ z1 + z2 + z3 + z4 + z5]", DATA).fit()
    without = TwoStep(DATA, regressors="one x")
    omega = without.omega(without.first)
    expected = without.j(omega) - TwoStep(DATA).j(omega)
    assert fit.block_tests().loc["no w"].tolist()[:2] == pytest.approx([expected, 1])


def test_a_control_may_fit_one_row_and_units_do_not_matter():
    formula = FORMULA.replace("~ w", "~ w + I(w**2) + alone")
    data = DATA.assign(alone=1.0 * (DATA.index == 0))
    found, moved = (
        gs.LinearIV.from_formula(formula, own).fit().block_tests()
        for own in (data, data.assign(w=data.w + 2000, x=1e6 * (data.x + 1e4), z3=data.z3 / 1e8))
    )
    pd.testing.assert_frame_equal(found, moved, rtol=1e-5)


def test_its_size_is_right_with_few_clusters():
    pvalues = [
        gs.LinearIV.from_formula(FORMULA, sample(seed, 14, 20))
        .fit(**options("cluster"))
        .block_tests()
        .loc["pair", "pvalue"]
        for seed in range(120)
    ]
    assert 0.04 < np.mean(np.less(pvalues, 0.1)) < 0.16


def test_blocks_that_cannot_be_tested():
    def tests(instruments):
        return gs.LinearIV.from_formula(f"y ~ [x + w ~ {instruments}]", DATA).fit().block_tests()

    assert tests("suspect(z1 + z2, name='needed') + suspect(z3)").index.tolist() == ["z3"]
    idle = tests("z1 + z2 + suspect(z3) + suspect(z3 + z4, name='both')").loc["z3"]
    assert idle["df"] == 0
    assert np.isnan(idle["pvalue"])
    with pytest.raises(gs.IdentificationError, match="No block can be tested"):
        tests("z1 + suspect(z2)")
    with pytest.raises(gs.NotAvailableError, match="needs a block to test"):
        tests("z1 + z2 + z3")


@pytest.mark.parametrize("kind", ["nonrobust", "HC1", "cluster", "HAC"])
def test_first_stages_are_statsmodels_regressions(kind):
    keywords = {"cluster": {"groups": DATA.g}, "HAC": {"maxlags": 2}}.get(kind)
    model = gs.LinearIV.from_formula(
        "y ~ w + [x + z5 ~ z1 + z2 + z3]", DATA.assign(row=DATA.index), weights="wt", time="row"
    )
    fit = model.fit(cov_type=kind, cov_kwds=keywords)
    frame = fit.first_stage_table().to_frame()
    assert frame.columns.tolist() == ["x", "z5", "y"]
    for outcome, column in frame.items():
        peer = smf.wls(f"{outcome} ~ w + z1 + z2 + z3", DATA, weights=DATA.wt)
        peer = peer.fit(cov_type=kind, cov_kwds=keywords)
        for head, part in {"Coef.": peer.params, "SE": peer.bse, "p-value": peer.pvalues}.items():
            assert [column[name, head] for name in part.index] == pytest.approx(part.tolist())
    assert frame.loc[("F", ""), "x"] == pytest.approx(fit.first_stage().loc["x", "f"])


def test_the_first_stage_is_the_chosen_sets_and_may_be_exact():
    fit = gs.FMSC.from_formula("y ~ w + [x ~ z1 + suspect(z2) + suspect(x)]", DATA).fit()
    assert "z2" not in fit.candidate("Baseline").first_stage_table().to_frame().index
    table = fit.candidate("x").first_stage_table()
    assert table.to_frame().loc[("z1", "Coef."), "x"] == 0
    assert "fit x exactly" in " ".join(table.notes)
