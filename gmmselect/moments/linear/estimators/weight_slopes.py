"""How the weight of linear two-step GMM moves with the first step's estimate."""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.system import LinearSystem


def omega_slopes(
    system: LinearSystem, covariance: Covariance, residual: Vector, weights: Vector, center: bool
) -> Matrix:
    """∂Ω/∂θⱼ·w, as moments × (b, d), for a `residual` on [X°, y°] and `weights` w on Q_z.

    That is −Cov(z·xⱼ, w'z·u) − Cov(z·u, w'z·xⱼ).
    """
    n, p, width = system.nobs, system.n_endog, system.to_moments.shape[1]
    both = [
        system.to_residuals[:, : p + 1] @ residual,
        system.to_moments[:, : system.rank] @ weights,
    ]
    u, a = system.rows.product(np.column_stack(both))[:].T
    regressors = np.delete(system.to_residuals, p, axis=1)
    product = system.rows.product(np.hstack([system.to_moments, regressors]))
    size = width + regressors.shape[1]

    def centred(series: Vector) -> Vector:
        return series - series.mean() if center else series

    along = centred(covariance.smoothed(centred(a * u)[:, None])[:, 0])

    def products(part: slice) -> Matrix:
        return product[part] * np.where(np.arange(size) < width, u[part, None], a[part, None])

    first, means = np.zeros((width, size - width)), np.zeros(size)
    for part in row_slices(n, size):
        chunk = product[part]
        first += chunk[:, :width].T @ (along[part, None] * chunk[:, width:]) / n
        if center:
            means += np.append(u[part] @ chunk[:, :width], a[part] @ chunk[:, width:]) / n
    second = covariance.meat(lambda part: products(part) - means, size)[:width, width:]
    return -first - second
