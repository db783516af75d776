"""Data-generating designs. Each has an outcome y, and one endogenous regressor x."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from gmmselect.arguments import generator, probability, whole_number
from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import GmmSelectError, one_of

_SHAPES = ("equal", "declining", "half-zero")


class Design(ABC):
    """A data-generating process. Subclass it for your own.

    Attributes
    ----------
    target : str
        The name of the parameter that a study follows.
    truth : float
        Its true value.
    """

    target: ClassVar[str] = "x"
    truth: ClassVar[float]

    @property
    def formula(self) -> str:
        """The model that the design's paper fits."""
        raise NotImplementedError

    @abstractmethod
    def draw(self, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        """Draw one data set.

        Parameters
        ----------
        seed : int or Generator
            The same number gives the same data.

        Returns
        -------
        DataFrame
        """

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
    names = _names(len(z), *others).copy()
    return pd.DataFrame(np.vstack([y, x, z, *others.values()]).T, columns=names, copy=False)


@lru_cache(maxsize=16)
def _names(n_instruments: int, *others: str) -> pd.Index:
    return pd.Index(["y", "x", *(f"z{j + 1}" for j in range(n_instruments)), *others])


@dataclass(frozen=True)
class OLSvsIV(Design):
    """OLS against 2SLS (DiTraglia 2016, §5.1). x has variance one, and three instruments.

    Parameters
    ----------
    nobs : int
        The number of rows.
    pi : float
        Each instrument's first-stage coefficient. The first-stage R² is pi².
    rho : float
        The correlation of x with the error. At zero, OLS is consistent.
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

    Parameters
    ----------
    nobs : int
        The number of rows.
    gamma : float
        The first-stage coefficient of w.
    rho : float
        The correlation of w with the error. At zero, w is valid.

    Examples
    --------
    >>> from gmmselect.simulation import ChoosingIVs
    >>> design = ChoosingIVs(nobs=50)
    >>> design.formula
    'y ~ 0 + [x ~ z1 + z2 + z3 + suspect(w)]'
    >>> design.draw(seed=1).shape
    (50, 6)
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
    """The formula's terms for `count` instruments: z1 + z2 + …"""
    return " + ".join(f"z{j + 1}" for j in range(count))


@dataclass(frozen=True)
class MartinsGabriel(Design):
    """Valid instruments of equal or declining strength (Martins and Gabriel 2014, §5).

    Parameters
    ----------
    model : {"A", "B"}
        The instruments are equally strong in "A". Their strength declines in "B".
    nobs : int
        The number of rows.
    n_instruments : int
        The number of instruments.
    n_fixed : int
        How many instruments every candidate keeps. `formula_for` finds them.
    r2 : float
        Sets the instruments' strength: their coefficients π have π'π = r2/(1 − r2).
    gamma : float
        The coefficient of a control, w.
    phi : float
        The degree of heteroskedasticity. Zero gives none.
    """

    model: Literal["A", "B"] = "A"
    nobs: int = 100
    n_instruments: int = 10
    n_fixed: int = 2
    r2: float = 0.1
    gamma: float = 0.0
    phi: float = 0.0
    truth: ClassVar[float] = 0.1

    @property
    def formula(self) -> str:
        controls = "0 + w" if self.gamma else "0"
        return f"y ~ {controls} + [x ~ {instrument_terms(self.n_instruments)}]"

    def formula_for(self, data: pd.DataFrame, weakest: bool = False) -> str:
        """The formula with this data set's fixed instruments as its baseline.

        Parameters
        ----------
        data : DataFrame
            A draw of this design.
        weakest : bool
            By default the fixed instruments have the largest absolute correlations with x. If
            true, they have the lowest signed ones, which comes closer to the paper's tables.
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
    """Many valid instruments (Kuersteiner and Okui 2010, §5.1).

    Parameters
    ----------
    model : {"a", "b", "c"}
        In "a" the instruments are equally strong; in "b" their strength declines; in "c" the first
        half is irrelevant.
    nobs : int
        The number of rows.
    n_instruments : int
        The number of instruments. The paper has 20 for 100 rows, and 30 for 1,000.
    c : float
        The covariance of the structural and first-stage errors.
    r2 : float
        The first-stage R².
    """

    model: Literal["a", "b", "c"] = "b"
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
    """Many valid instruments that are correlated (Lee and Shin 2021, §5).

    Parameters
    ----------
    signal : {"equal", "declining", "half-zero"}
        The pattern of the first-stage coefficients.
    nobs : int
        The number of rows.
    n_instruments : int
        The number of instruments.
    rho_z : float
        The correlation of any two instruments.
    c : float
        The covariance of the structural and first-stage errors.
    r2 : float
        The first-stage R².
    """

    signal: Literal["equal", "declining", "half-zero"] = "equal"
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
