"""A seeded slice of the grid that tests/studies/coverage.py runs."""

from dataclasses import replace

import pytest
from scipy import stats
from support.grid.cells import CELLS, linear
from support.grid.trial import summarise, trials

SAMPLES = 60
#: In most of these, the conventional interval covers far less than 80% of the time.
SLICE = [
    "choice-bic-f100-b2",
    "choice-average-f3-b4",
    "invalid-direct-slight",
    "relevance-rmsc",
    "linear-k3-f1",
    "many-weak",
    "clusters-15-k20",
    "control-1",
    "series-200",
    "panel-persistent",
]


def least_coverage(floor):
    """A test that covers just at its floor falls below this once in 200 slices."""
    return 100 * stats.binom.ppf(0.005, SAMPLES, floor / 100) / SAMPLES


@pytest.mark.parametrize("name", SLICE)
def test_the_default_interval_covers_and_agrees_with_its_test(name):
    for found in summarise(name, trials(name, range(SAMPLES), with_sets=3)):
        assert found["coverage"] >= least_coverage(found["floor"]), found
        assert not found["failed"], found
        assert not found["disagreements"], found


@pytest.mark.parametrize("name", ["linear-k5-f100", "many-2sls"])
def test_the_default_interval_is_hardly_longer_than_the_conventional(name):
    found = next(summarise(name, trials(name, range(25), with_sets=25)))
    assert 0.9 < found["ratio"] <= CELLS[name].longest


def test_the_grid_finds_an_interval_that_does_not_hold(monkeypatch):
    textbook = replace(CELLS["many-weak"], fit=linear(inference="conventional"))
    monkeypatch.setitem(CELLS, "many-weak", textbook)
    (found,) = summarise("many-weak", trials("many-weak", range(20), with_sets=20, with_peer=20))
    assert found["misses"] == ["coverage"]
    assert found["coverage"] == pytest.approx(found["peer_coverage"])
    assert found["length"] == pytest.approx(found["peer_length"])


def test_a_fit_that_fails_counts_as_a_miss(monkeypatch):
    monkeypatch.setitem(CELLS, "many-weak", replace(CELLS["many-weak"], fit=linear(estimator="?")))
    (found,) = summarise("many-weak", trials("many-weak", range(3)))
    assert (found["samples"], found["failed"], found["coverage"]) == (3, 3, 0)
