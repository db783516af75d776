"""Columns that a formula reaches through an array, a dict or an object of the caller's."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from support.inputs import frame, refused

import gmmselect as gs

DATA = frame()[["y", "w1", "x1", "z1"]]
SCOPE = {
    "m": DATA.to_numpy().T,
    "parts": [DATA[name] for name in DATA],
    "named": dict(DATA.items()),
    "study": SimpleNamespace(data=DATA),
    "df": DATA,
    "pick": lambda table, name: table[name],
}
SPELLINGS = [
    "m[{j}]",
    "parts[{j}]",
    "named['{name}']",
    "study.data.{name}",
    "study.data['{name}'].values",
    "df.loc[:, '{name}']",
    "df.iloc[:, {j}]",
    "df.eval('{name}')",
    "pick(df, '{name}')",
    "df.to_numpy()[:, {j}]",
]


def fit(formula, data=DATA, **names):
    return gs.LinearIV.from_formula(formula, data, eval_env=SCOPE | names).fit()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_they_act_as_the_datas_own(spelling):
    y, w, x, z = (spelling.format(j=j, name=name) for j, name in enumerate(DATA))
    found = fit(f"{y} ~ I({w} * w1) + [{x} ~ {z}]")
    assert_allclose(found.params, fit("y ~ I(w1 * w1) + [x1 ~ z1]").params)
    with refused("taken as exogenous"):
        fit(f"{y} ~ I({x} ** 2) + [{x} ~ {z}]")
    with refused("order of the rows"):
        fit(f"{y} ~ np.cumsum({w}) + [{x} ~ {z}]")
    assert SCOPE["study"].data is DATA


@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix])
def test_a_spatial_lag_does_not_depend_on_the_order(kind):
    links = np.random.default_rng(0).random((len(DATA), len(DATA))) < 0.05
    made = DATA.assign(near=links @ DATA.w1.to_numpy())
    found = fit("y ~ I(W @ w1) + [x1 ~ z1]", W=kind(links.astype(float)))
    assert_allclose(found.params, fit("y ~ near + [x1 ~ z1]", made).params)


@pytest.mark.parametrize("column", ["study.data.w1", "named['w1']", "m[1]"])
@pytest.mark.parametrize("term", ["{}", "I({} * w1)"])
def test_predict_names_the_column_that_new_rows_cannot_give(term, column):
    results = fit(f"y ~ {term.format(column)} + [x1 ~ z1]")
    for new in (DATA, DATA.head()):
        with pytest.raises(gs.DataError) as caught:
            results.predict(new)
        assert f"takes {column} from outside the data" in str(caught.value)


def test_trying_a_term_on_single_rows_leaks_no_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit("y ~ stats.zscore(w1) + [x1 ~ z1]", stats=stats)
    assert not caught
    with refused("depends on the other rows"):
        results.predict(DATA)
