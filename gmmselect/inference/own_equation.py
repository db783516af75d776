"""A system's formulas as linear models of their own.

A test of one formula's coefficients needs no other equation. It then holds however weak or wrong
the others are, and has every test of a linear model to choose from.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.candidates.sets import AllSubsets
from gmmselect.design.targets import Targets
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import IdentificationError, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import PreparedModel, run_beside
from gmmselect.fitting.specification import Specification
from gmmselect.inference.nonlinear_targets import involved
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.equations.design import Equation
from gmmselect.moments.equations.source import EquationSource
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.source import Source


@dataclass(frozen=True, eq=False)
class OwnEquation:
    """One formula, fitted by 2SLS on its own rows and some of its blocks."""

    name: str
    fit: Fit
    #: Its rows among the system's.
    rows: Integers
    #: The system's estimates, and their standard errors.
    params: pd.Series
    errors: Vector
    #: The parameters that each function reads, by its id. The formulas share this.
    seen: dict[int, tuple[UserFunction, Mask]] = field(default_factory=dict)

    @property
    def param_names(self) -> list[str]:
        """Its parameters, as the system names them."""
        return [f"{self.name}.{own}" for own in self.fit.about.param_names]

    def enters(self, targets: Targets) -> Mask:
        """Which targets depend on its parameters."""
        return self._depend(targets, self.params.index.isin(self.param_names))

    def determines(self, targets: Targets) -> Mask:
        """Which depend on no others."""
        return ~self._depend(targets, ~self.params.index.isin(self.param_names))

    def _depend(self, targets: Targets, on: Mask) -> Mask:
        used = targets.linear != 0
        for j, function in enumerate(targets.functions):
            if function is not None:
                if id(function) not in self.seen:
                    found = involved(targets.take([j]), self.params.to_numpy(), self.errors)
                    self.seen[id(function)] = function, found
                used[j] = self.seen[id(function)][1]
        return np.asarray(used[:, on].any(axis=1))

    def own(self, targets: Targets) -> Targets:
        """The system's targets as its own, under the same names."""
        names = self.param_names
        return replace(
            targets,
            param_names=self.fit.about.param_names,
            linear=targets.linear[:, self.params.index.get_indexer(pd.Index(names))],
            functions=tuple(
                own and replace(own, function=partial(_in_system, own, self.params, names))
                for own in targets.functions
            ),
        )


def _in_system(function: UserFunction, every: pd.Series, names: list[str], own: pd.Series) -> Any:
    params = every.copy()
    params[names] = own.to_numpy()
    return function(params)


def own_equations(fit: Fit, blocks: Mask | None = None) -> list[OwnEquation]:
    """The formulas that the baseline and `blocks` identify; none if constraints tie them.

    The blocks are by default those that the fit takes as valid.
    """
    source = fit.specification.source
    if not isinstance(source, EquationSource) or fit.about.constraints is not None:
        return []
    used = fit.taken_as_valid if blocks is None else blocks

    def fitted() -> list[OwnEquation]:
        names, found = list(compress(fit.about.block_names, used)), []
        params = pd.Series(fit.params, list(fit.about.param_names))
        errors = np.sqrt(np.abs(fit.cov.diagonal()))
        for equation in source.system.equations:
            with quiet():
                own = _fitted(fit, equation, names) if equation.residual is None else None
            found += [OwnEquation(equation.name, own, equation.rows, params, errors)] if own else []
        return found

    # Anew for each caller, since a user's function may read variables that have changed.
    seen: dict[int, tuple[UserFunction, Mask]] = {}
    kept = fit.memo.once(("equations", used.tobytes()), fitted)
    return [replace(own, seen=seen) for own in kept]


def without_constraints(fit: Fit, blocks: Mask) -> Fit | None:
    """A system of formulas by 2SLS, free of its constraints; None unless `blocks` identify that."""
    source = fit.specification.source
    if not (isinstance(source, EquationSource) and source.system.is_linear):
        return None
    with quiet(), suppress(IdentificationError):
        free = EquationSource(replace(source.system, constraints=None))
        prepared = _prepared(fit, free, fit.moments.covariance, "one-step")
        if len(prepared.moments.fit_one(blocks)):
            return run_beside(fit, prepared, compress(fit.about.block_names, blocks))
    return None


def _fitted(fit: Fit, equation: Equation, blocks: list[str]) -> Fit | None:
    """None unless the blocks of these names identify it. Candidates share its moments."""

    def alone() -> PreparedModel:
        source = LinearSource(equation.design)
        source.system = equation.linear
        covariance = fit.moments.covariance.take(equation.rows)
        return _prepared(fit, source, covariance, source.estimator_name(None))

    prepared = fit.memo.once(("formula", equation.name), alone)
    moments = prepared.moments.dense
    used = np.isin(moments.block_names, blocks)
    if not len(moments.fit_one(used)):
        return None
    inference = "auto" if fit.inference in ("union", "conventional") else fit.inference
    return run_beside(fit, prepared, compress(moments.block_names, used), inference)


def _prepared(fit: Fit, source: Source, covariance: Covariance, estimator: str) -> PreparedModel:
    """For an `estimator` of one step, which needs no correction for its weight."""
    model, plain = Specification.of(source, AllSubsets(), ()), replace(covariance, windmeijer=False)
    return PreparedModel.of(model, plain, Estimation(estimator, fit.estimation.center), [])


def in_one_formula(fit: Fit, targets: Targets) -> tuple[Fit, Targets]:
    """The fit and targets of the one formula that the targets read; or else those given."""
    for equation in own_equations(fit):
        if equation.determines(targets).all():
            return equation.fit, equation.own(targets)
    return fit, targets
