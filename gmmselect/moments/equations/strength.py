"""The strength of a system of formulas: that of each one's own first stage."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.errors import IdentificationError, listed
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.equations.design import EquationSystem
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.moments import LinearFits, LinearMoments


def fitted_alone(system: EquationSystem, fits: Fits) -> dict[str, LinearFits | None]:
    """2SLS of each formula that has a first stage, on its part of the first candidate in `fits`.

    It is None where those instruments do not identify the formula.
    """
    used = list(compress(fits.moments.block_names, fits.membership[0]))
    found: dict[str, LinearFits | None] = {}
    for equation in system.equations:
        if equation.residual is None and equation.design.n_endog:
            found[equation.name] = None
            with suppress(IdentificationError):
                alone = LinearMoments(equation.linear, fits.moments.covariance.take(equation.rows))
                found[equation.name] = alone.fit(np.isin(alone.block_names, used)[None]) or None
    return found


@dataclass(frozen=True, eq=False)
class SystemStrength(Strength):
    """Each formula is judged by its own critical value."""

    parts: list[Strength]

    @classmethod
    def of(cls, system: EquationSystem, fits: Fits) -> SystemStrength | None:
        """None if a formula is weak by itself, and constraints may make up for that."""
        parts: list[Strength] = []
        for name, alone in fitted_alone(system, fits).items():
            if alone is None:
                return None
            part = alone.strength()
            parts.append(replace(part, names=[f"{name}.{own}" for own in part.names]))
        names = [name for part in parts for name in part.names]
        statistic = np.array([f for part in parts for f in part.statistic])
        found = cls(names, statistic, fits.moments.covariance.kind, parts)
        is_tied = sum(len(own.regressors) for own in system.equations) > len(system.param_names)
        return None if is_tied and found.weak()[0].any() else found

    @property
    def reason(self) -> str | None:
        return next(filter(None, (part.reason for part in self.parts)), None)

    @property
    def is_rule_of_thumb(self) -> bool:
        return all(part.is_rule_of_thumb for part in self.parts)

    def critical_values(self, tau: float, alpha: float) -> dict[str, Any]:
        each = [part.critical(tau, alpha) for part in self.parts]
        return {"critical_value": np.repeat(each, [len(part.names) for part in self.parts])}

    def weak(self) -> tuple[Mask, float]:
        return np.array([own for part in self.parts for own in part.weak()[0]], dtype=bool), np.nan

    def finding(self, subject: str, weak: Mask, critical: float) -> str:
        first = next(part for part in self.parts if part.weak()[0].any())
        others = [name for name in compress(self.names, weak) if name not in first.names]
        also = f" So are those for {listed(others)}." if others else ""
        return first.finding(subject, *first.weak()) + also

    def doubt(self, subject: str) -> str | None:
        return next(filter(None, (part.doubt(subject) for part in self.parts)), None)
