"""The covariance Ω(β) of linear moments, for many candidates' residuals at once."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices, slices
from gmmselect.moments.covariance.kinds import Covariance, Scores
from gmmselect.moments.covariance.two_way import dominant, largest
from gmmselect.moments.linear.adjusted_rows import AdjustedRows
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.omega_costs import MAX_COEFFICIENTS, has_room, pass_cost
from gmmselect.moments.weighting import gram

#: Candidates whose variances share a pass, which also forms their covariances.
_PER_PASS = 64


class Omega:
    """Ω(β) from the rows, or from its coefficient matrices, whichever is cheaper.

    Ω is quadratic in the `residuals`, which are weights on [X°, y°] or [X°, y°, Q_w]. Moments are
    the first `width` columns of [Q_z, Q_w]. The coefficient matrices are built as soon as they
    cost less than the passes over the rows made so far and asked for now.
    """

    def __init__(self, system: LinearSystem, covariance: Covariance) -> None:
        self._system = system
        self._covariance = covariance
        self._tensors: dict[tuple[int, int, bool, bool], Stack] = {}
        self._last_working: tuple[Stack, Matrix, Stack] | None = None
        self._spent = 0.0
        #: The widths at which a centred Ω was asked for: one pass then gives it and the raw one.
        self._centred: set[int] = set()
        self._one_ways = {way: Omega(system, way) for way in covariance.one_ways}

    def each_way(self, of: Callable[["Omega"], Stack], reported: bool) -> list[Stack]:
        """`Covariance.each_way`, for a covariance that an `Omega` gives."""
        return self._covariance.each_way(lambda way: of(self._one_ways.get(way, self)), reported)

    def weight_ways(self, of: Callable[["Omega"], Stack]) -> list[Stack]:
        """`Covariance.weight_ways`, likewise."""
        return self._covariance.weight_ways(lambda way: of(self._one_ways.get(way, self)))

    def definite(
        self, moments: Matrix, residuals: Matrix, reported: bool, means: Matrix | None = None
    ) -> Matrix:
        """`of_columns`, made at least as large as under either way of clustering."""
        ways = self.each_way(
            lambda own: own.of_columns(moments, residuals, means, reported), reported
        )
        return dominant(ways)

    def matrices(
        self, residuals: Matrix, width: int, center: bool, working: Matrix | None = None
    ) -> Stack:
        """Ω of each candidate's residuals, for the moments or their combinations `working`."""
        basis = np.eye(width) if working is None else working
        if self._covariance.homoskedastic:
            return self._system.mean_square(residuals)[:, None, None] * (basis @ basis.T)
        tensor = self._tensor(residuals, width, width, center, False)
        if tensor is None:
            return np.array([self._meat(basis, u[None], center, False) for u in residuals])
        if working is not None:
            tensor = self._in_working(tensor, working)
        flat = _pair_products(residuals) @ tensor.reshape(len(tensor), -1)
        return flat.reshape(len(residuals), width, width)

    def _in_working(self, tensor: Stack, working: Matrix) -> Stack:
        """The coefficient matrices in `working` coordinates, which chunk after chunk asks for."""
        last = self._last_working
        if last is None or last[0] is not tensor or last[1] is not working:
            last = self._last_working = tensor, working, working @ tensor @ working.T
        return last[2]

    def with_controls(self, residuals: Matrix, center: bool) -> Stack:
        """The block of each candidate's Ω that is controls × excluded instruments."""
        width, rank = self._system.to_moments.shape[1], self._system.rank
        tensor = self._tensor(residuals, width, width, center, False)
        if tensor is None:
            return self.matrices(residuals, width, center)[:, rank:, :rank]
        return np.tensordot(_pair_products(residuals), tensor[:, rank:, :rank], 1)

    def controls_against(self, residuals: Matrix, weights: Matrix, center: bool) -> Matrix:
        """`with_controls` times each candidate's `weights`, for all in one pass over the rows."""
        system = self._system
        rows, rank, depth = system.rows, system.rank, residuals.shape[1]
        controls, found = rows.product(system.to_moments[:, rank:]), []
        for part in slices(len(residuals), MAX_COEFFICIENTS // (4 * rows.nobs)):
            errors = rows.product(system.to_residuals[:, :depth] @ residuals[part].T)[:]
            scores = rows.product(system.to_instruments @ weights[part].T)[:] * errors
            errors *= self._covariance.pooled(scores, center)
            chunks = row_slices(rows.nobs, len(system.controls))
            found.append(sum(errors[some].T @ controls[some] for some in chunks))
        return np.vstack(found) / rows.nobs

    def slope(self, weights: Vector, residuals: Vector, center: bool) -> Vector:
        """The derivative of `weights`'·Ω·`weights` with respect to one candidate's `residuals`."""
        depth = len(residuals)
        tensor = self._tensor(residuals[None], len(weights), depth, center, False)
        if tensor is None:
            return 2 * self._meat(weights[None], np.eye(depth), center, False) @ residuals
        upper = np.zeros((depth, depth))
        upper[np.triu_indices(depth)] = tensor @ weights @ weights
        return (upper + upper.T) @ residuals

    def sandwich(
        self, loading: Stack, residuals: Matrix, center: bool = False, reported: bool = False
    ) -> Stack:
        """KΩK' for each candidate's `loading` K: candidates × rows of K × rows of K."""
        return largest(
            self.each_way(lambda own: own._sandwich(loading, residuals, center, reported), reported)
        )

    def _sandwich(self, loading: Stack, residuals: Matrix, center: bool, reported: bool) -> Stack:
        count, height, width = loading.shape
        if self._covariance.homoskedastic:
            return self._system.mean_square(residuals)[:, None, None] * gram(loading, loading)
        reported = reported and len(self._covariance.clusters) > 1
        tensor = self._tensor(residuals, width, height, center, reported)
        if tensor is None and height == 1 and count > 1:
            return self._variances(loading[:, 0], residuals, center, reported)[:, None, None]
        if tensor is None:
            pairs = zip(loading, residuals, strict=True)
            return np.array([self._meat(k, u[None], center, reported) for k, u in pairs])
        flat, total = loading.reshape(-1, width), np.zeros((count, height, height))
        for matrix, product in zip(tensor, _pair_products(residuals).T, strict=True):
            total += product[:, None, None] * gram((flat @ matrix).reshape(loading.shape), loading)
        return total

    def _variances(
        self, loading: Matrix, residuals: Matrix, center: bool, reported: bool
    ) -> Vector:
        """The variance of one combination for each candidate, many to a pass over the rows."""
        system, (count, width), depth = self._system, loading.shape, residuals.shape[1]
        means = center * (residuals @ self._means[:depth, :width] * loading).sum(axis=1)
        moments = system.to_moments[:, :width] @ loading.T
        errors = system.to_residuals[:, :depth] @ residuals.T

        def in_one_pass(some: slice) -> Vector:
            scores = self.paired(moments[:, some], errors[:, some], means[some])
            return self.meat(scores, len(means[some]), reported).diagonal()

        return np.concatenate([in_one_pass(some) for some in slices(count, _PER_PASS)])

    def paired(self, moments: Matrix, residuals: Matrix, means: Vector | float = 0.0) -> Scores:
        """Each moment times its own residual, or a common one. Both weight the design's columns."""
        left, right = (self._system.rows.product(part) for part in (moments, residuals))
        return lambda rows: left[rows] * right[rows] - means

    def meat(self, scores: Scores, width: int, reported: bool = False) -> Matrix:
        """The covariance of `paired` scores, or of their combinations."""
        return self._covariance.meat(scores, width, reported)

    def _tensor(
        self, residuals: Matrix, width: int, height: int, center: bool, reported: bool
    ) -> Stack | None:
        """A symmetric matrix for each pair of residual columns, or None if rows are cheaper."""
        count, depth = residuals.shape
        key = (width, depth, center, reported)
        if center:
            self._centred.add(width)
        if key not in self._tensors:
            size = width * depth
            self._spent += count * self._pass_cost(height)
            if not has_room(size, self._covariance) or self._spent < self._pass_cost(size):
                return None
            wholes = self._wholes(width, depth, reported)
            first, second = _pairs(depth)
            halved = np.where(first == second, 0.5, 1.0)[:, None, None]
            for centred, whole in wholes.items():
                blocks = whole.reshape(depth, width, depth, width)[first, :, second]
                tensor = halved * (blocks + blocks.swapaxes(1, 2))
                self._tensors.setdefault((width, depth, centred, reported), tensor)
        return self._tensors[key]

    def _wholes(self, width: int, depth: int, reported: bool) -> dict[bool, Matrix]:
        """The covariance of all products of residual columns and moments: raw, and centred."""
        columns = self._system.to_moments[:, :width], self._system.to_residuals[:, :depth]
        if width not in self._centred:
            return {False: self.of_columns(*columns, None, reported)}
        # A raw score is the centred one plus its mean times 1, and the covariance is bilinear.
        means = self._means[:depth, :width].ravel()
        both = self.of_columns(*columns, means, reported, with_one=True)
        centred, half = both[:-1, :-1], means[:, None] * (both[-1, :-1] + both[-1, -1] / 2 * means)
        return {False: centred + half + half.T, True: centred}

    @cached_property
    def _means(self) -> Matrix:
        """[X°, y°, Q_w]'[Q_z, Q_w]/n."""
        system = self._system
        cross = np.zeros((system.to_residuals.shape[1], system.to_moments.shape[1]))
        cross[: system.n_endog + 1, : system.rank] = system.cross
        cross[system.n_endog + 1 :, system.rank :] = np.eye(len(system.controls))
        return cross

    def _pass_cost(self, scores: int) -> float:
        rows = self._system.rows
        return pass_cost(rows.nobs, scores) + 20 * rows.nobs * rows.design.columns.dense.shape[1]

    def _meat(self, loading: Matrix, residuals: Matrix, center: bool, reported: bool) -> Matrix:
        """The covariance of every product of a residual with a combination of moments."""
        system = self._system
        width, depth = loading.shape[1], residuals.shape[1]
        means = (residuals @ self._means[:depth, :width] @ loading.T).ravel() if center else None
        return self.of_columns(
            system.to_moments[:, :width] @ loading.T,
            system.to_residuals[:, :depth] @ residuals.T,
            means,
            reported,
        )

    def of_columns(
        self,
        moments: Matrix,
        residuals: Matrix,
        means: Matrix | None,
        reported: bool,
        with_one: bool = False,
    ) -> Matrix:
        """The covariance of residuals times moments, both given as weights on the design's columns.

        Rows and columns are ordered by residual, and then by moment. `with_one` adds a last
        score, which is 1 in every row; it needs several residuals.
        """
        height, depth = moments.shape[1], residuals.shape[1]
        rows = self._system.rows
        if depth == 1 and self._covariance.kind in ("HC0", "HC1") and rows.cells is not None:
            return _by_cell(rows, moments, residuals) - (
                0 if means is None else np.outer(means, means)
            )
        size = height * depth
        product = rows.product(np.concatenate([moments, residuals], axis=1))

        def scores(part: slice) -> Matrix:
            chunk = np.ascontiguousarray(product[part].T)
            out = np.empty((size + with_one, chunk.shape[1]))
            by_residual = out[:size].reshape(depth, height, -1)
            np.multiply(chunk[height:, None], chunk[None, :height], out=by_residual)
            if means is not None:
                out[:size] -= means[:, None]
            if with_one:
                out[size] = 1
            return out.T

        return self._covariance.meat(scores, size + with_one, reported)


def _by_cell(rows: AdjustedRows, moments: Matrix, residual: Matrix) -> Matrix:
    """Σu²·zz'/n, where rows that share their instruments pool their squared residuals."""
    assert rows.cells is not None
    (first, codes), weights = rows.cells, rows.design.weights
    squares = rows.product(residual)[:][:, 0] ** 2
    if weights is not None:
        squares *= weights / weights[first][codes]
    roots, product = np.sqrt(np.bincount(codes, squares))[:, None], rows.product(moments)
    chunks = (
        roots[part] * product[first[part]] for part in row_slices(len(roots), moments.shape[1])
    )
    return np.sum([chunk.T @ chunk for chunk in chunks], axis=0) / rows.nobs


@lru_cache(maxsize=8)
def _pairs(depth: int) -> tuple[Integers, ...]:
    return np.triu_indices(depth)


def _pair_products(residuals: Matrix) -> Matrix:
    first, second = _pairs(residuals.shape[1])
    return residuals[:, first] * residuals[:, second]
