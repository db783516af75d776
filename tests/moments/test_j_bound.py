"""A J that no data could take above its critical value is not reported."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from support.slow_panel import simulate

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def linear(nobs, n_instruments):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(nobs, n_instruments))
    x = z.sum(axis=1) + rng.normal(size=nobs)
    return gs.LinearIV(x + z[:, 0] + rng.normal(size=nobs), x[:, None], z)


def assert_unavailable(results, bound):
    with pytest.warns(gs.GmmSelectWarning, match=f"J cannot exceed {bound:.4g},"):
        assert np.isnan(results.jtest()[:2]).all()
    assert "not available: J cannot exceed" in " ".join(str(results.summary()).split())


def test_a_panel_with_nearly_as_many_instruments_as_units():
    data = simulate(60, 8, 0)
    formula = "y ~ [lag(y) + x ~ gmm(y, 2{0}) + suspect(gmm(x, 0{0}))]"
    assert_unavailable(gs.LinearIV.from_panel(formula.format(""), data, "id", "year").fit(), 60)
    many, few = (
        gs.MomentSelection.from_panel(formula.format(last), data, "id", "year")
        for last in ("", ", 3")
    )
    with pytest.raises(gs.GmmSelectError, match="could never reject"):
        many.fit(criterion="downward")
    assert np.isfinite(few.fit(criterion="downward").jtest()[1])


def test_clusters_bound_an_uncentred_j_alone():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(400) % 20}}
    assert_unavailable(linear(400, 14).fit(estimator="gmm", center=False, **options), 20)
    assert linear(400, 14).fit(estimator="gmm", **options).jval > 20
    assert linear(400, 12).fit(estimator="gmm", center=False, **options).jval < 20


@pytest.mark.parametrize("options", [{"cov_type": "nonrobust"}, {"center": False}])
def test_the_rows_bound_j(options):
    assert_unavailable(linear(40, 30).fit(**options), 40)


def test_the_lags_bound_an_uncentred_j():
    kernel = toeplitz((1 - np.arange(100) / 13).clip(0))
    options = {"center": False, "cov_type": "HAC", "cov_kwds": {"maxlags": 12}}
    bound = np.linalg.inv(kernel).sum()
    assert_unavailable(linear(100, 6).fit(estimator="gmm", **options), bound)
    assert linear(100, 3).fit(estimator="gmm", **options).jval < bound


def test_a_moment_function():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 22)))
    model = gs.GMM.from_moments(lambda p: rows.to_numpy() - p[0], [0.0])
    assert_unavailable(model.fit(estimator="gmm", center=False), 30)


def test_candidates_and_blocks_have_no_pvalue_where_j_cannot_reject():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 16))).add_prefix("z")
    data = data.assign(x=data.sum(axis=1) + rng.normal(size=400)).eval("y = x")
    data["y"] += rng.normal(size=400)
    many = " + ".join(f"z{j}" for j in range(3, 16))
    options = {"center": False, "cov_type": "cluster", "cov_kwds": {"groups": np.arange(400) % 20}}
    formula = f"y ~ 0 + [x ~ z0 + z1 + suspect(z2) + suspect({many})]"
    found = gs.MomentSelection.from_formula(formula, data).fit(criterion="bic", **options)
    for table in (found.candidates, found.block_tests()):
        assert table["pvalue"].isna().tolist() == (table["df"] >= 13).tolist()
        assert 0 < table["pvalue"].count() < len(table)
    each = f"y ~ 0 + [x ~ suspect(z0 + z1 + z2 + {many}, each=True)]"
    with pytest.raises(gs.GmmSelectError, match="could never reject"):
        gs.MomentSelection.from_formula(each, data, left_out="control").fit(
            criterion="cim", **options
        )
