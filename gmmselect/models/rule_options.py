"""`criterion` and `penalty`, checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from gmmselect.arguments import non_negative, refuse_unused
from gmmselect.candidates.scoring import Rule
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError, listed, one_of
from gmmselect.rules.criteria import CRITERIA
from gmmselect.rules.criteria.base import PENALTIES
from gmmselect.rules.testing import TESTS

Penalty: TypeAlias = str | float | Callable[[int, int], float] | None


def read_rules(criterion: str | Sequence[str], penalty: Any, linear: bool) -> tuple[Rule, ...]:
    """One rule or a sequence. A single penalty serves every rule that takes one."""
    given = list(criterion) if isinstance(criterion, list | tuple) else [criterion]
    names = [one_of("criterion", name, [*CRITERIA, *TESTS]) for name in given]
    if not names or len(set(names)) < len(names):
        raise GmmSelectError("A sequence of criteria must name at least one, and each only once.")
    for name in names:
        if not linear and name in CRITERIA and CRITERIA[name].needs_linear:
            others = [other for other, known in CRITERIA.items() if not known.needs_linear]
            raise GmmSelectError(
                f"The criterion {name!r} has no meaning for a moment function: it needs a linear "
                f"first stage. Use one of: {listed(others)}."
            )
    takes = [name in CRITERIA and CRITERIA[name].kappa is not None for name in names]
    penalised = f"a criterion among {listed(n for n, known in CRITERIA.items() if known.kappa)}"
    if not isinstance(penalty, list | tuple):
        refuse_unused("penalty", penalty is not None and not any(takes), penalised)
        penalty = [penalty if takes_one else None for takes_one in takes]
    if len(penalty) != len(names):
        raise GmmSelectError(f"Give one penalty, or one (or None) for each of: {listed(names)}.")
    for own, takes_one in zip(penalty, takes, strict=True):
        refuse_unused("penalty", own is not None and not takes_one, penalised)
    return tuple(Rule(name, _read_penalty(own)) for name, own in zip(names, penalty, strict=True))


def _read_penalty(penalty: Penalty) -> str | float | UserFunction | None:
    if penalty is None:
        return None
    if callable(penalty):
        return UserFunction("penalty function", penalty)
    if isinstance(penalty, str):
        return one_of("penalty", penalty, list(PENALTIES))
    return non_negative("penalty", penalty)
