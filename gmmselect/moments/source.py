"""`Source`: the data behind a model of any kind, from which its `Moments` are made."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmmselect.arguments import refuse_unused
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.sample import Sample
from gmmselect.errors import quiet
from gmmselect.formula.prediction import Predictor
from gmmselect.literals import CovType
from gmmselect.moments.covariance.bandwidth import PilotScores
from gmmselect.moments.covariance.cov_type import read_covariance
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Moments


class Source(ABC):
    """The data behind a model.

    A kind of moments is a package with a `Source`, the `Moments` that it makes, and if need be a
    `Description`; and a constructor in `models.constructors`.
    """

    #: What `fit` takes for `center`, `cov_type` and `bias_estimate` when they are None.
    default_center: bool = True
    #: A `cov_type` of None here follows the declared unit and time.
    default_cov_type: CovType | None = None
    default_bias_estimate: Literal["written", "efficient"] = "written"
    #: What `GMM.fit` takes for `estimator`.
    default_gmm_estimator: str = "iterated"

    #: Whether a saved file can hold it.
    storable: bool = True

    @property
    @abstractmethod
    def sample(self) -> Sample: ...

    @abstractmethod
    def describe(self) -> Description: ...

    def as_described(self, about: Description) -> Source:
        """This source with the observations that `about` counts: a panel's vary by candidate."""
        return self

    def check(self) -> None:
        """Refuse what cannot be fitted, and warn of what is doubtful, when the model is built."""
        return

    def refuse_unbuilt(
        self, covariance: Covariance, estimation: Estimation, sets: Sequence[Sequence[str]]
    ) -> None:
        """Refuse, before it is `built`, what could not be fitted. No `sets` means all blocks."""
        return

    def built(self) -> Source:
        """This source with its moments built and counted, if it has put that off."""
        return self

    def self_instrumenting(self) -> list[str]:
        """The blocks that make an endogenous regressor its own instrument, like ``suspect(x)``."""
        return []

    def outcome_mean(self) -> float | None:
        """Over the observations, with their weights; None if there is no outcome."""
        return None

    def dropped_blocks(self) -> list[str]:
        """The blocks that the user declared, and that the description lacks."""
        return []

    def predictor(self) -> Predictor | None:
        """What builds the regressors of new rows, if there is an outcome to predict."""
        return None

    @abstractmethod
    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        """Check `estimator`, and the `solver`'s start_weights, maxiter and tol."""

    def implied_cov_type(self, cov_kwds: Mapping[str, Any] | None) -> str | None:
        """What stands for a `cov_type` of None, ahead of the declared unit and time."""
        return self.default_cov_type

    def covariance(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
    ) -> tuple[Covariance, dict[str, Mask]]:
        """Check `cov_type` and `cov_kwds`, and match them to the rows.

        Also returns the gaps in clusters or times. If there are any, ask again `without` them.
        """
        return read_covariance(cov_type, cov_kwds, self.sample, two_step)

    def pilot_scores(self, estimation: Estimation) -> PilotScores:
        """What sets a HAC kind's lags: by default, all moments at the full set's estimate."""
        with quiet():
            moments = self.moments(Covariance("HC0", len(self.sample.rows)), estimation)
            if not (full := moments.full).converged[0]:
                return PilotScores(np.empty((len(self.sample.rows), 0)), 0)
            rows = self.moment_rows(full.params[0])
        return PilotScores(rows - rows.mean(axis=0), rows.shape[1])

    def without(self, gaps: dict[str, Mask]) -> Source:
        """The same problem without the rows in which a cluster or a time has `gaps`."""
        raise NotImplementedError

    @abstractmethod
    def moments(self, covariance: Covariance, estimation: Estimation) -> Moments: ...

    @abstractmethod
    def moment_rows(self, params: Vector) -> Matrix:
        """Every moment of every row."""

    @abstractmethod
    def mean_jacobian(self, params: Vector) -> Matrix:
        """The derivative of the mean of `moment_rows`: moments × parameters."""


class RegressionSource(Source):
    """Rows that have an outcome and regressors. Arrays are unweighted copies."""

    @property
    def row_index(self) -> pd.Index:
        """The labels of the observations."""
        return self.sample.index

    @abstractmethod
    def estimator_name(self, estimator: str | None) -> str:
        """Check the estimator of a fit that chooses nothing. None is the default."""

    @abstractmethod
    def outcome_values(self) -> Vector: ...

    @abstractmethod
    def regressor_values(self) -> Matrix:
        """A column for each parameter."""

    @abstractmethod
    def instrument_values(self) -> Matrix:
        """A column for each of `moment_rows`."""

    @abstractmethod
    def residuals(self, params: Vector) -> Vector: ...


def refuse_solver(solver: Mapping[str, Any]) -> None:
    """Refuse the options of a numerical search, for moments that need none."""
    for name, value in solver.items():
        refuse_unused(name, value is not None, "a model from from_moments(), or a Residual")
