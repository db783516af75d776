"""A system of formulas in orthonormal coordinates, which hide the columns' conditioning."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import IdentificationError
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.closed_form import StackedEquations
from gmmselect.moments.equations.design import Equation, EquationSystem
from gmmselect.moments.equations.error_terms import shared_counts
from gmmselect.moments.linear.adjusted_rows import AdjustedRows
from gmmselect.moments.rank import independent, orthonormalise


class _Orthonormal:
    """One equation's instruments and variables [y°, X°], as weights on its design's columns.

    A block is net of the controls and the baseline. y° is the OLS residual, in the outcome's units.
    """

    def __init__(self, equation: Equation, nobs: int) -> None:
        design, regressors = equation.design, equation.regressors
        width, columns = len(design.columns.names), equation.moment_columns
        blocks = [design.instruments[list(block.columns)] for block in design.blocks]
        trusted = np.setdiff1d(columns, np.concatenate([columns[:0], *blocks]))
        spans = [trusted, *(np.append(trusted, block) for block in blocks)]
        fitted = np.append(regressors, design.outcome)
        _require_independent(equation, [*spans, fitted])
        factor = equation.factor[0] * np.sqrt(design.nobs / nobs)
        self.to_instruments = np.zeros((width, len(columns)))
        for own in spans:
            self.to_instruments[np.ix_(own, own)] = orthonormalise(factor[:, own])[2]
        self.root = factor @ self.to_instruments

        _, triangle, inverse = orthonormalise(factor[:, fitted])
        #: X = X°·scale, and y = X°·ols + y°.
        self.scale, self.ols = triangle[:-1, :-1], triangle[:-1, -1]
        self.squares = np.append(triangle[-1, -1] ** 2, np.ones(len(regressors)))
        self.to_variables = np.zeros((width, 1 + len(regressors)))
        self.to_variables[regressors, 1:] = inverse[:-1, :-1]
        self.to_variables[design.outcome, 0] = 1
        self.to_variables[:, 0] -= self.to_variables[:, 1:] @ self.ols
        self.cross = (factor @ self.to_variables).T @ self.root
        self.product = AdjustedRows(design).product(
            np.hstack([self.to_variables, self.to_instruments])
        )


def _require_independent(equation: Equation, sets: list[Integers]) -> None:
    """Columns are independent when a system is read, but may not be in a resample or a half."""
    if len(equation.rows):
        factor, noise = equation.factor
        if all(independent(factor[:, own], noise[own]).all() for own in sets):
            return
    raise IdentificationError(
        f"In these rows, equation {equation.name!r} has columns that add nothing, such as the "
        "dummy of a rare category. Merge rare categories."
    )


class StackedFormulas(StackedEquations):
    """Instruments, and variables, run equation by equation. Means are over the system's rows."""

    def __init__(self, system: EquationSystem) -> None:
        self.system, self.block_of = system, system.block_of
        self._parts = parts = [_Orthonormal(own, system.nobs) for own in system.equations]
        self.root = block_diag(*(part.root for part in parts))
        self.gram = self.root.T @ self.root
        #: Variables × instruments.
        self.cross = block_diag(*(part.cross for part in parts))
        depths, widths = np.array([part.cross.shape for part in parts]).T
        #: The equation of each variable and of each instrument, and each equation's run of them.
        self.of_variable, self.of_instrument = (_numbered(sizes) for sizes in (depths, widths))
        self.runs = list(zip(_runs(depths), _runs(widths), strict=True))

        slopes, ols = map(
            np.concatenate, zip(*map(self._fitted, system.equations, parts), strict=True)
        )
        basis, self.from_params, self.to_params = orthonormalise(slopes)
        #: Least squares, stacked.
        self.pilot = self.to_params @ (basis.T @ ols)
        is_outcome = np.diff(self.of_variable, prepend=-1) > 0
        #: The pilot's residuals and then the orthonormal regressors, as weights on the variables.
        self.terms = np.zeros((1 + len(self.pilot), len(is_outcome)))
        self.terms[0, is_outcome] = 1
        self.terms[:, ~is_outcome] = np.vstack([ols - basis @ (basis.T @ ols), basis.T])

    def _fitted(self, equation: Equation, part: _Orthonormal) -> tuple[Matrix, Vector]:
        """A and a, for which the equation's residual is y° + X°·(a − A·params)."""
        slopes = np.zeros((len(part.ols), len(self.system.param_names)))
        slopes[:, equation.params] = equation.chained(part.scale)
        return slopes, part.ols - part.scale @ equation.coefficients(np.zeros(slopes.shape[1]))

    def residual_weights(self, params: Matrix) -> Matrix:
        """Every equation's residual at each row of `params`, as weights on the variables."""
        return self.terms[0] + (self.pilot - params) @ self.from_params.T @ self.terms[1:]

    def sizes(self, weights: Matrix) -> Matrix:
        """The root mean square of each equation's part of each row of weights on the variables."""
        squares = weights**2 * np.concatenate([part.squares for part in self._parts])
        return np.sqrt(np.add.reduceat(squares, [run.start for run, _ in self.runs], axis=1))

    @cached_property
    def slopes(self) -> Matrix:
        """Minus the derivative of `residual_weights`: parameters × variables."""
        return self.from_params.T @ self.terms[1:]

    @cached_property
    def written(self) -> Matrix:
        """The user's instruments, as rows of weights on these."""
        own = (part.to_instruments[: part.root.shape[1]] for part in self._parts)
        return block_diag(*(np.linalg.inv(square).T for square in own))

    def _rows(self, rows: slice) -> tuple[Matrix, Matrix]:
        """The variables and the instruments in some of the system's rows."""
        variables, instruments = (
            np.zeros((size, rows.stop - rows.start)) for size in self.cross.shape
        )
        for equation, part, (a, i) in zip(
            self.system.equations, self._parts, self.runs, strict=True
        ):
            own = slice(*np.searchsorted(equation.rows, [rows.start, rows.stop]))
            values = part.product[own].T
            is_whole = values.shape[1] == variables.shape[1]
            places = slice(None) if is_whole else equation.rows[own] - rows.start
            variables[a, places], instruments[i, places] = np.split(values, [len(part.cross)])
        return variables, instruments

    @cached_property
    def _held(self) -> tuple[Matrix, Matrix]:
        return self._rows(slice(0, self.system.nobs))

    @property
    def variables(self) -> Matrix:
        """Variables × rows, weighted, and zero in the rows that an equation lacks."""
        return self._held[0]

    @property
    def instruments(self) -> Matrix:
        """The same of the instruments."""
        return self._held[1]

    @cached_property
    def products(self) -> tuple[Matrix, Matrix]:
        """Across equations too: the variables' means over the rows that they share, and Z'Z/n."""
        system, (depth, width) = self.system, self.cross.shape
        squares, gram = np.zeros((depth, depth)), np.zeros((width, width))
        for variables, instruments in map(self._rows, row_slices(system.nobs, 2 * (depth + width))):
            squares += variables @ variables.T
            gram += instruments @ instruments.T
        return squares / shared_counts(system)[np.ix_(*[self.of_variable] * 2)], gram / system.nobs

    def residuals(self, weights: Vector) -> Matrix:
        """Equations × rows, for some `weights` on the variables."""
        return np.array([weights[run] @ self.variables[run] for run, _ in self.runs])

    def scores(self, residuals: Matrix, rows: slice = slice(None)) -> Matrix:
        """Rows × instruments."""
        return (self.instruments[:, rows] * residuals[:, rows][self.of_instrument]).T


def _numbered(sizes: Integers) -> Integers:
    return np.repeat(np.arange(len(sizes)), sizes)


def _runs(sizes: Integers) -> list[slice]:
    return list(map(slice, (sizes.cumsum() - sizes).tolist(), sizes.cumsum().tolist()))
