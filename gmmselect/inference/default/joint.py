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
from gmmselect.inference.default.few_pieces import LINEARISED_F, tests_across_equations
from gmmselect.inference.default.rule import trusted_moments
from gmmselect.inference.default.trusted import TrustedMoments
from gmmselect.inference.default.union import needs_union
from gmmselect.inference.jackknife_t import JackknifeF, JackknifeRegression, JackknifeT
from gmmselect.inference.own_equation import own_equations
from gmmselect.inference.robust.inversion import Intervals
from gmmselect.inference.robust.joint import JointTest, joint_ar
from gmmselect.inference.robust.methods import ROBUST_METHODS
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.robust.request import robust_problem, taken_as_valid, trusted_blocks
from gmmselect.inference.score.joint import JointScore
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.moments.linear.jackknife.moments import RowMoments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.wild import RademacherSigns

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
        return HypothesisTest(
            statistic, pvalue, name, (note + own.note_on(point)).strip(), df=own.df
        )

    def pvalues(self, points: Matrix) -> Vector:
        return np.max([own.test(points - self.offset)[1] for own in self.members], axis=0)

    def shadows(self, alpha: float) -> list[Intervals]:
        """For each target, pieces that make up its values in the region. They may overlap."""
        each = zip(*(own.shadows(alpha) for own in self.members), strict=True)
        return [
            [(low + shift, high + shift) for pieces in own for low, high in pieces]
            for own, shift in zip(each, self.offset.tolist(), strict=True)
        ]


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
    if not fit.about.has_rows:
        raise NotAvailableError(
            "A joint robust test needs the rows, and a summary has none. Use wald_test(), or "
            "from_moments()."
        )
    fit.specification.require_source("A robust test")
    free, offset = _net_of_constraints(fit, targets)
    if method is None and form == "score" and bootstrap is None:
        refuse_unused("seed", seed != 0, "bootstrap=")
        return JointInference(targets, _members(fit, free), offset)
    method = one_of("joint method", method or "ar", ("ar", "score"))
    # Its warnings are of other parameters that are weak, and those may be among the targets.
    with quiet():
        first = robust_problem(fit, method, free.each()[0], form, bootstrap, seed)
    trusted = trusted_moments(fit)
    if isinstance(first, RobustProblem):
        test = _ar(trusted, free, first.wald, first.flips)
    else:
        test = _score(trusted, free)
    return JointInference(targets, [test], offset)


def _members(fit: Fit, targets: Targets) -> list[JointTest]:
    """The default tests. In a system they leave out the other formulas, where they can."""
    equations = own_equations(fit, taken_as_valid(fit))
    for equation in equations:
        if equation.determines(targets).all():
            return _members(equation.fit, equation.own(targets))
    if equations:
        with suppress(GmmSelectError), quiet():
            return [jackknife_f(fit, targets)]
    return [_default(own, targets) for own in _trusted(fit)]


def jackknife_f(fit: Fit, targets: Targets) -> JackknifeF:
    """The test of linear targets that read only formulas with strong instruments, or with none."""
    trusted, tests = trusted_moments(fit), []
    is_linear = isinstance(trusted.moments, LinearMoments | RowMoments)
    if equations := own_equations(fit, taken_as_valid(fit)):
        parts = {own.name: (trusted_moments(own.fit), own.rows) for own in equations}
        found = tests_across_equations(trusted, parts, targets, "")
        tests = [own.invertible for own in found if own and isinstance(own.invertible, JackknifeT)]
    elif is_linear and trusted.strength >= LINEARISED_F:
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
    if trusted.about.is_ols:
        return _score(trusted, targets)
    if not (trusted.are_few or trusted.moments.covariance.is_long_run):
        with suppress(NotAvailableError):
            return _score(trusted, targets)
    return _ar(trusted, targets)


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


def _ar(
    trusted: TrustedMoments,
    targets: Targets,
    wald: bool = False,
    flips: RademacherSigns | None = None,
) -> JointTest:
    blocks, own = trusted.fits.membership[0], _own(trusted, targets)
    none, method = np.zeros_like(blocks), ROBUST_METHODS["ar"]
    return joint_ar(RobustProblem(trusted.moments.dense, blocks, none, own, method, wald, flips))
