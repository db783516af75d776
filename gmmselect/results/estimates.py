"""The statsmodels results protocol, always labelled."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import ContrastResults

from gmmselect.arguments import probability, refuse_unused, suggests_keywords
from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import GmmSelectError, SingularCovarianceError, counted, unknown
from gmmselect.fitting.records import Uncertainty
from gmmselect.formula.hypotheses import linear_constraint
from gmmselect.inference.conventional import cdf, critical_value
from gmmselect.models.base import Model
from gmmselect.results.table_tools import meet_maketables


@lru_cache(maxsize=32)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Building an index of strings takes a tenth of a small fit's time."""
    return pd.Index(names)


class Estimates(ResultsWrapper):
    """Estimates and their covariance. Every labelled object is a fresh copy."""

    # The wrapper's own lookup labels rows from `model.data`, and falls back on likelihood results.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: Model, params: Vector, cov: Matrix, uncertainty: Uncertainty) -> None:
        self.model = model
        self._about = model._description
        self._params, self._cov, self._uncertainty = params, cov, uncertainty

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results: see summary()>"

    def _by_param(self, values: Vector) -> pd.Series:
        return pd.Series(values, index=self._names(), copy=True)

    def _names(self) -> pd.Index:
        return _index(self._about.param_names).copy()

    @cached_property
    def _bse(self) -> Vector:
        return np.sqrt(self._cov.diagonal().clip(0))

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._by_param(self._params)

    @property
    def bse(self) -> pd.Series:
        """Conventional standard errors: they take the choice or the weights as given."""
        return self._by_param(self._bse)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Conventional two-sided p-values."""
        meet_maketables()
        return self._pvalues(self.tvalues)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        # maketables splits this at every plus sign.
        return "+".join(name.replace("+", "plus") for name in self._about.absorbed) or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]

    def _pvalues(self, tvalues: Any) -> Any:
        return 2 * cdf(-np.abs(tvalues), self._uncertainty.reference_df(self._about))

    def _critical(self, alpha: float) -> float:
        df = self._uncertainty.reference_df(self._about)
        return critical_value(probability("alpha", alpha), df)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._about.nobs

    @property
    def df_resid(self) -> int:
        """Rows less parameters and absorbed effects."""
        return self._about.df_resid

    @property
    def df_model(self) -> int:
        """The number of parameters, less one if the controls span a constant."""
        about = self._about
        named = bool({"Intercept", "const"} & set(about.param_names))
        return len(self._params) - (named or about.spans_constant)

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with clusters, their number less one."""
        return self._uncertainty.t_df(self._about)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t, and not the normal."""
        return self._uncertainty.use_t

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._uncertainty.cov_type

    @suggests_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The conventional interval, in columns 0 and 1. It ignores any selection."""
        reach = self._critical(alpha) * self._bse
        return pd.DataFrame(
            np.column_stack([self._params - reach, self._params + reach]), self._names()
        )

    @suggests_keywords
    def cov_params(self, r_matrix: Any = None, column: Any = None) -> pd.DataFrame:
        """The covariance of the estimates, of some `column`s, or of combinations `r_matrix`."""
        if r_matrix is not None:
            refuse_unused("column", column is not None, "a call without r_matrix")
            matrix = linear_constraint(r_matrix, self._about.param_names)[0]
            return pd.DataFrame(matrix @ self._cov @ matrix.T)
        frame = pd.DataFrame(self._cov, self._names(), self._names(), copy=True)
        if column is None:
            return frame
        by_position = dict(enumerate(frame.index))
        names = [by_position.get(name, name) for name in np.ravel(column).tolist()]
        for name in set(names) - set(frame.index):
            raise GmmSelectError(unknown("parameter", name, frame.index))
        return frame.loc[names, names]

    @property
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`, unweighted."""
        source = self.model._linear_rows("resid")
        return pd.Series(source.residuals(self._params), index=source.sample.index)

    @property
    def fittedvalues(self) -> pd.Series:
        """The regressors times the estimates, plus any absorbed effects."""
        self.model._linear_rows("fittedvalues")
        return self.model.endog - self.resid

    @cached_property
    def _effects(self) -> list[Vector]:
        if not self._about.absorbed:
            return []
        return self.model._linear_rows("predict").effects(self._params)

    @suggests_keywords
    def predict(self, exog: Any = None, *, absorb: Any = None) -> pd.Series:
        """Predictions for new rows, which need only the regressors and any absorbed effects.

        Pass the new rows' effects as `absorb` if the model got its own as values, not by name.
        """
        refuse_unused(
            "absorb",
            absorb is not None and (exog is None or not self._about.absorbed),
            "new rows, and a model with absorbed effects",
        )
        if exog is None and self._about.linear:
            return self.fittedvalues
        predicted = self.model._regression_part(self._params, exog)
        if self._effects and self.model._predictor is not None:
            codes = self.model._predictor.effect_codes(exog, absorb)
            predicted += sum(effect[own] for own, effect in zip(codes, self._effects, strict=True))
        return predicted

    @cached_property
    def _results(self) -> LikelihoodModelResults:
        """statsmodels' own tests, on plain arrays."""
        plain = LikelihoodModelResults(self.model, self._params.copy(), self._cov.copy())
        plain.cov_params_default, plain.use_t = self._cov.copy(), self.use_t
        plain.df_resid, plain.df_resid_inference = self.df_resid, self.df_resid_inference
        return plain

    @suggests_keywords
    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> ContrastResults:
        """Conventional tests of linear restrictions, each on its own: ``"a = 0, a + b = 1"``."""
        constraint = linear_constraint(r_matrix, self._about.param_names)
        if not (np.diag(constraint[0] @ self._cov @ constraint[0].T) > 0).all():
            raise SingularCovarianceError(
                "The estimated variance of a restriction is not positive, as two-way clustering or "
                "very few clusters can make it. Cluster in another way."
            )
        return self._results.t_test(constraint, use_t=self.use_t if use_t is None else use_t)

    @suggests_keywords
    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """The conventional joint test of linear restrictions."""
        matrix, values = linear_constraint(r_matrix, self._about.param_names)
        covariance = matrix @ self._cov @ matrix.T
        # statsmodels inverts by pseudo-inverse, which would drop a restriction in small units.
        scale = np.sqrt(covariance.diagonal().clip(0))
        if not scale.all() or np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-13:
            raise SingularCovarianceError(
                f"The covariance of these {counted(len(matrix), 'restriction')} is singular: some "
                "repeat others, or there are too few clusters. Test fewer at once."
            )
        use_f = self.use_t if use_f is None else use_f
        constraint = (matrix / scale[:, None], np.ravel(values) / scale)
        return self._results.wald_test(constraint, use_f=use_f, scalar=scalar)

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """`wald_test`, against the F distribution."""
        return self.wald_test(r_matrix, use_f=True)
