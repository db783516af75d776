"""The base of the models that also take a moment function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gmmselect.arguments import non_negative, refuse_unused, suggests_keywords, whole_number
from gmmselect.arrays import Matrix, Vector
from gmmselect.candidates.sets import CandidatesLike
from gmmselect.design.from_function import read_moment_function
from gmmselect.errors import GmmSelectError, listed, one_of
from gmmselect.fitting.records import Estimation
from gmmselect.models.base import Model
from gmmselect.moments.function import moments as nonlinear
from gmmselect.moments.linear import moments as linear
from gmmselect.sources.function import FunctionSource

Self = TypeVar("Self", bound="GeneralModel")


class GeneralModel(Model):
    """A model whose rule does not know whether the moments are linear."""

    @classmethod
    @suggests_keywords
    def from_moments(
        cls: type[Self],
        moments: Callable[[Vector], Any],
        start_params: Any,
        *,
        suspect: Mapping[str, Any] | None = None,
        candidates: CandidatesLike = "all",
        jacobian: Callable[[Vector], Any] | None = None,
        bounds: Sequence[Any] | Mapping[str, Any] | None = None,
    ) -> Self:
        """A model from your own moment conditions.

        Parameters
        ----------
        moments : function
            Gets the parameters as a 1-D array, and returns rows × moments, as an array or a
            DataFrame. It is called again later, so the data that it reads must not change.
        start_params : list, dict or Series
            Where the search starts. A dict or Series names the parameters.
        suspect : dict, optional
            Block name to column names or positions. The other columns are the baseline.
        candidates : "all", "nested" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline.
        jacobian : function, optional
            The derivative of the mean moments, moments × parameters; numerical by default.
        bounds : list or dict, optional
            A (lower, upper) pair for each parameter, or by name; None leaves a side open.
        """
        function = read_moment_function(
            moments, start_params, suspect, jacobian, bounds, cls._term_blocks
        )
        model = cls.__new__(cls)
        model._candidates = cls._read_candidates(
            candidates, [block.name for block in function.blocks]
        )
        model._set_source(FunctionSource(function))
        return model

    def _estimation(
        self,
        estimator: str | None,
        linear_default: str,
        center: bool,
        start_weights: Any,
        maxiter: int | None,
        tol: float | None,
    ) -> Estimation:
        if self._description.linear:
            for name, value in {
                "start_weights": start_weights,
                "maxiter": maxiter,
                "tol": tol,
            }.items():
                refuse_unused(name, value is not None, "a model from from_moments()")
            estimator = linear_default if estimator is None else estimator
            return Estimation(one_of("estimator", estimator, linear.ESTIMATORS), center)
        estimator = "iterated" if estimator is None else estimator
        return Estimation(
            one_of("estimator for a moment function", estimator, nonlinear.ESTIMATORS),
            center,
            start_weights=None if start_weights is None else self._weight_matrix(start_weights),
            maxiter=Estimation.maxiter if maxiter is None else whole_number("maxiter", maxiter, 1),
            tol=Estimation.tol if tol is None else non_negative("tol", tol),
        )

    def _weight_matrix(self, given: Any) -> Matrix:
        source = self._rows("fit")
        assert isinstance(source, FunctionSource)
        names = list(source.function.names)
        try:
            if isinstance(given, pd.DataFrame) and set(given.columns) == set(names):
                given = given.loc[names, names]
            matrix = np.array(given, dtype=float).reshape(len(names), len(names))
            scale = np.sqrt(np.outer(*[np.abs(matrix.diagonal())] * 2))
            np.linalg.cholesky(matrix)
            if (np.abs(matrix - matrix.T) <= 1e-6 * scale).all():
                return (matrix + matrix.T) / 2
        except (TypeError, ValueError, KeyError):
            pass
        raise GmmSelectError(
            f"start_weights must be a symmetric, positive definite {len(names)} × {len(names)} "
            f"matrix, for all the moments: {listed(names)}."
        )
