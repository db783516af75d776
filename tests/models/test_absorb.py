import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, random_frame

import gmmselect as gs

DATA = random_frame(17, n=600).assign(half=lambda d: d["h"] // 13, t=lambda d: d.index % 6)
DATA["y"] += DATA["h"] / 5 + DATA["q"] ** 2
SINGLE = "y ~ w1 + w2 + [x1 ~ z1 + z2 + z3]"


@pytest.mark.parametrize("weights", [None, "wt"])
@pytest.mark.parametrize("effects", [["h"], ["h", "q"], ["h", "q", "half", "t"], ["q:t"]])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gs.LinearIV, {"estimator": "fuller"}),
        (gs.FMSC, {}),
        (gs.MomentSelection, {"estimator": "2sls"}),
        (gs.ModelAveraging, {"criterion": "gr2"}),
        (gs.DonaldNewey, {}),
        (gs.MA2SLS, {"method": "U"}),
        (gs.CSA2SLS, {}),
    ],
)
@pytest.mark.filterwarnings("ignore::gmmselect.DroppedColumnWarning")
def test_absorbing_equals_dummies(model, options, effects, weights):
    dummies = " + ".join(":".join(f"C({name})" for name in effect.split(":")) for effect in effects)
    found = model.from_formula(block_formula(), DATA, absorb=effects, weights=weights).fit(
        cov_type="HC1", inference="conventional", **options
    )
    expected = model.from_formula(
        block_formula(controls=f"w1 + w2 + {dummies}"), DATA, weights=weights
    ).fit(cov_type="HC1", inference="conventional", **options)
    names = ["w1", "w2", "x1"]
    assert found.params.index.tolist() == names
    assert found.df_resid == expected.df_resid
    pd.testing.assert_frame_equal(
        found.candidates.drop(columns="n_moments"),
        expected.candidates.drop(columns="n_moments"),
        rtol=1e-7,
    )
    assert_allclose(found.cov_params(), expected.cov_params(column=names), rtol=1e-7)
    assert_allclose(found.fittedvalues, expected.fittedvalues, atol=1e-7)
    assert_allclose(found.predict(DATA.tail()), expected.predict(DATA.tail()), atol=1e-7)
    assert found.jtest() == pytest.approx(expected.jtest())


@pytest.mark.parametrize("folds", ["loo", np.arange(600) % 7, "t", "h"])
def test_cross_validation_refits_an_absorbed_effect(folds):
    found = gs.CSA2SLS.from_formula(SINGLE, DATA, absorb="h", weights="wt").fit(k="cv", folds=folds)
    expected = gs.CSA2SLS.from_formula(SINGLE.replace("w1", "C(h) + w1"), DATA, weights="wt").fit(
        k="cv", folds=folds
    )
    assert_allclose(found.candidates["criterion"], expected.candidates["criterion"])


@pytest.mark.filterwarnings("ignore:.*singleton", "ignore:The inplace keyword")
@pytest.mark.parametrize(
    ("effects", "groups"),
    [(["g"], "g"), (["g", "q"], "g"), (["g", "q"], "h"), (["h", "q"], "half"), (["g", "q"], None)],
)
def test_estimates_errors_and_singletons_agree_with_pyfixest(effects, groups):
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {"cov_type": "HC1"}
    )
    found = gs.LinearIV.from_formula(SINGLE, DATA, absorb=effects, weights="wt").fit(**options)
    peer = pyfixest.feols(
        f"y ~ w1 + w2 | {' + '.join(effects)} | x1 ~ z1 + z2 + z3",
        DATA,
        vcov={"CRV1": groups} if groups else "hetero",
        weights="wt",
        fixef_rm="singleton",
    )
    assert found.nobs == peer._N
    assert_allclose(found.params, peer.coef()[found.params.index], rtol=1e-5)
    assert_allclose(found.bse, peer.se()[found.params.index], rtol=1e-5)
    assert ("singletons" in str(found.summary())) == ("g" in effects)


def test_a_control_that_the_effects_absorb_is_dropped_with_a_warning():
    data = DATA.assign(level=np.sqrt(DATA["h"]) + 1e6 + DATA["q"])
    with pytest.warns(gs.DroppedColumnWarning, match="absorbed effects.*: level"):
        found = gs.LinearIV.from_formula(
            SINGLE.replace("w1", "level + w1"), data, absorb=["h", "q"]
        ).fit()
    assert_allclose(
        found.params, gs.LinearIV.from_formula(SINGLE, data, absorb=["h", "q"]).fit().params
    )


@pytest.mark.parametrize("correct", [True, False])
def test_two_way_clustering_is_that_of_statsmodels(correct):
    options = {"groups": ["g", "h"], "use_correction": correct}
    results = gs.FMSC.from_formula("y ~ w1 + [x1 ~ z1 + suspect(x1)]", DATA).fit(
        cov_type="cluster", cov_kwds=options, use_t=True, inference="conventional"
    )
    peer = sm.OLS(DATA["y"], sm.add_constant(DATA[["w1", "x1"]])).fit(
        cov_type="cluster", cov_kwds=options | {"groups": DATA[["g", "h"]].to_numpy()}, use_t=True
    )
    assert_allclose(results.candidate("x1").cov_params(), peer.cov_params())
    assert_allclose(results.candidate("x1").conf_int(), peer.conf_int())
    assert_allclose(results.candidate_bse.loc["x1"], peer.bse)


def test_two_step_gmm_with_absorb_keeps_the_estimate_and_j_of_dummies():
    found = gs.LinearIV.from_formula(SINGLE, DATA, absorb="h").fit(
        estimator="gmm", inference="conventional", **COVARIANCES["cluster"]
    )
    expected = gs.LinearIV.from_formula(SINGLE.replace("w1", "C(h) + w1"), DATA).fit(
        estimator="gmm", inference="conventional", **COVARIANCES["cluster"]
    )
    assert [found.params["x1"], found.jval] == pytest.approx([expected.params["x1"], expected.jval])


def test_a_prediction_across_unconnected_effects_is_refused():
    data = DATA.assign(b=DATA.q + 4 * DATA.half)
    results = gs.LinearIV.from_formula(SINGLE, data, absorb=["h", "b"]).fit()
    assert np.isfinite(results.predict(data.assign(b=4 * data.half))).all()
    with pytest.raises(gs.DataError, match="no rows connect"):
        results.predict(data.assign(b=7 - data.b))


def test_a_negative_two_way_variance_never_passes_for_a_standard_error():
    data = DATA.assign(a=DATA.index % 4)
    results = gs.LinearIV.from_formula(SINGLE, data).fit(
        cov_type="cluster", cov_kwds={"groups": ["q", "a"]}, inference="conventional"
    )
    roots, vectors = np.linalg.eigh(results.cov_params())
    assert roots[0] < -1e-8
    with pytest.raises(gs.SingularCovarianceError, match="not positive"):
        results.t_test(vectors[:, 0])
    with pytest.warns(gs.GmmSelectWarning, match="not positive"):
        found = results.post_selection_conf_int(method="naive", target=vectors[:, 0])
    assert found.isna().all(axis=None)
