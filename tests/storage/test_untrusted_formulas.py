"""A formula from a file runs only what is known to be harmless, unless the user trusts it."""

import io
import json
import pickle
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from patsy.builtins import Sum
from support.designs import random_frame

import gmmselect as gs
from gmmselect.formula.scope import Borrowed, Imported
from gmmselect.moments.equations.expression import Expression

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA = random_frame(4, n=120).eval("t = index").assign(**{"a b": lambda d: d["w2"]})
SCOPE = {"numpy": np, "exp": np.exp, "k": 2, "knots": [0.5, 1.5], "cfg": {"p": 2}, "Sum": Sum}
REFUSAL = r"could run any code.*trusted=True"


def fit(term):
    formula = f"y ~ {term} + [x1 ~ z1 + z2]"
    return gs.LinearIV.from_formula(formula, DATA, time="t", eval_env=SCOPE).fit()


def saved(results):
    results.save(file := io.BytesIO())
    return file


def forged(code, scope=()):
    """A file whose one term is replaced by `code`, with more entries in its scope."""
    file = io.BytesIO()
    with zipfile.ZipFile(saved(fit("I(w1)"))) as source, zipfile.ZipFile(file, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            if name == "results.json":
                entries = json.dumps(dict(scope))
                content = content.decode().replace('"I(w1)"', json.dumps(code))
                content = content.replace(
                    '"values": {"dict": {}}', f'"values": {{"dict": {entries}}}'
                )
            copy.writestr(name, content)
    return gs.load(file)


def imported(name, module, attribute=None):
    return {name: {"record": "Imported", "fields": {"module": module, "attribute": attribute}}}


@pytest.mark.parametrize(
    "term",
    [
        "I(-w1**k / 2 + (w2 > -2) * np.pi)",
        "np.log(abs(w1)) + exp(w2) + numpy.tanh(w1)",
        "np.where((w1 > 1) & ~(w2 > -2), w1, 0) + np.clip(w2, -3, -1)",
        "Q('a b') + I(Q('a b') ** cfg['p'])",
        "C(q, Treatment(reference=1), levels=range(4)):center(w1) + C(h % 2, Sum)",
        "bs(w1, knots=knots) + standardize(w2)",
        "te(cr(w1, df=3), cc(w2, df=3), constraints='center')",
        "lag(w1, 2) + diff(w2) + lead(w1)",
    ],
)
def test_ordinary_terms_need_no_trust(term):
    results = fit(term)
    assert_allclose(gs.load(saved(results)).predict(DATA), results.predict(DATA))


@pytest.mark.parametrize("term", ["I(w1 + len(__import__('math').__name__))", "w1.clip(0)"])
def test_other_code_runs_only_when_trusted_even_after_another_fit(term):
    results = fit(term)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["h"].mask(DATA["h"] == 0)}}

    def descendants(loaded):
        copies = [loaded, loaded.candidate("Baseline"), pickle.loads(pickle.dumps(loaded))]
        return [*copies, loaded.model.fit(**clusters)]

    for each in descendants(gs.load(saved(results))):
        with pytest.raises(gs.FormulaError, match=REFUSAL):
            each.predict(DATA)
    pairs = zip(descendants(gs.load(saved(results), True)), descendants(results), strict=True)
    for found, expected in pairs:
        assert_allclose(found.predict(DATA), expected.predict(DATA))
    with pytest.raises(gs.FormulaError, match=REFUSAL):
        gs.load(saved(gs.load(saved(results), trusted=True))).predict(DATA)


@pytest.mark.parametrize(
    ("code", "scope"),
    [
        ("eval('w1')", ()),
        ("I(w1.__class__)", ()),
        ("np.load('file')", ()),
        ("np.log.__call__(w1)", ()),
        ("np.ctypeslib.os.getpid()", ()),
        ("I(w1[eval])", ()),
        ("I(w1[Q('eval')])", ()),
        ("Q('ev' + 'al')", ()),
        ("Q('eval')('w1')", ()),
        ("[abs][0](w1)", ()),
        ("np.log(w1, where=print())", ()),
        ("I(*[w1])", ()),
        ("(lambda: w1)()", ()),
        ("I([v for v in w1])", ()),
        ("I((abs := w1))", ()),
        ("I(f'{w1}')", ()),
        ("_grow('attrgetter', 'a', 'b')", ()),
        ("abs(w1)", imported("abs()", "builtins", "print")),
        ("log(w1)", imported("log()", "numpy", "load")),
        ("R('ev' + 'al')", imported("R()", "patsy.builtins", "Q")),
        ("np.log(w1)", imported("np", "this")),
        ("w1", imported("w1", "this")),
        ("C(q, Sum)", imported("Sum", "this", "s")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_route_leads_past_the_list(code, scope):
    loaded = forged(code, scope)
    with pytest.raises(gs.FormulaError, match=REFUSAL):
        loaded.predict(DATA)
    assert "this" not in sys.modules


def test_nothing_but_predict_evaluates_the_formula(tmp_path):
    loaded = forged(f"open({str(tmp_path / 'ran')!r}, 'w')")
    loaded.bootstrap(2)
    loaded.model.fit(estimator="liml").summary()
    with pytest.raises(gs.FormulaError, match=REFUSAL):
        loaded.model.predict(loaded.params, DATA)
    assert not list(tmp_path.iterdir())


def test_a_saved_residual_sees_no_stored_name_that_was_not_checked():
    stored = Borrowed({"_call": Imported("math", "hypot"), "unused": Imported("no_such_module")})
    saved = Expression("abs(a) * x", {"x": np.ones(2)}, ("a",), {}, stored, trusted=False)
    assert saved.values(np.array([-3.0])).tolist() == [3, 3]
