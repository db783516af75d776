"""The lasso that picks instruments (Belloni, Chen, Chernozhukov and Hansen 2012).

It minimises ‖d̃ − Z̃β‖² + λΣψⱼ|βⱼ|, where a tilde means net of the controls.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.errors import ConvergenceError
from gmmselect.moments.absorb import indicators
from gmmselect.moments.chunks import slices
from gmmselect.moments.linear.jackknife.basis import BUDGET
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.progress import progress

MAX_PASSES = 15
#: How many of the most correlated instruments give the first residuals.
_FIRST_INSTRUMENTS = 5
#: Z̃ is kept in memory up to this many elements, and otherwise made again in each pass.
_HELD_CELLS = 30_000_000
#: An instrument that keeps less of its length than this is one of the controls in another form.
_VANISHING = 1e-10
#: The optimality conditions must hold to this share of each penalty, and to this rounding error.
_OPTIMAL, _ROUNDING = 1e-6, 1e-11


def penalty_level(nobs: int, n_instruments: int, scale: float, gamma: float) -> float:
    """λ = 2c√n·Φ⁻¹(1 − γ/2k)."""
    return float(-2 * scale * np.sqrt(nobs) * ndtri(gamma / (2 * n_instruments)))


def default_gamma(nobs: int) -> float:
    """0.1/ln n."""
    return float(0.1 / np.log(nobs))


class NetInstruments:
    """Z̃, with columns of unit length. Instruments that vanish are left out."""

    def __init__(self, projections: DesignProjections) -> None:
        self._projections, design = projections, projections.design
        self._width = max(BUDGET // design.nobs, 8)
        keep, self._held = [], []
        for part in slices(design.n_instruments, self._width, "Partialling out the controls"):
            raw = projections.weighted(design.instruments[part])
            net = projections.controls.residuals(raw)
            keep.append(np.linalg.norm(net, axis=0) > _VANISHING * np.linalg.norm(raw, axis=0))
            if design.nobs * design.n_instruments <= _HELD_CELLS:
                self._held.append(_unit(net[:, keep[-1]]))
        #: The design's position of each column.
        self.positions = design.instruments[np.concatenate(keep)]

    def take(self, columns: Integers | slice) -> Matrix:
        projections = self._projections
        return _unit(projections.controls.residuals(projections.weighted(self.positions[columns])))

    def chunks(self) -> Iterator[Matrix]:
        yield from self._held or map(self.take, slices(len(self.positions), self._width))

    def products(self, values: Vector) -> Vector:
        """Z̃'·values."""
        return np.concatenate([values @ chunk for chunk in self.chunks()])


def _unit(columns: Matrix) -> Matrix:
    return columns / np.linalg.norm(columns, axis=0)


def lasso_support(
    instruments: NetInstruments, regressor: Vector, level: float, clusters: Factor | None
) -> Integers:
    """The chosen columns of `instruments`. One on the margin may enter and leave in turn."""
    regressor = regressor / np.linalg.norm(regressor)
    strongest = np.argsort(-np.abs(instruments.products(regressor)), kind="stable")
    support: Integers = np.sort(strongest[:_FIRST_INSTRUMENTS])
    for number in progress(range(MAX_PASSES), MAX_PASSES, "Fitting the lasso"):
        chosen = instruments.take(support)
        residuals = regressor - chosen @ np.linalg.lstsq(chosen, regressor, rcond=None)[0]
        penalties = _loadings(instruments, residuals, clusters) * (level if number else level / 2)
        before, support = support, _solve(instruments, regressor, penalties, support)
        if number and np.array_equal(before, support):
            break
    return support


def _loadings(instruments: NetInstruments, residuals: Vector, clusters: Factor | None) -> Vector:
    """ψⱼ = √(Σ(z̃ⱼr)²/n), where z̃ⱼr is first summed within any clusters."""
    scores = (chunk * residuals[:, None] for chunk in instruments.chunks())
    if clusters is not None:
        sums = indicators(clusters).T
        scores = (sums @ chunk for chunk in scores)
    lengths = np.concatenate([np.linalg.norm(chunk, axis=0) for chunk in scores])
    # A loading of zero, from an exact fit, would be divided by.
    return (lengths / np.sqrt(len(residuals))).clip(1e-8 / len(residuals))


def _solve(
    instruments: NetInstruments, regressor: Vector, penalties: Vector, active: Integers
) -> Integers:
    """The lasso's support. It is solved on `active` columns, which grow until none would enter."""
    residuals, slopes = regressor, np.zeros(0)
    while True:
        if len(active):
            columns = instruments.take(active)
            slopes = _lasso_slopes(columns, regressor, penalties[active])
            residuals = regressor - columns @ slopes
        pull = 2 * instruments.products(residuals) / penalties
        _require_optimal(pull[active], slopes, penalties[active])
        pull = np.abs(pull)
        pull[active] = 0
        entering = np.argsort(-pull)[: min(int((pull > 1 + 1e-7).sum()), 20 + len(active))]
        if not len(entering):
            return active[slopes != 0]
        active = np.union1d(active, entering)


def _lasso_slopes(columns: Matrix, regressor: Vector, penalties: Vector) -> Vector:
    """The exact minimiser of ‖d − Zβ‖² + Σ penaltyⱼ·|βⱼ|; NaN if the solver gives up.

    The fit Zβ is the shortest u with |Z'(d − u)| ≤ penalty/2, and β holds the multipliers. That is
    a least-distance problem, which non-negative least squares solves in finitely many steps
    (Lawson and Hanson 1974). Coordinate descent stalls on instruments that are nearly collinear.
    """
    triangle, products = np.asarray(np.linalg.qr(columns, mode="r")), regressor @ columns
    bounds = np.concatenate([products - penalties / 2, -products - penalties / 2])
    system = np.vstack([np.hstack([triangle, -triangle]), bounds])
    try:
        weights = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(bounds))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return np.full(len(penalties), np.nan)
    positive, negative = np.split(weights / (1 - bounds @ weights), 2)
    return positive - negative


def _require_optimal(pull: Vector, slopes: Vector, penalties: Vector) -> None:
    """The Karush-Kuhn-Tucker conditions: 2z̃ⱼ'r/penaltyⱼ is βⱼ's sign, or within ±1 if βⱼ = 0."""
    excess = np.where(slopes == 0, np.abs(pull) - 1, np.abs(pull - np.sign(slopes)))
    if not (excess <= _OPTIMAL + _ROUNDING / penalties).all():
        raise ConvergenceError(
            "The lasso's minimum was not found, so its choice of instruments is unknown. Some are "
            "almost exact combinations of others: drop those, or raise penalty_scale."
        )
