"""The global minimum over b of Σ min(J_g(b), cap_g), for groups g of independent associations.

An instrument adds z² to its group's J, where z = (by − b·bx)/√(sy² + b²sx²). The line of b is a
half circle of angles, and arcs of it are divided until none can hold a lower sum. A cap only
bends the sum downward. So with curvature at most M, on an arc of width w it stays above its lower
end less M·w²/8. No value of b is passed over, whatever the groups' sizes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.moments.chunks import ROW_BUDGET, slices

#: An arc is divided into so many, at most so often: by then its width is rounding error.
_PARTS, _ROUNDS = 4, 40
#: How closely the minimum is found, relative to its size, and other local minima outright.
_ROUNDING, _ROUGHLY = 1e-10, 0.5


@dataclass(frozen=True, eq=False)
class CappedSum:
    """Instruments in the order of their groups. At an angle θ, b is tan θ times a typical sy/sx."""

    #: bx/sx and by/sy.
    exposure: Vector
    outcome: Vector
    #: sx/sy, as a multiple of the typical one.
    ratio: Vector
    #: Where each group begins.
    starts: Integers
    caps: Vector

    def standardised(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each z, along a new last axis, and the square of its denominator."""
        cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None] * self.ratio
        variance = cos**2 + sin**2
        return (cos * self.outcome - sin * self.exposure) / np.sqrt(variance), variance

    def by_group(self, terms: np.ndarray) -> np.ndarray:
        if len(self.starts) == terms.shape[-1]:
            return terms
        return np.add.reduceat(terms, self.starts, axis=-1)

    def j(self, angles: Vector) -> Matrix:
        """Angles × groups."""
        return self.by_group(self.standardised(angles)[0] ** 2)

    def minima(self, window: float) -> Vector:
        """The angle of the least sum, and then those of local minima within `window` of it."""
        # No arc has 0 or ±π/2 inside it, which `_on_arcs` needs.
        lefts, width = np.array([-np.pi / 2, 0.0]), np.pi / 2
        seen, sums, least = [], [], np.inf
        curvature, chunk = self._curvature(), ROW_BUDGET // (4 * _PARTS * len(self.ratio))
        for _ in range(_ROUNDS):
            width /= _PARTS
            nodes = lefts[:, None] + width * np.arange(_PARTS + 1)
            parts = [
                self._on_arcs(nodes[part], curvature) for part in slices(len(nodes), chunk or 1)
            ]
            values, bounds = (np.vstack(own) for own in zip(*parts, strict=True))
            seen.append(nodes.ravel())
            sums.append(values.ravel())
            least = min(least, values.min())
            may_win = bounds < least - _ROUNDING * (1 + least)
            ends = np.minimum(values[:, 1:], values[:, :-1])
            may_compete = bounds < np.minimum(least + window, ends - _ROUGHLY)
            lefts = nodes[:, :-1][may_win | may_compete]
            if not len(lefts):
                break
        angles, first = np.unique(np.concatenate(seen), return_index=True)
        values = np.concatenate(sums)[first]
        dips = (values <= np.roll(values, 1)) & (values <= np.roll(values, -1))
        dips &= values <= least + window
        return angles[dips][np.argsort(values[dips], kind="stable")]

    def _curvature(self) -> Vector:
        """Over the squared `variance`, this bounds the second derivative of a z² below its cap.

        With c for `ratio`, z = r·sin(α − φ), where tan φ = c·tan θ and r² = (bx/sx)² + (by/sy)².
        So (z²)″ ≤ 2r²φ′² + 2r·|z·φ″|, with φ′ = c/variance and |φ″| ≤ φ′²·|c − 1/c|.
        """
        c, r = self.ratio, np.hypot(self.exposure, self.outcome)
        caps = np.repeat(self.caps, np.diff(self.starts, append=len(c)))
        return 2 * c * r * (c * r + np.minimum(r, np.sqrt(caps)) * np.abs(c**2 - 1))

    def _on_arcs(self, nodes: Matrix, curvature: Vector) -> tuple[Matrix, Matrix]:
        """The sum at rows of evenly spaced angles, and a lower bound between each and the next."""
        z, variance = self.standardised(nodes)
        squares = z**2
        values = np.minimum(self.by_group(squares), self.caps).sum(axis=-1)
        # A z² is least where z changes sign, or else at an end. So is a variance.
        same_sign = z[:, 1:] * z[:, :-1] > 0
        lowest = self.by_group(np.minimum(squares[:, 1:], squares[:, :-1]) * same_sign)
        bends = self.by_group(curvature / np.minimum(variance[:, 1:], variance[:, :-1]) ** 2)
        sag = (bends * (lowest < self.caps)).sum(axis=-1) * np.diff(nodes) ** 2 / 8
        by_curvature = np.minimum(values[:, 1:], values[:, :-1]) - sag
        return values, np.maximum(by_curvature, np.minimum(lowest, self.caps).sum(axis=-1))
