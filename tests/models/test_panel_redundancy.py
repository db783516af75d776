"""What a dynamic panel drops, and how it reports a candidate without level moments."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.slow_panel import simulate

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.SerialCorrelationWarning")
DATA = simulate(300, 9, 0)
FORMULA = "y ~ k{} + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1, 1){}]"
BOTH = ["difference", "orthogonal"]


def fit(control="", instrument="", data=DATA, kind=gs.LinearIV, fitting=None, **options):
    formula = FORMULA.format(control and f" + {control}", instrument and f" + {instrument}")
    return kind.from_panel(formula, data, "id", "year", **options).fit(**fitting or {})


def reloaded(results, **options):
    results.save(file := io.BytesIO(), **options)
    return gs.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("transform", BOTH)
@pytest.mark.parametrize(
    ("term", "levels"), [("np.sin(year)", ""), ("np.sin(year)", "levels(y)"), ("I(year - id)", "")]
)
def test_a_regressor_that_the_period_effects_span_is_dropped(term, levels, transform):
    options = {"time_effects": True, "transform": transform}
    with pytest.warns(gs.DroppedColumnWarning, match="period effects"):
        found = fit(term, levels, **options)
    pd.testing.assert_series_equal(found.params, fit("", levels, **options).params)
    assert_allclose(reloaded(found).resid, found.resid)


@pytest.mark.parametrize("transform", BOTH)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_variation_by_rounding_is_none(dtype, transform):
    level, size = np.exp(DATA.y).astype(dtype), (1.1 + DATA.id).astype(dtype)
    data = DATA.assign(area=level / (level / size))
    assert data.groupby("id").area.nunique().max() > 1
    with pytest.warns(gs.DroppedColumnWarning, match="area"):
        found = fit("area", data=data, transform=transform)
    assert_allclose(found.bse, fit(transform=transform).bse)
    for instrument in ("area", "levels(area)"):
        with pytest.raises(gs.DataError, match="zero throughout"):
            fit("", instrument, data, transform=transform)


def test_small_variation_beside_a_large_level_is_kept():
    assert_allclose(fit("I(z + 1e8)").params, fit("z").params, atol=1e-6)
    assert_allclose(fit("I((z > 0) + 1e7)").params, fit("I(1.0 * (z > 0))").params, atol=1e-6)


@pytest.mark.parametrize("n_long", [1, 3, 8])
@pytest.mark.parametrize(
    ("levels", "options"),
    [
        ("", {}),
        ("", {"time_effects": True}),
        ("", {"time_effects": True, "transform": "orthogonal"}),
        ("levels(y)", {"time_effects": "level"}),
    ],
)
def test_a_few_long_units_hardly_move_the_fit(n_long, levels, options):
    options = options | {"fitting": {"inference": "conventional"}}
    short = fit("", levels, DATA.query("year > 2002"), **options)
    with pytest.warns(gs.GmmSelectWarning, match="too few units"):
        found = fit("", levels, DATA.query(f"year > 2002 or id < {n_long}"), **options)
    names = ["k", "lag(y)", "x"]
    assert (abs(found.params - short.params)[names] < 0.5 * short.bse[names]).all()
    assert_allclose(found.bse[names], short.bse[names], rtol=0.1)
    assert found.jtest()[2] == short.jtest()[2]
    assert "too few units" in " ".join(str(found.summary()).split())
    assert reloaded(found).model.fit().params.equals(found.params)


@pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")
@pytest.mark.parametrize("transform", BOTH)
@pytest.mark.parametrize("time_effects", [False, True])
def test_a_choice_without_level_moments_is_difference_gmm(transform, time_effects):
    data = simulate(800, 6, 0, shift=5.0, holes=0.15)
    options = {"data": data, "transform": transform, "time_effects": time_effects}
    direct = fit(**options)
    chosen = fit("", "suspect(levels(y))", kind=gs.MomentSelection, **options)
    assert chosen.selected == "Baseline"
    for own in (chosen, reloaded(chosen)):
        for name in ("params", "bse", "resid", "fittedvalues"):
            pd.testing.assert_series_equal(getattr(own, name), getattr(direct, name), rtol=1e-6)
        assert own.model.exog.shape == direct.model.exog.shape
    # A summary, and a file without rows, would invert a test for each coefficient.
    chosen = chosen.model.fit(inference="conventional")
    for own in (chosen, reloaded(chosen, remove_data=True)):
        assert (own.nobs, own.n_instruments) == (direct.nobs, direct.n_instruments)
        assert_allclose(own.jtest(), direct.jtest())
        assert own.record.diagnostics.sargan == pytest.approx(direct.record.diagnostics.sargan)
        assert "System" not in f"{own.summary()}{gs.compare({'(1)': own})}"
    system = chosen.candidate("levels(y)")
    assert "System GMM" in str(system.summary())
    assert system.nobs == fit("", "levels(y)", **options).nobs > direct.nobs
