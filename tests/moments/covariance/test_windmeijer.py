"""Windmeijer's correction, against the numerical derivative of one step by the other."""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from support.slow_two_step import COLUMNS, COVARIANCES, FORMULA, TwoStep, options, sample

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = sample(periods=12)
CORRECTED = {"estimator": "gmm", "cov_kwds": {"windmeijer": True}, "inference": "conventional"}


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_linear_errors_follow_the_formula(kind, center):
    data = sample()
    model = gs.LinearIV.from_formula(FORMULA, data)
    fit = model.fit(center=center, **CORRECTED | options(kind, windmeijer=True))
    expected = TwoStep(data, kind, center).windmeijer()
    assert fit.cov_params().to_numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("kind", ["HC0", "cluster", "HAC"])
def test_a_moment_function_follows_the_formula(kind, center):
    slow = TwoStep(DATA, kind, center)
    given = options(kind, windmeijer=True)
    if kind == "cluster":
        given["cov_kwds"]["groups"] = DATA.g.to_numpy()
    if kind == "HAC":
        del given["cov_kwds"]["time"]
    model = gs.GMM.from_moments(lambda b: slow.z * (slow.y - slow.x @ b)[:, None], [0, 0, 0])
    fit = model.fit(estimator="gmm", start_weights=inv(slow.z.T @ slow.z), center=center, **given)
    assert fit.cov_params().to_numpy() == pytest.approx(slow.windmeijer(), rel=1e-5)


def test_weights_and_absorbed_effects_act_as_on_transformed_rows():
    names = ["y", "x", *COLUMNS[1:]]
    means = DATA[names].mul(DATA.wt, axis=0).groupby(DATA.t).transform("sum")
    within = DATA[names] - means.div(DATA.wt.groupby(DATA.t).transform("sum"), axis=0)
    rows = within.mul(np.sqrt(DATA.wt), axis=0)
    plain = gs.LinearIV.from_formula(FORMULA.replace("~ w", "~ 0 + w"), rows).fit(**CORRECTED)
    fit = gs.LinearIV.from_formula(FORMULA, DATA, weights="wt", absorb="t").fit(**CORRECTED)
    assert fit.bse.to_numpy() == pytest.approx(plain.bse.to_numpy())


@pytest.mark.parametrize("control", ["w", "optional(w)"])
def test_candidates_get_it_and_the_choice_ignores_it(control, tmp_path):
    model = gs.FMSC.from_formula(FORMULA.replace("~ w", f"~ {control}"), DATA)
    fit = model.fit(**CORRECTED)
    pd.testing.assert_frame_equal(fit.candidates, model.fit(estimator="gmm").candidates)
    expected = np.sqrt(TwoStep(DATA, instruments=COLUMNS[:5]).windmeijer().diagonal())
    fit.save(tmp_path / "fit")
    for own in (fit, gs.load(tmp_path / "fit")):
        assert own.candidate_bse.loc["z3"].to_numpy() == pytest.approx(expected, rel=1e-6)
        assert own.candidate("z3").bse.to_numpy() == pytest.approx(expected, rel=1e-6)
        assert "Windmeijer" in str(own.summary())


def test_an_average_takes_the_mean_of_the_corrected_loadings():
    model = gs.FMSC.from_formula(FORMULA, DATA, candidates=[[], ["z3", "pair"]])
    fit, scores = model.fit(averaging="exponential", sharpness=0, **CORRECTED), 0
    for slow in (TwoStep(DATA, instruments=COLUMNS[:4]), TwoStep(DATA)):
        first = slow.loading(inv(slow.z.T @ slow.z))
        loading = slow.loading(inv(slow.omega(slow.first))) + slow.derivative() @ first
        scores += (slow.y - slow.x @ fit.params.to_numpy())[:, None] * slow.z @ loading.T / 2
    assert fit.cov_params().to_numpy() == pytest.approx(scores.T @ scores, rel=1e-6)


@pytest.mark.parametrize(
    "given",
    [{"estimator": name} for name in ("2sls", "iterated", "cue", "liml", "hful")]
    + [{"cov_type": "nonrobust"}],
)
def test_it_is_refused_where_it_has_no_effect(given):
    with pytest.raises(gs.GmmSelectError, match=r"windmeijer.*has no effect"):
        gs.LinearIV.from_formula(FORMULA, DATA).fit(**CORRECTED | given)
