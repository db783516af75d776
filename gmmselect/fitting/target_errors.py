"""Each candidate's standard error of the targets that are not simply parameters."""

import numpy as np

from gmmselect.arrays import Mask, Matrix
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError
from gmmselect.moments.interface import Fits


def are_derived(targets: Targets) -> Mask:
    """Which targets are functions or combinations, or have a name of their own."""
    pairs = zip(targets.names, targets.functions, strict=True)
    return np.array([f is not None or name not in targets.param_names for name, f in pairs])


def target_errors(targets: Targets, fits: Fits, estimates: Matrix) -> Matrix:
    """By the delta method, at each candidate's own estimate: candidates × targets.

    They are NaN where a function is gone, or no longer gives the `estimates` that it gave.
    """
    errors = np.full(estimates.shape, np.nan)
    covs = fits.variance(np.eye(len(targets.param_names)), reported=True) / fits.moments.nobs
    for c in np.flatnonzero(fits.converged):
        params, cov = fits.params[c], covs[c]
        try:
            gradient = targets.gradient(params, np.sqrt(np.abs(cov.diagonal())))
            moved = np.abs(targets.values(params[None])[0] - estimates[c])
        except GmmSelectError:
            continue
        variances = np.einsum("lp,pq,lq->l", gradient, cov, gradient)
        own = np.sqrt(np.where(variances > 0, variances, np.nan))
        errors[c] = np.where(moved <= 1e-5 * own, own, np.nan)
    return errors
