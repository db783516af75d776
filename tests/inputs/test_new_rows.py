"""Predictions for new rows: right, or refused."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.inputs import MODELS, Route, formula, frame, models, refused, routes

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")
STATEFUL = formula("center(w1) + bs(w2, df=4) + f")
ROWS = [8, 3, 100]


def reloaded(results):
    file = io.BytesIO()
    results.save(file, remove_data=not results.record.about.absorbed)
    return gs.load(file)


@routes()
def test_new_rows_need_only_the_regressors(route):
    results, new = route.fit(frame()), frame().loc[ROWS, ["x1", "w2", "w1"]]
    assert_allclose(results.predict(route.new_rows(new)), results.fittedvalues[ROWS])


def test_every_model_predicts_in_a_new_process(tmp_path):
    data, expected = frame(), {}
    for model in MODELS:
        fits = model.from_formula(STATEFUL, data).fit(), Route(model, True).fit(data)
        for number, results in enumerate(fits):
            results.save(tmp_path / f"{model.__name__}{number}.gmm", remove_data=True)
            expected[f"{model.__name__}{number}"] = results.fittedvalues[ROWS]
    data.loc[ROWS, ["x1", "w1", "w2", "f"]].assign(Intercept=1).to_csv(tmp_path / "new.csv")
    script = (
        "import json, pathlib, sys, pandas, gmmselect\n"
        "folder = pathlib.Path(sys.argv[1])\n"
        "new = pandas.read_csv(folder / 'new.csv')\n"
        "print(json.dumps({p.stem: list(gmmselect.load(p).predict(new))"
        " for p in folder.glob('*.gmm')}))"
    )
    root = Path(gs.__file__).parents[1]
    found = json.loads(subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=root))
    for name, values in expected.items():
        assert_allclose(found[name], values, err_msg=name)


@models()
def test_unseen_levels_are_refused(model):
    results = model.from_formula(formula("f"), frame(), absorb="q").fit()
    with refused("f has", "'east'"):
        results.predict(frame().assign(f="east"))
    with refused("q has", "17"):
        results.predict(frame().assign(q=17))


@models()
def test_a_term_centred_by_hand_points_to_center(model):
    results = model.from_formula(formula("I(w1 - w1.mean())"), frame()).fit()
    for each in (results, reloaded(results)):
        with refused(r"I\(w1 - w1.mean\(\)\)", r"center\(\)"):
            each.predict(frame()[:3])
    assert_allclose(results.predict(), results.fittedvalues)


def demean(values):
    return values - np.mean(values)


@pytest.mark.parametrize(
    "term",
    [
        "I(w1 / w1.max())",
        "I(w1 > w1.median())",
        "w1.rank()",
        "w1.shift(1)",
        "w1.cumsum()",
        "w1.clip(upper=w1.quantile(0.98))",
        "w2.fillna(w2.mean())",
        "w1.groupby(q).transform('mean')",
        "pd.qcut(w1, 3)",
        "C(pd.cut(w1, 3, labels=False))",
        "center(w1 / w1.std())",
        "demean(w1):q",
        "np.arange(len(w1))",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused(term):
    data = frame()
    data.loc[20, "w2"] = np.nan
    results = gs.LinearIV.from_formula(formula(term), data.assign(t=range(150)), time="t").fit()
    with refused("depends on the other rows"):
        results.predict(data.loc[ROWS])


@pytest.mark.parametrize(
    "term",
    [
        "I(w1 - middle)",
        "I(w1 > 1)",
        "np.log(wt):C(f, Sum)",
        "w2.fillna(0)",
        "pd.cut(w1, [-9, 0, 1, 9])",
        "standardize(w1) + cr(w2, df=3, constraints='center')",
        "bs(w2, df=4)",
        "np.column_stack([w1, w1**2])",
        "f.str.upper()",
        "C(q, levels=[3, 2, 1, 0])",
        "np.exp(outside)",
    ],
)
def test_a_row_wise_term_predicts_beside_any_instrument(term):
    data = frame()
    data.loc[20, "w2"] = np.nan
    scope = {"pd": pd, "middle": data.w1.mean(), "outside": data.wt.to_numpy()}
    results = gs.LinearIV.from_formula(formula(term, b="z5.rank()"), data, eval_env=scope).fit()
    assert_allclose(
        results.predict(data.assign(outside=data.wt).loc[ROWS]), results.fittedvalues[ROWS]
    )


@models()
def test_a_cell_that_the_sample_lacks_is_refused(model):
    data = frame()
    for q, f in [(0, "north"), (2, "west")]:
        lacking = (data.q == q) & (data.f == f)
        with pytest.warns(gs.DroppedColumnWarning):
            results = model.from_formula(formula("C(q):C(f)"), data[~lacking]).fit()
        for each in (results, reloaded(results)):
            assert_allclose(each.predict(data[~lacking]), results.fittedvalues)
            with refused(f"{lacking.sum()} rows .{lacking.idxmax()},", r"C\(q\)"):
                each.predict(data)


@routes()
@pytest.mark.parametrize("absorb", [None, ["q", "f"]], ids=["plain", "absorbed"])
def test_a_row_must_keep_the_relation_of_a_dropped_control(route, absorb):
    def related(data):
        return route.new_rows(data.assign(total=1e-8 * (data.w1 + 1e4 + bool(absorb) * data.q**2)))

    data = related(frame())
    effects = data[absorb] if absorb and route.arrays else absorb
    with pytest.warns(gs.DroppedColumnWarning, match="total"):
        results = route.fit(data, controls="w1 + total", absorb=effects, weights="wt")
    moved = results.predict(related(data.assign(w1=data.w1 + 50)))
    assert_allclose(moved, results.fittedvalues + 50 * results.params.w1, rtol=1e-6)
    with refused("150 rows", "total"):
        reloaded(results).predict(data.assign(w1=data.w1 + 0.01))
