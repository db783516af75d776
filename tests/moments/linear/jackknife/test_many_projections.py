"""Projections that keep dummies sparse agree with their n × n versions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support.slow_jackknife import cases, hollow, projection, slow_of

from gmmselect.design.from_formula import design_from_formula
from gmmselect.errors import DataError, NotAvailableError
from gmmselect.formula import assembly
from gmmselect.moments.linear.jackknife import basis, pair_sums
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.redundancy import kept_instruments
from gmmselect.moments.linear.system import build_system


@pytest.fixture(autouse=True)
def sparse_dummies(monkeypatch):
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    monkeypatch.setattr(basis, "_PACKED", 3)
    monkeypatch.setattr(pair_sums, "_TILE", 50)


def projections_of(formula, data, **options):
    return DesignProjections(design_from_formula(formula, data, scope={}, **options))


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.lists(st.integers(1, 25), max_size=3), st.integers(0, 3))
def test_the_basis_spans_any_mix_of_factors_and_dense_columns(seed, levels, n_dense):
    rng = np.random.default_rng(seed)
    root = rng.uniform(0.1, 3, size=(40, 1))
    parts = [np.eye(size)[rng.integers(size, size=40)] for size in levels]
    dummies = root * np.hstack([np.zeros((40, 0)), *parts])
    dense = root * np.column_stack([np.ones(40), rng.normal(size=(40, n_dense))])
    units = 10.0 ** rng.integers(-8, 9, size=n_dense + 1)
    found = basis.factor_columns(sparse.csr_array(dummies), dense * units).basis
    expected, U = projection(np.hstack([dummies, dense])), found.times(np.eye(found.rank))
    assert pytest.approx(np.eye(found.rank), abs=1e-9) == U.T @ U
    assert pytest.approx(expected, abs=1e-9) == U @ U.T
    assert found.leverages() == pytest.approx(expected.diagonal(), abs=1e-9)
    assert found.residuals(np.eye(40)) == pytest.approx(np.eye(40) - expected, abs=1e-9)


@pytest.mark.parametrize("absorb", [None, ["room"], ["room", "year"]])
@pytest.mark.parametrize(
    "instruments",
    [
        "C(judge)",
        "C(court) + z + C(judge) + I(z + w)",
        "I(2.0 * court) + C(judge):C(year) + C(room)",
    ],
)
def test_the_redundant_instruments_are_those_that_the_dense_system_drops(instruments, absorb):
    formula = f"y ~ w + female + [d ~ {instruments}]"
    projections = projections_of(formula, cases(0), absorb=absorb, weights="weight")
    expected = build_system(projections.design).instruments
    assert kept_instruments(projections).tolist() == expected.tolist()


@pytest.mark.parametrize(("n", "judges"), [(240, 16), (500, 3)], ids=["tiles", "traces"])
@pytest.mark.parametrize("controls", [["female"], ["w"]], ids=["pooled", "distinct"])
def test_pair_sums_leave_out_each_rows_own_term(n, judges, controls):
    data, options = cases(1, n, judges), {"absorb": ["year"], "weights": "weight"}
    projections = projections_of(f"y ~ {controls[0]} + [d ~ C(judge)]", data, **options)
    slow, values = slow_of(data, ["d"], ["judge"], controls, **options), data[["z", "d"]].to_numpy()
    assert (len(projections.cells[0]) < n) == (controls == ["female"])
    expected = values.T @ hollow(slow.PX) ** 2 @ values
    assert pair_sums.squared_sum(projections, values) == pytest.approx(expected)
    spare = 1 - slow.P.diagonal()
    expected = values.T @ hollow(slow.P**2 / (np.outer(spare, spare) + slow.P**2)) @ values
    assert pair_sums.cross_fit_sum(projections, values) == pytest.approx(expected)


def test_many_rows_of_small_leverage_get_nearly_the_same_cross_fit_sum(monkeypatch):
    data = cases(2, 600, 6)
    data.loc[:6, "judge"] = [7, 8, 8, 9, 9, 9, 9]
    projections = projections_of("y ~ w + [d ~ C(judge)]", data, absorb="year")
    values = data[["d"]].to_numpy() ** 2
    exact = pair_sums.cross_fit_sum(projections, values)
    monkeypatch.setattr(pair_sums, "QUICK_ROWS", 100)
    monkeypatch.setattr(pair_sums, "EXACT_ROWS", 10)
    assert 1 < (pair_sums.cross_fit_sum(projections, values) / exact).item() < 1.001


def test_few_instruments_visit_few_pairs_for_the_same_cross_fit_sum(monkeypatch):
    data = cases(2, 4000, 3)
    data["w"] = np.random.default_rng(0).uniform(size=len(data))
    projections = projections_of("y ~ w + [d ~ C(judge)]", data)
    values = data[["d"]].to_numpy() ** 2
    visited, by_tiles = [], pair_sums._by_tiles

    def counted(bases, pooled, weigh):
        visited.append(len(pooled))
        return by_tiles(bases, pooled, weigh)

    monkeypatch.setattr(pair_sums, "_by_tiles", counted)
    quick = pair_sums.cross_fit_sum(projections, values)
    monkeypatch.setattr(pair_sums, "_NEGLIGIBLE", 0)
    exact = pair_sums.cross_fit_sum(projections, values)
    assert visited[0] < 1000 < visited[1] == 4000
    assert abs(quick / exact - 1).item() < 1e-6


@pytest.mark.parametrize("absorb", [["firm"], ["firm", "year"], ["year"], None])
def test_traces_take_no_pass_for_the_levels_of_the_largest_factor(absorb, monkeypatch):
    data, rng = cases(2, 300, 12), np.random.default_rng(0)
    data = data.assign(firm=np.arange(300) // 5, year=np.arange(300) % 3, w=rng.normal(size=300))
    projections = projections_of("y ~ w + [d ~ C(judge)]", data, absorb=absorb)
    values, full = rng.normal(size=(300, 2)), projections.full
    starts, chunks = [], type(full).column_chunks
    monkeypatch.setattr(
        type(full), "column_chunks", lambda own, first: starts.append(first) or chunks(own, first)
    )
    for other in (full, projections.controls):
        u, v = (basis.times(np.eye(basis.rank)) for basis in (full, other))
        expected = values.T @ ((u @ u.T) * (v @ v.T)) @ values
        np.testing.assert_allclose(pair_sums._by_traces(full, other, values), expected, rtol=1e-9)
    if "firm" in (absorb or []):
        assert set(starts) == {60}


def test_sizes_past_the_limits_are_refused(monkeypatch):
    monkeypatch.setattr(pair_sums, "MAX_ROWS", 100)
    monkeypatch.setattr(pair_sums, "EXACT_ROWS", 10)
    projections = projections_of("y ~ w + [d ~ C(judge)]", cases(3), absorb="day")
    with pytest.raises(NotAvailableError, match=r"every pair of the 2\d\d distinct rows"):
        pair_sums.cross_fit_sum(projections, projections.net)
    monkeypatch.setattr(basis, "MAX_CONNECTED", 10)
    with pytest.raises(DataError, match="connect 15 dummies"):
        _ = DesignProjections(projections.design).rank
