"""The reduced form of linear IV, from one pass over its rows. It serves every null hypothesis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space, orth

from gmmselect.arrays import Mask, Matrix, Stack
from gmmselect.data.columns import Columns
from gmmselect.data.groups import is_nested
from gmmselect.errors import FewClustersWarning, GmmSelectError, NotAvailableError, counted, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import effects_of
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.cautions import definite_remedy, signed_sum
from gmmselect.moments.covariance.two_way import positive_part
from gmmselect.moments.products import (
    DenseReducedForm,
    Draws,
    Products,
    block_diagonal,
    in_blocks,
    require_room,
)
from gmmselect.moments.wild import MAX_FLIPPED, RademacherSigns

if TYPE_CHECKING:
    from gmmselect.moments.linear.moments import LinearMoments


#: Elements that the bootstrap draws' covariances may take.
_MAX_HELD = 1 << 26


class LinearProducts(Products):
    """Products of orthonormal instruments with the orthonormal variables [y°, X°, q].

    A residual is a combination of the variables, so its moments are that combination of these
    products. q spans the controls that the target involves. The rest are partialled out.
    """

    strength_at_ols = True

    def __init__(
        self,
        moments: LinearMoments,
        trusted: Mask,
        suspect: Mask | None,
        gradient: Matrix,
        wald: bool,
    ) -> None:
        """`trusted` and `suspect` are blocks; `gradient` spans the parameters of the target."""
        system = moments.system
        self.moments, self.system, self.covariance = moments, system, moments.covariance
        self.wald = wald or self.covariance.homoskedastic
        p, n_controls = system.n_endog, len(system.controls)
        on_controls = gradient @ system.to_params[:, p:]
        on_controls = on_controls[on_controls.any(axis=1)]
        kept = np.zeros((n_controls, 0))
        if len(on_controls):
            kept = orth((on_controls / np.abs(on_controls).max(axis=1, keepdims=True)).T)
        self._kept = kept
        self.free = gradient.any(axis=0) | (system.mean_endogenous > 0)

        own = _excluded(moments, trusted)
        on_moments = block_diagonal(own, kept)
        self.n_trusted = on_moments.shape[1]
        if suspect is not None:
            both = _excluded(moments, trusted | suspect)
            added = both @ np.linalg.svd(own.T @ both)[2][own.shape[1] :].T
            on_moments = np.hstack([on_moments, block_diagonal(added, kept[:, :0])])
        scaled_y = np.eye(p + 1)[:, [p]] / system.ols_scale
        on_residuals = block_diagonal(np.hstack([scaled_y, np.eye(p + 1, p)]), kept)
        #: Both as coefficients on the design's columns.
        self.instruments = system.to_moments @ on_moments
        self.variables = system.to_residuals @ on_residuals
        self.ols = system.ols
        self.to_params = system.ols_scale * system.to_params @ block_diagonal(np.eye(p), kept)
        #: Variables × instruments, over n.
        self.cross = on_residuals.T @ block_diagonal(system.cross, np.eye(n_controls)) @ on_moments
        covariance, absorbed = self.covariance, moments.n_absorbed
        used = 0 if covariance.textbook else n_controls + absorbed
        self.inflation = max(
            covariance.inflation(own.shape[1] + n_controls, absorbed) if self.wald else 1.0,
            system.nobs / (system.nobs - used),
        )

    @cached_property
    def reduced_form(self) -> DenseReducedForm:
        require_room(*self.cross.shape)
        means, depth = np.sqrt(self.system.nobs) * self.cross, len(self.cross)
        return DenseReducedForm(means, np.eye(self.n_trusted), np.eye(depth), self._cov())

    def draws(self, flips: RademacherSigns) -> Draws:
        return LinearDraws(self, flips)

    def require_testable(self) -> None:
        if self.wald and len(self.cross) == 2 and self.unexplained[1, 1] < 1e-12:
            raise NotAvailableError(
                "The instruments fit the endogenous regressor exactly, so this is OLS, and "
                "nothing is weak: use conf_int()."
            )

    @property
    def partialled(self) -> Matrix:
        """The other controls, orthonormal, as coefficients on the design's columns."""
        controls = self.system.to_moments[:, self.system.rank :]
        return controls @ null_space(self._kept.T) if self._kept.size else controls

    @property
    def unexplained(self) -> Matrix:
        """The covariance of the variables' reduced-form residuals."""
        fitted = self.cross[:, : self.n_trusted]
        return np.eye(len(fitted)) - fitted @ fitted.T

    def _cov(self) -> Stack:
        (depth, width), k = self.cross.shape, self.n_trusted
        if self.covariance.homoskedastic:
            return np.multiply.outer(self.inflation * self.unexplained, np.eye(width))
        variables = self.variables
        if self.wald:
            variables = variables - self.instruments[:, :k] @ self.cross[:, :k].T
        cov = self.moments.omega.definite(self.instruments, variables, self.wald)
        blocks = cov.reshape(depth, width, depth, width).swapaxes(1, 2)
        may_be_negative = self.covariance.textbook and self.covariance.may_be_indefinite
        if may_be_negative and _is_ever_indefinite(blocks[:, :, :k, :k]):
            warn(
                f"{signed_sum(self.covariance)} gives the moments a negative variance at some "
                "values of the target, so negative eigenvalues were set to zero (Cameron, Gelbach "
                f"and Miller 2011). {definite_remedy(self.covariance)}, and compare.",
                FewClustersWarning,
            )
            own = np.ix_(*[np.tile(np.arange(width) < k, depth)] * 2)
            cov[own] = positive_part(cov[own])
        return self.inflation * in_blocks(cov, depth)


class LinearDraws(Draws):
    """The trusted products of each draw, with the controls partialled out again."""

    def __init__(self, products: LinearProducts, flips: RademacherSigns) -> None:
        self._products, self._flips = products, flips
        depth, k = len(products.cross), products.n_trusted
        self.size = flips.count * k**2
        if self.size * depth**2 > _MAX_HELD:
            raise GmmSelectError(
                f"bootstrap={flips.count} is too many draws for {counted(k, 'instrument')}: use "
                f"at most {_MAX_HELD // (k * depth) ** 2:,}, or leave it out."
            )
        self._variables = products.system.rows.product(products.variables)[:]
        n_groups, fits = flips.n_groups, max(MAX_FLIPPED // self._variables.size, 1)
        if n_groups <= min(flips.count, fits, 1024 // (depth * k)):
            # A draw is linear in its signs, so each cluster needs to be worked out only once.
            means, cov = self._of(np.eye(n_groups))
            by_pair = cov.transpose(0, 3, 1, 4, 2, 5).reshape(n_groups**2, -1)
            parts = [
                (
                    np.tensordot(s, means, 1),
                    (s[:, :, None] * s[:, None]).reshape(len(s), -1) @ by_pair,
                )
                for s in flips.signs(MAX_FLIPPED // 8 // n_groups**2)
            ]
        else:
            batches = map(self._of, flips.signs(min(fits, max(48 // (depth * k), 1))))
            parts = [(means, np.einsum("caicbj->cabij", cov)) for means, cov in batches]
        means, cov = (np.concatenate(part) for part in zip(*parts, strict=True))
        self._means = means.swapaxes(0, 1).copy()
        self._cov = cov.reshape(flips.count, depth**2, k, k).swapaxes(0, 1).copy()

    def at(self, residuals: Matrix) -> tuple[Stack, Stack]:
        pairs = (residuals[:, :, None] * residuals[:, None]).reshape(len(residuals), -1)
        omega = np.tensordot(pairs, self._cov, 1)
        if len(self._products.covariance.clusters) > 1:
            omega = positive_part(omega)
        return np.tensordot(residuals, self._means, 1), omega

    def _of(self, multipliers: Matrix) -> tuple[Stack, Stack]:
        """Means and covariances of the products, for each row of multipliers on the clusters."""
        products, k = self._products, self._products.n_trusted
        rows, nobs = products.system.rows, products.system.nobs
        shape = (len(multipliers), self._variables.shape[1], k)
        flipped = multipliers.T[self._flips.codes, :, None] * self._variables[:, None]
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


def _excluded(moments: LinearMoments, blocks: Mask) -> Matrix:
    """The excluded instruments of the baseline and some blocks, as orthonormal columns on Q_z."""
    system = moments.system
    if not blocks.any():
        return np.eye(system.rank, system.n_baseline)
    if not system.overlapping:
        return np.linalg.qr(system.block_basis[system.instruments_in(blocks)].T)[0]
    span = moments.moments_of(blocks)
    return span[: len(span) - moments.n_partialled, : system.rank].T


def _is_ever_indefinite(blocks: Stack) -> bool:
    """Whether Ω has a negative eigenvalue for some residual, by descent from each variable."""
    residuals = np.vstack(
        [np.eye(len(blocks)), np.ones(len(blocks)), np.linspace(-1, 1, len(blocks))]
    )
    for _ in range(10):
        roots, vectors = np.linalg.eigh(np.einsum("ca,cb,abij->cij", residuals, residuals, blocks))
        worst = vectors[:, :, 0]
        residuals = np.linalg.eigh(np.einsum("ci,cj,abij->cab", worst, worst, blocks))[1][:, :, 0]
    return bool(roots[:, 0].min() < -1e-12 * roots.max())
