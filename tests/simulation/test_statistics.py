import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmmselect as gs
from gmmselect.simulation import Estimate, OLSvsIV, replications, run
from gmmselect.simulation.statistics import optional_statistics

DESIGN = OLSvsIV(nobs=20)


def one_instrument(data):
    z, x, y = data.to_numpy()[:, [2, 1, 0]].T
    return Estimate(z @ y / (z @ x), extras={"strength": z @ x})


def test_extra_statistics_are_those_of_the_replications():
    arguments = DESIGN, {"IV": one_instrument}, 100, 3
    each = replications(*arguments)
    study = run(*arguments, extra_statistics=["mse", "trimmed_mse", "mad", "iqr"], trim=0.07)
    errors = each["value"] - DESIGN.truth
    expected = {
        "bias": errors.mean(),
        "mse": (errors**2).mean(),
        "trimmed_mse": (errors**2).nsmallest(93).mean(),
        "mad": stats.median_abs_deviation(errors),
        "iqr": stats.iqr(errors),
        "mean: strength": each["strength"].mean(),
    }
    assert_allclose(study.set_index("statistic")["value"][list(expected)], list(expected.values()))


@pytest.mark.parametrize("name", ["trimmed_mse", "mad", "iqr"])
@pytest.mark.parametrize("law", ["standard_normal", "standard_exponential"])
def test_monte_carlo_errors_match_the_spread_over_studies(name, law):
    studies = getattr(np.random.default_rng(0), law)((400, 1000))
    values, errors = np.array([optional_statistics(0.05)[name](one)[1:3] for one in studies]).T
    assert_allclose(errors.mean(), values.std(), rtol=0.15)


def test_a_failed_replication_has_no_row_and_the_others_keep_their_numbers():
    def sometimes(data):
        return data["x"].iloc[0] if data["x"].iloc[0] > 0 else np.nan

    estimators = {"always": lambda data: data["x"].iloc[0], "sometimes": sometimes}
    with pytest.warns(gs.GmmSelectWarning, match="sometimes failed"):
        each = replications(DESIGN, estimators, reps=20)
    wide = each.pivot(index="replication", columns="estimator", values="value")
    assert wide["sometimes"].equals(wide["always"].where(wide["always"] > 0))
    assert each["lower"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extra_statistics": ["mads"]}, "mad"),
        ({"trim": 0.05}, "trimmed_mse"),
        ({"trim": 1, "extra_statistics": "trimmed_mse"}, "trim"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        run(DESIGN, {"IV": one_instrument}, 2, **options)


@pytest.mark.parametrize("extras", [{"value": 1}, {"k": "two"}, [1]])
def test_extras_are_numbers_with_names_of_their_own(extras):
    with pytest.raises(gs.GmmSelectError, match="extras"):
        Estimate(1.0, extras=extras)
