"""The CLR set that `summary()` prints by default."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from gmmselect.errors import GmmSelectError, noted, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.inference.robust.request import robust_problem, robust_set, trusted_blocks
from gmmselect.moments.linear.jackknife.moments import RowMoments

#: With more instruments than this the set takes a noticeable time, and CLR is not made for them.
MODEST = 30


@dataclass(frozen=True)
class SummarySet:
    """The set of the one endogenous regressor's coefficient, and what it would have warned of."""

    alpha: float
    intervals: tuple[tuple[float, float], ...]
    #: Whether it leaves the suspect instruments out.
    on_baseline: bool
    cautions: tuple[str, ...]


#: The latest set of each live fit.
_SETS: WeakKeyDictionary[Fit, SummarySet] = WeakKeyDictionary()


def summary_set(fit: Fit, alpha: float = 0.05) -> SummarySet | None:
    """None where there is no such set. A result saved without its rows keeps the 95% one."""
    about, kept = fit.about, _SETS.get(fit) or fit.known.get("summary_set")
    if kept is not None and kept.alpha == alpha:
        return kept
    if not about.has_first_stage or len(about.focus) > 1 or fit.specification.source is None:
        return None
    # A fit that did without the dense system should not build it only to count its moments.
    is_many = len(about.baseline) + len(about.block_names) > MODEST
    if is_many and isinstance(fit.moments, RowMoments):
        return None
    try:
        trusted = trusted_blocks(fit)
        if about.without_controls(fit.moments.count(trusted[None]), trusted[None])[0] > MODEST:
            return None
        with quiet(), noted([]) as cautions:
            problem = robust_problem(fit, "clr", fit.specification.targets())
            found = robust_set(problem, alpha)
    except GmmSelectError:
        return None
    on_baseline = bool((fit.moments.dense.used_blocks & ~trusted).any())
    kept = SummarySet(alpha, tuple(found.intervals), on_baseline, tuple(cautions))
    _SETS[fit] = kept
    return kept
