"""A system's names and counts, and what summaries and comparisons say of its equations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.errors import listed
from gmmselect.moments.description import Description, SummaryParts, main_regressors
from gmmselect.moments.equations.design import Equation, EquationSystem


@dataclass(frozen=True)
class EquationFacts:
    """What is said of one equation."""

    name: str
    #: None for a residual.
    outcome: str | None
    nobs: int
    n_params: int
    #: A formula's endogenous regressors, as parameters.
    endogenous: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemDescription(Description):
    """It has no one outcome. A coefficient whose column instruments itself is a control."""

    equations: tuple[EquationFacts, ...]

    @property
    def kind_name(self) -> str:
        return "a model of equations"

    @property
    def moment_word(self) -> str:
        return "instrument"

    def summary_parts(self, diagnostics: Any, **_: Any) -> SummaryParts:
        table = pd.DataFrame(
            [(own.outcome or "(residual)", own.nobs, own.n_params) for own in self.equations],
            pd.Index([own.name for own in self.equations], name="Equation"),
            ["Outcome", "Rows", "Parameters"],
        )
        return SummaryParts(sections=[("Equations", table)])


def describe_system(system: EquationSystem) -> SystemDescription:
    """All but what was warned of."""
    controls = {
        name: moment
        for equation in system.equations
        for name, moment in _self_instrumenting(system, equation).items()
    }
    if len(controls) == len(system.param_names):
        # Regressions alone: the main regressors take the place of endogenous ones.
        for equation in system.equations:
            own = {system.param_names[j].partition(".")[2]: j for j in equation.params}
            for column in main_regressors(list(own)):
                controls.pop(system.param_names[own[column]], None)
    names, block_of = np.array(system.moment_names, dtype=object), system.block_of
    sample, used = system.sample, set(controls.values())
    return SystemDescription(
        outcome=listed(equation.name for equation in system.equations),
        param_names=system.param_names,
        focus=tuple(name for name in system.param_names if name not in controls),
        baseline=tuple(name for name in names[block_of < 0] if name not in used),
        block_names=system.block_names,
        block_instruments=tuple(
            tuple(names[block_of == j]) for j in range(len(system.block_names))
        ),
        nobs=system.nobs,
        n_missing=sample.n_missing,
        missing_in=sample.missing_in,
        n_zero_weight=sample.n_zero_weight,
        dropped_columns=system.dropped_columns,
        weighted=system.weights is not None,
        period_note=sample.timeline.period_note if sample.timeline else None,
        has_outcome=False,
        has_first_stage=False,
        equations=tuple(_facts(equation) for equation in system.equations),
    )


def _self_instrumenting(system: EquationSystem, equation: Equation) -> dict[str, str]:
    """The parameters whose columns are trusted instruments of the equation, and those moments."""
    design, name = equation.design, equation.name
    if equation.residual is None:
        return {f"{name}.{own}": f"{name}.{own}" for own in design.names(design.controls)}
    suspect = [j for block in design.blocks for j in design.instruments[list(block.columns)]]
    trusted = set(design.names(np.setdiff1d(equation.moment_columns, suspect)))
    found = {}
    for index in equation.indexes:
        for param in (system.param_names[j] for j in index.params):
            if (column := param.removeprefix(f"{index.name}.")) in trusted:
                trusted.remove(column)
                found[param] = f"{name}.{column}"
    return found


def _facts(equation: Equation) -> EquationFacts:
    design = equation.design
    return EquationFacts(
        equation.name,
        design.columns.names[-1] if equation.residual is None else None,
        len(equation.rows),
        len(equation.params),
        tuple(f"{equation.name}.{name}" for name in design.names(design.endogenous)),
    )
