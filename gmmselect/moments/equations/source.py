"""Formulas and residuals as the source of a model's moments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.sample import Sample
from gmmselect.errors import (
    DataError,
    DroppedColumnWarning,
    GmmSelectError,
    IdentificationError,
    counted,
    listed,
    warn,
)
from gmmselect.moments.constrained import ConstrainedMoments
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.equations import linear
from gmmselect.moments.equations.description import SystemDescription, describe_system
from gmmselect.moments.equations.design import EquationSystem
from gmmselect.moments.equations.redundancy import pruned
from gmmselect.moments.equations.residual_rows import ResidualRows
from gmmselect.moments.equations.residuals import residual_moments
from gmmselect.moments.estimation import Estimation, read_estimator
from gmmselect.moments.function.source import searching
from gmmselect.moments.interface import Moments
from gmmselect.moments.source import Source, refuse_solver

_THREE_STAGES = "estimator='gmm' and cov_type='nonrobust'"
#: What to do for the estimators that other packages name.
_OTHER_NAMES = {
    "3sls": f"For 3SLS, use {_THREE_STAGES}.",
    "sur": "For SUR, give every formula all the system's regressors, set those that it lacks to "
    f"zero, as in constraints='a.x2 = 0, b.x1 = 0', and use {_THREE_STAGES}.",
}


class EquationSource(Source):
    """Formulas alone are solved in closed form, and residuals by search."""

    def __init__(self, system: EquationSystem) -> None:
        self.system = system
        residuals = (own.residual for own in system.equations if own.residual is not None)
        self.storable = not any(own.borrowed.may_hold_tables for own in residuals)

    @property
    def sample(self) -> Sample:
        return self.system.sample

    def describe(self) -> SystemDescription:
        return describe_system(self.system)

    def check(self) -> None:
        _require_enough_moments(self.system.reduced())
        if dropped := self.system.dropped_columns:
            warn(
                "Dropped columns that add nothing to those before them in their equation or index: "
                f"{listed(dropped)}.",
                DroppedColumnWarning,
            )

    def dropped_blocks(self) -> list[str]:
        return list(self.system.dropped_blocks)

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        if isinstance(estimator, str) and estimator.lower() == "2sls":
            estimator = "one-step"
        if not self.system.is_linear:
            return searching(estimator, center, solver, self.system.moment_names)
        refuse_solver(solver)
        name = "gmm" if estimator is None else estimator
        if remedy := _OTHER_NAMES.get(str(name).lower()):
            raise GmmSelectError(f"There is no estimator={name!r}. {remedy}")
        return Estimation(read_estimator(name, linear.ESTIMATORS), center)

    def without(self, gaps: dict[str, Mask]) -> EquationSource:
        kept, sample = self.sample.without(gaps)
        system = replace(self.system.take(kept), sample=sample)
        for own in system.equations:
            if not len(own.rows) or pruned(own.design, own.residual is None).dropped:
                raise DataError(
                    f"Without the rows that lack {listed(gaps)}, equation {own.name!r} has columns "
                    "that add nothing. Leave those rows out when you build the model, by subset=."
                )
        return EquationSource(system)

    def moments(self, covariance: Covariance, estimation: Estimation) -> Moments:
        system = self.system
        if system.constraints is not None:
            reduced = EquationSource(system.reduced()).moments(covariance, estimation)
            return ConstrainedMoments(reduced, system.constraints)
        if not system.is_linear:
            return residual_moments(system, covariance, estimation)
        moments = linear.LinearSystemMoments(system, covariance, estimation)
        moments.require_identified()
        return moments

    def moment_rows(self, params: Vector) -> Matrix:
        rows = ResidualRows(self.system)
        return rows.moments(params) @ rows.written.T

    def mean_jacobian(self, params: Vector) -> Matrix:
        rows = ResidualRows(self.system)
        return rows.written @ rows.jacobian(params)


def _require_enough_moments(system: EquationSystem) -> None:
    """Refuse equations whose instruments are fewer than the parameters that they alone have."""
    equations = system.equations
    uses = np.bincount(np.concatenate([equation.params for equation in equations]))
    groups = [([own], own.params[uses[own.params] == 1]) for own in equations]
    for group, params in [*groups, (list(equations), np.arange(len(uses)))]:
        moments = [name for equation in group for name in equation.moment_names]
        if len(moments) < max(len(params), 1):
            raise IdentificationError(
                f"{listed(repr(own.name) for own in group)} is not identified: "
                f"{counted(len(params), 'parameter')} "
                f"({listed(system.param_names[j] for j in params)}) but "
                f"{counted(len(moments), 'independent instrument')} ({listed(moments)}). Add "
                "instruments"
                + (
                    ", or constraints."
                    if system.is_linear
                    else ": an exogenous term of an index must be written among them too."
                )
            )
