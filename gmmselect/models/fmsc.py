"""The focused moment selection criterion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from gmmselect.arguments import flag, non_negative, probability, refuse_unused, suggests_keywords
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, one_of
from gmmselect.fitting.cautions import warn_if_weak
from gmmselect.fitting.covariance_options import uncertainty_of
from gmmselect.fitting.requirements import require_baseline, require_blocks
from gmmselect.fitting.run import prepare
from gmmselect.fitting.specification import Specification
from gmmselect.literals import CovType, EstimatorName
from gmmselect.models.general import GeneralModel
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.procedures.fmsc import FMSCProcedure
from gmmselect.results.results import Results
from gmmselect.results.sensitivity import Analysis, plot_sensitivity, sensitivity_frame
from gmmselect.sources.estimation import Estimation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FMSC(GeneralModel):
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
    0.727 (0.158)
    """

    @suggests_keywords
    def fit(
        self,
        *,
        target: TargetLike | None = None,
        target_weights: Any = None,
        positive_part: bool = False,
        averaging: Literal["exponential", "min-amse"] | None = None,
        sharpness: float = 1,
        bias_estimate: Literal["written", "efficient"] = "written",
        estimator: EstimatorName | None = None,
        start_weights: Any = None,
        maxiter: int | None = None,
        tol: float | None = None,
        center: bool = True,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> Results:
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
        bias_estimate : "written" or "efficient"
            The paper's estimate of the bias takes the suspect moments as written. The efficient one
            is net of the baseline's over-identifying restrictions, so that only their span matters.
            The two agree if the baseline is just identified.
        estimator : str, optional
            Any of `LinearIV.fit`'s, "2sls" by default; for a moment function any of `GMM.fit`'s,
            "iterated" by default.
        start_weights, maxiter, tol
            For a moment function, as in `GMM.fit`.
        center, cov_type, cov_kwds, use_t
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
        bias_estimate = one_of("bias_estimate", bias_estimate, ("written", "efficient"))
        estimation = self._estimation(estimator, "2sls", center, start_weights, maxiter, tol)
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation)
        model, moments = prepared.specification, prepared.moments
        require_blocks(model.about, "FMSC")
        require_baseline(model.about, moments, "FMSC")
        targets = _required_targets(model, target, target_weights)
        procedure = FMSCProcedure(
            targets, model.candidates, positive_part, averaging, sharpness, bias_estimate
        )
        return self._run(prepared, procedure, use_t)

    @suggests_keywords
    def sensitivity(
        self,
        target: TargetLike | None = None,
        bounds: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
        *,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> pd.DataFrame:
        """How far each 2SLS candidate can be off, if suspect instruments are only nearly valid.

        The baseline may be empty, or too small to identify the model.

        Parameters
        ----------
        target : str, dict, Series, array or function
            As in `fit`, but just one.
        bounds : float or dict
            Required: a bound on each suspect instrument's absolute correlation with the error, net
            of the controls. It is one number, or one for each block. The guarantee holds for bounds
            of order 1/√n.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        cov_type, cov_kwds, use_t
            As in `LinearIV.fit`.

        Returns
        -------
        DataFrame
            By candidate: `estimate`, `std_err` and `max_bias` in the target's units; `max_amse`,
            which is n·(max_bias² + std_err²); and the bias-aware `lower` and `upper`.
        """
        return sensitivity_frame(self._analysis(target, alpha, cov_type, cov_kwds, use_t), bounds)

    @suggests_keywords
    def plot_sensitivity(
        self,
        ax: Axes | None = None,
        *,
        target: TargetLike | None = None,
        bounds: Sequence[float] | None = None,
        alpha: float = 0.05,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> Figure:
        """Plot the intervals of `sensitivity` against the bound, and return the figure.

        Up to six candidates are drawn: the smallest, the largest, and those of least worst-case
        MSE at some bound.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.
        bounds : sequence of float, optional
            The bounds along the horizontal axis, each for all suspect instruments; by default
            from 0 to 2/√n.
        target, alpha, cov_type, cov_kwds, use_t
            As in `sensitivity`.

        Returns
        -------
        Figure
        """
        analysis = self._analysis(target, alpha, cov_type, cov_kwds, use_t)
        return plot_sensitivity(analysis, bounds, ax)

    def _analysis(
        self,
        target: TargetLike | None,
        alpha: float,
        cov_type: CovType,
        cov_kwds: Mapping[str, Any] | None,
        use_t: bool | None,
    ) -> Analysis:
        if not self._specification.about.has_outcome:
            raise NotAvailableError(
                "sensitivity() bounds instruments' correlations with an error, and a moment "
                "function has neither. Use post_selection_conf_int() after fit()."
            )
        if self._specification.about.block_zeroes:
            raise NotAvailableError(
                "sensitivity() bounds the bias of instruments for one set of regressors, so it "
                "takes neither optional() nor left_out='control'. Build the model without them."
            )
        prepared = prepare(self._specification, cov_type, cov_kwds, Estimation("2sls"))
        model, moments = prepared.specification, prepared.moments
        assert isinstance(moments, LinearMoments)
        require_blocks(model.about, "sensitivity()")
        df = uncertainty_of(moments.covariance, use_t).reference_df(model.about)
        targets = _required_targets(model, target)
        warn_if_weak(moments.baseline)
        return Analysis(moments, model.candidates, targets, probability("alpha", alpha), df)


def _required_targets(
    model: Specification, target: TargetLike | None, weights: Any = None
) -> Targets:
    focus = model.about.focus
    if target is None and len(focus) > 1:
        raise GmmSelectError(
            f"FMSC needs a target, as the best moments differ between {listed(focus)}. "
            f"Pass target={focus[0]!r}, or a list of targets."
        )
    return model.targets(target, weights)
