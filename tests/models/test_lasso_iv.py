"""LassoIV: hdm's choices, a slow version, and more instruments than rows."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.automobiles import FORMULAS
from support.slow_jackknife import cases, projection

import gmmselect as gs
from gmmselect.formula import assembly
from gmmselect.methods.many_instruments import lasso_solver as lasso


def sparse_design(seed, n=150, k=40):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, k)) + 0.5 * rng.normal(size=(n, 1))
    w, v, v2, e = rng.normal(size=(4, n))
    data = pd.DataFrame(Z, columns=[f"z{j}" for j in range(k)])
    d = Z[:, :8] @ 0.75 ** np.arange(8) + w + v * (0.5 + np.abs(Z[:, 0]))
    data = data.assign(y=0.5 * d + w + v + e, d=d, d2=2 * Z[:, 20] + v2, w=w)
    data = data.assign(group=np.arange(n) // 3, year=np.arange(n) % 5, weight=rng.uniform(1, 3, n))
    return data, " + ".join(data.columns[:k])


def slow_support(d, Z, scale=1.1, groups=None):
    """The iteration as it is stated, with plain coordinate descent."""
    n, k = Z.shape
    level = 2 * scale * np.sqrt(n) * stats.norm.isf(0.1 / np.log(n) / (2 * k))
    support = np.argsort(-np.abs(d @ Z) / np.linalg.norm(Z, axis=0))[:5]
    for number in range(15):
        scores = pd.DataFrame(Z * (d - projection(Z[:, support]) @ d)[:, None])
        scores = scores if groups is None else scores.groupby(groups).sum()
        limits = np.sqrt((scores**2).sum().to_numpy() / n) * level / (2 if number else 4)
        beta, residual = np.zeros(k), d.copy()
        for _ in range(40):
            for j, z in enumerate(Z.T):
                residual += z * beta[j]
                beta[j] = np.sign(z @ residual) * max(abs(z @ residual) - limits[j], 0) / (z @ z)
                residual -= z * beta[j]
        before, support = support, np.flatnonzero(beta)
        if number and np.array_equal(before, support):
            break
    return [f"z{j}" for j in support]


@pytest.mark.parametrize(
    ("design", "chosen", "expected"),
    [
        ("original", ["z3", "z5", "z6"], [-0.18973402, 0.01390126]),
        ("extended", ["a1", "a36", "a46"], [-0.27277694, 0.02097897]),
    ],
)
def test_automobiles_give_the_choices_of_hdm(automobiles, design, chosen, expected):
    results = gs.LassoIV.from_formula(FORMULAS[design], automobiles).fit()
    assert (results.selected, results.selected_instruments) == (3, chosen)
    assert [results.params["price"], results.bse["price"]] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("seed", "clustered"), [(0, False), (1, True), (2, False), (3, True)])
def test_the_choice_is_the_slow_one_and_the_estimate_is_2sls_on_it(seed, clustered, monkeypatch):
    monkeypatch.setattr(lasso, "_HELD_CELLS", 1e9 * (seed < 2))
    (data, instruments), model = sparse_design(seed), {"weights": "weight", "absorb": "year"}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}} if clustered else {}
    options["inference"] = "conventional"
    results = gs.LassoIV.from_formula(f"y ~ w + [d ~ {instruments}]", data, **model).fit(**options)
    root = np.sqrt(data[["weight"]].to_numpy())
    controls = root * np.column_stack([data["w"], np.eye(5)[data["year"]]])
    net = (np.eye(150) - projection(controls)) @ (root * data.filter(regex="^(z|d$)").to_numpy())
    chosen = slow_support(net[:, -1], net[:, :-1], groups=data["group"] if clustered else None)
    assert results.selected_instruments == chosen
    formula = f"y ~ w + [d ~ {' + '.join(chosen)}]"
    expected = gs.LinearIV.from_formula(formula, data, **model).fit(**options)
    pd.testing.assert_frame_equal(results.conf_int(), expected.conf_int())
    pd.testing.assert_frame_equal(results.first_stage(), expected.first_stage())
    pd.testing.assert_series_equal(results.resid, expected.resid)
    assert results.jtest() == pytest.approx(expected.jtest(), nan_ok=True)


def test_instruments_may_outnumber_the_rows_and_the_result_is_whole():
    data, instruments = sparse_design(4, n=120, k=150)
    results = gs.LassoIV.from_formula(f"y ~ w + [d ~ {instruments}]", data).fit()
    columns = data.filter(regex="^(z|d$)").to_numpy()
    net = columns - projection(data[["w"]].assign(one=1).to_numpy()) @ columns
    assert results.selected_instruments == slow_support(net[:, -1], net[:, :-1])
    assert abs(results.params["d"] - 0.5) < 2 * results.bse["d"]
    assert results.predict(data).to_numpy() == pytest.approx(results.fittedvalues)
    assert "Lasso" in str(gs.compare({"Ours": results}))
    assert results.candidate(results.selected).params.equals(results.params)
    for remove_data in (True, False):
        results.save(file := io.BytesIO(), remove_data=remove_data)
        loaded = gs.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary()) == str(results.summary())
    assert loaded.model.fit().selected_instruments == results.selected_instruments
    assert f"{results.params['d']:.3f}" in str(results.weight_table())
    with pytest.raises(gs.NotAvailableError, match="fewer of them than rows"):
        results.robust_conf_set(method="clr")
    assert results.robust_conf_set().lower == results.conf_int().loc["d", 0]
    with pytest.raises(gs.NotAvailableError, match="Lasso"):
        results.bootstrap()
    with pytest.raises(gs.NotAvailableError, match="lasso"):
        results.post_selection_conf_int(method="two-step")


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-7, 0])
def test_nearly_collinear_instruments_give_the_support_of_an_exhaustive_search(gap):
    """Coordinate descent shares the slope among near copies, and takes about 1/gap² steps."""
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(60, 2))[:, [0, 0, 0, 1, 1]] + gap * rng.normal(size=(60, 5))
    d = Z @ [1, 1, 1, -1, -1] + rng.normal(size=60)
    Z, d, penalties = Z / np.linalg.norm(Z, axis=0), d / np.linalg.norm(d), np.full(5, 0.2)
    penalties *= 1 + 1e-6 * np.arange(5)[::-1]

    def loss(slopes):
        return ((d - Z @ slopes) ** 2).sum() + penalties @ np.abs(slopes)

    def stationary(signs):
        on, slopes = np.flatnonzero(signs), np.zeros(5)
        target = d @ Z[:, on] - penalties[on] * np.take(signs, on) / 2
        slopes[on] = np.linalg.pinv(Z[:, on].T @ Z[:, on]) @ target
        return slopes

    best = min(map(stationary, itertools.product([0, 1, -1], repeat=5)), key=loss)
    assert lasso._lasso_slopes(Z, d, penalties) == pytest.approx(best, abs=1e-7)


def test_slopes_that_are_not_the_minimum_are_refused(monkeypatch):
    data, instruments = sparse_design(0)
    exact = lasso._lasso_slopes
    monkeypatch.setattr(lasso, "_lasso_slopes", lambda *given: exact(*given) + 1e-4)
    with pytest.raises(gs.ConvergenceError, match="minimum was not found"):
        gs.LassoIV.from_formula(f"y ~ w + [d ~ {instruments}]", data).fit()


def test_several_regressors_get_the_union_of_their_choices():
    data, instruments = sparse_design(0)

    def chosen(endogenous):
        model = gs.LassoIV.from_formula(f"y ~ w + [{endogenous} ~ {instruments}]", data)
        return set(model.fit().selected_instruments)

    assert chosen("d + d2") == chosen("d") | chosen("d2") != chosen("d")


def test_units_and_instruments_that_repeat_a_control_change_nothing():
    data, instruments = sparse_design(1)
    expected = gs.LassoIV.from_formula(f"y ~ w + [d ~ {instruments}]", data).fit()
    data = data.assign(z0=data["z0"] * 1e-8, z1=data["z1"] + 1e6, d=data["d"] * 1e8)
    results = gs.LassoIV.from_formula(f"y ~ w + [d ~ I(2 * w) + {instruments}]", data).fit()
    assert results.selected_instruments == expected.selected_instruments
    pd.testing.assert_frame_equal(results.weak_identification(), expected.weak_identification())
    assert results.robust_test().pvalue == pytest.approx(expected.robust_test().pvalue)


def test_sparse_dummies_give_the_same_choice(monkeypatch):
    data, formula = cases(0, n=600, strength=2), "y ~ w + [d ~ C(judge) + z]"
    dense = gs.LassoIV.from_formula(formula, data).fit()
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    pd.testing.assert_series_equal(gs.LassoIV.from_formula(formula, data).fit().bse, dense.bse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_scale": 50}, "kept none of the 40 instruments for d.*'ujive'"),
        ({"penalty_scale": 0}, "above zero"),
        ({"gamma": 1}, "between 0 and 1"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": ["group", "year"]}}, "two-way"),
    ],
)
def test_what_the_lasso_cannot_do_is_refused(options, message):
    data, instruments = sparse_design(0)
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.LassoIV.from_formula(f"y ~ w + [d ~ {instruments}]", data).fit(**options)


def test_suspect_instruments_are_refused():
    with pytest.raises(gs.GmmSelectError, match="every instrument as valid"):
        gs.LassoIV.from_formula("y ~ [d ~ z0 + suspect(z1)]", sparse_design(0)[0])


def test_the_chosen_set_is_diagnosed_even_if_instruments_outnumber_the_rows():
    rng = np.random.default_rng(0)
    Z = pd.DataFrame(rng.normal(size=(100, 150))).add_prefix("z")
    v, e = rng.normal(size=(2, 100))
    d = 2 * Z["z0"] + 2 * Z["z1"] + v
    results = gs.LassoIV(d + v + e, d, Z).fit()
    plain = gs.LinearIV(d + v + e, d, Z[results.selected_instruments]).fit()
    pd.testing.assert_frame_equal(results.weak_identification(), plain.weak_identification())
    assert "z1" in str(results.first_stage_table())
