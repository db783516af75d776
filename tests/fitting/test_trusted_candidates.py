"""Standard errors after a choice among suspects."""

from itertools import combinations

import numpy as np
import pytest
from support import invalid

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA = invalid.ten_instruments(0, effects=(0,), nobs=800)
SUSPECTS = "y ~ [x ~ z3 + z4 + z5 + suspect(z1 + z2, each=True)]"


def plain(instruments, controls=(), data=DATA):
    formula = f"y ~ {' + '.join([*controls, ''])}[x ~ {' + '.join(instruments)}]"
    return gs.LinearIV.from_formula(formula, data).fit(estimator="2sls")


@pytest.mark.parametrize("kind", [gs.FMSC, gs.MomentSelection, gs.ModelAveraging])
def test_the_covariance_is_the_baselines_plus_the_squared_gap(kind):
    results = kind.from_formula(SUSPECTS, DATA, left_out="drop").fit(estimator="2sls")
    baseline = plain(["z3", "z4", "z5"])
    gap = results.params - baseline.params
    assert abs(gap["x"]) > 0.001
    expected = baseline.cov_params() + np.outer(gap, gap)
    np.testing.assert_allclose(results.cov_params(), expected)
    assert results.bse["x"] == pytest.approx(results.target_bse)
    assert results.wald_test("x = 0").pvalue == pytest.approx(
        baseline.pvalues["x"], rel=1e-6, abs=0
    )


def test_candidates_and_conventional_inference_keep_their_own_errors():
    model = gs.MomentSelection.from_formula(SUSPECTS, DATA)
    results = model.fit(estimator="2sls")
    own = plain(results.selected_instruments).bse["x"]
    assert results.bse["x"] > 1.1 * own
    assert results.candidate(results.selected).bse["x"] == pytest.approx(own)
    assert results.candidate_bse.loc[results.selected, "x"] == pytest.approx(own)
    assert model.fit(estimator="2sls", inference="conventional").bse["x"] == pytest.approx(own)
    lower, upper = results.post_selection_conf_int(method="naive").iloc[0]
    assert upper - lower == pytest.approx(2 * 1.959964 * own)


@pytest.mark.parametrize("left_out", ["drop", "control", None])
def test_with_no_baseline_the_least_favourable_accepted_candidate_serves(left_out):
    data, names = invalid.ten_instruments(1, effects=(0.1,), nobs=800), invalid.names(4)
    model = gs.MomentSelection.from_formula(invalid.formula(4), data, left_out=left_out)
    results, risks = model.fit(estimator="2sls"), []
    assert len(results.selected_blocks) >= 3
    for kept in [*combinations(names, 3), names]:
        others = [name for name in names if name not in kept]
        for controls in {"drop": [[]], "control": [others], None: [[], others]}[left_out]:
            own = plain(kept, controls, data)
            if own.jtest()[1] >= 0.01:
                risks.append(own.bse["x"] ** 2 + (own.params["x"] - results.params["x"]) ** 2)
    assert results.bse["x"] == pytest.approx(np.sqrt(max(risks)))


def test_a_relevance_criterion_keeps_the_textbook_errors():
    model = gs.MomentSelection.from_formula(SUSPECTS, DATA)
    fits = [model.fit(criterion="rmsc", inference=name) for name in ("auto", "conventional")]
    np.testing.assert_allclose(fits[0].bse, fits[1].bse)


def test_they_are_computed_when_first_read_and_are_saved(tmp_path):
    results = gs.MomentSelection.from_formula(invalid.formula(4), DATA).fit()
    assert results.params["x"] > 0
    assert "trusted_candidates" not in vars(results.record)
    results.save(tmp_path / "fit", remove_data=True)
    loaded = gs.load(tmp_path / "fit")
    assert loaded.cov_params().equals(results.cov_params())
    assert loaded.conf_int().equals(results.conf_int())


@pytest.mark.slow
def test_they_cover_where_the_textbook_errors_do_not():
    covers = []
    for seed in range(150):
        data = invalid.ten_instruments(seed, effects=(0.07, 0.07), nobs=800)
        results = gs.FMSC.from_formula(SUSPECTS, data, left_out="control").fit()
        errors = results.bse["x"], results.candidate(results.selected).bse["x"]
        covers.append(abs(results.params["x"] - 1) < 1.96 * np.array(errors))
    ours, textbook = np.mean(covers, axis=0)
    assert textbook < 0.8 < 0.9 < ours
