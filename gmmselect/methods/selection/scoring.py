"""One criterion with the user's penalty, or one testing rule, applied to candidates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.base import Score, Scored
from gmmselect.candidates.scan import Scan, Statistics, scan_identified
from gmmselect.design.targets import Targets
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import FewClustersWarning, GmmSelectError, NotAvailableError, counted, warn
from gmmselect.methods.criteria import CRITERIA
from gmmselect.methods.criteria.amse import AmseOptions
from gmmselect.methods.criteria.base import Criterion
from gmmselect.methods.selection.testing import TESTS
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance.cautions import independent_pieces, inequality
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.j_statistic import j_pvalue, why_j_cannot_reject

#: With fewer clusters than this for each moment, J rejects valid moments far too often.
CLUSTERS_PER_MOMENT = 10


@dataclass(frozen=True)
class Rule:
    """A name from `CRITERIA` or `TESTS`, or the user's `own`. A testing rule's score is J."""

    name: str
    penalty: str | float | UserFunction | None = None
    own: Criterion | None = None
    amse: AmseOptions | None = None

    @property
    def criterion(self) -> Criterion:
        return self.own or CRITERIA[self.name]

    @property
    def is_test(self) -> bool:
        return self.own is None and self.name in TESTS

    @property
    def uses_j(self) -> bool:
        return self.is_test or self.criterion.tests_validity

    @property
    def sign(self) -> int:
        """What turns the score into one to minimise."""
        return -1 if not self.is_test and self.criterion.maximised else 1

    @property
    def title(self) -> str:
        if self.is_test:
            return TESTS[self.name]
        if self.penalty is None:
            return self.criterion.title
        if isinstance(self.penalty, str):
            return f"{'GMM' if self.uses_j else self.criterion.title}-{self.penalty.upper()}"
        return f"{'GMM-MSC' if self.uses_j else self.criterion.title} (own penalty)"

    @property
    def note(self) -> str:
        """What a reader should know. A rule that rests on J is what its penalty makes it."""
        if self.uses_j and self.penalty is not None:
            return CRITERIA[self.penalty].note if isinstance(self.penalty, str) else ""
        return "" if self.is_test else self.criterion.note

    def score(self, fits: Fits) -> Vector:
        if self.is_test:
            return fits.judged_j
        measure: Callable[[Any], Vector] = (self.amse or self.criterion).measure
        values = np.asarray(measure(fits))
        if self.own is not None and not (
            values.shape == (len(fits),)
            and values.dtype.kind in "fiu"
            and np.isfinite(values[fits.converged]).all()
        ):
            raise GmmSelectError(
                f"The criterion {self.own.title} must return one finite number for each of the "
                f"{counted(len(fits), 'candidate')} that it is given, as a 1-D array."
            )
        return values + self.added(fits.overid, fits.moments.nobs)

    def added(self, overid: Integers, nobs: int) -> Vector:
        """What a criterion adds to its measure: a penalty, or for J a bonus."""
        return (-1 if self.uses_j else 1) * self._penalty(overid, nobs)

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
        criterion = self.criterion
        kappa = criterion.kappa if self.penalty is None else criterion.named[self.penalty]
        return (0.0 if kappa is None else kappa(nobs)) * overid


def scores_of(moments: Moments, membership: Mask, rule: Rule) -> Vector:
    """Scores to minimise; infinite where a candidate is not identified or did not converge."""
    scores = np.full(len(membership), np.inf)
    for part in slices(len(membership), moments.chunk_size):
        fits = moments.fit(membership[part])
        if len(fits):
            scores[part][fits.identified] = np.where(
                fits.converged, rule.sign * rule.score(fits), np.inf
            )
    return scores


@dataclass(frozen=True, eq=False)
class RuleScore(Score):
    """A rule on some moments, as a source of candidates sees it."""

    moments: Moments
    rule: Rule
    statistics: Statistics

    def __call__(self, membership: Mask) -> Vector:
        return scores_of(self.moments, membership, self.rule)

    def in_full(self, membership: Mask) -> Scored | None:
        found = scan_identified(self.moments, membership, self.statistics)
        if found is None:
            return None
        scores = found.eligible(self.rule.sign * found["criterion"])
        return Scored(found.membership, scores, found.columns)

    @property
    def measures_j(self) -> bool:
        return self.rule.uses_j and self.rule.own is None

    def penalty(self, overid: Integers) -> Vector:
        return self.rule.added(overid, self.moments.nobs)


def rule_notes(rules: Sequence[Rule]) -> list[str]:
    """What these rules assume."""
    notes = [rule.note for rule in rules if rule.note]
    if not any(rule.uses_j for rule in rules):
        notes.append("The criterion measures relevance, and takes every candidate as valid.")
    return notes


def rule_lines(rules: Sequence[Rule]) -> list[tuple[str, str]]:
    """What a summary says of these rules' options."""
    return [line for rule in rules if rule.amse for line in rule.amse.lines()]


def statistics_of(rules: Sequence[Rule], targets: Targets) -> Statistics:
    """Each candidate's targets, its J test if a rule needs it, and a column for each rule."""

    def statistics(fits: Fits) -> dict[str, np.ndarray]:
        columns = {"estimate": target_values(targets, fits)}
        if any(rule.uses_j for rule in rules):
            clusters = fits.moments.j_clusters
            pvalue = j_pvalue(fits.judged_j, fits.overid, clusters)
            # A testing rule is refused where J cannot reject at its own level.
            if not any(rule.is_test for rule in rules):
                for df in np.unique(fits.overid).tolist():
                    if why_j_cannot_reject(df, fits.moments.covariance, fits.moments.center):
                        pvalue[fits.overid == df] = np.nan
            columns |= {"j": fits.judged_j, "df": fits.overid, "pvalue": pvalue}
        if len(rules) == 1:
            return columns | {"criterion": rules[0].score(fits)}
        return columns | {rule.name: rule.score(fits) for rule in rules}

    return statistics


def warn_of_few_clusters(moments: Moments, rules: Sequence[Rule], found: Scan) -> None:
    """Hansen's J needs many clusters, or else rows, for each moment that it weights."""
    covariance, size = moments.covariance, int(found["n_moments"].max()) - moments.n_partialled
    if covariance.homoskedastic or not any(rule.uses_j for rule in rules):
        return
    # The covariance of associations comes from their standard errors, and from no count of rows.
    if isinstance(moments, AssociationMoments):
        return
    if covariance.effective_clusters < CLUSTERS_PER_MOMENT * size:
        can_split = not covariance.places and 0 < (covariance.n_clusters or 0) < covariance.nobs
        remedies = ["fewer moments", *["finer clusters"] * can_split]
        if not moments.restricts:
            remedies.append("a criterion that does not rest on J")
        warn(
            f"{independent_pieces(covariance)} for {counted(size, 'moment')} is fewer than "
            f"{CLUSTERS_PER_MOMENT} for each, so J is large and noisy, and tells valid moments "
            f"from invalid ones poorly. Use {' or '.join(remedies)}.{inequality(covariance)}",
            FewClustersWarning,
        )


def require_j(rules: Sequence[Rule]) -> None:
    """Only rules that rest on J have a known limit form."""
    for rule in rules:
        if not rule.uses_j:
            raise NotAvailableError(
                f"{rule.title} has no limit form, so there is no one-step or two-step interval "
                "after it: it measures relevance, and takes every moment as valid. Use FMSC or a "
                "rule that rests on J, or report conf_int()."
            )


def j_in_the_limit(
    moments: Moments, found: Scan, local: LocalModel
) -> tuple[Matrix, Callable[[Matrix], Matrix], int]:
    """`limit_j` for the candidates that converged."""
    used = found["converged"]
    chunks = moments.in_chunks(found.membership[used])
    forms = np.concatenate([local.j_forms(fits) for fits in chunks])
    return limit_j(forms, found["df"][used], local.omega)


def limit_j(
    forms: Stack, overid: Integers, omega: Matrix
) -> tuple[Matrix, Callable[[Matrix], Matrix], int]:
    """Two steps that compute J = m'Bm from draws m, and the array elements used for each draw.

    With few candidates, each J is a sum of `overid` squares. With many, every J comes from one
    matrix product with the moments' pairwise products. B is that of DiTraglia (2016, Theorem 4.1).
    """
    count, size, _ = forms.shape
    scale = np.sqrt(omega.diagonal()[:size])
    # A doubtful coefficient has no noise, and moves the moments as one of them would.
    scale[scale == 0] = scale.max()
    forms = np.where(overid[:, None, None] > 0, forms, 0) * np.outer(scale, scale)
    standardise = np.eye(size, len(omega)) / scale[:, None]
    first, second = np.triu_indices(size)
    if 0 < overid.sum() < len(first):
        roots, vectors = np.linalg.eigh(forms)
        owner, place = np.nonzero(np.arange(size) >= size - overid[:, None])
        factors = vectors[owner, :, place] * np.sqrt(roots[owner, place].clip(0))[:, None]
        adder = np.equal.outer(np.arange(count), owner).astype(float)
        return factors @ standardise, lambda seen: adder @ seen**2, count + len(owner)
    pairs = forms[:, first, second] * np.where(first == second, 1, 2)
    return standardise, lambda seen: pairs @ (seen[first] * seen[second]), count + len(first)
