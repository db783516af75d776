"""The files in saved/ open with the numbers that the releases which wrote them gave.

Commit 048b8a5 wrote those of format 1. Commit 5dc5e3d wrote those in `version-2/options`, and
under pandas 2.1.1 those in `version-2/pandas-2.1`.
"""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.saved import FOLDER, STEPS, UNITS, dated_rows, plain, questions

import gmmselect as gs
from gmmselect.storage.schema import VERSION

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

KINDS, OLD_PANDAS = FOLDER / "version-2" / "kinds", FOLDER / "version-2" / "pandas-2.1"
FILES = sorted([*FOLDER.glob("*/options/*.gmm"), *OLD_PANDAS.glob("*.gmm")])
FORMAT_1 = json.loads((FOLDER / "version-1" / "answers.json").read_text())
RECORDED = [
    record.with_name(f"{name}.gmm")
    for record in sorted(FOLDER.glob("*/expected.json"))
    for name in json.loads(record.read_text())["files"]
]
SIMULATION = {"draws": 1000, "seed": 3}
QUESTIONS = {
    "params": lambda r: r.params,
    "bse": lambda r: r.bse,
    "conf_int": lambda r: r.conf_int(0.1),
    "resid": lambda r: r.resid.iloc[:: len(r.resid) // 4],
    "predict": lambda r: r.predict(pd.DataFrame(FORMAT_1["new_rows"])),
    "first_stage": lambda r: r.first_stage(),
    "naive": lambda r: r.post_selection_conf_int(method="naive"),
    "one-step": lambda r: r.post_selection_conf_int(method="one-step", **SIMULATION),
    "two-step": lambda r: r.post_selection_conf_int(**SIMULATION),
    "interval_table": lambda r: r.interval_table(**SIMULATION).to_frame(),
    "fmsc_table": lambda r: r.fmsc_table(top=4).to_frame(),
    "criterion_table": lambda r: r.criterion_table(top=4).to_frame(),
    "weight_table": lambda r: r.weight_table(top=4).to_frame(),
    "compare": lambda r: gs.compare({"Old": r}).to_frame(),
}


def test_every_earlier_format_has_files():
    assert all(any((FOLDER / f"version-{v}").rglob("*.gmm")) for v in range(1, VERSION))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_gives_its_releases_answers(path):
    results, answers = gs.load(path), json.loads(path.with_suffix(".json").read_text())
    assert {"params", "bse", "pvalues", "conf_int"} <= answers.keys()
    for question, expected in answers.items():
        found = plain(questions(path.stem)[question](results))
        if isinstance(expected, list):
            expected = pytest.approx(expected, rel=1e-6, abs=1e-12, nan_ok=True)
        assert found == expected, question
    assert "No. Observations" in str(results.summary())


@pytest.mark.parametrize("name", [*(f"index_{u}" for u in UNITS), *(f"dates_{s}" for s in STEPS)])
def test_row_labels_from_pandas_2_1_keep_their_frequency(name):
    source = gs.load(OLD_PANDAS / f"{name}.gmm").record.specification.source
    found, expected = source.sample.rows.labels, dated_rows(name).index
    assert found.tolist() == expected.tolist()
    assert found.freq == expected.freq


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("listed", "[0.758, 1.327] for x1, on the baseline"),
        ("collinear", "absorbed effects use up 18% of the rows"),
    ],
)
def test_format_2_keeps_its_clr_set_and_that_sets_warning(name, words, tmp_path):
    results = gs.load(FOLDER / "version-2" / "options" / f"{name}-no-rows.gmm")
    results.save(tmp_path / "again.gmm")
    for own in (results, gs.load(tmp_path / "again.gmm")):
        assert "CLR 95% set" in (text := " ".join(str(own.summary()).split()))
        assert words in text
        assert "CLR" not in str(own.summary(alpha=0.1))


def readings(results, has_rows, new_rows):
    """What a user can read from a result, as plain lists."""
    frames = ["params", "bse", "pvalues", "candidate_params", "candidate_bse", "model_weights"]
    numbers = {name: np.ravel(getattr(results, name)).tolist() for name in frames}
    numbers |= {
        f"candidates.{name}": column.astype(float).tolist()
        for name, column in results.candidates.items()
    }
    numbers["target"] = np.ravel([results.target_estimate, results.target_bse]).tolist()
    numbers["j"] = list(results.jtest())
    if results.model.formula:
        numbers["predict"] = results.predict(new_rows).tolist()
        numbers["first_stage"] = np.ravel(results.first_stage().iloc[:, :3]).tolist()
    if has_rows:
        numbers["resid"] = results.resid.tolist()[:5]
        numbers["candidate"] = results.candidate(results.candidates.index[-1]).bse.tolist()
    return {
        "selected": results.selected,
        "labels": results.candidates.index.tolist(),
        "numbers": numbers,
    }


@pytest.mark.parametrize("path", RECORDED, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_file_of_any_release_opens_whole(path):
    record = json.loads((path.parent / "expected.json").read_text())
    results, expected = gs.load(path), record["files"][path.stem]
    found = readings(results, expected["has_rows"], pd.DataFrame(record["new_rows"]))
    assert (found["selected"], found["labels"]) == (expected["selected"], expected["labels"])
    if results.cov_type == "cluster":
        # These files hold J's p-value by χ², which CHANGELOG.md lists as corrected.
        j, _, df = expected["numbers"]["j"]
        clusters = results.df_resid_inference + 1
        expected["numbers"]["j"][1] = stats.f.sf(j * (1 / df - 1 / clusters), df, clusters - df)
    for name, values in expected["numbers"].items():
        assert_allclose(found["numbers"][name], values, rtol=1e-6, atol=1e-12, err_msg=name)
    assert "No. Observations" in str(results.summary())


@pytest.mark.parametrize("path", sorted(KINDS.glob("*.gmm")), ids=lambda path: path.stem)
def test_a_saved_file_of_each_kind_opens(path):
    results = gs.load(path)
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert np.ravel(getattr(results, name)).tolist() == pytest.approx(expected)
    assert f"{results.params.iloc[-1]:.2f}"[:-1] in str(results.summary())
    assert "Saved" in str(gs.compare({"Saved": results}))


def by_label(answer):
    """The cells of a frame or series by row and column, less those that are empty."""
    frame = answer if isinstance(answer, pd.DataFrame) else answer.to_frame("")
    return {
        str(row): {str(column): rounded(cell) for column, cell in cells.items() if pd.notna(cell)}
        for row, cells in frame.astype(object).iterrows()
    }


def rounded(cell):
    return cell if isinstance(cell, str) else float(f"{float(cell):.9g}")


def is_corrected(results, row):
    """Whether the release's number was wrong. CHANGELOG.md lists each such case."""
    return results.cov_type == "cluster" and "J p-value" in row


@pytest.mark.parametrize("path", sorted(FOLDER.glob("version-1/*.gmm")), ids=lambda path: path.stem)
def test_a_file_in_format_1_gives_its_intervals_and_tables(path):
    results, record = gs.load(path), FORMAT_1[path.stem]
    assert {"params", "naive", "weight_table", "compare"} <= record.keys()
    for question, expected in record.items():
        found = by_label(QUESTIONS[question](results))
        # Which of the candidates that tie at no weight get a row depends on NumPy's partition.
        tied = "('Fixed-weight averaging', 'Weight')"
        expected = {row: cells for row, cells in expected.items() if cells.get(tied) != 0}
        if absorbed := expected.pop("('Absorbed effects', '')", None):
            names = absorbed["Old"].split(", ")
            expected |= {f"('{name} effects', '')": {"Old": "Yes"} for name in names}
        assert found.keys() >= expected.keys(), question
        for row, cells in expected.items():
            for column, cell in () if is_corrected(results, row) else cells.items():
                near = cell if isinstance(cell, str) else pytest.approx(cell, rel=1e-5, abs=1e-9)
                assert found[row].get(column) == near, (question, row, column)


def test_a_split_sample_in_format_1_has_the_later_half_of_the_rows(tmp_path):
    path = tmp_path / "split.gmm"
    with (
        zipfile.ZipFile(FOLDER / "version-1" / "averaging.gmm") as source,
        zipfile.ZipFile(path, "w") as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b'"backward"', b'"split"'))
    results = gs.load(path)
    assert results.record.decision.details["second_half"] == [45]
    assert "split" in str(results.summary())
