"""What the user cares about comes first, and period dummies take one row."""

import pytest
from support.designs import random_frame
from support.panels import autoregressive_panel

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def test_a_summary_leads_with_the_target_and_the_endogenous_regressors():
    formula = "y ~ w1 + w2 + [x1 ~ z1 + z2 + suspect(z3)]"
    results = gs.FMSC.from_formula(formula, random_frame(3, n=200)).fit(target="w2")
    rows = results.summary().tables[1].data[1:]
    assert [row[0] for row in rows] == ["w2", "x1", "Intercept", "w1"]
    assert [row[1] for row in rows] == [f"{results.params[row[0]]:.4f}" for row in rows]
    assert results.params.index.tolist() == ["Intercept", "w1", "w2", "x1"]


def test_weak_identification_folds_a_panels_period_dummies():
    data = autoregressive_panel()
    model = gs.LinearIV.from_panel("y ~ [lag(y) ~ gmm(y, 2, 3)]", data, "i", "t", time_effects=True)
    results = model.fit()
    found, each = results.weak_identification(), results.record.moments.full.strength().statistic
    assert found.index.tolist() == [results.params.index[0], "C(t) (4 columns)"]
    assert found["f"].tolist() == pytest.approx([each[0], each[1:].min()])
