"""A moment function as the source of a model's moments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import non_negative, whole_number
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.data.missing import count_gaps
from gmmselect.design.from_function import MomentFunction
from gmmselect.design.sample import Sample
from gmmselect.errors import GmmSelectError, IdentificationError, listed, one_of
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.function.derivatives import Derivatives
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.moments.function.gmm import SolverSettings
from gmmselect.moments.function.moments import FunctionMoments
from gmmselect.sources.base import Source
from gmmselect.sources.description import Description
from gmmselect.sources.estimation import Estimation


class FunctionSource(Source):
    """The user's function, called again whenever a fit needs it."""

    storable = False

    def __init__(self, function: MomentFunction) -> None:
        self.function = function

    @property
    def sample(self) -> Sample:
        return self.function.sample

    def describe(self) -> Description:
        function = self.function
        names = np.array(function.names, dtype=object)
        baseline = function.columns_of(np.zeros((1, len(function.blocks)), dtype=bool))[0]
        return Description(
            outcome="Moment function",
            param_names=function.param_names,
            focus=function.param_names,
            baseline=tuple(names[baseline]),
            block_names=tuple(block.name for block in function.blocks),
            block_instruments=tuple(tuple(names[list(block.columns)]) for block in function.blocks),
            nobs=function.nobs,
            n_missing=function.sample.n_missing,
            missing_in=function.sample.missing_in,
            has_outcome=False,
            has_first_stage=False,
        )

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        start_weights, maxiter, tol = map(solver.get, ("start_weights", "maxiter", "tol"))
        estimator = "iterated" if estimator is None else estimator
        return Estimation(
            one_of("estimator for a moment function", estimator, list(ESTIMATORS)),
            center,
            start_weights=None if start_weights is None else self._weight_matrix(start_weights),
            maxiter=Estimation.maxiter if maxiter is None else whole_number("maxiter", maxiter, 1),
            tol=Estimation.tol if tol is None else non_negative("tol", tol),
        )

    def _weight_matrix(self, given: Any) -> Matrix:
        names = list(self.function.names)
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

    def without(self, gaps: dict[str, Mask]) -> FunctionSource:
        missing = np.logical_or.reduce(list(gaps.values()))
        kept, sample = np.flatnonzero(~missing), self.sample
        sample = replace(
            sample,
            rows=sample.rows.take(kept),
            n_missing=sample.n_missing + int(missing.sum()),
            missing_in=count_gaps(gaps, sample.missing_in),
        )
        return FunctionSource(replace(self.function.take(kept), sample=sample))

    def moments(self, covariance: Covariance, estimation: Estimation) -> FunctionMoments:
        if covariance.homoskedastic:
            raise GmmSelectError(
                "cov_type='nonrobust' has no meaning for a moment function, whose moments do not "
                "split into instruments and an error. Use 'HC0', the default."
            )
        settings = SolverSettings(estimation.start_weights, estimation.maxiter, estimation.tol)
        moments = FunctionMoments(
            self.function, covariance, estimation.estimator, estimation.center, settings
        )
        if not moments.identifies():
            raise IdentificationError(
                f"The moments do not identify {listed(self.function.param_names)}: their "
                "derivative lacks full rank. Check that each parameter enters the function, and on "
                "its own. Moments with jumps, as for quantiles, must be smoothed."
            )
        return moments

    def moment_rows(self, params: Vector) -> Matrix:
        return self.function(params)

    def mean_jacobian(self, params: Vector) -> Matrix:
        derivatives = Derivatives(self.function)
        derivatives.calibrate(params)
        return derivatives(params)
