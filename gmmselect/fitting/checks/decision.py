"""Every check of a decision, whose warnings should make the user doubt the result."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.fitting.checks.too_many import check_whole_set, warn_if_many
from gmmselect.fitting.checks.validity import warn_if_invalid
from gmmselect.fitting.checks.weakness import warn_if_weak
from gmmselect.fitting.specification import Specification
from gmmselect.methods.base import Decision, Procedure
from gmmselect.moments.covariance.cautions import warn_if_persistent
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.jackknife.moments import WholeSetMoments
from gmmselect.moments.weighting import Singular


def check_decision(
    specification: Specification,
    estimation: Estimation,
    moments: Moments,
    procedure: Procedure,
    decision: Decision,
) -> None:
    """Warn of weak, invalid, persistent or too many moments."""
    if isinstance(moments, WholeSetMoments):
        # The checks below need the dense system, which these fits never build.
        check_whole_set(moments)
        return
    covariance = moments.covariance
    if moments.warns_if_weak:
        warn_if_weak(*procedure.relied_on(moments, decision))
    specification.about.warn_of_assumptions(lambda: procedure.diagnosed(moments, decision))
    if covariance.is_long_run:
        _warn_of_persistence(specification, estimation, moments, procedure, decision)
    # J rejects direct effects that average zero too, and τ² allows for those.
    if not estimation.overdispersion:
        warn_if_invalid(moments, procedure, decision)
    if decision.selected is not None and procedure.fits_one_set:
        warn_if_many(procedure.diagnosed(moments, decision))


def _warn_of_persistence(
    specification: Specification,
    estimation: Estimation,
    moments: Moments,
    procedure: Procedure,
    decision: Decision,
) -> None:
    """Judge the scores of the parameters in focus, in the set that the diagnostics describe."""
    about = specification.about
    names = about.main_params
    focus = np.eye(len(about.param_names))[[about.param_names.index(name) for name in names]]
    try:
        fits = procedure.diagnosed(moments, decision)
        if not (len(fits) and fits.converged[0]):
            return
        params, loading = fits.params[0], fits.loading(focus)[0]
    except Singular:
        # A diagnostic never stops a fit.
        return

    def variances(covariance: Covariance) -> Vector:
        return specification.moments(covariance, estimation).variance_at(params, loading).diagonal()

    warn_if_persistent(moments.covariance, variances, names)
