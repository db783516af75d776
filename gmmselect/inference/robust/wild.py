"""The wild bootstrap: flip the signs of whole clusters' residuals under the null."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack
from gmmselect.data.columns import Columns
from gmmselect.errors import GmmSelectError, counted
from gmmselect.inference.robust.linear_products import LinearProducts, semidefinite
from gmmselect.moments.absorb import effects_of, is_nested
from gmmselect.moments.chunks import row_slices, slices
from gmmselect.moments.covariance.kinds import Covariance

#: The kinds of covariance under which rows or clusters are independent, and so may be flipped.
_KINDS = ("HC0", "HC1", "nonrobust", "cluster")
#: Elements that the draws' covariances, and one batch of flipped rows, may take.
_MAX_HELD, _MAX_ROWS = 1 << 26, 1 << 24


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
                "signs would destroy the correlation over time. Leave bootstrap out, or cluster."
            )
        codes = covariance.coarsest.codes if covariance.clusters else np.arange(covariance.nobs)
        return cls(count, codes, covariance.n_clusters or len(codes), int(rng.integers(1 << 62)))

    def signs(self, at_most: int) -> Iterator[Matrix]:
        """Draws × clusters, in batches. They are the same at every call."""
        rng = np.random.default_rng(self.entropy)
        for part in slices(self.count, at_most):
            yield np.where(rng.random((part.stop - part.start, self.n_groups)) < 0.5, -1.0, 1.0)


class LinearDraws:
    """The trusted products of each draw, with the controls partialled out again."""

    def __init__(self, products: LinearProducts, flips: RademacherSigns) -> None:
        self._products, self._flips = products, flips
        depth, k = len(products.cross), products.n_trusted
        #: Elements in the draws of one hypothesis.
        self.size = flips.count * k**2
        if self.size * depth**2 > _MAX_HELD:
            raise GmmSelectError(
                f"bootstrap={flips.count} is too many draws for {counted(k, 'instrument')}: use "
                f"at most {_MAX_HELD // (k * depth) ** 2:,}, or leave it out."
            )
        self._reduced_form = products.system.rows.product(products.variables)[:]
        n_groups, fits = flips.n_groups, max(_MAX_ROWS // self._reduced_form.size, 1)
        if n_groups <= min(flips.count, fits, 1024 // (depth * k)):
            # A draw is linear in its signs, so each cluster needs to be worked out only once.
            means, cov = self._of(np.eye(n_groups))
            by_pair = cov.transpose(0, 3, 1, 4, 2, 5).reshape(n_groups**2, -1)
            parts = [
                (
                    np.tensordot(s, means, 1),
                    (s[:, :, None] * s[:, None]).reshape(len(s), -1) @ by_pair,
                )
                for s in flips.signs(_MAX_ROWS // 8 // n_groups**2)
            ]
        else:
            batches = map(self._of, flips.signs(min(fits, max(48 // (depth * k), 1))))
            parts = [(means, np.einsum("caicbj->cabij", cov)) for means, cov in batches]
        means, cov = (np.concatenate(part) for part in zip(*parts, strict=True))
        self._means = means.swapaxes(0, 1).copy()
        self._cov = cov.reshape(flips.count, depth**2, k, k).swapaxes(0, 1).copy()

    def at(self, residuals: Matrix) -> tuple[Stack, Stack]:
        """g and Ω, by hypothesis and draw, for residuals that are weights on the variables."""
        pairs = (residuals[:, :, None] * residuals[:, None]).reshape(len(residuals), -1)
        omega = np.tensordot(pairs, self._cov, 1)
        if len(self._products.covariance.clusters) > 1:
            omega = semidefinite(omega)
        return np.tensordot(residuals, self._means, 1), omega

    def _of(self, multipliers: Matrix) -> tuple[Stack, Stack]:
        """Means and covariances of the products, for each row of multipliers on the clusters."""
        products, k = self._products, self._products.n_trusted
        rows, nobs = products.system.rows, products.system.nobs
        shape = (len(multipliers), self._reduced_form.shape[1], k)
        flipped = multipliers.T[self._flips.codes, :, None] * self._reduced_form[:, None]
        flipped = self._absorbed(flipped.reshape(nobs, -1))

        exogenous = np.hstack([products.instruments[:, :k], products.partialled])
        basis = rows.product(exogenous)
        chunks = list(row_slices(nobs, exogenous.shape[1] + flipped.shape[1]))
        slopes = np.sum([basis[part].T @ flipped[part] for part in chunks], axis=0) / nobs
        removed = slice(0 if products.wald else k, None)
        for part in chunks:
            flipped[part] -= basis[part][:, removed] @ slopes[removed]

        if products.covariance.homoskedastic:
            cov = np.kron(flipped.T @ flipped / nobs, np.eye(k))
        else:
            instruments = rows.product(exogenous[:, :k])

            def scores(part: slice) -> Matrix:
                own = flipped[part, :, None] * instruments[part][:, None]
                return own.reshape(len(own), -1)

            cov = products.covariance.meat(scores, flipped.shape[1] * k, products.wald)
        means = np.sqrt(nobs) * slopes[:k].T.reshape(shape)
        return means, products.inflation * cov.reshape(shape + shape)

    def _absorbed(self, flipped: Matrix) -> Matrix:
        """Effects that lie within clusters stay absorbed when signs flip. Others come back."""
        design, covariance = self._products.system.design, self._products.covariance
        nested = (covariance.clusters and is_nested(f, covariance.coarsest) for f in design.absorb)
        if all(nested):
            return flipped
        values = flipped if design.weights is None else flipped / np.sqrt(design.weights)[:, None]
        columns = Columns.of(("",) * values.shape[1], values)
        effects = effects_of(columns, design.absorb, design.weights)
        return self._products.system.rows.adjusted(values, effects, slice(None))


def flipped_moments(rows: Matrix, flips: RademacherSigns) -> tuple[Stack, Stack]:
    """g in each draw when the moments' own `rows` are flipped, and Ω, which no sign changes."""
    sums = np.zeros((flips.n_groups, rows.shape[1]))
    np.add.at(sums, flips.codes, rows / np.sqrt(len(rows)))
    batches = flips.signs(_MAX_ROWS // 8 // flips.n_groups)
    return np.vstack([signs @ sums for signs in batches])[None], (sums.T @ sums)[None, None]
