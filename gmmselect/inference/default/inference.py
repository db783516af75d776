"""A fit's default tests, as results, summaries and tables read them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import listed
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.base import NOT_AVAILABLE, TITLES, DefaultTest
from gmmselect.inference.default.constraints import unless_fixed
from gmmselect.inference.default.conventional import tests_as_fitted
from gmmselect.inference.default.stored import StoredTest, not_stored
from gmmselect.lazy import cached_property
from gmmselect.progress import one_job, progress


def inference_of(fit: Fit, targets: Targets | None = None) -> Inference:
    """The default tests of `targets`; by default of the parameters that results report."""
    if targets is None:
        return Inference(fit, parameters(fit, fit.reported.about.param_names))
    return Inference(fit, targets)


def parameters(fit: Fit, names: Sequence[str]) -> Targets:
    """These parameters as targets."""
    every = fit.about.param_names
    place = {name: j for j, name in enumerate(every)}
    linear = np.zeros((len(names), len(every)))
    linear[np.arange(len(names)), [place[name] for name in names]] = 1
    return Targets(tuple(names), every, linear, (None,) * len(names), np.eye(len(names)))


def combinations(fit: Fit, weights: Matrix) -> Targets:
    """As targets, these rows of `weights` on the parameters that results report."""
    own = fit.reported.about.param_names
    return fit.specification.targets([dict(zip(own, row, strict=True)) for row in weights])


@dataclass(frozen=True, eq=False)
class Inference:
    """Everything is by target, is computed when first read, and stays with the fit."""

    fit: Fit
    targets: Targets

    @cached_property
    def tests(self) -> list[DefaultTest]:
        fit, targets = self.fit, self.targets
        if fit.inference == "conventional":
            return unless_fixed(fit, targets)
        kept: dict[Hashable, DefaultTest] = fit.memo.once("tests", dict)
        keys = [self._key(j) for j in range(len(targets.names))]
        found = {j: kept.get(key) or self._from_file(j) for j, key in enumerate(keys)}
        if new := [j for j, test in found.items() if test is None]:
            if fit.specification.source is None:
                raise not_stored(f"a test of {targets.names[new[0]]}")
            found |= zip(new, unless_fixed(fit, targets.take(new)), strict=True)
        tests = [test for test in found.values() if test is not None]
        kept.update(pair for pair in zip(keys, tests, strict=True) if pair[0] is not None)
        return tests

    def _key(self, j: int) -> Hashable:
        """None for a function that is not the fit's own, since it may have changed."""
        targets, name = self.targets, self.targets.names[j]
        if targets.functions[j] is None:
            used = np.flatnonzero(targets.linear[j])
            return name, used.tobytes(), targets.linear[j, used].tobytes()
        is_own = any(targets.functions[j] is own for own in self.fit.procedure.targets.functions)
        return name if is_own else None

    def _from_file(self, j: int) -> DefaultTest | None:
        name = self.targets.names[j]
        if (stored := self._stored.get(name)) is None:
            return None
        own = Inference(self.fit, self.fit.procedure.targets)
        is_own = self._key(j) in map(own._key, range(len(own.targets.names)))
        if not (is_own or name in self.targets.param_names):
            return None
        return stored.restored(self.targets.take([j]))

    @cached_property
    def _stored(self) -> dict[str, StoredTest]:
        return {test.target_name: test for test in self.fit.known.get("default_tests", ())}

    @property
    def are_as_fitted(self) -> bool:
        """Whether every test is the conventional one of the fit's own estimate and covariance."""
        fit = self.fit
        if fit.inference == "conventional":
            return True
        if fit.procedure.chooses or set(self.names) != {"conventional"}:
            return False
        # In a system, the test may be of one equation's own estimate.
        fitted = [test.estimate for test in tests_as_fitted(fit, self.targets, "")]
        return np.allclose(self.estimates, fitted, rtol=1e-10, atol=0)

    @property
    def names(self) -> list[str]:
        """The name of each target's test."""
        return [test.name for test in self.tests]

    def _in_turn(self, what: str) -> Iterable[DefaultTest]:
        """Many tests may take long together, though none is slow enough for a bar of its own."""
        return progress(self.tests, len(self.tests), what)

    @property
    def pvalues(self) -> Vector:
        """Of the hypotheses that each target is zero."""
        return np.array([test.pvalue for test in self._in_turn("P-values")])

    @property
    def estimates(self) -> Vector:
        """The tests' own estimates."""
        return np.array([test.estimate for test in self.tests])

    @one_job
    def sets(self, alpha: float) -> list[ConfidenceSet | None]:
        """None where a set is not available."""
        return [test.conf_set(alpha) for test in self._in_turn("Confidence sets")]

    def limits(self, alpha: float) -> Matrix:
        """A row of lower and upper for the hull of each set; NaN if it is empty or missing."""
        ends = [(own.lower, own.upper) if own else (np.nan, np.nan) for own in self.sets(alpha)]
        return np.reshape(ends, (-1, 2))

    @property
    def line(self) -> str:
        """Which tests these are, and what they rest on, those of the parameters in focus first."""
        pairs = zip(self.targets.names, self.tests, strict=True)
        groups: dict[tuple[str, str], list[str]] = {}
        for name, test in sorted(pairs, key=lambda pair: pair[0] not in self.fit.about.focus):
            basis = "" if test.name == NOT_AVAILABLE else f", on {test.rests_on}"
            groups.setdefault((TITLES[test.name], basis), []).append(name)
        parts, last = [], None
        for (title, basis), names in groups.items():
            whose = f" for {listed(names, 3)}" if len(groups) > 1 else ""
            parts.append(f"{title}{whose}{'' if basis == last else basis}")
            last = basis
        return "; ".join(parts)

    @property
    def cautions(self) -> list[str]:
        """Why a test is not available, and what those that have been computed warned of."""
        missing: dict[str, list[str]] = {}
        for name, test in zip(self.targets.names, self.tests, strict=True):
            if test.name == NOT_AVAILABLE:
                missing.setdefault(test.rests_on, []).append(name)
        notes = [f"There is no test of {listed(names)}. {why}" for why, names in missing.items()]
        return list(dict.fromkeys(notes + [note for test in self.tests for note in test.cautions]))

    def stored(self) -> tuple[StoredTest, ...]:
        """What a file without rows keeps."""
        return tuple(map(StoredTest.of, self.targets.names, self._in_turn("Saving tests")))


def tests_to_store(fit: Fit, has_rows: bool) -> tuple[StoredTest, ...]:
    """The tests that a file could not compute again, for want of rows or of a target function."""
    if fit.inference == "conventional":
        return tuple(fit.known.get("default_tests", ()))
    own = fit.procedure.targets
    if has_rows:
        places = [j for j, function in enumerate(own.functions) if function is not None]
        return inference_of(fit, own.take(places)).stored()
    found = inference_of(fit, own).stored() + inference_of(fit).stored()
    return tuple({test.target_name: test for test in found}.values())
