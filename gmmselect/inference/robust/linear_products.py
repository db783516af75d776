"""The reduced form of linear IV, from one pass over its rows. It serves every null hypothesis."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space, orth

from gmmselect.arrays import Mask, Matrix, Stack
from gmmselect.errors import FewClustersWarning, warn
from gmmselect.inference.robust.reduced_form import (
    DenseReducedForm,
    block_diagonal,
    in_blocks,
    require_room,
)
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.cautions import one_way_remedy
from gmmselect.moments.linear.moments import LinearMoments


class LinearProducts:
    """Products of orthonormal instruments with the orthonormal variables [y°, X°, q].

    A residual is a combination of the variables, so its moments are that combination of these
    products. q spans the controls that the target involves. The rest are partialled out.
    """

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
        #: The parameters are ols + to_params·θ, when the residual is [1, −θ] on the variables.
        self.ols = system.ols
        self.to_params = system.ols_scale * system.to_params @ block_diagonal(np.eye(p), kept)
        #: ReducedForm × instruments, over n.
        self.cross = on_residuals.T @ block_diagonal(system.cross, np.eye(n_controls)) @ on_moments
        counted = own.shape[1] + n_controls + moments.n_absorbed
        self.inflation = self.covariance.inflation(counted) if self.wald else 1.0

    @cached_property
    def reduced_form(self) -> DenseReducedForm:
        require_room(*self.cross.shape)
        means, depth = np.sqrt(self.system.nobs) * self.cross, len(self.cross)
        return DenseReducedForm(means, np.eye(self.n_trusted), np.eye(depth), self._cov())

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
        cov = self.moments.omega.of_columns(self.instruments, variables, None, self.wald)
        blocks = cov.reshape(depth, width, depth, width).swapaxes(1, 2)
        if len(self.covariance.clusters) > 1 and _is_ever_indefinite(blocks[:, :, :k, :k]):
            warn(
                "Two-way clustering gives the moments a negative variance at some values of the "
                "target, so negative eigenvalues were set to zero (Cameron, Gelbach and Miller "
                f"2011). {one_way_remedy(self.covariance)}, and compare.",
                FewClustersWarning,
            )
            own = np.ix_(*[np.tile(np.arange(width) < k, depth)] * 2)
            cov[own] = semidefinite(cov[own])
        return self.inflation * in_blocks(cov, depth)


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


def semidefinite(cov: Stack) -> Stack:
    """With negative eigenvalues at zero. Among orthonormal columns, their order has no effect."""
    roots, vectors = np.linalg.eigh(cov)
    return (vectors * roots.clip(0)[..., None, :]) @ vectors.swapaxes(-1, -2)
