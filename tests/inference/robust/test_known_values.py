"""The robust tests against ivmodels, and against their formulas written out."""

import numpy as np
import pytest
from ivmodels import tests as peer
from ivmodels.confidence_set import ConfidenceSet
from ivmodels.quadric import Quadric
from linearmodels.datasets import card
from support import slow, slow_robust
from support.designs import BASELINE, COVARIANCES, block_formula, random_frame, terms

import gmmselect as gs
from gmmselect.demo import FORMULA
from gmmselect.inference.robust.methods import conditional_pvalue
from gmmselect.moments.wild import RademacherSigns

CARD = "lwage ~ exper + expersq + black + smsa + south + [educ ~ {}]"
BOTH, MOMDAD = "nearc2 + nearc4", "nearc2 + nearc4 + suspect(momdad14)"
ONE = "nearc4 + suspect(nearc2) + suspect(momdad14)"


@pytest.fixture(scope="module")
def wages():
    return card.load()


@pytest.mark.parametrize(
    ("instruments", "cov_type", "form", "method", "pvalue", "ends"),
    [
        (BOTH, "nonrobust", "score", "ar", np.exp(-14.310031 / 2), (0.086419, 0.316365)),
        (BOTH, "nonrobust", "score", "clr", 0.0009108, (0.078904, 0.336817)),
        (BOTH, "HC1", "wald", "ar", np.exp(-14.534954 / 2), (0.085042, 0.313396)),
        (BOTH, "HC1", "wald", "clr", 0.0008168, (0.076899, 0.334789)),
        (MOMDAD, "HC0", "score", "ar", 0.0007945, (0.084802, 0.314053)),
        (MOMDAD, "HC0", "score", "clr", 0.0009665, (0.076385, 0.334896)),
        (MOMDAD, "HC0", "score", "guided", 0.0006026, (0.087529, 0.305680)),
        (ONE, "HC0", "score", "guided", 0.0041884, (0.051072, 0.242248)),
    ],
)
def test_cards_return_to_schooling(wages, instruments, cov_type, form, method, pvalue, ends):
    model = gs.FMSC if "suspect" in instruments else gs.LinearIV
    results = model.from_formula(CARD.format(instruments), wages).fit(
        cov_type=cov_type, inference="conventional"
    )
    assert results.robust_test(0, method, form=form).pvalue == pytest.approx(pvalue, abs=1e-7)
    found = results.robust_conf_set(method=method, form=form)
    assert found.intervals == [pytest.approx(ends, abs=1e-6)]


def test_the_consumption_model():
    results = gs.FMSC.from_formula(FORMULA, gs.datasets.consumption()).fit(inference="conventional")
    assert results.robust_test().pvalue == pytest.approx(0.0059861, abs=1e-7)
    assert results.robust_conf_set().intervals == [pytest.approx((0.677816, 2.417696), abs=1e-6)]


def weak_frame(seed, n_endog=1):
    """The first regressor's instruments are anything from useless to strong."""
    data, rng = random_frame(seed, 150, n_endog, invalid=0), np.random.default_rng(seed)
    noise = 10 ** rng.uniform(-0.5, 1.3) * rng.normal(size=len(data))
    return data.assign(x1=data["x1"] + noise, y=data["y"] + rng.normal() * noise), 1 + seed % 4


@pytest.mark.parametrize("seed", range(12))
def test_nonrobust_sets_are_ivmodels(seed):
    data, k = weak_frame(seed)
    model = gs.LinearIV.from_formula(f"y ~ w1 + w2 + [x1 ~ {terms('z', 1, k)}]", data)
    results = model.fit(cov_type="nonrobust")
    arrays = data[BASELINE[:k]].to_numpy(), data[["x1"]].to_numpy(), data["y"].to_numpy()
    controls = data[["w1", "w2"]].to_numpy()
    for method, inverse in (
        ("ar", peer.inverse_anderson_rubin_test),
        ("clr", peer.inverse_conditional_likelihood_ratio_test),
    ):
        theirs = inverse(*arrays, alpha=0.1, C=controls)
        pieces = (
            ConfidenceSet.from_quadric(theirs) if isinstance(theirs, Quadric) else theirs
        ).boundaries
        ours = results.robust_conf_set(0.1, method).intervals
        np.testing.assert_allclose(np.ravel(ours), np.sort(np.ravel(pieces)), 2e-3, 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_profiled_ar_test_is_ivmodels_subvector_test(seed):
    data = weak_frame(seed, 2)[0]
    model = gs.LinearIV.from_formula(f"y ~ w1 + w2 + [x1 + x2 ~ {terms('z', 1, 4)}]", data)
    results = model.fit(cov_type="nonrobust")
    Z, X, W, w1, w2 = (data[c].to_numpy() for c in (BASELINE, ["x1"], ["x2"], ["w1"], ["w2"]))
    y, at = data["y"].to_numpy(), np.array([0.7])
    theirs = peer.anderson_rubin_test(Z, X, y, at, W=W, C=np.hstack([w1, w2]))
    ours = results.robust_test(0.7, "ar", "x1")
    assert (ours.statistic / 3, ours.pvalue) == pytest.approx(theirs, rel=1e-6)
    theirs = peer.anderson_rubin_test(Z, X[:, :0], y, at, W=np.hstack([X, W]), C=w2, D=w1)
    assert results.robust_test(0.7, "ar", "w1").pvalue == pytest.approx(theirs[1], rel=1e-6)


@pytest.mark.parametrize("form", ["score", "wald"])
@pytest.mark.parametrize("cov", COVARIANCES)
def test_weighted_and_absorbed_tests_follow_their_formulas(cov, form):
    data = random_frame(3)
    model = gs.FMSC.from_formula(block_formula(), data, weights="wt", absorb="q")
    results = model.fit(**COVARIANCES[cov])
    root = np.sqrt(data["wt"].to_numpy())[:, None]
    controls = root * np.column_stack([data[["w1", "w2"]], np.eye(4)[data["q"]]])
    columns = data[["y", "x1", *(f"z{j}" for j in range(1, 10))]].to_numpy()
    net = slow_robust.net_of(controls, root * columns)
    n, clusters, factor = len(data), data["g"].nunique(), len(data) / (len(data) - 6)
    if cov == "nonrobust" or (cov, form) == ("HC1", "wald"):
        factor = n / (n - 10)
    elif (cov, form) == ("cluster", "wald"):
        factor = clusters / (clusters - 1) * (n - 1) / (n - 10)
    parts = net[:, 0], net[:, 1], net[:, 2:6], net[:, 6:], slow.kernel(data, cov)
    for value in (0.9, 1.3, -40):
        expected = slow_robust.robust_tests(*parts, value, form == "wald", factor)
        for method, both in expected.items():
            test = results.robust_test(value, method, form=form)
            assert (test.statistic, test.pvalue) == pytest.approx(both, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("df", [2, 3, 10, 200])
def test_the_conditional_pvalue_is_its_integral(df):
    for lr, r, mean in [(0.01, 5, 0), (4, 0, 0), (6, 30, 0.3), (df, 2, -0.3), (12, 1e7, 0.1)]:
        ours = conditional_pvalue(np.array([lr], float), np.array([r], float), df, mean)[0]
        assert ours == pytest.approx(slow_robust.conditional_pvalue(lr, r, df, mean), rel=1e-6)


@pytest.mark.parametrize(
    ("groups", "absorb", "form"),
    [("h", "q", "score"), ("h", "h", "wald"), ("g", "q", "score"), (None, "q", "wald")],
)
def test_the_wild_bootstrap_repeats_the_test_on_flipped_residuals(groups, absorb, form):
    data, draws, value = random_frame(5, 240), 49, 1.0
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    results = gs.FMSC.from_formula(block_formula(), data, weights="wt", absorb=absorb).fit(
        **options, inference="conventional"
    )
    root = np.sqrt(data["wt"].to_numpy())[:, None]
    controls = root * np.column_stack([data[["w1", "w2"]], np.eye(25)[data[absorb]]])
    net = slow_robust.net_of(
        controls, root * data[["y", "x1", *(f"z{j}" for j in range(1, 10))]].to_numpy()
    )
    y, x, Z = net[:, 0], net[:, 1], net[:, 2:6]
    flips = RademacherSigns.of(results.record.covariance, draws, np.random.default_rng(7))
    kernel = np.equal.outer(flips.codes, flips.codes).astype(float)
    factor = results.record.covariance.inflation(7) if form == "wald" else 1
    ar, z, r, shift, D = slow_robust.statistics(
        y, x, Z, net[:, 6:], kernel, value, form == "wald", factor
    )
    drawn = [(ar, z)]
    for signs in next(flips.signs(draws)):
        u = slow_robust.net_of(controls, signs[flips.codes] * (y - value * x))
        scores = Z * (slow_robust.net_of(Z, u) if form == "wald" else u)[:, None]
        g, W = Z.T @ u, np.linalg.inv(factor * scores.T @ kernel @ scores)
        drawn.append((g @ W @ g, D @ W @ g / np.sqrt(D @ W @ D)))
    ar, z = np.transpose(drawn)
    for method, mean in (("ar", None), ("clr", 0), ("guided", shift)):
        each = ar if mean is None else slow_robust.likelihood_ratio(z + mean, ar - z**2, r)
        test = results.robust_test(value, method, form=form, bootstrap=draws, seed=7)
        assert 0.03 < test.pvalue < 1
        assert (test.statistic, test.pvalue) == pytest.approx((each[0], np.mean(each >= each[0])))
