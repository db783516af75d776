"""Passing the default that a signature shows changes nothing."""

import inspect

import numpy as np
import pandas as pd
import pytest
from support.designs import linear_moments
from support.slow_panel import simulate

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(300, 6)), columns=list("abcdev"))
DATA = DATA.eval("x = a + b + c + d + v + e").eval("y = x + e")
PANEL = "y ~ k + [lag(y) + x ~ gmm(y, 2, 3, True) + gmm(x, 1, 2, True) + suspect(z)]"
MODELS = [
    name for name in gs.__all__ if inspect.isclass(own := getattr(gs, name)) and hasattr(own, "fit")
]
moments = linear_moments(DATA.y, DATA[["x"]], DATA[["a", "b", "c"]])


def given(model, way):
    """The arguments that have no default, or that the model cannot do without."""
    build = model if way == "arrays" else getattr(model, way)
    takes_suspects = "suspect" in inspect.signature(build).parameters and model is not gs.LassoIV
    if way == "arrays":
        options = {"suspect": DATA[["c", "d"]]} if takes_suspects else {}
        return build, (DATA.y, DATA[["x"]], DATA[["a", "b"]]), options
    if way == "from_formula":
        more = "c + d" if model is gs.LassoIV else "suspect(c + d, each=True)"
        return build, (f"y ~ [x ~ a + b + {more}]", DATA), {}
    if way == "from_equations":
        return build, ({"y": "y ~ [x ~ a + b + suspect(c)]", "x": "x ~ a + d"}, DATA), {}
    if way == "from_panel":
        return build, (PANEL, simulate(100, 6, 0), "id", "year"), {}
    options = {"suspect": {"C": ["c"]}} if takes_suspects else {}
    if way == "from_moments":
        return build, (moments, [0.5]), options
    if way == "from_associations":
        exposure, errors = pd.Series([0.3, 0.4, 0.5], list("abc")), pd.Series(0.02, list("abc"))
        return build, (exposure, errors, exposure / 2 + [0.01, -0.02, 0.05], errors, 5000), options
    assert way == "from_summary"
    rows, slopes = moments([1.0]), (moments([2.0]) - moments([1.0])).mean().to_frame("x")
    return build, (rows.mean(), slopes, rows.cov(), len(rows), pd.Series({"x": 1.0})), options


def shown(function, *taken):
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    # A default of a class of its own could be told from the value that it prints as.
    assert {type(value) for value in defaults.values()} <= {
        type(None),
        bool,
        int,
        float,
        str,
        tuple,
    }
    return {name: value for name, value in defaults.items() if name not in taken}


@pytest.mark.parametrize(
    ("name", "way"),
    [
        (name, way)
        for name in MODELS
        for way in ["arrays", *(own for own in dir(getattr(gs, name)) if own.startswith("from_"))]
    ],
)
def test_the_shown_defaults_give_the_default_fit(name, way):
    build, arguments, options = given(getattr(gs, name), way)
    target = {"target": "x"} if (name, way) == ("FMSC", "from_panel") else {}
    silent = build(*arguments, **options).fit(**target)
    taken = [*options, *list(inspect.signature(build).parameters)[: len(arguments)]]
    model = build(*arguments, **options, **shown(build, *taken))
    explicit = model.fit(**shown(model.fit) | target)
    assert explicit.params.equals(silent.params)
    assert explicit.cov_params().equals(silent.cov_params())
    assert str(explicit.summary()) == str(silent.summary())


def test_a_panel_refuses_the_estimator_that_other_models_default_to():
    model = gs.LinearIV.from_panel(PANEL, simulate(100, 6, 0), "id", "year")
    assert model.fit().params.equals(model.fit(estimator="gmm", center=False).params)
    with pytest.raises(gs.GmmSelectError, match="one-step"):
        model.fit(estimator="2sls")
