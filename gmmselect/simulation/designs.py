"""Data-generating designs. Each has an outcome y, and one endogenous regressor x."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from gmmselect.arguments import generator
from gmmselect.arrays import Matrix
from gmmselect.errors import GmmSelectError


class Design(ABC):
    """Draws data sets whose `target` parameter has the value `truth`. Subclass it for your own."""

    target: ClassVar[str] = "x"
    truth: ClassVar[float]

    @property
    def formula(self) -> str:
        """The model that the design's paper fits."""
        raise NotImplementedError

    @abstractmethod
    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        """One data set."""

    def _correlated(
        self, rng: np.random.Generator, nobs: int, covariance: list[list[float]]
    ) -> Matrix:
        """Rows of normal variables, one for each row of `covariance`."""
        try:
            root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            raise GmmSelectError(
                f"{self} has no valid covariance matrix. Use smaller correlations."
            ) from None
        return root @ rng.standard_normal((len(root), nobs))


def frame(y: Matrix, x: Matrix, z: Matrix, **others: Matrix) -> pd.DataFrame:
    """Columns y, x, z1 … and any others, from instruments as rows."""
    names = ["y", "x", *(f"z{j + 1}" for j in range(len(z))), *others]
    return pd.DataFrame(np.vstack([y, x, z, *others.values()]).T, columns=names, copy=False)


@dataclass(frozen=True)
class OLSvsIV(Design):
    """OLS against 2SLS (DiTraglia 2016, §5.1).

    x has variance one, a first-stage coefficient `pi` on each of three instruments, so that its
    first-stage R² is pi², and a correlation `rho` with the error.
    """

    nobs: int = 100
    pi: float = 0.4
    rho: float = 0.1
    truth: ClassVar[float] = 0.5

    @property
    def formula(self) -> str:
        return "y ~ 0 + [x ~ z1 + z2 + z3 + suspect(x, name='OLS')]"

    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        rng = generator(seed)
        error, v = self._correlated(rng, self.nobs, [[1, self.rho], [self.rho, 1 - self.pi**2]])
        z = rng.standard_normal((3, self.nobs)) / np.sqrt(3)
        x = self.pi * z.sum(axis=0) + v
        return frame(self.truth * x + error, x, z)


@dataclass(frozen=True)
class ChoosingIVs(Design):
    """Three valid instruments and a suspect one, w (DiTraglia 2016, §5.2).

    w has a first-stage coefficient `gamma`, and a correlation `rho` with the error.
    """

    nobs: int = 100
    gamma: float = 0.4
    rho: float = 0.1
    truth: ClassVar[float] = 0.5

    @property
    def formula(self) -> str:
        return "y ~ 0 + [x ~ z1 + z2 + z3 + suspect(w)]"

    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        rng, shared = generator(seed), 0.5 - self.gamma * self.rho
        covariance = [[1, shared, self.rho], [shared, 8 / 9 - self.gamma**2, 0], [self.rho, 0, 1]]
        error, v, w = self._correlated(rng, self.nobs, covariance)
        z = rng.standard_normal((3, self.nobs)) / np.sqrt(3)
        x = z.sum(axis=0) / 3 + self.gamma * w + v
        return frame(self.truth * x + error, x, z, w=w)
