"""OLS of the endogenous regressors and the outcome on one candidate's instruments."""

from dataclasses import dataclass
from operator import methodcaller

import numpy as np

from gmmselect.arrays import Matrix
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.rank import independent, orthonormalise


@dataclass(frozen=True, eq=False)
class ReducedFormOLS:
    """Equations × coefficients. The outcome is the last equation, and the controls come last."""

    equations: list[str]
    names: list[str]
    n_instruments: int
    coefficients: Matrix
    #: NaN in an equation that fits exactly, and where a textbook two-way variance is negative.
    errors: Matrix
    df_resid: int


def reduced_form(fits: LinearFits) -> ReducedFormOLS:
    """For the first candidate in `fits`, under its own kind of covariance."""
    system, moments = fits.system, fits.moments
    design, covariance, k = system.design, moments.covariance, len(system.controls)
    factor, noise = system.rows.factor()
    instruments = system.instruments[system.instruments_in(fits.membership[0])]
    columns = np.concatenate([system.controls, instruments])
    columns = columns[independent(factor[:, columns], noise[columns])]
    basis, _, inverse = orthonormalise(factor[:, columns])
    to_basis = np.zeros((system.rows.width, len(columns)))
    to_basis[columns] = inverse
    outcomes = np.append(design.endogenous, design.outcome)
    coefficients = to_basis @ basis.T @ factor[:, outcomes]
    variances = np.full((len(outcomes), len(columns)), np.nan)
    for row, outcome, fitted in zip(variances, outcomes, coefficients.T, strict=True):
        residual = np.eye(1, len(fitted), outcome)[0] - fitted
        spread = np.linalg.norm(factor @ residual)
        if spread <= 1e-10 * np.linalg.norm(factor[:, outcome]):
            fitted[np.abs(fitted) * np.linalg.norm(factor, axis=0) <= noise[outcome]] = 0
            continue
        ways = [spread**2 * np.eye(len(columns))]
        if not covariance.homoskedastic:
            of_columns = methodcaller("of_columns", to_basis, residual[:, None], None, True)
            ways = moments.omega.each_way(of_columns, True)
        row[:] = ((inverse @ np.array(ways)) * inverse).sum(axis=2).max(axis=0)
    variances *= covariance.inflation(len(columns), moments.n_absorbed) / system.nobs
    order = np.roll(np.arange(len(columns)), -k)
    return ReducedFormOLS(
        design.names(outcomes),
        design.names(columns[order]),
        len(columns) - k,
        coefficients[columns[order]].T,
        np.sqrt(np.where(variances > 0, variances, np.nan))[:, order],
        system.nobs - len(columns) - system.rows.n_absorbed,
    )
