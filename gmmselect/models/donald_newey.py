"""The choice of the number of instruments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from gmmselect.design.targets import TargetLike
from gmmselect.errors import one_of
from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, InstrumentOrder
from gmmselect.methods.many_instruments.donald_newey import DonaldNeweyProcedure
from gmmselect.models.many_instruments import ManyInstrumentsModel
from gmmselect.moments.estimation import Estimation, read_estimator
from gmmselect.results.results import ManyInstrumentResults


class DonaldNewey(ManyInstrumentsModel):
    """Use the first m instruments, with m of least approximate MSE (Donald and Newey 2001).

    References
    ----------
    Donald, S. G. and Newey, W. K. (2001). Choosing the number of instruments. *Econometrica*
    69.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.DonaldNewey.from_formula(formula, gs.datasets.consumption())
    >>> model.fit().selected_instruments
    ['dc2', 'dc3']
    """

    def fit(
        self,
        *,
        estimator: Literal["2sls", "liml", "fuller", "b2sls"] = "2sls",
        first_stage_criterion: Literal["mallows", "cv"] = "mallows",
        target: TargetLike | None = None,
        target_weights: Any = None,
        order: InstrumentOrder = "written",
        center: bool = True,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> ManyInstrumentResults:
        """Score each number of instruments, and choose the best.

        Parameters
        ----------
        estimator : str
            "2sls", "liml", "fuller" (with a constant of 1) or "b2sls" (bias-corrected 2SLS). Fuller
            shares LIML's criterion; the others have their own.
        first_stage_criterion : "mallows" or "cv"
            How the first stage's fit is measured; "cv" leaves one row out at a time.
        target, target_weights
            As in `FMSC.fit`. By default, the mean of the endogenous regressors' coefficients.
        order : "written" or "strength"
            "strength" sorts by absolute raw correlation with an endogenous regressor.
        center, cov_type, cov_kwds, use_t
            As in `LinearIV.fit`. They govern standard errors and diagnostics; the criterion
            assumes homoskedastic errors.

        Returns
        -------
        Results
        """
        estimation = Estimation(
            read_estimator(estimator, ("2sls", "liml", "fuller", "b2sls")), center
        )
        kind = one_of("first_stage_criterion", first_stage_criterion, ("mallows", "cv"))
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation)
        procedure = DonaldNeweyProcedure(
            *self._shared(prepared, target, target_weights, order), kind == "cv"
        )
        return self._run(prepared, procedure, use_t)
