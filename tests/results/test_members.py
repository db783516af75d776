"""A result has the members that work for it, however it was made."""

import inspect
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.designs import linear_moments, random_frame
from support.panels import autoregressive_panel

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA = random_frame(3, n=200)
PLAIN = "y ~ w1 + [x1 ~ z1 + z2 + z3 + z4]"
SUSPECT = "y ~ w1 + [x1 ~ z1 + z2 + z3 + suspect(z4)]"
SUMMARY = {
    "means": {"a": 0.0, "b": 0.01, "c": 0.05},
    "jacobian": [[-1], [-1], [-1]],
    "cov": np.diag([4.0, 3.0, 1.0]),
    "nobs": 400,
    "params": {"rate": 2.0},
    "suspect": {"C": ["c"]},
}
ASSOCIATIONS = [9, -7, 8, 12, 6, 10], [1] * 6, [5, -2, 4, 7, 1, 12], [1] * 6, 5000


moments = linear_moments(DATA["y"], DATA[["x1"]], DATA[["z1", "z2", "z3"]])


def dynamic_panel():
    data = autoregressive_panel()
    formula = "y ~ [lag(y) ~ gmm(y, 2, 3) + suspect(gmm(y, 4, 4))]"
    return gs.FMSC.from_panel(formula, data, "i", "t").fit()


FITS = {
    "OLS": lambda: gs.LinearIV.from_formula("y ~ x1", DATA).fit(),
    "2SLS": lambda: gs.LinearIV.from_formula(PLAIN, DATA).fit(),
    "jackknife": lambda: gs.LinearIV.from_formula(PLAIN, DATA).fit(estimator="ujive"),
    "FMSC": lambda: gs.FMSC.from_formula(SUSPECT, DATA).fit(),
    "candidate": lambda: FITS["FMSC"]().candidate(["z4"]),
    "testing": lambda: gs.MomentSelection.from_formula(SUSPECT, DATA).fit(criterion="downward"),
    "averaging": lambda: gs.ModelAveraging.from_formula(SUSPECT, DATA).fit(),
    "DonaldNewey": lambda: gs.DonaldNewey.from_formula(PLAIN, DATA).fit(),
    "MA2SLS": lambda: gs.MA2SLS.from_formula(PLAIN, DATA).fit(),
    "CSA2SLS": lambda: gs.CSA2SLS.from_formula(PLAIN, DATA).fit(),
    "LassoIV": lambda: gs.LassoIV.from_formula(PLAIN, DATA).fit(),
    "function": lambda: gs.FMSC.from_moments(moments, {"b": 0.5}, suspect={"C": ["z3"]}).fit(),
    "summary": lambda: gs.FMSC.from_summary(**SUMMARY).fit(),
    "panel": dynamic_panel,
    "associations": lambda: gs.GMM.from_associations(*ASSOCIATIONS).fit(),
    "variants FMSC": lambda: gs.FMSC.from_associations(*ASSOCIATIONS, suspect=[5]).fit(
        overdispersion=False
    ),
}


def members(results):
    return {name for name in dir(results) if not name.startswith("_")}


def arguments(results, path):
    """What the methods need, or what makes them quick."""
    restriction = {"r_matrix": np.eye(len(results.params))[:1]}
    bounds = {"bounds": 0.1}
    given = dict.fromkeys(["t_test", "wald_test", "f_test"], restriction) | {
        "bias_aware": bounds,
        "sensitivity_table": bounds,
        "bootstrap": {"reps": 2},
        "derived": {"target": results.params.index[0]},
        "candidate": {"label": results.candidates.index[-1]},
        "save": {"path": path},
        "load": {"path": path},
        "plot_pvalues": {"method": "ar"},
        "plot_region": dict(zip("xy", results.params.index[-2:], strict=False)),
        "plot_risk": {"draws": 1000},
        "interval_table": {"draws": 1000},
        "post_selection_conf_int": {"draws": 1000},
    }
    if not hasattr(results, "interval_table"):
        given["post_selection_conf_int"] = {"method": "clr"}
    if results.membership.columns.empty:
        given["bias_aware"] = bounds | {"directions": np.eye(6)[:, -1:]}
    if results.estimator == "ols" or results.record.about.is_two_sample:
        del given["plot_pvalues"]
    return given


@pytest.mark.parametrize("kind", FITS)
def test_every_member_works(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("gmmselect.results.region._FINEST", 16)
    results = FITS[kind]()
    results.save(tmp_path / "fit")
    given, refused = arguments(results, tmp_path / "fit"), {}
    for name in sorted(members(results)):
        try:
            if inspect.ismethod(member := getattr(results, name)):
                member(**given.get(name, {}))
        except (gs.GmmSelectError, AttributeError) as error:
            refused[name] = str(error)
        plt.close("all")
    assert refused == {}


@pytest.mark.parametrize("kind", FITS)
def test_files_and_pickles_give_the_same_class(kind, tmp_path):
    results = FITS[kind]()
    results.save(tmp_path / "fit", remove_data=True)
    assert isinstance(results, gs.Results)
    assert type(gs.load(tmp_path / "fit")) is type(results)
    assert type(pickle.loads(pickle.dumps(results))) is type(results)


def test_a_member_of_other_results_is_absent_and_says_what_it_needs():
    plain = FITS["2SLS"]()
    assert not members(plain) & {"fmsc_table", "kw", "n_instruments", "plot_risk", "testing_path"}
    assert not hasattr(FITS["candidate"](), "fmsc_table")
    with pytest.raises(AttributeError, match="no fmsc_table, which needs the results of FMSC"):
        plain.fmsc_table()


def test_jtest_has_names():
    results = FITS["2SLS"]()
    assert results.jtest()._asdict() == {
        "statistic": results.jval,
        "pvalue": results.jpvalue,
        "df": 3,
    }


@pytest.mark.parametrize("kind", ["FMSC", "testing", "MA2SLS", "panel"])
def test_the_added_members_have_docstrings(kind):
    results = FITS[kind]()
    added = members(results) & (members(type(results)) - members(gs.Results))
    assert added
    assert [name for name in added if not inspect.getdoc(getattr(type(results), name))] == []
