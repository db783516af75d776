"""The table and the plot of each instrument's own estimate."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import invalid

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
FOUR = invalid.names(4)


@pytest.fixture(scope="module")
def data():
    rows = invalid.ten_instruments(0, (0.6,), nobs=1500, clusters=300)
    return rows.assign(weight=1 + np.arange(1500) % 3, block=np.arange(1500) % 7)


@pytest.mark.parametrize("left_out", ["drop", "control"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
@pytest.mark.parametrize("control", ["z9", "optional(z9)"])
def test_each_row_is_that_instruments_own_fit(data, left_out, cov_type, control):
    shared = {"weights": "weight", "absorb": "block"}
    errors = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": "group"} if cov_type == "cluster" else None,
    }
    formula = f"y ~ {control} + [x ~ z4 + suspect(z1 + z2) + suspect(z3)]"
    results = gs.MomentSelection.from_formula(formula, data, left_out=left_out, **shared).fit(
        **errors
    )
    table = results.instrument_table().to_frame()
    assert sorted(table.index) == FOUR
    assert table["Weight"].abs().is_monotonic_decreasing
    for name in ("z1", "z4"):
        others = [other for other in FOUR if other != name and left_out == "control"]
        alone = f"y ~ {' + '.join(['z9', *others])} + [x ~ {name}]"
        own = gs.LinearIV.from_formula(alone, data, **shared).fit(
            inference="conventional", **errors
        )
        expected = [own.params["x"], own.bse["x"], own.first_stage().loc["x", "f"]]
        np.testing.assert_allclose(table.loc[name, ["Estimate", "SE", "F"]].astype(float), expected)
        assert table.loc[name, "Kept"] == (name in results.selected_instruments)
    whole = gs.LinearIV.from_formula("y ~ z9 + [x ~ z1 + z2 + z3 + z4]", data, **shared).fit(
        inference="conventional"
    )
    assert table["Weight"] @ table["Estimate"] == pytest.approx(whole.params["x"])


def test_an_average_gives_each_instruments_share(data):
    results = gs.ModelAveraging.from_formula(invalid.formula(4), data, left_out="control").fit()
    table = results.instrument_table()
    np.testing.assert_allclose(table.to_frame()["Kept"][FOUR], results.block_weights)
    assert len(results.instrument_table(top=2).to_frame()) == 2
    assert "z1" in table.to_latex()


@pytest.mark.parametrize(("count", "labels"), [(8, 8), (60, 6)])
def test_the_plot_tells_the_kept_from_the_left_out_and_names_few(count, labels):
    rows = invalid.hundreds(count, 2, 2000)
    results = gs.MomentSelection.from_formula(
        invalid.formula(count), rows, left_out="control", candidates="search"
    ).fit()
    figure = results.plot_instruments()
    ax, kept = figure.axes[0], len(results.selected_instruments)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend[:2] == [f"Kept ({kept})", f"Left out ({count - kept})"]
    named = [text.get_text() for text in [*ax.texts, *ax.get_yticklabels()]]
    heaviest = results.instrument_table().to_frame().index[:labels]
    assert {name for name in named if name.startswith("z")} == set(heaviest)
    figure.savefig(io.BytesIO())
    plt.close(figure)


def test_what_has_no_own_estimates_is_refused(data):
    def fit(formula):
        return gs.MomentSelection.from_formula(formula, data).fit()

    fit(invalid.formula(4)).save(file := io.BytesIO(), remove_data=True)
    z, y = data[FOUR].to_numpy(), data["y"].to_numpy()
    for message, results in {
        "2 endogenous regressors": fit(invalid.formula(4, "x + z9")),
        "overlap": fit("y ~ [x ~ z1 + z2 + I(z1 + z2)]"),
        "needs the rows": gs.load(io.BytesIO(file.getvalue())),
        "needs a linear model": gs.GMM.from_moments(lambda b: z * (y - b[0])[:, None], [0.0]).fit(),
    }.items():
        with pytest.raises(gs.NotAvailableError, match=message):
            results.instrument_table()
