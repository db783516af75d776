"""IV with one constructed instrument for each endogenous regressor."""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import IdentificationError, listed
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import largest
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections


@dataclass(frozen=True, eq=False)
class RowEstimate:
    """Coefficients on the kept controls and then the endogenous regressors, with their errors."""

    params: Vector
    #: Before any small-sample factor.
    cov: Matrix
    #: Weighted, and net of the absorbed effects.
    residuals: Vector
    #: What a summary says of this fit, after the estimator's own note.
    notes: tuple[str, ...] = ()


def inverse_moments(projections: DesignProjections, moments: Matrix) -> Matrix:
    """The inverse of instruments'·regressors, which is judged free of the regressors' units."""
    lengths = np.linalg.norm(projections.net[:, :-1], axis=0)
    scale = np.outer(lengths, lengths)
    if np.linalg.svd(moments / scale, compute_uv=False).min(initial=np.inf) < 1e-13:
        design = projections.design
        raise IdentificationError(
            f"The first stage of {listed(design.names(design.endogenous))} is zero or collinear, "
            "so the model is not identified. Add an instrument, or make a regressor a control."
        )
    return np.linalg.inv(moments / scale) / scale


def complete(
    projections: DesignProjections,
    covariance: Covariance,
    coef: Vector,
    loading: Matrix,
    extra: Matrix | None = None,
) -> RowEstimate:
    """Add the controls' coefficients, which regress y − d·`coef` on W, and the covariance.

    The error of `coef` is the sum over rows of `loading` times the residual, plus any `extra`.
    """
    on_controls = projections.control_loading.T @ projections.outcomes
    residuals = projections.net @ np.append(-coef, 1)
    spread = np.hstack([-on_controls[:, :-1].T, np.eye(len(coef))])

    def scores(rows: slice) -> Matrix:
        own = loading[rows] @ spread
        own[:, : len(on_controls)] += projections.control_loading[rows]
        if covariance.homoskedastic:
            return own * np.sqrt(np.mean(residuals**2))
        own *= residuals[rows, None]
        return own if extra is None else own + extra[rows] @ spread

    params = np.append(on_controls @ np.append(-coef, 1), coef)
    ways = covariance.each_way(lambda way: way.meat(scores, len(params), True), True)
    cov = projections.nobs * largest(ways)
    return RowEstimate(params, cov, residuals)


def two_stage(projections: DesignProjections, covariance: Covariance) -> RowEstimate:
    """2SLS."""
    return with_instruments(projections, covariance, projections.explained[:, :-1])


def with_instruments(
    projections: DesignProjections, covariance: Covariance, instruments: Matrix
) -> RowEstimate:
    """(a'd̃)⁻¹a'ỹ, for `instruments` a."""
    moments = instruments.T @ projections.net
    inverse = inverse_moments(projections, moments[:, :-1])
    return complete(projections, covariance, inverse @ moments[:, -1], instruments @ inverse.T)
