"""The simulation studies' runner, and the direct forms that stand in for fits there."""

import importlib
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs
from gmmselect.errors import quiet
from gmmselect.simulation import ChoosingIVs, KuersteinerOkui, MartinsGabriel, OLSvsIV

STUDIES = Path(__file__).parents[1] / "studies"


@pytest.fixture
def studies(monkeypatch):
    """Imports a module of tests/studies, as its scripts do."""
    monkeypatch.syspath_prepend(STUDIES)
    with quiet():
        yield importlib.import_module


@pytest.mark.parametrize("name", ["ditraglia", "martins_gabriel", "kuersteiner_okui", "lee_shin"])
def test_every_printed_cell_has_a_case(studies, name):
    printed = studies("papers.comparison").printed_numbers(name)
    assert set(printed["cell"]) == {case.cell for case in studies(f"papers.{name}").PAPER.cases}


@pytest.mark.usefixtures("studies")
def test_a_run_compares_with_the_printed_numbers_and_resumes(tmp_path, capsys):
    arguments = ["kuersteiner_okui", "--reps", "20", "--only", "b n=100 c=0.9 r2=0.1, ours"]
    for expected in (1, 0):
        runpy.run_path(str(STUDIES / "run.py"))["main"]([*arguments, "--folder", str(tmp_path)])
        assert capsys.readouterr().out.count(", ours: ") == expected
    found = pd.read_csv(tmp_path / "kuersteiner_okui_20.csv").set_index(["estimator", "statistic"])
    row = found.loc["2SLS", "median_bias"]
    assert (row["printed"], row["verdict"]) == (0.572, "within error")
    assert_allclose(abs(row["gap"]) * row["mc_error"] + 0.0005, abs(row["ours"] - 0.572))
    assert found.loc["C", "mean KW-"]["verdict"] == "unexplained"


def test_the_direct_nested_methods_are_gmmselect_s(studies, monkeypatch):
    monkeypatch.setattr(studies("papers.cases"), "data_seed", lambda data: 0)
    found = studies("papers.kuersteiner_okui").ours(KuersteinerOkui("a").draw())
    del found["Ps"]
    assert_allclose(*zip(*((e.value, e.extras["gmmselect"]) for e in found.values()), strict=True))

    lee_shin = studies("papers.lee_shin")
    data = lee_shin.CELLS["n=100 rho_z=0.5 r2=0.1 declining"].draw()
    direct = lee_shin.direct(data)
    for name, fitted in lee_shin.fitted(data, direct["CSA.CV c=0.9"].extras["k"]).items():
        assert_allclose(direct[name].upper, fitted.upper, rtol=1e-6)


def test_the_direct_csa_criteria_are_gmmselect_s(studies):
    design, folds = gs.simulation.LeeShin(), np.arange(100) % 10
    data = design.draw()
    results = gs.CSA2SLS.from_formula(design.formula, data).fit(
        k="cv", folds=folds, max_subsets=100, seed=5
    )
    x, z = data["x"].to_numpy(), data.to_numpy()[:, 2:]
    direct = studies("papers.subset_stages").cross_validated(x, z, folds, seed=5)
    assert_allclose(direct, results.candidates["criterion"])

    stages = studies("papers.nested_stages").NestedStages(data["y"].to_numpy(), x, z, True)
    subsets, pilot = studies("papers.subset_stages"), stages.pilot()
    direct = subsets.approximate_mse(stages, subsets.average_projections(stages, 5), pilot)
    results = results.model.fit(max_subsets=100, seed=5)
    assert_allclose(direct / (100 * pilot[-1] ** 2), results.candidates["criterion"])


def test_the_direct_average_over_every_subset_is_gmmselect_s(studies):
    lee_shin = studies("papers.lee_shin")
    data = lee_shin.TwoOutcomes(n_instruments=9).draw()
    [direct] = lee_shin.every_subset(data).values()
    formula = "Q('c=0.9') ~ 1 + [x ~ " + " + ".join(data.columns[1:-2]) + "]"
    results = gs.CSA2SLS.from_formula(formula, data).fit(inference="conventional")
    assert direct.extras["k"] == results.selected
    assert_allclose([direct.lower, direct.upper], results.conf_int().loc["x"])


def test_the_direct_selection_criteria_are_gmmselect_s(studies, monkeypatch):
    monkeypatch.setattr(studies("papers.cases"), "data_seed", lambda data: 0)
    for seed in range(4):
        found = studies("papers.ditraglia").criteria(ChoosingIVs(100, 0.2, 0.2).draw(seed))
        for estimate in list(found.values())[3:]:
            assert_allclose(estimate.value, estimate.extras["gmmselect"])


@pytest.mark.parametrize("design", [OLSvsIV(2000, rho=0.05), ChoosingIVs(2000, rho=0.05)])
def test_the_direct_intervals_are_gmmselect_s_up_to_its_draws(studies, design):
    paper, data = studies("papers.ditraglia"), design.draw()
    direct = paper.intervals(design.formula, data)
    for name, fitted in paper.fitted_intervals(design.formula, data).items():
        assert_allclose(direct[name].value, fitted.value)
        ends = [(one.lower, one.upper) for one in (direct[name], fitted)]
        assert_allclose(*ends, atol=0.05 * (fitted.upper - fitted.lower))


@pytest.mark.parametrize(("gamma", "screens"), [(0, True), (0.1, False)])
def test_the_direct_averages_are_gmmselect_s(studies, gamma, screens):
    paper, design = studies("papers.martins_gabriel"), MartinsGabriel("B", 40, 6, 2, gamma=gamma)
    data = design.draw()
    fitted = paper.fitted(design, screens, data)
    assert paper.direct(design, screens, data) == pytest.approx(fitted)


@pytest.mark.parametrize(
    ("fewest", "set_aside"), [(1, ["bias", "mse"]), (2, ["mse"]), (3, [])], ids=str
)
def test_only_moments_that_do_not_exist_are_set_aside(studies, fewest, set_aside):
    rows = pd.DataFrame({"estimator": "DN c=0.9", "statistic": ["bias", "mse", "coverage"]})
    obstacle, own = studies("papers.lee_shin").obstacle, pd.DataFrame({"k": [fewest, 9]})
    assert [row.statistic for row in rows.itertuples() if obstacle(row, own)] == set_aside
