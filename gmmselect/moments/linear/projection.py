"""Projections on every candidate's instruments, by one shared Gram-Schmidt."""

import numpy as np

from gmmselect.arrays import Integers, Mask, Stack
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.rank import orthonormalise

#: A unit vector that keeps less than this length lies in the span of overlapping blocks.
OVERLAP_TOLERANCE = 3e-8
#: From this many instruments on, one QR is quicker than Gram-Schmidt, vector by vector.
MANY_VECTORS = 64


def project(system: LinearSystem, membership: Mask) -> tuple[Stack, Integers]:
    """P·[X°, y°] on Q_z for each candidate, and the rank of its excluded instruments.

    Candidates that agree on the first blocks share the work on them. They form a tree, in which a
    node holds what is left of the later instruments and of [X°, y°] once its own blocks are taken
    out. Over all subsets that costs a few vector operations for each candidate, and modified
    Gram-Schmidt never squares a condition number.
    """
    if (leading := system.leading(membership)) is not None:
        # Q_z is that Gram-Schmidt already.
        inside = np.arange(system.rank) < leading[:, None, None]
        return np.where(inside, system.cross, 0.0), leading
    start, count = system.n_baseline, len(membership)
    if count and system.rank - start >= MANY_VECTORS and not system.overlapping:
        has = system.instruments_in(membership)[:, start:]
        sizes, union = has.sum(axis=1), np.asarray(has.any(axis=0))
        if count * (union.sum() - sizes.min()) ** 2 <= has.shape[1] ** 2:
            return _by_complement(system, has, union), start + sizes
    targets = system.cross[:, start:]
    # Vectors × coordinates × nodes: the long axis is last, where NumPy is fastest.
    left = np.vstack([system.block_basis[start:, start:], targets])[:, :, None]
    rank, sizes = np.array([start]), np.bincount(system.block_of[start:])
    levels, node = _tree(membership[:, np.flatnonzero(sizes)])
    for (without, with_), size in zip(levels, sizes[sizes > 0], strict=True):
        kept = left[size:] if len(without) == len(rank) else left[size:].take(without, axis=2)
        if not len(with_):
            left, rank = kept, rank[without]
            continue
        own = left.copy() if len(with_) == len(rank) else left.take(with_, axis=2)
        taken, gained = _take_out(own, size, system.overlapping)
        left = np.concatenate([kept, taken], axis=2)
        rank = np.concatenate([rank[without], rank[with_] + gained])
    # Spare columns: rows a power of two apart collide in the cache, and transpose 3× slower.
    projected = np.zeros((*system.cross.shape, len(rank) + 8))
    projected[:, :start] = system.cross[:, :start, None]
    np.subtract(targets[:, :, None], left, out=projected[:, start:, : len(rank)])
    return projected.transpose(2, 0, 1).take(node, axis=0), rank[node]


def _tree(membership: Mask) -> tuple[list[tuple[Integers, Integers]], Integers]:
    """For each block, the nodes that go on without it and with it; and each candidate's leaf.

    The next level has the first group of nodes, and then the second.
    """
    levels: list[tuple[Integers, Integers]] = []
    has, parents = np.ascontiguousarray(membership.T), 1
    some, every = np.asarray(has.any(axis=1)), np.asarray(has.all(axis=1))
    varying = has[some & ~every]
    if len(membership) == 1 << len(varying):
        node = np.einsum("b,bc->c", 1 << np.arange(len(varying)), varying)
        if np.bincount(node, minlength=len(node)).all():
            # A whole branch, in which no node needs looking for.
            for in_some, in_every in zip(some.tolist(), every.tolist(), strict=True):
                nodes = np.arange(parents)
                levels.append((nodes[:0] if in_every else nodes, nodes if in_some else nodes[:0]))
                parents = sum(map(len, levels[-1]))
            return levels, node
    node = np.zeros(len(membership), dtype=np.intp)
    for has_block in has:
        child = node + parents * has_block
        exists = np.zeros(2 * parents, dtype=bool)
        exists[child] = True
        node = (exists.cumsum() - 1)[child]
        levels.append((np.flatnonzero(exists[:parents]), np.flatnonzero(exists[parents:])))
        parents = sum(map(len, levels[-1]))
    return levels, node


def _by_complement(system: LinearSystem, has: Mask, union: Mask) -> Stack:
    """Project on the `union` of the candidates' instruments, and take out what each one lacks.

    Within the union, that is the span of the dual vectors of the instruments that it does not have.
    """
    start, lacks = system.n_baseline, ~has[:, union]
    projected = np.repeat(system.cross[None], len(has), axis=0)
    if has.all():
        return projected
    basis, _, duals = orthonormalise(system.block_basis[start:, start:][union].T)
    inside = system.cross[:, start:] @ basis
    kept = np.repeat(inside[None], len(has), axis=0)
    counts = lacks.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        some = np.flatnonzero(counts == count)
        missing = lacks[some].nonzero()[1].reshape(len(some), count)
        lacking = np.linalg.qr(duals[missing].swapaxes(1, 2))[0]
        kept[some] -= inside @ lacking @ lacking.swapaxes(1, 2)
    projected[:, :, start:] = kept @ basis.T
    return projected


def _take_out(vectors: Stack, size: int, overlapping: bool) -> tuple[Stack, Integers]:
    """Remove the first `size` vectors from the others, in place; count the independent ones."""
    gained = np.zeros(vectors.shape[2], dtype=int)
    floor = OVERLAP_TOLERANCE**2 if overlapping else 0.0
    for j in range(size):
        pivot, rest = vectors[j], vectors[j + 1 :]
        square = np.einsum("rc,rc->c", pivot, pivot)
        counts = square > floor
        share = np.einsum("vrc,rc->vc", rest, pivot) / np.where(counts, square, np.inf)
        rest -= share[:, None, :] * pivot
        gained += counts
    return vectors[size:], gained
