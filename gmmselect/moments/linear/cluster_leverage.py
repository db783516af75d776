"""Whether clusters leave enough residual variation to estimate a first stage's covariance.

OLS makes the residuals orthogonal to each instrument. An instrument that varies in one cluster
alone, such as a judge's dummy with clusters by judge, then has a score of zero in every cluster,
and its clustered variance is zero whatever the data. With B_g = Q_g'Q_g for orthonormal
instruments Q, and independent errors of one variance, the clustered covariance has I − ΣB_g² times
the true one as its mean. The eigenvalues of ΣB_g² are thus the shares of variance that it loses.
"""

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.moments.chunks import row_slices, slices
from gmmselect.moments.effective_f import WEAK_F
from gmmselect.moments.linear.adjusted_rows import AdjustedRows

#: Clusters with less leverage than this lose less than this share of any variance, all together.
_NEGLIGIBLE = 0.05
#: An F is withheld if it is too large by this factor on average,
_INFLATION = 4
#: or if useless instruments would reach `WEAK_F` with this probability.
_CHANCE = 0.1
#: The rows of small clusters that are multiplied together.
_ROWS = 2048


def lost_variance(rows: AdjustedRows, instruments: Matrix, clusters: Factor) -> Matrix:
    """ΣB_g², for `instruments` of mean square one, given as weights on the columns of `rows`."""
    width = instruments.shape[1]
    product, leverage = rows.product(instruments / np.sqrt(rows.nobs)), np.empty(rows.nobs)
    for part in row_slices(rows.nobs, width):
        chunk = product[part]
        leverage[part] = np.einsum("ij,ij->i", chunk, chunk)
    heavy = np.bincount(clusters.codes, leverage) > _NEGLIGIBLE
    members = np.flatnonzero(heavy[clusters.codes])
    members = members[np.argsort(clusters.codes[members], kind="stable")]
    lost = np.zeros((width, width))
    groups = np.split(members, np.flatnonzero(np.diff(clusters.codes[members])) + 1)
    small = [own for own in groups if len(own) < width]
    # Many at once, since adding to `lost` costs more than a small cluster's own product.
    for some in slices(len(small), _ROWS // max([1, *map(len, small)]) + 1, "Reading the clusters"):
        chunk = product[np.concatenate(small[some])]
        pieces = np.split(chunk, np.cumsum([len(own) for own in small[some]])[:-1])
        lost += chunk.T @ np.vstack([piece @ piece.T @ piece for piece in pieces])
    for own in groups:
        if len(own) >= width:
            chunks = (product[own[part]] for part in row_slices(len(own), width))
            block = sum((chunk.T @ chunk for chunk in chunks), np.zeros((width, width)))
            lost += block @ block
    return lost


def supports_effective_f(lost: Vector) -> bool:
    """Whether the covariance's trace can be trusted, given the share `lost` in each direction.

    With a mean share L in k directions, the trace has about k(1 − L)/L degrees of freedom.
    """
    size, share = len(lost), max(float(lost.mean()), 1e-6)
    kept = 1 - share
    if kept * _INFLATION < 1:
        return False
    return bool(special.fdtrc(size, size * kept / share, WEAK_F * kept) < _CHANCE)


def supports_wald(lost: Vector, n_clusters: int) -> bool:
    """Whether its inverse can be trusted. At best, Wald's statistic is Hotelling's T²."""
    size, spare = len(lost), n_clusters - len(lost)
    if spare <= 0 or np.mean(1 / (1 - lost).clip(1e-12)) > _INFLATION:
        return False
    chance = special.fdtrc(size, spare, WEAK_F * spare / (n_clusters - 1))
    return bool(chance < _CHANCE) and supports_effective_f(lost)
