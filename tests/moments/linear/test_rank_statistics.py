"""Kleibergen and Paap's rk Wald F, and Cragg and Donald's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

Z = ["z1", "z2", "z3", "z4"]
TWO = "y ~ w + [x1 + x2 ~ z1 + z2 + z3 + z4]"


def draw(seed, second=0.3, n=400):
    """Heteroskedastic first stages, of rank one if `second` is zero."""
    rng = np.random.default_rng(seed)
    z, (w, u, v1, v2) = rng.normal(size=(4, n)), rng.normal(size=(4, n))
    x1, x2 = z[0] + z[1] * v1, z[0] / 2 + second * z[2] + z[1] * (v1 + v2)
    columns = {"w": w, "x1": x1, "x2": x2, "y": x1 + u + v1, "g": np.arange(n) // 5}
    return pd.DataFrame(dict(zip(Z, z, strict=True)) | columns)


DATA = draw(0)


def slow_rk(data, groups):
    """The statistic from the vectorised coefficients and their whole covariance."""
    w = np.column_stack([np.ones(len(data)), data["w"]])
    z, x = (a - w @ np.linalg.lstsq(w, a, rcond=None)[0] for a in (data[Z], data[["x1", "x2"]]))
    z, x = z.to_numpy(), x.to_numpy()
    bread = np.linalg.inv(z.T @ z)
    pi = bread @ z.T @ x
    v = x - z @ pi
    scores = pd.DataFrame(np.hstack([z @ bread * v[:, [j]] for j in range(2)]))
    sums = scores.groupby(groups).sum().to_numpy()
    g, f = linalg.sqrtm(z.T @ z), np.linalg.inv(linalg.sqrtm(v.T @ v))
    left, _, right = np.linalg.svd(g @ pi @ f)
    pick = np.kron(right[1:] @ f, left[:, 1:].T @ g)
    small = pick @ pi.T.ravel()
    return small @ np.linalg.solve(pick @ sums.T @ sums @ pick.T, small)


def test_kleibergen_paap_is_the_slow_formula():
    model, n = gs.LinearIV.from_formula(TWO, DATA), len(DATA)
    robust = model.fit(cov_type="HC0").first_stage()["kleibergen_paap"]
    assert robust.tolist() == pytest.approx([slow_rk(DATA, np.arange(n)) / 4] * 2)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": "g"}).first_stage()
    expected = slow_rk(DATA, DATA["g"].to_numpy()) / 4 * (79 / 80) * (n - 6) / (n - 1)
    assert clustered.loc["x1", "kleibergen_paap"] == pytest.approx(expected)


def test_cragg_donald_is_ivmodels_rank_test_and_the_classical_kleibergen_paap():
    rank_test = pytest.importorskip("ivmodels.tests").rank_test
    expected = rank_test(*(DATA[c].to_numpy() for c in (Z, ["x1", "x2"], ["w"])))[0] / 4
    model = gs.LinearIV.from_formula(TWO, DATA)
    stage = model.fit(cov_type="nonrobust").first_stage().iloc[0]
    assert [stage["cragg_donald"], stage["kleibergen_paap"]] == pytest.approx([expected] * 2)
    assert model.fit().first_stage().loc["x1", "cragg_donald"] == pytest.approx(expected)


def test_with_one_regressor_they_are_the_robust_and_the_classical_f():
    model = gs.LinearIV.from_formula("y ~ w + [x2 ~ z1 + z2 + z3]", DATA, absorb="g")
    stage = model.fit(cov_type="cluster", cov_kwds={"groups": "g"}).first_stage().iloc[0]
    assert stage["kleibergen_paap"] == stage["f"]
    classical = model.fit(cov_type="nonrobust").first_stage().loc["x2", "f"]
    assert stage["cragg_donald"] == pytest.approx(classical)


def test_only_kleibergen_paap_keeps_its_size_under_heteroskedasticity():
    fits = (gs.LinearIV.from_formula(TWO, draw(seed, 0)).fit() for seed in range(150))
    stages = [results.record.first_stage for results in fits]
    found = 4 * np.array([[own.kleibergen_paap, own.cragg_donald] for own in stages])
    robust, classical = (found > stats.chi2.isf(0.1, 3)).mean(axis=0)
    assert 0.04 < robust < 0.17 < classical


def test_a_summary_prints_each_only_where_it_adds_something():
    model = gs.LinearIV.from_formula(TWO, DATA)
    one = gs.LinearIV.from_formula("y ~ [x1 ~ z1 + z2]", DATA).fit()
    texts = [str(own.summary()) for own in (model.fit(), model.fit(cov_type="nonrobust"), one)]
    counts = [(text.lower().count("paap"), text.lower().count("donald")) for text in texts]
    assert counts == [(1, 1), (0, 1), (0, 0)]


def test_an_old_file_with_rows_gains_them():
    path = Path(__file__).parents[2] / "storage/saved/version-1/absorbed-liml.gmm"
    stage = gs.load(path).first_stage().iloc[0]
    assert stage["kleibergen_paap"] == pytest.approx(stage["f"])
    assert stage["cragg_donald"] > 0
