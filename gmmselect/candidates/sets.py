"""Which sets of blocks are candidates, and what they are called."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeAlias

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.errors import GmmSelectError, one_of, unknown
from gmmselect.labels import BASELINE, JOIN

MAX_CANDIDATES = 1 << 22

CandidatesLike: TypeAlias = str | Iterable[Iterable[str]]


@dataclass(frozen=True)
class Candidates:
    """Of `kind` "all", "nested" or "listed"; only the last has `sets` of block names."""

    kind: str
    sets: tuple[tuple[str, ...], ...] = ()
    #: If given, "all" means the subsets of these blocks alone.
    among: tuple[str, ...] | None = None

    def membership(self, blocks: Sequence[str]) -> Mask:
        """Candidates × blocks. A listed block that has since been dropped is ignored."""
        if self.kind == "all" and self.among is None:
            return all_subsets(len(blocks))
        if self.among is not None:
            subsets = all_subsets(len(self.among))
            membership = np.zeros((len(subsets), len(blocks)), dtype=bool)
            membership[:, np.isin(blocks, self.among)] = subsets
            return membership
        if self.kind == "nested":
            return np.tri(len(blocks) + 1, len(blocks), -1, dtype=bool)
        rows = dict.fromkeys(tuple(name in chosen for name in blocks) for chosen in self.sets)
        return np.array(list(rows), dtype=bool)


def parse_candidates(given: CandidatesLike, blocks: Sequence[str]) -> Candidates:
    """Check the `candidates` argument against the blocks' names."""
    if isinstance(given, str):
        return Candidates(one_of("kind of candidates", given, ("all", "nested")))
    entries = list(given) if isinstance(given, Iterable) else []
    if not entries or any(isinstance(e, str) or not isinstance(e, Iterable) for e in entries):
        raise GmmSelectError(
            'candidates must be "all", "nested", or a list of lists of block names, such as '
            f"{[[], list(blocks[:1])]}, where [] is the baseline."
        )
    sets = []
    for entry in map(list, entries):
        for name in entry:
            if name not in blocks:
                raise GmmSelectError(unknown("block", name, blocks))
        sets.append(tuple(name for name in blocks if name in entry))
    for chosen, times in Counter(sets).items():
        if times > 1:
            name = JOIN.join(chosen) or BASELINE
            raise GmmSelectError(f"candidates lists {name!r} {times} times. List each set once.")
    return Candidates("listed", tuple(sets))


def all_subsets(n_blocks: int) -> Mask:
    """Every subset, in an order in which neighbours share their first blocks."""
    if 1 << n_blocks > MAX_CANDIDATES:
        raise GmmSelectError(
            f"{n_blocks} blocks give 2^{n_blocks} candidates, and the limit is {MAX_CANDIDATES:,} "
            "(2^22). Group instruments into fewer suspect() blocks, pass candidates='nested' or a "
            "list as candidates=, or use screening: ModelAveraging with screen='backward'."
        )
    membership = np.zeros((1 << n_blocks, n_blocks), dtype=bool)
    for j in range(n_blocks):
        membership.reshape(1 << j, 2, -1, n_blocks)[:, 0, :, j] = True
    return membership


def label(row: Iterable[bool], blocks: Sequence[str]) -> str:
    """A candidate's name: its blocks, in written order."""
    return JOIN.join(compress(blocks, row)) or BASELINE


def labels(membership: Mask, blocks: Sequence[str]) -> list[str]:
    """Every candidate's name."""
    return [label(row, blocks) for row in membership.tolist()]


def check_labels(membership: Mask, blocks: Sequence[str]) -> None:
    """Refuse candidates that share a label."""
    # Two labels can only agree if, where the sets first differ, one name begins the other.
    begins = any(a != b and (b + JOIN).startswith(a + JOIN) for a in blocks for b in blocks)
    if begins or BASELINE in blocks:
        name, times = Counter(labels(membership, blocks)).most_common(1)[0]
        if times > 1:
            raise GmmSelectError(
                f"{times} candidates would have the label {name!r}. Rename the blocks, so that "
                f"none is called {BASELINE!r} and none joins others' names with {JOIN!r}."
            )


def find(names: Sequence[object], membership: Mask, blocks: Sequence[str]) -> list[int]:
    """The positions of candidates, each given by its label or as a list of its blocks."""
    wanted = [
        JOIN.join(parse_candidates([name], blocks).sets[0]) or BASELINE
        if isinstance(name, Iterable) and not isinstance(name, str)
        else name
        for name in names
    ]
    text = "\n".join(map(str, wanted))
    impossible = np.array([block not in text for block in blocks], dtype=bool)
    possible = np.flatnonzero(~membership[:, impossible].any(axis=1))
    known = dict(zip(labels(membership[possible], blocks), possible.tolist(), strict=True))
    for name in wanted:
        if name not in known:
            raise GmmSelectError(unknown("candidate", name, labels(membership[:2000], blocks)))
    return [known[str(name)] for name in wanted]
