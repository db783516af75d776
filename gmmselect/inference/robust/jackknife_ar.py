"""The jackknife Anderson-Rubin test (Mikusheva and Sun 2022), for many weak instruments.

It rejects when N/√S is above the one-sided normal point. N is quadratic in the coefficient and S is
quartic, so the set's ends are roots of polynomials.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from gmmselect.arrays import Mask, Vector
from gmmselect.design.subsets import with_instruments_at
from gmmselect.design.targets import Targets
from gmmselect.errors import IdentificationError, NotAvailableError, listed, warn
from gmmselect.fitting.fit import Fit
from gmmselect.inference.inversion import accepted_between
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.strength import (
    MAX_SHIFT,
    NOTABLE_SHIFT,
    jackknife_forms,
    ratio_shift,
)


@dataclass(frozen=True, eq=False)
class JackknifeAR(Invertible):
    """The test of `target`, which is `multiple` times the endogenous regressor's coefficient."""

    projections: DesignProjections
    target: Targets
    multiple: float
    label = "Jackknife AR"

    @classmethod
    def of(cls, fit: Fit, trusted: Mask, target: Targets) -> JackknifeAR:
        """The test on a fit's baseline and its `trusted` blocks."""
        about = fit.about
        if not about.has_first_stage or len(about.focus) != 1:
            raise NotAvailableError(
                "method='jackknife-ar' needs a linear model with one endogenous regressor. Use "
                "method='ar' or 'clr'."
            )
        own = about.param_names.index(about.focus[0])
        if not target.is_linear or np.flatnonzero(target.linear[0]).tolist() != [own]:
            raise NotAvailableError(
                f"method='jackknife-ar' tests the coefficient of {about.focus[0]} alone, and not "
                f"{target.names[0]}. Use method='ar' or 'clr'."
            )
        source = fit.specification.linear_source("A robust test")
        assert fit.covariance is not None
        if not fit.covariance.independent:
            raise NotAvailableError(
                "method='jackknife-ar' needs independent rows, and this fit has "
                f"cov_type={fit.covariance.kind!r}. The interval of LinearIV's "
                "estimator='ujive' allows for many instruments under any cov_type."
            )
        source, trusted = source.unrestricted(trusted)
        projections = source.projections
        if not trusted.all():
            baseline, blocks = source.block_instruments()
            parts = [
                baseline,
                *(own for own, use in zip(blocks.values(), trusted, strict=True) if use),
            ]
            projections = DesignProjections(
                with_instruments_at(source.design, np.concatenate(parts))
            )
        test = cls(projections, target, float(target.linear[0, own]))
        test._check()
        return test

    def _check(self) -> None:
        projections = self.projections
        if not projections.rank:
            design = projections.design
            raise IdentificationError(
                "After a choice among suspects, a robust test rests on the baseline, which has no "
                f"instrument for {listed(design.names(design.endogenous))}. If you trust them all, "
                "fit LinearIV and ask it."
            )
        if projections.full.rank >= projections.nobs:
            raise NotAvailableError(
                "The jackknife AR test needs fewer instruments and controls than rows."
            )
        shift = ratio_shift(projections)
        if shift <= NOTABLE_SHIFT:
            return
        cause = (
            "The jackknife AR test takes the controls as few, but there are "
            f"{projections.controls.rank:,}, absorbed effects included."
        )
        remedy = "The interval of LinearIV's estimator='ujive' allows for many controls."
        if shift > MAX_SHIFT:
            raise NotAvailableError(
                f"{cause} A 5% test would reject a true value over 10% of the time. {remedy}"
            )
        size = special.ndtr(shift + special.ndtri(0.05))
        warn(f"{cause} A 5% test then rejects a true value about {size:.0%} of the time. {remedy}")

    @cached_property
    def _units(self) -> tuple[float, float]:
        """OLS, and the residual's length over the regressor's: b = centre + scale·t."""
        d, y = self.projections.net.T
        centre = float(d @ y / (d @ d))
        return centre, float(np.linalg.norm(y - centre * d) / np.linalg.norm(d))

    @cached_property
    def _polynomials(self) -> tuple[Polynomial, Polynomial]:
        """N and S in t, for the residual e₀ + t·e₁ of two orthonormal parts."""
        centre, scale = self._units
        length = scale * np.linalg.norm(self.projections.net[:, 0])
        parts = np.array([[-centre, -scale], [1, 0]]) / length
        numerator, variance = jackknife_forms(self.projections, parts)
        powers = np.add.outer([0, 1], [0, 1]).ravel()
        return (
            Polynomial(np.bincount(powers, numerator.ravel())),
            Polynomial(np.bincount(np.add.outer(powers, powers).ravel(), variance.ravel())),
        )

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        """The statistic and the p-value. Where S is not positive, the sign of N decides."""
        centre, scale = self._units
        numerator, variance = (
            p((values / self.multiple - centre) / scale) for p in self._polynomials
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = numerator / np.sqrt(variance)
        statistic = np.where(variance > 0, ratio, np.where(numerator > 0, np.inf, -np.inf))
        return statistic, special.ndtr(-statistic)

    def pieces(self, alpha: float) -> Intervals:
        numerator, variance = self._polynomials
        centre, scale = self.multiple * np.array(self._units)
        margin = numerator**2 - special.ndtri(alpha) ** 2 * variance
        # The verdict is the same between neighbouring roots. A complex one does no harm.
        roots = np.append(numerator.roots(), margin.roots()).real
        return accepted_between(
            roots, lambda t: self.test(centre + scale * t)[1] > alpha, centre, scale
        )
