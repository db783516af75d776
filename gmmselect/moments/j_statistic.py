"""The J statistic's p-value, its upper bound (Roodman 2009), and the difference in J.

The difference tests some of the moments (Eichenbaum, Hansen and Singleton 1988).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.moments.covariance.kinds import GIVEN, Covariance

#: The level at which a J that is reported must be able to reject.
LEVEL = 0.05


def j_pvalue(j: Any, df: Any, clusters: float | None = None) -> Any:
    """J's p-value; NaN where nothing is over-identified.

    With G `clusters` and q = `df`, J·(G − q)/(Gq) follows F(q, G − q) (Hwang 2021).
    """
    q = np.where(df > 0, df, np.nan)
    if clusters is None:
        # SciPy 1.12 gives 1 at J = 0, even where q is NaN.
        return special.chdtrc(q, np.maximum(j, 0)) + 0 * q
    return special.fdtrc(q, clusters - q, np.maximum(j, 0) * (clusters - q) / (clusters * q))


def j_critical(df: Integers, level: float, clusters: int | None = None) -> Vector:
    """The J at which `j_pvalue` is `level`, for positive `df`."""
    if clusters is None:
        return special.chdtri(df, level)
    # G/(G + J) follows Beta((G − q)/2, q/2), whose lower tail stays accurate at tiny levels.
    return clusters * (1 / special.betaincinv((clusters - df) / 2, df / 2, level) - 1)


def why_j_cannot_reject(
    df: int, covariance: Covariance, center: bool, level: float = LEVEL
) -> str | None:
    """The reason, if no data could take J above its critical value."""
    if df <= 0:
        return None
    critical = float(special.chdtri(df, level))
    bound = _bound(covariance, center, critical)
    if bound > critical:
        return None
    return (
        f"J cannot exceed {bound:.4g}, and its {100 * level:.3g}% critical value is {critical:.4g}"
    )


def _bound(covariance: Covariance, center: bool, critical: float) -> float:
    """J's upper bound; infinity if it has none, or one that is plainly above `critical`.

    Sargan's J is n·R². An uncentred covariance of the rows' moments g is g'Kg/n, so Hansen's J is
    at most 1'g(g'Kg)⁻¹g'1 ≤ 1'K⁻¹1: the number of rows or clusters, or about T/(lags + 1).
    """
    if covariance.homoskedastic:
        # A dynamic panel's `nobs` counts units, and its Sargan's J is bounded by their rows.
        return covariance.nobs if covariance.units is None else np.inf
    if covariance.sectors:
        return covariance.sectors.count
    if center or covariance.kind == GIVEN or covariance.may_be_indefinite:
        return np.inf
    if not covariance.is_long_run:
        return covariance.n_clusters or covariance.nobs
    ones = np.ones(covariance.nobs)
    # By Cauchy and Schwarz, 1'K⁻¹1 ≥ n²/1'K1.
    if covariance.nobs**2 > critical * covariance.smoothed(ones[:, None]).sum():
        return np.inf
    from scipy.sparse.linalg import LinearOperator, cg

    kernel = LinearOperator(
        (len(ones), len(ones)), lambda v: covariance.smoothed(v.reshape(-1, 1)), dtype=float
    )
    solution, failed = cg(kernel, ones, rtol=1e-8, maxiter=2000)
    return np.inf if failed else float(solution.sum())


def least_j(mean: Vector, jacobian: Matrix, omega: Matrix) -> float:
    """The least of (m + Gθ)'Ω⁻¹(m + Gθ), where G has full column rank."""
    lower = np.linalg.cholesky(omega)
    whitened = solve_triangular(lower, np.column_stack([jacobian, mean]), lower=True)
    basis = np.linalg.qr(whitened[:, :-1])[0]
    return float(np.sum((whitened[:, -1] - basis @ (basis.T @ whitened[:, -1])) ** 2))


def j_difference(
    mean: Vector, jacobian: Matrix, omega: Matrix, kept: Matrix
) -> tuple[float, float]:
    """How far J falls when linear moments are cut to the combinations `kept`, and what is left.

    `omega` is the covariance of `mean`. Both estimates are weighted by parts of that one matrix,
    so the difference is never negative.
    """
    rest = least_j(kept @ mean, kept @ jacobian, kept @ omega @ kept.T)
    return max(least_j(mean, jacobian, omega) - rest, 0.0), rest


def difference_pvalue(
    difference: float, df: int, rest: float, rest_df: int, clusters: int | None = None
) -> float:
    """The p-value of a difference in J, beyond which J is `rest`; NaN if nothing is tested.

    With G `clusters` and a centred weight, J is a multiple of Hotelling's T², and the difference
    is Rao's (1948) test of additional information: with q = df + rest_df,
    (G − q)/df · difference/(G + rest) follows F(df, G − q).
    """
    if df <= 0:
        return np.nan
    if clusters is None:
        return float(special.chdtrc(df, difference))
    spare = clusters - df - rest_df
    return float(special.fdtrc(df, spare, spare / df * difference / (clusters + rest)))
