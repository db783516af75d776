"""A file of the first release still gives that release's intervals, tables and bootstrap."""

import pytest
from support.released import FOLDER, QUESTIONS, answers, by_label

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def is_corrected(results, row):
    """Whether the release's number was wrong. CHANGELOG.md lists each such case."""
    return results.cov_type == "cluster" and "J p-value" in row


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.gmm")), ids=lambda path: path.stem)
def test_an_old_file_gives_the_released_numbers(path):
    results, record = gs.load(path), answers()[path.stem]
    assert {"params", "naive", "weight_table", "compare"} <= record.keys()
    for question, expected in record.items():
        if (path.stem, question) == ("ma2sls", "bootstrap"):
            # It fits method U again, whose criterion that release had wrong with controls.
            continue
        found = by_label(QUESTIONS[question](results))
        # Which of the candidates that tie at no weight get a row depends on NumPy's partition.
        tied = "('Fixed-weight averaging', 'Weight')"
        expected = {row: cells for row, cells in expected.items() if cells.get(tied) != 0}
        assert [row for row in found if row in expected] == list(expected), question
        for row, cells in expected.items():
            for column, cell in () if is_corrected(results, row) else cells.items():
                near = cell if isinstance(cell, str) else pytest.approx(cell, rel=1e-5, abs=1e-9)
                assert found[row].get(column) == near, (question, row, column)
