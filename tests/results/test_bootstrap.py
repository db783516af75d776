import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, matrices, random_frame

import gmmselect as gs
from gmmselect.methods import resampling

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


def test_two_ways_of_clustering_are_both_resampled():
    rng, firm, year = np.random.default_rng(0), *np.divmod(np.arange(1000), 20)
    z, e = rng.normal(size=(2, 50))[:, firm] + 0.3 * rng.normal(size=(2, 1000))
    results = gs.LinearIV(z + e, z + rng.normal(size=1000) / 3, z).fit(
        cov_type="cluster", cov_kwds={"groups": np.c_[firm, year]}
    )
    assert results.bootstrap(150).params.std().item() == pytest.approx(results.bse.item(), rel=0.25)


def test_a_target_that_changes_its_meaning_fails_the_replication():
    data = DATA.assign(h=DATA.index % 20, region=np.minimum(DATA.index % 20, 1 + DATA.index % 2))
    data["y"] += 10 * (data.region > 0)
    model = gs.FMSC.from_formula("y ~ C(region) + [x1 ~ z1 + z2 + z3 + suspect(z4)]", data)
    results = model.fit(target="C(region)[T.1]", cov_type="cluster", cov_kwds={"groups": "h"})
    with pytest.warns(gs.GmmSelectWarning, match="changes its meaning"):
        assert (results.bootstrap(20).targets > 7).all(axis=None)


def test_the_baseline_wins_a_resample_that_lacks_the_only_suspect():
    data = DATA.assign(rare=DATA.z4 * (DATA.h < 2))
    model = gs.FMSC.from_formula("y ~ [x1 ~ z1 + z2 + z3 + suspect(rare)]", data)
    found = model.fit(cov_type="cluster", cov_kwds={"groups": "h"}).bootstrap(30)
    assert (found.failed, len(found.selected)) == (0, 30)
