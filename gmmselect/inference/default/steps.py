"""Steps are tried in order, and each target gets its test from the first that serves it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError
from gmmselect.inference.default.base import DefaultTest, not_available

#: Gives a test for each of some targets, or None for one that it does not serve.
Step = Callable[[Targets], "list[DefaultTest | None] | list[DefaultTest]"]


def first_to_serve(steps: list[Step], targets: Targets) -> list[DefaultTest]:
    """Each target's first test that holds. A step that fails leaves its targets to the next."""
    found: dict[int, DefaultTest] = {}
    reasons: dict[int, object] = {}

    def attempt(step: Step, places: list[int]) -> list[list[int]]:
        """The smaller groups to try, if it fails."""
        try:
            tests = step(targets.take(places))
        except GmmSelectError as error:
            # One target's failure, as a function's, need not be the others'.
            linear = [j for j in places if targets.functions[j] is None]
            reasons.update(dict.fromkeys(places, str(error)))
            groups = [linear] * bool(linear) + [[j] for j in places if j not in linear]
            return groups if len(groups) > 1 else []
        found.update({j: test for j, test in zip(places, tests, strict=True) if test is not None})
        return []

    every = range(len(targets.names))
    for step in steps:
        if places := [j for j in every if j not in found]:
            for group in attempt(step, places):
                attempt(step, group)
    return [
        found.get(j) or not_available(targets.take([j]), reasons.get(j, "No test holds."))
        for j in every
    ]


def only(step: Step, serves: Callable[[Targets], Mask]) -> Step:
    """`step`, for the targets that `serves` marks."""

    def restricted(targets: Targets) -> list[DefaultTest | None]:
        places = np.flatnonzero(serves(targets)).tolist()
        tests = step(targets.take(places)) if places else []
        found = dict(zip(places, tests, strict=True))
        return [found.get(j) for j in range(len(targets.names))]

    return restricted
