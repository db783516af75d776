"""GMM with one given set of moments."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from gmmselect.errors import counted, noted, quiet, warn
from gmmselect.fitting.run import PreparedModel, prepare
from gmmselect.literals import (
    AssociationEstimatorName,
    CovType,
    FunctionEstimatorName,
    InferenceName,
)
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.models.constructors import FromMoments
from gmmselect.moments.equations import linear
from gmmselect.moments.estimation import read_estimator
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.weighting import Singular
from gmmselect.progress import one_job
from gmmselect.results.results import Results

#: By default, an efficient weight needs this many clusters for each excluded instrument.
_CLUSTERS_EACH = 3


class GMM(FromMoments):
    """GMM that uses every moment given.

    Build it with `from_equations`, `from_moments`, `from_summary` or `from_associations`.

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
        estimator: FunctionEstimatorName | AssociationEstimatorName | None = None,
        overdispersion: bool = True,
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
        estimator : str, optional
            "iterated", "gmm" (two-step), "one-step" or "cue" (continuously updated). One and two
            steps depend heavily on the first weight. From a formula, one step is 2SLS. The default
            is "iterated". Formulas take two steps if that does not settle, and one if there are too
            few clusters for an efficient weight; a note then says so. Associations take
            "cue", their default, or "ivw" (inverse variance), which is biased towards zero.
        overdispersion : bool
            For associations: whether to allow for direct effects that average zero, by estimating
            their variance τ². With "ivw" it changes the errors, and not the estimate.
        start_weights : matrix, optional
            The first weight W, for all the moments; by default the identity, or for equations
            (Z'Z)⁻¹. A subset of the moments gets the inverse of its part of W⁻¹.
        maxiter : int, optional
            The most updates of the weight, and steps for each; 500 by default.
        tol : float, optional
            Iteration stops when no estimate moves by this many standard errors; 1e-8 by default.
        center, cov_type, cov_kwds, use_t, inference
            As in `LinearIV.fit`. A moment function has no "nonrobust", and takes `groups`,
            `time`, `lat` and `lon` as values.

        Returns
        -------
        Results
        """

        def prepared_for(name: str) -> PreparedModel:
            estimation = self._estimation(
                name, name, center, start_weights, maxiter, tol, overdispersion
            )
            return prepare(self._specification, cov_type, cov_kwds, estimation, inference)

        source = self._specification.require_source("fit")
        name: str = source.default_gmm_estimator if estimator is None else estimator
        # One formula is a linear model, which has estimators that this class does not offer.
        if isinstance(source, LinearSource) and str(name).lower() != "2sls":
            read_estimator(name, linear.ESTIMATORS)
        prepared = prepared_for(name)
        if estimator is None and (fallback := _instead_of_iterating(prepared.moments.reduced)):
            with quiet():
                prepared = prepared_for(fallback[0])
            with noted(prepared.cautions):
                warn(fallback[1])
        model, moments = prepared.specification, prepared.moments
        procedure = FixedSet(model.targets(), tuple(moments.block_names))
        return self._run(prepared, procedure, use_t, inference)


def _instead_of_iterating(moments: Moments) -> tuple[str, str] | None:
    """For formulas that iterated GMM does not serve: the estimator that does, and why."""
    if not isinstance(moments, linear.LinearSystemMoments | LinearMoments):
        return None
    fits, clusters = moments.full, moments.covariance.n_clusters
    if not (len(fits) and fits.overid[0]):
        return None
    controls = moments.n_partialled if isinstance(moments, LinearMoments) else moments.n_controls
    count = int(fits.n_moments[0]) - controls
    if clusters is not None and clusters < _CLUSTERS_EACH * count:
        pieces = counted(clusters, moments.covariance.pool_noun)
        return "one-step", f"This is 2SLS, since {pieces} are too few for GMM's weight."
    with suppress(Singular):
        if fits.converged[0]:
            return None
    try:
        _ = fits.second if isinstance(fits, linear.LinearSystemFits) else fits.j
    except Singular as error:
        return "one-step", f"This is 2SLS, since there is no efficient weight: {error.reason}."
    return "gmm", "This is two-step GMM, since the iteration did not settle."
