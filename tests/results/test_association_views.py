"""The summary, tables and plot of a model of associations."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support.associations import chain

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

NAMES = [f"rs{j}" for j in range(10)]
RNG = np.random.default_rng(4)
X = pd.DataFrame(RNG.normal(0, 0.1, (10, 2)), NAMES, ["bmi", "ldl"])
SX, SY = RNG.uniform(0.005, 0.015, (10, 2)), RNG.uniform(0.005, 0.015, 10)
#: rs3 has a large direct effect.
Y = (X["bmi"] / 2 + SY * RNG.normal(size=10) + 0.2 * (X.index == "rs3")).rename("sbp")
LINKED = chain(10, 0.4)


def model(kind=gs.MomentSelection, x=X["bmi"], y=Y, **options):
    return kind.from_associations(x, SX[:, 0] if x.ndim == 1 else SX, y, SY, 50_000, **options)


def words(printed):
    return " ".join(str(printed).split())


def drawn(figure):
    """By the first word of its label, each line's points."""
    return {own.get_label().split()[0]: own.get_xydata() for own in figure.axes[0].lines}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def chosen():
    return model().fit()


def test_a_row_of_the_table_is_that_instruments_own_fit(chosen):
    table = chosen.instrument_table().to_frame()
    assert table.index[~table["Kept"]].tolist() == ["rs3"]
    assert table["Weight"].is_monotonic_decreasing
    (b,) = chosen.params
    for name, x, sx, y, sy in zip(NAMES, X["bmi"], SX[:, 0], Y, SY, strict=True):
        error = abs(y / x) * np.sqrt((sy / y) ** 2 + (sx / x) ** 2)
        residual = np.sign(x) * (y - b * x) / np.sqrt(sy**2 + b**2 * sx**2)
        found = table.loc[name, ["Estimate", "SE", "F", "Residual"]].tolist()
        assert found == pytest.approx([y / x, error, (x / sx) ** 2, residual])


@pytest.mark.parametrize("correlation", [np.eye(10), LINKED])
def test_the_weights_average_the_ratios_into_least_squares(correlation):
    table = model(gs.GMM, correlation=correlation).fit().instrument_table()
    (expected,) = sm.GLS(Y, X["bmi"], np.outer(SY, SY) * correlation).fit().params
    frame = table.to_frame()
    assert frame["Weight"] @ frame["Estimate"] == pytest.approx(expected)
    assert f"on all instruments: {expected:.4g}." in words(table)


def test_with_several_exposures_a_weight_is_a_share_of_leverage():
    table = model(gs.GMM, X).fit().instrument_table().to_frame().loc[NAMES]
    leverage = sm.OLS(Y / SY, X.div(SY, axis=0)).fit().get_influence().hat_matrix_diag
    assert list(table) == ["F, bmi", "F, ldl", "Weight", "Residual", "Kept"]
    assert table["Weight"].to_numpy() == pytest.approx(leverage / 2)


def test_an_instrument_with_no_association_has_no_ratio():
    table = model(gs.GMM, X["bmi"].mask(X.index == "rs1", 0)).fit().instrument_table()
    assert table.to_frame().isna().any(axis=1).loc[lambda blank: blank].index.tolist() == ["rs1"]
    assert "blank where the divisor is zero" in words(table)


@pytest.mark.parametrize("x", [X["bmi"].mask(X.index == "rs1", 0), X], ids=["one", "two"])
def test_nothing_shown_depends_on_the_allele_counted(x):
    signs = np.resize([1, -1, -1], 10)
    one, other = (model(gs.GMM, x.mul(s, axis=0), Y * s).fit() for s in (1, signs))
    assert str(one.summary()) == str(other.summary())
    pd.testing.assert_frame_equal(*(own.instrument_table().to_frame() for own in (one, other)))
    assert drawn(one.plot_instruments())["Kept"] == pytest.approx(
        drawn(other.plot_instruments())["Kept"]
    )


def test_the_plot_has_the_points_the_line_the_set_and_what_was_left_out(chosen):
    figure = chosen.plot_instruments(alpha=0.1)
    lines, ax = drawn(figure), figure.axes[0]
    x, y = X.loc["rs3", "bmi"], Y["rs3"]
    assert lines["Left"] == pytest.approx(np.sign(x) * np.array([[x, y]]))
    assert len(lines["Kept"]) == 9
    (run, rise), corners = lines["Slope"][1], ax.patches[0].get_xy()[1:3]
    assert rise / run == pytest.approx(chosen.params["bmi"])
    assert corners[:, 1] / corners[:, 0] == pytest.approx(chosen.conf_int(0.1).loc["bmi"])
    assert [text.get_text() for text in ax.texts] == ["1", "1  rs3"]


def test_the_plot_of_one_exposure_takes_the_others_effects_off():
    results = model(gs.GMM, X).fit()
    points = pd.DataFrame(drawn(results.plot_instruments(param="ldl"))["Kept"]).sort_values(0)
    net = (Y - X["bmi"] * results.params["bmi"]) * np.sign(X["ldl"])
    assert points[1].to_numpy() == pytest.approx(net[X["ldl"].abs().sort_values().index])
    with pytest.raises(gs.GmmSelectError, match="ldl"):
        results.plot_instruments(param="lld")


def test_names_stay_text_in_the_plot():
    x, y = (own.rename(r"$\no$").rename({"rs3": r"$\bad$"}) for own in (X["bmi"], Y))
    figure = model(x=x, y=y).fit().plot_instruments()
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].texts[-1].get_text() == r"1  \$\bad\$"


@pytest.mark.parametrize(
    ("fit", "assumption"),
    [
        (lambda: model(gs.GMM).fit(), "the instruments used have direct effects"),
        (lambda: model(gs.GMM).fit(overdispersion=False), "the instruments used have no direct"),
        (lambda: model().fit(), "the instruments, plain outliers apart, have direct"),
        (lambda: model().fit(inference="conventional"), "the instruments used have direct"),
        (lambda: model(gs.FMSC, suspect=["rs3"]).fit(), "the baseline instruments have direct"),
        (lambda: model(gs.ModelAveraging).fit(), "the instruments, plain outliers apart,"),
    ],
)
def test_every_table_states_the_assumption_on_direct_effects_once(fit, assumption):
    results = fit()
    tables = {"compare": gs.compare([results]), "summary": results.summary()} | {
        name: getattr(results, name)()
        for name in dir(results)
        if name.endswith("_table") and name != "sensitivity_table"
    }
    assert {"instrument_table", "weight_table", "interval_table"} <= set(tables)
    counts = {name: words(own).count(f"assumes that {assumption}") for name, own in tables.items()}
    assert counts == dict.fromkeys(tables, 1)


def test_one_instrument_is_not_said_to_allow_for_direct_effects():
    alone = gs.GMM.from_associations([0.1], [0.01], [0.05], [0.01], 1000).fit()
    text = words(alone.summary())
    assert "the instruments used have no direct effect" in text
    assert "average zero" not in text
    assert "tau²" not in text
    focused = model(gs.FMSC, suspect={"Others": NAMES[1:]}).fit()
    assert "the baseline instruments have no direct effect" in words(focused.summary())


def test_the_summary_and_comparison_of_the_blood_pressure_data(blood_pressure):
    x, sx, y, sy = (blood_pressure[name] for name in blood_pressure.columns[:4])
    given = x, sx, y.rename("Pressure"), sy, 152_893
    results = gs.GMM.from_associations(*given).fit()
    text, mean_f = words(results.summary()), ((x / sx) ** 2).mean()
    for part in ("Variable: Pressure", "Instruments: 144", f"F: {mean_f:.2f}", "tau²: 0.001007,"):
        assert part in text
    assert "Df Residuals" not in text
    plain = gs.MomentSelection.from_associations(*given).fit(overdispersion=False)
    assert "Instruments: 134 of 144" in words(plain.summary())
    assert "tau²" not in words(plain.summary())
    table = words(gs.compare([results, plain], digits=4))
    for part in ("Pressure", f"Mean F {mean_f:.2f}", f"direct effects {0.00100736**0.5:.4f} J"):
        assert part in table


def test_a_file_without_rows_keeps_the_table_and_the_plot(chosen):
    chosen.save(file := io.BytesIO(), remove_data=True)
    loaded = gs.load(file)
    assert str(loaded.instrument_table()) == str(chosen.instrument_table())
    assert drawn(loaded.plot_instruments())["Left"] == pytest.approx(
        drawn(chosen.plot_instruments())["Left"]
    )
