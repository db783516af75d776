"""The names that a model inherits from statsmodels' `IVGMM`, each made right or refused.

None of the sandbox's numerics is used: it centres weights on the grand mean, inverts them by
pseudo-inverse, and knows nothing of candidates.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import GmmSelectError, NotAvailableError, counted, listed
from gmmselect.fitting.specification import Specification
from gmmselect.lazy import cached_property

if TYPE_CHECKING:
    # statsmodels has no types, and on a subclass of an untyped class any attribute would pass.
    class IVGMM:
        """The methods that are inherited as they are."""

        def momcond_mean(self, params: Any) -> Vector: ...
        def gmmobjective(self, params: Any, weights: Matrix) -> float: ...
else:
    from statsmodels.sandbox.regression.gmm import IVGMM


def _refused(name: str) -> Callable[..., NoReturn]:
    def method(self: object, *args: object, **kwargs: object) -> NoReturn:
        raise NotAvailableError(
            f"{name}() belongs to statsmodels' own GMM steps, which gmmselect does not use. "
            "Call fit(), with estimator= and cov_type=."
        )

    method.__name__, method.__doc__ = name, "Not offered: use `fit`."
    return method


class StatsmodelsModel(IVGMM):
    """What statsmodels and table tools expect of a model. Arrays are fresh copies."""

    _specification: Specification
    #: In the model of a result that left regressors out, what remains of the specification.
    _chosen: Specification | None = None

    def as_chosen(self, chosen: Specification) -> StatsmodelsModel:
        """The model of a result: it shows the `chosen` regressors, and `fit` still weighs all."""
        if chosen is self._specification:
            return self
        model = copy.copy(self)
        vars(model).pop("data", None)
        model._chosen = chosen
        return model

    @property
    def _shown(self) -> Specification:
        return self._chosen or self._specification

    @property
    def _places(self) -> Mask:
        """Which of all the parameters are shown."""
        return np.isin(self._specification.about.param_names, self._shown.about.param_names)

    @cached_property
    def data(self) -> ModelLabels:
        """Names of the outcome and the parameters, as statsmodels' `model.data` has them."""
        names = self._shown.about.param_names
        return ModelLabels(self._specification.about.outcome, list(names), list(names), list(names))

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._specification.about.outcome

    @property
    def exog_names(self) -> list[str]:
        """The parameters' names."""
        return list(self._shown.about.param_names)

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._specification.about.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._shown.about.nobs

    @property
    def k_params(self) -> int:
        """The number of parameters."""
        return len(self._shown.about.param_names)

    @property
    def nmoms(self) -> int:
        """The number of columns of `momcond`."""
        return self._specification.built().about.n_moments

    @property
    def endog(self) -> Vector:
        """The outcome."""
        return self._shown.regression_source("endog").outcome_values()

    @property
    def exog(self) -> Matrix:
        """Every regressor, in the order of the parameters."""
        return self._shown.regression_source("exog").regressor_values()[:, self._places]

    @property
    def instrument(self) -> Matrix:
        """The controls, then every excluded instrument, suspect ones included."""
        return self._specification.regression_source("instrument").instrument_values()

    def _vector(self, params: Any) -> Vector:
        """All parameters, from those that are shown."""
        names = self._shown.about.param_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[list(names)]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (len(names),):
            raise GmmSelectError(
                f"params must be {counted(len(names), 'number')}: {listed(names)}."
            )
        whole = np.zeros(len(self._places))
        whole[self._places] = vector
        return whole

    def momcond(self, params: Any) -> Matrix:
        """Every moment of every row, suspect ones included, weighted and net of effects.

        Parameters
        ----------
        params : array or Series
            A value for every parameter.

        Returns
        -------
        ndarray
            Rows × moments.
        """
        return self._specification.require_source("momcond").moment_rows(self._vector(params))

    def gradient_momcond(self, params: Any, epsilon: float = 1e-4, centered: bool = True) -> Matrix:
        """The derivative of `momcond_mean`.

        Parameters
        ----------
        params : array or Series
            A value for every parameter.
        epsilon, centered
            statsmodels passes these. They are not used: step sizes are chosen automatically.

        Returns
        -------
        ndarray
            Moments × parameters.
        """
        source = self._specification.require_source("gradient_momcond")
        return source.mean_jacobian(self._vector(params))[:, self._places]

    def get_error(self, params: Any) -> Vector:
        """The residuals at `params`.

        Parameters
        ----------
        params : array or Series
            A value for every parameter.

        Returns
        -------
        ndarray
        """
        return self._specification.regression_source("get_error").residuals(self._vector(params))

    def predict(self, params: Any, exog: Any = None) -> Vector:
        """Fitted values at `params`.

        Parameters
        ----------
        params : array or Series
            A value for every parameter.
        exog : DataFrame or array, optional
            New rows, whose predictions leave out any absorbed effects. By default, the model's own
            rows.

        Returns
        -------
        ndarray
        """
        if exog is None:
            return self.endog - self.get_error(params)
        return self._shown.regression_part(self._vector(params)[self._places], exog).to_numpy()

    calc_weightmatrix = _refused("calc_weightmatrix")
    fitgmm = _refused("fitgmm")
    fitgmm_cu = _refused("fitgmm_cu")
    fititer = _refused("fititer")
    fitstart = _refused("fitstart")
    gmmobjective_cu = _refused("gmmobjective_cu")
    score = _refused("score")
    score_cu = _refused("score_cu")
    set_param_names = _refused("set_param_names")
    start_weights = _refused("start_weights")
    results_class = "Results"


@dataclass(frozen=True)
class ModelLabels:
    """The names that statsmodels keeps in `model.data`."""

    ynames: str
    xnames: list[str]
    param_names: list[str]
    cov_names: list[str]
