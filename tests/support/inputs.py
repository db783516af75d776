"""One small problem, put to every model as a formula or as arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import random_frame

import gmmselect as gs

CHOOSERS = [gs.FMSC, gs.MomentSelection, gs.ModelAveraging]
MANY = [gs.DonaldNewey, gs.MA2SLS, gs.CSA2SLS]
MODELS = [gs.LinearIV, *CHOOSERS, *MANY]
_FRAME = random_frame(seed=3, n=150, n_instruments=6, invalid=0.3)
_FRAME["x1"] += _FRAME.z1 + _FRAME.z2
_FRAME["y"] += _FRAME.z1 + _FRAME.z2
_FRAME["g"] = np.arange(150) % 75
_FRAME["f"] = np.array(["north", "south", "west"])[_FRAME.h % 3]


def frame():
    """y, x1, w1, w2, z1 … z6, weights wt, 75 clusters g, and factors q (numbers) and f (text)."""
    return _FRAME.copy()


def formula(controls="w1 + w2", baseline="z1 + z2", a="z3 + z4", b="z5", x="x1", y="y"):
    blocks = f"suspect({a}, name='A') + suspect({b}, name='B')"
    return f"{y} ~ {controls} + [{x} ~ {baseline} + {blocks}]"


@dataclass(frozen=True)
class Route:
    """A model, and whether it gets a formula or arrays. Parts are columns joined by ' + '."""

    model: type
    arrays: bool

    def __str__(self):
        return f"{self.model.__name__}-{'arrays' if self.arrays else 'formula'}"

    def build(
        self, data, controls="w1 + w2", baseline="z1 + z2", a="z3 + z4", b="z5", x="x1", **options
    ):
        if not self.arrays:
            return self.model.from_formula(formula(controls, baseline, a, b, x), data, **options)
        data = self.new_rows(data)

        def columns(*parts):
            return data[" + ".join(parts).split(" + ")]

        for name in ("weights", "absorb"):
            if isinstance(options.get(name), str):
                options[name] = data[options[name]]
        return self.model(
            data["y"],
            columns("Intercept", controls, x),
            columns("Intercept", controls, baseline),
            suspect={"A": columns(a), "B": columns(b)},
            **{"missing": "drop", **options},
        )

    def fit(self, data, groups=None, **parts):
        if groups is None:
            return self.build(data, **parts).fit()
        groups = data[groups] if self.arrays and isinstance(groups, str) else groups
        return self.build(data, **parts).fit(cov_type="cluster", cov_kwds={"groups": groups})

    def new_rows(self, data):
        if isinstance(data, pd.DataFrame):
            return data.assign(Intercept=1.0)
        return data.with_columns(Intercept=1.0)


def routes(models=MODELS):
    both = [Route(model, arrays) for model in models for arrays in (False, True)]
    return pytest.mark.parametrize("route", both, ids=str)


def models(classes=MODELS):
    return pytest.mark.parametrize("model", classes, ids=lambda model: model.__name__)


def assert_same(found, expected, only=slice(None), rtol=1e-7):
    """The same sample, choice and weights; and estimates and errors, by position or for `only`."""
    assert (found.nobs, found.df_resid) == (expected.nobs, expected.df_resid)
    assert found.selected == expected.selected
    assert_allclose(found.model_weights, expected.model_weights, atol=10 * rtol)
    assert_allclose(found.params[only], expected.params[only], rtol=rtol)
    assert_allclose(found.bse[only], expected.bse[only], rtol=rtol)


def refused(*words):
    """Expect a GmmSelectError whose message has each of these patterns."""
    return pytest.raises(gs.GmmSelectError, match="(?s)" + "".join(f"(?=.*{w})" for w in words))
