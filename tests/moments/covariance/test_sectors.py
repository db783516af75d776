"""Shift-share errors and their score test, against the formulas written slowly and a peer."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.random_shocks import net, regions, sector_scores, slow_akm

import gmmselect as gs

ONE, TWO = "y ~ w + total + [x ~ z1]", "y ~ w + total + [x ~ z1 + z2]"


def draw(sectors=30, n=120, seed=0, **stated):
    return regions(np.random.default_rng(seed), sectors, n, f=400, **stated)


def controls_of(sample):
    return np.column_stack([np.ones(len(sample.data)), sample.data[["w", "total"]]])


def slowly(sample, null, x="x", **options):
    data = sample.data
    columns = data["y"], data[x], controls_of(sample)
    weights = data["people"].to_numpy()
    return slow_akm(*columns, sample.shares, sample.shocks[0], weights, null, **options)


def found(results, null=0.9, name="x"):
    return results.params[name], results.bse[name], results.robust_test(null, target=name).statistic


@pytest.mark.parametrize(
    ("digits", "error", "ends"),
    [(None, 0.10950784, (-0.891427, -0.391771)), (3, 0.12615006, (-1.013137, -0.363334))],
)
def test_the_trade_shock_matches_shiftsharese(
    trade_shock, trade_shock_sectors, digits, error, ends
):
    shares, sectors = trade_shock_sectors  # noqa: RUF059
    controls = " + ".join(["t2", *trade_shock.filter(regex="^l_"), "C(division)"])
    formula = f"d_sh_empl_mfg ~ {controls} + [shock ~ shift_share(shares, sectors['shock'])]"
    model = gs.LinearIV.from_formula(formula, trade_shock, weights="weights")
    with pytest.warns(gs.GmmSelectWarning, match="sum of the shares"):
        results = model.fit(cov_kwds=digits and {"groups": sectors["sic"] // 10})
    assert (results.cov_type, results.inference["shock"]) == ("shift-share", "shift-share")
    assert results.bse["shock"] == pytest.approx(error, abs=1e-7)
    assert tuple(results.conf_int().loc["shock"]) == pytest.approx(ends, abs=1e-6)


@pytest.mark.parametrize(
    ("stated", "regress"),
    [
        ({}, True),
        ({"group": 3}, True),
        ({"sectors": 120}, False),
        ({"sectors": 150, "group": 3}, False),
        ({"repeat": 6}, False),
    ],
)
def test_errors_and_the_score_test_follow_the_formula(stated, regress):
    sample = draw(**stated)
    results = replace(sample, declared={"weights": "people"}).fit()
    expected = slowly(sample, 0.9, groups=sample.groups, regress=regress)
    assert found(results) == pytest.approx(expected, rel=1e-8)
    ends = results.conf_int().loc["x"]
    at_ends = [slowly(sample, end, groups=sample.groups, regress=regress)[2] for end in ends]
    assert at_ends == pytest.approx([stats.chi2.isf(0.05, 1)] * 2)


def test_ols_on_the_term_follows_the_formula():
    sample = draw()
    results = sample.model(formula="y ~ w + total + z1", weights="people").fit()
    name = results.params.index[-1]
    assert found(results, 9.0, name) == pytest.approx(slowly(sample, 9.0, x="z1"), rel=1e-8)


def test_sparse_shares_follow_the_formula():
    sample, rows = draw(60, 300), np.arange(300)
    shares = np.zeros((300, 60))
    shares[rows, rows % 60], shares[rows, rows // 5] = sample.data["total"] / 3, 0.4
    signal = 5 * shares @ sample.shocks[0]
    data = sample.data.assign(total=shares.sum(axis=1), x=sample.data["x"] + signal)
    sample = replace(sample, shares=shares, data=data, declared={"weights": "people"})
    assert found(sample.fit()) == pytest.approx(slowly(sample, 0.9), rel=1e-8)


def test_a_sector_that_is_empty_or_cut_in_two_changes_nothing():
    sample = draw()
    shares = np.column_stack([sample.shares, sample.shares[:, 0] / 2, np.zeros(120)])
    shares[:, 0] /= 2
    shocks = np.append(sample.shocks[0], [sample.shocks[0, 0], 7.0])[None]
    wider = replace(sample, shares=shares, shocks=shocks)
    assert found(wider.fit()) == pytest.approx(found(sample.fit()))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.sampled_from([30, 130]), st.floats(-5, 5), st.sampled_from([1e-6, -3.0, 1e6]))
def test_the_order_level_and_units_of_shocks_change_nothing(sectors, level, unit):
    sample, order = draw(sectors), np.random.default_rng(1).permutation(sectors)
    shocks = unit * (sample.shocks[:, order] + level)
    other = replace(sample, shares=sample.shares[:, order], shocks=shocks)
    assert found(other.fit()) == pytest.approx(found(sample.fit()), rel=1e-6)


def test_absorbed_effects_are_dummies_and_missing_rows_are_dropped():
    sample = draw()
    sample.data["state"] = np.arange(120) % 8
    dummies = sample.model(formula=ONE + " + C(state)", subset=sample.data.index >= 5).fit()
    sample.data.loc[:4, "y"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        absorbed = sample.model(absorb="state").fit()
    assert found(absorbed) == pytest.approx(found(dummies))


def test_gmm_j_and_f_of_two_terms_follow_the_formula():
    sample, ones = draw(k=2), np.ones(120)
    y, x, *z = net(sample.data[["y", "x", "z1", "z2"]].to_numpy(), controls_of(sample), ones).T
    z = np.array(z).T
    shocks = np.linalg.lstsq(sample.shares, z, rcond=None)[0]

    def omega(residuals):
        scores = np.array([sector_scores(sample.shares, g, residuals, ones) for g in shocks.T])
        return scores @ scores.T

    slopes = np.linalg.solve(z.T @ z, z.T @ x)
    weight = np.linalg.inv(omega(y - x * (z @ slopes @ y) / (z @ slopes @ x)))
    estimate = x @ z @ weight @ z.T @ y / (x @ z @ weight @ z.T @ x)
    means = z.T @ (y - estimate * x)
    f = slopes @ z.T @ z @ np.linalg.solve(omega(x - z @ slopes), z.T @ x) / 2
    results = sample.fit(estimator="gmm")
    assert results.inference["x"] == "clr"
    assert (results.params["x"], results.jval) == pytest.approx((estimate, means @ weight @ means))
    assert results.first_stage().loc["x", "f"] == pytest.approx(f)
    with pytest.raises(gs.NotAvailableError, match="one instrument for each"):
        results.robust_conf_set(method="score")


def test_each_of_several_terms_has_the_errors_of_its_own_fit():
    sample = draw(k=2)
    table, own = sample.fit().instrument_table().to_frame(), sample.model(formula=ONE).fit()
    expected = own.params["x"], own.bse["x"], own.first_stage().loc["x", "f"]
    row = table.loc["shift_share(shares, shocks[1 - 1])", ["Estimate", "SE", "F"]]
    assert tuple(row) == pytest.approx(expected)


def test_a_plain_instrument_is_scored_by_row_beyond_what_the_term_explains():
    sample = draw()
    sample.data["q"] = sample.data["z1"] + np.random.default_rng(1).normal(size=120) / 20
    sample.data["x"] += 10 * sample.data["q"]
    ones = np.ones(120)
    y, x, z, q = net(sample.data[["y", "x", "z1", "q"]].to_numpy(), controls_of(sample), ones).T
    fitted = x - net(x[:, None], np.column_stack([z, q]), ones)[:, 0]
    errors, part = y - x * (fitted @ y) / (fitted @ x), z * (z @ fitted) / (z @ z)
    shocks = np.linalg.lstsq(sample.shares, part, rcond=None)[0]
    scores = np.append(sector_scores(sample.shares, shocks, errors, ones), (fitted - part) * errors)
    with pytest.warns(gs.GmmSelectWarning, match="rows as independent for q"):
        results = sample.model(formula=ONE.replace("z1", "z1 + q")).fit()
    assert results.bse["x"] == pytest.approx(np.linalg.norm(scores) / (fitted @ x))


@pytest.mark.parametrize("model", [gs.FMSC, gs.MomentSelection, gs.ModelAveraging])
def test_after_a_choice_the_interval_is_the_baselines(model):
    sample = draw(60, 200, k=2, bias=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = sample.model(model, left_out="drop").fit()
        baseline = sample.model(formula=ONE).fit()
    assert results.cov_type == "shift-share"
    assert tuple(results.conf_int().loc["x"]) == pytest.approx(tuple(baseline.conf_int().loc["x"]))


def test_controls_have_no_test_and_the_summary_says_what_is_independent():
    results = draw(group=3).fit()
    assert results.pvalues.isna().tolist() == [name != "x" for name in results.params.index]
    text = " ".join(str(results.summary()).split())
    assert "the shocks to 10 groups of sectors, by industry, as independent" in text
    assert "Random shocks say nothing of a control's coefficient" in text
    assert "(HC0) in OLS" in " ".join(str(results.iv_table()).split())


def test_nothing_gives_a_control_a_standard_error(tmp_path):
    sample = draw(60, 200, k=2, bias=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = sample.model(gs.FMSC)
        results = model.fit()
        results.save(tmp_path / "fit", remove_data=True)
        derived = results.derived({"both": lambda b: b["x"] * b["w"], "twice": {"x": 2}})
        textbook = model.fit(inference="conventional")
    saved = gs.load(tmp_path / "fit")
    for errors in (results.bse, saved.bse, results.candidate_bse.iloc[0]):
        assert errors.dropna().index.tolist() == ["x"]
    assert derived["std_err"].isna().tolist() == [True, False]
    assert np.isnan(results.t_test("x = 1, w = 0").sd.ravel()).tolist() == [False, True]
    for table, count in [(gs.compare([results]), 1), (results.first_stage_table(), 4)]:
        assert len(re.findall(r"\(\d+\.\d+\)", str(table))) <= count
        assert "Controls have no standard errors or tests." in str(table)
    for ask in (
        lambda: results.robust_conf_set(method="ar", target="w"),
        lambda: textbook.robust_conf_set(method="ar", target="w"),
        lambda: results.robust_test({"x": 1, "w": 0}),
        lambda: results.plot_region("x", "w"),
        lambda: model.bias_aware("w", 0.05),
    ):
        with pytest.raises(gs.NotAvailableError, match="say nothing of a control"):
            ask()
    assert textbook.bse.notna().all()
    assert "may be far too small" in " ".join(str(gs.compare([textbook])).split())


@pytest.mark.parametrize(
    ("formula", "left_out"),
    [
        ("y ~ optional(w) + total + [x ~ z1]", None),
        ("y ~ total + [x ~ z1 + suspect(w)]", "control"),
    ],
)
def test_a_doubtful_control_leaves_the_baseline_its_own_errors(formula, left_out):
    sample = draw()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = sample.model(gs.FMSC, formula, left_out=left_out, weights="people").fit()
    assert results.candidate_bse.loc["Baseline", "x"] == pytest.approx(slowly(sample, 0)[1])


def split(sample, size):
    term = "suspect(shift_share(shares, shocks, by=by), each='column')"
    by = np.arange(sample.shares.shape[1]) // size
    scope = {"shares": sample.shares, "shocks": sample.shocks[0], "by": by}
    return gs.LinearIV.from_formula(ONE.replace("z1", term), sample.data, eval_env=scope)


def test_a_split_among_more_sectors_than_rows_keeps_each_industrys_mean_shock():
    sample, ones = draw(120, 100), np.ones(100)
    shocks = sample.shocks[0][:, None] * np.repeat(np.eye(3), 40, axis=0)
    y, x = net(sample.data[["y", "x"]].to_numpy(), controls_of(sample), ones).T
    z = net(sample.shares @ shocks, controls_of(sample), ones)
    slopes = np.linalg.lstsq(z, x, rcond=None)[0]
    fitted, combined = z @ slopes, shocks @ slopes
    combined -= np.average(combined, weights=ones @ sample.shares)
    scores = sector_scores(sample.shares, combined, y - x * (fitted @ y) / (fitted @ x), ones)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert split(sample, 40).fit().bse["x"] == pytest.approx(
            np.linalg.norm(scores) / (fitted @ x)
        )


def test_a_fine_split_says_that_it_takes_row_errors():
    model = split(draw(60), 10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        default, stated = model.fit(), model.fit(cov_type="HC0")
        assert split(draw(60), 20).fit().cov_type == "shift-share"
    assert default.cov_type == "HC0"
    assert "do not allow for common shocks" in str(gs.compare([default]))
    assert "common shocks" not in str(gs.compare([stated]))


def test_the_default_follows_what_identifies_the_model():
    sample = draw(60)
    sample.data["state"] = np.arange(120) % 40
    model = sample.model(unit="state")
    assert model.fit().cov_type == "shift-share"
    for rows in ("state", sample.data["state"], sample.data["state"].to_numpy()):
        assert model.fit(cov_kwds={"groups": rows}).cov_type == "cluster"
    assert model.fit(cov_kwds={"groups": np.arange(60) // 2}).cov_type == "shift-share"
    sample.data["z"] = sample.data["x"] + sample.data["people"]
    assert sample.model(formula="y ~ z1 + [x ~ z]").fit().cov_type == "HC0"


def test_incomplete_shares_warn_unless_their_sum_is_a_control():
    sample = draw()
    with pytest.warns(gs.GmmSelectWarning, match="sum of the shares"):
        sample.model(formula="y ~ w + [x ~ z1]").fit()
    assert "mean shock" not in str(sample.fit().summary())


def test_the_sum_of_the_shares_is_needed_for_each_period():
    sample, is_late = draw(60, 200), np.arange(200) >= 100
    shares = sample.shares * (is_late[:, None] == (np.arange(60) >= 30))
    shocks = sample.shocks + 5 * (np.arange(60) >= 30)
    data = sample.data.assign(total=shares.sum(axis=1), late=is_late * 1.0)
    sample = replace(sample, shares=shares, shocks=shocks, data=data)
    with pytest.warns(gs.GmmSelectWarning, match="each period's dummy"):
        sample.model(formula="y ~ total + late + z1").fit()
    assert "mean shock" not in str(sample.model(formula="y ~ total * late + z1").fit().summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "shift-share", "cov_kwds": {"groups": "w"}}, "groups of sectors, not"),
        ({"cov_kwds": {"groups": np.arange(30) // 10}}, "there are 3 groups"),
        ({"cov_kwds": {"groups": np.arange(29)}}, "29 values, but the shares have 30"),
        ({"cov_kwds": {"groups": pd.Series([*range(29), None])}}, "missing for 1 sector"),
        ({"cov_type": "shift-share", "cov_kwds": {"maxlags": 2}}, "has no effect"),
        ({"cov_type": "AKM"}, "called 'shift-share'"),
        ({"estimator": "ujive"}, "only the shocks are independent"),
        ({"estimator": "gmm", "cov_kwds": {"windmeijer": True}}, "Windmeijer's correction works"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        draw().model().fit(**options)


def test_what_rests_on_rows_is_refused():
    sample = draw()
    results = sample.fit()
    with pytest.warns(gs.GmmSelectWarning, match="rows as independent for x"):
        itself = sample.model(formula=ONE.replace("z1", "z1 + suspect(x)")).fit()
    for ask in (results.endogeneity_test, results.bootstrap, itself.block_tests):
        with pytest.raises(gs.NotAvailableError, match="only the shocks are independent"):
            ask()
    with pytest.raises(gs.GmmSelectError, match="needs the shares and shocks"):
        gs.LinearIV.from_formula(ONE, sample.data).fit(cov_type="shift-share")


@pytest.mark.slow
def test_the_default_covers_where_robust_errors_do_not():
    covers = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(250):
            model = regions(np.random.default_rng(seed), 50, 400).model()
            by_row = model.fit(cov_type="HC0", inference="conventional").conf_int().loc["x"]
            covers.append([model.fit().robust_test(1.0).pvalue > 0.05, by_row[0] < 1 < by_row[1]])
    by_sector, by_row = np.mean(covers, axis=0)
    assert 0.92 < by_sector < 0.99
    assert by_row < 0.7
