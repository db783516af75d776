"""A moment function as the source of a model's moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.from_function import MomentFunction
from gmmselect.design.sample import Sample
from gmmselect.errors import GmmSelectError, IdentificationError, listed
from gmmselect.fitting.records import Description, Estimation
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.function.derivatives import Derivatives
from gmmselect.moments.function.gmm import SolverSettings
from gmmselect.moments.function.moments import FunctionMoments
from gmmselect.sources.linear import Source


class FunctionSource(Source):
    """The user's function, called again whenever a fit needs it."""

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
            linear=False,
            outcome="Moment function",
            param_names=function.param_names,
            focus=function.param_names,
            baseline=tuple(names[baseline]),
            block_names=tuple(block.name for block in function.blocks),
            block_instruments=tuple(tuple(names[list(block.columns)]) for block in function.blocks),
            nobs=function.nobs,
            n_missing=function.sample.n_missing,
        )

    def without(self, missing: Mask) -> FunctionSource:
        kept, sample = np.flatnonzero(~missing), self.sample
        sample = replace(
            sample, rows=sample.rows.take(kept), n_missing=sample.n_missing + int(missing.sum())
        )
        return FunctionSource(replace(self.function.take(kept), sample=sample))

    def moments(self, covariance: Covariance, estimation: Estimation) -> FunctionMoments:
        if covariance.homoskedastic:
            raise GmmSelectError(
                "cov_type='nonrobust' has no meaning for a moment function, whose moments do not "
                "split into instruments and an error. Use 'HC0', the default."
            )
        controls = SolverSettings(estimation.start_weights, estimation.maxiter, estimation.tol)
        moments = FunctionMoments(
            self.function, covariance, estimation.estimator, estimation.center, controls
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
