"""What a model offers when its suspect moments are wrong by no more than a bound."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from gmmselect.design.targets import TargetLike
from gmmselect.fitting.checks.requirements import required_targets
from gmmselect.fitting.run import PreparedModel, prepare
from gmmselect.fitting.uncertainty import uncertainty_of
from gmmselect.inference.bounded_bias.optimal_weights import fit_bias_aware
from gmmselect.literals import BoundCriterion, BoundNorm, BoundScale, CovType
from gmmselect.models.constructors import FromMoments
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.sensitivity import SensitivityAnalysis, plot_sensitivity, sensitivity_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class BoundedBiasModel(FromMoments):
    """Methods that need no choice among candidates, and no valid baseline."""

    def bias_aware(
        self,
        target: TargetLike | None = None,
        bounds: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
        *,
        norm: BoundNorm = "inf",
        scale: BoundScale | None = None,
        directions: Any = None,
        criterion: BoundCriterion = "length",
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> BiasAware:
        """Weight each moment by how far it is trusted, for the shortest valid interval.

        All moments are used, whatever the `candidates`. They are linearised at the baseline's
        estimate, or the full set's if there is none; a summary, at its `params`. It warns if the
        data reject the bounds.

        Parameters
        ----------
        target : str, dict, Series, array or function
            As in `fit`, but just one.
        bounds : float or dict
            Required: how large the violations may be, as one number or one for each block.
        alpha : float
            The significance level: 0.05 gives a 95% interval.
        norm : 1, 2 or "inf"
            The norm of the violations, each over its bound, that is at most one. "inf" bounds each
            alone, and 1 their sum.
        scale : "correlation", "direct" or "moment", optional
            What is bounded, as in `sensitivity`.
        directions : matrix, optional
            B, in place of `scale`: the mean moments are Bc, with the norm of c at most `bounds`. It
            has a row for each moment; for linear IV, the controls and then the instruments.
        criterion : "length" or "mse"
            What the weights minimise: the interval's length, or the worst mean squared error.
        cov_type, cov_kwds
            As in `LinearIV.fit`.

        Returns
        -------
        BiasAware
            It has an example.

        References
        ----------
        Armstrong, T. B. and Kolesár, M. (2021). Sensitivity analysis using approximate moment
        condition models. *Quantitative Economics* 12.
        """
        prepared = self._default_moments(cov_type, cov_kwds)
        record = fit_bias_aware(
            prepared.specification,
            prepared.moments,
            required_targets(prepared.specification, target),
            prepared.cautions,
            bounds=bounds,
            alpha=alpha,
            norm=norm,
            scale=scale,
            directions=directions,
            criterion=criterion,
        )
        return BiasAware(record)

    def sensitivity(
        self,
        target: TargetLike | None = None,
        bounds: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
        *,
        scale: BoundScale | None = None,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> pd.DataFrame:
        """How far each candidate can be off, if the suspect moments are only nearly valid.

        Candidates are fitted by 2SLS, or for a moment function by iterated GMM. The baseline may be
        empty, or too small to identify the model.

        Parameters
        ----------
        target : str, dict, Series, array or function
            As in `fit`, but just one.
        bounds : float or dict
            Required: a bound on the violation of each suspect moment, as one number or one for
            each block. The guarantee holds for bounds of order 1/√n.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        scale : "correlation", "direct" or "moment", optional
            What is bounded: an instrument's correlation with the error, net of the controls (the
            default for linear IV); its direct effect on the outcome (the default for associations);
            or the mean moment as it is written (the only choice for other models).
        cov_type, cov_kwds, use_t
            As in `LinearIV.fit`.

        Returns
        -------
        DataFrame
            By candidate: `estimate`, `std_err` and `max_bias` in the target's units; `max_amse`,
            which is n·(max_bias² + std_err²); and the bias-aware `lower` and `upper`.
        """
        analysis = self._analysis(target, alpha, scale, cov_type, cov_kwds, use_t)
        return sensitivity_frame(analysis, bounds)

    def plot_sensitivity(
        self,
        ax: Axes | None = None,
        *,
        target: TargetLike | None = None,
        bounds: Sequence[float] | None = None,
        alpha: float = 0.05,
        scale: BoundScale | None = None,
        cov_type: CovType | None = None,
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
            The bounds along the horizontal axis, each for all suspect moments. Correlations run by
            default from 0 to 2/√n; the other scales have no default.
        target, alpha, scale, cov_type, cov_kwds, use_t
            As in `sensitivity`.

        Returns
        -------
        Figure
        """
        analysis = self._analysis(target, alpha, scale, cov_type, cov_kwds, use_t)
        return plot_sensitivity(analysis, bounds, ax)

    def _default_moments(
        self, cov_type: CovType | None, cov_kwds: Mapping[str, Any] | None
    ) -> PreparedModel:
        """The moments under the default estimator."""
        estimation = self._estimation(None, "2sls", None, None, None, None)
        return prepare(self._specification, cov_type, cov_kwds, estimation)

    def _analysis(
        self,
        target: TargetLike | None,
        alpha: float,
        scale: BoundScale | None,
        cov_type: CovType | None,
        cov_kwds: Mapping[str, Any] | None,
        use_t: bool | None,
    ) -> SensitivityAnalysis:
        prepared = self._default_moments(cov_type, cov_kwds)
        model, moments = prepared.specification, prepared.moments
        df = uncertainty_of(moments.covariance, use_t).reference_df(model.about)
        return SensitivityAnalysis.of(
            model, moments, required_targets(model, target), alpha, df, scale
        )
