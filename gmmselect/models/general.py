"""The base of the models that also take a moment function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from gmmselect.arguments import suggests_keywords
from gmmselect.arrays import Vector
from gmmselect.candidates.options import CandidatesLike
from gmmselect.design.from_function import read_moment_function
from gmmselect.fitting.specification import Specification
from gmmselect.models.base import Model
from gmmselect.sources.estimation import Estimation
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
        candidates : "all", "nested", "search" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline. "search" finds the best
            sets without listing them, for a criterion that rests on J.
        jacobian : function, optional
            The derivative of the mean moments, moments × parameters; numerical by default.
        bounds : list or dict, optional
            A (lower, upper) pair for each parameter, or by name; None leaves a side open.

        Returns
        -------
        Model
            A model of this class, ready to `fit`. `GMM` has an example.
        """
        function = read_moment_function(
            moments, start_params, suspect, jacobian, bounds, cls._term_blocks
        )
        sets = cls._read_candidates(candidates, [block.name for block in function.blocks])
        return cls._of(Specification.of(FunctionSource(function), sets, ()))

    def _estimation(
        self,
        estimator: str | None,
        linear_default: str,
        center: bool,
        start_weights: Any,
        maxiter: int | None,
        tol: float | None,
    ) -> Estimation:
        return self._specification.rows("fit").estimation(
            estimator, linear_default, center, start_weights=start_weights, maxiter=maxiter, tol=tol
        )
