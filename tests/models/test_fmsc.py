import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import slow
from support.designs import (
    BASELINE,
    BLOCKS,
    COVARIANCES,
    block_formula,
    blocks_of,
    matrices,
    random_frame,
)

import gmmselect as gs

DATA = random_frame(2, n_endog=2)
MODEL = gs.FMSC.from_formula(block_formula(2), DATA)
COLUMNS = {"A": [7, 8], "B": [9], "C": [10, 11]}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize(("n_endog", "target"), [(1, "x1"), (2, "x2"), (3, "x1"), (2, "w1")])
def test_fmsc_agrees_with_the_formulas_written_slowly(n_endog, target, cov, weighted):
    data = random_frame(10 + n_endog, n=150, n_endog=n_endog)
    model = gs.FMSC.from_formula(block_formula(n_endog), data, weights="wt" if weighted else None)
    results = model.fit(target=target, **COVARIANCES[cov])
    root = np.sqrt(data["wt"].to_numpy()) if weighted else np.ones(len(data))
    y, X, Z = ((part.T * root).T for part in matrices(data, n_endog))
    # With weights or not, the suspect instruments count net of the controls.
    Z[:, 3:] -= Z[:, :3] @ np.linalg.lstsq(Z[:, :3], Z[:, 3:], rcond=None)[0]
    gradient = (results.params.index == target).astype(float)
    for label, row in results.candidates.iterrows():
        columns = list(range(7)) + [j for block in blocks_of(label) for j in COLUMNS[block]]
        beta, bias, variance = slow.fmsc(y, X, Z, 7, columns, gradient, slow.kernel(data, cov))
        assert_allclose(results.candidate_params.loc[label], beta, rtol=1e-9)
        expected = [gradient @ beta, bias, variance, bias + variance, max(bias, 0) + variance]
        found = row[["estimate", "bias_squared", "variance", "fmsc", "fmsc_positive"]]
        assert_allclose(found, expected, rtol=1e-8, atol=1e-10)
    assert results.selected == results.candidates["fmsc"].idxmin()


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "iterated", "liml"])
@pytest.mark.parametrize("cov", ["nonrobust", "HC1", "cluster"])
@pytest.mark.parametrize(
    ("controls", "blocks"),
    [
        ("w1", {"A": "z5 + z6", "B": "z7", "C": "z8 + z9"}),
        ("w1 + C(b)", {"Q": "C(q)", "QB": "C(q):C(b)", "Coarse": "C(q // 2)"}),
        ("w1", {"A": "z5 + z6", "B": "z6 + z7", "Sum": "I(z5 + z7 + z1)"}),
        ("w1", {"A": "z5", "Near": "I(z5 + 1e-5 * z6)", "C": "z7"}),
    ],
)
def test_every_candidate_equals_linear_iv_on_its_own_formula(controls, blocks, cov, estimator):
    data, options = DATA.assign(b=DATA["h"] % 3), COVARIANCES[cov] | {"estimator": estimator}
    suspects = " + ".join(f"suspect({text}, name='{name}')" for name, text in blocks.items())
    formula = f"y ~ {controls} + [x1 + x2 ~ z1 + z2 + z3 + {suspects}]"
    results = gs.FMSC.from_formula(formula, data).fit(target="x1", **options)
    for label in results.candidates.index:
        own = " + ".join(["z1 + z2 + z3", *(blocks[name] for name in blocks_of(label))])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.DroppedColumnWarning)
            alone = gs.LinearIV.from_formula(f"y ~ {controls} + [x1 + x2 ~ {own}]", data).fit(
                **options
            )
        assert_allclose(results.candidate_params.loc[label], alone.params, rtol=1e-7)
        assert_allclose(results.candidate_bse.loc[label], alone.bse, rtol=1e-7)
        assert results.candidate(label).jtest() == pytest.approx(alone.jtest(), rel=1e-7)


def test_a_repeated_block_leaves_the_other_candidates_fmsc_alone():
    twice = block_formula(2).replace("]", " + suspect(I(2 * z5 - z7), name='Again')]")
    found, expected = gs.FMSC.from_formula(twice, DATA).fit(target="x1"), MODEL.fit(target="x1")
    assert_allclose(
        found.candidates.loc[expected.candidates.index], expected.candidates, atol=1e-10
    )


@settings(max_examples=15)
@given(
    powers=st.lists(st.integers(-8, 8), min_size=11, max_size=11),
    shifted=st.sampled_from(["z1", "z5", "z9", "w1"]),
    order=st.permutations(list(BLOCKS)),
    cov=st.sampled_from(list(COVARIANCES)),
)
def test_rescaling_shifting_or_reordering_instruments_changes_nothing(powers, shifted, order, cov):
    data, names = DATA.copy(), [f"z{j}" for j in range(1, 10)] + ["w1", "w2"]
    data[shifted] += 1e6
    data[names] *= 10.0 ** np.array(powers)
    suspects = " + ".join(
        f"suspect({' + '.join(BLOCKS[name][::-1])}, name='{name}')" for name in order
    )
    formula = f"y ~ w2 + w1 + [x1 + x2 ~ {suspects} + {' + '.join(BASELINE[::-1])}]"
    found = gs.FMSC.from_formula(formula, data).fit(target="x1", **COVARIANCES[cov])
    expected = MODEL.fit(target="x1", **COVARIANCES[cov])
    table = found.candidates.rename(index=lambda label: " + ".join(sorted(label.split(" + "))))
    assert_allclose(table.loc[expected.candidates.index], expected.candidates, rtol=1e-6, atol=1e-7)
    assert sorted(found.selected_blocks) == expected.selected_blocks


@pytest.mark.parametrize("seed", range(8))
def test_ols_wins_when_the_hausman_statistic_is_below_two(seed):
    rng = np.random.default_rng(seed)
    z, v, e = rng.normal(size=(200, 3)), rng.normal(size=200), rng.normal(size=200)
    x = z.sum(axis=1) / 2 + v
    y = x / 2 + e + 0.15 * v
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    u = y - x * (fitted @ y) / (fitted @ x)
    sx, gamma = x @ x / 200, fitted @ fitted / 200
    statistic = (x @ u) ** 2 / 200 / ((sx - gamma) * (u @ u / 200) * sx / gamma)
    results = gs.FMSC(y, x, z, suspect={"OLS": x}).fit(cov_type="nonrobust")
    gap = results.candidates["fmsc"].diff().iloc[1] / -results.candidates["variance"].diff().iloc[1]
    assert gap == pytest.approx(statistic - 2)
    assert results.selected == ("OLS" if statistic < 2 else "Baseline")
    assert results.candidates.loc["OLS", "estimate"] == pytest.approx(x @ y / (x @ x))


def test_linear_targets_may_be_written_in_any_form():
    forms = [
        {"x1": 1, "x2": -2},
        pd.Series({"x2": -2, "x1": 1}),
        np.array([0, 0, 0, 1, -2]),
        [0, 0, 0, 1, -2],
    ]
    expected = MODEL.fit(target=lambda b: b["x1"] - 2 * b["x2"])
    for target in forms:
        found = MODEL.fit(target=target)
        assert_allclose(found.candidates, expected.candidates, rtol=1e-8, atol=1e-9)
        assert found.target_bse == pytest.approx(float(found.t_test("x1 - 2 * x2").sd[0, 0]))


def test_a_nonlinear_target_is_linearised_at_the_baseline():
    ratio = MODEL.fit(target=lambda b: b["x1"] / b["x2"])
    x1, x2 = ratio.candidate_params.loc["Baseline", ["x1", "x2"]]
    linear = MODEL.fit(target={"x1": 1 / x2, "x2": -x1 / x2**2})
    assert_allclose(ratio.candidates["fmsc"], linear.candidates["fmsc"], rtol=1e-9)
    assert_allclose(ratio.candidates["estimate"], ratio.candidate_params.eval("x1 / x2"))


def test_several_targets_minimise_the_weighted_sum_of_their_fmscs():
    first, second, both = (MODEL.fit(target=t).candidates for t in ("x1", "x2", {"x1": 1, "x2": 1}))
    results = MODEL.fit(target=["x1", "x2"], target_weights=[1, 3])
    for column in ("fmsc", "fmsc_positive"):
        assert_allclose(results.candidates[column], first[column] + 3 * second[column])
    assert_allclose(results.target_estimate, results.params[["x1", "x2"]])
    matrix = MODEL.fit(target=["x1", "x2"], target_weights=[[2, 1], [1, 1]]).candidates
    assert_allclose(matrix["fmsc"], first["fmsc"] + both["fmsc"])


def test_candidates_may_be_nested_or_listed():
    every = MODEL.fit(target="x1").candidates
    assert every.index.tolist() == [
        "Baseline",
        "A",
        "B",
        "C",
        "A + B",
        "A + C",
        "B + C",
        "A + B + C",
    ]
    for candidates, labels in [
        ("nested", ["Baseline", "A", "A + B", "A + B + C"]),
        ([["C", "A"], []], ["A + C", "Baseline"]),
    ]:
        found = gs.FMSC.from_formula(block_formula(2), DATA, candidates=candidates).fit(target="x1")
        pd.testing.assert_frame_equal(found.candidates, every.loc[labels])


def test_many_candidates_in_several_chunks_agree_with_a_few_of_them():
    data = random_frame(4, n_instruments=16)
    formula = (
        "y ~ w1 + [x1 ~ z1 + z2 + suspect("
        + " + ".join(f"z{j}" for j in range(3, 17))
        + ", each=True)]"
    )
    every = gs.FMSC.from_formula(formula, data).fit()
    some = every.membership.sample(5, random_state=0)
    listed = [some.columns[row].tolist() for row in some.to_numpy()]
    few = gs.FMSC.from_formula(formula, data, candidates=listed).fit()
    assert len(every.candidates) == 2**14
    pd.testing.assert_frame_equal(few.candidates, every.candidates.loc[some.index])
    assert "Shown are" in str(every.fmsc_table())


def test_a_tie_goes_to_fewer_moments():
    results = gs.FMSC.from_formula(
        "y ~ [x1 ~ z1 + suspect(z2) + suspect(x1)]", DATA, candidates=[["z2", "x1"], ["x1"]]
    ).fit()
    assert results.selected == "x1"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            "y ~ [x1 + x2 ~ z1 + suspect(z2 + z3)]",
            {"target": "x1"},
            r"2 endogenous regressors \(x1, x2\) but 1 baseline instrument \(z1\)",
        ),
        ("y ~ [x1 ~ z1 + z2]", {}, r"suspect\(\)"),
        (block_formula(2), {}, "needs a target"),
        (block_formula(2), {"target": "x_1"}, "Did you mean 'x1'"),
        (block_formula(2), {"target": lambda b: b["x9"]}, "Unknown parameter 'x9'"),
        (block_formula(2), {"target": lambda b: np.nan}, "one finite number"),
        (block_formula(2), {"target": lambda b: b.x9}, "Unknown parameter"),
        (block_formula(2), {"target": lambda b: "x1"}, "one finite number"),
        (
            block_formula(1),
            {"cov_type": "HAC", "cov_kwds": {"maxlags": 400, "time": DATA.index}},
            "fewer lags",
        ),
        (block_formula(2), {"target": lambda b: 1.0}, "does not change"),
        (block_formula(2), {"target": [1, 2]}, "5 parameters"),
        (block_formula(2), {"target": ["x1", "x2"], "target_weights": [1, -1]}, "non-negative"),
        (
            block_formula(1),
            {"cov_type": "HC0", "cov_kwds": {"groups": "g"}},
            "no effect with cov_type='HC0'",
        ),
        (block_formula(1), {"cov_type": "clustered"}, "Did you mean 'cluster'"),
        (
            block_formula(1).replace("'C'", "'A + B'"),
            {},
            "label 'A \\+ B'",
        ),
    ],
)
def test_bad_requests_are_refused_with_their_cause(formula, options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.FMSC.from_formula(formula, DATA).fit(**options)


def test_the_reference_level_of_a_factor_changes_nothing():
    def fit(reference):
        b = f"C(h % 3, Treatment({reference}))"
        formula = (
            f"y ~ {b} + [x1 ~ z1 + C(q) + suspect(C(q):{b}, name='I') + suspect(z1:{b}, name='S')]"
        )
        return gs.FMSC.from_formula(formula, DATA).fit().candidates

    pd.testing.assert_frame_equal(fit(0), fit(2), rtol=1e-9)


def test_a_negative_two_way_variance_never_wins():
    refused = 0
    for seed in range(20):
        model = gs.FMSC.from_formula(
            block_formula(), random_frame(seed, n=100).assign(h=lambda d: d["h"] % 5)
        )
        options = {"cov_type": "cluster", "cov_kwds": {"groups": ["q", "h"]}}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.GmmSelectWarning)
            try:
                results = model.fit(inference="conventional", **options)
            except gs.SingularCovarianceError:
                refused += 1
                results = model.fit(**options)
        assert (results.candidates["variance"] > 0).all()
        assert not results.first_stage()["effective_f"].lt(0).any()
    assert 0 < refused < 20


@pytest.mark.filterwarnings("ignore::gmmselect.DroppedColumnWarning")
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ w1 + [x1 ~ z1 + C(q // 2) + suspect(C(q, Treatment({})), name='S')]",
        "y ~ C(b) + [x1 ~ C(q) + suspect(C(3 * q + b, Treatment({})) + z2, name='S')]",
        "y ~ C(b) + [x1 ~ C(q, Treatment({})) + suspect(C(q):C(b), name='S')]",
    ],
)
def test_a_reference_level_never_moves_fmsc_when_a_factor_spans_part_of_the_baseline(formula):
    data = DATA.assign(b=DATA.h % 3, x1=DATA.x1 + DATA.q * (1 + DATA.h % 3))
    first, *others = (gs.FMSC.from_formula(formula.format(j), data).fit() for j in range(4))
    for other in others:
        pd.testing.assert_frame_equal(other.candidates, first.candidates, rtol=1e-8)
