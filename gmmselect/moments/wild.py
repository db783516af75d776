"""The wild bootstrap: flip the signs of whole clusters' residuals under the null."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack
from gmmselect.errors import GmmSelectError
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance.group_sums import group_sums
from gmmselect.moments.covariance.kinds import Covariance

#: The kinds of covariance under which rows or clusters are independent, and so may be flipped.
_KINDS = ("HC0", "HC1", "nonrobust", "cluster")
#: Elements that one batch of flipped rows may take.
MAX_FLIPPED = 1 << 24


@dataclass(frozen=True, eq=False)
class RademacherSigns:
    """Random signs, by cluster or else by row. Two-way clustering flips the coarser way."""

    count: int
    #: Each row's cluster.
    codes: Integers
    n_groups: int
    entropy: int

    @classmethod
    def of(cls, covariance: Covariance, count: int, rng: np.random.Generator) -> RademacherSigns:
        if covariance.kind not in _KINDS:
            raise GmmSelectError(
                f"The wild bootstrap is not defined for cov_type={covariance.kind!r}: flipping "
                "signs would destroy the correlation between rows. Leave bootstrap out, or cluster."
            )
        codes = covariance.coarsest.codes if covariance.clusters else np.arange(covariance.nobs)
        return cls(count, codes, covariance.n_clusters or len(codes), int(rng.integers(1 << 62)))

    def signs(self, at_most: int) -> Iterator[Matrix]:
        """Draws × clusters, in batches. They are the same at every call."""
        rng = np.random.default_rng(self.entropy)
        for part in slices(self.count, at_most, "Bootstrapping"):
            yield np.where(rng.random((part.stop - part.start, self.n_groups)) < 0.5, -1.0, 1.0)


def require_plain_scores(covariance: Covariance, wald: bool) -> None:
    """Refuse what `flipped_moments` cannot draw: a centred or a two-way covariance."""
    if wald or len(covariance.clusters) > 1:
        raise GmmSelectError(
            "For moments that are not linear IV's, the wild bootstrap needs form='score', and "
            "at most one way of clustering. Leave bootstrap out otherwise."
        )


def flipped_moments(rows: Matrix, flips: RademacherSigns) -> tuple[Stack, Stack]:
    """g in each draw when the moments' own `rows` are flipped, and Ω, which no sign changes."""
    sums = group_sums(flips.codes, rows / np.sqrt(len(rows)), flips.n_groups)
    batches = flips.signs(MAX_FLIPPED // 8 // flips.n_groups)
    return np.vstack([signs @ sums for signs in batches])[None], (sums.T @ sums)[None, None]
