"""A pickle, and so what goes to a worker, holds no data that the model does not read."""

import copy
import io
import pickle
import zipfile
from types import SimpleNamespace

import cloudpickle
import pytest
from numpy.testing import assert_allclose
from support.designs import random_frame, terms

import gmmselect as gs
from gmmselect.results import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA = random_frame(5, n=180).eval("unit = index // 6").eval("t = index % 6")
DATA = DATA.assign(remark="private", private_number=1.0)
DATA.attrs["source"] = "private"
SCOPE = {
    "data": DATA,
    "earlier": DATA.head(50).set_axis(range(1000, 1050)),
    "cfg": {"power": 2, "password": "private"},
    "study": SimpleNamespace(power=2, data=DATA),
    "demean": lambda w, data=DATA: w - w.groupby(data["q"]).transform("mean"),
}


def model(controls="w1", kind=gs.MomentSelection, **options):
    formula = f"y ~ {controls} + [x1 ~ {terms('z', 1, 3)}]"
    return kind.from_formula(formula, DATA, eval_env=SCOPE, **options)


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


MODELS = {
    "plain": model,
    "factors": lambda: model("center(w1) + C(q)", absorb="h", weights="wt"),
    "lags": lambda: model("center(lag(w1))", unit="unit", time="t", subset=DATA["t"] > 1),
    "lasso": lambda: model(kind=gs.LassoIV),
    "subsets": lambda: model(kind=gs.CSA2SLS),
    "frame": lambda: model("center(data.w1) + data['w2']"),
    "frame's method": lambda: model("center(data.groupby('h').w1.transform('mean'))"),
    "other frame": lambda: model("I(w1 - earlier.w1.mean()) + C(q)"),
    "dict": lambda: model("I(w1 ** cfg['power']) + C(q)"),
    "object": lambda: model("I(w1 ** study.power) + C(q)"),
    "function": lambda: model("demean(w1) + C(q)"),
    "panel": lambda: gs.LinearIV.from_panel("y ~ [lag(y) ~ gmm(y, 2, 3)]", DATA, "unit", "t"),
}


@pytest.mark.parametrize("name", MODELS)
def test_models_and_results_pickle_without_unused_data(name):
    built = MODELS[name]()
    results = built.fit()
    results.summary()
    assert b"private" not in pickle.dumps(built)
    assert b"private" not in pickle.dumps(results)
    assert_allclose(pickle.loads(pickle.dumps(built)).fit().params, results.params)


@pytest.mark.parametrize("name", ["other frame", "dict", "object"])
def test_the_part_of_the_scope_that_is_kept_predicts(name):
    results = MODELS[name]().fit()
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(DATA), results.fittedvalues)


def test_a_file_holds_only_the_keys_that_the_formula_reads():
    MODELS["dict"]().fit().save(file := io.BytesIO(), remove_data=True)
    with zipfile.ZipFile(file) as archive:
        assert b"private" not in archive.read("results.json")


def test_workers_get_no_unused_data(monkeypatch):
    def replicate(tasks, *arguments, original=bootstrap.replicate):
        sent.append(cloudpickle.dumps(tasks))
        return original(pickle.loads(sent[-1]), *arguments)

    results, sent = MODELS["factors"]().fit(), []
    expected = results.bootstrap(2).params
    monkeypatch.setattr(bootstrap, "replicate", replicate)
    assert_allclose(results.bootstrap(2).params, expected)
    assert b"private" not in sent[0]


def test_a_pickled_model_clusters_by_its_own_columns_or_by_values():
    live = MODELS["factors"]()
    pickled = pickle.loads(pickle.dumps(live))
    assert_allclose(pickled.fit(**clustered("h")).bse, live.fit(**clustered("h")).bse)
    with pytest.raises(gs.DataError, match=r"'g'.*pickled.*Pass the values"):
        pickled.fit(**clustered("g"))
    expected = live.fit(**clustered("g")).bse
    assert_allclose(pickled.fit(**clustered(DATA["g"])).bse, expected)
    assert_allclose(copy.deepcopy(live).fit(**clustered("g")).bse, expected)


def test_a_pickled_model_learns_its_terms_again_when_clusters_drop_rows():
    live, options = MODELS["factors"](), clustered(DATA["g"].mask(DATA["q"] == 0))
    found, expected = pickle.loads(pickle.dumps(live)).fit(**options), live.fit(**options)
    assert found.params.to_dict() == pytest.approx(expected.params.to_dict())
