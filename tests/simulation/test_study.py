import warnings
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import gmmselect as gs
from gmmselect import progress
from gmmselect.simulation import (
    ChoosingIVs,
    Design,
    Estimate,
    KuersteinerOkui,
    LeeShin,
    MartinsGabriel,
    OLSvsIV,
    run,
)

DESIGN = ChoosingIVs()
ESTIMATORS = {
    "FMSC": lambda data: gs.FMSC.from_formula(
        "y ~ 0 + [x ~ z1 + z2 + z3 + suspect(w)]", data
    ).fit(),
    "OLS": lambda data: smf.ols("y ~ x", data).fit(),
}


@dataclass(frozen=True)
class OneDraw(Design):
    truth = 0.0

    def draw(self, seed=0):
        return pd.DataFrame({"e": np.random.default_rng(seed).normal(size=1)})


def test_statistics_and_their_errors_match_those_of_a_normal_estimate():
    def estimator(data):
        e = data["e"][0]
        return Estimate(e, e - 1.96, e + 1.96, "high" if e > 1 else "low")

    study = run(OneDraw(), {"e": estimator}, reps=4000).set_index("statistic")
    # Each value, and √reps times its standard error.
    expected = {
        "bias": (0, 1),
        "rmse": (1, 0.707),
        "median_bias": (0, 1.253),
        "median_abs_error": (0.6745, 0.787),
        "decile_range": (2.563, 2.279),
        "coverage": (0.95, 0.218),
        "chosen: high": (0.1587, 0.365),
    }
    for name, (value, error) in expected.items():
        assert study.loc[name, "value"] == pytest.approx(value, abs=3.5 * error / 4000**0.5), name
        assert study.loc[name, "mc_error"] == pytest.approx(error / 4000**0.5, rel=0.25), name


def test_a_failed_replication_is_counted_and_reported():
    def fragile(data):
        return 1 / int(data["e"][0] < 1)

    with pytest.warns(gs.GmmSelectWarning, match="fragile failed in .* of 200 .*ZeroDivisionError"):
        study = run(
            OneDraw(), {"fragile": fragile, "sign": lambda data: float(data["e"][0] >= 1)}, reps=200
        )
    study = study.set_index(["estimator", "statistic"])
    failed = study.loc[("fragile", "failed"), "value"]
    assert failed == pytest.approx(200 * study.loc[("sign", "bias"), "value"])
    assert study.loc[("fragile", "bias"), "reps"] == 200 - failed


def test_results_depend_on_the_seed_alone_and_long_runs_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    serial = run(DESIGN, ESTIMATORS, 20, seed=3)
    assert "Simulating" in capsys.readouterr().err
    pd.testing.assert_frame_equal(
        run(DESIGN, ESTIMATORS, 20, seed=3, n_jobs=2), serial, check_exact=True
    )
    assert not run(DESIGN, ESTIMATORS, 20, seed=4).equals(serial)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_numbers():
    from dask.distributed import Client, LocalCluster

    results = ESTIMATORS["FMSC"](DESIGN.draw())
    serial = run(DESIGN, ESTIMATORS, 12), results.bootstrap(12).params
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            found = run(DESIGN, ESTIMATORS, 12), results.bootstrap(12).params
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    for ours, expected in zip(found, serial, strict=True):
        pd.testing.assert_frame_equal(ours, expected, check_exact=True)


@pytest.mark.parametrize(
    ("design", "r2", "endogeneity"),
    [
        (OLSvsIV(100_000, 0.5, 0.3), 0.25, 0.3),
        (ChoosingIVs(100_000, 0.5, 0.2), 1 / 9, 0.5),
        (KuersteinerOkui("c", 100_000, 6, 0.9, 0.2), 0.2, 0.9),
        (LeeShin("declining", 100_000, 6, 0.5, 0.1, 0.3), 0.3, 0.1),
        (MartinsGabriel("B", 100_000, 6, 2, 0.5), 1 / 3, 0.5),
    ],
)
def test_designs_have_their_papers_first_stage_and_endogeneity(design, r2, endogeneity):
    data = design.draw()
    z, error = data.filter(like="z").to_numpy(), data["y"] - design.truth * data["x"]
    fitted = z @ np.linalg.lstsq(z, data["x"], rcond=None)[0]
    assert_allclose(
        [fitted.var() / data["x"].var(), error.cov(data["x"]), error.var()],
        [r2, endogeneity, 1],
        atol=0.015,
    )
    assert np.abs(z.T @ error / len(z)).max() < 0.015
    assert gs.LinearIV.from_formula(design.formula, data).nobs == 100_000


def test_bad_studies_are_refused():
    with pytest.raises(gs.GmmSelectError, match="no valid covariance"):
        run(OLSvsIV(pi=0.9, rho=0.9), ESTIMATORS, 2)
    with pytest.raises(gs.GmmSelectError, match="dict of name to function"):
        run(DESIGN, [gs.FMSC], 2)


def test_a_threaded_study_leaves_warnings_and_blas_as_they_were():
    serial = run(DESIGN, ESTIMATORS, reps=64)
    filters, pools = list(warnings.filters), threadpool_info()
    with joblib.parallel_config(backend="threading"):
        found = run(DESIGN, ESTIMATORS, reps=64, n_jobs=4)
    assert found.equals(serial)
    assert warnings.filters == filters
    assert threadpool_info() == pools


def test_a_fit_inside_a_replication_keeps_its_warnings_as_notes(tmp_path):
    kept = []

    def weak(data):
        data = data.assign(noise=np.random.default_rng(0).normal(size=len(data)))
        kept.append(gs.LinearIV.from_formula("y ~ 0 + [x ~ noise]", data).fit())
        return kept[-1]

    run(DESIGN, {"weak": weak}, reps=2)
    kept[0].save(tmp_path / "weak.gmm")
    for results in (gs.load(tmp_path / "weak.gmm"), kept[1]):
        assert "instruments are weak" in str(results.summary())


def test_linearmodels_intervals_are_read_at_the_right_level():
    formula = "y ~ 1 + [x ~ z1 + z2 + z3]"
    fits = {
        "ours": lambda data: gs.LinearIV.from_formula(formula, data).fit(inference="conventional"),
        "theirs": lambda data: IV2SLS.from_formula(formula, data).fit(),
    }
    assert_allclose(*run(DESIGN, fits, reps=5).query("statistic == 'mean_width'")["value"])


def test_names_that_collide_stay_apart_and_an_open_interval_covers():
    fits = {name: lambda data: {"a": Estimate(0.0, -np.inf, 1.0)} for name in ("one", "two")}
    found = run(DESIGN, fits, reps=3).query("statistic == 'coverage'")
    assert dict(zip(found["estimator"], found["value"], strict=True)) == {"one: a": 1, "two: a": 1}
    with pytest.raises(gs.GmmSelectError, match="Two designs"):
        run([DESIGN, DESIGN], fits, reps=3)
