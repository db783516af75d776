"""The focused moment selection criterion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from gmmselect.arguments import flag, non_negative, refuse_unused
from gmmselect.design.targets import TargetLike
from gmmselect.errors import one_of
from gmmselect.fitting.checks.requirements import require_baseline, require_blocks, required_targets
from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, EstimatorName, InferenceName
from gmmselect.methods.fmsc.procedure import FMSCProcedure
from gmmselect.models.bounded_bias import BoundedBiasModel
from gmmselect.models.constructors import FromPanel
from gmmselect.progress import one_job
from gmmselect.results.results import FMSCResults


class FMSC(FromPanel, BoundedBiasModel):
    """Choose the moments that minimise the estimated MSE of a target (DiTraglia 2016).

    The baseline is taken as valid, and must identify the model. Suspect moments may be slightly
    wrong: they are used when the variance that they save outweighs the bias that they bring.

    References
    ----------
    DiTraglia, F. J. (2016). Using invalid instruments on purpose: focused moment selection and
    averaging for GMM. *Journal of Econometrics* 195.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
    >>> model = gs.FMSC.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(target="dy")
    >>> results.selected
    'dc1'
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    0.727 (0.205)
    """

    @one_job
    def fit(
        self,
        *,
        target: TargetLike | None = None,
        target_weights: Any = None,
        positive_part: bool = False,
        averaging: Literal["exponential", "min-amse"] | None = None,
        sharpness: float = 1,
        bias_estimate: Literal["written", "efficient"] | None = None,
        estimator: EstimatorName | None = None,
        overdispersion: bool = True,
        start_weights: Any = None,
        maxiter: int | None = None,
        tol: float | None = None,
        center: bool | None = None,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> FMSCResults:
        """Score every candidate, and choose the best.

        Parameters
        ----------
        target : str, dict, Series, array, function or list, optional
            A parameter's name, linear weights, a function of the named parameters, or a list of
            these. ``{"name": function}`` names a function. The default is the endogenous regressor,
            if there is just one.
        target_weights : vector or matrix, optional
            The weights of a list of targets, whose FMSCs are added up.
        positive_part : bool
            Whether to truncate the estimated squared bias at zero.
        averaging : None, "exponential" or "min-amse"
            Weight the candidates instead of choosing one: in proportion to
            exp(−sharpness·FMSC/2), which depends on the target's units, or so as to minimise the
            estimated AMSE of the average.
        sharpness : float
            For exponential weights. Zero weights equally, and large values approach selection.
        bias_estimate : "written" or "efficient", optional
            The paper's estimate of the bias takes the suspect moments as written. The efficient one
            is net of the baseline's over-identifying restrictions, so that only their span matters.
            The two agree if the baseline is just identified. The default is "written", and for a
            dynamic panel "efficient".
        estimator : str, optional
            Any of `LinearIV.fit`'s, "2sls" by default; for other moments any of `GMM.fit`'s, with
            its defaults, but "gmm" for a system of formulas.
        overdispersion : bool
            For associations, as in `GMM.fit`. Each candidate is scored with its own τ².
        start_weights, maxiter, tol
            For a moment function or equations, as in `GMM.fit`.
        center, cov_type, cov_kwds, use_t, inference
            As in `LinearIV.fit`. `cov_type` governs the criterion too.

        Returns
        -------
        Results
        """
        if averaging is not None:
            averaging = one_of("averaging", averaging, ("exponential", "min-amse"))
        positive_part, sharpness = (
            flag("positive_part", positive_part),
            non_negative("sharpness", sharpness),
        )
        refuse_unused(
            "sharpness", sharpness != 1 and averaging != "exponential", "averaging='exponential'"
        )
        refuse_unused(
            "positive_part",
            positive_part and averaging == "min-amse",
            "a rule based on FMSC, and min-amse truncates its own bias",
        )
        if bias_estimate is None:
            bias_estimate = self._specification.require_source("fit").default_bias_estimate
        bias_estimate = one_of("bias_estimate", bias_estimate, ("written", "efficient"))
        estimation = self._estimation(
            estimator, "2sls", center, start_weights, maxiter, tol, overdispersion
        )
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        model, moments = prepared.specification, prepared.moments
        require_blocks(model.about, "FMSC")
        require_baseline(model.about, moments, "FMSC")
        targets = required_targets(model, target, target_weights)
        procedure = FMSCProcedure(
            targets, model.candidates, positive_part, averaging, sharpness, bias_estimate
        )
        return self._run(prepared, procedure, use_t, inference)
