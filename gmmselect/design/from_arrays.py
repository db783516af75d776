"""Arrays, as statsmodels' IV2SLS takes them, to a `LinearDesign`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.columns import Columns
from gmmselect.data.missing import (
    POLICIES,
    Attached,
    all_finite,
    joined_gaps,
    require_finite,
    screen,
)
from gmmselect.data.polars_frames import from_polars
from gmmselect.data.user_table import Rows, as_array
from gmmselect.data.values import as_numbers, is_constant
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Sample
from gmmselect.errors import DataError, one_of, refuse_repeats
from gmmselect.formula import assembly
from gmmselect.formula.arrangement import consecutive
from gmmselect.formula.coding import Part, Product
from gmmselect.formula.factors import Numeric
from gmmselect.formula.prediction import ArrayPredictor


@dataclass(eq=False, slots=True)
class _Input:
    """The columns of one argument, as views where possible. A name is None if not given."""

    columns: list[Vector]
    names: list[str | None]
    finite: bool


def design_from_arrays(
    endog: Any,
    exog: Any,
    instrument: Any,
    *,
    suspect: Any = None,
    weights: Any = None,
    absorb: Any = None,
    missing: str = "raise",
    term_blocks: bool = False,
) -> LinearDesign:
    """The design of an outcome, all regressors, and all baseline instruments.

    Parameters
    ----------
    endog, exog, instrument : array_like
        A column of `exog` is a control when it is constant or equals a column of `instrument`,
        which may be None. Pandas objects give names, and align by index with the first of them.
    suspect : dict of name to columns, or a matrix whose columns are blocks, optional
    weights, absorb : array_like, optional
        With `absorb`, constant columns are left out.
    missing : {"raise", "drop"}
    term_blocks : bool
        If there is no `suspect`, make a block of each excluded instrument.
    """
    missing = one_of("missing", missing, POLICIES)
    by_name = isinstance(suspect, Mapping)
    given = dict(suspect) if by_name else {} if suspect is None else {"suspect": suspect}
    source = _rows(endog, [exog, instrument, *given.values()])
    y, X = _read(endog, "endog", source), _read(exog, "exog", source)
    Z = _Input([], [], True) if instrument is None else _read(instrument, "instrument", source)
    blocks = [_read(values, f"suspect block {name!r}", source) for name, values in given.items()]
    if len(y.columns) != 1:
        raise DataError(f"endog is the outcome, and must be one column, not {len(y.columns)}.")
    for name, block in zip(["exog", *given], [X, *blocks], strict=True):
        if not block.columns:
            raise DataError(f"{name} has no columns. Give it at least one.")

    gaps = []
    arguments = ["endog", "exog", "instrument", *map(str, given)]
    for argument, part in zip(arguments, [y, X, Z, *blocks], strict=True):
        if not part.finite:
            for j, (name, column) in enumerate(zip(part.names, part.columns, strict=True)):
                gaps.append((name or f"column {j} of {argument}", np.isnan(column)))
    attached = Attached.read(weights, absorb, Sample(source))
    kept = screen(source, joined_gaps(gaps), attached, missing)
    attached, rows = attached.take(kept.rows), source.take(kept.rows)

    x_names, twins = _regressor_names(X, kept.rows), _twins(X.columns, Z.columns, kept.rows)
    used, others = list(range(len(X.columns))), [j for j in range(len(Z.names)) if j not in twins]
    constants = [j for j in used if _is_constant(X.columns[j], kept.rows)]
    if attached.absorb:
        used = [j for j in used if j not in constants]
    # The intercept instruments itself. A second constant is not identified, and gets that error.
    intercept = constants[:1] if all(twins[j] is None for j in constants) else []
    if attached.absorb or intercept:
        others = [j for j in others if not _is_constant(Z.columns[j], kept.rows)]
    controls = [j for j in used if twins[j] is not None or j in intercept]
    endogenous = [j for j in used if twins[j] is None and j not in intercept]
    order = controls + endogenous

    excluded = [Z.columns[j] for j in others] + [c for block in blocks for c in block.columns]
    labels = [Z.names[j] for j in others] + [name for block in blocks for name in block.names]
    z_names = [name or f"z{j}" for j, name in enumerate(labels, start=1)]
    spans = [(name, 1) for name in z_names]
    if by_name:
        sizes = [len(block.columns) for block in blocks]
        spans[len(others) :] = zip(map(str, given), sizes, strict=True)
    runs, n_baseline = consecutive(spans), 0 if term_blocks and not blocks else len(others)
    refuse_repeats([block.name for block in runs[n_baseline:]], "blocks")
    refuse_repeats(x_names, "columns of exog")

    names = (
        *(x_names[j] for j in controls),
        *z_names,
        *(x_names[j] for j in endogenous),
        y.names[0] or "y",
    )
    vectors = [*(X.columns[j] for j in controls), *excluded, *(X.columns[j] for j in endogenous)]
    for name, twin in zip(names, _twins(vectors, y.columns, kept.rows), strict=False):
        if twin is not None:
            raise DataError(
                f"The outcome {names[-1]} is also among the regressors or instruments, as {name}. "
                "Remove it there."
            )
    columns = _stack(names, vectors + y.columns, kept.rows, len(controls) + len(excluded))
    if gaps:
        dense_names = (
            name for name, held in zip(names, columns.is_sparse, strict=True) if not held
        )
        for name, column in zip(dense_names, columns.dense.T, strict=True):
            require_finite(column, name, rows)
    return LinearDesign(
        columns=columns,
        n_controls=len(controls),
        n_endog=len(endogenous),
        blocks=runs[n_baseline:],
        param_order=tuple(sorted(range(len(order)), key=order.__getitem__)),
        factor_terms=(),
        weights=attached.weights,
        absorb=tuple(grouping.factor for grouping in attached.absorb),
        formula=None,
        sample=Sample.of_kept(rows, kept, missing),
        predictor=ArrayPredictor(
            effects=tuple(grouping.effect for grouping in attached.absorb),
            names=tuple(x_names),
            named=None not in X.names,
            order=tuple(order),
        ),
    )


def _rows(endog: Any, others: list[Any]) -> Rows:
    if isinstance(endog, str):
        raise DataError("endog must be the outcome's values. For a formula, use from_formula().")
    for values in (endog, *others):
        if isinstance(values, (pd.Series, pd.DataFrame)):
            return Rows(len(values), values.index.copy(deep=True))
    if not hasattr(endog, "__len__") or getattr(endog, "ndim", 1) == 0:
        raise DataError("endog must have a value for each row.")
    return Rows(len(endog))


def _read(values: Any, argument: str, rows: Rows) -> _Input:
    if type(values) is not np.ndarray:
        labelled = isinstance(values, (pd.Series, pd.DataFrame))
        values = from_polars(values)
        if isinstance(values, (pd.Series, pd.DataFrame)):
            return _read_pandas(
                (rows if labelled else Rows(rows.n_given)).align(values, argument), argument
            )
        if isinstance(values, (list, tuple)) and _lists_columns(values, rows):
            parts = [_read(part, argument, rows) for part in values]
            return _Input(
                [column for part in parts for column in part.columns],
                [name for part in parts for name in part.names],
                all(part.finite for part in parts),
            )
        values = values.toarray() if sparse.issparse(values) else as_array(values)  # type: ignore[attr-defined]
    if values.ndim not in (1, 2) or (values.dtype.kind == "O" and len(values) != rows.n_given):
        raise DataError(
            f"{argument} must be a vector or matrix with {rows.n_given:,} rows. Pass the values, "
            "not their names."
        )
    values = rows.align(values, argument)
    if values.dtype.kind not in "fiub":
        return _read_pandas(pd.DataFrame(values), argument)
    columns = [values] if values.ndim == 1 else list(values.T)
    if values.size < assembly.SPARSE_CELLS:
        return _Input(columns, [None] * len(columns), all_finite(values))
    chunks = (values[start : start + 4096] for start in range(0, len(values), 4096))
    return _Input(columns, [None] * len(columns), all(map(all_finite, chunks)))


def _lists_columns(values: Any, rows: Rows) -> bool:
    """Whether a list holds columns, and not rows."""
    if not len(values):
        return False
    is_column = np.shape(values[0]) == (rows.n_given,) and len(values) != rows.n_given
    return is_column or isinstance(values[0], pd.Series)


def _read_pandas(values: pd.Series | pd.DataFrame, argument: str) -> _Input:
    items = [(values.name, values)] if isinstance(values, pd.Series) else list(values.items())
    numbered = [label for label, _ in items] == list(range(len(items)))
    names = [None if numbered or label is None else str(label) for label, _ in items]
    columns = [
        as_numbers(column, name or f"column {j} of {argument}")
        for j, (name, (_, column)) in enumerate(zip(names, items, strict=True))
    ]
    return _Input(columns, names, all(map(all_finite, columns)))


def _is_constant(column: Vector, rows: Integers | None) -> bool:
    return is_constant(column if rows is None else column[rows])


def _regressor_names(X: _Input, rows: Integers | None) -> list[str]:
    """The given names, or statsmodels' own: const, x1, x2, …"""
    names: list[str] = []
    for name, column in zip(X.names, X.columns, strict=True):
        if name is None and "const" not in names and _is_constant(column, rows):
            name = "const"
        names.append(name or f"x{len(names) + ('const' not in names)}")
    return names


def _twins(columns: list[Vector], among: list[Vector], rows: Integers | None) -> list[int | None]:
    """For each column, the position of the first one in `among` that equals it on `rows`."""
    pick = slice(None) if rows is None else rows
    step = max(1, len(columns[0] if rows is None else rows) // 8) if columns else 1
    probe = slice(None, None, step) if rows is None else rows[::step]
    # Columns that differ in a few rows need no full comparison.
    alike: dict[tuple[float, ...], list[int]] = {}
    for j, column in enumerate(among):
        alike.setdefault(tuple(column[probe].tolist()), []).append(j)
    twins: list[int | None] = []
    for column in columns:
        close = alike.get(tuple(column[probe].tolist()), ())
        twins.append(next((j for j in close if _equal(column, among[j], pick)), None))
    return twins


def _equal(left: Vector, right: Vector, rows: slice | Integers) -> bool:
    if len(left) > 4096:
        # Sparse dummies agree in any few rows, but seldom in thousands.
        head = slice(4096) if isinstance(rows, slice) else rows[:4096]
        if (left[head] != right[head]).any():
            return False
    return bool((left[rows] == right[rows]).all())


def _stack(
    names: tuple[str, ...], vectors: list[Vector], rows: Integers | None, n_exogenous: int
) -> Columns:
    n_rows = len(vectors[0] if rows is None else rows)
    if rows is None and n_rows * len(vectors) <= assembly.SPARSE_CELLS:
        dense: Matrix = np.array(vectors, dtype=float).T
        return Columns.of(names, dense)
    values = {str(j): Numeric(vector) for j, vector in enumerate(vectors)}
    products = [Product((Part(code, ("",)),)) for code in values]
    return assembly.assemble(names, products, values, n_rows, rows=rows, n_exogenous=n_exogenous)
