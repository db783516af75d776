"""`shift_share()` in a formula, and its Rotemberg weights."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
TERM = "shift_share(shares, shocks, by=industry)"
SPLIT = f"suspect({TERM}, each='column')"
BY_ROWS = {"cov_type": "HC0", "inference": "conventional"}


def places(nobs=240, n_sectors=12):
    """Shares that are mostly zero and sum to less than one, with two sectors in an industry."""
    rng = np.random.default_rng(0)
    index, sectors = pd.RangeIndex(100, 100 + nobs), 201 + np.arange(n_sectors)
    held = rng.random((nobs, n_sectors)) * (rng.random((nobs, n_sectors)) < 0.4) / 8
    shares, shocks = (
        pd.DataFrame(held, index, sectors),
        pd.Series(rng.normal(size=n_sectors), sectors),
    )
    data = pd.DataFrame(rng.normal(size=(nobs, 4)), index, ["w", "v", "e", "z"])
    data["b"] = shares @ shocks
    data["x"] = 9 * data["b"] - 9 * shares[201] * shocks[201] * 1.5 + data["v"] + data["w"]
    data["y"] = 0.5 * data["x"] + data["v"] + data["e"]
    data = data.assign(size=1 + rng.random(nobs), region=np.arange(nobs) % 30)
    return data, shares, shocks, pd.Series(sectors // 2, sectors, name="sic")


DATA, SHARES, SHOCKS, INDUSTRY = places()


def model(instruments=TERM, data=DATA, controls="w", kind=gs.LinearIV, scope=None, **options):
    names = {"shares": SHARES, "shocks": SHOCKS, "industry": INDUSTRY} | (scope or {})
    formula = f"y ~ {controls} + [x ~ {instruments}]"
    return kind.from_formula(formula, data, eval_env=names, **options)


def table(**options):
    return model(**options).fit(**BY_ROWS).instrument_table().to_frame()


def part(industry):
    own = INDUSTRY.index[industry == INDUSTRY]
    return SHARES[own] @ SHOCKS[own]


def test_the_trade_shock_has_the_known_weights(trade_shock, trade_shock_sectors):
    scope = dict(zip(["shares", "sectors"], trade_shock_sectors, strict=True))
    controls = " + ".join(["t2", "C(division)", *trade_shock.filter(regex="^l_")])
    term = "shift_share(shares, sectors.shock, by=sectors.sic)"
    formula = f"d_sh_empl_mfg ~ {controls} + [shock ~ {term}]"
    results = gs.LinearIV.from_formula(
        formula, trade_shock, weights="weights", eval_env=scope
    ).fit()
    found = results.instrument_table()
    top = found.to_frame().head(3)
    assert results.params["shock"] == pytest.approx(-0.59636005, abs=1e-7)
    assert top.index.tolist() == [3571, 3944, 3651]
    np.testing.assert_allclose(top["Rotemberg weight"], [0.193364, 0.137556, 0.085390], atol=1e-6)
    np.testing.assert_allclose(top["Estimate"], [-0.618114, -0.126492, 0.173788], atol=1e-6)
    assert found.to_frame(part=1).loc["Negative", "Sum"] == pytest.approx(-0.066888, abs=1e-6)


@pytest.mark.parametrize(
    ("controls", "absorb", "errors"),
    [
        ("w", None, {"cov_type": "nonrobust"}),
        ("optional(w)", "region", {"cov_type": "HC1"}),
        ("w + C(region)", None, {"cov_type": "cluster", "cov_kwds": {"groups": "region"}}),
        ("w", None, {}),
    ],
)
def test_each_row_is_that_industrys_own_fit(controls, absorb, errors, monkeypatch):
    monkeypatch.setattr("gmmselect.moments.linear.rotemberg._AT_ONCE", 4)
    options = {"weights": "size", "absorb": absorb}
    kind = gs.FMSC if "optional" in controls else gs.LinearIV
    results = model(controls=controls, kind=kind, **options).fit(**errors)
    found, controls = results.instrument_table().to_frame(), controls.replace("optional", "I")
    whole = model("b", controls=controls, **options).fit(**BY_ROWS)
    assert found["Rotemberg weight"] @ found["Estimate"] == pytest.approx(whole.params["x"])
    root = np.sqrt(DATA[["size"]].to_numpy())
    levels = DATA["region"] * (absorb is not None or "region" in controls)
    held = root * np.column_stack([DATA["w"], pd.get_dummies(levels)])
    x = root[:, 0] * DATA["x"]
    x = root[:, 0] * (x - held @ np.linalg.lstsq(held, x, rcond=None)[0])
    for sic in (100, 105):
        own = model("k", DATA.assign(k=part(sic)), controls, **options).fit(**(BY_ROWS | errors))
        expected = [own.params["x"], own.bse["x"], own.first_stage().loc["x", "f"]]
        expected.append(part(sic) @ x / (DATA["b"] @ x))
        columns = ["Estimate", "SE", "F", "Rotemberg weight"]
        np.testing.assert_allclose(found.loc[sic, columns].astype(float), expected)
    exposure = (DATA["size"] @ SHARES)[[210, 211]]
    assert found.loc[105, "Shock"] == pytest.approx(
        np.average(SHOCKS[[210, 211]], weights=exposure)
    )
    assert found["Negative"].tolist() == (found["Rotemberg weight"] < 0).tolist()


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([-3.0, 1e-6, 1e6]))
def test_order_and_units_change_no_weight(seed, scale):
    scope = {
        "shares": SHARES.sample(frac=1, random_state=seed).sample(
            frac=1, axis=1, random_state=seed
        ),
        "shocks": scale * SHOCKS.sample(frac=1, random_state=seed + 1),
        "industry": INDUSTRY[::-1],
    }
    expected = table()
    pd.testing.assert_frame_equal(
        table(scope=scope), expected.assign(Shock=scale * expected["Shock"])
    )


@pytest.mark.parametrize(
    "scope",
    [
        {"shares": SHARES.to_numpy()},
        {"shares": sparse.coo_matrix(SHARES)},
        {"shares": SHARES.astype(pd.SparseDtype(float, 0))},
        {"shares": SHARES.astype("Float64")},
        {"shares": pl.DataFrame({str(name): own.to_numpy() for name, own in SHARES.items()})},
        {"shares": SHARES.rename(columns=str), "shocks": SHOCKS.rename(float)[::-1]},
        {"shocks": SHOCKS.tolist(), "industry": INDUSTRY.astype("category")},
        {"shocks": {999: 1.0} | SHOCKS.to_dict(), "industry": INDUSTRY.astype(float).to_frame()},
    ],
)
def test_every_form_of_input_gives_the_same(scope):
    pd.testing.assert_frame_equal(table(scope=scope), table())


def test_the_shares_follow_the_rows_that_stay():
    gaps = DATA.assign(w=DATA["w"].mask(DATA.index < 105))
    gaps["region"] = gaps["region"].mask(DATA.index == 150)
    shares = SHARES.copy()
    shares.loc[120] = np.nan
    stay = DATA.index[(DATA["z"] < 1) & (DATA.index >= 105) & ~DATA.index.isin([120, 150])]
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "region"}}
    # A factor makes the design be built again once the groups' gaps are known.
    for controls in ("w", "w + C(z > 0)"):
        untidy = model(data=gaps, controls=controls, scope={"shares": shares}, subset=DATA["z"] < 1)
        clean = model(data=DATA.loc[stay], controls=controls)
        found, expected = (own.fit(**errors).instrument_table() for own in (untidy, clean))
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_a_result_keeps_its_own_shares():
    shares = sparse.csr_array(SHARES)
    results = model(scope={"shares": shares}).fit()
    shares.data[:] = 0
    results.save(file := io.BytesIO())
    expected = str(model().fit().instrument_table())
    for own in (results, gs.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(results))):
        assert str(own.instrument_table()) == expected


def test_there_may_be_more_sectors_than_rows_and_some_without_weight():
    data, shares, shocks, _ = places(60, 90)
    shocks[205], shares[206], shares[207] = 0, 0, data["w"].abs()
    scope = {"shares": shares, "shocks": shocks}
    results = model("shift_share(shares, shocks)", data, "abs(w)", scope=scope).fit(**BY_ROWS)
    found = results.instrument_table()
    frame = found.to_frame()
    assert len(frame) == 87
    assert any(note.endswith("205, 206, 207.") for note in found.notes)
    assert frame["Rotemberg weight"] @ frame["Estimate"] == pytest.approx(results.params["x"])


def test_each_column_makes_an_instrument_of_each_industry():
    names = {f"sic {sic}": part(sic) for sic in INDUSTRY.unique()}
    options = {"kind": gs.MomentSelection, "candidates": "search"}
    results = model(SPLIT, **options).fit()
    by_hand = DATA.assign(**{f"k{j}": own for j, own in enumerate(names.values())})
    expected = model(" + ".join(by_hand.filter(regex="^k")), by_hand, **options).fit()
    assert results.params["x"] == pytest.approx(expected.params["x"])
    assert results.selected_instruments == [
        list(names)[int(name[1:])] for name in expected.selected_instruments
    ]
    found = results.instrument_table()
    weights = table()["Rotemberg weight"].rename("sic {}".format)
    np.testing.assert_allclose(found.to_frame()["Rotemberg weight"][weights.index], weights)
    assert "2SLS weight" in str(found)
    options |= {"candidates": [["sic 101", "sic 102"]], "left_out": "control"}
    assert "effects" not in str(gs.compare([model(SPLIT, **options).fit()], params=["x"]))


def test_under_shift_share_errors_each_industry_has_those_of_the_declared_rows():
    placed = model(data=DATA.assign(t=np.arange(len(DATA)) // 30), unit="region", time="t")
    found = placed.fit().instrument_table()
    expected = placed.fit(cov_type="cluster").instrument_table()
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "Standard errors are clustered by region (30 clusters)." in found.notes
    two_periods = model(data=DATA.assign(t=DATA.index % 2), time="t").fit()
    pd.testing.assert_frame_equal(two_periods.instrument_table().to_frame(), table())


@pytest.mark.parametrize("n_sectors", [12, 80])
def test_the_plot_marks_the_negative_weights(n_sectors):
    data, shares, shocks, industry = places(n_sectors=n_sectors)
    scope = {"shares": shares, "shocks": shocks, "industry": industry}
    results = model(data=data, scope=scope).fit()
    negative = results.instrument_table().to_frame()["Negative"]
    figure = results.plot_instruments()
    legend = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert legend[:2] == [
        f"Positive weight ({(~negative).sum()})",
        f"Negative weight ({negative.sum()})",
    ]
    plt.close(figure)


def changed(value):
    shares = SHARES.copy()
    shares.loc[103, 204] = value
    return {"shares": shares}


@pytest.mark.parametrize(
    ("scope", "message"),
    [
        (changed(np.nan), r"missing for 1 sector \(204\) in 1 row \(103\).*fillna"),
        (changed(np.inf), r"infinite for 1 sector \(204\)"),
        (changed(-999), r"negative for 1 sector \(204\)"),
        ({"shares": SHARES.iloc[1:]}, r"index of shares lacks rows of the data \(100\)"),
        ({"shares": SHARES.to_numpy().T}, "shares has 12 rows, but the data has 240"),
        ({"shares": SHARES[201]}, "a column for each sector"),
        ({"shares": SHARES.assign(town="a")}, "column town of shares holds text"),
        ({"shares": SHARES.rename(columns={202: 201})}, "Two sectors are named '201'"),
        ({"shocks": SHOCKS.drop(203)}, r"shocks lacks 1 sector \(203\)"),
        ({"shocks": SHOCKS.mask(SHOCKS.index == 203)}, r"shocks is missing for 1 sector \(203\)"),
        ({"shocks": SHOCKS.mask(SHOCKS.index == 203, np.inf)}, "shocks is infinite"),
        ({"shocks": pd.concat([SHOCKS, SHOCKS])}, "Two entries of shocks"),
        ({"shocks": np.ones(11)}, "11 values, but the shares have 12 columns"),
        ({"shocks": SHARES}, "shocks must be a Series"),
        ({"industry": INDUSTRY.mask(INDUSTRY == 100)}, r"by is missing for 1 sector \(201\)"),
    ],
)
def test_bad_shares_and_shocks_are_refused_by_name(scope, message):
    with pytest.raises(gs.DataError, match=message):
        model(scope=scope)


@pytest.mark.parametrize(
    ("instruments", "message"),
    [
        ("shift_share(shares)", r"Write shift_share\(shares, shocks\)"),
        ("shift_share(shares, shocks, groups=industry)", "by=industry"),
        ("shift_share(shares, growth)", "Cannot evaluate growth"),
        ("shift_share(shares, shocks, by=region)", "region is a column of the data"),
        (f"{TERM}:w", "Multiply the rows of the shares"),
        (f"I(2 * {TERM})", "cannot stand inside a call"),
        (f"{TERM} + {SPLIT}", "also written whole"),
        (f"{SPLIT} + {SPLIT.replace('shocks', 'shocks**2')}", "a name of its own"),
    ],
)
def test_a_misused_term_is_refused(instruments, message):
    with pytest.raises(gs.FormulaError, match=message):
        model(instruments)


def test_what_has_no_use_for_the_shares_is_refused():
    scope = {"shares": SHARES, "shocks": SHOCKS, "industry": INDUSTRY}
    data = DATA.assign(t=np.arange(len(DATA)) // 30)
    with pytest.raises(gs.FormulaError, match="is for from_formula"):
        gs.GMM.from_equations({"a": f"y ~ [x ~ {TERM}]", "b": "v ~ w"}, data, eval_env=scope)
    formula = f"y ~ [lag(y) + x ~ gmm(y, 2) + iv({TERM})]"
    with pytest.raises(gs.FormulaError, match="is for from_formula"):
        gs.LinearIV.from_panel(formula, data, "region", "t", eval_env=scope)
    with pytest.raises(gs.DataError, match="new rows bring no shares"):
        model("z", controls=TERM).fit().predict(data)


def test_the_callers_own_function_wins():
    own = model("shift_share(z)", scope={"shift_share": lambda z: z + 1}).fit(**BY_ROWS)
    assert own.params["x"] == pytest.approx(model("z").fit(**BY_ROWS).params["x"])
