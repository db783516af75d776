import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, random_frame

import gmmselect as gs
from gmmselect.formula import assembly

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
