import csv
import io

import pytest
from support.designs import random_frame

import gmmselect as gs
from gmmselect.report.markup import to_csv

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "-2+3", "\t=1", " =1", "\uff1d1", "-1e3*A1"]


def cells(text):
    return [cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row]


@pytest.mark.parametrize("text", FORMULAS)
def test_text_that_starts_a_formula_gets_an_apostrophe(text):
    assert cells(to_csv([[text]])) == [f"'{text}"]


@pytest.mark.parametrize("text", ["-1", "-0.25", "-1.5e-07", "-1,234.5", "-inf", "a-b", "a=b"])
def test_numbers_and_other_text_stay(text):
    assert cells(to_csv([[text]])) == [text]


def test_a_carriage_return_starts_no_cell():
    assert cells(to_csv([["a\r=1+1"]])) == ["a\n=1+1"]


def test_no_name_in_a_summary_starts_a_formula():
    data = random_frame().assign(const=1.0).rename(columns={"x1": "=1+1", "y": "@y", "w2": "-w"})
    model = gs.FMSC(
        data["@y"],
        data[["const", "-w", "=1+1"]],
        data[["const", "-w", "z1", "z2"]],
        suspect={"+A": data[["z3"]]},
    )
    results = model.fit()
    summary = results.summary()
    summary.add_extra_txt(["=note"])
    found = cells(summary.as_csv())
    assert {"'=1+1", "'@y", "'-w", "'+A", "'=note", f"{results.params['-w']:.4f}"} <= {*found}
    for text in (summary.as_csv(), model.bias_aware("=1+1", 0.05).summary().as_csv()):
        signed = [cell for cell in cells(text) if cell.startswith(("=", "+", "-", "@"))]
        assert all(float(cell) <= 0 for cell in signed)
