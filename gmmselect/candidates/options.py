"""The `candidates` argument. To add a kind, write a `Candidates`, and list it here."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import in_written_order
from gmmselect.candidates.search.descent import Search
from gmmselect.candidates.sets import AllSubsets, ListedSets, NestedSets
from gmmselect.errors import GmmSelectError, one_of
from gmmselect.labels import BASELINE, JOIN
from gmmselect.literals import CandidatesName

CandidatesLike: TypeAlias = CandidatesName | Iterable[Iterable[str]]

CANDIDATES: dict[str, Candidates] = {
    "all": AllSubsets(),
    "nested": NestedSets(),
    "search": Search(),
}


def parse_candidates(given: CandidatesLike, blocks: Sequence[str]) -> Candidates:
    """Check the `candidates` argument against the blocks' names."""
    if isinstance(given, str):
        return CANDIDATES[one_of("kind of candidates", given, list(CANDIDATES))]
    entries = list(given) if isinstance(given, Iterable) else []
    if not entries or any(isinstance(e, str) or not isinstance(e, Iterable) for e in entries):
        raise GmmSelectError(
            'candidates must be "all", "nested", "search", or a list of lists of block names, '
            f"such as {[[], list(blocks[:1])]}, where [] is the baseline."
        )
    sets = [in_written_order(entry, blocks) for entry in entries]
    for chosen, times in Counter(sets).items():
        if times > 1:
            name = JOIN.join(chosen) or BASELINE
            raise GmmSelectError(f"candidates lists {name!r} {times} times. List each set once.")
    return ListedSets(tuple(sets))
