"""GMM with one given set of moments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, FunctionEstimatorName, InferenceName
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.models.constructors import FromMoments
from gmmselect.moments.estimation import read_estimator
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.progress import one_job
from gmmselect.results.results import Results


class GMM(FromMoments):
    """GMM that uses every moment given. Build it with `from_equations` or `from_moments`.

    References
    ----------
    Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
    *Econometrica* 50.

    Examples
    --------
    >>> import gmmselect as gs
    >>> data = gs.datasets.consumption()
    >>> instruments = data[["dc2", "dc3", "dc4"]].assign(one=1.0)
    >>> def moments(params):
    ...     return instruments.mul(data["dc"] - params[0] - params[1] * data["dy"], axis=0)
    >>> results = gs.GMM.from_moments(moments, {"const": 0, "dy": 0.5}).fit()
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    0.789 (0.311)
    """

    _has_candidates = False

    @one_job
    def fit(
        self,
        *,
        estimator: FunctionEstimatorName = "iterated",
        start_weights: Any = None,
        maxiter: int | None = None,
        tol: float | None = None,
        center: bool = True,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        estimator : str
            "iterated", "gmm" (two-step), "one-step" or "cue" (continuously updated). One and two
            steps depend heavily on the first weight. From a formula, one step is 2SLS.
        start_weights : matrix, optional
            The first weight W, for all the moments; by default the identity, or for equations
            (Z'Z)⁻¹. A subset of the moments gets the inverse of its part of W⁻¹.
        maxiter : int, optional
            The most updates of the weight, and steps for each; 500 by default.
        tol : float, optional
            Iteration stops when no estimate moves by this many standard errors; 1e-8 by default.
        center, cov_type, cov_kwds, use_t, inference
            As in `LinearIV.fit`. A moment function has no "nonrobust", and takes `groups` and
            `time` as values.

        Returns
        -------
        Results
        """
        name: str = read_estimator(estimator, list(ESTIMATORS))
        estimation = self._estimation(name, name, center, start_weights, maxiter, tol)
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        model, moments = prepared.specification, prepared.moments
        procedure = FixedSet(model.targets(), tuple(moments.block_names))
        return self._run(prepared, procedure, use_t, inference)
