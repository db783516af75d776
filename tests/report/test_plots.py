import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from gmmselect.report import plots
from gmmselect.report.canvas import Ranking


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def candidates(count):
    return pd.Series(np.linspace(1, 2, count), [f"set {i}" for i in range(count)])


def ranked(scores):
    return Ranking(scores.to_numpy(), scores.index.take)


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize("count", [8, 65_536])
def test_a_scatter_draws_every_candidate_and_names_few(count):
    values = candidates(count)
    figure = plots.plot_bias_variance(-values[::-1] / 2, values, values.index[-1], ranked(values))
    chosen, *others, _guide = figure.axes[0].lines
    assert chosen.get_xydata().tolist() == [[2, -1]]
    assert sum(len(line.get_xdata()) for line in others) == count - 1
    assert legend(figure)[:2] == [f"set {count - 1} (chosen)", "set 0"]
    assert len(legend(figure)) <= 10


def test_estimates_keep_the_chosen_row_and_count_the_rest():
    values = candidates(65_536).iloc[[*range(20), -1]]
    figure = plots.plot_estimates(
        values, values - 1, values + 1, "set 65535", total=65_536, xlabel="x"
    )
    ax = figure.axes[0]
    assert [text.get_text() for text in ax.get_yticklabels()][-2:] == ["set 19", "set 65535"]
    assert ax.collections[0].get_segments()[-1].tolist() == [[1, 20], [3, 20]]
    assert "65,515 left out" in ax.get_title(loc="right")


def test_weights_are_ranked_by_size_and_keep_their_sign():
    weights = pd.Series({"a": 0.5, "b": -1.5, "c": 2.0})
    ax = plots.plot_weights(weights, None, ranked(weights)).axes[0]
    assert [bar.get_width() for bar in ax.patches] == [2.0, -1.5, 0.5]
    ax = plots.plot_weights(pd.Series({1: 1.5, 2: 0.0, 3: -0.5})).axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[1, 1.5], [3, -0.5]]


def test_the_criterion_goes_on_the_users_axes_and_a_log_scale_when_it_must():
    figure, (_, ax) = plt.subplots(1, 2)
    criterion = pd.Series([1e5, 3, 2, 4], pd.Index([1, 2, 3, 4], name="k"))
    assert plots.plot_criterion(criterion, 3, ax=ax) is figure
    assert (ax.get_xlabel(), ax.get_yscale()) == ("k", "log")
    assert ax.lines[1].get_xydata().tolist() == [[3, 2]]


def test_coverage_and_sensitivity_draw_the_given_curves():
    curves = pd.DataFrame({"a": [0.9, 0.6], "b": [0.99, 0.96]}, [0.0, 0.1])
    lines = plots.plot_coverage(curves, 0.95).axes[0].lines
    assert [list(line.get_ydata()) for line in lines] == [[0.9, 0.6], [0.99, 0.96], [0.95, 0.95]]
    lower, upper, *_ = plots.plot_sensitivity(curves, curves * 0, curves * 2).axes[0].lines
    assert (list(lower.get_ydata()), list(upper.get_ydata())) == ([0, 0], [1.8, 1.2])


def test_names_are_not_read_as_maths_or_hidden():
    values = pd.Series([1.0, 2.0], [r"$\nonsense^$", "_private"])
    figure = plots.plot_criterion(values, None, size=values, ranking=ranked(values))
    figure.canvas.draw()  # Raises if the first name is parsed as maths.
    assert legend(figure) == [r"\$\nonsense^\$", " _private"]
