"""The default tests under constraints, which may fix a target or spoil its test."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest, not_available
from gmmselect.inference.default.rule import default_tests
from gmmselect.inference.own_equation import without_constraints


def unless_fixed(fit: Fit, targets: Targets) -> list[DefaultTest]:
    """`default_tests`. A target whose value the constraints set has none."""
    if fit.about.constraints is None:
        return default_tests(fit, targets)
    tests = {}
    for j, one in enumerate(targets.each()):
        with suppress(GmmSelectError):
            if fit.about.fixes(one.gradient(fit.params, fit.bse))[0]:
                tests[j] = not_available(one, "The constraints fix its value.")
    rest = [j for j in range(len(targets.names)) if j not in tests]
    if rest and fit.inference == "auto" and _has_few_clusters(fit):
        tests |= _ignoring_constraints(fit, targets, rest)
    if rest := [j for j in rest if j not in tests]:
        tests |= zip(rest, default_tests(fit, targets.take(rest)), strict=True)
        lacking = [j for j in rest if tests[j].name == NOT_AVAILABLE]
        tests |= _ignoring_constraints(fit, targets, lacking)
    return [tests[j] for j in sorted(tests)]


def _has_few_clusters(fit: Fit) -> bool:
    """With under two for each moment, a test on the stacked moments has little power or none."""
    clusters = fit.moments.covariance.n_clusters
    return clusters is not None and clusters < 2 * fit.moments.count(fit.taken_as_valid[None])[0]


def _ignoring_constraints(fit: Fit, targets: Targets, places: list[int]) -> dict[int, DefaultTest]:
    """Such tests still hold, and need no covariance of all the moments. By place, where found."""
    is_open = places and fit.inference == "auto"
    if not (is_open and (free := without_constraints(fit, fit.taken_as_valid))):
        return {}
    return {
        j: replace(test, rests_on=f"{test.rests_on}, without the constraints")
        for j, test in zip(places, default_tests(free, targets.take(places)), strict=True)
        if test.name != NOT_AVAILABLE
    }
