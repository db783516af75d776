"""The regressors of new rows, coded as those of the sample were."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Matrix, State, Vector
from gmmselect.data.groups import Effect, Grouping, read_groupings
from gmmselect.data.missing import in_any_column, refuse_infinite
from gmmselect.data.polars_frames import from_polars
from gmmselect.data.timeline import Clock
from gmmselect.data.user_table import Frame, Rows, as_array, as_frame
from gmmselect.data.values import as_numbers, match_levels
from gmmselect.errors import DataError, counted, listed, warn
from gmmselect.formula.allow_list import require_harmless
from gmmselect.formula.assembly import assemble
from gmmselect.formula.coding import Product
from gmmselect.formula.factors import Categorical, Numeric, Value
from gmmselect.formula.lags import Earlier, LagEvaluation, is_reproducible
from gmmselect.formula.reads import lookups
from gmmselect.formula.scope import Borrowed


@dataclass(frozen=True, eq=False)
class Collinearity:
    """The exact linear relations among a sample's controls and absorbed effects.

    A prediction is estimable only for a row that obeys them too. They are held as one random
    combination, which a row breaks if it breaks any: regressors @ `weights` equals the sum of the
    row's `effects`, within `tolerance`.
    """

    dropped: tuple[str, ...]
    #: On the controls, then the endogenous regressors.
    weights: Vector
    effects: tuple[Vector, ...]
    tolerance: float

    def require(self, regressors: Matrix, codes: Sequence[Integers], index: pd.Index) -> None:
        """Refuse new rows that break a relation. Rows of NaN pass."""
        gap = regressors @ self.weights
        for effect, own in zip(self.effects, codes, strict=True):
            gap -= effect[own]
        rounding = 1e-11 * (np.abs(regressors) @ np.abs(self.weights))
        broken = np.abs(gap) > self.tolerance + rounding
        if broken.any():
            causes = []
            if self.dropped:
                causes.append(
                    f"the fit dropped {listed(self.dropped, 4)} as collinear, and there the "
                    "relation does not hold, as in a cell of an interaction that the sample lacks"
                )
            causes += (
                ["no rows connect those levels of the effects"] if len(self.effects) > 1 else []
            )
            raise DataError(
                f"The sample does not determine a prediction for {counted(broken.sum(), 'row')} "
                f"({listed(index[broken], 3)}): {'; or '.join(causes)}. Drop those rows, or the "
                "collinear terms."
            )


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """Turns new rows into regressors and the codes of absorbed effects. It holds no rows."""

    effects: tuple[Effect, ...]
    collinearity: Collinearity | None = field(default=None, kw_only=True)

    @abstractmethod
    def _frame(self, new: Any) -> Frame: ...

    @abstractmethod
    def _matrix(self, frame: Frame) -> Matrix: ...

    @abstractmethod
    def _only(self, columns: Integers) -> tuple[Predictor, Integers]:
        """A predictor of these columns and perhaps others, and all the columns that it builds."""

    def only(self, columns: Integers) -> tuple[Predictor, Integers]:
        """A predictor that asks new rows for no more than some `columns` need; their new places."""
        relation = self.collinearity
        checked = np.flatnonzero(relation.weights) if relation else columns[:0]
        smaller, built = self._only(np.concatenate([columns, np.setdiff1d(checked, columns)]))
        if relation:
            relation = replace(relation, weights=relation.weights[built])
        places = {column: j for j, column in enumerate(built.tolist())}
        return replace(smaller, collinearity=relation), np.array([places[j] for j in columns])

    def regressors(self, new: Any) -> tuple[Matrix, pd.Index]:
        """Controls, then endogenous regressors, and the rows' labels.

        A row is all NaN, with a warning, if it has a missing value, also in an absorbed effect, or
        a level whose rows were all dropped from the sample.
        """
        frame = self._frame(new)
        matrix, gaps = self._blanked(frame)
        if self.collinearity and not self.effects:
            self.collinearity.require(matrix, (), frame.table.index)
        if gaps.any():
            warn(
                f"Predictions are NaN for {counted(int(gaps.sum()), 'row')} with missing values, "
                "or with a level whose rows were all dropped from the sample."
            )
        return matrix, frame.table.index

    def _blanked(self, frame: Frame) -> tuple[Matrix, Mask]:
        matrix = self._matrix(frame)
        gaps = in_any_column(np.isnan(matrix))
        for name in (name for effect in self.effects for name in effect.variables):
            if name in frame:
                gaps |= frame.column(name).isna().to_numpy()
        for effect in self.effects:
            if effect.dropped and _can_look_up(effect, frame):
                gaps |= _recode(_look_up(effect, frame), effect) < 0
        matrix[gaps] = np.nan
        return matrix, gaps

    def effect_codes(self, new: Any, absorb: Any = None) -> list[Integers]:
        """The codes of each absorbed effect in new rows.

        Effects are looked up in `new` by name, unless `absorb` gives their values. A row that
        `regressors` makes NaN for its effect has code 0.
        """
        if not self.effects:
            return []
        frame = self._frame(new)
        if absorb is None:
            groupings = [_look_up(effect, frame) for effect in self.effects]
        else:
            groupings = read_groupings(absorb, frame, "absorb")
            shapes = [len(grouping.effect.labels) for grouping in groupings]
            complete = all((grouping.codes >= 0).all() for grouping in groupings)
            if not complete or shapes != [len(effect.labels) for effect in self.effects]:
                names = listed(effect.name for effect in self.effects)
                raise DataError(f"absorb must give every new row a value of each of: {names}.")
        codes = [_recode(*pair) for pair in zip(groupings, self.effects, strict=True)]
        if absorb is not None and any((each < 0).any() for each in codes):
            raise DataError(
                "absorb has levels whose rows were all dropped from the sample. They have no "
                "coefficient, so drop those rows."
            )
        codes = [np.maximum(each, 0) for each in codes]
        if self.collinearity:
            self.collinearity.require(self._blanked(frame)[0], codes, frame.table.index)
        return codes


def _can_look_up(effect: Effect, frame: Frame) -> bool:
    return bool(effect.variables) and all(name in frame for name in effect.variables)


def _look_up(effect: Effect, frame: Frame) -> Grouping:
    if not _can_look_up(effect, frame):
        raise DataError(
            f"The new rows lack the absorbed effect {effect.name!r}. Absorb a named column when "
            "building the model, and give the new rows a column of that name."
        )
    return read_groupings(":".join(effect.variables), frame, "absorb")[0]


def _recode(grouping: Grouping, effect: Effect) -> Integers:
    def cells(labels: tuple[pd.Index, ...]) -> pd.Index:
        return labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(labels)

    seen = Categorical(grouping.codes, cells(grouping.effect.labels))
    dropped = cells(effect.dropped) if effect.dropped else None
    return _known_codes(seen, cells(effect.labels), dropped, effect.name)


def _known_codes(
    value: Categorical, known: pd.Index, dropped: pd.Index | None, name: str
) -> Integers:
    """Codes into the `known` levels; −1 for a missing value, and for a `dropped` level."""
    codes = match_levels(value.codes, value.levels, known)
    if dropped is not None:
        codes = np.where(match_levels(value.codes, value.levels, dropped) >= 0, -1, codes)
    if (codes == -2).any():
        unseen = value.levels[np.unique(value.codes[codes == -2])].tolist()
        raise DataError(
            f"{name} has levels that the fitted sample lacks: {listed(map(repr, unseen))}. They "
            f"have no coefficient, so drop those rows. The fitted levels are {listed(known)}."
        )
    return codes


@dataclass(frozen=True, eq=False)
class FittedFactor:
    """A factor's code, with the levels and transform settings that it had in the sample."""

    code: str
    #: None for numbers.
    levels: pd.Index | None
    states: tuple[State, ...]
    #: The columns that the code reads, those of the caller's objects too: ``study.data.w``.
    variables: tuple[str, ...]
    #: False if the value in a row depends on other rows, so that new rows cannot reproduce it.
    row_wise: bool
    #: The levels whose rows were all dropped from the sample, if any.
    dropped: pd.Index | None = None


@dataclass(frozen=True, eq=False)
class FormulaPredictor(Predictor):
    """Evaluates the factors of the regressors again."""

    factors: tuple[FittedFactor, ...]
    products: tuple[Product, ...]
    borrowed: Borrowed
    #: What places new rows in time, if a regressor has a lag that goes by the calendar.
    clock: Clock | None = None
    #: False if the code came from a file that the user has not vouched for.
    trusted: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that it builds."""
        return tuple(name for product in self.products for name in product.names())

    def _only(self, columns: Integers) -> tuple[Predictor, Integers]:
        product_of = np.repeat(np.arange(len(self.products)), [p.width for p in self.products])
        needed = np.unique(product_of[columns])
        products = tuple(self.products[j] for j in needed)
        codes = {part.code for product in products for part in product.parts}
        factors = tuple(factor for factor in self.factors if factor.code in codes)
        smaller = replace(self, products=products, factors=factors)
        return smaller, np.flatnonzero(np.isin(product_of, needed))

    def _frame(self, new: Any) -> Frame:
        if isinstance(new, pd.Series):
            new = new.to_frame().T.infer_objects()
        elif isinstance(new, dict) and all(map(pd.api.types.is_scalar, new.values())):
            new = {name: [value] for name, value in new.items()}
        return as_frame(new)

    def _matrix(self, frame: Frame) -> Matrix:
        names = self.names
        if not len(frame):
            return np.empty((0, len(names)))
        earlier = None if self.clock is None else self.clock.timeline(frame).earlier
        values = {factor.code: self._value(factor, frame, earlier) for factor in self.factors}
        for part in (part for product in self.products for part in product.parts):
            value = values[part.code]
            if isinstance(value, Numeric) and value.width != len(part.suffixes):
                raise DataError(f"{part.code} needs {counted(len(part.suffixes), 'column')}.")
        matrix = assemble(names, self.products, values, len(frame)).dense
        for value in values.values():
            if (gaps := value.gaps()) is not None:
                matrix[gaps] = np.nan
        return matrix

    def _value(self, factor: FittedFactor, frame: Frame, earlier: Earlier | None) -> Value:
        if not factor.row_wise:
            if outside := [name for name in factor.variables if name in lookups(factor.code)]:
                raise DataError(
                    f"Cannot predict with {factor.code}: it takes {outside[-1]} from outside the "
                    "data, so new rows cannot give its values. Make it a column of the data, and "
                    "name that column in the formula."
                )
            raise _reads_other_rows(factor.code)
        for name in factor.variables:
            if name not in frame.extras:
                frame.column(name)
        if not self.trusted:
            require_harmless(factor.code, self.borrowed, lambda n: n in frame or n in frame.extras)
        borrowed = Borrowed(dict(self.borrowed.values))
        evaluation = LagEvaluation(
            factor.code, frame, borrowed, states=list(factor.states), earlier=earlier
        )
        value = evaluation.value("numbers" if factor.levels is None else "labels")
        # The sample may not have shown it: ffill() does nothing where no value is missing.
        if not is_reproducible(evaluation, value):
            raise _reads_other_rows(factor.code)
        if isinstance(value, Numeric):
            refuse_infinite(value.values, factor.code, frame.rows)
            return value
        assert factor.levels is not None
        codes = _known_codes(value, factor.levels, factor.dropped, factor.code)
        return Categorical(codes, factor.levels)


def _reads_other_rows(code: str) -> DataError:
    if code.startswith("shift_share("):
        return DataError(
            f"Cannot predict with {code}: new rows bring no shares. Make shares @ shocks a column "
            "of the data and of the new rows, and fit with that."
        )
    return DataError(
        f"Cannot predict with {code}: its value in a row depends on the other rows, so new rows "
        "would be coded unlike the sample. Use center() or standardize(), which keep the sample's "
        "values; use lag() or diff() in a model with time=; or compute the term as a column "
        "beforehand."
    )


@dataclass(frozen=True, eq=False)
class ArrayPredictor(Predictor):
    """Picks the regressors out of rows like `exog`."""

    #: The columns of `exog`.
    names: tuple[str, ...]
    #: Whether the user chose those names, so that new rows are matched by them.
    named: bool
    #: The column of `exog` for each control, then for each endogenous regressor.
    order: tuple[int, ...]

    def _only(self, columns: Integers) -> tuple[Predictor, Integers]:
        names = tuple(self.names[self.order[j]] for j in columns)
        return replace(self, names=names, order=tuple(range(len(names)))), columns

    def _frame(self, new: Any) -> Frame:
        new, width = from_polars(new), len(self.names)
        if isinstance(new, pd.Series):
            is_row = width > 1 or list(map(str, new.index)) == list(self.names)
            new = new.to_frame().T if is_row else new.to_frame(self.names[0])
        if isinstance(new, (pd.DataFrame, dict)):
            frame = as_frame(new)
            if self.named or all(name in frame for name in self.names):
                return Frame(frame.table.rename(columns=str), frame.rows)
            table, rows = frame.table, frame.rows
        else:
            array = as_array(new)
            if array.ndim > 2:
                raise DataError(f"The new rows have {array.ndim} dimensions. Pass a matrix.")
            if array.ndim < 2:
                array = array.reshape((-1, 1) if width == 1 else (1, -1))
            table = pd.DataFrame(array)
            rows = Rows(len(table))
        if table.shape[1] != width:
            raise DataError(
                f"The new rows have {counted(table.shape[1], 'column')}, but exog has {width} "
                f"({listed(self.names)}). Give them the columns of exog, in the same order."
            )
        return Frame(table.set_axis(list(self.names), axis=1), rows)

    def _matrix(self, frame: Frame) -> Matrix:
        matrix = np.empty((len(frame), len(self.order)), order="F")
        for column, j in zip(matrix.T, self.order, strict=True):
            column[:] = as_numbers(frame.column(self.names[j]), self.names[j])
            refuse_infinite(column, self.names[j], frame.rows)
        return matrix
