"""J of every subset at once, with the covariance of the moments held fixed.

To leave a block out is to let the mean moments move freely in some directions: those of its own
moments if it is dropped, and those of its coefficients if it becomes a control. So J is the sum of
squared residuals of a regression of the whitened moments on the directions that are free.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np
from scipy.linalg import block_diag, lstsq, null_space

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.moments.associations.estimates import least_j
from gmmselect.moments.associations.formulas import MomentsAt
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.moments import RestrictedMoments
from gmmselect.moments.linear.system import LinearSystem

#: Eigenvalues of a covariance are raised to this share of the largest. The exact fits judge it.
_FLOOR = 1e-10
#: Overlapping instruments are told apart by artificial moments of this size, which hold exactly.
_APART = 1e-3


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A regression of `target` on the `directions` that a candidate leaves free."""

    target: Vector
    #: Moments × directions.
    directions: Matrix
    #: The block whose absence frees each direction; −1 if it is always free.
    block_of: Integers
    #: The directions that are the derivatives of parameters which the moments must identify.
    is_instrumented: Mask
    #: J is the squared residual over floor + |spread·coefficients − offset|². That is the error
    #: variance, as a multiple of that of the set at which the covariance was taken.
    spread: Matrix
    offset: Vector
    floor: float


@singledispatch
def relax(moments: Moments, blocks: Mask) -> Relaxation | None:
    """The relaxation that is exact at the candidate `blocks`; None if that has no estimate."""
    moments = moments.reduced
    fits = moments.fit_one(blocks)
    if not (len(fits) and fits.converged[0]):
        return None
    own = [null_space(moments.moments_of(others)) for others in ~np.eye(len(blocks), dtype=bool)]
    return _linearised(moments, fits.params[0], -moments.jacobian_at(fits.params[0]), own)


@relax.register(AssociationMoments)
def _associations(moments: AssociationMoments, blocks: Mask) -> Relaxation | None:
    """At the least J, with the slopes whose score is zero there."""
    data = moments.judged
    moments = AssociationMoments(data, moments.covariance, "cue", False)
    if not len(moments.fit_one(blocks)):
        return None
    used = data.columns_of(blocks[None])
    params, every = least_j(data, used)[0], np.eye(len(data.names))
    own = [every[:, ~others] for others in data.columns_of(~np.eye(len(blocks), dtype=bool))]
    return _linearised(moments, params[0], MomentsAt(data, params, used).slopes[0], own)


def _linearised(moments: Moments, params: Vector, slopes: Matrix, own: list[Matrix]) -> Relaxation:
    """`own` has the directions that each block's absence frees."""
    zeroes, doubtful = moments.zeroes, moments.zeroes.any(axis=0)
    owners = [np.where(doubtful, zeroes.argmax(axis=0), -1)]
    owners += [np.full(part.shape[1], block) for block, part in enumerate(own)]
    block_of, omega = np.concatenate(owners), moments.covariance_at(params, moments.center)
    sizes = np.sqrt(np.abs(omega.diagonal())).clip(1e-300)
    whiten = _whitener(omega / np.outer(sizes, sizes), moments.nobs) / sizes
    return Relaxation(
        target=whiten @ (moments.mean_at(params) + slopes[:, doubtful] @ params[doubtful]),
        directions=whiten @ np.hstack([slopes, *own]),
        block_of=block_of,
        is_instrumented=np.arange(len(block_of)) < len(params),
        spread=np.zeros((0, len(block_of))),
        offset=np.zeros(0),
        floor=1.0,
    )


@relax.register(LinearMoments)
@relax.register(RestrictedMoments)
def _linear(moments: LinearMoments | RestrictedMoments, blocks: Mask) -> Relaxation:
    linear = moments.linear if isinstance(moments, RestrictedMoments) else moments
    system, model = linear.system, unweighted(moments)
    free = np.append(~blocks, True)[model.block_of]

    def residual(model: Relaxation) -> Matrix:
        coef = lstsq(model.directions[:, free], model.target, lapack_driver="gelsy")[0]
        return system.residual_weights((model.spread[:, free] @ coef - model.offset)[None])

    # As in two-step GMM: the first residual is 2SLS's, and the second the weighted fit's.
    whiten = whitener_at(linear, residual(model), len(model.target) - system.rank)
    model = replace(model, target=whiten @ model.target, directions=whiten @ model.directions)
    variance = float(system.mean_square(residual(model))[0])
    return replace(
        model,
        spread=model.spread / np.sqrt(variance),
        offset=model.offset / np.sqrt(variance),
        floor=model.floor / variance,
    )


def unweighted(moments: LinearMoments | RestrictedMoments) -> Relaxation:
    """The regression that is 2SLS. Its spread·coefficients − offset are the coefficients on X°."""
    if isinstance(moments, LinearMoments):
        system = moments.system
        return _unweighted(system, np.full(system.n_endog, -1), system.block_of)
    nesting, system = moments.nesting, moments.nesting.system
    # X° has the regressors that are not fixed controls, in the order of their columns.
    order = np.argsort(system.regressors)[-system.n_endog :]
    zeroes = nesting.zeroes[:, order]
    owners = np.where(zeroes.any(axis=0), zeroes.argmax(axis=0), -1)
    first = len(nesting.block_names) - len(system.block_names)
    dropped = nesting.drops_moments & (system.block_of >= 0)
    return _unweighted(system, owners, np.where(dropped, first + system.block_of, -1))


def _unweighted(system: LinearSystem, owners: Integers, drops: Integers) -> Relaxation:
    """`owners` has the block that zeroes each regressor, and `drops` that of each instrument."""
    own = np.zeros((system.rank, 0))
    if (drops >= 0).any():
        basis = system.block_basis
        if system.overlapping:
            basis = np.hstack([basis, _APART * null_space(basis.T)])
        own = np.linalg.inv(basis)[:, drops >= 0]
    cross = np.pad(system.cross, ((0, 0), (0, len(own) - system.rank)))
    lengths = np.linalg.norm(system.endog_scale, axis=0)
    spread = np.pad(system.endog_scale / lengths, ((0, 0), (0, own.shape[1])))
    directions = cross[:-1].T @ spread
    directions[:, len(owners) :] = own / np.linalg.norm(own, axis=0)
    places = np.arange(directions.shape[1])
    return Relaxation(
        target=np.append(system.ols_coef, 1) @ cross,
        directions=directions,
        block_of=np.append(owners, drops[drops >= 0]),
        is_instrumented=(places < len(owners)) & (places >= len(owners) - system.design.n_endog),
        spread=spread,
        offset=system.ols_coef,
        floor=system.ols_scale**2,
    )


def whitener_at(moments: LinearMoments, residual: Matrix, extra: int = 0) -> Matrix:
    """√n·Ω^(−1/2) at one `residual`, for the moments of Q_z and `extra` artificial ones."""
    system = moments.system
    omega = moments.omega.matrices(residual, system.rank, moments.center)[0]
    omega = block_diag(omega, system.mean_square(residual) * np.eye(extra))
    return _whitener(moments.effects_factor * omega, system.nobs)


def _whitener(omega: Matrix, nobs: int) -> Matrix:
    values, vectors = np.linalg.eigh(omega)
    return (vectors * np.sqrt(nobs / np.abs(values).clip(_FLOOR * values[-1]))).T
