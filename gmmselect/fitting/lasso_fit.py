"""Choose instruments by the lasso, and fit 2SLS on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gmmselect.design.subsets import with_instruments_at
from gmmselect.errors import GmmSelectError, noted, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import Prepared, match_covariance, run
from gmmselect.fitting.specification import Specification
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.methods.many_instruments.lasso import LassoChoice
from gmmselect.methods.many_instruments.lasso_solver import default_gamma
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.source import LinearSource


def fit_lasso(
    specification: Specification,
    penalty_scale: float,
    gamma: float | None,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    use_t: bool | None,
) -> Fit:
    """The estimates and diagnostics are the chosen set's. The model stays the whole one."""
    with noted(list(specification.about.cautions)) as cautions:
        specification, covariance = match_covariance(specification, cov_type, cov_kwds)
        if not covariance.independent and len(covariance.clusters) != 1:
            kind = "two-way clustering" if covariance.clusters else f"cov_type={covariance.kind!r}"
            raise GmmSelectError(
                f"The lasso's penalty is set for independent rows or clusters, and not for {kind}. "
                "Use 'HC0', or cluster in one way."
            )
        source, targets = specification.linear_rows("fit"), specification.targets()
        design = source.design
        gamma = default_gamma(design.nobs) if gamma is None else gamma
        procedure = LassoChoice(targets, penalty_scale, gamma)
        support = procedure.choose(source.projections, next(iter(covariance.clusters), None))
    # The whole model has already warned of its controls.
    with quiet():
        narrow = LinearSource(with_instruments_at(design, support))
        chosen = Specification.of(narrow, specification.candidates, ())
    estimation = Estimation("2sls")
    prepared = Prepared.of(chosen, covariance, estimation, cautions)
    own = run(prepared, FixedSet(targets, ()), use_t)

    used = np.isin(specification.about.block_names, chosen.about.baseline)
    details = {"sizes": np.array([used.sum()]), "chosen": np.array(chosen.about.baseline)}
    scan = replace(own.decision.scan, membership=used[None])
    decision = replace(own.decision, scan=scan, details=details)
    fit = replace(own, specification=specification, procedure=procedure, decision=decision)
    fit.remember(j=own.j, first_stage=own.first_stage, baseline_stage=None)
    return fit
