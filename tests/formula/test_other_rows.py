"""A prediction is right or refused, whatever a term reads from other rows."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.inputs import frame, refused

import gmmselect as gs
from gmmselect.design.from_formula import design_from_formula

SCOPE = {
    "pd": pd,
    "record": lambda s: np.maximum.accumulate(s),
    "trough": lambda s: s.cummin(),
    "trimmed": lambda s: s.clip(upper=s.quantile(0.99)),
    "inner": lambda s: s.where((s - s.median()).abs() > 0.3, 0),
    "cubed": lambda s: s**3,
}


def fit(term, data):
    data = data.assign(t=range(len(data)))
    return gs.LinearIV.from_formula(f"y ~ {term} + [x1 ~ z1]", data, time="t", eval_env=SCOPE).fit()


@pytest.mark.parametrize(
    "term",
    [
        "w1.cummax()",
        "np.abs(w1).cummin()",
        "w1.expanding().max()",
        "w1.rolling(3, min_periods=1).max()",
        "w1.groupby(q).transform('max')",
        "w1.clip(upper=w1.quantile(0.99))",
        "record(w1)",
        "trough(w1)",
        "trimmed(w1)",
        "inner(w1)",
        "pd.qcut(w1, 3, labels=False)",
    ],
)
@pytest.mark.parametrize("rows", [slice(100, 130), slice(100, 101)])
def test_a_term_that_reads_other_rows_is_refused(term, rows):
    with refused("depends on the other rows"):
        fit(term, frame()).predict(frame()[rows])


@pytest.mark.parametrize("term", ["w1.ffill()", "w1.interpolate()", "w1.fillna(w1.mean())"])
def test_filling_is_refused_once_new_rows_have_a_gap(term):
    results, new = fit(term, frame()), frame()[:9].copy()
    assert_allclose(results.predict(new), results.fittedvalues[:9])
    new.loc[4, "w1"] = np.nan
    with refused("depends on the other rows"):
        results.predict(new)


@pytest.mark.parametrize(
    "term",
    [
        "cubed(w1)",
        "np.max([w1, w2], axis=0)",
        "np.column_stack([w1, w2]).sum(1)",
        "bs(w1, df=4, lower_bound=w1.min() - 1)",
        "pd.cut(w1, [-9, 0, 1, 9])",
    ],
)
def test_a_term_that_only_looks_as_if_it_did_predicts(term):
    results = fit(term, frame())
    assert_allclose(results.predict(frame()[100:140]), results.fittedvalues[100:140])


def test_a_saved_result_refuses_too():
    fit("w1.cummax()", frame()).save(file := io.BytesIO())
    with refused("depends on the other rows"):
        gs.load(file).predict(frame()[5:6])


def test_a_term_that_an_earlier_release_saved_as_row_wise_is_checked_again():
    data = frame().assign(t=range(150))
    predictor = design_from_formula(
        "y ~ w1.cummax() + [x1 ~ z1]", data, time="t", scope={}
    ).predictor
    trusting = tuple(replace(factor, row_wise=True) for factor in predictor.factors)
    with refused("depends on the other rows"):
        replace(predictor, factors=trusting).regressors(frame()[5:15])
