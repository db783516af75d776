import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmselect.errors import GmmSelectError
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.report.builders import (
    EstimateFrames,
    candidate_table,
    comparison_table,
    interval_table,
)
from gmmselect.report.grid import number
from gmmselect.report.layout import Style

TEXT = {"title": "Title", "notes": ["A note."]}
KINDS = ["fmsc", "weights", "intervals", "comparison"]


def cells(table, **options):
    """The rows of a table's Markdown, as lists of plain text."""
    lines = [line for line in table.to_markdown(**options).splitlines() if line.startswith("|")]
    rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in lines if not line.startswith("| :")]
    return [[re.sub(r"\\(.)", r"\1", cell.strip()) for cell in row] for row in rows]


@pytest.fixture
def fits():
    def frame(values):
        return pd.DataFrame(values, ["A", "A + B"], ["x", "w"])

    return EstimateFrames(
        frame([[1.23456, np.nan], [-20.5, 0.5]]),
        frame([[0.1, np.nan], [9.0, 0.4]]).iloc[::-1, ::-1],
        frame([[0.001, np.nan], [0.05, 0.2]]),
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-1.0837, "-1.084"),
        (-0.0, "0.000"),
        (0.00042, "0.00042"),
        (-3.2e-9, "-3.20e-09"),
        (1.5e12, "1.50e+12"),
        (np.nan, ""),
    ],
)
def test_numbers_neither_vanish_nor_overflow(value, text):
    assert number(value, 3) == text


@given(st.floats(-1e300, 1e300), st.integers(0, 6))
def test_a_printed_number_keeps_its_sign_and_size(value, digits):
    text = number(value, digits)
    assert len(text) <= 15
    assert np.sign(float(text)) == np.sign(value)
    assert abs(float(text) - value) <= max(0.5001 * 10.0**-digits, 0.05 * abs(value))
    assert abs(float(text) - value) <= abs(value)


def test_comparison_puts_each_number_under_its_own_labels(fits):
    statistics = pd.DataFrame({"N": [2217, 44], "Clusters": [26, np.nan]}, ["A + B", "A"])
    sets = pd.DataFrame({"x": [ConfidenceSet([(-30, -5)])]}, ["A + B"])
    table = comparison_table(fits, statistics, ("Two-step", sets), **TEXT)
    assert cells(table, stars=True, digits=2) == [
        ["", "A", "A + B"],
        ["x", "1.23***", "-20.50*"],
        ["", "(0.10)", "(9.00)"],
        ["Two-step", "", "[-30.00, -5.00]"],
        ["w", "", "0.50"],
        ["", "", "(0.40)"],
        ["N", "44", "2,217"],
        ["Clusters", "", "26"],
    ]
    assert table.to_frame().loc[("x", "Coef."), "A"] == 1.23456
    assert table.to_frame(digits=2).loc[("x", "Coef."), "A"] == 1.23
    assert "*" not in str(table)
    assert "*** p < 0.01" in table.to_text(stars=True)


def test_the_foot_lines_up_with_the_candidates(fits):
    frame = pd.DataFrame({"df": [0, 2], "p-value": [np.nan, 1e-7]}, ["A", "A + B"])
    mean = pd.DataFrame({"x": [np.nan], "w": [0.25]}, ["Mean"])
    table = candidate_table(
        frame,
        estimates=fits,
        chosen="A + B",
        foot_estimates=EstimateFrames(mean, mean * np.nan, mean),
        second=pd.DataFrame({"Total": [1.0]}, ["B"]),
        style=Style(rename={"B": "Europe", "x": "Price"}),
        **TEXT,
    )
    assert cells(table) == [
        ["", "Price", "w", "df", "p-value"],
        ["A", "1.235", "", "0", ""],
        ["", "(0.100)", "", "", ""],
        ["A + Europe†", "-20.500", "0.500", "2", "<0.001"],
        ["", "(9.000)", "(0.400)", "", ""],
        ["Mean", "", "0.250", "", ""],
        ["", "Total"],
        ["Europe", "1.000"],
    ]
    assert table.to_frame().loc["A + Europe", ("Price", "SE")] == 9.0
    assert table.to_frame(part=1).to_dict() == {"Total": {"Europe": 1.0}}


def test_intervals_come_with_their_width():
    sets = [ConfidenceSet([(-1, 1)]), ConfidenceSet([(-2, 0), (1, 2)]), "not available"]
    table = interval_table(
        pd.DataFrame({"x": sets}, ["Naive", "CLR", "AR"]), style=Style(1), **TEXT
    )
    assert cells(table)[1:] == [
        ["Naive", "[-1.0, 1.0]", "2.0"],
        ["CLR", "[-2.0, 0.0] U [1.0, 2.0]", "3.0"],
        ["AR", "not available", ""],
    ]
    assert table.to_frame().loc["CLR", "x"].tolist() == [-2, 2, 3]


def test_each_criterion_marks_its_own_choice(make_tables):
    rows = cells(make_tables()["fmsc"])
    heads = rows[-9]
    marked = {heads[j]: row[0] for row in rows for j, cell in enumerate(row) if "†" in cell}
    assert marked == {
        "FMSC": "Climate + Europe + Openness",
        "Positive-part FMSC": "Climate + Europe",
    }
    assert rows[-2][:4] == ["Europe + Openness", "", "Yes", "Yes"]


def test_decimal_points_line_up_in_text(fits):
    table = candidate_table(fits.params[[]], estimates=fits, style=Style(stars=True), **TEXT)
    points = [line.index(".") for line in str(table).splitlines()[4:8]]
    assert len(set(points)) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_names_stay_literal_in_html_and_markdown(make_tables, awkward, kind):
    table = pickle.loads(pickle.dumps(make_tables(awkward)[kind]))
    shown = html.unescape(re.sub("<[^>]*>", "", table._repr_html_()))
    heads = " ".join(cell for row in cells(table) for cell in row)
    assert all(name in shown and name in heads and name in str(table) for name in awkward)
    assert r"\*\$x\$ \{y\}" in table.to_markdown()


def test_a_notebook_shows_the_start_of_a_huge_table_and_the_choice():
    table = candidate_table(pd.DataFrame({"J": np.arange(500) + 0.5}), chosen=400, **TEXT)
    assert "400†" in table._repr_html_()
    assert "435 more rows" in repr(table)
    assert "499.500" in str(table)


def test_bad_options_are_refused(make_tables):
    table = make_tables()["intervals"]
    with pytest.raises(GmmSelectError, match="digits"):
        table.to_html(digits=-1)
    with pytest.raises(GmmSelectError, match="rename"):
        table.to_html(rename=["a"])
    with pytest.raises(GmmSelectError, match="label"):
        table.to_latex(label="a}b")
