"""Associations as users hold them: aligned by label, or refused by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.associations import NOBS, chain, draw

import gmmselect as gs

NAMES = [f"rs{j}" for j in range(6)]
bx, sx, by, sy = draw(0, count=6, effects=(0.4, -1), strength=20)
GIVEN = {
    "exposure": pd.DataFrame(bx, NAMES, ["bmi", "height"]),
    "exposure_se": pd.DataFrame(sx, NAMES, ["bmi", "height"]),
    "outcome": pd.Series(by, NAMES, name="pressure"),
    "outcome_se": pd.Series(sy, NAMES),
    "correlation": pd.DataFrame(chain(6), NAMES, NAMES),
    "nobs": NOBS,
}
X, SX, Y, SY, R, _ = GIVEN.values()


def model(kind=gs.GMM, **changes):
    return kind.from_associations(**GIVEN | changes)


def changed(given, where, value):
    given = given.copy()
    given.loc[where] = value
    return given


@pytest.mark.parametrize(
    "changes",
    [
        {"outcome": Y[::-1], "exposure_se": SX.iloc[::-1, ::-1], "correlation": R.iloc[::-1]},
        {"exposure_se": SX.add_suffix("_se"), "outcome": Y.to_frame(), "nobs": float(NOBS)},
        {"outcome": Y[::-1].to_dict(), "exposure": X.to_dict(), "outcome_se": SY.astype("Float64")},
        {"outcome": Y.astype(str), "correlation": R.reset_index(drop=True)},
        {"outcome": by.tolist(), "exposure_se": sx, "correlation": chain(6)},
    ],
)
def test_labels_align_and_arrays_go_by_position(changes):
    expected = gs.GMM.from_associations(bx, sx, by, sy, NOBS, correlation=chain(6)).fit()
    results = model(**changes).fit()
    assert list(results.params.index) == ["bmi", "height"]
    assert_allclose(results.params, expected.params)
    assert_allclose(results.bse, expected.bse)


@pytest.mark.parametrize(
    "suspect",
    [
        ["rs4", "rs5"],
        [4, 5],
        pd.Index(NAMES[4:]),
        np.arange(6) > 3,
        pd.Series([0, 0, 0, 0, 1, 1], NAMES),
        Y.index.to_series()[::-1] > "rs3",
    ],
)
def test_suspects_may_be_labels_positions_or_a_mask(suspect):
    each = model(gs.FMSC, suspect=suspect).fit(target="bmi")
    assert list(each.candidates.index) == ["Baseline", "rs4", "rs5", "rs4 + rs5"]
    block = model(gs.FMSC, suspect={"both": suspect}).fit(target="bmi")
    assert_allclose(block.candidate_params, each.candidate_params.iloc[[0, 3]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outcome": Y.rename({"rs2": "rs9"})}, "outcome lacks rs2, and also has rs9"),
        ({"outcome_se": SY[:-1]}, "outcome_se lacks rs5"),
        ({"outcome": Y.rename({"rs2": "rs1"})}, "rs1"),
        ({"correlation": R.iloc[1:, 1:]}, "correlation lacks rs0"),
        ({"outcome": Y[::-1], "outcome_se": sy}, "outcome_se have no labels"),
        ({"outcome": by[:-1]}, "outcome must have a row for each of the 6 instruments"),
        ({"exposure_se": SX["bmi"]}, "a column for each of the 2 exposures"),
        (
            {"exposure_se": SX.rename(columns={"height": "age"})},
            "exposure_se lacks height, and also has age",
        ),
        ({"outcome": changed(Y, "rs3", np.nan)}, "outcome is missing, .* for rs3"),
        ({"outcome": changed(Y.astype(str), "rs2", ".")}, "not a number for rs2. Correct"),
        ({"outcome": pd.Series(by), "outcome_se": pd.Series(sy, range(1, 7))}, "row numbers"),
        ({"outcome_se": changed(SY, "rs1", 0)}, "outcome_se must be positive, and is not for rs1"),
        ({"exposure_se": changed(SX, ("rs4", "bmi"), -1)}, "exposure_se must be positive.* rs4"),
        ({"correlation": changed(R, ("rs2", "rs2"), 2)}, "ones on its diagonal.* rs2"),
        ({"correlation": np.tril(R)}, "not symmetric: it has 0 for rs0 with rs1"),
        ({"correlation": chain(6, 1.2)}, "between -1 and 1.* rs0 with rs5"),
        ({"correlation": np.kron(np.eye(3), np.ones((2, 2)))}, "not positive definite.* rs"),
        ({"exposure": X.assign(height=2 * X["bmi"])}, "identify the effect of bmi.* height"),
        ({"nobs": 0.5}, "nobs must be a whole number"),
        ({"suspect": ["rs7"]}, "rs7"),
    ],
)
def test_bad_associations_are_refused_by_name(changes, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        model(**changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "gmm"}, "cue.*ivw"),
        ({"cov_type": "cluster"}, "own standard errors"),
        ({"maxiter": 5}, "maxiter has no effect"),
        ({"overdispersion": "no"}, "True or False"),
    ],
)
def test_options_for_rows_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        model().fit(**options)


def test_a_header_labels_the_rows_of_a_correlation_matrix_too():
    order = [2, 0, 1, 5, 3, 4]
    read = R.iloc[order, order].reset_index(drop=True)
    assert_allclose(model(correlation=read).fit().params, model().fit().params)


def test_overdispersion_is_refused_for_other_moments():
    with pytest.raises(gs.GmmSelectError, match="from_associations"):
        gs.GMM.from_summary(by, -bx, np.eye(6), NOBS, [0, 0]).fit(overdispersion=False)


def test_a_model_keeps_its_own_copy():
    outcome = by.copy()
    built = model(outcome=outcome)
    outcome[:] = 0
    assert_allclose(built.fit().params, model().fit().params)
