"""No F that the clusters cannot support, and none withheld for a singularity of structure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support.plain import by, plain

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings(
    "error::gmmselect.WeakInstrumentWarning", "ignore::gmmselect.ManyInstrumentsWarning"
)

ROWS = np.arange(2000)
DATA = plain().assign(judge=ROWS % 100, court=ROWS % 5, g=ROWS % 3, state=ROWS // 40)


@pytest.mark.filterwarnings("ignore::gmmselect.DroppedColumnWarning")
@pytest.mark.parametrize(
    ("instruments", "absorb", "groups"),
    [
        ("C(judge)", None, ["judge"]),
        ("C(judge)", "court", ["court"]),
        ("C(judge)", "g", ["judge", "state"]),
        ("I(state == 7)", None, ["state"]),
        ("I((state == 7) * w) + I((state == 8) * w)", "state", ["state"]),
        ("w:C(state)", None, ["state"]),
    ],
)
def test_instruments_that_vary_in_one_cluster_each_have_no_f(instruments, absorb, groups):
    model = gs.LinearIV.from_formula(f"y ~ [x ~ {instruments}]", DATA, absorb=absorb)
    with pytest.warns(gs.WeakInstrumentWarning, match="may be weak.*not available.*clusters"):
        results = model.fit(**by(*groups))
    assert results.first_stage()[["f", "effective_f"]].isna().all(axis=None)


def test_one_such_instrument_withholds_wald_s_f_but_not_the_effective_f():
    model = gs.LinearIV.from_formula("y ~ [x ~ a + b + I(state == 7)]", DATA)
    stage = model.fit(**by("state")).first_stage().iloc[0]
    assert np.isnan(stage["f"])
    assert stage["effective_f"] > 100


def test_wald_s_f_needs_clusters_to_spare():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(2000, 48))).add_prefix("z")
    model = gs.LinearIV.from_formula(f"y ~ [x ~ {' + '.join(noise)}]", DATA.join(noise))
    with pytest.warns(gs.WeakInstrumentWarning, match="are weak"):
        stage = model.fit(**by("state")).first_stage().iloc[0]
    assert np.isnan(stage["f"])
    assert stage["effective_f"] == pytest.approx(1, abs=0.5)


def test_an_instrument_that_varies_across_many_clusters_keeps_its_f():
    data = DATA.eval("treated = state % 2").eval("x = x + 2 * treated")
    stage = gs.LinearIV.from_formula("y ~ [x ~ treated]", data).fit(**by("state")).first_stage()
    peer = smf.ols("x ~ treated", data).fit(cov_type="cluster", cov_kwds={"groups": data["state"]})
    assert stage.loc["x", "f"] == pytest.approx(peer.tvalues["treated"] ** 2)


@pytest.mark.parametrize("instruments", ["a", "a + b"])
@pytest.mark.parametrize("options", [{}, by("state", use_correction=False)])
def test_a_regressor_by_group_has_its_own_group_s_f(instruments, options):
    formula = f"y ~ C(g) + [x:C(g) ~ ({instruments}):C(g)]"
    stage = gs.LinearIV.from_formula(formula, DATA).fit(**options).first_stage()
    for g, own in DATA.groupby("g"):
        alone = gs.LinearIV.from_formula(f"y ~ [x ~ {instruments}]", own).fit(**options)
        expected = alone.first_stage().loc["x", "f"]
        assert stage.iloc[g][["f", "conditional_f"]].tolist() == pytest.approx([expected] * 2)


def test_a_group_that_is_weak_is_still_warned_of():
    data = DATA.assign(a=DATA["a"].where(DATA["g"] > 0, DATA["w"]))
    with pytest.warns(gs.WeakInstrumentWarning, match=r"is [\d.]+ for x:C\(g\)\[0\] \(HC0"):
        gs.LinearIV.from_formula("y ~ C(g) + [x:C(g) ~ a:C(g)]", data).fit()


def test_arms_in_which_nobody_or_everybody_complies_are_no_sign_of_weakness():
    data = DATA.assign(arm=ROWS % 4)
    data["first"] = (data["arm"] == 1) * (data["v"] > 0) + (data["arm"] == 3) * 1.0
    data["second"] = (data["arm"] == 2) * (data["e"] > 0) * 1.0
    results = gs.LinearIV.from_formula("y ~ [first + second ~ C(arm)]", data).fit()
    assert (results.first_stage()["conditional_f"] > 10).all()
