import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, random_frame

import gmmselect as gs

DATA = random_frame(6)
FORMULA = block_formula(controls="center(w1) + bs(w2, df=4) + C(q)")
RESULTS = gs.FMSC.from_formula(FORMULA, DATA, weights="wt", absorb="h").fit(
    **COVARIANCES["cluster"]
)
FRAMES = [
    "params",
    "bse",
    "pvalues",
    "candidates",
    "candidate_params",
    "candidate_bse",
    "membership",
    "model_weights",
]


def reopened(results, folder, **options):
    results.save(folder / "fit.gmm", **options)
    return gs.load(folder / "fit.gmm")


def assert_same(found, expected):
    for name in FRAMES:
        pd.testing.assert_frame_equal(
            pd.DataFrame(getattr(found, name)), pd.DataFrame(getattr(expected, name))
        )
    assert str(found.summary()) == str(expected.summary())
    assert found.fmsc_table().to_latex() == expected.fmsc_table().to_latex()


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_result_opens_whole(tmp_path, remove_data):
    found = reopened(RESULTS, tmp_path, remove_data=remove_data)
    assert_same(found, RESULTS)
    assert isinstance(found.model, gs.FMSC)
    assert_same(reopened(found, tmp_path), RESULTS)


def test_rows_come_back_unless_they_were_removed(tmp_path):
    kept = reopened(RESULTS, tmp_path)
    pd.testing.assert_series_equal(kept.resid, RESULTS.resid)
    assert_allclose(kept.predict(DATA.head()), RESULTS.fittedvalues.head())
    assert_allclose(kept.candidate("B").bse, RESULTS.candidate("B").bse)
    bare = reopened(RESULTS, tmp_path, remove_data=True)
    for ask in (lambda: bare.resid, lambda: bare.candidate("B"), bare.predict):
        with pytest.raises(gs.NotAvailableError, match="remove_data=True"):
            ask()
    with np.load(tmp_path / "fit.gmm") as arrays:
        assert max(max(np.shape(arrays[name]), default=0) for name in arrays.files) < 100
    assert len(RESULTS.resid) == 400


def test_predict_works_in_a_new_process(tmp_path):
    results = gs.FMSC.from_formula(FORMULA, DATA).fit()
    results.save(tmp_path / "fit.gmm", remove_data=True)
    DATA.head(3)[["x1", "w1", "w2", "q"]].to_csv(tmp_path / "new.csv")
    code = "import gmmselect as gs, pandas; new = pandas.read_csv('new.csv');"
    code += "print(gs.load('fit.gmm').predict(new).tolist())"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert_allclose(json.loads(done.stdout), results.fittedvalues.head(3))


def test_a_function_target_keeps_its_numbers_when_saved_or_pickled(tmp_path):
    results = gs.FMSC.from_formula(FORMULA, DATA).fit(target=lambda b: np.exp(b["x1"]))
    for found in (reopened(results, tmp_path), pickle.loads(pickle.dumps(results))):
        assert_same(found, results)
        assert (found.target_estimate, found.target_bse) == (
            results.target_estimate,
            results.target_bse,
        )


def test_other_files_and_later_formats_are_refused(tmp_path):
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(RESULTS))
    with pytest.raises(gs.GmmSelectError, match="never a pickle"):
        gs.load(tmp_path / "fit.pickle")
    with zipfile.ZipFile(tmp_path / "later.gmm", "w") as archive:
        archive.writestr("results.json", json.dumps({"format": "gmmselect-results", "version": 99}))
    with pytest.raises(gs.GmmSelectError, match="Upgrade"):
        gs.load(tmp_path / "later.gmm")


def test_a_pickle_keeps_a_lambda_that_the_formula_calls():
    data, scope = random_frame(), {"twice": lambda values: 2 * values}
    results = gs.LinearIV.from_formula("y ~ twice(w1) + [x1 ~ z1 + z2]", data, eval_env=scope).fit()
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(data), results.fittedvalues)


def test_a_loaded_candidate_never_swaps_a_function_target_for_another(tmp_path):
    model = gs.FMSC.from_formula(block_formula(), random_frame())
    live = model.fit(target=lambda b: 1 / b["x1"])
    live.save(tmp_path / "fit")
    found, expected = (fit.candidate("A") for fit in (gs.load(tmp_path / "fit"), live))
    pd.testing.assert_frame_equal(found.candidates, expected.candidates)
    assert str(found.summary()) == str(expected.summary())
    with pytest.raises(gs.NotAvailableError, match="target function"):
        _ = found.target_estimate
