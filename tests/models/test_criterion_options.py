"""Averages after a choice, and the options of the criterion "amse"."""

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.special import softmax
from support import slow_many
from support.designs import BASELINE, BLOCKS, block_formula, matrices, random_frame

import gmmselect as gs

DATA = random_frame(15, n=150, n_endog=2, invalid=1.0)
AVERAGING, SELECTION = (
    model.from_formula(block_formula(2), DATA) for model in (gs.ModelAveraging, gs.MomentSelection)
)
pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def instruments_of(label):
    names = BASELINE + [z for block in label.split(" + ") for z in BLOCKS.get(block, [])]
    return np.c_[np.ones(len(DATA)), DATA[["w1", "w2", *names]]]


@pytest.mark.parametrize("first", ["bic", "downward"])
def test_a_sequence_averages_over_the_subsets_of_the_earlier_choice(first):
    assert SELECTION.fit(criterion=first, estimator="2sls").selected == "A + B"
    results, (y, X, _) = AVERAGING.fit(criterion=(first, "rmsc")), matrices(DATA, 2)
    inside, n = ["Baseline", "A", "B", "A + B"], len(DATA)
    estimates, scores = [], []
    for Z in map(instruments_of, inside):
        beta, cov = slow_many.iv(y, X, slow_many.projection(Z))
        estimates.append(beta)
        scores.append(np.linalg.slogdet(n * cov)[1] + (Z.shape[1] - 5) * np.log(n**0.5) / n**0.5)
    weights = softmax(-np.array(scores) / 2)
    assert_allclose(results.model_weights[inside], weights)
    assert_allclose(results.params, weights @ estimates)
    assert results.candidates["criterion"].drop(inside).isna().all()
    fixed = AVERAGING.fit(model_weights=dict(zip(inside, weights, strict=True)))
    assert_allclose(results.cov_params(), fixed.cov_params())
    assert results.jval == pytest.approx(results.candidate("A + B").jval)


@pytest.mark.parametrize("screen", ["trim", "split"])
def test_a_screen_keeps_only_subsets_of_the_earlier_choice(screen):
    weights = AVERAGING.fit(criterion=("bic", "gr2"), screen=screen).model_weights
    kept = weights.index[weights > 0]
    assert (len(kept), weights.sum()) == (2, pytest.approx(1))
    assert not kept.str.contains("C").any()


@pytest.mark.parametrize("first_stage", ["mallows", "cv"])
@pytest.mark.parametrize(
    ("options", "focus"),
    [
        ({}, [[0, 0, 0, 0.5, 0.5]]),
        ({"target": "w2"}, [[0, 0, 1, 0, 0]]),
        ({"target": lambda b: 3 * b["x2"]}, [[0, 0, 0, 0, 3]]),
        ({"target": ["x1", "x2"], "target_weights": [1, 4]}, [[0, 0, 0, 1, 0], [0, 0, 0, 0, 2]]),
    ],
)
def test_amse_takes_donald_and_neweys_options(options, focus, first_stage):
    options = options | {"criterion": "amse", "first_stage_criterion": first_stage}
    results, (y, X, Z), n = AVERAGING.fit(**options), matrices(DATA, 2), len(DATA)
    full = slow_many.projection(Z)
    errors, u = y - X @ slow_many.iv(y, X, full)[0], X - full @ X
    expected = np.zeros(8)
    for h in np.array(focus) @ inv(X.T @ full @ X / n):
        s, r = np.mean((u @ h) ** 2), errors @ u @ h / n
        for j, own in enumerate(map(instruments_of, results.candidates.index)):
            P, m = slow_many.projection(own), own.shape[1] - 3
            left = X @ h - P @ X @ h
            fit = np.mean(left**2) + 2 * s * m / n
            if first_stage == "cv":
                fit = np.mean((left / (1 - P.diagonal())) ** 2)
            expected[j] += r**2 * m**2 / n + np.mean(errors**2) * (fit - s * m / n)
    assert_allclose(results.candidates["criterion"], expected, rtol=1e-6)
    assert_allclose(results.model_weights, softmax(-expected / 2), rtol=1e-5)
    assert SELECTION.fit(**options).selected == results.candidates.index[expected.argmin()]


@pytest.mark.parametrize("model", [AVERAGING, SELECTION])
def test_the_options_are_shown_saved_and_resampled(model, tmp_path):
    results = model.fit(criterion=("bic", "amse"), target="x2", first_stage_criterion="cv")
    summary = " ".join(str(results.summary()).split())
    assert all(words in summary for words in ("BIC chose", "leave-one-out", "AMSE of"))
    results.save(tmp_path / "fit.gmm")
    loaded = gs.load(tmp_path / "fit.gmm")
    assert str(loaded.summary()) == str(results.summary())
    assert_allclose(*(fit.bootstrap(3, seed=0).params for fit in (loaded, results)))
    assert "BIC" in results.criterion_table().to_markdown()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SELECTION, {"target": "x1"}, "criterion='amse'"),
        (AVERAGING, {"criterion": "rmsc", "first_stage_criterion": "cv"}, "criterion='amse'"),
        (AVERAGING, {"model_weights": {"A": 1}, "target": "x1"}, "criterion='amse'"),
        (AVERAGING, {"criterion": ("bic", "upward")}, "one score for each"),
        (AVERAGING, {"criterion": ("bic", "rmsc"), "screen": "backward"}, "not a sequence"),
    ],
)
def test_options_without_a_meaning_are_refused(model, options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        model.fit(**options)


def test_an_average_after_a_choice_has_no_simulated_interval():
    with pytest.raises(gs.NotAvailableError, match="after a sequence"):
        AVERAGING.fit(criterion=("bic", "aic")).post_selection_conf_int(method="two-step")
