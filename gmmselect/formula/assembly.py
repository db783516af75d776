"""Fill the columns of a design, and keep many dummies sparse."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.columns import Columns
from gmmselect.errors import DataError
from gmmselect.formula.coding import Part, Product
from gmmselect.formula.factors import Categorical, Numeric, Value

#: Dummies are held sparse when they would fill more cells than this.
SPARSE_CELLS = 2_000_000
#: A 0/1 column counts as a dummy when at most this share of it is 1.
SPARSE_SHARE = 1 / 3
MAX_COLUMNS = 50_000


def check_width(products: Sequence[Product]) -> None:
    """Refuse, before any allocation, a design that could not be fitted."""
    if sum(product.width for product in products) > MAX_COLUMNS:
        widest = max(products, key=lambda product: product.width)
        raise DataError(
            f"The formula has more than {MAX_COLUMNS:,} columns; "
            f"{':'.join(part.code for part in widest.parts)} alone has {widest.width:,}. Pass "
            "fixed effects as absorb=, and keep continuous variables out of C()."
        )


def assemble(
    names: tuple[str, ...],
    products: Sequence[Product],
    values: Mapping[str, Value],
    n_rows: int,
    *,
    rows: Integers | None = None,
    n_exogenous: int = 0,
) -> Columns:
    """The columns of `products`. Only the first `n_exogenous` products may be held sparse.

    Numeric values are cut down to `rows` one column at a time; categorical ones already are.
    """
    held = [False] * len(products)
    if n_rows * len(names) > SPARSE_CELLS:
        dummy = [i < n_exogenous and _is_dummy(p, values, rows) for i, p in enumerate(products)]
        if n_rows * sum(p.width for p, d in zip(products, dummy, strict=True) if d) > SPARSE_CELLS:
            held = dummy
    is_sparse = np.array(held, dtype=bool).repeat([product.width for product in products])
    dense = _allocate(n_rows, len(names) - int(np.count_nonzero(is_sparse)))
    pieces, targets = [], iter(dense.T)
    for product, in_dummies in zip(products, held, strict=True):
        if in_dummies:
            pieces.append(_sparse(product, values, rows))
            continue
        for pick in product.picks:
            _fill(next(targets), product, pick, values, rows)
    dummies = sparse.csr_array(sparse.hstack(pieces, format="csc")) if pieces else None
    return Columns(names, dense, dummies, is_sparse)


def _allocate(n_rows: int, n_columns: int) -> Matrix:
    try:
        return np.empty((n_rows, n_columns), order="F")
    except MemoryError:
        raise DataError(
            f"{n_rows:,} rows of {n_columns:,} columns do not fit in memory. Pass fixed effects "
            "as absorb=, or use fewer interactions."
        ) from None


def _fill(
    target: Vector,
    product: Product,
    pick: tuple[int, ...],
    values: Mapping[str, Value],
    rows: Integers | None,
) -> None:
    columns = (
        _column(part, j, values[part.code], rows)
        for part, j in zip(product.parts, pick, strict=True)
    )
    target[:] = next(columns, 1.0)
    for column in columns:
        with np.errstate(over="ignore", invalid="ignore"):
            target *= column


def _column(part: Part, j: int, value: Value, rows: Integers | None) -> Any:
    if isinstance(value, Numeric):
        column = value.values if value.values.ndim == 1 else value.values[:, j]
        return column if rows is None else column[rows]
    if part.indicators is not None:
        return value.codes == part.indicators[j]
    assert part.contrasts is not None
    return part.contrasts[value.codes, j]


def _is_dummy(product: Product, values: Mapping[str, Value], rows: Integers | None) -> bool:
    parts = product.parts
    if parts and all(isinstance(values[part.code], Categorical) for part in parts):
        return all(p.contrasts is None or np.isin(p.contrasts, (-1, 0, 1)).all() for p in parts)
    if len(parts) != 1 or product.width != 1:
        return False
    value = values[parts[0].code]
    assert isinstance(value, Numeric)
    head = value.values[:100] if rows is None else value.values[rows[:100]]
    if not ((head == 0) | (head == 1)).all():
        return False
    column = _column(parts[0], 0, value, rows)
    ones = np.count_nonzero(column == 1)
    return bool(ones <= SPARSE_SHARE * len(column) and ones == np.count_nonzero(column))


def _sparse(product: Product, values: Mapping[str, Value], rows: Integers | None) -> Any:
    """Columns in CSC form: each row looks up its cell in the Kronecker product of the codings."""
    cells: Any = 0
    coding = sparse.csr_matrix(np.ones((1, 1)))
    for part in product.parts:
        value = values[part.code]
        if isinstance(value, Numeric):
            column = _column(part, 0, value, rows)
            ones = np.flatnonzero(column)
            return sparse.csc_matrix((np.ones(len(ones)), ones, [0, len(ones)]), (len(column), 1))
        own: Any = part.contrasts
        if part.indicators is not None:
            own = sparse.identity(len(value.levels), format="csr")[:, part.indicators]
        cells = cells + value.codes * coding.shape[0]
        coding = sparse.csr_matrix(sparse.kron(sparse.csr_matrix(own), coding, format="csr"))
    return coding[cells].tocsc()
