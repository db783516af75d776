"""A seeded slice of tests/studies/robust.py."""

from dataclasses import replace

import numpy as np
import pytest
from support.robust_coverage import linear_pvalues, pvalues_by_bias
from support.weak_designs import TRUTH, WeakBaseline

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs

DESIGNS = [WeakBaseline(100, 1, heteroskedastic=True), WeakBaseline(300, 30, clusters=30)]


@pytest.mark.parametrize("design", DESIGNS)
def test_the_studys_shortcuts_give_the_public_tests(design):
    biased = replace(design, bias=1.0)
    expected = [biased.fit(6).robust_test(TRUTH, name).pvalue for name in ("ar", "clr", "guided")]
    assert linear_pvalues(biased, [5, 6]).loc[1].tolist() == pytest.approx(expected)
    by_bias = pvalues_by_bias(design, [5, 6])
    textbook = biased.fit(6, inference="conventional")
    expected = [textbook.robust_test(TRUTH, name).pvalue for name in ("ar", "clr", "guided")]
    assert by_bias.loc[1, ["ar", "clr", "gross"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_the_sets_cover_for_any_bias_of_the_suspect(design):
    coverage = (pvalues_by_bias(design, range(2000)) > 0.05).mean()
    assert coverage.between(0.935, 0.975).all(), coverage


def test_a_good_suspect_shortens_the_guided_set():
    design, ratios = ChoosingIVs(1000, gamma=0.6, rho=0.0), []
    for seed in range(15):
        results = gs.FMSC.from_formula(design.formula, design.draw(seed)).fit()
        ratios.append(
            results.robust_conf_set(method="guided").length / results.robust_conf_set().length
        )
    assert 0.85 < np.median(ratios) < 0.92
