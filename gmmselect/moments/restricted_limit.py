"""The limit of candidates that may set coefficients to zero (Chang and DiTraglia 2018).

Let the doubtful coefficients be γ = δ/√n. A candidate that sets some to zero sees the moments
shifted by −F·δ on those, where F is their derivative, and its target misses f·δ. So δ acts as τ
does: it joins the local model as further suspect coordinates, which have no noise of their own.
FMSC's formulas on that model are the generalised focused information criterion, GFIC.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from gmmselect.moments.interface import DoubtfulCoefficients, LocalModel, Moments


def with_restrictions(local: LocalModel, moments: Moments) -> LocalModel:
    """`local`, which has the suspect moments alone, with δ for the `zeroes` of `moments`."""
    doubtful, baseline = np.flatnonzero(moments.zeroes.any(axis=0)), moments.baseline
    if not len(doubtful):
        return local
    (height, width), count = local.psi.shape, len(doubtful)
    picks = np.eye(len(moments.param_names))[doubtful]
    loading = baseline.loading(picks)[0]
    loading = np.pad(loading, ((0, 0), (0, width - loading.shape[1])))
    # δ is counted in units that move the moments alike, whatever the regressors' own.
    slopes = -moments.jacobian_at(baseline.params[0])[:width, doubtful]
    units = 1 / np.linalg.norm(slopes, axis=0)
    psi = np.block(
        [[local.psi, np.zeros((height, count))], [loading / units[:, None], np.eye(count)]]
    )
    delta = np.sqrt(moments.nobs) * baseline.combine(picks)[0] / units
    used = ~moments.free(moments.used_blocks)[doubtful]
    return replace(
        local,
        omega=np.pad(local.omega, (0, count)),
        suspect=np.append(local.suspect, width + np.arange(count)),
        psi=psi,
        tau=np.append(local.tau, delta),
        used=block_diag(local.used, np.eye(count)[:, used]),
        doubtful=DoubtfulCoefficients(doubtful, units, slopes * units),
    )
