"""Named targets, candidates with one estimator, and long lists."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.slow_two_step import FORMULA, sample

import gmmselect as gs
from gmmselect.results.twins import _still_tied

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = sample(groups=40, periods=10)
OLS = "y ~ w + [x ~ z1 + suspect(z2 + z3 + z4, each=True) + suspect(x)]"
RATIO = {"Ratio": lambda b: b["x"] / b["w"]}


def test_a_named_target_has_each_candidates_delta_error(tmp_path):
    fit = gs.FMSC.from_formula(FORMULA, DATA).fit(target=RATIO)
    frame = fit.fmsc_table().to_frame()
    assert frame.columns[-1] == ("Ratio", "p-value")
    for label, error in frame["Ratio", "SE"].items():
        own = fit.candidate(label)
        gradient = np.array([0, -own.params["x"] / own.params["w"] ** 2, 1 / own.params["w"]])
        assert error == pytest.approx(np.sqrt(gradient @ own.cov_params() @ gradient))
    fit.save(tmp_path / "fit", remove_data=True)
    assert str(gs.load(tmp_path / "fit").fmsc_table()) == str(fit.fmsc_table())


def test_a_function_that_has_changed_gives_no_error():
    scale = [1]
    fit = gs.FMSC.from_formula(FORMULA, DATA).fit(target={"Own": lambda b: scale[0] * b["x"] ** 2})
    scale[0] = 2
    assert fit.fmsc_table().to_frame()["Own", "SE"].isna().all()


def test_compare_has_a_last_row_for_a_target():
    model = gs.FMSC.from_formula(FORMULA, DATA)
    fit = model.fit(target=RATIO)
    frame = gs.compare({"A": fit, "B": model.fit()}).to_frame()
    heads = ("Coef.", "SE", "p-value", "95% set lower", "95% set upper")
    assert frame.index[-5:].tolist() == [("Ratio", head) for head in heads]
    assert frame["A"].iloc[-5:-3].tolist() == [fit.target_estimate, fit.target_bse]
    assert frame["B"].iloc[-5:].isna().all()
    ends = gs.compare({"A": fit}, ["Ratio"], intervals="naive").to_frame()["A"].iloc[-2:]
    assert ends.tolist() == pytest.approx(fit.post_selection_conf_int(method="naive").iloc[0])


@pytest.mark.parametrize(
    ("target", "message"),
    [({"x": np.sum}, "is a parameter"), (RATIO | {"x": 1}, "mixes"), ({1: np.sum}, "must be text")],
)
def test_bad_names_are_refused(target, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.FMSC.from_formula(FORMULA, DATA).fit(target=target)


@pytest.mark.parametrize("method", ["fmsc_table", "criterion_table", "weight_table"])
def test_tables_print_ols_once_and_keep_every_row(method):
    fit = gs.FMSC.from_formula(OLS, DATA).fit(averaging="exponential", sharpness=0)
    table = getattr(fit, method)()
    assert table.to_frame().index[:16].tolist() == fit.candidates.index.tolist()
    for text in (table.to_text(), table.to_latex(), table.to_html()):
        assert "+ x" not in text
    assert "x stands for 8 candidates" in " ".join(table.notes)


def test_twins_pool_their_weight_in_print_alone():
    fit = gs.FMSC.from_formula(OLS, DATA).fit(averaging="exponential", sharpness=0)
    leaders = fit.summary().tables[2]
    assert leaders.title == "Heaviest 5 of 9 distinct candidates"
    assert [leaders.data[1][0], leaders.data[1][-1]] == ["x", "0.500"]
    assert fit.weight_table().to_frame()[fit.record.procedure.name, "Weight"]["x"] == 1 / 16
    bars = fit.plot_weights().axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([0.5] + [1 / 16] * 8)
    labels = [tick.get_text() for tick in fit.plot_intervals().axes[0].get_yticklabels()]
    assert len(labels) == 9
    assert "x (and 7 alike)" in labels
    plt.close("all")


def test_candidates_that_differ_are_not_folded():
    assert "distinct" not in str(gs.FMSC.from_formula(OLS, DATA).fit(estimator="gmm").summary())
    e = DATA[["e", "v", "z1"]].to_numpy()
    model = gs.FMSC.from_moments(lambda b: e - b[[0, 1, 1]], {"a": 0, "b": 0}, suspect={"z": [2]})
    fit = model.fit(target="a", estimator="one-step")
    assert np.ptp(fit.candidates["estimate"]) < 1e-12
    assert "distinct" not in str(fit.summary())


def test_many_dummies_are_folded_in_print_alone():
    fit = gs.LinearIV.from_formula("y ~ w + C(g) + [x ~ z1 + z2:C(t)]", DATA).fit()
    summary, tables = fit.summary(), [gs.compare({"A": fit}), fit.first_stage_table()]
    assert "z2:C(t) (10 columns)" in str(summary)
    assert "C(g)[T.39]" in summary.as_csv()
    for shown in (summary, *tables):
        assert "C(g)[" not in str(shown)
        said = "g effects Yes" if shown is tables[0] else "C(g) (39 columns)"
        assert said in " ".join(str(shown).split())
    assert all("C(g)[T.39]" in table.to_frame().index for table in tables)
    assert "C(g)[T.39]" in str(gs.compare({"A": fit}, list(fit.params.index)))


def test_only_equal_finite_scores_in_one_group_stay_tied():
    values = np.array([0, 5, np.inf, 0, 5 + 1e-12, np.nan, -np.inf, np.inf, 2, 2, np.nan, -3])
    groups = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1])
    positions, numbers = _still_tied(groups, values)
    assert [sorted(positions[numbers == own]) for own in np.unique(numbers)] == [[0, 3], [1, 4]]
