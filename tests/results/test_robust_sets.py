"""Confidence sets of every shape in summaries, tables, comparisons and plots."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.designs import block_formula, random_frame
from support.latex import compile_latex
from support.weak_designs import WeakBaseline

import gmmselect as gs
from gmmselect.demo import FORMULA

WEAK = gs.FMSC.from_formula(FORMULA, gs.datasets.consumption()).fit()
STRONG = WeakBaseline(300, 100).fit(0)
SHAPES = {
    "empty": gs.ConfidenceSet([]),
    "line": gs.ConfidenceSet([(-np.inf, np.inf)]),
    "pieces": gs.ConfidenceSet([(-np.inf, -1.0), (0.25, 2.0)]),
}


def test_a_set_prints_in_any_shape():
    assert [f"{found:.1f}" for found in SHAPES.values()] == [
        "empty",
        "(-inf, inf)",
        "(-inf, -1.0] U [0.2, 2.0]",
    ]
    assert SHAPES["pieces"].to_latex(2) == r"$(-\infty, -1.00] \cup [0.25, 2.00]$"
    assert SHAPES["empty"].to_latex() == r"$\emptyset$"
    assert "rejects every value" in SHAPES["empty"].summary()


def test_a_summary_shows_the_clr_set_at_the_level_asked_for():
    assert "[0.677, 2.435]" in str(WEAK.summary())
    assert f"{WEAK.robust_conf_set(0.1):.3f}" in str(WEAK.summary(0.1))


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_result_keeps_its_set(remove_data):
    WEAK.save(file := io.BytesIO(), remove_data)
    loaded = gs.load(io.BytesIO(file.getvalue()))
    assert "[0.677, 2.435]" in str(loaded.summary())
    if remove_data:
        with pytest.raises(gs.NotAvailableError, match="remove_data"):
            loaded.robust_conf_set(method="guided")
    else:
        assert loaded.robust_conf_set(method="guided") == WEAK.robust_conf_set(method="guided")


def test_the_table_of_intervals_shows_pieces_and_marks_the_default():
    table = WEAK.interval_table(draws=300)
    assert "(-inf, -31.505] U [0.592, 1.959]" in table.to_text()
    assert table.to_frame().loc["Guided", "dy"].tolist() == pytest.approx(
        [-np.inf, 1.959, np.inf], abs=5e-4
    )
    assert "CLR†" in table.to_text()
    assert STRONG.interval_table(draws=300).to_text().count("†") == 2


def test_after_a_screen_the_table_still_has_the_robust_sets():
    results = gs.ModelAveraging.from_formula(block_formula(), random_frame()).fit(screen="backward")
    assert results.interval_table().to_frame().index.tolist() == [
        "Naive",
        "Baseline",
        "CLR",
        "Guided",
        "Jackknife score",
    ]


def test_sets_of_every_shape_go_into_a_comparison_and_compile(tmp_path):
    fits = {"A": WEAK, "B": WEAK, "Fixed": WEAK.candidate("First lags + OLS")}
    table = gs.compare(fits, intervals="guided", extra_rows={"AR": list(SHAPES.values())})
    for text in (table.to_text(), table.to_markdown().replace("\\", ""), table.to_html()):
        assert "(-inf, -31.505] U [0.592, 1.959]" in text
        assert "(-inf, -1.000] U [0.250, 2.000]" in text
        assert "empty" in text
    assert any("no guided 95% interval for Fixed" in note for note in table.notes)
    assert r"$(-\infty,\ -1.000]$\\${}\cup [0.250,$\\$2.000]$" in table.to_latex()
    compile_latex(table.to_latex(), tmp_path)


def test_the_plot_draws_each_tests_pvalues():
    figure = WEAK.plot_pvalues()
    curves = {line.get_label(): line for line in figure.axes[0].lines}
    for method in ("CLR", "Guided", "AR"):
        value, pvalue = curves[method].get_xydata()[100]
        assert pvalue == pytest.approx(WEAK.robust_test(value, method).pvalue)
    low, high = figure.axes[0].get_xlim()
    assert -3 < low < 0.67 < 2.42 < high < 5
    assert WEAK.plot_pvalues(figure.axes[0], "ar", limits=(0, 1)).axes[0].get_xlim() == (0, 1)
    plt.close(figure)
    with pytest.raises(gs.GmmSelectError, match="limits must be"):
        WEAK.plot_pvalues(limits=(1, 0))


def test_the_plot_of_a_function_target_calls_it_a_few_times_a_point():
    calls = []

    def percent(params):
        calls.append(None)
        return 100 * np.expm1(params["dy"])

    figure = WEAK.plot_pvalues(method="clr", target=percent, limits=(50, 400))
    value, pvalue = figure.axes[0].lines[0].get_xydata()[20]
    plt.close(figure)
    assert pvalue == pytest.approx(WEAK.robust_test(np.log1p(value / 100)).pvalue)
    assert len(calls) < 6000


def test_without_a_guided_row_the_table_marks_clr():
    formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dy1)]"
    results = gs.FMSC.from_formula(formula, gs.datasets.consumption(), left_out="control").fit()
    table = results.interval_table(draws=300)
    assert "Guided" not in table.to_frame().index
    assert "CLR†" in table.to_text()


def test_the_table_of_a_summary_claims_nothing_for_a_weak_baseline():
    model = gs.FMSC.from_summary(
        [0.1, 0.0, 0.05], -np.ones((3, 1)), np.eye(3), 400, {"b": 0.0}, suspect={"A": [2]}
    )
    notes = " ".join(model.fit(target="b").interval_table(draws=300).notes)
    assert "needs a strong baseline" in notes
    assert "any strength" not in notes
