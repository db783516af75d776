"""Controls with much leverage, as the effects of matched pairs, hide part of the variance."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gmmselect as gs
from gmmselect.data.groups import Factor
from gmmselect.inference.default.hidden_variance import hidden_shares
from gmmselect.moments.linear.jackknife.basis import factor_columns

pytestmark = pytest.mark.filterwarnings("ignore")


def trial(seed, villages, size, **declared):
    """One village of each pair is offered a treatment."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(villages), size)
    w, u, v = rng.normal(size=(3, len(village)))
    x = 2 * (village % 2) + 0.6 * u + 0.8 * v
    data = pd.DataFrame({"village": village, "pair": village // 2, "z": village % 2, "w": w})
    data = data.assign(x=x, y=x + w + u + rng.normal(size=villages)[village])
    data = data.assign(wave=rng.integers(5, size=len(x)), people=rng.uniform(0.5, 2, len(x)))
    model = gs.LinearIV.from_formula(declared.pop("formula", "y ~ w + [x ~ z]"), data, **declared)
    return data, model.fit(cov_type="cluster", cov_kwds={"groups": "village"})


@pytest.mark.parametrize(("villages", "plain"), [(24, "score"), (60, "ar"), (240, "conventional")])
def test_pair_effects_call_for_the_jackknife_t(villages, plain):
    assert trial(0, villages, 30, absorb="pair")[1].inference["x"] == "jackknife-t"
    assert trial(0, villages, 30, absorb="wave")[1].inference["x"] == plain


def test_pair_dummies_are_as_pair_effects():
    dummies = trial(0, 24, 10, formula="y ~ w + C(pair) + [x ~ z]")[1]
    effects = trial(0, 24, 10, absorb="pair")[1]
    np.testing.assert_allclose(dummies.conf_int().loc["x"], effects.conf_int().loc["x"])


def test_the_hidden_share_is_that_of_the_hat_matrix():
    data = trial(1, 12, 9)[0]
    columns = np.hstack([data[["w"]], pd.get_dummies(data["pair"]), pd.get_dummies(data["wave"])])
    columns = columns * np.sqrt(data[["people"]].to_numpy())
    village = data["village"].to_numpy()
    blocks = columns @ np.linalg.pinv(columns) * (village[:, None] == village)
    weights = np.random.default_rng(0).normal(size=(len(data), 3))
    basis = factor_columns(sparse.csr_array(columns[:, 1:]), columns[:, :1]).basis
    found = hidden_shares(basis, weights, Factor("village", village, 12))
    np.testing.assert_allclose(found, np.diag(weights.T @ blocks @ weights) / (weights**2).sum(0))


@pytest.mark.slow
def test_a_paired_trial_is_covered():
    """Residuals show half of the variance, so a test that trusts them covers about 83%."""
    pvalues = [trial(seed, 44, 4, absorb="pair")[1].t_test("x = 1").pvalue for seed in range(150)]
    assert 0.91 <= np.mean(np.array(pvalues) > 0.05) <= 0.99


def families(seed, n_pairs, n_others):
    """The instrument varies only between two siblings. The other rows are in large groups."""
    rng = np.random.default_rng(seed)
    paired = np.arange(2 * n_pairs)
    family = np.append(paired // 2, n_pairs + np.arange(n_others) // 100)
    z = np.append(paired % 2, np.zeros(n_others))
    w, u, v = rng.normal(size=(3, len(z)))
    x = 4 * z + 0.6 * u + 0.8 * v
    data = pd.DataFrame({"family": family, "z": z, "w": w, "x": x, "y": x + w + u})
    return gs.LinearIV.from_formula("y ~ w + [x ~ z]", data, absorb="family")


@pytest.mark.parametrize("n_others", [800, 20_000])
def test_rows_of_uneven_leverage_call_for_the_score_test(n_others):
    model = families(0, 100, n_others)
    exact = model.fit(cov_type="nonrobust", inference="conventional").conf_int().loc["x"]
    assert model.fit().inference["x"] == "score"
    assert np.ptp(model.fit().conf_int().loc["x"]) == pytest.approx(np.ptp(exact), rel=0.15)


def test_rows_of_even_leverage_keep_anderson_rubin():
    assert families(0, 100, 0).fit().inference["x"] == "ar"
