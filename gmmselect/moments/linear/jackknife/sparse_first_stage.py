"""The first-stage statistics that need no matrix of instruments × instruments."""

import numpy as np
from scipy.linalg import eigh

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import counted
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.first_stage import FirstStage, cragg_donald
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.strength import conditional_combinations


def sparse_first_stage(projections: DesignProjections, covariance: Covariance) -> FirstStage:
    """The robust Wald F is never given, and the effective F only for independent rows."""
    count, rank = projections.design.n_endog, projections.rank
    explained, net = (
        (part[:, :-1] ** 2).sum(axis=0) for part in (projections.explained, projections.net)
    )
    f = strength = np.full(count, np.nan)
    if covariance.homoskedastic or (covariance.independent and count == 1):
        conditional = _effective_f(projections, covariance, conditional_combinations(projections))
        strength = conditional * rank / (rank - count + 1)
    if covariance.homoskedastic:
        f = _effective_f(projections, covariance, np.eye(count))
    reason = None if covariance.homoskedastic else counted(rank, "instrument")
    fitted, whole = (
        part[:, :-1] / np.sqrt(net) for part in (projections.explained, projections.net)
    )
    least = float(eigh(fitted.T @ fitted, whole.T @ whole, eigvals_only=True)[0])
    classical = cragg_donald(least, rank, projections.nobs - projections.full.rank)
    robust = classical if covariance.homoskedastic else np.nan
    return FirstStage(
        explained / net, f, strength, rank, reason, kleibergen_paap=robust, cragg_donald=classical
    )


def _effective_f(
    projections: DesignProjections, covariance: Covariance, combinations: Matrix
) -> Vector:
    """d'Pd/Σhᵢvᵢ² for each combination of the regressors."""
    explained = ((projections.explained[:, :-1] @ combinations) ** 2).sum(axis=0)
    squares = (projections.unexplained[:, :-1] @ combinations) ** 2
    noise = (
        projections.rank * squares.mean(axis=0)
        if covariance.homoskedastic
        else projections.leverages @ squares
    )
    absorbed = projections.n_absorbed
    inflation = covariance.inflation(projections.full.rank - absorbed, absorbed)
    return explained / (inflation * noise).clip(1e-300)
