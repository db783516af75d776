"""The limit in which FMSC judges suspect instruments: many weak ones, with slight direct effects.

It is the setting of Patel, DiTraglia, Zuber and Burgess (2024). Everything is taken at the
baseline's estimate, where a set's error is I⁻¹D'Ω⁻¹e. Independent instruments that are in the same
blocks, a *cell*, enter that only through their score D'Ω⁻¹e, and so those are the coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import MomentsAt
from gmmselect.moments.interface import Fits, LocalModel


@dataclass(frozen=True, eq=False)
class AssociationLocal(LocalModel):
    """Each coordinate is a weighted sum of the moments of one cell."""

    data: Associations = field(kw_only=True)
    params: Vector = field(kw_only=True)
    is_ivw: bool = field(kw_only=True)
    #: Whether each candidate's estimate has a τ² of its own, which the limit does not follow.
    overdispersion: bool = field(kw_only=True)
    #: Instruments × coordinates: turns a loading on the former into one on the latter.
    to_coordinates: sparse.csr_array = field(kw_only=True)

    def loading(self, fits: Fits, gradient: Matrix) -> Stack:
        used = self.data.columns_of(fits.membership)
        at = MomentsAt(self.data, np.tile(self.params, (len(used), 1)), used)
        flat = (gradient @ at.loading(self.is_ivw)).reshape(-1, used.shape[1])
        return (flat @ self.to_coordinates).reshape(len(used), len(gradient), -1)

    def contrasts(self, fits: Fits, gradient: Matrix) -> tuple[Matrix, Matrix, Vector] | None:
        """With τ², the reported estimates less the baseline's, with which they share its errors."""
        if not self.overdispersion:
            return None
        core, at = fits.moments.baseline, MomentsAt(self.data, self.params[None])
        own, others = core.bias_loading(gradient)[0], fits.bias_loading(gradient)
        is_independent = self.data.correlation is None
        shared = own * at.omega if is_independent else own @ at.covariance[0]
        # A covariance as a share of the baseline's variance, which has more than first-order terms.
        shares = (others * shared).sum(axis=2) / (own * shared).sum(axis=1)
        base, variances = (
            each.variance(gradient, reported=True).diagonal(0, 1, 2) for each in (core, fits)
        )
        bias = np.sqrt(self.data.nobs) * (fits.combine(gradient) - core.combine(gradient))
        return bias, (variances + base * (1 - 2 * shares)).clip(0), variances.sum(axis=1)


def local_model(
    data: Associations, params: Vector, tau2: float | None, used_blocks: Mask, is_ivw: bool
) -> AssociationLocal:
    """The limit around `params`, the baseline's estimate, with its `tau2` for all instruments."""
    data = data.widened(tau2)
    at, cells = MomentsAt(data, params[None]), _cells(data)
    order, errors = np.concatenate(cells), np.sqrt(at.omega[0])
    slopes, bases = data.exposure.copy(), []
    for cell in cells:
        own = MomentsAt(data.take(np.isin(np.arange(len(order)), cell)), params[None])
        if len(cell) > len(params) and not is_ivw:
            # The score moves with b by I, which is less than D'Ω⁻¹D when instruments are weak.
            information = own.information[0] + np.diag(
                1e-12 * own.information[0].diagonal() + 1e-200
            )
            slopes[cell] = own.slopes[0] @ np.linalg.solve(information, own.signal[0])
        if data.correlation is None:
            weights = own.weights(is_ivw)[0] * errors[cell, None]
            bases.append(np.linalg.qr(weights)[0] if len(cell) > len(params) else np.eye(len(cell)))
    if data.correlation is None:
        basis = sparse.csr_array(sparse.block_diag(bases))[np.argsort(order)]
        sums, back = basis.multiply(1 / errors[:, None]).T, basis.multiply(errors[:, None])
        omega = np.eye(basis.shape[1])
    else:
        sums = back = sparse.csr_array(np.eye(len(order)))
        omega = at.covariance[0]
    suspect = np.flatnonzero(abs(sums) @ ~data.is_baseline)
    is_used = abs(sums) @ data.columns_of(used_blocks[None])[0] > 0
    core = MomentsAt(data, params[None], data.is_baseline).loading(is_ivw)[0] @ back
    return AssociationLocal(
        data.nobs * omega,
        suspect,
        (np.eye(len(omega)) - sums @ slopes @ core)[suspect],
        np.sqrt(data.nobs) * (sums @ at.residuals[0])[suspect],
        np.eye(len(suspect))[:, is_used[suspect]],
        is_efficient=data.correlation is None,
        data=data,
        params=params,
        is_ivw=is_ivw,
        overdispersion=tau2 is not None,
        to_coordinates=sparse.csr_array(back),
    )


def _cells(data: Associations) -> list[Integers]:
    """The instruments that are in the same blocks."""
    cells: dict[tuple[int, ...], list[int]] = {}
    for j, blocks in enumerate(data.in_blocks.T.tolil().rows):
        cells.setdefault(tuple(blocks), []).append(j)
    return [np.array(cell) for cell in cells.values()]
