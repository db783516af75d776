"""The least T'V⁻¹T at each value of one linear quantity, and the values where it is small."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.inversion import (
    SearchLine,
    Verdicts,
    accepted_between,
    accepted_intervals,
    real_roots,
)
from gmmselect.inference.invertible import Intervals
from gmmselect.inference.score.search import least_statistic
from gmmselect.inference.score.statistic import estimate, statistic
from gmmselect.lazy import cached_property
from gmmselect.moments.score_forms import ScoreForms, ScoreFunction, Scores

#: In units of the scale: ends that are closer than this are one, and a value beyond is infinite.
_SAME, _INFINITE = 1e-7, 1e12
#: If the endogenous coefficient adds this many times as much error to a quantity as the control's
#: own score does, `OneControl`'s polynomials lose too many digits.
_LOPSIDED = 30


class Profile(SearchLine):
    """The statistic as a function of the target's value."""

    #: The target where T = 0.
    estimate: float

    @abstractmethod
    def least(self, values: Vector) -> Vector:
        """The statistic at each value."""

    def below(self, critical: float) -> Intervals:
        """The values whose statistic is less than `critical`."""

        def verdicts(places: Vector) -> Verdicts:
            root = np.sqrt(self.least(self.values_at(places)).clip(max=_INFINITE))
            return np.vstack([places, np.sqrt(critical) - root, np.zeros((3, len(places)))])

        return accepted_intervals(self, verdicts)

    def grid(self) -> Vector:
        half = np.array([0.7, 1.2, 1.45, 1.7, 2.1, 2.6, 3.2, 4, 5, 6.5, 9, 14])
        own = np.arcsinh((self.estimate - self.centre) / self.scale)
        return np.unique(np.concatenate([-half, [0, np.nan_to_num(own)], half]))


class Uninformative(Profile):
    """No piece predicts another's regressors, so that nothing is rejected."""

    centre, scale, estimate = 0.0, 1.0, np.nan

    def least(self, values: Vector) -> Vector:
        return np.zeros(len(values))


class LeftOut(Profile):
    """A quantity that the candidate sets to zero."""

    centre, scale, estimate = 0.0, 1.0, 0.0

    def least(self, values: Vector) -> Vector:
        return np.where(values == 0, 0, np.inf)

    def below(self, critical: float) -> Intervals:
        return [(0.0, 0.0)]


class LinearProfile(Profile):
    """`forms` are in c = (others, t, 1), where the quantity is `centre` + `scale`·t."""

    def __init__(self, forms: Scores) -> None:
        row, found, size = forms.quantities[0], estimate(forms), forms.size
        point, cov = found
        self.estimate = float(row @ point)
        # An imprecise estimate is a poor origin, so it is drawn toward θ = 0.
        roots, axes = np.linalg.eigh(cov)
        roots = np.abs(roots)
        basis = np.eye(size + 1)
        basis[:-1, -1] = axes @ (point[:-1] @ axes / (1 + roots))
        cov = (axes * (roots / (1 + roots)).clip(1e-24)) @ axes.T
        self.centre = float(row @ basis[:, -1])
        self.scale = float(np.sqrt(row[:-1] @ cov @ row[:-1]))
        basis[:-1, :-1] = self._directions(row[:-1], cov)
        self.forms = forms.at(basis)

    def _directions(self, row: Vector, cov: Matrix) -> Matrix:
        """Columns that leave the quantity alone, and last the likeliest that adds `scale` to it."""
        others = np.linalg.svd(row[None])[2][1:].T
        return np.column_stack([others, cov @ row / self.scale])

    def least(self, values: Vector) -> Vector:
        return self._least(((values - self.centre) / self.scale).clip(-_INFINITE, _INFINITE))

    @abstractmethod
    def _least(self, t: Vector) -> Vector: ...


class ClosedForm(LinearProfile):
    """A profile whose crossings are roots of polynomials."""

    forms: ScoreForms

    @cached_property
    def _variances(self) -> Stack:
        """V without and with its second part. Q is the least of the statistics that these give."""
        return np.concatenate([self.forms.own, self.forms.own + self.forms.cross])

    def _margins(self, critical: float) -> Stack:
        """critical·V − TT', which is positive semidefinite where Q ≤ critical."""
        return critical * self._variances - np.multiply.outer(self.forms.score, self.forms.score)

    @abstractmethod
    def _crossings(self, critical: float) -> Vector:
        """Values of t that include all where the statistic is `critical`."""

    def below(self, critical: float) -> Intervals:
        crossings = np.sort(self._crossings(critical))
        crossings = crossings[np.abs(crossings) < _INFINITE]
        crossings = crossings[np.diff(crossings, prepend=-np.inf) > _SAME]
        return accepted_between(
            crossings, lambda t: self._least(t) < critical, self.centre, self.scale
        )


class OneCoefficient(ClosedForm):
    """T is linear and V quadratic in t, so the ends solve quadratics."""

    def _least(self, t: Vector) -> Vector:
        return statistic(self.forms, np.column_stack([t, np.ones_like(t)]))

    def _crossings(self, critical: float) -> Vector:
        forms = self._margins(critical)[:, 0, :, 0]
        return real_roots(forms[:, 0, 0], forms[:, 0, 1] + forms[:, 1, 0], forms[:, 1, 1])


class OneControl(ClosedForm):
    """A control beside one endogenous regressor, whose score does not depend on the control.

    With s for that regressor's coefficient, det(critical·V − TT') is quartic in s and quadratic
    in t. The set ends where this curve turns back in t.
    """

    #: Polynomials in s and t are kept as ones in z, with s = z and t = z⁵. These are c's powers.
    _POWERS = np.array([1, 5, 0])
    _PAIRS = np.equal.outer(np.add.outer(_POWERS, _POWERS).ravel(), np.arange(11)) * 1.0

    def _directions(self, row: Vector, cov: Matrix) -> Matrix:
        error = np.sqrt(cov[0, 0])
        return np.array([[error, 0], [-error * row[0] / row[1], self.scale / row[1]]])

    def _determinant(self, form: Stack) -> Matrix:
        """Of a 2 × 2 matrix of quadratic forms: its coefficients by the powers of t, then of s."""
        (a, b), (c, d) = form.swapaxes(1, 2).reshape(2, 2, 9) @ self._PAIRS
        return (np.convolve(a, d) - np.convolve(b, c))[:15].reshape(3, 5)

    @cached_property
    def _turning(self) -> Stack:
        """For each V, the numerator of ∂Q/∂s, by the powers of t and of s."""
        found = np.zeros((len(self._variances), 5, 8))
        for own, variance, margin in zip(found, self._variances, self._margins(1), strict=True):
            below = self._determinant(variance)
            above = below - self._determinant(margin)
            for i, j in np.ndindex(3, 3):
                own[i + j] += _wronskian(below[i], above[j])
        return found[..., :7]

    def _least(self, t: Vector) -> Vector:
        turning = np.vander(t, 5, increasing=True) @ self._turning
        places = _roots(turning).real.swapaxes(0, 1).reshape(len(t), -1)
        points = np.stack(np.broadcast_arrays(places, t[:, None], 1.0), axis=-1)
        return statistic(self.forms, points).min(axis=1)

    def _crossings(self, critical: float) -> Vector:
        found = []
        for margin in self._margins(critical):
            c, b, a = curve = self._determinant(margin)
            # The resultant in t of the curve and of its derivative by s.
            outer = _wronskian(a, c)
            resultant = np.convolve(outer, outer) - np.convolve(_wronskian(a, b), _wronskian(b, c))
            places = _roots(resultant[:11]).real
            found.append(real_roots(*(curve @ np.vander(places, 5, increasing=True).T)[::-1]))
        return np.concatenate(found)


class Searched(LinearProfile):
    """Any number of other coefficients, over which the least is found numerically."""

    parts, tolerance = 4, 1e-8

    def _least(self, t: Vector) -> Vector:
        size = self.forms.size
        # In the units of θ, so that the spread points cover the other coefficients evenly.
        lengths = np.hypot(1, t * self._stride)
        spans = np.tile(np.eye(size, size + 1), (len(t), 1, 1))
        spans[:, -1, -2:] = np.column_stack([t, np.ones_like(t)]) / lengths[:, None]
        return least_statistic(self.forms, spans, np.tile(np.eye(size)[-1], (len(t), 1)))

    def _directions(self, row: Vector, cov: Matrix) -> Matrix:
        found = super()._directions(row, cov)
        self._stride = float(np.linalg.norm(found[:, -1]))
        return found


class OneOfFunction(LinearProfile):
    """The only coefficient of a `ScoreFunction`, whose score may have several roots."""

    parts = 4

    def _least(self, t: Vector) -> Vector:
        return statistic(self.forms, np.column_stack([t, np.ones_like(t)]))

    def grid(self) -> Vector:
        return np.union1d(super().grid(), np.linspace(-8, 8, 65))


def profile_of(forms: Scores) -> Profile:
    """The profile of the first of the `quantities`."""
    size = forms.size
    if not forms.quantities[0].any():
        return LeftOut()
    if not forms.identifies:
        return Uninformative()
    if isinstance(forms, ScoreFunction):
        return OneOfFunction(forms) if size == 1 else Searched(forms)
    if size == 1:
        return OneCoefficient(forms)
    apart = not (forms.score[0, 1] or forms.own[:, 0, 1].any() or forms.cross[1].any())
    if size == 2 and apart:
        errors = np.sqrt(np.abs(estimate(forms)[1].diagonal()).clip(max=1))
        endogenous, control = np.abs(forms.quantities[0, :2]) * errors
        if endogenous < _LOPSIDED * control:
            return OneControl(forms)
    return Searched(forms)


def _wronskian(f: Vector, g: Vector) -> Vector:
    """fg' − f'g, for polynomials of one length with the constant first."""
    powers = np.arange(1, len(f))
    return np.convolve(f, powers * g[1:]) - np.convolve(powers * f[1:], g)


def _roots(polynomials: Stack) -> Stack:
    """Of each polynomial along the last axis. A degree that is lost gives a root far away."""
    degree = polynomials.shape[-1] - 1
    least = 1e-100 * np.abs(polynomials).max(axis=-1, keepdims=True) + 1e-300
    leading = np.where(np.abs(polynomials[..., -1:]) > least, polynomials[..., -1:], least)
    companion = np.tile(np.eye(degree, k=-1), (*polynomials.shape[:-1], 1, 1))
    companion[..., 0, :] = -polynomials[..., -2::-1] / leading
    return np.linalg.eigvals(companion)
