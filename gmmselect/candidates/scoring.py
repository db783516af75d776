"""One criterion with the user's penalty, or one testing rule, applied to candidates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.scan import Scan, Statistics
from gmmselect.design.targets import Targets
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import FewClustersWarning, GmmSelectError, NotAvailableError, counted, warn
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.weighting import j_pvalue
from gmmselect.rules.criteria import CRITERIA
from gmmselect.rules.j_limit import limit_j
from gmmselect.rules.testing import TESTS

#: With fewer clusters than this for each moment, J rejects valid moments far too often.
CLUSTERS_PER_MOMENT = 10


@dataclass(frozen=True)
class Rule:
    """A name from `CRITERIA` or `TESTS`. A testing rule's score is J itself."""

    name: str
    penalty: str | float | UserFunction | None = None

    @property
    def is_test(self) -> bool:
        return self.name in TESTS

    @property
    def uses_j(self) -> bool:
        return self.is_test or CRITERIA[self.name].tests_validity

    @property
    def sign(self) -> int:
        """What turns the score into one to minimise."""
        return -1 if not self.is_test and CRITERIA[self.name].maximised else 1

    @property
    def title(self) -> str:
        if self.is_test:
            return TESTS[self.name]
        if self.penalty is None:
            return CRITERIA[self.name].title
        if isinstance(self.penalty, str):
            return f"{'GMM' if self.uses_j else CRITERIA[self.name].title}-{self.penalty.upper()}"
        return f"{'GMM-MSC' if self.uses_j else CRITERIA[self.name].title} (own penalty)"

    @property
    def note(self) -> str:
        """What a reader should know. A rule that rests on J is what its penalty makes it."""
        name = self.penalty if self.uses_j and self.penalty is not None else self.name
        return CRITERIA[name].note if isinstance(name, str) and name in CRITERIA else ""

    def score(self, fits: Fits) -> Vector:
        if self.is_test:
            return fits.j
        measure: Callable[[Any], Vector] = CRITERIA[self.name].measure
        penalty = self._penalty(fits.overid, fits.moments.nobs)
        return measure(fits) - penalty if self.uses_j else measure(fits) + penalty

    def _penalty(self, overid: Integers, nobs: int) -> Vector:
        if isinstance(self.penalty, float):
            return self.penalty * overid
        if isinstance(self.penalty, UserFunction):
            sizes, which = np.unique(overid, return_inverse=True)
            values = [np.asarray(self.penalty(int(size), nobs))[()] for size in sizes]
            for size, value in zip(sizes, values, strict=True):
                if not isinstance(value, Real) or not np.isfinite(float(value)):
                    raise GmmSelectError(
                        f"penalty({size}, {nobs}) gave {value!r}. It must return one finite "
                        "number: the whole penalty for that many over-identifying moments."
                    )
            return np.array(values, dtype=float)[which]
        criterion = CRITERIA[self.name]
        kappa = criterion.kappa if self.penalty is None else criterion.named[self.penalty]
        return (0.0 if kappa is None else kappa(nobs)) * overid


def statistics_of(rules: Sequence[Rule], targets: Targets) -> Statistics:
    """Each candidate's targets, its J test if a rule needs it, and a column for each rule."""

    def statistics(fits: Fits) -> dict[str, np.ndarray]:
        columns = {"estimate": target_values(targets, fits)}
        if any(rule.uses_j for rule in rules):
            columns |= {"j": fits.j, "df": fits.overid, "pvalue": j_pvalue(fits.j, fits.overid)}
        if len(rules) == 1:
            return columns | {"criterion": rules[0].score(fits)}
        return columns | {rule.name: rule.score(fits) for rule in rules}

    return statistics


def warn_of_few_clusters(moments: Moments, rules: Sequence[Rule], found: Scan) -> None:
    """J needs many clusters for each moment whose covariance it inverts."""
    clusters, size = (
        moments.covariance.n_clusters,
        int(found["n_moments"].max()) - moments.n_partialled,
    )
    if clusters and clusters < CLUSTERS_PER_MOMENT * size and any(rule.uses_j for rule in rules):
        warn(
            f"{counted(clusters, 'cluster')} for {counted(size, 'moment')} is fewer than "
            f"{CLUSTERS_PER_MOMENT} for each, so J is far too large and valid moments are often "
            "rejected. Use fewer moments, finer clusters, or a criterion that does not rest on J.",
            FewClustersWarning,
        )


def require_j(rules: Sequence[Rule]) -> None:
    """Only rules that rest on J have a known limit form."""
    for rule in rules:
        if not rule.uses_j:
            raise NotAvailableError(
                f"{rule.title} has no limit form, so there is no one-step or two-step interval "
                "after it: it measures relevance, and takes every moment as valid. Use FMSC or a "
                "rule that rests on J, or report conf_int() as conventional."
            )


def j_in_the_limit(
    moments: Moments, found: Scan, local: LocalModel
) -> tuple[Matrix, Callable[[Matrix], Matrix], int]:
    """`limit_j` for the candidates that converged."""
    used = found["converged"]
    chunks = moments.in_chunks(found.membership[used])
    forms = np.concatenate([fits.j_forms(local) for fits in chunks])
    return limit_j(forms, found["df"][used], local.omega)
