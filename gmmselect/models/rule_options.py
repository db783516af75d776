"""`criterion` and `penalty`, checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from gmmselect.arguments import non_negative, refuse_unused
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.sets import AllSubsets
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, one_of
from gmmselect.fitting.specification import Specification
from gmmselect.literals import CriterionName, PenaltyName, TestingRuleName
from gmmselect.methods.criteria import CRITERIA
from gmmselect.methods.criteria.amse import AmseOptions
from gmmselect.methods.criteria.base import PENALTIES, Criterion
from gmmselect.methods.selection.scoring import Rule
from gmmselect.methods.selection.testing import TESTS
from gmmselect.moments.description import Description

RuleLike: TypeAlias = CriterionName | TestingRuleName | Criterion
Penalty: TypeAlias = PenaltyName | float | Callable[[int, int], float] | None
_COLUMNS = ("estimate", "criterion", "j", "df", "pvalue", "n_moments", "converged")


def read_rules(criterion: Any, penalty: Any, about: Description) -> tuple[Rule, ...]:
    """One rule or a sequence. A single penalty serves every rule that takes one."""
    given = list(criterion) if isinstance(criterion, list | tuple) else [criterion]
    rules = [_read_rule(one) for one in given]
    names = [rule.name for rule in rules]
    if not names or len(set(names)) < len(names):
        raise GmmSelectError("A sequence of criteria must name at least one, and each only once.")
    for rule in rules:
        if not (about.has_first_stage or rule.is_test) and rule.criterion.needs_linear:
            others = [other for other, known in CRITERIA.items() if not known.needs_linear]
            raise GmmSelectError(
                f"The criterion {rule.name!r} has no meaning for {about.kind_name}: it needs a "
                f"linear first stage. Use one of: {listed(others)}."
            )
    for rule in rules:
        if about.block_zeroes and not rule.uses_j and (not rule.own or rule.own.needs_linear):
            raise GmmSelectError(
                f"The criterion {rule.name!r} compares instruments for one set of regressors, and "
                "with optional() or left_out='control' the candidates' regressors differ. Use a "
                "rule that rests on J, such as 'bic'; then fit the chosen formula by this one."
            )
    takes = [not rule.is_test and rule.criterion.kappa is not None for rule in rules]
    penalised = f"a criterion among {listed(n for n, known in CRITERIA.items() if known.kappa)}"
    if not isinstance(penalty, list | tuple):
        refuse_unused("penalty", penalty is not None and not any(takes), penalised)
        penalty = [penalty if takes_one else None for takes_one in takes]
    if len(penalty) != len(names):
        raise GmmSelectError(f"Give one penalty, or one (or None) for each of: {listed(names)}.")
    for own, takes_one in zip(penalty, takes, strict=True):
        refuse_unused("penalty", own is not None and not takes_one, penalised)
    pairs = zip(rules, penalty, strict=True)
    return tuple(replace(rule, penalty=_read_penalty(own)) for rule, own in pairs)


def with_amse_options(
    rules: tuple[Rule, ...],
    model: Specification,
    first_stage_criterion: str,
    target: TargetLike | None,
    target_weights: Any,
) -> tuple[Targets, tuple[Rule, ...]]:
    """The fit's targets, and the rules with the options that only "amse" takes."""
    kind = one_of("first_stage_criterion", first_stage_criterion, ("mallows", "cv"))
    is_amse = [rule.name == "amse" and rule.own is None for rule in rules]
    given = {
        "first_stage_criterion": kind != "mallows",
        "target": target is not None,
        "target_weights": target_weights is not None,
    }
    for name, is_given in given.items():
        refuse_unused(name, is_given and not any(is_amse), "criterion='amse'")
    targets = model.targets(target, target_weights)
    if not any(given.values()):
        return targets, rules
    named = given["target"] or given["target_weights"]
    options = AmseOptions(targets if named else None, kind == "cv")
    pairs = zip(rules, is_amse, strict=True)
    return targets, tuple(replace(rule, amse=options) if takes else rule for rule, takes in pairs)


def check_candidates(candidates: Candidates, rules: Sequence[Rule]) -> None:
    """A search needs one criterion that is J plus a penalty."""
    if len(rules) > 1:
        candidates.require_fixed("a sequence of criteria")
    elif rules[0].is_test or not rules[0].uses_j:
        candidates.require_fixed(f"criterion={rules[0].name!r}")


def is_cim(criterion: object) -> bool:
    return isinstance(criterion, str) and criterion.lower() == "cim"


def check_cim(model: Specification, penalty: object) -> None:
    """Refuse a model that is not one regressor's instruments, each of which may be a control."""
    refuse_unused("penalty", penalty is not None, "a criterion such as 'bic'; 'cim' has test_level")
    about = model.about
    blocks = dict(zip(about.block_names, about.block_instruments, strict=True))
    wide = [name for name, own in blocks.items() if len(own) > 1]
    problem = None
    if not about.has_first_stage:
        problem = "needs a linear first stage, which these moments lack"
    elif about.left_out != "control":
        problem = "makes the left-out instruments controls: build the model with left_out='control'"
    elif not isinstance(model.candidates, AllSubsets):
        problem = "finds its own candidates: leave candidates= out"
    elif len((design := model.linear_source("fit").design).doubtful) > len(design.blocks):
        problem = "chooses no regressors: remove optional() from the formula"
    elif about.baseline:
        problem = f"trusts no instrument in advance: mark {listed(about.baseline)} as suspect too"
    elif wide:
        problem = (
            f"judges one instrument at a time: split {listed(wide)} by suspect(..., each='column')"
        )
    elif len(blocks) < 2:
        problem = "compares instruments with each other, and so needs two or more"
    if problem:
        raise NotAvailableError(f"criterion='cim' {problem}. Or use criterion='bic'.")


def _read_rule(given: object) -> Rule:
    if is_cim(given):
        raise NotAvailableError(
            "criterion='cim' works alone, in MomentSelection: it has no score by which to weight "
            "candidates, or to pass some on to another criterion."
        )
    if not isinstance(given, Criterion):
        return Rule(one_of("criterion", given, [*CRITERIA, *TESTS, "cim"]))
    for name, known in CRITERIA.items():
        if given is known:
            return Rule(name)
    if given.title in _COLUMNS:
        raise GmmSelectError(
            f"The candidates already have a column {given.title!r}. Use another title."
        )
    # Like any function of the user's, these are pickled by value, and never saved.
    own = replace(
        given,
        measure=UserFunction("criterion", given.measure),
        kappa=given.kappa and UserFunction("criterion", given.kappa),
        named={name: UserFunction("criterion", kappa) for name, kappa in given.named.items()},
    )
    return Rule(given.title, own=own)


def _read_penalty(penalty: Penalty) -> str | float | UserFunction | None:
    if penalty is None:
        return None
    if callable(penalty):
        return UserFunction("penalty function", penalty)
    if isinstance(penalty, str):
        return one_of("penalty", penalty, list(PENALTIES))
    return non_negative("penalty", penalty)
