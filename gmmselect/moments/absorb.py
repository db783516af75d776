"""Fixed effects: their estimates for each column, and the degrees of freedom that they use."""

import itertools
import os
import sys
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsmr

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.columns import Columns
from gmmselect.data.groups import Factor
from gmmselect.errors import ConvergenceError, listed
from gmmselect.moments.chunks import slices

_TOLERANCE = 1e-13
_MAX_ITERATIONS = 10_000
#: Beyond this many levels outside the largest factor, the rank of three or more is bounded.
_EXACT_LEVELS = 2_000
#: Normal equations lose too many digits in directions whose eigenvalue is below this.
_CONNECTED = 1e-6
#: A fork copies `within`'s pool but not its threads, so the child would wait on them for ever.
_threads_lost = False


def _note_fork() -> None:
    global _threads_lost
    _threads_lost = "within" in sys.modules


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_note_fork)


def effects_of(columns: Columns, factors: Sequence[Factor], weights: Vector | None) -> list[Matrix]:
    """Least-squares effects of every column: for each factor, levels × columns."""
    several = _SeveralWithoutThreads if _threads_lost else _Several
    solve = several(factors, weights) if len(factors) > 1 else _One(factors[0], weights)
    return _solved(columns, factors, solve)


def sparse_effects_of(
    columns: Columns, factors: Sequence[Factor], weights: Vector | None, rank: int
) -> tuple[list[Matrix], Matrix] | None:
    """`effects_of`, and what they explain of the sparse columns' weighted Gram matrix.

    None if no column is sparse, or the levels beside the largest factor's are too many or too
    weakly connected for normal equations. `rank` is the `absorbed_rank`.
    """
    size = sum(sorted(factor.n_levels for factor in factors)[:-1])
    # Iterating on one element costs about as much as 200 steps of an eigendecomposition.
    cheaper = size <= _EXACT_LEVELS and size**3 <= 200 * columns.nobs * len(columns.names)
    if columns.dummies is None or not cheaper:
        return None
    equations = _NormalEquations(factors, weights)
    if equations.rank != rank:
        return None
    of_sparse, explained = equations.of_dummies(columns.dummies)
    dense = Columns.of(("",) * columns.dense.shape[1], columns.dense)
    order = np.argsort(np.argsort(columns.is_sparse, kind="stable"))
    pairs = zip(_solved(dense, factors, equations), of_sparse, strict=True)
    return [np.hstack(pair)[:, order] for pair in pairs], explained


def _solved(
    columns: Columns, factors: Sequence[Factor], solve: Callable[[Matrix], list[Matrix]]
) -> list[Matrix]:
    width = len(columns.names)
    effects = [np.empty((factor.n_levels, width)) for factor in factors]
    for part in slices(width, max(2, (1 << 23) // columns.nobs), "Absorbing the effects"):
        values = columns.array(np.arange(width)[part])
        # The solver's tolerance is relative, so a large mean would cost digits.
        means = values.mean(axis=0)
        values -= means
        for whole, piece in zip(effects, solve(values), strict=True):
            whole[:, part] = piece
        effects[0][:, part] += means
    return effects


class _One:
    """Group means."""

    def __init__(self, factor: Factor, weights: Vector | None) -> None:
        self._sums = indicators(factor, weights).T
        self._totals = np.bincount(factor.codes, weights, factor.n_levels)[:, None]

    def __call__(self, values: Matrix) -> list[Matrix]:
        return [self._sums @ values / self._totals]


class _Several:
    """Preconditioned LSMR."""

    def __init__(self, factors: Sequence[Factor], weights: Vector | None) -> None:
        import within

        codes = np.array([factor.codes for factor in factors], dtype=np.uint32).T
        self._factors = factors
        self._solver = within.Solver(codes, weights)
        self._options = within.LsmrOptions(tol=_TOLERANCE, maxiter=_MAX_ITERATIONS)

    def __call__(self, values: Matrix) -> list[Matrix]:
        scale = np.abs(values).max(axis=0)
        scale[scale == 0] = 1
        solved = self._solver.solve_batch(np.asfortranarray(values / scale), self._options)
        if not all(solved.converged):
            raise _not_converged(self._factors)
        ends = np.cumsum([factor.n_levels for factor in self._factors])
        return np.split(solved.x * scale, ends[:-1])


class _SeveralWithoutThreads:
    """SciPy's LSMR on dummies of unit length: slower where levels are poorly connected."""

    def __init__(self, factors: Sequence[Factor], weights: Vector | None) -> None:
        self._factors = factors
        self._root = np.ones(len(factors[0].codes)) if weights is None else np.sqrt(weights)
        lengths = [np.sqrt(np.bincount(f.codes, weights, f.n_levels)) for f in factors]
        pairs = zip(factors, lengths, strict=True)
        parts = [indicators(factor, self._root / own[factor.codes]) for factor, own in pairs]
        self._dummies, self._lengths = sparse.hstack(parts, format="csr"), np.concatenate(lengths)

    def __call__(self, values: Matrix) -> list[Matrix]:
        effects = np.column_stack([self._solve(self._root * column) for column in values.T])
        return np.split(effects, np.cumsum([factor.n_levels for factor in self._factors])[:-1])

    def _solve(self, column: Vector) -> Vector:
        scale, tolerance = np.abs(column).max() or 1.0, _TOLERANCE / 10
        solved, stop, *_ = lsmr(
            self._dummies, column / scale, 0, tolerance, tolerance, 0, _MAX_ITERATIONS
        )
        if stop > 5:
            raise _not_converged(self._factors)
        return solved * scale / self._lengths


def _not_converged(factors: Sequence[Factor]) -> ConvergenceError:
    return ConvergenceError(
        f"Absorbing {listed(factor.name for factor in factors)} did not converge in "
        f"{_MAX_ITERATIONS:,} iterations: few rows connect their levels. Absorb the largest "
        "alone, and write the others as C() controls."
    )


def indicators(factor: Factor, weights: Vector | None = None) -> sparse.csr_array:
    """The rows × levels matrix of a factor's dummies, each row times its weight."""
    nobs = len(factor.codes)
    values = np.ones(nobs) if weights is None else weights
    return sparse.csr_array(
        (values, factor.codes, np.arange(nobs + 1)), shape=(nobs, factor.n_levels)
    )


def absorbed_rank(factors: Sequence[Factor]) -> int:
    """The rank of all the factors' dummies.

    It is exact for one or two factors, and for more while those beside the largest have at most
    2,000 levels together. Beyond that it counts only redundancies between pairs, and may be high.
    """
    ordered = sorted(factors, key=lambda factor: -factor.n_levels)
    if len(ordered) > 2 and sum(factor.n_levels for factor in ordered[1:]) <= _EXACT_LEVELS:
        return ordered[0].n_levels + _rank_given(ordered[0], ordered[1:])
    return sum(
        factor.n_levels - max((_components(factor, other)[0] for other in ordered[:i]), default=0)
        for i, factor in enumerate(ordered)
    )


def _components(first: Factor, second: Factor) -> tuple[int, Integers]:
    """How many groups the rows connect the levels into, and the group of each level."""
    size = first.n_levels + second.n_levels
    links = (np.ones(len(first.codes), dtype=bool), (first.codes, second.codes + first.n_levels))
    count, groups = connected_components(sparse.coo_array(links, (size, size)), directed=False)
    return int(count), groups


def free_effects(factors: Sequence[Factor], rank: int) -> list[Vector]:
    """Arbitrary effects that sum to zero in every row: a direction that is not identified."""
    if rank > sum(factor.n_levels - 1 for factor in factors) or not factors:
        return []
    rng, free = np.random.default_rng(0), [np.zeros(factor.n_levels) for factor in factors]
    for (i, first), (j, second) in itertools.combinations(enumerate(factors), 2):
        count, groups = _components(first, second)
        shifts = rng.permutation(count)[groups] * rng.uniform(1, 2)
        free[i] += shifts[: first.n_levels]
        free[j] -= shifts[first.n_levels :]
    return free


def _rank_given(largest: Factor, others: Sequence[Factor]) -> int:
    rest = sparse.hstack([indicators(factor) for factor in others], format="csr")
    net = _net_gram(largest, rest, rest.T.tocsr())[0]
    return int((np.linalg.eigvalsh(net) > 1e-10).sum())


def _net_gram(
    largest: Factor,
    dummies: sparse.csr_array,
    weighted: sparse.csr_array,
    weights: Vector | None = None,
) -> tuple[Matrix, Vector, sparse.csr_array]:
    """The Gram matrix of unit `dummies` net of `largest`, their lengths, and their means by level.

    `weighted` is their transpose times the `weights`.
    """
    sums, gram = (weighted @ indicators(largest)).T, (weighted @ dummies).toarray()
    means = sparse.csr_array(sums.multiply(1 / np.bincount(largest.codes, weights)[:, None]))
    scale = np.sqrt(np.diag(gram))
    return (gram - (sums.T @ means).toarray()) / np.outer(scale, scale), scale, means


class _NormalEquations:
    """E'WE·effects = E'W·columns for the factors' dummies E, with the largest factor eliminated.

    Their right side is a table of sums, so a sparse column never becomes dense.
    """

    def __init__(self, factors: Sequence[Factor], weights: Vector | None) -> None:
        self._factors = factors
        self._largest = int(np.argmax([factor.n_levels for factor in factors]))
        largest = factors[self._largest]
        self._others = [factor for j, factor in enumerate(factors) if j != self._largest]
        self._totals = np.bincount(largest.codes, weights)[:, None]
        self._first = indicators(largest, weights).T.tocsr()
        none = sparse.csr_array((len(largest.codes), 0))
        rest = sparse.hstack([none, *map(indicators, self._others)], format="csr")
        self._rest = (rest if weights is None else rest.multiply(weights[:, None])).T.tocsr()
        partialled, scale, self._shares = _net_gram(largest, rest, self._rest, weights)
        values, vectors = np.linalg.eigh(partialled)
        keep = values > _CONNECTED
        self._to_basis = vectors[:, keep] / np.sqrt(values[keep]) / scale[:, None]
        #: Below `absorbed_rank` if some levels are too weakly connected to be solved for this way.
        self.rank = largest.n_levels + int(keep.sum())

    def of_dummies(self, dummies: sparse.csr_array) -> tuple[list[Matrix], Matrix]:
        """The effects of sparse columns D, and the part of D'WD that the effects explain."""
        first, rest = self._first @ dummies, (self._rest @ dummies).toarray()
        means = sparse.csr_array(first.multiply(1 / self._totals))
        coordinates = self._to_basis.T @ (rest - (self._shares.T @ first).toarray())
        explained = (first.T @ means).toarray() + coordinates.T @ coordinates
        return self._effects(means.toarray(), coordinates), explained

    def __call__(self, values: Matrix) -> list[Matrix]:
        """The effects of dense columns. A second round wins back the digits that one loses."""
        effects = self._solve(values)
        fitted = sum(e.take(f.codes, axis=0) for e, f in zip(effects, self._factors, strict=True))
        return list(map(np.add, effects, self._solve(values - fitted)))

    def _solve(self, values: Matrix) -> list[Matrix]:
        first = self._first @ values
        coordinates = self._to_basis.T @ (self._rest @ values - self._shares.T @ first)
        return self._effects(first / self._totals, coordinates)

    def _effects(self, means: Matrix, coordinates: Matrix) -> list[Matrix]:
        rest = self._to_basis @ coordinates
        effects = np.split(rest, np.cumsum([f.n_levels for f in self._others], dtype=int))[:-1]
        effects.insert(self._largest, means - self._shares @ rest)
        return effects
