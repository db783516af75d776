"""Warnings that instruments are many for their strength, or weak even for a jackknife."""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import (
    ManyInstrumentsWarning,
    NotAvailableError,
    WeakInstrumentWarning,
    counted,
    listed,
    warn,
)
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.effective_f import WEAK_F
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.jackknife import strength
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.moments import WholeSetMoments
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.rank import orthonormalise

#: Fewer instruments than this never count as many.
MANY = 10
#: The bias of 2SLS, in standard errors, at which a 95% interval covers 92%.
_BIAS = 0.5
#: LIML's variance is up to F/(F − 1) times the reported one, and at this F an interval covers 92%.
_CORRECTED_F = 5
#: Only UJIVE takes every covariance, and any number of controls and regressors.
REMEDY = "LinearIV's estimator='ujive' allows for many instruments."


def warn_if_many(fits: Fits) -> None:
    """Warn if one candidate's instruments are too many for its estimator. No row is read."""
    fits = fits.unrestricted()
    if not isinstance(fits, LinearFits) or fits.rank[0] < MANY:
        return
    system, fitted, coef = fits.system, fits.projected[0, :-1], fits.estimate.coef
    # In these coordinates X°'X°/n = I and OLS is zero, so X°'u/n = −b.
    error_size = np.sqrt(system.mean_square(system.residual_weights(coef))[0])
    df = system.nobs - int(fits.n_moments[0]) - system.rows.n_absorbed
    correlations = None if fits.solver.corrects_bias else coef[0] / error_size
    _judge(int(fits.rank[0]), fitted @ fitted.T, correlations, system.nobs, df)


def _judge(count: int, explained: Matrix, correlations: Vector | None, nobs: int, df: int) -> None:
    """Set Nagar's (1959) bias of 2SLS, (k − p − 1)(X'PX)⁻¹σᵤᵥ, against its standard error.

    `explained` is X'PX for orthonormal X, and `correlations` are X's with the error. They are None
    for an estimator that corrects this bias.
    """
    excess, least = count - len(explained) - 1, np.linalg.eigvalsh(explained)[0]
    f = least / max(1 - least, 1e-15) * df / count
    subject = f"The {counted(count, 'instrument')} are many for their strength"
    # A weak fit is too close to OLS to tell the correlation, so take one half.
    # Heteroskedasticity may leave half of that bias in an estimator that corrects it.
    left = 0.5 if correlations is None and f > _CORRECTED_F else 1
    if f < WEAK_F and left * 0.5 * excess > _BIAS * np.sqrt(count * f):
        harm = (
            "this estimator's bias and standard error allow too little for them"
            if correlations is None
            else "the estimate is biased towards OLS"
        )
        warn(f"{subject}, with a classical F of {f:.2f}: {harm}. {REMEDY}", ManyInstrumentsWarning)
    elif correlations is not None:
        bias = excess * np.sqrt(nobs * correlations @ np.linalg.solve(explained, correlations)) / df
        if bias > _BIAS:
            warn(
                f"{subject}: they bias the estimate towards OLS by about {bias:.1f} standard "
                f"errors. {REMEDY}",
                ManyInstrumentsWarning,
            )


def check_whole_set(moments: WholeSetMoments) -> None:
    """The checks of a jackknife or of sparse 2SLS, which need no dense system."""
    projections, covariance = moments.source.projections, moments.covariance
    if moments.solver.is_jackknife:
        _warn_of_jackknife_strength(projections, covariance)
    else:
        _warn_of_sparse_two_stage(projections, moments.estimate.residuals)


def _warn_of_sparse_two_stage(projections: DesignProjections, residuals: Vector) -> None:
    """Nagar's bias of 2SLS on hundreds of dummies, which are many whenever they are weak."""
    net, _, inverse = orthonormalise(projections.net[:, :-1])
    fitted, nobs = projections.explained[:, :-1] @ inverse, projections.nobs
    correlations = net.T @ residuals / np.linalg.norm(residuals)
    _judge(projections.rank, fitted.T @ fitted, correlations, nobs, nobs - projections.full.rank)


def _warn_of_jackknife_strength(projections: DesignProjections, covariance: Covariance) -> None:
    """Warn if F̃ is small, once what the controls add to it is taken off.

    With several regressors it is each one's F̃ given the others. The pairs of rows are visited only
    if a bound leaves the answer open, and the bound stands in where F̃ cannot be had.
    """
    combinations = strength.conditional_combinations(projections)
    shift = strength.ratio_shift(projections)
    values = strength.least_f_tilde(projections, combinations)
    if (values - shift > strength.WEAK_F_TILDE).all():
        return
    try:
        exact = strength.f_tilde(projections, combinations)
    except NotAvailableError:
        exact = np.full_like(values, np.nan)
    values = np.where(np.isnan(exact), values, exact)
    design, weak = projections.design, np.flatnonzero(values - shift <= strength.WEAK_F_TILDE)
    if len(weak):
        names = design.names(design.endogenous)
        shown = listed(f"{values[j]:.2f} for {names[j]}" for j in weak)
        given = " given the other regressors" if len(names) > 1 else ""
        controls = f", of which the controls add about {shift:.2f}" if shift > 0.1 else ""
        bounded = np.isnan(exact[weak]).any()
        are, verb = ("may be", "may be as low as") if bounded else ("are", "is")
        warn(
            f"The instruments {are} weak even for a jackknife: F-tilde{given} {verb} {shown}"
            f"{controls}, against a threshold of {strength.WEAK_F_TILDE}. The estimate may be far "
            "off.",
            WeakInstrumentWarning,
        )
