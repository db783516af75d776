"""What the seed does to complete subset averaging, and the interval after the backward screen."""

import io
import re

import numpy as np
import pytest

import gmmselect as gs

RNG = np.random.default_rng(0)
Z, (E, V) = RNG.normal(size=(600, 104)), RNG.normal(size=(2, 600))
Z += RNG.normal(size=(600, 1))
X = Z[:, :8].sum(axis=1) / 4 + E + V


def model(count, method=gs.CSA2SLS):
    return method(X + E, X[:, None], Z[:, :count])


def words(shown):
    return " ".join(str(shown).split())


def test_every_instrument_is_used_at_k_one():
    fitted = Z @ ((Z.T @ X) / (Z**2).sum(axis=0))
    for seed in (0, 1):
        results = model(104).fit(k=1, seed=seed)
        assert results.params.iloc[0] == pytest.approx(fitted @ (X + E) / (fitted @ X))
    assert "seed" not in str(results.summary())


def test_an_explicit_limit_is_obeyed():
    first, second = (model(104).fit(k=1, max_subsets=100, seed=seed) for seed in (0, 1))
    assert first.candidates["subsets"].tolist() == [100]
    assert first.params.iloc[0] != second.params.iloc[0]


@pytest.mark.parametrize("options", [{"k": 3}, {}, {"k": "cv"}])
def test_the_reported_range_is_that_of_other_seeds(options):
    results = model(12).fit(max_subsets=5, **options)
    results.save(file := io.BytesIO(), remove_data=True)
    pattern = r"seeds.*? from (\S+) to (\S+),"
    shown = [
        results.summary(),
        gs.compare({"fit": results}),
        gs.load(io.BytesIO(file.getvalue())).summary(),
    ]
    (ends,) = {re.search(pattern, words(own)).groups() for own in shown}
    others = [model(12).fit(max_subsets=5, seed=s, **options).params.iloc[0] for s in range(20)]
    low, high = map(float, ends)
    assert low - 1e-3 <= others[0] <= high + 1e-3
    assert 0.15 < (high - low) / np.ptp(others) < 1.5


def test_the_interval_after_the_backward_screen_is_wider_than_the_conventional_one():
    default, textbook = (
        model(8, gs.ModelAveraging).fit(criterion="bic", screen="backward", **options)
        for options in ({}, {"inference": "conventional"})
    )
    assert default.inference.tolist() == ["union"]
    (low, high), (inner_low, inner_high) = (r.conf_int().iloc[0] for r in (default, textbook))
    assert low < inner_low < inner_high < high
