import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, matrices, random_frame

import gmmselect as gs
from gmmselect.search import resampling

DATA = random_frame(18, n=200)


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
@pytest.mark.parametrize("cov", ["HC0", "cluster", "HAC"])
@pytest.mark.parametrize(
    "model",
    [
        gs.LinearIV,
        gs.FMSC,
        gs.MomentSelection,
        gs.ModelAveraging,
        gs.DonaldNewey,
        gs.MA2SLS,
        gs.CSA2SLS,
    ],
)
def test_each_replication_is_a_fit_on_its_resample(monkeypatch, model, cov):
    drawn, resample = [], resampling.resample
    monkeypatch.setattr(
        resampling, "resample", lambda *arguments: drawn.append(resample(*arguments)) or drawn[-1]
    )
    found = model.from_formula(block_formula(), DATA).fit(**COVARIANCES[cov]).bootstrap(3)
    for number, (rows, covariance) in enumerate(drawn):
        data = DATA.iloc[rows].reset_index(drop=True)
        if cov == "cluster":
            copies = covariance.clusters[0].codes
            assert (
                data.groupby(copies).size().to_numpy()
                == DATA["g"].value_counts()[data.groupby(copies)["g"].first()]
            ).all()
            assert (data.groupby(copies)["g"].nunique() == 1).all()
            data["g"] = copies
        again = model.from_formula(block_formula(), data).fit(**COVARIANCES[cov])
        assert_allclose(found.params.loc[number], again.params)
        assert found.selected[number] == again.model_weights.idxmax()
    assert len(drawn) == 3


def test_the_spread_of_a_fixed_set_matches_its_standard_error_and_frequencies_count_the_winners():
    fixed = gs.LinearIV.from_formula(block_formula(), DATA).fit()
    assert fixed.bootstrap(300).params["x1"].std() == pytest.approx(fixed.bse["x1"], rel=0.15)
    found = gs.FMSC.from_formula(block_formula(), DATA).fit().bootstrap(50)
    assert len(found.frequencies) > 1
    assert found.frequencies.to_dict() == {
        label: (found.selected == label).sum() / 50 for label in found.selected
    }
    assert "no valid interval" in repr(found)


def test_a_moment_function_is_resampled_by_rows():
    y, X, Z = matrices(DATA, 1)
    found = gs.GMM.from_moments(lambda p: Z * (y - X @ p)[:, None], np.zeros(4)).fit().bootstrap(3)
    expected = gs.LinearIV(y, X, Z).fit(estimator="iterated").bootstrap(3)
    assert_allclose(found.params, expected.params, rtol=1e-5)


def test_a_control_that_vanishes_is_no_failure_but_a_lost_instrument_is_counted():
    data = DATA.assign(rare=(DATA.index < 2) * 1.0)
    found = gs.FMSC.from_formula(block_formula(controls="rare"), data).fit().bootstrap(40)
    assert found.failed == 0
    assert found.params["x1"].notna().all()
    assert found.params["rare"].isna().any()
    with pytest.warns(gs.GmmSelectWarning, match="of 40 replications failed"):
        found = gs.LinearIV.from_formula("y ~ [x1 ~ rare]", data).fit().bootstrap(40)
    assert found.failed == 40 - len(found.params) > 0


def test_results_depend_on_the_seed_alone():
    results = gs.FMSC.from_formula(block_formula(), DATA).fit(target=lambda b: b["x1"] ** 2)
    pd.testing.assert_frame_equal(
        results.bootstrap(8, 1, n_jobs=2).targets, results.bootstrap(8, 1).targets, check_exact=True
    )
    assert not results.bootstrap(8, 2).targets.equals(results.bootstrap(8, 1).targets)
