"""Plots draw the numbers that the results report."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import block_formula, linear_moments, random_frame, terms

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = random_frame()
MANY = f"y ~ w1 + [x1 ~ {terms('z', 1, 9)}]"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def model(kind):
    return kind.from_formula(block_formula(), DATA)


def drawn(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def row_labels(figure):
    return [text.get_text() for text in figure.axes[0].get_yticklabels()]


@pytest.mark.parametrize("positive_part", [False, True])
def test_fmsc_is_drawn_as_its_two_parts(positive_part):
    fit = model(gs.FMSC).fit(positive_part=positive_part)
    points = drawn(fit.plot_candidates())
    for label, row in fit.candidates.iterrows():
        [(x, y)] = points[label + " (chosen)" * (label == fit.selected)]
        assert_allclose([x, x + y], [row["variance"], row["criterion"]])


def test_a_criterion_that_is_maximised_names_its_largest_first():
    fit = model(gs.ModelAveraging).fit(criterion="gr2")
    label, point = next(iter(drawn(fit.plot_candidates()).items()))
    assert label == fit.candidates["criterion"].idxmax() == "B + C"
    assert_allclose(point, [[7, fit.candidates["criterion"].max()]])


@pytest.mark.parametrize("kind", [gs.DonaldNewey, gs.MA2SLS, gs.CSA2SLS])
def test_many_instrument_models_are_drawn_against_their_size(kind):
    fit = kind.from_formula(MANY, DATA).fit()
    path = fit.plot_candidates().axes[0].lines[0].get_xydata()
    assert_allclose(path, fit.candidates["criterion"].reset_index())
    weights = fit.model_weights[fit.model_weights != 0]
    assert_allclose(fit.plot_weights().axes[0].lines[0].get_xydata(), weights.reset_index())


@pytest.mark.parametrize("saved", [False, True])
def test_intervals_are_each_candidates_own(saved, tmp_path):
    live = fit = model(gs.MomentSelection).fit(cov_type="nonrobust", inference="conventional")
    if saved:
        live.save(tmp_path / "fit", remove_data=True)
        fit = gs.load(tmp_path / "fit")
    figure, ax = plt.subplots()
    assert fit.plot_intervals(ax, "w1", alpha=0.2) is figure
    assert row_labels(figure) == list(live.candidates.index)
    expected = [live.candidate(label).conf_int(0.2).loc["w1"] for label in row_labels(figure)]
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], expected)
    assert_allclose(drawn(figure)["Chosen"][0, 0], live.params["w1"])
    assert f"{live.selected} (chosen)" in drawn(fit.plot_candidates())
    assert row_labels(fit.plot_weights())[0] == live.selected


def test_a_large_average_is_marked_and_labels_only_what_it_shows():
    formula = f"y ~ [x1 ~ z1 + z2 + suspect({terms('z', 3, 14)}, each=True)]"
    fit = gs.ModelAveraging.from_formula(formula, random_frame(n_instruments=14)).fit()
    weights, intervals = fit.plot_weights(), fit.plot_intervals(top=5)
    assert sum(map(len, drawn(fit.plot_candidates()).values())) == 4096
    assert "_all_labels" not in vars(fit)
    heaviest = fit.model_weights.nlargest(20)
    assert_allclose([bar.get_width() for bar in weights.axes[0].patches], heaviest)
    for shown, label in zip(row_labels(intervals), heaviest.index[:5], strict=True):
        lacking = fit.membership.columns[~fit.membership.loc[label]]
        assert shown == (f"All but {', '.join(lacking)}" if len(lacking) else "All blocks")
    assert_allclose(drawn(intervals)["Average"][:, 0], fit.params["x1"])


def test_a_fit_without_a_choice_draws_its_estimate_and_has_no_weights():
    fit = gs.LinearIV.from_formula(MANY, DATA).fit()
    ax = fit.plot_candidates().axes[0]
    [segment], [band] = ax.collections[0].get_segments(), ax.patches
    assert_allclose(segment[:, 0], fit.params["x1"] + fit.bse["x1"] * np.array([-1, 1]))
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert_allclose([corners.min(), corners.max()], fit.conf_int().loc["x1"])
    with pytest.raises(gs.NotAvailableError, match="no plot_weights"):
        fit.plot_weights()
    with pytest.raises(gs.GmmSelectError, match="Did you mean 'x1'"):
        fit.plot_intervals(param="x")


def test_a_moment_function_is_drawn_after_loading(tmp_path):
    moments = linear_moments(DATA["y"], DATA[["x1"]], DATA[["z1", "z2", "z3"]])
    fit = gs.FMSC.from_moments(moments, {"b": 1}, suspect={"S": ["z3"]}).fit(target="b")
    fit.save(tmp_path / "fit")
    assert_allclose(drawn(gs.load(tmp_path / "fit").plot_intervals())["Chosen"][0, 0], fit.params)
    with pytest.raises(gs.NotAvailableError, match="moment function"):
        fit.model.plot_sensitivity()


@pytest.mark.parametrize("overlap", ["", " + suspect(z5 + z7, name='D')"])
def test_sensitivity_is_drawn_as_it_is_tabulated_with_one_warning(overlap):
    fmsc = gs.FMSC.from_formula(block_formula()[:-1] + overlap + "]", DATA)
    bounds, options = [0, 0.03, 0.5], {"alpha": 0.1, "cov_type": "nonrobust"}
    with pytest.warns(gs.GmmSelectWarning, match="rough guide") as caught:
        lines = fmsc.plot_sensitivity(bounds=bounds, **options).axes[0].lines
    assert (len(caught), len(lines), lines[0].get_label()) == (1, 18, "Baseline")
    frames = [fmsc.sensitivity(bounds=bound, **options) for bound in bounds]
    for lower, upper in zip(lines[::3], lines[1::3], strict=True):
        expected = [frame.loc[lower.get_label(), ["lower", "upper"]] for frame in frames]
        assert_allclose(np.column_stack([lower.get_ydata(), upper.get_ydata()]), expected)


@pytest.mark.parametrize("bounds", [0.1, [0, 2], {"A": 0.1}, [0, np.nan]])
def test_the_axis_of_bounds_must_be_a_range_of_correlations(bounds):
    with pytest.raises(gs.GmmSelectError, match="two or more numbers"):
        model(gs.FMSC).plot_sensitivity(bounds=bounds)


def test_coverage_is_drawn_for_each_method():
    experiment, tau = gs.LimitExperiment(1, 1, 2), [0, 2, 5]
    curves = drawn(experiment.plot_coverage(tau=tau, alpha=0.1))
    for method in ("Naive", "One-step", "Two-step"):
        assert_allclose(curves[method].T, [tau, experiment.coverage(tau, 0.1, method)])
    assert_allclose(curves["Nominal level, 0.9"][:, 1], 0.9)


def test_names_in_plots_are_not_read_as_maths():
    name = r"_$\nonsense^$"
    data = DATA.rename(columns={"x1": name})
    fmsc = gs.FMSC.from_formula(f"y ~ [Q({name!r}) ~ z1 + z2 + suspect(z3, name={name!r})]", data)
    fit = fmsc.fit()
    plots = (fit.plot_candidates, fit.plot_weights, fit.plot_intervals, fmsc.plot_sensitivity)
    for plot in plots:
        figure = plot()
        figure.canvas.draw()  # Raises if the name is parsed.
        legend = figure.axes[0].get_legend()
        texts = row_labels(figure) + [text.get_text() for text in (legend.texts if legend else [])]
        assert any(name.replace("$", r"\$") in text for text in texts)
