"""2SLS with a model-averaged first stage."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

from gmmselect.arguments import refuse_unused, unit_weights
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, one_of
from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, InstrumentOrder, MA2SLSMethod
from gmmselect.methods.many_instruments.ma2sls import MA2SLSProcedure
from gmmselect.methods.many_instruments.ma2sls_weights import METHODS, POSITIVE
from gmmselect.models.many_instruments import ManyInstrumentsModel
from gmmselect.moments.estimation import Estimation, read_estimator
from gmmselect.results.results import MA2SLSResults


class MA2SLS(ManyInstrumentsModel):
    """Average nested first stages, with weights of least MSE (Kuersteiner and Okui 2010).

    References
    ----------
    Kuersteiner, G. and Okui, R. (2010). Constructing optimal instruments by first-stage
    prediction averaging. *Econometrica* 78.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.MA2SLS.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(method="Ps")
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    0.800 (0.243)
    """

    def fit(
        self,
        *,
        method: MA2SLSMethod = "Ps",
        estimator: Literal["2sls", "liml", "fuller"] = "2sls",
        model_weights: Any = None,
        target: TargetLike | None = None,
        target_weights: Any = None,
        order: InstrumentOrder = "written",
        center: bool = True,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> MA2SLSResults:
        """Find the weights, and estimate with the averaged first stage as the instrument.

        Parameters
        ----------
        method : str
            "Ps": weights in [0, 1] by the simple criterion, the most robust in simulations. "P",
            "C" and "U": the full criterion, with weights in [0, 1], in [−1, 1], or anywhere. "B":
            weights that remove the leading bias, which are poor in small samples. "KW": equal
            weights on the first L models. "shrinkage": Okui's estimator, with weight on the
            smallest and the largest model alone.
        estimator : "2sls", "liml" or "fuller"
            Averaged LIML and Fuller (with a constant of 1) have one criterion, so "Ps" and "P" are
            the same for them. They take no method that allows negative weights.
        model_weights : dict, Series or array, optional
            Your own weights, which sum to one: by number of instruments, or in that order.
        target, target_weights, order, center, cov_type, cov_kwds, use_t
            As in `DonaldNewey.fit`.

        Returns
        -------
        Results
        """
        method = one_of("method", method, METHODS)
        estimation = Estimation(read_estimator(estimator, ("2sls", "liml", "fuller")), center)
        if estimation.estimator != "2sls" and method not in POSITIVE:
            raise GmmSelectError(
                f"method={method!r} allows negative weights, and the criterion of averaged "
                f"{estimation.title} is not convex, so it may have no minimum. Use 'Ps', 'KW' "
                "or 'shrinkage'."
            )
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation)
        procedure = MA2SLSProcedure(*self._shared(prepared, target, target_weights, order), method)
        if model_weights is not None:
            refuse_unused("method", method != "Ps", "weights to find, and model_weights fixes them")
            weights, keys = unit_weights(model_weights)
            if not all(isinstance(key, Integral) for key in keys or ()):
                raise GmmSelectError(
                    "Label model_weights by the number of instruments: {1: 0.5, 4: 0.5}."
                )
            sizes = None if keys is None else tuple(map(int, keys))
            procedure = replace(procedure, weights=weights, sizes=sizes)
        return self._run(prepared, procedure, use_t)
