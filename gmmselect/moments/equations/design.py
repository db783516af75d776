"""A system of equations as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.design.constraints import Constraints
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Sample
from gmmselect.design.subsets import take_rows
from gmmselect.formula.prediction import Predictor
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.adjusted_rows import AdjustedRows
from gmmselect.moments.linear.system import Factored, LinearSystem, build_system

if TYPE_CHECKING:
    from gmmselect.moments.equations.expression import Expression


@dataclass(frozen=True, eq=False)
class Index:
    """A linear index in a residual."""

    name: str
    #: The positions of its coefficients among the system's parameters.
    params: Integers
    #: What builds its columns for new rows.
    predictor: Predictor


@dataclass(frozen=True, eq=False)
class Equation:
    """One residual and its instruments, on its own complete rows. No column is redundant."""

    name: str
    #: Its rows, as rising positions among the system's.
    rows: Integers
    #: For a `residual`, the only control is the constant, and the outcome is a placeholder.
    design: LinearDesign
    #: The positions of its parameters among the system's. A formula's run as its `regressors`.
    params: Integers
    #: None for a formula.
    residual: Expression | None = None
    indexes: tuple[Index, ...] = ()

    @cached_property
    def factor(self) -> Factored:
        """One pass over the design's rows."""
        return AdjustedRows(self.design).factor()

    def knowing(self, factor: Factored | None) -> Equation:
        """Itself, spared that pass if it has been made."""
        if factor is not None:
            vars(self)["factor"] = factor
        return self

    @cached_property
    def linear(self) -> LinearSystem:
        """A formula as a model of its own, which its own instruments must identify."""
        return build_system(self.design, known=self.factor)

    @property
    def regressors(self) -> Integers:
        """The design's column for each of a formula's parameters."""
        return self.design.narrow_regressors

    @property
    def moment_columns(self) -> Integers:
        """The design's column for each moment: the controls, the baseline, then each block."""
        return np.arange(self.design.n_controls + self.design.n_instruments)

    @property
    def moment_names(self) -> list[str]:
        return [f"{self.name}.{name}" for name in self.design.names(self.moment_columns)]

    @property
    def n_params(self) -> int:
        """How many parameters it estimates."""
        return len(self.params)

    def coefficients(self, params: Vector) -> Vector:
        """Its own, from the system's parameters."""
        return params[self.params]

    def chained(self, slopes: Matrix) -> Matrix:
        """Derivatives by its `coefficients`, as derivatives by its `params`."""
        return slopes

    def take(self, rows: Integers, nobs: int) -> Equation:
        """The equation in the system that has these of its `nobs` rows."""
        place = np.full(nobs, -1)
        place[self.rows] = np.arange(len(self.rows))
        kept = np.flatnonzero(place[rows] >= 0)
        own = place[rows[kept]]
        residual = None if self.residual is None else self.residual.take(own)
        return replace(self, rows=kept, design=take_rows(self.design, own), residual=residual)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstrainedEquation(Equation):
    """Its coefficients are `offset` + `spread` @ its `params`, which others may share."""

    offset: Vector
    spread: Matrix

    @classmethod
    def of(cls, equation: Equation, constraints: Constraints) -> Equation:
        spread = constraints.spread[equation.params]
        used = np.flatnonzero(spread.any(axis=0))
        own = {field.name: getattr(equation, field.name) for field in fields(equation)}
        own["params"] = used
        found = cls(**own, offset=constraints.offset[equation.params], spread=spread[:, used])
        return found.knowing(vars(equation).get("factor"))

    @property
    def n_params(self) -> int:
        return int(np.linalg.matrix_rank(self.spread)) if self.spread.size else 0

    def coefficients(self, params: Vector) -> Vector:
        return self.offset + self.spread @ params[self.params]

    def chained(self, slopes: Matrix) -> Matrix:
        return slopes @ self.spread


@dataclass(frozen=True, eq=False)
class EquationSystem:
    """Equations on the union of their rows. A row that one lacks adds zero to its moments."""

    equations: tuple[Equation, ...]
    param_names: tuple[str, ...]
    start: Vector
    lower: Vector
    upper: Vector
    #: A name that several equations use is one block.
    block_names: tuple[str, ...]
    sample: Sample
    #: Positive, for each of the system's rows; or None.
    weights: Vector | None = None
    constraints: Constraints | None = None
    #: The columns that added nothing, as ``equation.column``.
    dropped_columns: tuple[str, ...] = ()
    #: The blocks that had no other columns.
    dropped_blocks: tuple[str, ...] = ()

    @property
    def nobs(self) -> int:
        return len(self.sample.rows)

    @property
    def is_linear(self) -> bool:
        return all(equation.residual is None for equation in self.equations)

    @property
    def moment_names(self) -> list[str]:
        """Equation by equation."""
        return [name for equation in self.equations for name in equation.moment_names]

    @property
    def block_of(self) -> Integers:
        """Each moment's position in `block_names`; −1 for controls and the baseline."""
        parts = []
        for equation in self.equations:
            design, own = equation.design, np.full(len(equation.moment_columns), -1)
            for block in design.blocks:
                own[design.instruments[list(block.columns)]] = self.block_names.index(block.name)
            parts.append(own)
        return np.concatenate(parts)

    def reduced(self) -> EquationSystem:
        """The system in the parameters that its constraints leave free."""
        if (constraints := self.constraints) is None:
            return self
        lower, upper = constraints.free_bounds(self.lower, self.upper)
        return replace(
            self,
            equations=tuple(ConstrainedEquation.of(own, constraints) for own in self.equations),
            param_names=constraints.free_names,
            start=self.start[constraints.free].clip(lower, upper),
            lower=lower,
            upper=upper,
            constraints=None,
        )

    def take(self, rows: Integers) -> EquationSystem:
        """The system on the rows at some positions, which may repeat."""
        sample = self.sample
        timeline = sample.timeline and sample.timeline.take(rows)
        return replace(
            self,
            equations=tuple(equation.take(rows, self.nobs) for equation in self.equations),
            sample=Sample(sample.rows.take(rows), missing=sample.missing, timeline=timeline),
            weights=None if self.weights is None else self.weights[rows],
        )
