"""Which test serves a null about several parameters, and on which moments it rests."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmmselect.arguments import refuse_unused
from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, one_of, quiet, unknown
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest
from gmmselect.inference.default.few_pieces import LINEARISED_F, tests_across_equations
from gmmselect.inference.default.pieces import plain_count
from gmmselect.inference.default.rule import default_tests
from gmmselect.inference.default.trusted import TrustedMoments, trusted_moments
from gmmselect.inference.default.union import needs_union
from gmmselect.inference.invertible import Intervals, JointTest
from gmmselect.inference.jackknife_t import F_PIECES, JackknifeF, JackknifeRegression, JackknifeT
from gmmselect.inference.own_equation import in_one_formula, own_equations
from gmmselect.inference.robust.joint import joint_ar
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.robust.request import (
    involve_plain_controls,
    robust_problem,
    trusted_blocks,
)
from gmmselect.inference.score.joint import JointScore
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.moments.covariance.sectors import NO_TEST_OF_CONTROLS

#: The most sets of moments in a union. Each is tested at every point.
MAX_MEMBERS = 200


@dataclass(frozen=True, eq=False)
class JointInference:
    """It accepts what any of its `members` does. With a baseline, there is one."""

    targets: Targets
    members: list[JointTest]
    #: What the constraints add to each of the members' targets.
    offset: Vector

    @property
    def label(self) -> str:
        return self.members[0].label if len(self.members) == 1 else "Union"

    def at(self, point: Vector) -> HypothesisTest:
        pairs = zip(self.targets.names, point, strict=True)
        null, point = ", ".join(f"{name} = {value:g}" for name, value in pairs), point - self.offset
        found = np.array([own.test(point[None]) for own in self.members])[..., 0]
        if np.isnan(found).any():
            raise NotAvailableError(
                f"{null} cannot be tested: it breaks the bounds, or the moments are not finite "
                "there, or their covariance is singular. Keep to values that the model allows."
            )
        best, note = int(found[:, 1].argmax()), ""
        if len(self.members) > 1:
            note = f"It is the largest p-value of {len(self.members)} sets of moments. "
        own, (statistic, pvalue) = self.members[best], found[best].tolist()
        name = f"{self.label} test of {null}"
        df = None if isinstance(own, Bonferroni) else own.df
        return HypothesisTest(statistic, pvalue, name, (note + own.note_on(point)).strip(), df=df)

    def pvalues(self, points: Matrix) -> Vector:
        return np.max([own.test(points - self.offset)[1] for own in self.members], axis=0)

    def shadows(self, alpha: float) -> list[Intervals]:
        """For each target, pieces that make up its values in the region. They may overlap."""
        each = zip(*(own.shadows(alpha) for own in self.members), strict=True)
        return [
            [(low + shift, high + shift) for pieces in own for low, high in pieces]
            for own, shift in zip(each, self.offset.tolist(), strict=True)
        ]


class Bonferroni(JointTest):
    """The least of the targets' own p-values times their number, with that test's statistic."""

    label, pace = "Bonferroni", 3000

    def __init__(self, tests: Sequence[DefaultTest]) -> None:
        self._tests, self.df = tests, len(tests)
        for test in tests:
            if test.name == NOT_AVAILABLE:
                raise NotAvailableError(f"There is no test of {test.target_name}. {test.rests_on}")

    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        found = np.empty((len(points), self.df, 2))
        for j, test in enumerate(self._tests):
            values, places = np.unique(points[:, j], return_inverse=True)
            found[:, j] = np.array([test.test(value) for value in values])[places]
        statistic, pvalue = found[np.arange(len(points)), found[..., 1].argmin(axis=1)].T
        return statistic, np.minimum(self.df * pvalue, 1)

    def shadows(self, alpha: float) -> list[Intervals]:
        with quiet():
            return [test.invertible.pieces(alpha / self.df) for test in self._tests]

    def note_on(self, point: Vector) -> str:
        return "The statistic is that of the parameter with the least p-value."


def joint_test(
    fit: Fit,
    names: Sequence[str],
    method: str | None,
    form: str,
    bootstrap: int | None = None,
    seed: Any = 0,
) -> JointInference:
    """The test of the parameters with these `names`."""
    targets = _parameters(fit, names)
    if fit.about.is_summary:
        raise NotAvailableError(
            "A joint robust test needs the rows, and a summary has none. Use wald_test(), or "
            "from_moments()."
        )
    fit.specification.require_source("A robust test")
    if involve_plain_controls(fit, targets).any():
        raise NotAvailableError(NO_TEST_OF_CONTROLS)
    free, offset = _net_of_constraints(fit, targets)
    if method is None and form == "score" and bootstrap is None:
        refuse_unused("seed", seed != 0, "bootstrap=")
        return JointInference(targets, _members(fit, free), offset)
    method = one_of("joint method", method or "ar", ("ar", "score"))
    fit, free = in_one_formula(fit, free)
    if method == "score" and own_equations(fit):
        raise NotAvailableError("method='score' cannot span equations. Leave it out.")
    total = replace(free.each()[0], linear=free.linear.sum(axis=0, keepdims=True))
    # Its warnings are of other parameters that are weak, and those may be among the targets.
    with quiet():
        first = robust_problem(fit, method, total, form, bootstrap, seed)
    trusted = trusted_moments(fit)
    if isinstance(first, RobustProblem):
        test = joint_ar(replace(first, target=_own(trusted, free)))
    else:
        test = _score(trusted, free)
    return JointInference(targets, [test], offset)


def _members(fit: Fit, targets: Targets) -> list[JointTest]:
    """The default tests. In a system they leave out the other formulas, where they can."""
    fit, targets = in_one_formula(fit, targets)
    equations = own_equations(fit)
    # A series' errors leak across the seams of its stretches, as only the jackknife t allows for.
    is_series = fit.about.is_ols and fit.moments.covariance.is_long_run
    if not (equations or is_series):
        return [_default(own, targets) for own in _trusted(fit)]
    with suppress(GmmSelectError), quiet():
        return [jackknife_f(fit, targets)]
    # A test on the stacked moments inverts their covariance, which needs pieces to spare, and room.
    needed = F_PIECES * fit.moments.count(fit.taken_as_valid[None])[0] if equations else np.inf
    if needed <= plain_count(fit.moments.covariance):
        with suppress(NotAvailableError):
            return [_default(own, targets) for own in _trusted(fit)]
    return [Bonferroni(default_tests(fit, targets, robust=True))]


def jackknife_f(fit: Fit, targets: Targets) -> JackknifeF:
    """The test of linear targets that read only formulas with strong instruments, or with none."""
    trusted, tests = trusted_moments(fit), []
    if equations := own_equations(fit):
        found = tests_across_equations(trusted, equations, targets, "")
        tests = [own.invertible for own in found if own and isinstance(own.invertible, JackknifeT)]
    elif trusted.is_regression and trusted.strength >= LINEARISED_F:
        regression = JackknifeRegression(trusted.projections, trusted.moments.covariance)
        tests = [regression.test_of(one) for one in _own(trusted, targets).each()]
    if len(tests) < len(targets.names):
        raise NotAvailableError("A jackknife F test needs formulas with strong instruments.")
    return JackknifeF(tests)


def _parameters(fit: Fit, names: Sequence[str]) -> Targets:
    known = fit.about.param_names
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise GmmSelectError(unknown("parameter", name, known))
    if len(set(names)) < len(names):
        raise GmmSelectError(f"A joint test needs different parameters; got {listed(names)}.")
    return fit.specification.targets(list(names))


def _net_of_constraints(fit: Fit, targets: Targets) -> tuple[Targets, Vector]:
    """The targets as weights on the parameters that are estimated, and what they add to those."""
    if (constraints := fit.about.constraints) is None:
        return targets, np.zeros(len(targets.names))
    linear = np.zeros_like(targets.linear)
    linear[:, constraints.free] = constraints.on_free(targets.linear)
    if np.linalg.matrix_rank(linear) < len(linear):
        raise GmmSelectError(
            f"The constraints leave {listed(targets.names)} unable to vary apart: "
            f"{listed(constraints.texts)}. Leave out a parameter that they determine."
        )
    return replace(targets, linear=linear), targets.linear @ constraints.offset


def _trusted(fit: Fit) -> list[TrustedMoments]:
    """The trusted moments, or those of each candidate of the union."""
    if not needs_union(fit):
        if not (trusted := trusted_moments(fit)).identify:
            trusted_blocks(fit)
        return [trusted]
    readings = fit.trusted_candidates
    count = sum(map(len, readings))
    if not 0 < count <= MAX_MEMBERS or any(own.is_partial for own in readings):
        many = "there are too many to test" if count else "there is none"
        raise NotAvailableError(
            "With no baseline, a joint test rests on every large set of moments that J accepts, "
            f"and {many}. Keep the {fit.about.moment_word}s that you trust out of the suspects."
        )
    return [
        TrustedMoments(own.specification.about, *own.moments.unrestricted(blocks))
        for own in readings
        for blocks in own.membership
    ]


def _default(trusted: TrustedMoments, targets: Targets) -> JointTest:
    """AR, unless the pieces are too few for the covariance that it inverts."""
    if trusted.about.is_ols or trusted.about.is_two_sample:
        return _score(trusted, targets)
    if not (trusted.are_few or trusted.moments.covariance.is_long_run):
        with suppress(NotAvailableError):
            return _score(trusted, targets)
    return joint_ar(trusted.problem(_own(trusted, targets), "ar"))


def _own(trusted: TrustedMoments, targets: Targets) -> Targets:
    trusted.moments.require_same_data()
    if (lacking := trusted.lack(targets)).any():
        raise NotAvailableError(
            f"The moments on which the test rests say nothing of "
            f"{listed(np.array(targets.names)[lacking])}. Test the other parameters."
        )
    return trusted.own(targets)


def _score(trusted: TrustedMoments, targets: Targets) -> JointTest:
    return JointScore(trusted.moments, trusted.blocks, _own(trusted, targets))
