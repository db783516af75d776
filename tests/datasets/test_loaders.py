import numpy as np
import pandas as pd
import pytest
from support.data import data_file

from gmmselect import datasets


def two_stage(data, outcome, regressors, instruments):
    X, Z = (data[names].assign(const=1.0).to_numpy() for names in (regressors, instruments))
    fitted = Z @ np.linalg.lstsq(Z, X, rcond=None)[0]
    return np.linalg.lstsq(fitted, data[outcome], rcond=None)[0][:-1]


def test_consumption_gives_the_reference_slopes():
    data = datasets.consumption()
    assert list(data) == ["dc", "dy", "dc1", "dc2", "dc3", "dc4", "dy1", "dy2", "di1", "di2"]
    assert (len(data), str(data.index[0]), str(data.index[-1])) == (198, "1960Q2", "2009Q3")
    baseline = ["dc2", "dc3", "dc4", "dy2", "di2"]
    assert two_stage(data, "dc", ["dy"], baseline) == pytest.approx([0.711], abs=5e-4)
    assert two_stage(data, "dc", ["dy"], ["dy"]) == pytest.approx([0.341], abs=5e-4)


def test_malaria_gives_the_first_and_last_panel_of_ditraglias_table_15(malaria):
    assert malaria.shape == (44, 12)
    assert malaria.index.name == "country"
    regressors, instruments = ["rule", "malfal"], list(malaria.columns[3:])
    baseline = two_stage(malaria, "lngdpc", regressors, ["lnmort", "maleco"])
    full = two_stage(malaria, "lngdpc", regressors, instruments)
    assert [*baseline, *full] == pytest.approx([0.89, -1.04, 0.84, -1.08], abs=5e-3)


def test_automobiles_equal_the_tidy_reference(automobiles):
    reference = pd.read_csv(data_file("blp.csv.gz"))
    pd.testing.assert_frame_equal(automobiles, reference, rtol=1e-9, atol=1e-12)


def test_schooling_has_plain_types_and_census_regions(schooling):
    assert len(schooling) == 329_509
    assert all(isinstance(kind, np.dtype | pd.CategoricalDtype) for kind in schooling.dtypes)
    assert sorted(schooling["qob"].unique()) == [1, 2, 3, 4]
    regions = schooling.groupby("division", observed=True)["region"].first()
    assert list(regions) == ["Northeast"] * 2 + ["Midwest"] * 2 + ["South"] * 3 + ["West"] * 2
    assert regions["Pacific"] == "West"


def test_schooling_gives_angrist_and_kruegers_wald_estimate(schooling):
    data = schooling.assign(first=schooling["qob"] == 1).astype({"first": float})
    assert two_stage(data, "lwage", ["education"], ["first"]) == pytest.approx([0.102], abs=5e-4)


def test_employment_is_arellano_and_bonds_panel(employment):
    assert (len(employment), employment["firm"].nunique()) == (1031, 140)
    assert (employment["year"].min(), employment["year"].max()) == (1976, 1984)
    levels = employment[["emp", "wage", "capital", "output"]].to_numpy()
    assert np.exp(employment[["n", "w", "k", "ys"]].to_numpy()) == pytest.approx(levels)


def test_patents_has_plain_types_and_every_examiner(patents):
    assert len(patents) == 34_435
    assert patents[["examiner", "ind_year"]].nunique().tolist() == [5915, 2779]
    assert all(isinstance(kind, np.dtype | pd.CategoricalDtype) for kind in patents.dtypes)


def test_the_industries_instruments_add_up_to_the_shift_share_instrument(trade_shock):
    industries = trade_shock.filter(regex=r"^s\d{4}$")
    assert industries.shape == (1444, 396)
    assert industries.sum(axis=1).to_numpy() == pytest.approx(trade_shock["IV"], abs=1e-4)


def test_trade_shock_gives_autor_dorn_and_hansons_estimate(trade_shock):
    controls = trade_shock.filter(regex="^(l_|t2)").join(pd.get_dummies(trade_shock["division"]))
    root = np.sqrt(trade_shock[["weights"]].to_numpy())
    X, Z = (root * trade_shock[[name]].join(controls).to_numpy(float) for name in ("shock", "IV"))
    slopes = np.linalg.solve(Z.T @ X, Z.T @ (root[:, 0] * trade_shock["d_sh_empl_mfg"]))
    assert slopes[0] == pytest.approx(-0.596, abs=5e-4)


def test_markups_are_labelled_and_give_the_fits_j_statistic(markups):
    assert (markups.G.shape, markups["n"]) == ((31, 17), 999)
    assert markups.h_init == pytest.approx(0.3271789)
    assert list(markups.H.index) == markups.names["th"]
    j = markups.n * markups.g_init @ markups.W @ markups.g_init
    assert j == pytest.approx(426.7276, abs=1e-4)


def test_shares_times_shocks_are_the_shift_share_instrument(trade_shock, trade_shock_sectors):
    shares, sectors = trade_shock_sectors
    assert (shares.shape, sectors["sic"].nunique()) == ((1444, 770), 396)
    assert (shares @ sectors["shock"]).to_numpy() == pytest.approx(trade_shock["IV"], abs=1e-4)
    assert not shares.loc[trade_shock["t2"] == 0].filter(like="in 2000").any(axis=None)


def test_blood_pressure_gives_the_inverse_variance_estimate(blood_pressure):
    assert (len(blood_pressure), (blood_pressure["p_selection"] < 5e-8).sum()) == (144, 24)
    x, y = (blood_pressure[name] / blood_pressure["outcome_se"] for name in ("exposure", "outcome"))
    assert x @ y / (x @ x) == pytest.approx(0.33042870)
