"""The exact limit of choosing between two estimators by FMSC (DiTraglia 2016, §4.4)."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, roots_legendre

from gmmselect.arguments import probability
from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import GmmSelectError, one_of
from gmmselect.literals import LimitIntervalName

METHODS = ("two-step", "one-step", "naive", "infeasible")
ESTIMATORS = ("fmsc", "baseline", "full", "min-amse")
#: FMSC takes the suspect estimator when |T|/σ is below this.
_CUT = np.sqrt(2)
#: Values of |τ|/σ at which intervals are tabulated. Beyond them the valid estimator always wins.
_GRID = np.linspace(0, 9, 301)


@dataclass(frozen=True)
class LimitExperiment:
    """The limit of √n times the error after FMSC chooses between two estimators (eq. 18-24).

    The suspect estimator tends to U ~ N(cτ, η²), the valid one to V ~ N(0, η² + c²σ²), and τ̂ to
    T ~ N(τ, σ²). FMSC takes U when ``|T| < σ√2``. Every method takes numbers or arrays.

    Parameters
    ----------
    c : float
        The suspect estimator's bias for each unit of τ.
    eta : float
        Its standard deviation.
    sigma : float
        The standard deviation of τ̂.

    References
    ----------
    DiTraglia, F. J. (2016). Using invalid instruments on purpose: focused moment selection and
    averaging for GMM. *Journal of Econometrics* 195.

    Examples
    --------
    >>> import gmmselect as gs
    >>> limit = gs.LimitExperiment(c=1, eta=1, sigma=2)
    >>> print(f"{limit.coverage(tau=2, method='naive'):.2f}")
    0.63
    >>> print(f"{limit.coverage(tau=2, method='two-step'):.2f}")
    0.98
    """

    c: float
    eta: float
    sigma: float

    def __post_init__(self) -> None:
        given = (self.c, self.eta, self.sigma)
        finite = all(isinstance(value, Real) and np.isfinite(float(value)) for value in given)
        if not finite or min(self.eta, self.sigma) <= 0:
            raise GmmSelectError(
                f"c must be a finite number, and eta and sigma positive ones; got {given}."
            )

    @property
    def _slope(self) -> float:
        """In units of η and σ, the experiment has this one parameter."""
        return self.c * self.sigma / self.eta

    def _scaled(self, tau: ArrayLike, beside: Vector | None = None, far: float = 100) -> Vector:
        try:
            scaled = np.asarray(tau, dtype=float) / self.sigma
            np.broadcast(scaled, 0 if beside is None else beside)
        except (TypeError, ValueError):
            scaled = np.array(np.nan)
        if not np.isfinite(scaled).all():
            raise GmmSelectError(
                f"tau must be finite numbers, of a shape that broadcasts; got {tau!r}."
            )
        # Further out, the valid estimator always wins and nothing depends on τ.
        return scaled.clip(-far, far)

    def cdf(self, x: ArrayLike, tau: ArrayLike) -> Any:
        """The probability that the error is at most `x`.

        Parameters
        ----------
        x : float or array
            A value of √n times the error.
        tau : float or array
            The true bias parameter τ.

        Returns
        -------
        float or ndarray
        """
        scaled = np.asarray(x, dtype=float) / self.eta
        if np.isnan(scaled).any():
            raise GmmSelectError("x must not be NaN.")
        return _cdf(self._slope, scaled, self._scaled(tau, scaled))[()]

    def ppf(self, p: ArrayLike, tau: ArrayLike) -> Any:
        """The quantile function.

        Parameters
        ----------
        p : float or array
            A probability, strictly between 0 and 1.
        tau : float or array
            The true bias parameter τ.

        Returns
        -------
        float or ndarray
        """
        levels = np.asarray(p, dtype=float)
        if not ((levels > 0) & (levels < 1)).all():
            raise GmmSelectError(f"p must lie strictly between 0 and 1; got {p!r}.")
        return (self.eta * _ppf(self._slope, levels, self._scaled(tau, levels)))[()]

    def coverage(
        self, tau: ArrayLike, alpha: float = 0.05, method: LimitIntervalName = "two-step"
    ) -> Any:
        """The probability that an interval covers the true value.

        Parameters
        ----------
        tau : float or array
            The true bias parameter τ.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"two-step", "one-step", "naive", "infeasible"}
            The two-step interval is equal-tailed, and spends α/4 on the region for τ. The one-step
            interval is the shortest at τ̂, and the infeasible one the shortest at the true τ. The
            naive one ignores the choice.

        Returns
        -------
        float or ndarray
        """
        return self._expected(tau, alpha, method)[0]

    def relative_width(
        self, tau: ArrayLike, alpha: float = 0.05, method: LimitIntervalName = "two-step"
    ) -> Any:
        """An interval's expected width over that of the valid estimator's own.

        Parameters
        ----------
        tau, alpha, method
            As in `coverage`.

        Returns
        -------
        float or ndarray
        """
        return self._expected(tau, alpha, method)[1]

    def rmse(self, tau: ArrayLike, estimator: str | float = "fmsc") -> Any:
        """The root mean square of √n times an estimator's error.

        Parameters
        ----------
        tau : float or array
            The suspect moment's local bias.
        estimator : "fmsc", "baseline", "full", "min-amse" or float
            FMSC's choice, the valid estimator, the suspect one, or their average of least estimated
            AMSE (eq. 13). A number is the level of a pretest, which takes the suspect estimator
            unless it rejects τ = 0. FMSC is the pretest at 0.157.

        Examples
        --------
        >>> import gmmselect as gs
        >>> experiment = gs.LimitExperiment(c=1, eta=1, sigma=3)
        >>> [round(float(experiment.rmse(0, one)), 2) for one in ("baseline", "fmsc", 0.05, "full")]
        [3.16, 2.48, 1.87, 1.0]
        """
        if isinstance(estimator, str):
            estimator = one_of("estimator", estimator, ESTIMATORS)
            cut = {"fmsc": _CUT, "min-amse": 1.0, "baseline": 0.0, "full": np.inf}[estimator]
        else:
            cut = -ndtri(probability("estimator", estimator) / 2)
        if estimator == "full":
            return (self.eta * np.hypot(1, self._slope * self._scaled(tau, far=np.inf)))[()]
        scaled = self._scaled(tau, far=1e6)
        squares = np.empty(scaled.shape)
        for place, true in np.ndenumerate(scaled):
            estimate, mass = _nodes(true, cut)
            beyond = 1 / np.maximum(estimate**2, 1) if estimator == "min-amse" else 0
            on_suspect = np.where(np.abs(estimate) < cut, 1, beyond)
            # Given T, the average is normal with variance η², and this mean in units of cσ.
            squares[place] = mass @ (true - (1 - on_suspect) * estimate) ** 2
        return (self.eta * np.sqrt(1 + self._slope**2 * squares))[()]

    def _expected(self, tau: ArrayLike, alpha: float, method: str) -> tuple[Any, Any]:
        method, alpha = one_of("method", method, METHODS), probability("alpha", alpha)
        slope, scaled = self._slope, self._scaled(tau)
        found = np.empty((*scaled.shape, 2))
        for place, true in np.ndenumerate(scaled):
            estimate, mass = _nodes(true)
            lower, upper = _limits(slope, alpha, method, estimate, true)
            # Given T, either estimator is normal with variance η² (eq. 20).
            mean = slope * np.where(np.abs(estimate) < _CUT, true, true - estimate)
            found[place] = mass @ (ndtr(upper - mean) - ndtr(lower - mean)), mass @ (upper - lower)
        return found[..., 0][()], (found[..., 1] / (2 * ndtri(1 - alpha / 2) * np.hypot(1, slope)))[
            ()
        ]


def _density(z: Vector) -> Vector:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


_legendre = functools.cache(roots_legendre)


def _cdf(slope: float, x: Vector, tau: Vector) -> Vector:
    """Eq. 21. H₁ + H₂ is V's whole distribution less its part where U is chosen."""
    nodes, weights = _legendre(20 + 6 * int(abs(slope)))
    z = _CUT * nodes - tau[..., None]
    replaced = (ndtr(x[..., None] + slope * z) * _density(z)) @ (_CUT * weights)
    chosen = ndtr(_CUT - tau) - ndtr(-_CUT - tau)
    return np.clip(chosen * ndtr(x - slope * tau) + ndtr(x / np.hypot(1, slope)) - replaced, 0, 1)


def _pdf(slope: float, x: Vector, tau: Vector) -> Vector:
    """The derivative of `_cdf`. Given the error V, T/σ is normal with variance 1/(1 + slope²)."""
    spread = np.hypot(1, slope)
    mean = tau - slope * x / spread**2
    beyond = ndtr((-_CUT - mean) * spread) + ndtr((mean - _CUT) * spread)
    chosen = ndtr(_CUT - tau) - ndtr(-_CUT - tau)
    return chosen * _density(x - slope * tau) + beyond * _density(x / spread) / spread


def _ppf(slope: float, p: Vector, tau: Vector) -> Vector:
    """Newton's method, with a bisection wherever its step would not halve the last one."""
    shape = np.broadcast_shapes(p.shape, tau.shape)
    p, tau = (np.broadcast_to(each, shape).ravel() for each in (p, tau))
    # The error is never further than √2·|slope| from V.
    found, reach = np.hypot(1, slope) * ndtri(p), _CUT * abs(slope)
    left, low, high, last = np.arange(len(p)), found - reach, found + reach, np.inf
    while len(left):
        x = found[left]
        excess = _cdf(slope, x, tau[left]) - p[left]
        low, high = np.where(excess > 0, low, x), np.where(excess > 0, x, high)
        with np.errstate(all="ignore"):
            step = -excess / _pdf(slope, x, tau[left])
        is_sound = (low <= x + step) & (x + step <= high) & (np.abs(step) < last / 2)
        step = np.where(is_sound, step, (low + high) / 2 - x)
        found[left] += step
        goes_on = np.abs(step) > np.where(is_sound, 1e-9, 1e-14) * (1 + np.abs(x))
        left, low, high, last = (each[goes_on] for each in (left, low, high, np.abs(step)))
    return found.reshape(shape)


def _shortest(slope: float, alpha: float, tau: Vector) -> Matrix:
    """The shortest interval at each τ: zoom in on the share of α in its lower tail."""
    rows, centre, span = np.arange(len(tau)), np.full(len(tau), 0.5), 0.5
    for count in (17, 7, 7, 7):
        share = (centre[:, None] + np.linspace(-span, span, count)).clip(1e-7, 1 - 1e-7)
        ends = _ppf(slope, alpha * share + np.array([0, 1 - alpha])[:, None, None], tau[:, None])
        best = (ends[1] - ends[0]).argmin(axis=1)
        centre, span = share[rows, best], 2 * span / (count - 1)
    return ends[:, rows, best]


@functools.lru_cache(maxsize=64)
def _tabulated(slope: float, alpha: float, method: str) -> tuple[Vector, Vector]:
    """A table of the upper limit as a function of τ̂. The lower limit follows by symmetry."""
    grid = np.concatenate([-_GRID[:0:-1], _GRID])
    if method == "one-step":
        lower, upper = _shortest(slope, alpha, _GRID)
        return grid, np.concatenate([-lower[:0:-1], upper])
    delta = alpha / 4
    upper, radius = _ppf(slope, np.array(1 - (alpha - delta) / 2), grid), ndtri(1 - delta / 2)
    estimates = np.linspace(-1, 1, 1501) * (_GRID[-1] + radius)
    region = estimates[:, None] + np.linspace(-radius, radius, 301)
    return estimates, np.interp(region, grid, upper).max(axis=1)


def _limits(slope: float, alpha: float, method: str, estimate: Vector, true: float) -> Matrix:
    """The interval's bounds on the error, at each value of τ̂."""
    if method == "infeasible":
        return _shortest(slope, alpha, np.array([true])) + np.zeros_like(estimate)
    if method == "naive":
        upper = ndtri(1 - alpha / 2) * np.where(np.abs(estimate) < _CUT, 1, np.hypot(1, slope))
        return np.array([-upper, upper])
    table = _tabulated(slope, alpha, method)
    return np.array([-np.interp(-estimate, *table), np.interp(estimate, *table)])


def _nodes(true: float, cut: float = _CUT) -> tuple[Vector, Vector]:
    """Nodes and weights for an expectation over T/σ, with the jumps at ±cut on panels' edges."""
    edges = true + np.linspace(-8.5, 8.5, 801)
    edges = np.union1d(edges, np.clip([-cut, cut], edges[0], edges[-1]))
    nodes, weights = _legendre(4)
    half = np.diff(edges)[:, None] / 2
    estimate = (edges[:-1, None] + half * (1 + nodes)).ravel()
    return estimate, (half * weights).ravel() * _density(estimate - true)
