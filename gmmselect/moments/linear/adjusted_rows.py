"""The rows of a design, weighted and net of fixed effects, and their square factor."""

import numpy as np
from scipy.linalg import lapack

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import DataError, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import absorbed_rank, effects_of, sparse_effects_of
from gmmselect.moments.chunks import row_slices

#: Relative errors that a column may carry: from rounding, and from a Gram matrix or an iteration.
_ROUNDING, _INEXACT = 1e-11, 1e-9
#: Criteria take fourth powers of columns, which must neither overflow nor vanish.
MAX_MAGNITUDE = 1e60


class AdjustedRows:
    """The matrix A = √w·([controls, instruments, endogenous, outcome] − fixed effects).

    A is never stored: weights and effects are applied to each chunk as it is read.
    """

    def __init__(self, design: LinearDesign) -> None:
        self.design = design
        self.nobs = design.nobs
        self.width = len(design.columns.names)
        self._root_weights = None if design.weights is None else np.sqrt(design.weights)[:, None]
        self.effects: list[Matrix] = []
        #: What the effects explain of the dummies' Gram matrix; None if that is not to be used.
        self._explained: Matrix | float | None = None
        columns, absorb, weights = design.columns, design.absorb, design.weights
        if absorb:
            found = sparse_effects_of(columns, absorb, weights, self.n_absorbed)
            self.effects, self._explained = found or (effects_of(columns, absorb, weights), None)
        elif columns.dummies is not None:
            self._explained = 0.0

    @cached_property
    def n_absorbed(self) -> int:
        return absorbed_rank(self.design.absorb)

    @cached_property
    def outcome_variance(self) -> float:
        """Σw(y − ȳ)²/n, before any effect is absorbed."""
        design = self.design
        y = design.columns.array(np.array([design.outcome]))[:, 0]
        squares = (y - np.average(y, weights=design.weights)) ** 2
        return float(np.mean(squares if design.weights is None else design.weights * squares))

    @cached_property
    def cells(self) -> tuple[Integers, Integers] | None:
        """A row of each cell of controls, instruments and effects, and each row's cell, if few."""
        design, columns = self.design, self.design.columns
        if columns.dummies is None:
            return None
        exogenous = np.arange(self.width) < design.n_controls + design.n_instruments
        size = np.ones(self.width)
        size[~columns.is_sparse] += np.abs(columns.dense).max(axis=0)
        rng = np.random.default_rng(0)
        keys = columns.times(exogenous * rng.normal(size=self.width) / size)
        for factor in design.absorb:
            keys += rng.normal(size=factor.n_levels)[factor.codes]
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) > self.nobs / 4:
            return None
        cells, dense = columns.take(first), exogenous[~columns.is_sparse]
        assert cells.dummies is not None
        # Rounding could give two different rows one key.
        same = (cells.dense[:, dense][codes] == columns.dense[:, dense]).all()
        same = same and all((f.codes[first][codes] == f.codes).all() for f in design.absorb)
        return (first, codes) if same and not (cells.dummies[codes] - columns.dummies).nnz else None

    def product(self, coefficients: Matrix) -> "RowProduct":
        """A·coefficients, to be read by chunks of rows."""
        return RowProduct(self, coefficients)

    def adjusted(self, values: Matrix, effects: list[Matrix], rows: slice | Integers) -> Matrix:
        """Subtract `effects` from a fresh chunk and weight it, in place."""
        for factor, effect in zip(self.design.absorb, effects, strict=True):
            values -= effect.take(factor.codes[rows], axis=0)
        if self._root_weights is not None:
            values *= self._root_weights[rows]
        return values

    def factor(self) -> tuple[Matrix, Vector]:
        """A square F with F'F = A'A/n, and the size of the error in each of its columns."""
        columns = self.design.columns
        gross = np.zeros(self.width)
        if self._explained is not None:
            factor, gross[columns.is_sparse] = self._sparse_factor(self._explained)
        else:
            every = np.arange(self.width)
            factor = np.zeros((self.width, self.width), order="F")
            for rows in row_slices(self.nobs, self.width):
                chunk = self.adjusted(columns.array(every, rows), self.effects, rows)
                factor = _append_rows(factor, chunk)
        factor /= np.sqrt(self.nobs)
        self._check_magnitudes(np.abs(factor).max(axis=0))
        size = np.sqrt((factor * factor).sum(axis=0))
        noise = np.maximum(_INEXACT * gross / np.sqrt(self.nobs), _ROUNDING * size)
        # Subtracting the effects leaves rounding error in proportion to their size.
        root_weight = 1.0 if self._root_weights is None else float(self._root_weights.mean())
        for effect in self.effects:
            noise += root_weight * _ROUNDING * np.sqrt((effect**2).mean(axis=0))
            if len(self.effects) > 1:
                noise += _INEXACT * (root_weight * effect.std(axis=0) + size)
        return factor, noise

    def _check_magnitudes(self, size: Vector) -> None:
        if size.min() >= 1 / MAX_MAGNITUDE and size.max() <= MAX_MAGNITUDE:
            return
        extreme = (size > MAX_MAGNITUDE) | ((size > 0) & (size < 1 / MAX_MAGNITUDE))
        # An overflow leaves NaN in the later columns, which are not to blame.
        extreme[np.flatnonzero(~np.isfinite(size))[:1]] = True
        if extreme.any():
            weighted = "" if self._root_weights is None else ", once weighted,"
            raise DataError(
                f"The values of {listed(self.design.names(np.flatnonzero(extreme)))}{weighted} are "
                f"of a size outside {1 / MAX_MAGNITUDE:.0e} to {MAX_MAGNITUDE:.0e}, where "
                "variances overflow or vanish. Change the units."
            )

    def _sparse_factor(self, explained: Matrix | float) -> tuple[Matrix, Vector]:
        """Factor the dummies from their Gram matrix, and the rest by QR of their residuals.

        Also the dummies' lengths before absorbing, to which their errors are proportional.
        """
        columns = self.design.columns
        assert columns.dummies is not None
        dummies = columns.dummies
        if self._root_weights is not None:
            dummies = dummies.multiply(self._root_weights).tocsr()
        gram = (dummies.T @ dummies).toarray()
        scale = np.sqrt(np.diag(gram))
        gram -= explained
        # A long sum of weights gathers rounding error in proportion to its length.
        tolerance = max(1e-12, 5e-17 * self.nobs * (self._root_weights is not None))
        # An empty or absorbed column must stay exactly zero: rounding would pass for an instrument.
        varies = np.diag(gram) > tolerance * scale**2
        divisor = np.where(varies, scale, np.inf)
        values, vectors = np.linalg.eigh(gram / np.outer(divisor, divisor))
        keep = values > max(tolerance, 1e-12 * values[-1])
        root = (vectors[:, keep] * np.sqrt(values[keep])).T * (scale * varies)
        to_basis = vectors[:, keep] / np.sqrt(values[keep]) / divisor[:, None]

        width = columns.dense.shape[1]
        fitted = np.zeros((len(root), width))
        lower = np.zeros((width, width), order="F")
        # Two rounds of projection win back the digits that the Gram matrix loses.
        for round_ in range(3):
            coefficients, sums = to_basis @ fitted, np.zeros((len(gram), width))
            effects = [
                effect[:, ~columns.is_sparse] - effect[:, columns.is_sparse] @ coefficients
                for effect in self.effects
            ]
            for rows in row_slices(self.nobs, width, at_least=1 << 15):
                chunk = dummies[rows]
                rest = (
                    self.adjusted(columns.dense[rows].copy(), effects, rows) - chunk @ coefficients
                )
                if round_ < 2:
                    sums += chunk.T @ rest
                else:
                    lower = _append_rows(lower, rest)
            fitted += to_basis.T @ sums
        factor = np.zeros((self.width, self.width))
        factor[: len(root), columns.is_sparse] = root
        factor[: len(root), ~columns.is_sparse] = fitted
        factor[len(root) : len(root) + width, ~columns.is_sparse] = lower
        return factor, scale


class RowProduct:
    """Rows of A·coefficients: index it with a slice, or with positions."""

    def __init__(self, rows: AdjustedRows, coefficients: Matrix) -> None:
        self._rows = rows
        self._coefficients = coefficients
        self._effects = [effect @ coefficients for effect in rows.effects]

    def __getitem__(self, rows: slice | Integers) -> Matrix:
        values = self._rows.design.columns.times(self._coefficients, rows)
        return self._rows.adjusted(values, self._effects, rows)


def _append_rows(triangle: Matrix, chunk: Matrix) -> Matrix:
    """The triangular QR factor of `triangle` stacked on `chunk`; both are overwritten."""
    width = len(triangle)
    block = min(width, 4 if width < 48 else 16)
    return lapack.dtpqrt(0, block, triangle, chunk, overwrite_a=True, overwrite_b=True)[0]
