import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, random_frame

import gmmselect as gs
from gmmselect.formula import assembly
from gmmselect.moments.linear import adjusted_rows

DATA = random_frame(14, n=1500).assign(
    b=lambda d: d["h"] % 5, far=lambda d: d["w2"] + 1e6, f=lambda d: d.index % 7
)
DATA["x1"] += DATA["q"] * (1 + DATA["b"]) / 5
FORMULA = (
    "y ~ far + C(b) + [x1 ~ C(q) + z1 + suspect(C(q):C(b), name='I') + suspect(C(h), name='H')]"
)
DISCRETE = FORMULA.replace("far + ", "").replace("z1 + ", "")


@pytest.mark.filterwarnings(
    "ignore::gmmselect.DroppedColumnWarning", "ignore::gmmselect.FewClustersWarning"
)
@pytest.mark.parametrize("formula", [FORMULA, DISCRETE], ids=["mixed", "discrete"])
@pytest.mark.parametrize("built", [{}, {"weights": "wt"}, {"absorb": "f"}])
@pytest.mark.parametrize("cov", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize("model", [gs.FMSC, gs.MomentSelection, gs.ModelAveraging])
def test_sparse_dummies_give_the_dense_results(monkeypatch, model, cov, built, formula):
    dense = model.from_formula(formula, DATA, **built).fit(**COVARIANCES[cov])
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    sparse = model.from_formula(formula, DATA, **built).fit(**COVARIANCES[cov])
    assert dense.record.specification.source.design.columns.dummies is None
    assert np.count_nonzero(sparse.record.specification.source.design.columns.is_sparse) > 40
    pd.testing.assert_frame_equal(sparse.candidates, dense.candidates, rtol=1e-7)
    assert_allclose(sparse.bse, dense.bse, rtol=1e-7)
    assert_allclose(sparse.resid, dense.resid, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_an_empty_cell_is_no_instrument(monkeypatch, seed):
    data = DATA[~((DATA["q"] == 1 + seed % 2) & (DATA["b"] == seed + 1))]
    fits = []
    for threshold in (10**12, 0):
        monkeypatch.setattr(assembly, "SPARSE_CELLS", threshold)
        with pytest.warns(gs.DroppedColumnWarning):
            fits.append(gs.LinearIV.from_formula("y ~ C(b) + [x1 ~ C(q):C(b)]", data).fit())
    assert fits[1].jtest() == pytest.approx(fits[0].jtest())
    assert fits[1].jtest()[2] == 13
    assert_allclose(fits[1].bse, fits[0].bse)


def fit_and_notes(formula, data, **built):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = gs.LinearIV.from_formula(formula, data, **built).fit(cov_type="HC1")
    return results, results.record.about.dropped_columns


@pytest.mark.parametrize("weights", [None, "wt"])
@pytest.mark.parametrize("absorb", ["b", ["b", "f"], ["f", "h", "b"], ["b:f", "h"]], ids=str)
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ [x1 ~ C(q):C(b) + C(f)]",
        "y ~ far + C(f) + C(q) + [x1 ~ z1 + C(q):C(b)]",
        "y ~ x1 + C(q):C(f) + I(b + f / 3)",
        "y ~ x1 + C(b)",
    ],
)
def test_effects_of_sparse_dummies_are_those_of_dense_ones(monkeypatch, formula, absorb, weights):
    dense, dropped = fit_and_notes(formula, DATA, absorb=absorb, weights=weights)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    monkeypatch.setattr(adjusted_rows, "effects_of", None)
    sparse, also_dropped = fit_and_notes(formula, DATA, absorb=absorb, weights=weights)
    assert (also_dropped, sparse.df_resid) == (dropped, dense.df_resid)
    pd.testing.assert_series_equal(sparse.params, dense.params, rtol=1e-7)
    assert_allclose(sparse.bse, dense.bse, rtol=1e-7)
    assert_allclose(sparse.predict(DATA), dense.fittedvalues, atol=1e-7)


def test_weakly_connected_effects_are_iterated_on(monkeypatch):
    data = DATA.assign(side=DATA["b"] // 3)
    data["own"] = 2 * data["f"] + (data["side"] ^ (data.index == 0))
    data["wt"] = data["wt"].where(data.index > 0, 1e-5)
    built = {"absorb": ["own", "b"], "weights": "wt"}
    dense, _ = fit_and_notes("y ~ [x1 ~ C(q):C(b)]", data, **built)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    sparse, _ = fit_and_notes("y ~ [x1 ~ C(q):C(b)]", data, **built)
    assert_allclose(sparse.resid, dense.resid, atol=1e-6)


@pytest.mark.filterwarnings("error::gmmselect.DroppedColumnWarning")
@pytest.mark.parametrize("weights", [None, "wt"])
def test_absorbed_margins_give_the_fit_with_dummy_controls(monkeypatch, tmp_path, weights):
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    bracket = "[x1 ~ C(q):C(b) + C(q):C(f)]"
    plain, absorbed = (
        gs.LinearIV.from_formula(formula, DATA, weights=weights, absorb=absorb).fit(cov_type="HC1")
        for formula, absorb in [
            (f"y ~ C(b) + C(f) + {bracket}", None),
            (f"y ~ {bracket}", ["b", "f"]),
        ]
    )
    absorbed.save(tmp_path / "fit.gmm")
    for results in absorbed, gs.load(tmp_path / "fit.gmm"):
        assert (list(results.params.index), results.df_resid) == (["x1"], plain.df_resid)
        assert_allclose(results.bse, plain.bse["x1"])
        assert_allclose(results.conf_int().loc["x1"], plain.conf_int().loc["x1"], rtol=1e-6)
        assert_allclose(results.predict(DATA), plain.fittedvalues)


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
def test_ma2sls_beside_absorbed_effects_differs_only_by_its_count_of_rows(monkeypatch):
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    data = DATA.assign(x1=DATA["x1"] + 0.3 * DATA["q"] * (DATA["b"] - 2))

    def weights(controls, absorb, inference):
        formula = f"y ~ {controls} + [x1 ~ C(q):C(b) + C(q):C(f)]"
        model = gs.MA2SLS.from_formula(formula, data, absorb=absorb)
        return model.fit(inference=inference).model_weights

    plain = weights("C(b) + C(f)", None, "conventional")
    assert_allclose(weights("1", ["b", "f"], "conventional"), plain, atol=1e-8)
    assert 1e-6 < np.abs(weights("1", ["b", "f"], "auto") - plain).max() < 0.02
