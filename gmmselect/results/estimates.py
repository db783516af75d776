"""The statsmodels results protocol, always labelled."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from gmmselect.arguments import probability, refuse_unused
from gmmselect.arrays import Vector
from gmmselect.design.targets import TargetLike
from gmmselect.errors import (
    SingularCovarianceError,
    counted,
    refuse_unknown,
    warn,
)
from gmmselect.fitting.fit import Fit, ReportedModel
from gmmselect.formula.constraints import linear_constraint
from gmmselect.inference.default.conventional import linear_errors
from gmmselect.inference.default.inference import combinations, inference_of
from gmmselect.inference.default.restrictions import allow_wald, restrictions_test
from gmmselect.lazy import cached_property
from gmmselect.results import frames
from gmmselect.results.contrasts import DefaultContrasts, JointContrast
from gmmselect.results.table_tools import register_with_maketables

if TYPE_CHECKING:
    # statsmodels has no types, and on a subclass of an untyped class any attribute would pass.
    ResultsWrapper = object
else:
    from statsmodels.base.wrapper import ResultsWrapper


class Estimates(ResultsWrapper):
    """Estimates and their covariance. Every labelled object is a fresh copy."""

    # The wrapper's own lookup labels rows from `model.data`, and falls back on likelihood results.
    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__
        __dir__ = object.__dir__

    def __init__(self, model: Any, record: Fit) -> None:
        self.model = model.as_chosen(record.reported.specification)
        #: What summaries, tables and saved files are made from. Its contents are not public.
        self.record = record

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results: see summary()>"

    @property
    def _own(self) -> ReportedModel:
        return self.record.reported

    def _by_param(self, values: Vector) -> pd.Series:
        return pd.Series(values, index=frames.own_index(self.record), copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._by_param(self._own.params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from `cov_params`. After a choice among suspects they allow for it.

        Under ``cov_type="shift-share"`` those of controls are NaN.
        """
        return self._by_param(self._own.bse)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors; NaN for a parameter that a constraint fixes."""
        about = self._own.about
        return (self.params / self.bse).where(
            np.isin(about.param_names, about.unfixed(about.param_names))
        )

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values at zero, from the tests that `inference` names."""
        return self._by_param(inference_of(self.record).pvalues)

    @property
    def inference(self) -> pd.Series:
        """The name of the test behind each parameter's interval, p-value and stars."""
        return pd.Series(inference_of(self.record).names, frames.own_index(self.record))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._own.about.nobs

    @property
    def df_resid(self) -> int:
        """Rows less parameters and absorbed effects; in a system, the least of the equations'."""
        return self._own.about.df_resid

    @property
    def df_model(self) -> int:
        """The number of free parameters, less one if the controls span a constant."""
        about = self._own.about
        # A moment function has no columns to look at, only the names that statsmodels goes by.
        named = not about.has_outcome and bool({"Intercept", "const"} & set(about.param_names))
        return about.n_params - (named or about.spans_constant)

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with clusters, their number less one."""
        return self.record.uncertainty.t_df(self._own.about)

    @property
    def use_t(self) -> bool:
        """Whether the conventional test uses Student's t, and not the normal."""
        return self.record.uncertainty.use_t

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self.record.uncertainty.cov_type

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, from the tests that `inference` names.

        Each spans the values that its test accepts, so it need not be symmetric, and an end is
        infinite where the data do not bound the parameter. `robust_conf_set` gives the set itself.
        The ends are NaN if the set is empty or not available, and `summary` says which.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            By parameter, the lower limit in column 0 and the upper in column 1.
        """
        limits = inference_of(self.record).limits(probability("alpha", alpha))
        return pd.DataFrame(limits, frames.own_index(self.record))

    def derived(self, target: TargetLike, alpha: float = 0.05) -> pd.DataFrame:
        """Functions of the parameters, such as a long-run effect, with their default tests.

        The standard error is the delta method's, on `cov_params`. The interval and the p-value at
        zero come from the test that `conf_int` would use, so the interval need not be symmetric,
        and its ends are infinite where the data do not bound the target.

        Parameters
        ----------
        target : dict, function, str or list
            A dict of names to functions of the labelled parameters, or to linear weights such as
            ``{"a": 1, "b": -1}``; or any other `target`. It never changes the choice.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            By name: `estimate`, `std_err`, `lower`, `upper` and `pvalue`.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
        >>> results = gs.LinearIV.from_formula(formula, gs.datasets.consumption()).fit()
        >>> found = results.derived({"Inverse": lambda b: 1 / b["dy"]})
        >>> found.loc["Inverse", ["estimate", "lower", "upper"]].round(2).tolist()
        [1.41, 0.41, 1.48]
        """
        fit, alpha = self.record, probability("alpha", alpha)
        targets = fit.specification.targets(target)
        estimates, errors = fit.target_at(targets)
        tests = inference_of(fit, targets)
        lower, upper = tests.limits(alpha).T
        columns = {"estimate": estimates, "std_err": errors, "lower": lower, "upper": upper}
        frame = pd.DataFrame(
            columns | {"pvalue": tests.pvalues}, pd.Index(targets.names, name="target")
        )
        for caution in tests.cautions:
            warn(caution)
        for name, found in zip(targets.names, tests.sets(alpha), strict=True):
            if found is not None and found.is_empty:
                warn(f"The test rejects every value of {name}, so its interval has no ends.")
        return frame

    def cov_params(self, r_matrix: Any = None, column: Any = None) -> pd.DataFrame:
        """The covariance of the estimates.

        After a choice among suspects it is V + ΔΔ', where V is the baseline's covariance and Δ
        the estimate less the baseline's. With no baseline, the least favourable candidate that J
        accepts takes its place. ``inference="conventional"`` takes the choice as given.

        Parameters
        ----------
        r_matrix : str or array, optional
            Linear combinations R, for the covariance of Rβ.
        column : str, int or list, optional
            The parameters to keep, by name or position.

        Returns
        -------
        DataFrame
        """
        if r_matrix is not None:
            refuse_unused("column", column is not None, "a call without r_matrix")
            matrix = linear_constraint(r_matrix, self._own.about.param_names)[0]
            return pd.DataFrame(matrix @ self._own.cov @ matrix.T)
        frame = pd.DataFrame(
            self._own.cov,
            frames.own_index(self.record),
            frames.own_index(self.record),
            copy=True,
        )
        if column is None:
            return frame
        by_position = dict(enumerate(frame.index))
        names = [by_position.get(name, name) for name in np.ravel(column).tolist()]
        refuse_unknown("parameter", names, frame.index)
        return frame.loc[names, names]

    @cached_property
    def _results(self) -> LikelihoodModelResults:
        """statsmodels' own tests, on plain arrays."""
        plain = LikelihoodModelResults(self.model, self._own.params.copy(), self._own.cov.copy())
        plain.cov_params_default, plain.use_t = self._own.cov.copy(), self.use_t
        plain.df_resid, plain.df_resid_inference = self.df_resid, self.df_resid_inference
        return plain

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> ContrastResults:
        """Tests of linear restrictions, each on its own, by the test that `conf_int` inverts.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Restrictions in words, such as ``"a = 0, a + b = 1"``; a matrix R for Rβ = 0; or a pair
            (R, q) for Rβ = q.
        use_t : bool, optional
            Student's t in place of the normal, for the conventional test; by default as in the fit.

        Returns
        -------
        ContrastResults
            statsmodels' own, with the `statistic`, `pvalue` and `conf_int`.
        """
        constraint = matrix, values = linear_constraint(r_matrix, self._own.about.param_names)
        tests = inference_of(self.record, combinations(self.record, matrix))
        if not tests.are_as_fitted:
            refuse_unused("use_t", use_t is not None, "fit(inference='conventional')")
            errors = linear_errors(matrix, self._own.cov)
            if (lacking := self.record.lack_errors) is not None:
                errors[matrix[:, lacking[self._own.free]].any(axis=1)] = np.nan
            return DefaultContrasts(tests, values, matrix @ self._own.params, errors)
        if not (np.diag(constraint[0] @ self._own.cov @ constraint[0].T) > 0).all():
            raise SingularCovarianceError(
                "The estimated variance of a restriction is not positive, as two-way clustering or "
                "very few clusters can make it. Cluster by one way alone, with finer clusters."
            )
        return self._results.t_test(constraint, use_t=self.use_t if use_t is None else use_t)

    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """The joint test of linear restrictions.

        It is Wald's, on `cov_params`, where that holds or ``inference="conventional"``. Otherwise
        it is a joint form of the tests that `t_test` uses, which the result's `inference` names.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Restrictions in words, such as ``"a = 0, a + b = 1"``; a matrix R for Rβ = 0; or a pair
            (R, q) for Rβ = q.
        use_f : bool, optional
            F in place of χ², for Wald's test; by default if the fit uses Student's t.
        scalar : bool
            Whether the statistic is a number, and not a 1 × 1 array.

        Returns
        -------
        ContrastResults
            statsmodels' own, with the statistic and `pvalue`.
        """
        matrix, values = linear_constraint(r_matrix, self._own.about.param_names)
        if (imposed := self._own.about.constraints) is not None:
            imposed.require_open(matrix)
        tests = inference_of(self.record, combinations(self.record, matrix))
        if not allow_wald(tests):
            in_errors = matrix * np.where(self._own.bse > 0, self._own.bse, 1)
            lengths = np.linalg.norm(in_errors, axis=1, keepdims=True)
            if np.linalg.matrix_rank(in_errors / lengths.clip(1e-300)) < len(matrix):
                raise SingularCovarianceError(
                    "Some restrictions repeat or contradict others. Leave those out."
                )
            return JointContrast(restrictions_test(tests, np.ravel(values)), len(matrix), scalar)
        covariance = matrix @ self._own.cov @ matrix.T
        # statsmodels inverts by pseudo-inverse, which would drop a restriction in small units.
        scale = np.sqrt(covariance.diagonal().clip(0))
        if not scale.all() or np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-13:
            raise SingularCovarianceError(
                f"The covariance of these {counted(len(matrix), 'restriction')} is singular or "
                "indefinite: some repeat others, or there are too few clusters or areas. Test "
                "fewer at once; after two-way clustering, cluster by one way alone; for Conley "
                "errors, leave out inference='conventional', or use a shorter cutoff."
            )
        use_f = self.use_t if use_f is None else use_f
        constraint = (matrix / scale[:, None], np.ravel(values) / scale)
        found = self._results.wald_test(constraint, use_f=use_f, scalar=scalar)
        found.inference = "conventional"
        return found

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """`wald_test`, with Wald's statistic against the F distribution.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `wald_test`.

        Returns
        -------
        ContrastResults
        """
        return self.wald_test(r_matrix, use_f=True)


register_with_maketables(Estimates)
