"""A system's names and counts, and what summaries and comparisons say of its equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from gmmselect.errors import NotAvailableError, counted, listed
from gmmselect.moments.description import Description, SummaryParts, main_regressors
from gmmselect.moments.equations.design import Equation, EquationSystem, Index
from gmmselect.moments.equations.prediction import linear_parts
from gmmselect.moments.equations.strength import fitted_alone
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.first_stage import FirstStage

#: The most lines that a summary spends on the equations.
_LISTED = 8


@dataclass(frozen=True)
class EquationFacts:
    """What is said of one equation."""

    name: str
    #: A formula has the first, and a residual the second, which is its expression with
    #: the value of each number that it takes from the caller.
    outcome: str | None
    residual: str | None
    nobs: int
    n_params: int
    #: As parameters, the regressors or an index's terms that do not instrument themselves.
    endogenous: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemDescription(Description):
    """It has no one outcome. A coefficient whose column instruments itself is a control."""

    marks_suspects: ClassVar[bool] = True

    equations: tuple[EquationFacts, ...]
    #: What `predict` builds.
    parts: tuple[Index, ...]

    @property
    def kind_name(self) -> str:
        return "a model of equations"

    @property
    def moment_word(self) -> str:
        return "instrument"

    @property
    def is_linear(self) -> bool:
        return all(own.outcome is not None for own in self.equations)

    @property
    def reports_convergence(self) -> bool:
        return not self.is_linear

    @property
    def has_instruments(self) -> bool:
        is_iv = any(own.endogenous for own in self.equations)
        return is_iv or not self.is_linear

    @property
    def df_resid(self) -> int:
        """The least of the equations', since each spends only its own parameters."""
        return min(own.nobs - min(own.n_params, self.n_params) for own in self.equations)

    def in_print_order(self, names: Sequence[str]) -> list[str]:
        """Residuals' scalar parameters, and then formula by formula and index by index."""
        places = {self.param_names[j]: k for k, part in enumerate(self.parts) for j in part.params}
        return sorted(names, key=lambda name: places.get(name, -1))

    def estimator_title(self, estimation: Estimation, cov_type: str) -> str:
        if not self.has_instruments and self.constraints is None:
            return "OLS"
        prefix, name = "" if self.is_linear else "Nonlinear ", estimation.estimator
        if name == "one-step" and estimation.start_weights is None:
            return f"{prefix}2SLS"
        if cov_type != "nonrobust" or name not in ("gmm", "iterated"):
            return estimation.title
        if len(self.equations) == 1:
            return f"{prefix}2SLS"
        return f"{prefix}3SLS" + ", iterated" * (name == "iterated")

    def cannot_predict(self) -> NotAvailableError:
        if self.parts:
            return NotAvailableError("Equations predict from their results: results.predict().")
        return NotAvailableError(
            "These residuals have no outcome or index to predict. resid has their values."
        )

    def diagnose(self, diagnosed: Callable[[], Fits]) -> dict[str, FirstStage]:
        """By equation, the first stage of each formula whose own instruments identify it."""
        if not any(own.outcome and own.endogenous for own in self.equations):
            return {}
        fits = diagnosed()
        moments: Any = fits.moments.unrestricted(fits.membership[0])[0]
        alone = fitted_alone(moments.system, fits)
        return {name: own.first_stage() for name, own in alone.items() if own is not None}

    def first_stages(self, diagnostics: Any) -> list[tuple[tuple[str, ...], FirstStage]]:
        found = (own for own in self.equations if own.name in diagnostics)
        return [(own.endogenous, diagnostics[own.name]) for own in found]

    def summary_parts(self, diagnostics: Any, **_: Any) -> SummaryParts:
        lines, notes = [], []
        for own in self.equations:
            endogenous = listed((name.removeprefix(f"{own.name}.") for name in own.endogenous), 8)
            rows = counted(own.nobs, "row")
            model = f"{own.outcome} on {counted(own.n_params, 'regressor')}"
            role = "instrumented" if own.residual else "endogenous"
            text = f"{own.residual or model}; {rows}" + f"; {role}: {endogenous}" * bool(endogenous)
            lines.append((f"Equation {own.name}", text))
        if len(lines) > _LISTED:
            lines[_LISTED - 2 : -1] = [("...", counted(len(lines) - _LISTED + 1, "more equation"))]
        if any(own.nobs < self.nobs for own in self.equations):
            notes.append("Each equation keeps its own complete rows. N counts those that any has.")
        count = f"{len(self.equations):,}"
        return SummaryParts(right=[("No. Equations", count)], model=lines, notes=notes)

    def comparison_rows(self, diagnostics: Any, clustered_by_draw: bool) -> dict[str, Any]:
        fewest, most = (end(own.nobs for own in self.equations) for end in (min, max))
        if fewest == self.nobs:
            return {}
        return {"N by equation": fewest if fewest == most else f"{fewest:,} to {most:,}"}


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
        constraints=system.constraints,
        has_outcome=False,
        has_first_stage=False,
        equations=tuple(_facts(system, equation) for equation in system.equations),
        parts=linear_parts(system),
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


def _facts(system: EquationSystem, equation: Equation) -> EquationFacts:
    design, counts = equation.design, (len(equation.rows), len(equation.params))
    if equation.residual is None:
        endogenous = tuple(f"{equation.name}.{name}" for name in design.names(design.endogenous))
        return EquationFacts(equation.name, design.columns.names[-1], None, *counts, endogenous)
    # A parameter that was left out of `params` becomes such a number, and must not pass unseen.
    taken = equation.residual.borrowed.values.items()
    fixed = [f"{name} fixed at {float(own):g}" for name, own in taken if isinstance(own, Real)]
    text = ", ".join([equation.residual.text, *fixed])
    exogenous = _self_instrumenting(system, equation)
    terms = (system.param_names[j] for index in equation.indexes for j in index.params)
    endogenous = tuple(name for name in terms if name not in exogenous)
    return EquationFacts(equation.name, None, text, *counts, endogenous)
