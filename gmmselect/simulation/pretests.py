"""The pretest estimator, the usual practice that studies compare FMSC with."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import chdtri

from gmmselect.arguments import probability
from gmmselect.errors import NotAvailableError, one_of
from gmmselect.methods.fmsc.procedure import FMSCProcedure
from gmmselect.moments.local_asymptotics import tau_root
from gmmselect.results.results import Results


def pretest(results: Results, level: float = 0.05, test: Literal["wald", "j"] = "wald") -> Results:
    """The full set's results, unless a test rejects the suspect moments: then the baseline's.

    Parameters
    ----------
    results : Results
        A fit of `FMSC`, whose candidates include the baseline and a set with all of their blocks.
    level : float
        The test's level.
    test : "wald" or "j"
        Wald's test of τ = 0, or the full set's J test, with the fit's `cov_type`. For
        ``suspect(x)`` under "nonrobust", the first is the Durbin-Hausman-Wu test between OLS and
        2SLS (DiTraglia 2016, §3.2). Unlike downward testing, the second never tests the baseline.

    Returns
    -------
    Results
        One candidate's own. Its standard errors and intervals ignore the test.

    Examples
    --------
    >>> import gmmselect as gs
    >>> design = gs.simulation.OLSvsIV(nobs=500, rho=0.5)
    >>> results = gs.FMSC.from_formula(design.formula, design.draw()).fit(cov_type="nonrobust")
    >>> gs.simulation.pretest(results, level=0.05).selected
    'Baseline'
    """
    level, test = probability("level", level), one_of("test", test, ("wald", "j"))
    if not isinstance(results, Results) or not isinstance(results.record.procedure, FMSCProcedure):
        raise NotAvailableError("pretest needs a valid baseline: pass the results of FMSC.fit().")
    fit = results.record
    membership = fit.decision.scan.membership
    used = membership.any(axis=0)
    if not used.any() or membership.any(axis=1).all() or not membership[:, used].all(axis=1).any():
        raise NotAvailableError(
            "pretest chooses between the baseline and the set of all suspect blocks, so both must "
            "be candidates. Leave candidates= out."
        )
    blocks = np.array(fit.about.block_names)[used].tolist()
    if test == "j":
        full = results.candidate(blocks)
        if full.record.j.reason:
            raise NotAvailableError(f"J is not available: {full.record.j.reason}. Use test='wald'.")
        return results.candidate([]) if full.jpvalue < level else full
    local = fit.procedure.local(fit.moments, fit.procedure.focus(fit.moments, fit.decision))
    root = tau_root(local, fit.moments.covariance)
    standardised = np.linalg.solve(root, local.used.T @ local.tau)
    rejected = standardised @ standardised > chdtri(len(standardised), level)
    return results.candidate([] if rejected else blocks)
