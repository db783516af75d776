"""Conley errors, against the n × n matrix of weights written out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support.grid.places import CONLEY, on_a_map
from support.grid.trial import summarise, trials

import gmmselect as gs
from gmmselect.moments.covariance import places
from gmmselect.moments.covariance.kinds import Covariance

pytestmark = pytest.mark.filterwarnings(
    "ignore::gmmselect.UnreliableChoiceWarning", "ignore::gmmselect.FewClustersWarning"
)

DATA = on_a_map(np.random.default_rng(0), areas=30, k=3, f=60, n=240).data
FORMULA, SUSPECT = "y ~ w + [x ~ z1 + z2 + z3]", "y ~ w + [x ~ z1 + z2 + suspect(z3)]"
KERNELS = ["uniform", "bartlett"]


def fit(data=DATA, formula=FORMULA, model=gs.LinearIV, options=None, **arguments):
    return model.from_formula(formula, data).fit(cov_kwds=CONLEY | (options or {}), **arguments)


def slow_weights(lat, lon, cutoff=100, kernel="uniform"):
    """By the haversine formula."""
    lat, lon = np.radians(np.asarray(lat))[:, None], np.radians(np.asarray(lon))[:, None]
    across = np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    km = 2 * 6371 * np.arcsin(np.sqrt(np.sin((lat - lat.T) / 2) ** 2 + across).clip(max=1))
    return (km <= cutoff) * (1 - km / cutoff if kernel == "bartlett" else 1.0)


def arrays(data=DATA):
    columns = data.assign(one=1.0)
    X, Z = (
        columns[names].to_numpy() for names in (["one", "w", "x"], ["one", "w", "z1", "z2", "z3"])
    )
    return data["y"].to_numpy(), X, Z


def slow_cov(y, X, Z, K):
    loading = np.linalg.pinv(Z @ np.linalg.lstsq(Z, X, rcond=None)[0])
    scores = loading * (y - X @ loading @ y)
    return scores @ K @ scores.T


def ordered(values):
    return values.loc[["Intercept", "w", "x"]]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("layout", ["globe", "date line", "pole", "repeated", "lattice"])
def test_sums_over_pairs_match_the_full_matrix(kernel, layout):
    rng = np.random.default_rng(1)
    u, v = rng.uniform(-1, 1, (2, 300))
    lat, lon, cutoff = {
        "globe": (90 * u, 180 * v, 1500),
        "date line": (10 * u, (3 * v) % 360 - 180, 120),
        "pole": (80 + 10 * u, 180 + 180 * v, 200),
        "repeated": (np.tile(10 * u[:100], 3), np.tile(3 * v[:100], 3), 150),
        "lattice": ((15 * u).round(), (4 * v).round(), 170),
    }[layout]
    K, scores = slow_weights(lat, lon, cutoff, kernel), rng.normal(size=(300, 3))
    covariance = Covariance("conley", 300, kernel=kernel, places=places.Places(lat, lon, cutoff))
    assert_allclose(covariance.meat(scores.__getitem__, 3), scores.T @ K @ scores / 300, atol=1e-10)
    assert_allclose(covariance.smoothed(scores), K @ scores, atol=1e-10)
    assert covariance.n_clusters == 300**2 // np.count_nonzero(K)
    areas = covariance.places.areas
    assert len(np.unique(areas.codes)) == areas.n_levels >= covariance.n_clusters


@pytest.mark.parametrize("cutoff", [0.5, 40, 900, 9000, 19_000])
def test_tiles_miss_no_pair_among_a_city_and_the_globe(cutoff):
    rng = np.random.default_rng(4)
    spread = np.where(np.arange(701) % 3, 0.001, 1)
    lat, lon = rng.uniform(-1, 1, (2, 701)) * spread * [[90], [180]]
    K, where = slow_weights(lat, lon, cutoff), places.Places(lat, lon, cutoff)
    assert where.n_pairs == (K.sum() - 701) / 2
    scores, covariance = rng.normal(size=(701, 2)), Covariance("conley", 701, places=where)
    tapered = slow_weights(lat, lon, cutoff, "bartlett")
    assert_allclose(covariance.smoothed(scores), tapered @ scores, atol=1e-7)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("is_ols", [False, True])
def test_errors_match_the_formula_and_by_default_never_fall_below_hc0(kernel, is_ols):
    # Without spatial correlation, either variance may be the larger.
    data = DATA.assign(lat=DATA["lat"].to_numpy()[::-1])
    y, X, Z = arrays(data)
    Z, formula = (X, "y ~ w + x") if is_ols else (Z, FORMULA)
    conley = slow_cov(y, X, Z, slow_weights(data["lat"], data["lon"], kernel=kernel)).diagonal()
    plain = slow_cov(y, X, Z, np.eye(len(y))).diagonal()
    assert (conley < plain).any()
    assert (conley > plain).any()
    textbook = fit(data, formula, options={"kernel": kernel}, inference="conventional")
    assert_allclose(ordered(textbook.bse) ** 2, conley)
    default = fit(data, formula, options={"kernel": kernel})
    assert_allclose(ordered(default.bse) ** 2, np.maximum(conley, plain))
    notes = [" ".join(str(own.summary()).split()) for own in (default, textbook)]
    assert ["or HC0's where larger" in note for note in notes] == [True, False]
    assert np.linalg.eigvalsh(default.cov_params())[0] > 0


def test_distant_towns_give_the_errors_of_clusters():
    town = np.arange(len(DATA)) // 8
    data = DATA.assign(town=town, lat=town + DATA["lat"] / 100, lon=DATA["lon"] / 100)
    textbook = {"inference": "conventional", "estimator": "gmm"}
    ours = fit(data, options={"cutoff": 50}, **textbook)
    clustered = gs.LinearIV.from_formula(FORMULA, data).fit(
        cov_kwds={"groups": "town", "use_correction": False}, **textbook
    )
    assert_allclose(ours.params, clustered.params)
    assert_allclose(ours.bse, clustered.bse)
    assert_allclose(tuple(ours.jtest())[:2], tuple(clustered.jtest())[:2])
    assert "cut-off of 50 km (30 independent areas)" in " ".join(str(ours.summary()).split())


def test_gmm_weights_by_the_conley_covariance():
    (y, X, Z), K = arrays(), slow_weights(DATA["lat"], DATA["lon"])
    first = np.linalg.lstsq(Z @ np.linalg.lstsq(Z, X, rcond=None)[0], y, rcond=None)[0]
    scores = Z * (y - X @ first)[:, None]
    weighted = np.linalg.solve(scores.T @ K @ scores, Z.T @ X).T
    expected = np.linalg.solve(weighted @ Z.T @ X, weighted @ Z.T @ y)
    textbook = fit(estimator="gmm", center=False, inference="conventional")
    assert_allclose(ordered(textbook.params), expected)
    moments = gs.GMM.from_moments(lambda b: Z * (y - X @ b)[:, None], first)
    where = {"lat": DATA["lat"].to_numpy(), "lon": DATA["lon"].to_numpy(), "cutoff": 100}
    iterated = {"estimator": "iterated", "inference": "conventional"}
    general, linear = moments.fit(cov_kwds=where, **iterated), fit(**iterated)
    assert_allclose(general.params, ordered(linear.params), rtol=1e-4)
    assert_allclose(general.bse, ordered(linear.bse), rtol=1e-4)


def test_by_default_gmm_and_j_take_the_larger_of_conleys_and_hc0_in_each_direction():
    data = DATA.assign(lat=DATA["lat"].to_numpy()[::-1])
    y, x, Z = (data[names].to_numpy() for names in ("y", ["x"], ["z1", "z2", "z3"]))
    first = np.linalg.lstsq(Z @ np.linalg.lstsq(Z, x, rcond=None)[0], y, rcond=None)[0]
    scores = Z * (y - x @ first)[:, None]
    scores -= scores.mean(axis=0)
    conley = scores.T @ slow_weights(data["lat"], data["lon"]) @ scores
    ratios, directions = linalg.eigh(conley, scores.T @ scores)
    assert ratios[0] < 1 < ratios[-1]
    whitened = (Z @ directions / np.sqrt(ratios.clip(1))).T
    slope, j = np.linalg.lstsq(whitened @ x, whitened @ y, rcond=None)[:2]
    results = fit(data, "y ~ 0 + [x ~ z1 + z2 + z3]", estimator="gmm")
    assert_allclose([results.params["x"], results.jtest()[0]], [slope[0], j[0]])

    # A candidate's weight does not depend on the instruments that it leaves out.
    chosen = fit(data, SUSPECT, gs.MomentSelection).candidate("Baseline")
    alone = fit(data, "y ~ w + [x ~ z1 + z2]", estimator="gmm")
    assert_allclose(chosen.params, alone.params)

    iterated = fit(data, "y ~ 0 + [x ~ z1 + z2 + z3]", estimator="iterated")
    where = {"lat": data["lat"].to_numpy(), "lon": data["lon"].to_numpy(), "cutoff": 100}
    general = gs.GMM.from_moments(lambda b: Z * (y - x @ b)[:, None], first).fit(cov_kwds=where)
    assert_allclose(general.jtest()[0], iterated.jtest()[0], rtol=1e-5)
    formulas = {"a": "y ~ 0 + [x ~ z1 + z2 + z3]", "b": "w ~ 0 + z1"}
    system = gs.GMM.from_equations(formulas, data).fit(cov_kwds=CONLEY, estimator="iterated")
    w, z1 = data[["w", "z1"]].to_numpy().T
    stacked = gs.GMM.from_moments(
        lambda b: np.column_stack([Z * (y - x @ b[:1])[:, None], z1 * (w - b[1] * z1)]), [1, 0]
    )
    assert_allclose(system.jtest()[0], stacked.fit(cov_kwds=where).jtest()[0], rtol=1e-5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_default_test_takes_the_largest_variance_at_the_null(kernel):
    results = fit(formula="y ~ z1", options={"kernel": kernel})
    K, z = slow_weights(DATA["lat"], DATA["lon"]), DATA["z1"] - DATA["z1"].mean()
    count = len(K) ** 2 // K.sum()
    areas = places.Places(DATA["lat"].to_numpy(), DATA["lon"].to_numpy(), 100).areas.codes
    assert results.inference["z1"] == "score"
    for value in (0.0, 0.5, 1.5):
        scores = (z * (DATA["y"] - DATA["y"].mean() - value * z)).to_numpy()
        variance = max(scores @ own @ scores for own in (K, np.eye(240), areas[:, None] == areas))
        expected = stats.beta.sf(scores.sum() ** 2 / variance / count, 0.5, (count - 1) / 2)
        assert_allclose(results.t_test(f"z1 = {value}").pvalue, expected)


def test_bartletts_kernel_does_not_shorten_the_default_interval():
    data = on_a_map(np.random.default_rng(2), areas=400, k=1, f=600, n=800).data
    options, formula = {"kernel": "bartlett"}, "y ~ w + [x ~ z1]"
    uniform, tapered = fit(data, formula), fit(data, formula, options=options)
    assert (uniform.inference["x"], tapered.inference["x"]) == ("conventional", "ar")
    assert_allclose(tapered.conf_int().loc["x"], uniform.robust_conf_set(method="ar").intervals[0])


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_named_joint_test_has_the_kernel_of_the_fit(kernel):
    formula = "y ~ 0 + [x + w ~ z1 + z2 + z3]"
    with pytest.warns(gs.WeakInstrumentWarning):
        results = fit(formula=formula, options={"kernel": kernel}, inference="conventional")
    scores = DATA[["z1", "z2", "z3"]].to_numpy() * (DATA["y"] - DATA["x"] / 2).to_numpy()[:, None]
    omega = scores.T @ slow_weights(DATA["lat"], DATA["lon"], kernel=kernel) @ scores
    expected = scores.sum(axis=0) @ np.linalg.solve(omega, scores.sum(axis=0))
    assert_allclose(results.robust_test({"x": 0.5, "w": 0}, method="ar").statistic, expected)


@pytest.mark.parametrize("model", [gs.LinearIV, gs.FMSC, gs.MomentSelection, gs.ModelAveraging])
def test_the_order_of_rows_and_the_meridian_do_not_matter(model, tmp_path):
    moved = DATA.assign(lon=(DATA["lon"] + 355) % 360 - 180).sample(frac=1, random_state=0)
    results, other = fit(DATA, SUSPECT, model), fit(moved, SUSPECT, model)
    results.save(tmp_path / "fit.gmm")
    for same in (other, gs.load(tmp_path / "fit.gmm"), pickle.loads(pickle.dumps(results))):
        assert_allclose(same.bse, results.bse)
        assert_allclose(same.conf_int(), results.conf_int(), rtol=1e-6)
        assert "Conley" in str(same.summary())


def test_a_panels_unit_effects_use_no_degrees_of_freedom():
    data = on_a_map(np.random.default_rng(3), 20, k=3, f=60, n=200, periods=2).data
    data["unit"] = data.index // 2
    model = gs.LinearIV.from_formula(FORMULA, data, absorb="unit", unit="unit")
    within = data - data.groupby("unit").transform("mean")
    y, X, Z = arrays(within)
    weights = slow_weights(data["lat"], data["lon"]), np.eye(200)
    variance = max(slow_cov(y, X[:, 1:], Z[:, 1:], K)[1, 1] for K in weights)
    assert_allclose(model.fit(cov_kwds=CONLEY).bse["x"] ** 2, variance)


def test_rows_without_a_place_are_dropped_and_counted():
    data = DATA.rename(columns={"lat": "north"})
    data["north"] = data["north"].astype("Float64").mask(data.index < 3)
    before = data.copy()
    results = fit(data, options={"lat": "north", "lon": DATA["lon"][::-1]})
    assert_allclose(results.bse, fit(DATA[3:]).bse)
    assert "north: 3" in str(results.summary())
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(gs.DataError, match="place is missing in 3 rows"):
        gs.LinearIV.from_formula(FORMULA, data, missing="raise").fit(
            cov_kwds=CONLEY | {"lat": "north"}
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": None}, "needs cutoff"),
        ({"cutoff": 0}, "cutoff must be a finite number above zero"),
        ({"cutoff": "100km"}, "cutoff must be a finite number"),
        ({"cutoff": 100_000}, "fewer than 3 independent areas"),
        ({"kernel": "parzen"}, "kernel"),
        ({"lat": "latitude"}, "latitude"),
        ({"lat": DATA["lat"] - 120}, "from -90 to 90.*swapped"),
        ({"lon": DATA["lon"] * 1e5}, "projected"),
        ({"lon": np.full(240, np.inf)}, "holds inf"),
        ({"lon": np.full(240, "12°E")}, "text"),
        ({"lat": np.zeros(240), "lon": np.arange(240) % 2}, "3 distinct places"),
        ({"lat": "lon", "lon": "lat"}, "look swapped"),
        ({"lat": DATA["lon"], "lon": DATA["lat"]}, "look swapped"),
        ({"lon": "lat"}, "the same values"),
        ({"maxlags": 2}, "no effect with cov_type='conley'"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        fit(options=options)


def test_too_many_pairs_are_refused_and_none_is_warned_of(monkeypatch):
    with pytest.warns(UserWarning, match="No two distinct places"):
        alone = fit(options={"cutoff": 0.01})
    assert_allclose(alone.bse, gs.LinearIV.from_formula(FORMULA, DATA).fit().bse)
    monkeypatch.setattr(places, "MAX_PAIRS", 500)
    with pytest.raises(gs.GmmSelectError, match="pairs of places lie within cutoff=100"):
        fit()
    assert fit(options={"cutoff": 50}).nobs == 240


def test_a_negative_variance_is_named_and_the_remedy_works():
    # Signs alternate along a line, and the cut-off reaches only the next place.
    steps, rng = np.arange(60), np.random.default_rng(0)
    z1, z2, w, noise = rng.normal(1, 0.1, (4, 60))
    data = pd.DataFrame({"lat": 0.6 * steps, "lon": 0.0, "z1": z1, "z2": z2, "x": z1 + z2 + noise})
    data["y"] = data["x"] + (-1) ** steps * w
    formula, textbook = "y ~ 0 + [x ~ z1 + z2]", {"estimator": "gmm", "inference": "conventional"}
    with pytest.warns(gs.FewClustersWarning, match="Conley's sum gives a negative variance for x"):
        assert np.isnan(fit(data, formula, inference="conventional").bse["x"])
    assert_allclose(fit(data, formula).bse, gs.LinearIV.from_formula(formula, data).fit().bse)
    with pytest.raises(gs.GmmSelectError, match=r"Conley covariance .* kernel='bartlett'"):
        fit(data, formula, **textbook)
    assert fit(data, formula, options={"kernel": "bartlett"}, **textbook).bse["x"] > 0
    assert fit(data, formula, estimator="gmm").bse["x"] > 0


def test_the_bootstrap_draws_whole_areas():
    from gmmselect.methods.resampling import resample

    where = places.Places(DATA["lat"].to_numpy(), DATA["lon"].to_numpy(), 100)
    rows, drawn = resample(Covariance("conley", 240, places=where), np.random.default_rng(0))
    copies = pd.Series(np.bincount(rows, minlength=240)).groupby(where.areas.codes)
    assert (copies.nunique() == 1).all()
    assert drawn.n_clusters == where.areas.n_levels


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conley-3-k1", "conley-30-k15"])
def test_the_default_interval_covers(name):
    for found in summarise(name, trials(name, range(100), with_sets=3)):
        assert found["coverage"] >= found["floor"], found
        assert not found["failed"], found
        assert not found["disagreements"], found
