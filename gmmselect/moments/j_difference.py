"""The difference in J (Eichenbaum, Hansen and Singleton 1988), which tests some of the moments."""

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from gmmselect.arrays import Matrix, Vector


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
