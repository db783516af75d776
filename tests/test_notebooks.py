"""Every notebook runs from top to bottom, exports its tables, and is stored without outputs."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from ipykernel.kernelspec import write_kernel_spec
from nbclient import NotebookClient
from support.data import data_file

import gmmselect
from gmmselect.datasets.files import (
    AUTOMOBILES,
    BLOOD_PRESSURE,
    EMPLOYMENT,
    MALARIA,
    MARKUPS,
    PATENTS,
    SCHOOLING,
    TRADE_SHOCK,
)

FOLDER = Path(__file__).parents[1] / "notebooks"
# The data that each notebook reads, and patterns that each of its exports must hold.
NOTEBOOKS = {
    "01-tour": ([], {"consumption.tex": ["0.711", "0.204", "0.341"]}),
    "02-ditraglia": (
        [MALARIA],
        {
            "ditraglia-15.tex": ["1.04", "0.31", "1.66"],
            "ditraglia-16-malfal.tex": ["3.03", "0.53", "1.69"],
            "ditraglia-16-rule.tex": ["1.27", "0.23", "0.59"],
            "ditraglia-17.tex": ["1.7[3-9]"],
        },
    ),
    "03-andrews": (
        [MALARIA],
        {"andrews-simulated.tex": ["z3 . z4[^&+]*dagger"], "andrews-malaria.tex": ["7.647"]},
    ),
    "04-martins-gabriel": ([SCHOOLING], {"martins-gabriel-5.tex": ["0.1077", "0.0626", "0.0637"]}),
    "05-kuersteiner-okui": (
        [AUTOMOBILES],
        {
            "kuersteiner-okui-3.tex": [r"c = 0.9, here\W+0.5[4-9]"],
            "kuersteiner-okui-cars.tex": ["0.1357", "0.1367"],
        },
    ),
    "06-lee-shin": (
        [AUTOMOBILES],
        {
            "lee-shin-5-original.tex": ["0.1426", "0.0491", "659"],
            "lee-shin-5-extended.tex": ["0.2515", "0.0871", "876"],
        },
    ),
    "07-moment-function": ([], {"visits.tex": [r"Employer\W+0.(4[5-9]|5[0-4])"]}),
    "08-judges": ([PATENTS], {"patents.tex": ["0.378", "0.308", "0.102", "29.09"]}),
    "09-trade-shock": (
        [TRADE_SHOCK],
        {
            "trade-errors.tex": ["0.596", "0.100", "0.110", "0.126", "0.283"],
            "trade-rotemberg.tex": ["Computers", "0.193", "0.138", "0.085", "0.067"],
            "trade-choice.tex": ["0.536", "0.503", "0.533"],
        },
    ),
    "10-markups": ([MARKUPS], {"markups.tex": ["0.560", "0.460", "0.660"]}),
    "11-arellano-bond": (
        [EMPLOYMENT],
        {
            "arellano-bond-4.tex": ["0.686", "0.629", "0.474", "0.090", "0.185", "0.499"],
            "arellano-bond-fmsc.tex": ["0.516"],
        },
    ),
    "12-card": ([], {"card.tex": ["0.075", "0.132", "0.157", "0.321"]}),
    "13-phillips-curve": ([], {"phillips.tex": ["1.037", "0.004"]}),
    "14-blood-pressure": (
        [BLOOD_PRESSURE],
        {"blood-pressure.tex": ["0.319", "0.580", "0.409", "0.073", "0.649", "143 blocks"]},
    ),
}
# The number of warnings that a notebook's text explains.
WARNINGS = {
    "01-tour": 1,
    "02-ditraglia": 3,
    "03-andrews": 2,
    "05-kuersteiner-okui": 1,
    "06-lee-shin": 4,
    "08-judges": 2,
    "09-trade-shock": 11,
    "10-markups": 1,
    "11-arellano-bond": 1,
    "12-card": 1,
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture
def own_kernel(tmp_path_factory, monkeypatch):
    """Make "python3" this interpreter and this gmmselect, whatever kernels the user has."""
    home = tmp_path_factory.mktemp("jupyter")
    write_kernel_spec(home / "kernels" / "python3")
    for name in ["JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]:
        monkeypatch.setenv(name, str(home))
    monkeypatch.setenv("PYTHONPATH", str(Path(gmmselect.__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)


def test_every_notebook_is_listed():
    assert sorted(path.stem for path in FOLDER.glob("*.ipynb")) == list(NOTEBOOKS)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_without_outputs(name):
    notebook = read(name)
    nbformat.validate(notebook)
    for cell in code_cells(notebook):
        assert (cell.outputs, cell.execution_count) == ([], None)


@pytest.mark.usefixtures("own_kernel")
@pytest.mark.parametrize("name", NOTEBOOKS)
@pytest.mark.slow
def test_a_notebook_runs_and_exports_its_tables(name, tmp_path, monkeypatch):
    sources, exports = NOTEBOOKS[name]
    for source in sources:
        # Resolved, because the kernel runs in another folder.
        monkeypatch.setenv("GMMSELECT_DATA", str(data_file(source.name).parent.resolve()))
    notebook = read(name)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    assert {path.name for path in tmp_path.glob("*.tex")} == set(exports)
    for file, patterns in exports.items():
        latex = (tmp_path / file).read_text(encoding="utf-8")
        assert [pattern for pattern in patterns if not re.search(pattern, latex)] == [], file

    for cell in code_cells(notebook):
        figures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert figures == max(map(cell.source.count, [".plot_", "plt.show()"])), cell.source
    text = "".join(out.get("text", "") for cell in code_cells(notebook) for out in cell.outputs)
    warnings = re.findall(r"\w+Warning: .*", text)
    assert len(warnings) == WARNINGS.get(name, 0), warnings
