"""UJIVE, the cluster jackknife and HFUL: known values, slow versions, and what they refuse."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.datasets import card, mroz
from support.automobiles import FORMULAS
from support.slow_jackknife import cases, slow_of

import gmmselect as gs
from gmmselect.formula import assembly
from gmmselect.moments.linear import wide
from gmmselect.moments.linear.jackknife import basis, design_projections, strength
from gmmselect.moments.linear.jackknife.leave_out import LeaveOut

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.DroppedColumnWarning")
unbothered = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

FORMULA = "y ~ w + [d ~ C(judge) + z]"
PATENTS = "ln_total_patents_appl ~ [dallowed ~ C(examiner)]"
BY_DAY = {"cov_type": "cluster", "cov_kwds": {"groups": "day"}}
HETEROGENEOUS = {"cov_kwds": {"heterogeneous": True}}
ESTIMATORS = {"ujive": {}, "hful": {}, "cjive": BY_DAY}


@pytest.fixture(params=["dense", "sparse"])
def storage(request, monkeypatch):
    """Small designs take the path of large ones."""
    if request.param == "sparse":
        monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
        monkeypatch.setattr(wide, "WIDE_DUMMIES", 1)


def fit(data, estimator, formula=FORMULA, model=(), **options):
    model = gs.LinearIV.from_formula(formula, data, **dict(model))
    return model.fit(estimator=estimator, **(ESTIMATORS.get(estimator, {}) | options))


def last(results):
    return [results.params.iloc[-1], results.bse.iloc[-1]]


def clustered(groups, **keywords):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups, **keywords}}


@unbothered
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [-0.13711264, 0.01180486]),
        (clustered("market", use_correction=False), [-0.14204123, 0.03293672]),
        (clustered("firm", use_correction=False), [-0.09491209, 0.04447104]),
    ],
)
def test_automobiles_give_the_reference_ujive(automobiles, options, expected):
    results = fit(automobiles, "ujive", FORMULAS["original"], **options)
    assert last(results) == pytest.approx(expected, abs=1e-8)


@unbothered
def test_card_gives_the_reference_ujive():
    formula = "lwage ~ exper + expersq + black + south + smsa + [educ ~ nearc2 + nearc4]"
    results = fit(card.load(), "ujive", formula)
    assert last(results) == pytest.approx([0.17144799, 0.05537064], abs=1e-8)


def test_the_instrument_is_that_of_manyiv(automobiles):
    """ManyIV's a'y/a'd takes the data as they are, and not net of the controls."""
    model = gs.LinearIV.from_formula(FORMULAS["original"], automobiles)
    assert manyiv(model.fit(estimator="ujive")) == pytest.approx(
        [-0.13746850, 0.01184330, 0.01414325], abs=1e-8
    )


def manyiv(results):
    """Its estimate, standard error and heterogeneous one, from our L."""
    projections = results.record.specification.source.projections
    leave_out, (d, y) = LeaveOut(projections), np.hsplit(projections.outcomes, 2)
    a = leave_out.times(d)
    slope = (a * d).sum()
    e = y - d * (a * y).sum() / slope
    scores = a * projections.controls.residuals(e)
    varied = scores + leave_out.transposed_times(e) * projections.unexplained[:, :1]
    return np.array([(a * y).sum(), np.linalg.norm(scores), np.linalg.norm(varied)]) / slope


def test_automobiles_give_the_values_of_clusteriv(automobiles):
    model = gs.LinearIV.from_formula(FORMULAS["original"], automobiles)
    by_market = model.fit(estimator="cjive", cov_type="cluster", cov_kwds={"groups": "market"})
    assert last(by_market) == pytest.approx([-0.13791454, 0.03267374], abs=1e-8)


def test_the_first_patents_give_the_values_of_manyiv(patents):
    model = gs.LinearIV.from_formula(PATENTS, patents[:8000], absorb="ind_year")
    results = model.fit(estimator="ujive")
    assert (results.nobs, len(results.selected_instruments)) == (6774, 1591)
    assert results.nobs - results.df_resid == 513 + 1
    assert manyiv(results) == pytest.approx([0.12162633, 0.37880662, 0.42851404], abs=1e-8)
    assert "(leverage one)" in " ".join(str(results.summary()).split())


def test_all_the_patents_give_the_reference_values(patents):
    results = gs.LinearIV.from_formula(PATENTS, patents, absorb="ind_year").fit(estimator="ujive")
    assert (results.nobs, len(results.selected_instruments)) == (32_515, 4238)
    assert manyiv(results) == pytest.approx([0.32317946, 0.08011361, 0.09959276], abs=1e-8)
    with pytest.warns(gs.ManyInstrumentsWarning, match="4,238 instruments are many.*'ujive'"):
        textbook = results.model.fit(inference="conventional")
    assert last(textbook) == pytest.approx([0.37357383, 0.02208517], abs=1e-8)


def test_mroz_gives_the_reference_hful():
    formula = "np.log(wage) ~ exper + I(exper**2) + [educ ~ motheduc + fatheduc + huseduc]"
    results = fit(mroz.load().query("inlf == 1"), "hful", formula)
    assert last(results) == pytest.approx([0.08025219, 0.02132214], abs=1e-8)
    assert results.jtest()[::2] == pytest.approx((1.138390, 2), abs=1e-6)


@unbothered
@pytest.mark.usefixtures("storage")
@pytest.mark.parametrize(
    ("endogenous", "absorb", "weights"),
    [
        (["d"], [], None),
        (["d"], ["room", "year"], "weight"),
        (["d", "d2"], ["court"], None),
        (["d", "d2"], [], "weight"),
    ],
)
def test_every_estimator_equals_its_slow_version(endogenous, absorb, weights):
    data, size = cases(len(absorb)), len(endogenous) + 2 + (not absorb)
    formula = f"y ~ w + female + [{' + '.join(endogenous)} ~ C(judge) + z]"
    model = gs.LinearIV.from_formula(formula, data, absorb=absorb or None, weights=weights)
    slow = slow_of(data, endogenous, ["judge", "z"], ["w", "female"], absorb, weights)
    for options, (params, cov) in [
        ({"estimator": "ujive"}, slow.ujive()),
        ({"estimator": "ujive", **HETEROGENEOUS}, slow.ujive(heterogeneous=True)),
        (
            {"estimator": "ujive", **clustered("day", use_correction=False, heterogeneous=True)},
            slow.ujive(True, data["day"], data["day"]),
        ),
        ({"estimator": "hful"}, slow.hful(1)),
        ({"estimator": "hful", "fuller": 0}, slow.hful(0)),
        ({"estimator": "cjive", **BY_DAY}, slow.cjive(data["day"])),
    ]:
        results = model.fit(inference="conventional", **options)
        assert results.params.to_numpy() == pytest.approx(params[-size:], rel=1e-8)
        assert results.cov_params().to_numpy() == pytest.approx(cov[-size:, -size:], rel=1e-7)
        if "cov_type" not in options and results.record.j.reason != "too many controls":
            assert results.jval == pytest.approx(slow.j(params))
    strengths = [slow.jackknife_ratio(d) for d in slow.d.T]
    assert results.first_stage()["f_tilde"].tolist() == pytest.approx(strengths)


@unbothered
def test_clusters_with_more_rows_than_instruments_are_left_out_too():
    data = cases(5, n=300, judges=6)
    results = fit(data, "cjive", cov_kwds={"groups": "year"})
    params, cov = slow_of(data, ["d"], ["judge", "z"], ["w"]).cjive(data["year"])
    assert results.params.to_numpy() == pytest.approx(params)
    assert results.bse.to_numpy() == pytest.approx(np.sqrt(cov.diagonal()))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(list(ESTIMATORS)), st.sampled_from([1e-8, 1e8]))
@unbothered
def test_units_and_the_order_of_rows_do_not_matter(seed, estimator, unit):
    data, weighted = cases(seed), {"weights": "weight"}
    other = data.assign(z=data["z"] * unit, w=data["w"] + 1e6, d=data["d"] * unit)
    other = other.assign(weight=data["weight"] * 7).sample(frac=1, random_state=seed)
    expected = last(fit(data, estimator, model=weighted))
    assert np.multiply(last(fit(other, estimator, model=weighted)), unit) == pytest.approx(expected)


def test_arrays_give_what_the_formula_gives_in_the_users_order():
    data = cases(0).assign(const=1.0)
    instruments = data[["z", "w", "const"]].join(
        pd.get_dummies(data["judge"], prefix="j").iloc[:, 1:]
    )
    results = gs.LinearIV(data["y"], data[["d", "const", "w"]], instruments).fit(estimator="ujive")
    order, expected = ["d", "Intercept", "w"], fit(data, "ujive")
    assert results.params.tolist() == pytest.approx(expected.params[order].tolist())
    assert results.bse.tolist() == pytest.approx(expected.bse[order].tolist())


@unbothered
@pytest.mark.usefixtures("storage")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_rows_of_leverage_one_are_dropped_and_counted(estimator):
    data = cases(1)
    data.loc[[3, 17], "judge"] = [-1, 99]
    data.loc[5, "w"] = np.nan
    model = gs.LinearIV.from_formula(FORMULA, data, absorb="year")
    results = model.fit(estimator=estimator, **ESTIMATORS[estimator])
    expected = fit(data.drop([3, 5, 17]), estimator, model={"absorb": "year"})
    assert (model.nobs, results.nobs) == (239, 237)
    assert last(results) == pytest.approx(last(expected))
    pd.testing.assert_series_equal(results.resid, expected.resid)
    text = " ".join(str(results.summary()).split())
    assert "1 row with missing values" in text
    assert "2 rows that the instruments and controls fit exactly" in text


@unbothered
@pytest.mark.usefixtures("storage")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_results_predict_compare_pickle_and_save(estimator):
    data = cases(2)
    data.loc[0, "judge"] = 99
    results = fit(data, estimator, model={"absorb": "year"})
    assert results.predict(data[1:]).to_numpy() == pytest.approx(results.fittedvalues)
    assert results.resid.groupby(data["year"]).sum().to_numpy() == pytest.approx(0, abs=1e-9)
    assert results.candidate("Baseline").params.equals(results.params)
    assert "F-tilde" in str(gs.compare({"Jackknife": results, "2SLS": fit(data, "2sls")}))
    copies = [pickle.loads(pickle.dumps(results))]
    for remove_data in (True, False):
        results.save(file := io.BytesIO(), remove_data=remove_data)
        copies.append(gs.load(io.BytesIO(file.getvalue())))
    printed = str(results.summary())
    for copy in copies:
        assert str(copy.summary()) == printed
        assert copy.candidate_params.iloc[0].tolist() == results.params.tolist()
    assert last(copy.model.fit(estimator="ujive")) == pytest.approx(
        last(results.model.fit(estimator="ujive"))
    )


@unbothered
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC1"},
        {"cov_type": "nonrobust"},
        BY_DAY,
        {"cov_type": "HAC", "cov_kwds": {"time": cases(3).index}},
    ],
    ids=lambda options: options.get("cov_type", "HC0"),
)
@pytest.mark.parametrize("formula", [FORMULA, "y ~ w + [d + d2 ~ C(judge) + z]"])
def test_sparse_2sls_equals_dense_2sls(formula, options, monkeypatch):
    data, model = cases(3), {"absorb": ["court", "year"], "weights": "weight"}
    dense = fit(data, "2sls", formula, model, **options)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    monkeypatch.setattr(wide, "WIDE_DUMMIES", 1)
    monkeypatch.setattr(wide, "DENSE_COLUMNS", 5)
    monkeypatch.setattr(wide, "HUGE_COLUMNS", 5)
    results = fit(data, "2sls", formula, model, **options)
    pd.testing.assert_series_equal(results.params, dense.params)
    pd.testing.assert_frame_equal(results.cov_params(), dense.cov_params())
    pd.testing.assert_series_equal(results.resid, dense.resid)
    assert results.selected_instruments == dense.selected_instruments
    text = str(results.summary())
    assert "2SLS Results" in text
    assert ("ask jtest()" in text) == (options.get("cov_type") != "nonrobust")
    assert "system" not in vars(results.record.specification.source)
    brief, whole = results.record.first_stage.strength, dense.record.first_stage.strength
    np.testing.assert_allclose(np.where(np.isnan(brief), whole, brief), whole)
    pd.testing.assert_frame_equal(results.first_stage(), dense.first_stage())
    np.testing.assert_allclose(results.jtest(), dense.jtest())
    assert "ask jtest()" not in str(results.summary())


@unbothered
@pytest.mark.parametrize("huge", [5, 5_000])
def test_the_sparse_path_gives_all_that_the_dense_one_does(huge, monkeypatch, tmp_path):
    data, model = cases(3), {"absorb": "court", "weights": "weight"}
    dense = fit(data, "2sls", FORMULA, model)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    for name, value in {"WIDE_DUMMIES": 1, "DENSE_COLUMNS": 5, "HUGE_COLUMNS": huge}.items():
        monkeypatch.setattr(wide, name, value)
    for remove_data in (False, True):
        results = fit(data, "2sls", FORMULA, model)
        assert (f"{dense.jval:.4f}" in str(results.summary())) == (huge > 5)
        results.save(tmp_path / "fit", remove_data)
        loaded = gs.load(tmp_path / "fit")
        assert loaded.jtest() == pytest.approx(dense.jtest())
        pd.testing.assert_frame_equal(loaded.first_stage(), dense.first_stage())
    pd.testing.assert_frame_equal(results.bootstrap(2).params, dense.bootstrap(2).params)
    with pytest.raises(gs.NotAvailableError, match="needs a block to test"):
        results.block_tests()
    for estimator in ("gmm", "liml"):
        own, other = (each.model.fit(estimator=estimator) for each in (results, dense))
        assert last(own) == pytest.approx(last(other))


@unbothered
@pytest.mark.parametrize(
    ("module", "limit"), [(basis, "MAX_CONNECTED"), (design_projections, "MAX_CONTROL_CELLS")]
)
def test_the_limits_of_leverages_bind_only_a_jackknife(module, limit, monkeypatch):
    data, model = cases(3), {"absorb": ["court", "year"]}
    dense = fit(data, "2sls", FORMULA, model)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    monkeypatch.setattr(wide, "WIDE_DUMMIES", 1)
    monkeypatch.setattr(module, limit, 1)
    assert last(fit(data, "2sls", FORMULA, model)) == pytest.approx(last(dense))
    with pytest.raises(gs.DataError, match=r"at most 1|too many"):
        fit(data, "ujive", FORMULA, model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "cjive"}, "needs cov_type='cluster'"),
        ({"estimator": "cjive", **BY_DAY, "cov_kwds": {"groups": ["day", "year"]}}, "one way"),
        ({"estimator": "hful", **BY_DAY}, "none for cov_type='cluster'.*'ujive'"),
        ({"estimator": "hful", "cov_type": "nonrobust"}, "'HC0'"),
        ({"estimator": "hful", "fuller": 1e4}, "too large for 240 rows"),
        ({"estimator": "hful", **HETEROGENEOUS}, "heterogeneous.*'ujive'"),
        (HETEROGENEOUS, "heterogeneous.*'ujive'"),
        ({"estimator": "ujive", "cov_type": "nonrobust", **HETEROGENEOUS}, "cannot go with"),
        ({"estimator": "ujive", "fuller": 4}, "fuller"),
        ({"estimator": "ujive", "center": False}, "center"),
    ],
)
def test_options_that_a_jackknife_cannot_honour_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.LinearIV.from_formula(FORMULA, cases(0)).fit(**options)


@pytest.mark.parametrize(
    "model", [gs.FMSC, gs.MomentSelection, gs.ModelAveraging, gs.DonaldNewey, gs.GMM]
)
def test_rules_refuse_a_jackknife_by_name(model):
    with pytest.raises(gs.GmmSelectError, match="'ujive' belongs to LinearIV"):
        model.from_formula("y ~ [d ~ z + suspect(w)]", cases(0)).fit(estimator="ujive")


def test_a_jackknife_has_no_bootstrap():
    with pytest.raises(gs.NotAvailableError, match="repeated rows"):
        fit(cases(0), "ujive").bootstrap()


def test_a_model_whose_instruments_rest_on_single_rows_is_refused():
    data = cases(0).assign(first=np.arange(240) == 0)
    with pytest.raises(gs.IdentificationError, match=r"cannot use the 1 row.*not identified"):
        fit(data, "ujive", "y ~ [d ~ first]")


@unbothered
@pytest.mark.parametrize(("absorb", "groups"), [(None, "judge"), ("court", "court")])
def test_instruments_within_clusters_make_ujive_leave_out_rows_and_cjive_refuse(absorb, groups):
    data, model = cases(0), {"absorb": absorb}
    with pytest.raises(gs.IdentificationError, match=f"clusters of {groups}.*alone.*'ujive'"):
        fit(data, "cjive", model=model, **clustered(groups))
    results = fit(data, "ujive", model=model, **clustered(groups, use_correction=False))
    slow = slow_of(data, ["d"], ["judge", "z"], ["w"], [absorb] if absorb else [])
    params, cov = slow.ujive(clusters=data[groups])
    assert last(results) == pytest.approx([params[-1], np.sqrt(cov[-1, -1])])
    assert "It leaves out single rows" in " ".join(str(results.summary()).split())


@unbothered
def test_one_judge_within_a_cluster_splits_that_cluster_alone():
    data = cases(0)
    data.loc[data.index[data["day"] == 7][:3], "judge"] = 99
    results = fit(data, "ujive", **BY_DAY)
    pieces = data["day"].where(data["day"] != 7, 100 + data.index.to_numpy())
    params, _ = slow_of(data, ["d"], ["judge", "z"], ["w"]).ujive(pieces=pieces)
    assert results.params.to_numpy() == pytest.approx(params)
    assert "but single rows in the 1 within" in " ".join(str(results.summary()).split())


@unbothered
@pytest.mark.parametrize(
    ("cov_type", "keywords", "pieces"),
    [
        ("cluster", {"groups": ["day", "year"]}, "year"),
        ("cluster", {"groups": ["judge", "day"]}, "day"),
        ("HAC", {"time": "t"}, "stretch"),
        ("hac-panel", {"groups": "unit", "time": "period", "maxlags": 2}, "unit"),
        ("hac-groupsum", {"time": "period", "maxlags": 2}, "run"),
    ],
)
def test_ujive_leaves_out_the_rows_that_are_dependent(cov_type, keywords, pieces):
    t = np.random.default_rng(0).permutation(240)
    data = cases(0).assign(t=t, stretch=t // 15, unit=t // 20, period=t % 20, run=t % 20 // 4)
    results = fit(data, "ujive", cov_type=cov_type, cov_kwds=keywords)
    params, _ = slow_of(data, ["d"], ["judge", "z"], ["w"]).ujive(pieces=data[pieces])
    assert results.params.to_numpy() == pytest.approx(params)
    assert np.isnan(results.jval)


@unbothered
def test_leaving_out_clusters_removes_the_bias_of_their_shared_errors():
    rng, day, found = np.random.default_rng(0), np.arange(600) // 6, []
    for _ in range(40):
        Z, (v, e) = rng.normal(size=(100, 25))[day], rng.normal(size=(2, 100))[:, day]
        d = 0.25 * Z.sum(axis=1) + v + 0.3 * rng.normal(size=600)
        model = gs.LinearIV(v + 0.5 * e, d, Z)
        fits = (model.fit(estimator="ujive", **options) for options in ({}, clustered(day)))
        found.append([each.params.item() for each in fits])
    by_rows, by_clusters = np.median(found, axis=0)
    assert abs(by_clusters) < 0.05 < 0.1 < by_rows


@settings(max_examples=10)
@given(
    st.integers(0, 1000),
    st.sampled_from([*ESTIMATORS.items(), ("ujive", BY_DAY), ("ujive", HETEROGENEOUS)]),
)
@unbothered
def test_adding_multiples_of_the_controls_changes_nothing(seed, choice):
    def numbers(data):
        results = fit(data, choice[0], model={"absorb": "court"}, **choice[1])
        found = [*last(results), results.jval, results.first_stage()["f_tilde"].item()]
        if "cov_type" not in choice[1]:
            found.append(results.robust_test(0.4, "jackknife-ar").statistic)
        return found

    data = cases(seed)
    moved = data.eval("y = y + 1000 - 40 * w + 70 * court").eval("d = d - 300 + 9 * w - 5 * court")
    assert numbers(moved.eval("z = z + 20 * w")) == pytest.approx(numbers(data), nan_ok=True)


@unbothered
def test_a_negative_j_has_a_p_value_of_one():
    Z, (v, e) = np.random.default_rng(0).normal(size=(2, 2, 200))
    d, Z = Z.sum(axis=0) + v, np.column_stack([Z.T, np.ones(200)])
    e -= Z @ np.linalg.lstsq(Z, e, rcond=None)[0]
    results = gs.LinearIV(d + e, np.c_[d, Z[:, 2]], Z).fit(estimator="ujive")
    statistic, pvalue, _ = results.jtest()
    assert statistic < 0
    assert pvalue == 1


@unbothered
@pytest.mark.parametrize("strength_of_judges", [0, 1])
def test_an_f_tilde_that_cannot_be_had_is_never_printed(strength_of_judges, monkeypatch):
    monkeypatch.setattr(strength, "cross_fit_sum", lambda _, values: -values.T @ values)
    results = fit(cases(0, strength=strength_of_judges), "ujive", "y ~ [d ~ C(judge)]")
    text = " ".join(f"{results.summary()} {gs.compare({'Ours': results})}".split())
    assert "nan" not in text.lower()
    assert "variance estimate is not positive" in text
    assert ("may be weak even for a jackknife" in text) == (not strength_of_judges)


@pytest.mark.filterwarnings("ignore:The absorbed effects use up")
def test_many_effects_are_warned_of_where_they_bias():
    data = cases(0, n=400, judges=40, strength=0.6).assign(pair=np.arange(400) // 3)
    with pytest.warns(gs.GmmSelectWarning, match="HFUL takes the controls as few"):
        fit(data, "hful", model={"absorb": "pair"})
    with pytest.warns(gs.GmmSelectWarning, match="CJIVE takes the controls as few"):
        fit(data, "cjive", model={"absorb": "pair"})
    fit(data, "cjive", model={"absorb": "pair"}, cov_kwds={"groups": "pair"})


@pytest.mark.filterwarnings("error::gmmselect.WeakInstrumentWarning")
def test_strong_instruments_bring_no_warning():
    for estimator in ("2sls", "gmm", "liml", *ESTIMATORS):
        fit(cases(0, n=2000, judges=30), estimator)


def test_instruments_that_are_many_for_their_strength_are_warned_of():
    rng = np.random.default_rng(0)
    Z, (v, e) = rng.normal(size=(4000, 150)), rng.normal(size=(2, 4000))
    d = Z.sum(axis=1) * 0.08 + v
    with pytest.warns(gs.ManyInstrumentsWarning, match=r"150 instruments.*by about 1\.\d") as seen:
        results = gs.LinearIV(d + v + e, d, Z).fit(cov_type="nonrobust")
    assert results.first_stage()["f"].item() > 20
    assert "estimator='ujive'" in str(seen[-1].message)
    for y, estimator in [(d + e, "2sls"), (d + v + e, "liml")]:
        quiet = gs.LinearIV(y, d, Z).fit(estimator=estimator, cov_type="nonrobust")
        assert "many for their strength" not in " ".join(str(quiet.summary()).split())


@unbothered
@pytest.mark.parametrize(("count", "f", "warned"), [(15, 8, False), (15, 3, True), (150, 8, True)])
def test_liml_is_warned_of_only_where_its_interval_may_fail(count, f, warned):
    rng = np.random.default_rng(0)
    Z, (v, e) = np.linalg.qr(rng.normal(size=(1000, count)))[0], rng.normal(size=(2, 1000))
    v -= Z @ (Z.T @ v)
    d = Z.sum(axis=1) * np.sqrt(f * (v @ v) / (1000 - count)) + v
    model = gs.LinearIV(d + v + e, d, Z)
    for estimator, expected in {"liml": warned, "2sls": True}.items():
        notes = " ".join(str(model.fit(estimator=estimator).summary()).split())
        assert ("many for their strength" in notes) == expected


@unbothered
@pytest.mark.parametrize("estimator", ["2sls", "ujive"])
def test_many_absorbed_effects_use_up_degrees_of_freedom_on_the_sparse_path(estimator, monkeypatch):
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    monkeypatch.setattr(wide, "WIDE_DUMMIES", 1)
    monkeypatch.setattr(wide, "DENSE_COLUMNS", 5)
    data = cases(0)
    results, textbook = (
        fit(data, estimator, FORMULA, {"absorb": "day"}, **options)
        for options in ({}, {"inference": "conventional"})
    )
    beyond_the_constant = data["day"].nunique() - 1
    factor = len(data) / (len(data) - beyond_the_constant)
    assert results.bse.to_numpy() == pytest.approx(np.sqrt(factor) * textbook.bse.to_numpy())


def test_a_jackknife_warns_of_a_small_f_tilde():
    with pytest.warns(gs.WeakInstrumentWarning, match="weak even for a jackknife") as seen:
        results = fit(cases(0, strength=0), "ujive", "y ~ [d ~ C(judge)]", **HETEROGENEOUS)
    assert f"{results.first_stage()['f_tilde'].item():.2f} for d" in str(seen[0].message)


@unbothered
def test_intervals_and_tests_hold_their_level_where_2sls_does_not():
    """100 draws, so each rate has a standard error of 0.022."""
    rng, scale, hits = np.random.default_rng(0), np.resize([0.45, 1.35], 300), []
    for _ in range(100):
        Z, (v, e) = scale[:, None] * rng.normal(size=(300, 40)), rng.normal(size=(2, 300))
        d = 0.12 * Z.sum(axis=1) + v
        model = gs.LinearIV(0.7 * v + 0.7 * scale * e, d, Z)
        fits = [
            model.fit(estimator=name, inference="conventional")
            for name in ("2sls", "ujive", "hful")
        ]
        pvalues = [fits[2].jpvalue, fits[2].robust_test(0, method="jackknife-ar").pvalue]
        hits.append(np.array([*(own.pvalues.iloc[0] for own in fits), *pvalues]) > 0.05)
    two_stage, *others = np.mean(hits, axis=0)
    assert two_stage < 0.75
    assert min(others) >= 0.88


@unbothered
def test_j_is_flagged_and_then_withheld_as_controls_inflate_it():
    rng, scale = np.random.default_rng(0), np.resize([0.6, 1.3], 600)
    Z, (v, e) = scale[:, None] * rng.normal(size=(600, 30)), rng.normal(size=(2, 600))
    for groups, line in [(2, "instrument J: "), (8, "inflated by controls"), (60, "too many")]:
        model = gs.LinearIV(scale * e, Z.sum(axis=1) + v, Z, absorb=np.arange(600) * groups // 600)
        results = model.fit(estimator="ujive")
        assert line in str(results.summary())
        assert np.isnan(results.jval) == (groups == 60)


@unbothered
@pytest.mark.parametrize("options", [{}, HETEROGENEOUS], ids=["constant", "heterogeneous"])
def test_the_moments_of_a_jackknife_are_its_own_even_after_loading(options, tmp_path):
    results = fit(cases(3), "ujive", **options)
    results.save(tmp_path / "fit")
    moments = gs.load(tmp_path / "fit").record.moments
    fits = moments.full
    np.testing.assert_allclose(fits.params[0], results.params)
    np.testing.assert_allclose(fits.std_errors()[0], results.bse)
    np.testing.assert_allclose(fits.j[0], results.jval)
    np.testing.assert_allclose(fits.dense.params[0], fit(cases(3), "2sls").params)
