"""What candidates are called, and how one is found by its name."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.errors import GmmSelectError, listed, refuse_unknown, unknown
from gmmselect.labels import BASELINE, JOIN

#: Summaries and warnings spell out a label of up to so many blocks.
LONG_LABEL = 12


def in_written_order(names: Iterable[str], blocks: Sequence[str]) -> tuple[str, ...]:
    """Some of the `blocks`, checked."""
    names = list(names)
    refuse_unknown("block", names, blocks)
    return tuple(name for name in blocks if name in names)


def label(row: Iterable[bool], blocks: Sequence[str]) -> str:
    """A candidate's name: its blocks, in written order."""
    return JOIN.join(compress(blocks, row)) or BASELINE


def abridged(name: str) -> str:
    """A label that fits in a summary, however many blocks it has."""
    parts = name.split(JOIN)
    if len(parts) <= LONG_LABEL:
        return name
    return f"{JOIN.join(parts[:3])}{JOIN}{len(parts) - 3:,} more"


def as_cell(name: str) -> str:
    """A label that fits in a table's column: a long one is given by its count."""
    count = len(name.split(JOIN))
    return name if count <= LONG_LABEL else f"{count:,} blocks"


def contrast(rival: Mask, chosen: Mask, blocks: Sequence[str]) -> tuple[str, str]:
    """Names for two candidates in a message. Long ones are told apart by where they differ."""
    if max(rival.sum(), chosen.sum()) <= LONG_LABEL:
        return label(rival, blocks), label(chosen, blocks)
    gained, lost = (listed(compress(blocks, own), 5) for own in (rival & ~chosen, chosen & ~rival))
    return f"the set with {gained or 'nothing'} in place of {lost or 'nothing'}", "one"


def labels(membership: Mask, blocks: Sequence[str]) -> list[str]:
    """Every candidate's name."""
    return [label(row, blocks) for row in membership.tolist()]


def check_labels(membership: Mask, blocks: Sequence[str]) -> None:
    """Refuse candidates that share a label."""
    # Two labels can only agree if, where the sets first differ, one name begins the other.
    longer = [name for name in blocks if JOIN.rstrip() in name]
    begins = any(a != b and (b + JOIN).startswith(a + JOIN) for b in longer for a in blocks)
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
        JOIN.join(in_written_order(name, blocks)) or BASELINE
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
