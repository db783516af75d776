"""Residuals times their instruments: what a search asks of them, without forming that product."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.data.columns import Block
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import IdentificationError, counted, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.equations import false_roots
from gmmselect.moments.equations.design import Equation, EquationSystem
from gmmselect.moments.equations.error_terms import inflations, shared_counts
from gmmselect.moments.function.derivatives import ALL, Derivatives, Some, recalled
from gmmselect.moments.function.design import MomentFunction
from gmmselect.moments.function.subset_problem import Unsettled
from gmmselect.moments.interface import NotFinite
from gmmselect.moments.rank import independent

#: An instrument adds nothing if it keeps less than this share of its length given the others.
_REDUNDANT = 1e-11
#: Residuals and slopes above this count as infinite: their squares must be summed.
_HUGE = 1e100


@dataclass(frozen=True, eq=False)
class Instrumented:
    """An equation on all the system's rows, times the roots of their weights; zero where it lacks.

    In `basis` the baseline is orthonormal, and each suspect is net of it and has unit length.
    """

    equation: Equation
    roots: Vector | None
    basis: Matrix
    #: The user's instruments are `basis` times this.
    written: Matrix
    #: The column of `basis` for each of them. An instrument that two blocks have is one column.
    place: Integers

    @classmethod
    def of(cls, equation: Equation, system: EquationSystem, n_trusted: int) -> Instrumented:
        roots = None if system.weights is None else np.sqrt(system.weights[equation.rows])
        columns = equation.design.columns.array(equation.moment_columns)
        columns = _on_system(columns, equation, roots, system.nobs)
        width = columns.shape[1]
        factors = [np.linalg.qr(columns[rows], "r") for rows in row_slices(system.nobs, width)]
        factor = np.linalg.qr(np.vstack(factors), "r") / np.sqrt(system.nobs)
        noise = _REDUNDANT * np.linalg.norm(factor, axis=0)
        kept, net = independent(factor, noise), factor[n_trusted:]
        place, sizes = np.cumsum(kept) - 1, np.linalg.norm(net, axis=0)
        signs = np.ones(width)
        for j in np.flatnonzero(~kept):
            twins = [i for i in range(n_trusted, j) if kept[i]]
            cosines = net[:, j] @ net[:, twins] / sizes[twins] / max(sizes[j], noise[j], 1e-300)
            if np.abs(cosines).max(initial=0) < 1 - 1e-12:
                raise IdentificationError(
                    f"The instrument {equation.moment_names[j]} is a combination of the others. "
                    "Remove it, or put them in one block."
                )
            twin = np.abs(cosines).argmax()
            place[j], signs[j] = place[twins[twin]], np.sign(cosines[twin])
        written = np.zeros((kept.sum(), width))
        written[:n_trusted] = factor[:n_trusted]
        written[place[n_trusted:], np.arange(n_trusted, width)] = (signs * sizes)[n_trusted:]
        to_basis = np.eye(width)[:, kept] @ solve_triangular(written[:, kept], np.eye(kept.sum()))
        return cls(equation, roots, (to_basis.T @ columns.T).T, written, place)

    def residuals(self, params: Vector) -> Vector:
        equation, own = self.equation, self.equation.coefficients(params)
        if equation.residual is not None:
            return self._placed(equation.residual.values(own))
        outcome = equation.design.columns.column(equation.design.outcome)
        return self._placed(outcome) + self._linear_slopes @ own

    def slopes(self, params: Vector) -> Matrix:
        """Rows × the equation's parameters."""
        equation = self.equation
        if equation.residual is None:
            return equation.chained(self._linear_slopes)
        slopes = equation.residual.derivatives(equation.coefficients(params))
        return self._placed(equation.chained(slopes))

    @cached_property
    def _linear_slopes(self) -> Matrix:
        return self._placed(-self.equation.design.columns.array(self.equation.regressors))

    def _placed(self, values: Matrix) -> Matrix:
        return _on_system(values, self.equation, self.roots, len(self.basis))


def _on_system(values: Matrix, equation: Equation, roots: Vector | None, nobs: int) -> Matrix:
    values = values if roots is None else (roots * values.T).T
    if len(values) == nobs:
        return values
    placed = np.zeros((nobs, *values.shape[1:]), order="F")
    placed[equation.rows] = values
    return placed


class ResidualRows:
    """Every equation's residuals and their slopes, of which the latest are remembered."""

    def __init__(self, system: EquationSystem) -> None:
        self.system, self.parts = system, []
        blocks = np.split(
            system.block_of, np.cumsum([len(own.moment_columns) for own in system.equations])
        )
        for equation, own in zip(system.equations, blocks, strict=False):
            self.parts.append(Instrumented.of(equation, system, int((own < 0).sum())))
        widths = [part.basis.shape[1] for part in self.parts]
        #: The equation of each moment, and the moments of each equation.
        self.owner = np.repeat(np.arange(len(widths)), widths)
        ends = np.cumsum(widths)
        self.spans = [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]
        self._residuals: dict[bytes, list[Vector]] = {}
        self._slopes: dict[bytes, list[Matrix]] = {}
        #: Where the slopes were last taken, which is as far as a search got.
        self.latest = system.start

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_residuals": {}, "_slopes": {}}

    def function(self) -> MomentFunction:
        system = self.system
        spans = zip(self.parts, self.spans, strict=True)
        place = np.concatenate([part.place + span.start for part, span in spans])
        blocks = [
            Block(name, tuple(place[system.block_of == j].tolist()))
            for j, name in enumerate(system.block_names)
        ]
        return MomentFunction(
            UserFunction("residuals", self.moments),
            UserFunction("derivatives", self.jacobian),
            system.param_names,
            system.start,
            system.lower,
            system.upper,
            tuple(system.moment_names[j] for j in np.unique(place, return_index=True)[1]),
            tuple(blocks),
            system.nobs,
            None,
            system.sample,
        )

    @cached_property
    def written(self) -> Matrix:
        """The user's moments are this times the moments."""
        return block_diag(*(part.written.T for part in self.parts))

    @cached_property
    def gram(self) -> Matrix:
        """The instruments' mean products, also across equations."""
        gram = np.empty((len(self.owner), len(self.owner)))
        for (one, rows), (other, columns) in product(
            zip(self.parts, self.spans, strict=True), repeat=2
        ):
            gram[rows, columns] = one.basis.T @ other.basis
        return gram / self.system.nobs

    def residuals(self, params: Vector) -> list[Vector]:
        def compute() -> list[Vector]:
            return [self._finite(p.residuals(params), p, params, "") for p in self.parts]

        return recalled(self._residuals, 3, params.tobytes(), compute)

    def slopes(self, params: Vector) -> list[Matrix]:
        def compute() -> list[Matrix]:
            what = "derivative of the "
            found = [self._finite(p.slopes(params), p, params, what) for p in self.parts]
            self.latest = params.copy()
            return found

        return recalled(self._slopes, 1, params.tobytes(), compute)

    def _finite(self, values: Matrix, part: Instrumented, params: Vector, what: str) -> Matrix:
        if values.min(initial=0) > -_HUGE and values.max(initial=0) < _HUGE:
            return values
        count = (~(np.abs(values) < _HUGE)).reshape(len(values), -1).any(axis=1).sum()
        state = "is undefined" if np.isnan(values).any() else "is infinite or overflows"
        raise NotFinite(
            f"The {what}residual of {part.equation.name} {state} in {counted(int(count), 'row')} "
            f"at {self.spell(params, part.equation.params)}. Give params= other starts, which "
            "an index's coefficients may have too; rescale large columns; or keep the parameters "
            "in range with bounds=."
        )

    def spell(self, params: Vector, places: Integers) -> str:
        return listed(f"{self.system.param_names[j]}={params[j]:.6g}" for j in places)

    def why_no_estimate(self, params: Vector, share: float) -> str:
        """What is wrong with `params`, if it is a root of no interest or on the way to infinity."""
        at = zip(self.parts, self.residuals(params), self.slopes(params), strict=True)
        for part, residuals, slopes in at:
            equation, own = part.equation, params[part.equation.params]
            if equation.residual and false_roots.rests_on_a_handful(
                equation.residual, equation.coefficients(params)
            ):
                return false_roots.handful(equation, self.spell(params, equation.params))
            if false_roots.vanishes(residuals, slopes, own, share):
                return false_roots.trivial_root(equation, self.spell(params, equation.params))
            if equation.residual is not None:
                own = equation.coefficients(params)
                faded = np.eye(len(own))[false_roots.faded(equation.residual, own, share)]
                lost = equation.params[equation.chained(faded).any(axis=0)]
                if len(lost):
                    names = [self.system.param_names[j] for j in lost]
                    return false_roots.run_off(equation, names, self.spell(params, lost))
        return ""

    def each(self, series: list[Matrix]) -> Iterator[tuple[Instrumented, slice, Matrix]]:
        """Each equation with its moments, and its part of `series`."""
        return zip(self.parts, self.spans, series, strict=True)

    def moments(self, params: Vector) -> Matrix:
        parts = [(part.basis.T * u) for part, _, u in self.each(self.residuals(params))]
        return (np.vstack(parts) if len(parts) > 1 else parts[0]).T

    def contributions(self, params: Vector) -> Stack:
        """The `moments`, and then their derivative by each parameter."""
        found = np.zeros((1 + len(params), len(self.owner), self.system.nobs))
        found[0] = self.moments(params).T
        for part, span, slopes in self.each(self.slopes(params)):
            for j, slope in zip(part.equation.params, slopes.T, strict=True):
                np.multiply(part.basis.T, slope, out=found[1 + j, span])
        return found.swapaxes(1, 2)

    def jacobian(self, params: Vector) -> Matrix:
        found = np.zeros((len(self.owner), len(params)))
        for part, span, slopes in self.each(self.slopes(params)):
            found[span, part.equation.params] = part.basis.T @ slopes
        return found / self.system.nobs

    def moved(self, params: Vector, directions: Matrix, weights: Matrix) -> Matrix:
        """`RowSlopes` at `params`."""
        found = 0.0
        for part, span, slopes in self.each(self.slopes(params)):
            along = directions[:, part.equation.params] @ slopes.T
            found = found + along * (weights[:, span] @ part.basis.T)
        return np.transpose(found)


class ResidualDerivatives(Derivatives):
    """Exact derivatives; and under ``"nonrobust"``, Ω from the residuals' own covariance."""

    def __init__(self, rows: ResidualRows, function: MomentFunction) -> None:
        super().__init__(function)
        self.rows = rows

    def values(self, params: Vector) -> Matrix:
        return self.rows.moments(params)

    def mean(self, params: Vector) -> Vector:
        rows = self.rows
        sums = [u @ part.basis for part, _, u in rows.each(rows.residuals(params))]
        return np.concatenate(sums) / rows.system.nobs

    def spread(self, params: Vector) -> Vector:
        sizes = np.array([np.sqrt(u @ u / len(u)) or 1.0 for u in self.rows.residuals(params)])
        return sizes[self.rows.owner]

    def combined(self, params: Vector, weights: Matrix) -> Matrix:
        total = np.zeros((len(weights), self.rows.system.nobs))
        for part, span, u in self.rows.each(self.rows.residuals(params)):
            own = weights[:, span] @ part.basis.T
            own *= u
            total += own
        return total.T

    def omega(
        self, params: Vector, covariance: Covariance, center: bool, columns: Some = ALL
    ) -> Matrix:
        if not covariance.homoskedastic:
            return super().omega(params, covariance, center, columns)
        rows, residuals = self.rows, np.array(self.rows.residuals(params))
        errors = residuals @ residuals.T / shared_counts(rows.system)
        return (errors[np.ix_(rows.owner, rows.owner)] * rows.gram)[columns][:, columns]

    def reported_omegas(
        self, params: Vector, covariance: Covariance, center: bool, columns: Some = ALL
    ) -> list[Matrix]:
        factors = inflations(self.rows.system, covariance) / covariance.inflation(len(params))
        scale = np.sqrt(np.outer(*[factors[self.rows.owner][columns]] * 2))
        if covariance.homoskedastic:
            return [scale * self.omega(params, covariance, center, columns)]
        return [scale * own for own in super().reported_omegas(params, covariance, center, columns)]

    def reports_otherwise(self, covariance: Covariance) -> bool:
        factors = inflations(self.rows.system, covariance)
        differ = (factors != covariance.inflation(len(self.rows.system.param_names))).any()
        return bool(differ) or super().reports_otherwise(covariance)

    def require_genuine(self, params: Vector) -> None:
        if reason := self.rows.why_no_estimate(params, false_roots.SURELY):
            raise Unsettled(reason)

    def by_row(self, params: Vector) -> Stack:
        return self.rows.contributions(params)[1:]

    def check_given(self, params: Vector) -> None:
        """They are exact."""
