"""A coefficient's two-way variance is the largest of three, however others are coded."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from support.plain import by, plain

import gmmselect as gs
from gmmselect.moments.covariance.two_way import dominant

DATA = plain().assign(firm=np.arange(2000) // 20, year=np.arange(2000) % 20)
BOTH = by("firm", "year")
TEXTBOOK = BOTH | {"inference": "conventional"}
CONTROLS = ["w + C(year)", "w + C(year, Treatment(5))", "w + C(year, Sum)", "0 + C(year) + w"]
FORMULA = "y ~ {} + [x ~ a + suspect(b + c, each=True)]"
lenient = pytest.mark.filterwarnings(
    "ignore:.*negative variance", "ignore::gmmselect.FewClustersWarning"
)


@lenient
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (gs.LinearIV, {}),
        (gs.LinearIV, {"estimator": "gmm"}),
        (gs.FMSC, {}),
        (gs.FMSC, {"averaging": "min-amse", "target": "w"}),
        (gs.ModelAveraging, {}),
        (gs.CSA2SLS, {}),
    ],
)
def test_errors_ignore_the_coding_of_dummies(method, options):
    fits = [method.from_formula(FORMULA.format(c), DATA).fit(**BOTH, **options) for c in CONTROLS]
    for other in fits[1:]:
        for part in ("params", "bse"):
            assert_allclose(*(getattr(r, part)[["x", "w"]] for r in (other, fits[0])), rtol=1e-6)


@lenient
def test_a_function_of_other_parameters_keeps_its_error():
    errors = [
        gs.FMSC.from_formula(FORMULA.format(controls), DATA)
        .fit(target=lambda p: p["x"] / p["w"], **BOTH)
        .target_bse
        for controls in CONTROLS
    ]
    assert_allclose(errors, errors[0], rtol=1e-6, equal_nan=False)


@lenient
def test_post_selection_intervals_ignore_the_coding_of_dummies():
    fits = [gs.FMSC.from_formula(FORMULA.format(c), DATA).fit(**BOTH) for c in CONTROLS[:3]]
    ends = [r.post_selection_conf_int(method="one-step", target="w", draws=40_000) for r in fits]
    lengths = [np.ptp(own.to_numpy()) for own in ends]
    assert_allclose(lengths, lengths[0], rtol=0.02)


@lenient
@pytest.mark.parametrize("estimator", ["2sls", "liml"])
def test_each_variance_is_the_largest_of_three_in_a_semidefinite_matrix(estimator):
    model = gs.LinearIV.from_formula(FORMULA.format(CONTROLS[0]), DATA)
    ways = [
        model.fit(estimator=estimator, **own).cov_params()
        for own in (TEXTBOOK, by("firm"), by("year"))
    ]
    variances = np.array([np.diag(way) for way in ways])
    assert variances.min() < 0
    fit = model.fit(estimator=estimator, **BOTH)
    assert_allclose(fit.bse**2, variances.max(axis=0))
    assert np.linalg.eigvalsh(fit.cov_params())[0] > -1e-15
    assert "negative" not in str(fit.summary())


@lenient
@pytest.mark.parametrize("estimator", ["iterated", "linearized"])
@pytest.mark.parametrize("kind", ["two-way", "conley"])
def test_a_function_and_a_residual_have_the_errors_of_the_same_formula(kind, estimator):
    lat, lon = np.random.default_rng(0).uniform(0, 20, (2, len(DATA)))
    options, names = {"groups": DATA[["firm", "year"]]}, "wabc"
    if kind == "conley":
        # Just identified, since a formula floors its weight net of the controls.
        options, names = {"lat": lat, "lon": lon, "cutoff": 100}, "wa"
    X, Z = (DATA.assign(one=1.0)[["one", *own]].to_numpy() for own in ("wx", names))
    y, residual = DATA["y"].to_numpy(), gs.Residual("y - xb", " + ".join(names), xb="w + x")
    formula = gs.LinearIV.from_formula(f"y ~ w + [x ~ {' + '.join(names[1:])}]", DATA)
    expected = formula.fit(estimator="iterated", cov_kwds=options).bse[["Intercept", "w", "x"]]
    for model in (
        gs.GMM.from_moments(lambda b: Z * (y - X @ b)[:, None], np.zeros(3)),
        gs.GMM.from_equations({"e": residual}, DATA),
    ):
        assert_allclose(model.fit(estimator=estimator, cov_kwds=options).bse, expected, rtol=1e-5)


@given(strategies.integers(0, 100), strategies.integers(1, 6))
def test_the_dominant_matrix_bounds_all_three_and_follows_a_recoding(seed, size):
    rng = np.random.default_rng(seed)
    cells, recode = rng.normal(size=(3, 4, size)), rng.normal(size=(size, size)) + 3 * np.eye(size)
    first, second, pairs = (s.T @ s for s in (cells.sum(1), cells.sum(0), cells.reshape(12, -1)))
    ways = [first + second - pairs, first, second]
    found = dominant(ways)
    assert min(np.linalg.eigvalsh(found - way)[0] for way in ways) > -1e-9
    recoded = dominant([recode @ way @ recode.T for way in (ways[0], second, first)])
    assert_allclose(recoded, recode @ found @ recode.T, atol=1e-5)


def test_a_negative_variance_is_named_and_leaves_the_others_as_in_statsmodels():
    model = gs.LinearIV.from_formula("y ~ w + C(year) + [x ~ a + same]", DATA.assign(same=DATA.x))
    with pytest.warns(gs.GmmSelectWarning, match=r"negative variance for .*C\(year\).*one way"):
        results = model.fit(**TEXTBOOK)
    groups = {"groups": DATA[["firm", "year"]].to_numpy()}
    peer = smf.ols("y ~ w + C(year) + x", DATA).fit(cov_type="cluster", cov_kwds=groups)
    names = results.params.index
    expected = peer.cov_params().loc[names, names]
    assert_allclose(results.cov_params(), expected, atol=1e-12)
    assert results.bse.isna().tolist() == (np.diag(expected) < 0).tolist()
    assert "negative variance" in " ".join(str(results.summary()).split())
    assert "nan" not in gs.compare({"fit": results}).to_latex().split("Two-way")[0]


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
def test_both_remedies_for_a_negative_variance_work():
    formula, data = "y ~ w + {} + [x ~ a + same]", DATA.assign(same=DATA.x)
    one_way = gs.LinearIV.from_formula(formula.format("C(year)"), data).fit(**by("year"))
    largest = gs.LinearIV.from_formula(formula.format("C(year)"), data).fit(**BOTH)
    assert one_way.bse.notna().all()
    assert largest.bse.notna().all()


@lenient
def test_an_indefinite_covariance_gets_a_remedy_that_works():
    model = gs.MomentSelection.from_formula(FORMULA.format("w + C(year)"), DATA)
    with pytest.raises(gs.SingularCovarianceError, match=r"not positive definite.*such as year"):
        model.fit(criterion="rmsc", **TEXTBOOK)
    model.fit(criterion="rmsc", **by("firm"))
    many = gs.LinearIV.from_formula(
        "y ~ [x ~ a + C(q)]", DATA.assign(q=(4 * DATA["e"]).rank() // 150)
    )
    with pytest.raises(gs.SingularCovarianceError, match=r"not positive definite.*such as year"):
        many.fit(estimator="gmm", **TEXTBOOK)
    many.fit(estimator="gmm", **by("year"))
    results = gs.LinearIV.from_formula(FORMULA.format("w + C(year)"), DATA).fit(**TEXTBOOK)
    with pytest.raises(gs.SingularCovarianceError, match="one way"):
        results.wald_test(np.eye(len(results.params))[1:-2])
