"""Summaries and tables show the statistic that the warning about weak instruments rests on."""

import io
import re

import pytest
from support.plain import plain

import gmmselect as gs

DATA = plain().assign(poor=lambda d: 0.1 * d["a"] + plain(seed=1)["a"])
WEAK = "y ~ w + [x ~ poor + suspect(b)]"


def reloaded(results, remove_data):
    results.save(file := io.BytesIO(), remove_data=remove_data)
    return gs.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("method", [gs.FMSC, gs.MomentSelection, gs.ModelAveraging])
def test_a_weak_baseline_is_shown_beside_a_strong_choice(method):
    with pytest.warns(gs.WeakInstrumentWarning) as caught:
        results = method.from_formula(WEAK, DATA).fit()
    warned = float(re.search(r"F is ([\d.]+)", str(caught[0].message))[1])
    alone = gs.LinearIV.from_formula("y ~ w + [x ~ poor]", DATA).fit().first_stage()
    assert warned == pytest.approx(alone.loc["x", "effective_f"], abs=0.005)
    assert results.first_stage().loc["x", "effective_f"] > 50
    for own in (results, reloaded(results, False), reloaded(results, True)):
        row = str(own.summary()).split("First stage of the baseline")[1].splitlines()[3]
        assert float(row.split()[-1]) == pytest.approx(warned, abs=0.005)
        table = gs.compare({"fit": own}).to_frame()["fit"].droplevel(1)
        assert table["Baseline effective F"] == pytest.approx(warned, abs=0.005)


def test_compare_shows_the_conditional_f_of_regressors_that_share_one_instrument():
    data = DATA.eval("twin = x + c - b + e").eval("mix = b + c")
    with pytest.warns(gs.WeakInstrumentWarning, match="conditional"):
        results = gs.LinearIV.from_formula("y ~ [x + twin ~ a + mix]", data).fit()
    table = gs.compare({"fit": results}).to_frame()["fit"].droplevel(1)
    assert table["First-stage F, x"] > 100
    assert table["Conditional F, x"] == results.first_stage().loc["x", "conditional_f"] < 10
