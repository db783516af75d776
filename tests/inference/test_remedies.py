"""What a message about an interval recommends works on that very model."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import invalid
from support.weak_designs import exponential_model

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def data(nobs=300, strength=0.05):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(nobs, 8)), columns=list("abcdewuv"))
    frame = frame.eval(f"x = {strength} * (a + b + c + d) + u + v")
    frame = frame.eval("x2 = a - b + e").eval("y = x + x2 + w + u")
    return frame.assign(few=frame.index % 4, state=frame.index % 12, pair=frame.index // 4)


def clusters(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def said(call, phrase):
    """The call's result, and its warnings that hold the phrase."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call()
    return found, [str(own.message) for own in caught if phrase in str(own.message)]


def model(kind, formula, **options):
    return kind.from_formula(formula, data(), **options)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: model(gs.LinearIV, "y ~ w + [x ~ a + b]").fit(),
        lambda: model(gs.LinearIV, "y ~ w + [x2 + x ~ a + b + c]").fit(),
        lambda: model(gs.LinearIV, "y ~ w + [x ~ a + b + c]").fit(**clusters("few")),
        lambda: model(gs.LinearIV, "y ~ w + [x ~ a + b + c + d]").fit(**clusters("few")),
        lambda: model(gs.FMSC, "y ~ w + [x ~ a + suspect(b)]").fit(),
        lambda: model(gs.MomentSelection, "y ~ w + x2 + [x ~ a + b + c]").fit(),
        lambda: exponential_model(0, strength=1).fit(target="b"),
    ],
)
def test_the_warning_of_weakness_concerns_the_estimate_and_names_no_other_call(fit):
    _, (message,) = said(fit, " weak: ")
    assert message.endswith("Estimates may be biased.")


def test_ar_serves_when_the_other_parameters_are_weak():
    results = model(gs.LinearIV, "y ~ w + [x2 + x ~ a + b + c]").fit()
    assert said(lambda: results.robust_test(1, method="clr", target="x2"), "method='ar'")[1]
    assert 1 in results.robust_conf_set(method="ar", target="x2")


def test_a_test_that_allows_for_many_effects_does_not_warn_of_them():
    results = model(gs.LinearIV, "y ~ [x2 ~ a + b]", absorb="pair").fit(cov_type="HC0")
    assert not said(lambda: results.robust_test(1, method="clr"), "rejects too often")[1]


def test_bounds_end_a_search_where_the_function_does():
    x = np.random.default_rng(0).normal(0.1, 1, (200, 1))

    def found(**options):
        own = gs.GMM.from_moments(lambda p: x - np.sqrt(p[0]), {"square": 0.02}, **options)
        return said(own.fit().robust_conf_set, "bounds=")

    assert found()[1]
    bounded, messages = found(bounds=[(1e-4, None)])
    assert bounded.lower == 1e-4
    assert not messages


def test_the_remedies_of_the_sampling_interval():
    formula, weak = "y ~ w + x2 + [x ~ a + b + c]", data(strength=0)
    chosen = gs.MomentSelection.from_formula(formula, weak).fit()
    with pytest.raises(gs.IdentificationError, match="LinearIV"):
        chosen.post_selection_conf_int(method="sampling")
    assert 1 in gs.LinearIV.from_formula(formula, weak).fit().robust_conf_set()

    rows = invalid.hundreds(4, 0, 20_000).eval("y = y + z1 - z2 + 3 * z3")
    results = gs.LinearIV.from_formula(invalid.formula(4), rows).fit()
    assert said(lambda: results.post_selection_conf_int(method="searching"), "instrument_table")[1]
    assert "z4" in str(results.instrument_table())


def test_the_remedies_for_few_clusters():
    own = gs.FMSC.from_formula("y ~ w + x2 + [x ~ a + b + c + suspect(d)]", data(strength=1))
    results = own.fit(**clusters("state"))
    assert said(lambda: results.post_selection_conf_int(method="one-step"), "use_t=True")[1]
    baseline = own.fit(use_t=True, **clusters("state")).candidate("Baseline")
    assert np.isfinite(baseline.conf_int().loc["x"]).all()
    assert said(lambda: own.bias_aware("x", 0.05, **clusters("state")), "sensitivity()")[1]
    assert len(own.sensitivity("x", 0.05, **clusters("state"))) == 2


def test_the_least_bounds_that_the_data_allow_are_not_rejected():
    rows = data(2000, 1).eval("y = y + 0.3 * d")
    own = gs.FMSC.from_formula("y ~ w + x2 + [x ~ a + b + c + suspect(d)]", rows)
    (message,) = said(lambda: own.bias_aware("x", 0.01), "reject these bounds")[1]
    multiple = float(re.search(r"is ([\d.]+) times", message)[1])
    assert not said(lambda: own.bias_aware("x", 0.0101 * multiple), "reject these bounds")[1]
