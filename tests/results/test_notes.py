"""Whoever sees only a summary or an exported table sees the warnings too."""

import io
import re
import warnings

import numpy as np
import pytest
from support.designs import random_frame
from support.panels import panel

import gmmselect as gs
from gmmselect.results.table_notes import facts

DATA = random_frame(1).assign(noise=np.random.default_rng(0).normal(size=400))
DATA["kind"] = np.resize(["a", "A"], 400)
FORMULA = "y ~ w1 + kind + [x1 ~ noise + I(z1**2 > 900) + suspect(z1) + suspect(z2)]"


def words(text):
    return "".join(str(text).split())


@pytest.fixture(scope="module")
def warned():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = gs.FMSC.from_formula(FORMULA, DATA).fit()
    messages = [str(w.message) for w in seen if w.category is not gs.DroppedColumnWarning]
    assert any("differ only in spelling" in message for message in messages)
    assert any("weak" in message for message in messages)
    return results, messages


@pytest.mark.parametrize(
    "show",
    [
        lambda results: results.fmsc_table(),
        lambda results: results.criterion_table(),
        lambda results: results.weight_table(),
        lambda results: results.interval_table(draws=500),
        lambda results: gs.compare({"FMSC": results}),
        lambda results: results.first_stage_table(),
        lambda results: results.bootstrap(3).summary(),
    ],
)
def test_every_warning_of_a_fit_is_a_fact_in_its_tables(warned, show):
    results, messages = warned
    results.save(file := io.BytesIO())
    for own in (results, gs.load(file)):
        notes = show(own).notes
        assert notes.count("The baseline instruments are weak.") == 1
        assert "Labels that differ only in spelling count as different groups." in notes
        assert set(facts(messages)) <= set(notes)
        assert not re.search(r"\w=|\w\(\)", " ".join(notes))


def test_every_warning_of_a_fit_is_a_note(warned):
    results, messages = warned
    results.save(file := io.BytesIO())
    for own in (results, gs.load(file)):
        text = words(own.summary())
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


def test_a_warning_about_the_covariance_follows_it_into_every_table():
    model = gs.FMSC.from_formula("y ~ [x ~ a + suspect(b)]", panel(), time="year")
    with pytest.warns(gs.FewClustersWarning, match="errors from 12 periods"):
        results = model.fit(cov_type="driscoll-kraay", inference="conventional")
    results.save(file := io.BytesIO())
    for own in (results, gs.load(file)):
        assert words("errors from 12 periods") in words(own.candidate("Baseline").summary())
        for table in (own.sensitivity_table(0.01), own.bias_aware(0.1).table()):
            assert "Few periods may make standard errors too small." in table.notes


def test_a_candidate_has_no_note_about_the_choice():
    model = gs.FMSC.from_formula("y ~ [x1 ~ noise + suspect(z1)]", DATA.eval("x1 = x1 + 3 * z1"))
    with pytest.warns(gs.WeakInstrumentWarning):
        results = model.fit()
    assert "weak:" in str(results.summary())
    assert "weak:" not in str(results.candidate("z1").summary())


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
def test_the_robust_rows_of_the_interval_table_bring_their_warnings():
    model = gs.FMSC.from_formula("y ~ [x1 + noise ~ z1 + z2 + z3 + suspect(z4)]", DATA)
    results = model.fit(target="x1")
    assert "held fixed" not in " ".join(str(results.summary()).split())
    notes = results.interval_table(draws=500).notes
    assert notes.count("Weak identification may distort the tests.") == 1


def test_the_bootstraps_table_says_why_replications_failed():
    data = panel(1, 60).assign(rare=lambda d: 1.0 * (d.index == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = gs.FMSC.from_formula("y ~ [x ~ rare + suspect(a)]", data).fit()
    with pytest.warns(gs.GmmSelectWarning, match="failed. Most often") as seen:
        table = results.bootstrap(20).summary()
    assert f"Warning: {seen[0].message}" in table.notes
