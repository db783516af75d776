"""Files as spreadsheets save them and people type them, read with plain `pandas.read_csv`."""

import io

import pandas as pd
import pytest
from support.inputs import assert_same, formula, frame, refused

import gmmselect as gs

DATA = frame()[["y", "x1", "w1", "z1", "z2", "z3", "z4", "z5", "f"]].round(3)
DATA["f"] = DATA.f.replace("west", "Zürich")
CLEAN = DATA.to_csv(index=False, lineterminator="\n")


def fit(text):
    data = pd.read_csv(io.BytesIO(text.encode()))
    return gs.FMSC.from_formula(formula("w1 + f"), data).fit()


def with_cell(name, value):
    data = DATA.astype(object)
    data.loc[4, name] = value
    return data.to_csv(index=False)


@pytest.mark.parametrize(
    "text",
    ["\ufeff" + CLEAN.replace("\n", "\r\n"), CLEAN + ",,,,,,,,\n\n", DATA.to_csv(quoting=1)],
    ids=["windows", "empty rows", "quoted with row numbers"],
)
def test_harmless_forms_give_the_clean_result(text):
    assert_same(fit(text), fit(CLEAN))


SHOWN = {
    "Choose from: y;x1;w1": DATA.to_csv(index=False, sep=";"),
    "mean ' w1'": CLEAN.replace(",", ", "),
    "mean 'Y'": CLEAN.upper(),
    "Choose from: Wages, Unnamed": "Wages,,,,,,,,\n" + CLEAN,
    "w1 .*'#DIV/0!'": with_cell("w1", "#DIV/0!"),
    "w1 .*'2,692.0'": with_cell("w1", "2,692.0"),
    "w1 .*'−0.5'": with_cell("w1", "−0.5"),
    "w1 .*'３．１'": with_cell("w1", "３．１"),
    "w1 .* kg'": DATA.assign(w1=DATA.w1.astype(str) + " kg").to_csv(),
    "looks like numbers.*'y'": CLEAN + CLEAN,
}


@pytest.mark.parametrize("shown", SHOWN)
def test_a_misread_file_is_refused_with_its_columns_or_a_value(shown):
    with refused(shown):
        fit(SHOWN[shown])


@pytest.mark.parametrize(
    "labels",
    [
        ["<18", "18-64", "65+"],
        ["(0, 1]", "(1, 2]", "(2, 3]"],
        ["1st", "2nd", "3rd"],
        ["f1", "f2", "f3"],
    ],
)
def test_bands_and_numbered_labels_are_a_factor(labels):
    data = DATA.assign(f=[labels[row % 3] for row in DATA.index])
    assert len(fit(data.to_csv()).params) == 3 + 2


@pytest.mark.parametrize(
    "typed",
    [
        "North",
        " north ",
        "north.",
        "nor\tth",
        "ｎｏｒｔｈ",
        "<b>north</b>",
        "**north**",
        "Zu\u0308rich",
    ],
    ids=ascii,
)
def test_a_level_typed_in_another_way_is_pointed_out(typed):
    with pytest.warns(gs.GmmSelectWarning, match="f has levels that differ only") as caught:
        fit(with_cell("f", typed))
    assert ascii(typed) in str(caught[0].message)


def test_levels_that_differ_in_a_sign_are_taken_as_meant():
    grades = ["A+", "A-", "A", "A*", "<A", "A1.5", "A15"]
    data = DATA.assign(f=[grades[row % 7] for row in DATA.index])
    assert len(fit(data.to_csv()).params) == 3 + 6
