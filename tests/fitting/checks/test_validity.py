"""J's reference with clusters, and the warnings that moments are contradicted."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from studies.quiet_warnings import DESIGNS, Clean, j_rejections, warning_rates
from support.plain import by, plain

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("error::gmmselect.UnreliableChoiceWarning")

FORMULA = "y ~ w + [x ~ a + b + suspect(c + d, each=True)]"
DATA = plain().assign(g=np.arange(2000) % 50, t=np.arange(2000) // 50)
BAD_BASELINE = DATA.eval("y = y + 0.4 * a - 0.4 * b")
FEW = Clean(260, 10, "nonrobust", clusters=26)


def hwang(j, df, clusters):
    return stats.f.sf(j * (clusters - df) / (clusters * df), df, clusters - df)


@pytest.mark.parametrize(
    "method", [gs.MomentSelection, gs.ModelAveraging, gs.FMSC, gs.DonaldNewey, gs.MA2SLS]
)
def test_a_baseline_that_its_own_j_rejects_is_warned_of_and_noted(method):
    with pytest.warns(gs.UnreliableChoiceWarning, match="baseline is rejected"):
        results = method.from_formula(FORMULA, BAD_BASELINE).fit()
    for shown in (results.summary(), gs.compare({"fit": results})):
        assert "baseline is rejected" in " ".join(str(shown).split())


@pytest.mark.parametrize("criterion", ["bic", "aic", "hqic"])
def test_the_empty_set_is_judged_by_bic_whatever_the_criterion(criterion):
    with pytest.warns(gs.UnreliableChoiceWarning, match="no moments at all"):
        gs.MomentSelection.from_formula(FORMULA, BAD_BASELINE).fit(criterion=criterion)


def test_a_choice_that_its_own_j_rejects_is_warned_of():
    model = gs.MomentSelection.from_formula(FORMULA, DATA.eval("y = y + 0.4 * d"))
    with pytest.warns(gs.UnreliableChoiceWarning, match="^The chosen set is rejected"):
        assert model.fit(criterion="gr2").jpvalue < 0.001
    assert model.fit().selected == "c"


@pytest.mark.parametrize(("groups", "count"), [(["g"], 50), (["g", "t"], 40)])
@pytest.mark.parametrize("estimator", ["2sls", "iterated", "cue"])
def test_j_has_an_f_reference_with_clusters_and_a_centred_weight(groups, count, estimator):
    model = gs.LinearIV.from_formula("y ~ w + [x ~ a + b + c]", DATA)
    j, pvalue, df = model.fit(estimator=estimator, **by(*groups)).jtest()
    assert pvalue == pytest.approx(hwang(j, df, count))
    j, pvalue, df = model.fit(estimator=estimator, center=False, **by(*groups)).jtest()
    assert pvalue == pytest.approx(stats.chi2.sf(j, df))


def test_a_moment_function_has_the_same_reference():
    def moments(params):
        return DATA[["a", "b", "c"]].mul(DATA["y"] - params[0] * DATA["x"], axis=0)

    j, pvalue, df = gs.GMM.from_moments(moments, [0.0]).fit(**by(DATA["g"])).jtest()
    assert pvalue == pytest.approx(hwang(j, df, 50))


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
@pytest.mark.parametrize("direction", ["downward", "upward"])
def test_testing_rules_reject_exactly_when_the_f_reference_does(direction):
    spared = 0
    for seed in range(10):
        model = gs.MomentSelection.from_formula(FEW.formula, FEW.draw(seed))
        try:
            results = model.fit(criterion=direction, test_level=0.05, **by("g"))
        except gs.GmmSelectError:
            continue
        found, path = results.candidates, results.testing_path()
        assert_allclose(found["pvalue"], hwang(found["j"], found["df"], 26))
        assert_allclose(hwang(path["critical"], path["df"], 26), 0.05)
        assert path["rejected"].tolist() == (found.loc[path.index, "pvalue"] < 0.05).tolist()
        spared += stats.chi2.sf(results.jval, results.jtest()[2]) < 0.05
    assert spared


def test_the_limit_form_holds_the_f_critical_values():
    """With one suspect, two rules with the same critical value have the same interval."""
    model = gs.MomentSelection.from_formula(
        "y ~ w + [x ~ a + suspect(b)]", DATA.eval("y = y + 0.04 * b")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.UnreliableChoiceWarning)
        tested = model.fit(criterion="downward", test_level=0.05, **by("g"))
        penalised = model.fit(penalty=50 / 49 * stats.f.isf(0.05, 1, 49), **by("g"))
    assert_allclose(*(r.post_selection_conf_int(method="one-step") for r in (tested, penalised)))


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
def test_a_result_that_the_first_release_saved_keeps_its_choice_and_interval():
    """The file is that release's downward test on FEW.draw(3), and the interval is its own."""
    old = gs.load(Path(__file__).with_name("released-downward.gmm"))
    assert old.selected == "z8"
    assert old.jpvalue == pytest.approx(hwang(old.jval, 8, 26))
    assert_allclose(old.post_selection_conf_int(method="one-step"), [[1.02084678, 1.07381843]])
    model = gs.MomentSelection.from_formula(FEW.formula, FEW.draw(3))
    assert model.fit(criterion="downward", **by("g")).selected == "z8 + z9"


@pytest.mark.slow
def test_j_keeps_its_size_with_few_clusters():
    assert 0.01 <= j_rejections(26, 10, 200) <= 0.08


UNEQUAL = DATA.assign(g=np.r_[np.zeros(600), 1 + np.arange(1400) % 59])


def test_unequal_clusters_count_for_fewer():
    results = gs.FMSC.from_formula(FORMULA, UNEQUAL).fit(**by("g"))
    with pytest.warns(gs.FewClustersWarning, match="60 clusters are unequal, and count as 10"):
        results.post_selection_conf_int(method="one-step")
    with pytest.warns(gs.FewClustersWarning, match="60 clusters are unequal, and count as 10"):
        gs.MomentSelection.from_formula(FORMULA, UNEQUAL).fit(**by("g"))


@pytest.mark.filterwarnings("error::gmmselect.FewClustersWarning")
def test_rows_count_where_there_are_no_clusters():
    with pytest.warns(gs.FewClustersWarning, match="35 rows"):
        gs.FMSC.from_formula(FORMULA, DATA[:35]).fit().post_selection_conf_int(method="one-step")
    with pytest.warns(gs.FewClustersWarning, match="35 rows for 4 moments"):
        gs.ModelAveraging.from_formula(FORMULA, DATA[:35]).fit(criterion="bic")
    gs.ModelAveraging.from_formula(FORMULA, DATA[:40]).fit(criterion="bic")


@pytest.mark.slow
def test_valid_and_strong_designs_are_seldom_warned_of():
    rates = [sum(warning_rates(design, 8).values()) for design in DESIGNS.values()]
    assert np.mean(rates) <= 0.01
