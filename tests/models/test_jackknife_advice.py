"""What a many-instrument message recommends works on the model that gave it."""

import re
import warnings

import numpy as np
import pytest
from support.slow_jackknife import cases

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

COVARIANCES = {
    "HC0": {},
    "nonrobust": {"cov_type": "nonrobust"},
    "days": {"cov_type": "cluster", "cov_kwds": {"groups": "day"}},
    "judges": {"cov_type": "cluster", "cov_kwds": {"groups": "judge"}},
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": ["day", "room"]}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"time": "t"}},
}


def messages(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            call(*arguments, **options)
        except gs.GmmSelectError as error:
            return [str(error)]
    return [str(warning.message) for warning in seen]


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(("endogenous", "absorb"), [("d", None), ("d", "shift"), ("d + d2", None)])
def test_every_estimator_that_is_named_can_be_had(endogenous, absorb, covariance):
    data = cases(0, strength=0.1).assign(t=np.arange(240), shift=np.arange(240) // 4)
    formula, options = f"y ~ w + [{endogenous} ~ C(judge)]", COVARIANCES[covariance]
    model = gs.LinearIV.from_formula(formula, data, absorb=absorb)
    results = model.fit(estimator="ujive", **options)
    said = messages(gs.LassoIV.from_formula(formula, data, absorb=absorb).fit, **options)
    said += messages(lambda: results.bootstrap())
    for estimator in ("2sls", "liml", "ujive", "cjive", "hful"):
        said += messages(model.fit, estimator=estimator, **options)
    text = " ".join(said)
    estimators = set(re.findall(r"'(ujive|cjive|hful|liml|fuller)'", text)) - {"cjive", "hful"}
    assert "ujive" in estimators
    assert not re.search(r"(Use|or|and) (estimator=)?'(cjive|hful)'", text)
    for estimator in estimators:
        assert np.isfinite(model.fit(estimator=estimator, **options).bse["d"])
    assert "jackknife-ar" not in text
    if endogenous == "d" and not absorb and covariance in ("HC0", "nonrobust"):
        assert not messages(results.robust_conf_set, method="jackknife-ar")


@pytest.mark.parametrize("method", ["ar", "clr"])
@pytest.mark.parametrize(("endogenous", "target"), [("d + d2", "d"), ("d", "w")])
def test_the_tests_that_the_jackknife_ar_points_to_work(endogenous, target, method):
    formula = f"y ~ w + [{endogenous} ~ C(judge)]"
    results = gs.LinearIV.from_formula(formula, cases(0)).fit(estimator="ujive")
    with pytest.raises(gs.NotAvailableError, match=f"'{method}'"):
        results.robust_test(0, "jackknife-ar", target=target)
    assert 0 <= results.robust_test(0, method, target=target).pvalue <= 1


def test_the_options_that_are_named_work():
    model = gs.LinearIV.from_formula("y ~ w + [d ~ C(judge)]", cases(0), absorb="day")
    varied = {"cov_kwds": {"heterogeneous": True}}
    for given, advice, change in [
        ({"estimator": "hful", "fuller": 1e4}, "fuller=1.", {"fuller": 1}),
        ({"estimator": "hful", "cov_type": "nonrobust"}, "'HC0'", {"cov_type": "HC0"}),
        ({"estimator": "cjive"}, "cov_type='cluster'", COVARIANCES["days"]),
        ({"estimator": "ujive", "cov_type": "nonrobust", **varied}, "'HC0'", {"cov_type": "HC0"}),
    ]:
        assert advice in " ".join(messages(model.fit, **given))
        assert advice not in " ".join(messages(model.fit, **given | change))
        assert np.isfinite(model.fit(**given | change).bse["d"])


def test_a_lasso_with_more_instruments_than_rows_does_not_point_to_a_jackknife():
    y, d, *Z = np.random.default_rng(0).normal(size=(62, 50))
    with pytest.raises(gs.IdentificationError, match="needs fewer of them than rows"):
        gs.LassoIV(y, d, np.transpose(Z)).fit()
