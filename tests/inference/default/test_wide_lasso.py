"""The default test after a lasso among more instruments than rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs
from gmmselect.methods.many_instruments.cross_fitting import FOLDS, folds_of
from gmmselect.moments.covariance.kinds import recoded

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def sample(seed, nobs=120, slope=1.0):
    rng = np.random.default_rng(seed)
    z, (w, u, v) = rng.normal(size=(nobs, 150)), rng.normal(size=(3, nobs))
    x = slope * (z[:, 0] + z[:, 1]) + w + 0.9 * u + 0.44 * v
    return 0.5 * x + w + u, x, z, w


def lasso(y, x, z, w, model=gs.LassoIV):
    data = pd.DataFrame(z).add_prefix("z").assign(y=y, x=x, w=w)
    return model.from_formula(f"y ~ w + [x ~ {' + '.join(data.columns[:-3])}]", data)


def test_it_is_the_score_test_on_a_first_stage_from_other_folds():
    y, x, z, w = sample(0)
    results, controls = lasso(y, x, z, w).fit(), np.column_stack([np.ones_like(w), w])
    folds, predicted = folds_of(results.record.moments.source.projections, None), np.zeros(120)
    net = z - controls @ np.linalg.lstsq(controls, z, rcond=None)[0]
    for fold in range(FOLDS):
        rest = folds != fold
        own = lasso(y[rest], x[rest], z[rest], w[rest]).fit(gamma=0.1 / np.log(120))
        support = np.isin(own.record.about.block_names, own.selected_instruments)
        first = np.hstack([controls, z[:, support]])[rest]
        slopes = np.linalg.lstsq(first, x[rest], rcond=None)[0][2:]
        predicted[~rest] = net[~rest][:, support] @ slopes
    expected = lasso(y, x, predicted, w, gs.LinearIV).fit(inference="score")
    assert set(results.inference) == {"score"}
    assert_allclose(results.conf_int(), expected.conf_int(), rtol=1e-6)


def test_no_order_of_rows_or_instruments_changes_it():
    y, x, z, w = sample(1)
    rows = np.random.default_rng(0).permutation(120)
    shuffled = lasso(y[rows], x[rows], 3 * z[rows, ::-1] + 1, w[rows]).fit()
    assert_allclose(shuffled.conf_int(), lasso(y, x, z, w).fit().conf_int(), rtol=1e-6)


def test_clusters_stay_whole():
    groups = np.arange(120) // 2
    results = lasso(*sample(2, slope=2)).fit(cov_type="cluster", cov_kwds={"groups": groups})
    folds = folds_of(results.record.moments.source.projections, recoded("pair", groups))
    assert (folds[::2] == folds[1::2]).all()
    assert np.isfinite(results.conf_int()).all().all()


def test_instruments_that_only_the_whole_sample_finds_bound_nothing():
    results = lasso(*sample(1, slope=0.45)).fit()
    assert np.isinf(results.conf_int()).all().all()
    assert (results.pvalues == 1).all()
