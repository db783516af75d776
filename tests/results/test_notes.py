"""Whoever sees only a summary or an exported table sees the warnings too."""

import io
import warnings

import numpy as np
import pytest
from support.designs import random_frame

import gmmselect as gs

DATA = random_frame(1).assign(noise=np.random.default_rng(0).normal(size=400))
FORMULA = "y ~ w1 + [x1 ~ noise + I(x1**2 > 900) + suspect(z1) + suspect(z2)]"


def words(text):
    return "".join(str(text).split())


@pytest.fixture(scope="module")
def warned():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = gs.FMSC.from_formula(FORMULA, DATA).fit()
    messages = [str(w.message) for w in seen if w.category is not gs.DroppedColumnWarning]
    assert any("computed from x1" in message for message in messages)
    assert any("weak" in message for message in messages)
    return results, messages


@pytest.mark.parametrize(
    "show",
    [
        lambda results: results.summary(),
        lambda results: results.fmsc_table(),
        lambda results: results.criterion_table(),
        lambda results: results.weight_table(),
        lambda results: results.interval_table(draws=500),
        lambda results: gs.compare({"FMSC": results}),
    ],
)
def test_every_warning_of_a_fit_is_a_note(warned, show):
    results, messages = warned
    results.save(file := io.BytesIO())
    for own in (results, gs.load(file)):
        text = words(show(own))
        assert all(words(message) in text for message in messages)


def test_a_warning_from_an_interval_is_a_note_of_its_table():
    model = gs.FMSC.from_formula("y ~ [x1 ~ z1 + z2 + suspect(z3)]", DATA)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = model.fit(cov_type="cluster", cov_kwds={"groups": "h"})
        tables = results.interval_table(draws=500), gs.compare({"A": results}, intervals="one-step")
    for table in tables:
        assert any("may cover less often" in note for note in table.notes)
    assert "may cover less often" not in str(results.summary())


def test_a_clean_fit_has_no_warning_among_its_notes():
    data = DATA.eval("x1 = x1 + 3 * z1")
    assert "Warning" not in str(gs.LinearIV.from_formula("y ~ [x1 ~ z1]", data).fit().summary())
