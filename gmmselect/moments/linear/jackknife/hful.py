"""HLIM and HFUL (Hausman, Newey, Woutersen, Chao and Swanson 2012).

P° is the projection on the controls and instruments, with its diagonal set to zero. Nothing is
partialled out, so absorbed effects are regressors like any other. The regressors R are taken in
orthonormal coordinates, controls first, which changes no estimate.
"""

import numpy as np
from scipy.linalg import eigh, solve

from gmmselect.arrays import Matrix
from gmmselect.errors import DataError, GmmSelectError, SingularCovarianceError
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.pair_sums import squared_sum
from gmmselect.moments.linear.jackknife.row_estimates import RowEstimate
from gmmselect.moments.rank import orthonormalise

#: The most controls and absorbed effects: an eigenvalue of a matrix of this size is needed.
MAX_CONTROLS = 8_000


def hful(projections: DesignProjections, fuller: float) -> RowEstimate:
    """The estimate, and its covariance under many instruments. HLIM has `fuller` = 0."""
    controls, nobs = projections.controls, projections.nobs
    if controls.rank > MAX_CONTROLS:
        raise DataError(
            f"HFUL estimates every control and absorbed effect, here {controls.rank:,}, and takes "
            f"at most {MAX_CONTROLS:,}. Use estimator='ujive', which is made for many controls."
        )
    outcomes, triangle, _ = orthonormalise(projections.net)
    form = _jackknife_form(projections, outcomes)
    root = eigh(form, eigvals_only=True, subset_by_index=[0, 0])[0]
    shrink = (1 - root) * fuller / nobs
    if shrink >= 1:
        raise GmmSelectError(f"fuller={fuller:g} is too large for {nobs:,} rows. Use fuller=1.")
    root = (root - shrink) / (1 - shrink)

    # The last coordinate is OLS's residual, so these are steps away from OLS.
    to_params, ols = _to_params(projections, triangle)
    hessian = form[:-1, :-1] - root * np.eye(len(form) - 1)
    targets = np.column_stack([form[:-1, -1] * triangle[-1, -1], to_params.T])
    solved = solve(hessian, targets, assume_a="sym")
    combined = controls.times(solved[: controls.rank]) + outcomes[:, :-1] @ solved[controls.rank :]
    residuals = outcomes[:, -1] * triangle[-1, -1] - combined[:, 0]

    # R̂H⁻¹, for the reported parameters.
    purged = combined[:, 1:] - np.outer(residuals, residuals @ combined[:, 1:]) / (
        residuals @ residuals
    )
    scores = residuals[:, None] * _leave_out(projections, purged)
    cov = scores.T @ scores + squared_sum(projections, residuals[:, None] * purged)
    if (cov.diagonal() <= 0).any():
        raise SingularCovarianceError(
            "HFUL's estimate of a variance is not positive, as happens when the instruments are "
            "very weak or a control rests on a few rows. Use estimator='ujive'."
        )
    return RowEstimate(ols + to_params @ solved[:, 0], cov, residuals)


def _leave_out(projections: DesignProjections, values: Matrix) -> Matrix:
    """P°·values."""
    full = projections.full
    return full.times(full.coordinates(values)) - projections.full_leverages[:, None] * values


def _jackknife_form(projections: DesignProjections, outcomes: Matrix) -> Matrix:
    """Y'P°Y for Y = [the basis of W, `outcomes`]."""
    controls, size = projections.controls, projections.controls.rank
    form = np.empty((size + outcomes.shape[1],) * 2)
    for part, rows, chunk in controls.column_chunks():
        spare = 1 - projections.full_leverages[rows, None]
        form[:size, part] = controls.take(rows).coordinates(spare * chunk)
    projected = _leave_out(projections, outcomes)
    form[:, size:] = np.vstack([controls.coordinates(projected), outcomes.T @ projected])
    form[size:, :size] = form[:size, size:].T
    return form


def _to_params(projections: DesignProjections, triangle: Matrix) -> tuple[Matrix, Matrix]:
    """The map from the coordinates to the kept controls' and the endogenous slopes, and OLS."""
    to_controls, start = projections.factored_controls.to_dense, projections.n_absorbed
    on_controls = projections.control_loading.T @ projections.outcomes
    to_slopes = np.linalg.inv(triangle[:-1, :-1])
    through_slopes = np.vstack([-on_controls[:, :-1] @ to_slopes, to_slopes])
    direct = np.zeros((len(through_slopes), projections.controls.rank))
    direct[: len(to_controls), start:] = to_controls
    ols = through_slopes @ triangle[:-1, -1]
    ols[: len(to_controls)] += on_controls[:, -1]
    return np.hstack([direct, through_slopes]), ols
