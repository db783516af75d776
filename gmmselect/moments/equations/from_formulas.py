"""Named formulas and residuals, and a table, to an `EquationSystem`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.data.missing import count_gaps, joined_gaps
from gmmselect.data.user_table import Frame
from gmmselect.design.checks import refuse_endogenous_constant, refuse_totals
from gmmselect.design.constraints import read_constraints
from gmmselect.design.factor_runs import FirstBuild
from gmmselect.design.from_formula import CompleteRows, build, design_on, formula_rows
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.recipe import Recipe
from gmmselect.design.sample import Sample, Snapshot
from gmmselect.errors import (
    FormulaError,
    GmmSelectError,
    listed,
    refuse_repeats,
    unknown,
)
from gmmselect.formula.option_values import with_range_values
from gmmselect.formula.scope import Borrowed
from gmmselect.formula.syntax import Syntax, parse, parse_terms
from gmmselect.moments.equations.design import Equation, EquationSystem, Index
from gmmselect.moments.equations.redundancy import Pruned, pruned
from gmmselect.moments.equations.residual import (
    Residual,
    ResidualParts,
    read_residual,
    refuse_estimated_terms,
)
from gmmselect.moments.function.design import read_bounds, read_start

Equations: TypeAlias = Mapping[str, str | Residual]


@contextmanager
def within(name: str) -> Iterator[None]:
    """Say in which equation an error arose."""
    try:
        yield
    except GmmSelectError as error:
        error.args = (f"In equation {name!r}: {error}",)
        raise


def read_equations(equations: Any, scope: Mapping[str, Any]) -> Equations:
    """Check the user's dict, and write in the ranges of lags that come from `scope`."""
    if not isinstance(equations, Mapping) or not equations:
        raise FormulaError(
            "equations must be a dict that names each formula or Residual, as in "
            "{'supply': 'q ~ cost + [p ~ income]', 'demand': 'q ~ income + [p ~ cost]'}."
        )
    for name, equation in equations.items():
        if not isinstance(name, str) or not name.strip():
            raise FormulaError(f"An equation's name must be text, such as 'supply'; got {name!r}.")
        if not isinstance(equation, str | Residual):
            raise FormulaError(
                f"Equation {name!r} must be a formula, such as 'y ~ w + [x ~ z]', or a "
                f"gmmselect.Residual, not {type(equation).__name__}."
            )
    return {name: _with_ranges(name, equation, scope) for name, equation in equations.items()}


def _with_ranges(name: str, equation: str | Residual, scope: Mapping[str, Any]) -> str | Residual:
    with within(name):
        if isinstance(equation, str):
            return with_range_values(equation, scope)
        indexes = {k: with_range_values(terms, scope) for k, terms in equation.indexes.items()}
        instruments = with_range_values(equation.instruments, scope)
        return Residual(equation.expression, instruments, **indexes)


def lone_design(
    equations: Equations, recipe: Recipe, frame: Frame, first: FirstBuild
) -> LinearDesign | None:
    """If there is just one formula, and it has instruments, its design under a system's names."""
    (name, formula), *others = equations.items()
    with within(name):
        if others or not isinstance(formula, str) or not _syntax(formula, recipe).endogenous:
            return None
        return build(replace(recipe, formula=formula, prefix=f"{name}."), frame, first)


def read_system(
    equations: Equations, params: Any, bounds: Any, recipe: Recipe, frame: Frame, first: FirstBuild
) -> EquationSystem:
    """Each equation on its own complete rows, and the parameters in the order of their use."""
    starts = _read_params(params, frame)
    for option, is_given, remedy in [
        ("absorb", bool(recipe.attached.absorb), "Write the effects as C(...) terms"),
        ("left_out", recipe.left_out is not None, "Leave it out: an unused suspect is dropped"),
    ]:
        if is_given:
            raise GmmSelectError(
                f"{option} is only for one formula with instruments, and no bounds or "
                f"constraints. {remedy}."
            )
    has_suspects = False
    for name, equation in equations.items():
        with within(name):
            has_suspects |= bool(_syntax(equation, recipe).suspects)
    recipe = replace(recipe, term_blocks=recipe.term_blocks and not has_suspects)

    reader, founds, read = _EquationReader(starts, frame, first), [], []
    for name, equation in equations.items():
        with within(name):
            found, own = reader.read(name, equation, replace(recipe, borrowed=Borrowed()))
        founds.append(found)
        read.append(own)
    names = tuple(reader.places)
    _refuse_unused(starts, names, read)
    if bounds is not None and all(own.residual is None for own in read):
        raise GmmSelectError(
            "bounds= limits a search, and formulas are solved in closed form. Hold a coefficient "
            "at a value with constraints=, or write its equation as a gmmselect.Residual: for "
            "'y ~ w + [x ~ z]', Residual('y - xb', 'w + z', xb='w + x'), with bounds on 'xb.x'."
        )

    is_used = np.zeros(len(frame), dtype=bool)
    for own in read:
        is_used[own.rows] = True
    kept = None if is_used.all() else np.flatnonzero(is_used)
    if kept is not None:
        read = [
            replace(own, rows=np.searchsorted(kept, own.rows)).knowing(own.factor) for own in read
        ]
    start = np.array([starts.get(name, 0.0) for name in names])
    # A coefficient that has no start of the user's begins as near to zero as its bounds allow.
    has_start = np.isin(names, list(starts))
    lower, upper = read_bounds(bounds, names, np.where(has_start, start, np.nan), "params")
    start = start.clip(lower, upper)
    blocks = dict.fromkeys(block.name for own in read for block in own.design.blocks)
    return EquationSystem(
        equations=tuple(read),
        param_names=names,
        start=start,
        lower=lower,
        upper=upper,
        block_names=tuple(blocks),
        sample=_union(founds, frame, kept),
        weights=recipe.attached.take(kept).weights,
        dropped_columns=tuple(dict.fromkeys(reader.dropped)),
        dropped_blocks=tuple(name for name in dict.fromkeys(reader.blocks) if name not in blocks),
    )


def with_constraints(system: EquationSystem, given: Any) -> EquationSystem:
    """The system under the user's constraints, if there are any."""
    if given is None:
        return system
    bounded = np.isfinite(system.lower) | np.isfinite(system.upper)
    return replace(system, constraints=read_constraints(given, system.param_names, bounded))


def _syntax(equation: str | Residual, recipe: Recipe) -> Syntax:
    if isinstance(equation, Residual):
        return parse_terms(equation.instruments, "instruments", recipe.own_functions)
    if "~" not in equation:
        raise FormulaError(
            f"{equation!r} has no '~'. Write a formula, such as 'y ~ w + [x ~ z]', or for a "
            "residual gmmselect.Residual(expression, instruments)."
        )
    return parse(equation, recipe.own_functions)


def _read_params(params: Any, frame: Frame) -> dict[str, float]:
    if params is None or (isinstance(params, Mapping) and not params):
        return {}
    if not isinstance(params, Mapping | pd.Series):
        raise GmmSelectError(
            f"params must be a dict of each parameter's start, as in {{'a': 0.5}}; got {params!r}."
        )
    names, start = read_start(params, "params")
    if both := [name for name in names if name in frame]:
        raise FormulaError(
            f"{listed(both)} is both a parameter and a column of the data. Rename the parameter."
        )
    return dict(zip(names, start, strict=True))


@dataclass
class _EquationReader:
    """Reads one equation after another, with rows as positions in the `frame`."""

    starts: dict[str, float]
    frame: Frame
    first: FirstBuild
    #: The position of each parameter so far.
    places: dict[str, int] = field(default_factory=dict)
    indexes: dict[str, LinearDesign] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)

    def read(
        self, name: str, equation: str | Residual, recipe: Recipe
    ) -> tuple[CompleteRows, Equation]:
        if isinstance(equation, Residual):
            parts = read_residual(equation, list(self.starts), recipe, self.frame, self.first)
            return parts.found, self._residual(name, equation, parts)
        syntax = _syntax(equation, recipe)
        refuse_estimated_terms(syntax, self.starts)
        if syntax.optional:
            raise FormulaError(
                "optional() is for a model of one formula with instruments. In a system, every "
                "candidate has the same regressors: keep the term or remove it."
            )
        found = formula_rows(syntax, replace(recipe, formula=equation), self.frame, self.first)
        return found, self._formula(name, found, design_on(syntax, found))

    def _formula(self, name: str, found: CompleteRows, written: LinearDesign) -> Equation:
        refuse_totals(written)
        refuse_endogenous_constant(written)
        own = self._pruned(name, written, has_outcome=True)
        params = self._new(name, own.design.names(own.design.narrow_regressors))
        return Equation(name, self._rows(found), own.design, params).knowing(own.factor)

    def _residual(self, name: str, residual: Residual, parts: ResidualParts) -> Equation:
        instruments = self._pruned(name, parts.instruments)
        scalars = [self.places.setdefault(n, len(self.places)) for n in parts.expression.scalars]
        indexes, matrices = [], {}
        for label, written in parts.indexes.items():
            own = self._pruned(label, written)
            params = self._index_params(label, own.design)
            indexes.append(Index(label, params, own.design.predictor))
            matrices[label] = own.design.columns.array(own.design.controls)
        params = np.concatenate([np.array(scalars, dtype=int), *(own.params for own in indexes)])
        if not len(params):
            raise FormulaError(
                f"{residual.expression} has no parameter. Name each in params=, with its start."
            )
        expression = replace(parts.expression, indexes=matrices)
        rows = self._rows(parts.found)
        equation = Equation(name, rows, instruments.design, params, expression, tuple(indexes))
        return equation.knowing(instruments.factor)

    def _index_params(self, label: str, design: LinearDesign) -> Integers:
        """Equations that have the same index share its coefficients."""
        columns = design.names(design.controls)
        if label not in self.indexes:
            self.indexes[label] = design
            return self._new(label, columns)
        earlier = self.indexes[label]
        learns = any(factor.states for factor in getattr(earlier.predictor, "factors", ()))
        if sorted(columns) != sorted(earlier.names(earlier.controls)) or (
            learns and not earlier.sample.index.equals(design.sample.index)
        ):
            raise FormulaError(
                f"An earlier equation has an index {label} too, with other columns. To share its "
                "coefficients, give both the same terms and rows; otherwise rename one."
            )
        return np.array([self.places[f"{label}.{column}"] for column in columns])

    def _new(self, owner: str, columns: Sequence[str]) -> Integers:
        names, before = [f"{owner}.{column}" for column in columns], len(self.places)
        remedy = "Rename the equation or the index."
        refuse_repeats([*self.places, *names], "parameters", remedy, FormulaError)
        self.places |= {name: j for j, name in enumerate(names, before)}
        return np.arange(before, len(self.places))

    def _pruned(self, owner: str, written: LinearDesign, has_outcome: bool = False) -> Pruned:
        own = pruned(written, has_outcome)
        self.dropped += [f"{owner}.{column}" for column in own.dropped]
        self.blocks += [block.name for block in written.blocks]
        return own

    def _rows(self, found: CompleteRows) -> Integers:
        return np.arange(len(self.frame)) if found.kept.rows is None else found.kept.rows


def _refuse_unused(
    starts: Mapping[str, float], names: Sequence[str], equations: Sequence[Equation]
) -> None:
    if starts and all(equation.residual is None for equation in equations):
        raise GmmSelectError(
            f"params gives a start for {listed(starts)}, but formulas are solved in closed form. "
            "Leave it out, or write the equation as a gmmselect.Residual."
        )
    for name in starts:
        if name not in names:
            hint = f" {unknown('coefficient', name, names)}" if "." in name else ""
            raise FormulaError(
                f"No equation uses the parameter {name}. Remove it from params, or write it in a "
                f"residual.{hint}"
            )


def _union(founds: Sequence[CompleteRows], frame: Frame, kept: Integers | None) -> Sample:
    """The sample of the rows that any equation has."""
    recipe, rows = founds[0].recipe, frame.rows.take(kept)
    gaps = [pair for found in founds for pair in found.gaps.items()]
    is_lost, n_zero_weight = np.ones(len(frame), dtype=bool), 0
    is_lost[slice(None) if kept is None else kept] = False
    if (weights := recipe.attached.weights) is not None:
        gaps.append((recipe.attached.weights_name, np.isnan(weights)))
        is_lost, n_zero_weight = is_lost & (weights != 0), int((weights == 0).sum())
    # An index of dates is the time of those equations that take lags.
    timelines = (found.recipe.timeline for found in founds)
    timeline = max(filter(None, timelines), key=lambda own: own.time is not None, default=None)
    used = frozenset(name for found in founds for name in found.variables)
    return Sample(
        rows=rows,
        n_missing=int(is_lost.sum()),
        n_zero_weight=n_zero_weight,
        missing=recipe.missing,
        snapshot=Snapshot.of_table(frame.table, kept, used),
        missing_in=count_gaps(joined_gaps((name, mask & is_lost) for name, mask in gaps)),
        timeline=timeline and timeline.take(kept),
        follows_rows=False,
    )
