"""How `optional()` and `left_out` are read, and what is refused."""

import pytest
from numpy.testing import assert_allclose
from support.doubtful import doubtful_data

import gmmselect as gs

DATA = doubtful_data().eval("twice = 2 * a").eval("total = z1 + z2").assign(one=1.0)


@pytest.mark.parametrize(
    ("controls", "blocks"),
    [
        ("optional(a)", ["no a"]),
        ("optional(a + w)", ["no a, w"]),
        ("optional(a + w, name='Lean')", ["Lean"]),
        ("optional(a + C(kind), each=True)", ["no a", "no C(kind)"]),
        ("optional(C(kind), each='column')", ["no C(kind)[T.1]", "no C(kind)[T.2]"]),
    ],
)
def test_blocks_are_named_after_what_they_leave_out(controls, blocks):
    results = gs.FMSC.from_formula(f"y ~ {controls} + [x ~ z0 + z1]", DATA).fit()
    assert list(results.membership) == blocks


def test_without_suspects_moment_selection_doubts_each_instrument_too():
    results = gs.MomentSelection.from_formula("y ~ optional(a) + [x ~ z0 + z2 + z4]", DATA).fit()
    assert list(results.membership) == ["no a", "z0", "z2", "z4"]


def test_the_callers_own_function_wins_and_a_column_does_not():
    def optional(values):
        return 2 * values

    own = gs.LinearIV.from_formula("y ~ optional(a) + [x ~ z0]", DATA).fit()
    expected = gs.LinearIV.from_formula("y ~ twice + [x ~ z0]", DATA).fit()
    assert_allclose(own.params, expected.params)
    formula = "y ~ optional + optional(a) + [x ~ z0]"
    results = gs.FMSC.from_formula(formula, DATA.assign(optional=DATA.w), eval_env=-1).fit()
    assert list(results.membership) == ["no a"]


def test_rows_that_lack_a_cluster_go_from_every_candidate():
    data = DATA.assign(group=DATA.group.where(DATA.index > 9))
    formula = "y ~ optional(C(kind)) + [x ~ z0 + suspect(z1)]"
    late, early = (
        gs.FMSC.from_formula(formula, rows, left_out="control").fit(
            cov_type="cluster", cov_kwds={"groups": "group"}
        )
        for rows in (data, data.dropna())
    )
    assert_allclose(late.candidates, early.candidates)


def test_an_optional_regressor_that_adds_nothing_is_dropped():
    with pytest.warns(gs.DroppedColumnWarning, match="twice"):
        model = gs.FMSC.from_formula("y ~ a + optional(twice) + optional(w) + [x ~ z0]", DATA)
    assert list(model.fit().membership) == ["no w"]


@pytest.mark.parametrize(
    ("formula", "left_out", "message"),
    [
        ("y ~ [x ~ z0 + optional(z1)]", "drop", "belongs around regressors"),
        ("y ~ optional(optional(a)) + [x ~ z0]", "drop", "cannot be nested"),
        ("y ~ a + optional(a) + [x ~ z0]", "drop", "Write it once"),
        ("y ~ optional(a) + optional(a + w) + [x ~ z0]", "drop", "Write it once"),
        ("y ~ optional(a) + optional(twice) + [x ~ z0]", "drop", "twice is collinear with other"),
        ("y ~ optional(a, name='z1') + [x ~ z0 + suspect(z1)]", "drop", "Two blocks|z1"),
        ("y ~ optional(a) + [twice ~ z0]", "drop", "twice is a combination"),
        ("y ~ 0 + [optional(x) ~ z0]", "drop", "at least one outside"),
        ("y ~ [x ~ z0 + suspect(x)]", "control", "instrument itself"),
        ("y ~ [x ~ z0 + suspect(z1 + z2 + total, each=True)]", "control", "total is a combination"),
        ("y ~ [x ~ z0]", "control", "no effect"),
        ("y ~ [x ~ z0 + suspect(z1)]", "controls", "'control'|control"),
    ],
)
def test_what_is_refused(formula, left_out, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.FMSC.from_formula(formula, DATA, left_out=left_out)


@pytest.mark.parametrize("kind", [gs.LinearIV, gs.DonaldNewey, gs.CSA2SLS])
def test_models_that_keep_their_regressors_refuse_both(kind):
    with pytest.raises(gs.FormulaError, match=r"optional\(\) is for FMSC"):
        kind.from_formula("y ~ optional(a) + [x ~ z0 + z1]", DATA)
    with pytest.raises(gs.GmmSelectError, match="left_out"):
        kind.from_formula("y ~ [x ~ z0 + suspect(z1)]", DATA, left_out="control")


def test_methods_that_need_one_set_of_regressors_refuse():
    formula = "y ~ optional(a) + [x ~ z0 + suspect(z1)]"
    for criterion in ("rmsc", "ccic", "gr2", "amse"):
        with pytest.raises(gs.GmmSelectError, match="one set of regressors"):
            gs.MomentSelection.from_formula(formula, DATA).fit(criterion=criterion)
    with pytest.raises(gs.NotAvailableError, match="one set of regressors"):
        gs.FMSC.from_formula(formula, DATA).sensitivity(bounds=0.1)
