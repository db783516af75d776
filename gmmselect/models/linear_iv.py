"""Linear IV with one given set of instruments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gmmselect.arguments import non_negative, refuse_unused, suggests_keywords
from gmmselect.errors import one_of
from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, LinearEstimatorName
from gmmselect.models.base import Model
from gmmselect.moments.linear.estimators import ESTIMATORS
from gmmselect.procedures.fixed_set import FixedSet
from gmmselect.results.results import Results
from gmmselect.sources.estimation import Estimation


class LinearIV(Model):
    """2SLS, GMM and k-class estimators that use every instrument given, suspect or not.

    References
    ----------
    Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
    *Econometrica* 50.

    Fuller, W. A. (1977). Some properties of a modification of the limited information
    estimator. *Econometrica* 45.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.LinearIV.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(estimator="liml")
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    1.472 (0.927)
    """

    _has_candidates = False

    @suggests_keywords
    def fit(
        self,
        *,
        estimator: LinearEstimatorName = "2sls",
        fuller: float = 1,
        center: bool = True,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        estimator : str
            "2sls", "gmm" (two-step), "iterated", "cue" (continuously updated), "liml", "fuller" or
            "b2sls" (bias-corrected 2SLS).
        fuller : float
            Fuller's (1977) constant.
        center : bool
            Whether GMM weights and J subtract the mean moment.
        cov_type : str
            "HC0", "HC1", "nonrobust", "cluster", "HAC", or for a panel "hac-panel" or
            "hac-groupsum" ("driscoll-kraay"). It sets the GMM weight too.
        cov_kwds : dict, optional
            ``groups`` and ``use_correction`` for clusters; ``kernel``, ``maxlags``, ``time`` and
            ``use_correction`` for the last three, and ``groups`` for the units of "hac-panel".
        use_t : bool, optional
            Student's t in place of the normal; by default only under "nonrobust".

        Returns
        -------
        Results
        """
        estimator = one_of("estimator", estimator, list(ESTIMATORS))
        refuse_unused("fuller", fuller != 1 and estimator != "fuller", "estimator='fuller'")
        estimation = Estimation(estimator, center, non_negative("fuller", fuller))
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation)
        model, moments = prepared.specification, prepared.moments
        procedure = FixedSet(model.targets(), tuple(moments.block_names))
        return self._run(prepared, procedure, use_t)
