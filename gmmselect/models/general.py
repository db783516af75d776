"""The base of the models that also take a moment function, or a summary."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from gmmselect.arguments import positive
from gmmselect.arrays import Vector
from gmmselect.candidates.options import CandidatesLike
from gmmselect.fitting.specification import Specification
from gmmselect.models.base import Model
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.function.design import read_moment_function
from gmmselect.moments.function.source import FunctionSource
from gmmselect.moments.summary_statistics.design import read_summary
from gmmselect.moments.summary_statistics.source import SummarySource

Self = TypeVar("Self", bound="GeneralModel")


class GeneralModel(Model):
    """A model whose rule does not know whether the moments are linear."""

    @classmethod
    def from_moments(
        cls: type[Self],
        moments: Callable[[Vector], Any],
        start_params: Any,
        *,
        suspect: Mapping[str, Any] | None = None,
        candidates: CandidatesLike = "all",
        jacobian: Callable[[Vector], Any] | None = None,
        bounds: Sequence[Any] | Mapping[str, Any] | None = None,
        simulations: float | None = None,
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
        simulations : float, optional
            For simulated moments, the number S of simulated samples. Ω is multiplied by 1 + 1/S.
            That is right when each row is the data's moment less a simulated *mean* that all rows
            share. If each row has draws of its own, Ω holds their noise already: leave this out.

        Returns
        -------
        Model
            A model of this class, ready to `fit`. `GMM` has an example.
        """
        function = read_moment_function(
            moments, start_params, suspect, jacobian, bounds, cls._term_blocks
        )
        sets = cls._read_candidates(candidates, [block.name for block in function.blocks])
        if simulations is not None:
            simulations = positive("simulations", simulations)
        return cls._of(Specification.of(FunctionSource(function, simulations), sets, ()))

    @classmethod
    def from_summary(
        cls: type[Self],
        means: Any,
        jacobian: Any,
        cov: Any,
        nobs: int,
        params: Any,
        *,
        suspect: Mapping[str, Any] | None = None,
        candidates: CandidatesLike = "all",
    ) -> Self:
        """A model from another program's output, with no rows and no function.

        The moments are taken as linear around `params`, which should be a consistent estimate.
        Each candidate is efficient GMM at its own part of `cov`. Labels come from pandas objects,
        which are aligned by them; plain arrays go by position.

        Parameters
        ----------
        means : vector, dict or Series
            The mean moments at `params`.
        jacobian : matrix
            Their derivative there: moments × parameters.
        cov : matrix
            The covariance of √n times the means; that is, of one independent row's moments.
        nobs : int
            The sample size, n.
        params : vector, dict or Series
            The parameters at which the others were taken.
        suspect, candidates
            As in `from_moments`.

        Returns
        -------
        Model
            A model of this class, ready to `fit`.

        Examples
        --------
        >>> import gmmselect as gs
        >>> means, cov = {"survey": 0.1, "census": -0.1}, [[1, 0], [0, 3]]
        >>> results = gs.GMM.from_summary(means, [[-1], [-1]], cov, 300, {"rate": 2.0}).fit()
        >>> print(f"{results.params['rate']:.3f} ({results.bse['rate']:.3f}), J {results.jval:.1f}")
        2.050 (0.050), J 3.0
        """
        summary = read_summary(means, jacobian, cov, nobs, params, suspect, cls._term_blocks)
        sets = cls._read_candidates(candidates, [block.name for block in summary.blocks])
        return cls._of(Specification.of(SummarySource(summary), sets, ()))

    def _estimation(
        self,
        estimator: str | None,
        linear_default: str,
        center: bool | None,
        start_weights: Any,
        maxiter: int | None,
        tol: float | None,
    ) -> Estimation:
        source = self._specification.rows("fit")
        center = source.default_center if center is None else center
        return source.estimation(
            estimator, linear_default, center, start_weights=start_weights, maxiter=maxiter, tol=tol
        )
