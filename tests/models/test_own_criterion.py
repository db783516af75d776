import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import block_formula, random_frame

import gmmselect as gs

DATA = random_frame(5, n=600)
OWN_BIC = gs.Criterion("Own BIC", lambda fits: fits.j, np.log, tests_validity=True)


@pytest.mark.parametrize("kind", [gs.MomentSelection, gs.ModelAveraging])
def test_a_criterion_passed_to_fit_acts_as_a_listed_one(kind):
    model = kind.from_formula(block_formula(), DATA)
    own, listed = model.fit(criterion=OWN_BIC), model.fit(criterion="bic")
    assert_allclose(own.candidates, listed.candidates)
    assert_allclose(own.params, listed.params)
    assert_allclose(
        own.post_selection_conf_int(method="one-step"),
        listed.post_selection_conf_int(method="one-step"),
    )
    assert "Own BIC" in str(own.summary())
    assert_allclose(pickle.loads(pickle.dumps(own)).bootstrap(3).params, listed.bootstrap(3).params)


def test_a_result_with_its_own_criterion_is_saved_without_the_function():
    model = gs.MomentSelection.from_formula(block_formula(), DATA)
    results = model.fit(criterion=(OWN_BIC, "ccic"))
    results.save(file := io.BytesIO())
    loaded = gs.load(file)
    assert str(loaded.summary()) == str(results.summary())
    assert str(loaded.criterion_table()) == str(results.criterion_table())
    with pytest.raises(gs.GmmSelectError, match="needs your criterion"):
        loaded.bootstrap(2)


@pytest.mark.parametrize(
    "measure", [lambda fits: 1.0, lambda fits: fits.params, lambda fits: fits.j * np.nan]
)
def test_a_criterion_must_give_one_finite_score_for_each_candidate(measure):
    model = gs.MomentSelection.from_formula(block_formula(), DATA)
    with pytest.raises(gs.GmmSelectError, match="Odd must return one finite number for each"):
        model.fit(criterion=gs.Criterion("Odd", measure))
