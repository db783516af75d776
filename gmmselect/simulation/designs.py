"""Data-generating designs. Each has an outcome y, and one endogenous regressor x."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from gmmselect.arguments import generator, probability, whole_number
from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import GmmSelectError, one_of

_SHAPES = ("equal", "declining", "half-zero")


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
        return root @ rng.standard_normal((len(root), whole_number("nobs", nobs, 1)))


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


def first_stage(shape: str, count: int, r2: float, correlation: float = 0.0) -> Vector:
    """Coefficients with π'Σπ = r2/(1 − r2), on instruments that have a common `correlation`."""
    place, half = np.arange(1, count + 1), count / 2
    pi = {
        "equal": np.ones(count),
        "declining": (1 - place / (count + 1)) ** 4,
        "half-zero": np.where(place > half, (1 - (place - half) / (half + 1)) ** 4, 0),
    }[shape]
    signal = (1 - correlation) * pi @ pi + correlation * pi.sum() ** 2
    return pi * np.sqrt(probability("r2", r2) / (1 - r2) / signal)


def instrument_terms(count: int) -> str:
    """z1 + z2 + …"""
    return " + ".join(f"z{j + 1}" for j in range(count))


@dataclass(frozen=True)
class MartinsGabriel(Design):
    """Valid instruments of equal (`model` "A") or declining ("B") strength (2014, §5).

    `gamma` is the coefficient of a control w, and `phi` makes the errors heteroskedastic. The paper
    keeps the `n_fixed` instruments that are most correlated with x in every candidate:
    `formula_for` finds them.
    """

    model: str = "A"
    nobs: int = 100
    n_instruments: int = 10
    n_fixed: int = 2
    r2: float = 0.1
    gamma: float = 0.0
    phi: float = 0.0
    truth: ClassVar[float] = 0.1

    @property
    def formula(self) -> str:
        return f"y ~ 0{' + w' * bool(self.gamma)} + [x ~ {instrument_terms(self.n_instruments)}]"

    def formula_for(self, data: pd.DataFrame, weakest: bool = False) -> str:
        """The formula with this data set's fixed instruments as its baseline.

        They have the largest absolute correlations with x; or, if `weakest`, the lowest signed
        ones, which comes closer to the paper's printed tables.
        """
        if whole_number("n_fixed", self.n_fixed, 0) >= self.n_instruments:
            raise GmmSelectError("n_fixed must be below n_instruments, to leave some to choose.")
        names = np.array([f"z{j + 1}" for j in range(self.n_instruments)])
        strength = np.corrcoef(data[["x", *names]].to_numpy().T)[0, 1:]
        order = np.argsort(strength if weakest else -np.abs(strength))
        fixed, free = np.split(names[order], [self.n_fixed])
        blocks = " + ".join([*fixed, f"suspect({' + '.join(free)}, each=True)"])
        return self.formula.replace(instrument_terms(self.n_instruments), blocks)

    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        rng = generator(seed)
        shape = {"A": "equal", "B": "declining"}[one_of("model", self.model, ("A", "B"))]
        error, u = self._correlated(rng, self.nobs, [[1, 0.5], [0.5, 1]])
        z, (nu, eta) = (
            rng.standard_normal((self.n_instruments, self.nobs)),
            rng.standard_normal((2, self.nobs)),
        )
        x, w = first_stage(shape, self.n_instruments, self.r2) @ z + u + eta, nu + eta
        y = self.truth * x + self.gamma * w + error * (1 + self.phi * np.abs(z[0] + eta))
        return frame(y, x, z, w=w)


@dataclass(frozen=True)
class KuersteinerOkui(Design):
    """Many valid instruments (2010, §5.1), with a covariance `c` between the two errors.

    In `model` "a" they are equally strong; in "b" their strength declines; in "c" the first half
    is irrelevant. The paper has 20 instruments for 100 rows, and 30 for 1,000.
    """

    model: str = "b"
    nobs: int = 100
    n_instruments: int = 20
    c: float = 0.5
    r2: float = 0.1
    truth: ClassVar[float] = 0.1

    @property
    def formula(self) -> str:
        return f"y ~ 0 + [x ~ {instrument_terms(self.n_instruments)}]"

    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        rng = generator(seed)
        shape = _SHAPES["abc".index(one_of("model", self.model, ("a", "b", "c")))]
        error, u = self._correlated(rng, self.nobs, [[1, self.c], [self.c, 1]])
        z = rng.standard_normal((self.n_instruments, self.nobs))
        x = first_stage(shape, self.n_instruments, self.r2) @ z + u
        return frame(self.truth * x + error, x, z)


@dataclass(frozen=True)
class LeeShin(Design):
    """Many valid instruments with a common correlation `rho_z` (2021, §5).

    Their `signal` is "equal", "declining" or "half-zero", and the two errors have covariance `c`.
    """

    signal: str = "equal"
    nobs: int = 100
    n_instruments: int = 20
    rho_z: float = 0.5
    c: float = 0.9
    r2: float = 0.1
    truth: ClassVar[float] = 0.1

    @property
    def formula(self) -> str:
        return f"y ~ [x ~ {instrument_terms(self.n_instruments)}]"

    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        rng, count = generator(seed), self.n_instruments
        error, u = self._correlated(rng, self.nobs, [[1, self.c], [self.c, 1]])
        z = self._correlated(rng, self.nobs, np.where(np.eye(count), 1, self.rho_z).tolist())
        x = first_stage(one_of("signal", self.signal, _SHAPES), count, self.r2, self.rho_z) @ z + u
        return frame(self.truth * x + error, x, z)
