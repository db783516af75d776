"""With `optional()` or `left_out="control"`, each candidate is `LinearIV` on its own formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.doubtful import DOUBTFUL, doubtful_data, own_formula

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = doubtful_data()
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}
CASES = [
    ("2sls", {}, {}),
    ("2sls", {"cov_type": "nonrobust"}, {"absorb": "site"}),
    ("gmm", {"cov_type": "HC1", "use_t": True}, {"weights": "size"}),
    ("gmm", CLUSTER | {"center": False}, {"absorb": "site", "weights": "size"}),
    ("gmm", {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": DATA.index}}, {}),
    ("2sls", {"cov_type": "cluster", "cov_kwds": {"groups": ["group", "other"]}}, {}),
    ("iterated", {}, {}),
    ("liml", {"cov_type": "nonrobust"}, {}),
    ("fuller", CLUSTER, {"absorb": "site"}),
    ("b2sls", {}, {}),
    ("cue", {}, {}),
    ("cue", {"cov_type": "nonrobust"}, {}),
]


def assert_candidates_match(results, formula_of, data, positions, build=None, rtol=1e-7, **fit):
    scores, params, bse = results.candidates, results.candidate_params, results.candidate_bse
    for label, row in results.membership.iloc[positions].iterrows():
        formula = formula_of(list(row.index[row]))
        own = gs.LinearIV.from_formula(formula, data, **build or {}).fit(**fit)
        names = own.params.index
        assert_allclose((params.loc[label, names] - own.params) / own.bse, 0, atol=rtol)
        assert_allclose(bse.loc[label, names], own.bse, rtol=rtol)
        assert not params.loc[label].drop(names).any()
        assert not bse.loc[label].drop(names).any()
        j_and_df = scores.loc[label, ["j", "df"]].astype(float)
        assert_allclose(j_and_df, own.jtest()[::2], rtol=rtol, atol=1e-9)
        assert scores.loc[label, "n_params"] == len(names)


@pytest.mark.parametrize("left_out", ["drop", "control"])
@pytest.mark.parametrize(("estimator", "options", "build"), CASES)
def test_each_candidate_is_linear_iv_on_its_own_formula(left_out, estimator, options, build):
    few = [["no C(kind)", "no v", "z4, z5"]] if estimator == "cue" else "all"
    model = gs.MomentSelection.from_formula(
        DOUBTFUL, DATA, left_out=left_out, candidates=few, **build
    )
    results = model.fit(estimator=estimator, **options)
    step = 1 if estimator == "2sls" and not options else 15
    assert_candidates_match(
        results,
        lambda blocks: own_formula(blocks, left_out),
        DATA,
        slice(None, None, step),
        build,
        1e-4 if estimator == "cue" else 1e-7,
        estimator=estimator,
        **options,
    )


def as_controls(instruments):
    def formula_of(blocks):
        controls = ["1", *(name for name in instruments if name not in blocks)]
        return f"y ~ {' + '.join(controls)} + [x ~ {' + '.join(blocks)}]"

    return formula_of


def test_nearly_collinear_instruments_lose_no_accuracy():
    data = DATA.assign(z1=DATA.z0 + 1e-5 * DATA.z1)
    model = gs.MomentSelection.from_formula("y ~ [x ~ z0 + z1 + z2 + z3]", data, left_out="control")
    results = model.fit()
    assert len(results.candidates) == 15
    formula_of = as_controls(["z0", "z1", "z2", "z3"])
    assert_candidates_match(results, formula_of, data, slice(None), estimator="gmm", rtol=1e-6)


def test_a_control_for_one_row_leaves_gmm_defined():
    data = DATA.assign(once=1.0 * (DATA.index == 7))
    formula = "y ~ optional(once) + [x ~ z0 + z1 + suspect(z2)]"
    results = gs.MomentSelection.from_formula(formula, data, candidates=[[], ["z2"]]).fit()
    own = "y ~ once + [x ~ z0 + z1 {}]".format
    assert_candidates_match(
        results, lambda blocks: own("+ z2" * len(blocks)), data, slice(None), estimator="gmm"
    )


def test_overlapping_suspects_are_counted_by_rank():
    formula = "y ~ optional(a) + [x ~ z0 + suspect(z1 + z2, name='A') + suspect(z2 + z3, name='B')]"
    columns = {"no a": ["a"], "A": ["z1", "z2"], "B": ["z2", "z3"]}

    def formula_of(blocks):
        instruments = dict.fromkeys(["z0", *(c for block in blocks for c in columns[block])])
        return f"y ~ {'1' if 'no a' in blocks else 'a'} + [x ~ {' + '.join(instruments)}]"

    results = gs.MomentSelection.from_formula(formula, DATA).fit()
    assert_candidates_match(results, formula_of, DATA, slice(None), estimator="gmm")


def test_sparse_dummies_become_controls():
    data = doubtful_data(2000).assign(judge=np.arange(2000) % 40)
    data["x"] += data.judge / 10
    formula = "y ~ [x ~ suspect(C(judge), each='column')]"
    names = [f"C(judge)[T.{j}]" for j in range(1, 40)]
    model = gs.MomentSelection.from_formula(
        formula, data, left_out="control", candidates=[names[2:]]
    )
    own = "y ~ I(1.0 * (judge == 1)) + I(1.0 * (judge == 2)) + [x ~ C(judge)]"
    expected = gs.LinearIV.from_formula(own, data).fit(estimator="gmm")
    results = model.fit()
    assert list(results.params.index) == ["Intercept", *names[:2], "x"]
    assert_allclose(results.cov_params(), expected.cov_params(), rtol=1e-7)
    assert_allclose(results.params, expected.params, rtol=1e-7)


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "liml", "cue"])
def test_a_candidate_may_have_no_endogenous_regressor(estimator):
    """It is then the regression on the controls, with the instruments as further moments."""
    options = {"estimator": estimator, "cov_type": "HC1"}
    model = gs.MomentSelection.from_formula("y ~ w + [optional(v) ~ z1 + suspect(z5)]", DATA)
    ours = model.fit(**options).candidate(["no v", "z5"])
    copied = DATA.assign(own=DATA["w"])
    own = gs.LinearIV.from_formula("y ~ [w ~ z1 + z5 + own]", copied).fit(**options)
    assert_allclose([ours.params, ours.bse], [own.params, own.bse], rtol=1e-6)
    assert_allclose(ours.jtest(), own.jtest(), rtol=1e-6)
    assert "First stage" not in str(ours.summary())
    assert "First-stage" not in str(gs.compare({"Exogenous": ours}))
    for method in (ours.first_stage, ours.first_stage_table):
        with pytest.raises(gs.NotAvailableError, match="no endogenous regressor"):
            method()
