"""Summaries and tables print the default test, and say so where they do not."""

import numpy as np
import pandas as pd
import pytest
from support.designs import random_frame

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = gs.datasets.consumption()
CHOICE = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1)]"


def words(printed):
    return " ".join(str(printed).split())


def test_every_form_of_a_summary_has_the_set_and_no_z():
    summary = gs.FMSC.from_formula(CHOICE, DATA).fit().summary()
    for text in (str(summary), summary.as_html(), summary.as_csv()):
        assert "[0.677, 2.435]" in text
        assert "CLR for dy, on the 5 baseline instruments" in text
        assert "P>" not in text.replace("&gt;", ">")
    assert r"$[0.677,\ 2.435]$" in summary.as_latex()


def test_a_strong_fit_prints_as_statsmodels_does():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["z", "v", "u"])
    data = data.eval("x = z + v").eval("y = x + u")
    results = gs.LinearIV.from_formula("y ~ [x ~ z]", data).fit()
    assert "P>|z|" in str(results.summary())
    assert "95% set" not in str(gs.compare({"IV": results}))


def test_an_estimate_outside_its_set_has_the_tests_beside_it():
    results = gs.FMSC.from_formula(CHOICE, DATA, candidates=[["dc1, dy1"]]).fit()
    assert results.params["dy"] < results.conf_int().loc["dy", 0]
    assert "test's est." in str(results.summary())
    other = gs.compare({"A": results}).to_frame().loc[("dy", "Test's estimate"), "A"]
    assert other in results.robust_conf_set()


def test_stars_follow_the_default_test_and_an_unbounded_set_is_printed():
    results = gs.LinearIV.from_formula("dc ~ [dy ~ dc4]", DATA).fit()
    table = gs.compare({"A": results}, stars=True)
    assert table.to_frame().loc[("dy", "p-value"), "A"] == results.pvalues["dy"]
    assert "inf" in table.to_text()
    assert "do not bound" in words(results.summary())


def test_candidates_have_stars_and_intervals_only_if_inference_is_conventional():
    model = gs.FMSC.from_formula(CHOICE, DATA)
    default = words(model.fit().fmsc_table(stars=True))
    assert "*" not in default
    assert "[0.6767, 2.435] for dy" in default
    results = model.fit(inference="conventional")
    assert "0.711***" in str(results.fmsc_table(stars=True))
    for printed in (
        results.summary(),
        results.fmsc_table(),
        results.criterion_table(),
        results.weight_table(),
        results.interval_table(draws=300),
        gs.compare({"A": results}),
    ):
        assert "Inference is conventional" in words(printed)


@pytest.mark.parametrize("kind", [gs.LinearIV, gs.DonaldNewey, gs.LassoIV, gs.MomentSelection])
def test_the_marked_row_of_any_interval_table_is_conf_int(kind):
    results = kind.from_formula("y ~ w1 + [x1 ~ z1 + z2 + z3]", random_frame()).fit()
    table = results.interval_table()
    [label] = [line.split("†")[0] for line in str(table).splitlines() if line.find("†") > 0]
    ends = table.to_frame().loc[label, "x1"].iloc[:2]
    assert ends.tolist() == pytest.approx(results.conf_int().loc["x1"].tolist())
