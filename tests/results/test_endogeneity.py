"""The test that the endogenous regressors are exogenous."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

PLAIN = "y ~ w + [x ~ z1 + z2]"


def draw(seed, endogeneity=0.2, n=300):
    rng = np.random.default_rng(seed)
    z1, z2, z3, w, v, v2, e = rng.normal(size=(7, n))
    x = z1 + z2 / 2 + z3 + w + v
    columns = {"z1": z1, "z2": z2, "z3": z3, "w": w, "x": x, "x2": z2 - z3 + v2}
    columns |= {"y": x + e * v + endogeneity * v, "g": np.arange(n) // 6, "h": np.arange(n) % 7}
    return pd.DataFrame(columns | {"wt": rng.uniform(1, 2, n)})


DATA = draw(0)


def numbers(test):
    return [test.statistic, test.df, test.pvalue]


def test_it_is_linearmodels_c_statistic():
    # Earlier versions weight by a block of the inverse covariance, not the inverse of its block.
    pytest.importorskip("linearmodels", minversion="7.1")
    iv = pytest.importorskip("linearmodels.iv")
    peer = iv.IVGMM.from_formula("y ~ 1 + w + [x ~ z1 + z2]", DATA).fit().c_stat()
    found = gs.LinearIV.from_formula(PLAIN, DATA).fit(center=False).endogeneity_test()
    assert found.statistic == pytest.approx(peer.stat)


def test_it_is_the_slow_difference_in_j():
    x, z = (np.c_[np.ones(300), DATA[c]] for c in (["w", "x", "x2"], ["w", "z1", "z2", "z3"]))
    y, both = DATA["y"].to_numpy(), np.c_[z, x[:, 2:]]
    rows = both * (y - x @ np.linalg.lstsq(x, y, rcond=None)[0])[:, None]

    def j(k):
        whiten = np.linalg.inv(np.linalg.cholesky(rows[:, :k].T @ rows[:, :k])) @ both[:, :k].T
        return np.linalg.lstsq(whiten @ x, whiten @ y, rcond=None)[1].item()

    model = gs.LinearIV.from_formula("y ~ w + [x + x2 ~ z1 + z2 + z3]", DATA)
    test = model.fit(center=False).endogeneity_test()
    assert (test.statistic, test.df) == (pytest.approx(j(7) - j(5)), 2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "nonrobust"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "time": np.arange(300)}},
    ],
)
def test_it_is_the_block_test_of_the_regressor(options):
    plain, marked = (
        gs.LinearIV.from_formula(formula, DATA, weights="wt", absorb="h").fit(
            inference="conventional", **options
        )
        for formula in (PLAIN, "y ~ w + [x ~ z1 + z2 + suspect(x)]")
    )
    expected = marked.block_tests().loc["x"].tolist()
    assert numbers(plain.endogeneity_test()) == pytest.approx(expected)
    assert numbers(marked.endogeneity_test()) == pytest.approx(expected)


def test_the_classical_p_value_is_that_of_the_exact_f_test():
    expected = smf.ols("y ~ w + C(h) + x + z1", DATA).fit().pvalues["z1"]
    results = gs.LinearIV.from_formula("y ~ w + [x ~ z1]", DATA, absorb="h").fit(
        cov_type="nonrobust"
    )
    assert results.endogeneity_test().pvalue == pytest.approx(expected)


def test_it_keeps_its_size_with_many_instruments_and_controls():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(150):
        z, w, (v, u) = (rng.normal(size=size) for size in ((150, 25), (150, 20), (2, 150)))
        x = z.mean(axis=1) * 5 + v
        results = gs.LinearIV(x + u, np.c_[w, x], np.c_[w, z]).fit()
        pvalues.append(results.endogeneity_test().pvalue)
    assert 0.04 < np.mean(np.array(pvalues) < 0.1) < 0.17


def test_after_a_choice_it_rests_on_the_baseline(tmp_path):
    expected = gs.LinearIV.from_formula(PLAIN, DATA).fit().endogeneity_test()
    formula = "y ~ w + [x ~ z1 + z2 + suspect(z3) + suspect(x)]"
    results = gs.FMSC.from_formula(formula, DATA).fit()
    results.save(tmp_path / "fit", remove_data=True)
    for own in (results, gs.load(tmp_path / "fit")):
        assert numbers(own.endogeneity_test()) == pytest.approx(numbers(expected))
        line = next(line for line in str(own.summary()).splitlines() if "Endogeneity:" in line)
        assert f"{expected.statistic:.4f} on 1 df" in line
        assert "given the baseline" in line


def test_with_no_trusted_instrument_there_is_none():
    formula = "y ~ w + [x ~ suspect(z1 + z2 + z3, each=True)]"
    results = gs.MomentSelection.from_formula(formula, DATA).fit()
    assert "Endogeneity" not in str(results.summary())
    with pytest.raises(gs.IdentificationError, match="trusted before any choice"):
        results.endogeneity_test()
    assert results.candidate(results.selected).endogeneity_test().df == 1


def test_a_jackknife_has_it_only_on_request():
    model = gs.LinearIV.from_formula(PLAIN, DATA)
    results = model.fit(estimator="ujive")
    assert "Endogeneity" not in str(results.summary())
    expected = numbers(model.fit().endogeneity_test())
    assert numbers(results.endogeneity_test()) == pytest.approx(expected)


def test_it_keeps_its_size_under_heteroskedasticity():
    fits = (gs.LinearIV.from_formula(PLAIN, draw(seed, 0)).fit() for seed in range(150))
    assert 0.04 < np.mean([own.endogeneity_test().pvalue < 0.1 for own in fits]) < 0.17
