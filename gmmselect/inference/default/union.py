"""The default test where no one set of moments is trusted: the union over those that may be."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.candidates.search.descent import Search
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, counted
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import PreparedModel, run_beside
from gmmselect.fitting.trusted_candidates import J_LEVEL, Reading
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest, not_available
from gmmselect.inference.default.sampling import SamplingTest, sampling_ends
from gmmselect.inference.default.shortlist import conventional_errors, outermost
from gmmselect.inference.default.span import UnionTest
from gmmselect.progress import progress

#: The default tests of the candidate with these blocks.
CandidateTests = Callable[[Fit, Targets, Mask], list[DefaultTest]]

_WIDENED = (
    "The interval is wider for spanning two readings of the left-out instruments: dropped, which "
    "is right if they respond to the error, and as controls, which is right if they affect the "
    "outcome directly. The estimate drops them. Stating left_out='drop' or 'control' narrows it."
)


def needs_union(fit: Fit) -> bool:
    """Whether it was asked for, or there is no baseline, or the baseline's two readings differ."""
    if fit.inference == "union" or not fit.procedure.judges_validity:
        return fit.inference == "union"
    own, *other = fit.trusted_candidates
    return not own.is_baseline or (bool(other) and fit.inference == "auto")


def union_tests(fit: Fit, targets: Targets, candidate_tests: CandidateTests) -> list[DefaultTest]:
    """A test of each target that holds if any trusted candidate is valid."""
    readings = fit.trusted_candidates
    members = _Members.of(fit, targets, candidate_tests)
    sampled = _sampled(fit, targets)
    return [
        sampled.get(j) or _union(fit, readings, one, partial(members.at, j))
        for j, one in enumerate(targets.each())
    ]


@dataclass(frozen=True, eq=False)
class _Members:
    """The trusted candidates' own tests. Each candidate's are built once, for all the targets."""

    #: For each candidate of each reading, what builds them.
    builders: list[Callable[[], list[DefaultTest]]]
    built: dict[int, list[DefaultTest]] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, targets: Targets, candidate_tests: CandidateTests) -> _Members:
        builders: list[Callable[[], list[DefaultTest]]] = []
        for reading in filter(len, fit.trusted_candidates):
            model, moments = reading.specification, reading.moments
            prepared = PreparedModel(model, fit.estimation, moments, [])
            own = run_beside(fit, prepared, compress(moments.block_names, reading.membership[0]))
            wanted = targets.in_model(model.about.param_names)
            builders += [partial(candidate_tests, own, wanted, row) for row in reading.membership]
        return cls(builders)

    def at(self, target: int, place: int) -> DefaultTest:
        if place not in self.built:
            self.built[place] = self.builders[place]()
        test = self.built[place][target]
        if test.name == NOT_AVAILABLE:
            raise NotAvailableError(f"A candidate in the union has no test. {test.rests_on}")
        return test


def _union(
    fit: Fit, readings: Sequence[Reading], target: Targets, member: Callable[[int], DefaultTest]
) -> DefaultTest:
    if not any(map(len, readings)):
        return not_available(
            target,
            f"J rejects at {J_LEVEL:.0%} every candidate with {_size(fit, readings[0])}, so no "
            "interval can rest on them. Reconsider the model, or name a baseline that you trust.",
        )
    try:
        estimates = np.concatenate([target.values(own.params)[:, 0] for own in readings])
        gradient = target.gradient(fit.params, fit.bse)[0]
    except GmmSelectError as error:
        return not_available(target, error)
    places = {side: outermost(readings, gradient, estimates, side) for side in (-1, 1)}

    def members(side: int) -> list[DefaultTest]:
        return list(map(member, progress(places[side], len(places[side]), "Testing candidates")))

    span = UnionTest(target, estimates, members)
    notes = [_WIDENED] if _controls_widen(readings, gradient, estimates) else []
    middle = np.median(estimates)
    return DefaultTest("union", span, _basis(fit, readings), middle.item, notes)


def _controls_widen(readings: Sequence[Reading], gradient: Vector, estimates: Vector) -> bool:
    """Whether the second reading reaches beyond the first, going by conventional intervals."""
    if len(readings) < 2 or not gradient[readings[0].focus].any():
        return False
    reach = 2 * conventional_errors(readings, gradient)
    ends = np.array([reach - estimates, reach + estimates])
    return bool((ends.argmax(axis=1) >= len(readings[0])).any())


def _size(fit: Fit, reading: Reading) -> str:
    return f"at least {reading.least_blocks} of the {counted(len(fit.about.block_names), 'block')}"


def _either(readings: Sequence[Reading]) -> str:
    return ", with the others dropped or as controls" if len(readings) > 1 else ""


def _basis(fit: Fit, readings: Sequence[Reading]) -> str:
    smallest = min(filter(len, readings), key=lambda own: own.least_blocks)
    if smallest.is_baseline:
        return f"the baseline instruments{_either(readings)}"
    if fit.about.is_two_sample:
        every, kept, *usual = smallest.moments.count(smallest.membership).tolist()
        if not usual:
            return f"all {every:,} instruments and the {kept:,} kept"
        return (
            f"all {every:,} instruments, the {kept:,} kept, and the {usual[0]:,} without outliers"
        )
    which = "fitted set" if smallest.is_partial else "set"
    return f"every {which} with {_size(fit, smallest)} that J accepts{_either(readings)}"


def _sampled(fit: Fit, targets: Targets) -> dict[int, DefaultTest]:
    """After a search, the tests of those targets that are multiples of the one endogenous slope."""
    readings, about = fit.trusted_candidates, fit.about
    searched = isinstance(fit.specification.candidates, Search) or readings[0].is_partial
    if not searched or about.is_two_sample or readings[0].is_baseline or len(about.focus) != 1:
        return {}
    slopes = targets.linear[:, about.param_names.index(about.focus[0])]
    alone = (np.count_nonzero(targets.linear, axis=1) == 1) & (slopes != 0)
    ends = None
    # Moments of other kinds, and blocks that overlap, have no estimate from each instrument.
    with suppress(NotAvailableError):
        ends = sampling_ends(readings) if alone.any() else None
    if ends is None:
        return {}
    hull = np.array([np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])])
    basis = f"the largest group of instruments that agree{_either(readings)}"
    found = {}
    for j, one in compress(enumerate(targets.each()), alone):
        if np.isnan(hull).any():
            found[j] = not_available(
                one,
                "At no value do most of the instruments that come nearest to agreeing look valid. "
                "See instrument_table().",
            )
            continue
        notes = [] if np.array_equal(hull, ends[0]) else [_WIDENED]
        test = SamplingTest.of(one, slopes[j] * hull)
        found[j] = DefaultTest("sampling", test, basis, (slopes[j] * hull.mean()).item, notes)
    return found
