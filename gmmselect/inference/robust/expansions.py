"""The moments and their Jacobian at any parameters, for nonlinear targets or moments."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import null_space
from scipy.linalg.lapack import dpotrs

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.interface import Moments
from gmmselect.moments.products import (
    DenseReducedForm,
    Draws,
    MomentsAndJacobian,
    Products,
    ReducedForm,
    block_diagonal,
    in_blocks,
    require_room,
    transposed,
)
from gmmselect.moments.weighting import cholesky
from gmmselect.moments.wild import (
    RademacherSigns,
    flipped_moments,
    require_plain_scores,
)


class Expansion(ABC):
    """g, and minus its derivative by each of the `free` parameters, which alone may move."""

    covariance: Covariance
    n_trusted: int
    free: Mask
    bounds: tuple[Vector, Vector]
    #: Whether each evaluation is a pass over the rows, so that searches must be sparing.
    reads_rows: bool = False

    @abstractmethod
    def terms_at(self, params: Vector) -> MomentsAndJacobian:
        """At one vector of all the parameters."""

    @abstractmethod
    def draws_at(self, params: Vector) -> tuple[Stack, Stack] | None:
        """The trusted g and Ω in each bootstrap draw, if there is a bootstrap."""

    def objective_at(self, params: Vector) -> float:
        """g'Ω⁻¹g of the trusted moments, without the derivative."""
        terms = self.terms_at(params).trusted()
        return float(terms.means[0, 0] @ np.linalg.solve(terms.omega[0], terms.means[0, 0]))

    def effective_rows(self, params: Vector) -> float:
        """How many rows carry the trusted moments' variance, if that number can collapse."""
        return np.inf


class LinearExpansion(Expansion):
    """From a linear model's products, with no further pass over the rows."""

    def __init__(self, products: Products, reduced_form: ReducedForm, draws: Draws | None) -> None:
        free = products.free
        self.covariance, self.free = products.covariance, free
        self.bounds = (np.full(len(free), -np.inf), np.full(len(free), np.inf))
        self._ols, self._reduced_form, self._draws = products.ols, reduced_form, draws
        self.n_trusted = products.n_trusted
        scale = np.linalg.norm(products.to_params[free], axis=1)
        self._to_variables = np.linalg.inv(products.to_params[free] / scale[:, None]) / scale

    def _residual(self, params: Vector) -> Vector:
        return np.append(1, self._to_variables @ (self._ols - params)[self.free])

    def terms_at(self, params: Vector) -> MomentsAndJacobian:
        weights = block_diagonal(np.eye(1), self._to_variables.T)
        weights[0] = self._residual(params)
        return MomentsAndJacobian(self._reduced_form, weights[None])

    def draws_at(self, params: Vector) -> tuple[Stack, Stack] | None:
        return self._draws.at(self._residual(params)[None]) if self._draws else None


class MomentsExpansion(Expansion):
    """From any `Moments`. If they have no rows, their derivative is taken as known."""

    reads_rows = True

    def __init__(
        self,
        moments: Moments,
        trusted: Mask,
        suspect: Mask | None,
        wald: bool,
        flips: RademacherSigns | None = None,
    ) -> None:
        """`trusted` and `suspect` are blocks. The Wald form centres, and has the fit's factor."""
        if flips:
            require_plain_scores(moments.covariance, wald)
        self.covariance, self.bounds = moments.covariance, moments.bounds
        self.free = np.ones(len(moments.param_names), dtype=bool)
        self._moments, self._wald, self._flips = moments, wald, flips
        self._span = own = moments.moments_of(trusted)
        self.n_trusted = len(own)
        if suspect is not None:
            both = moments.moments_of(trusted | suspect)
            self._span = np.vstack([own, null_space(own @ both.T).T @ both])
        require_room(1 + len(self.free), len(self._span))

    def terms_at(self, params: Vector) -> MomentsAndJacobian:
        moments, span, k = self._moments, self._span, self.n_trusted
        depth, width = 1 + len(params), len(span)
        signs = np.append(1.0, -np.ones(len(params)))
        rows = moments.contributions_at(params)
        if rows is None:
            means = np.vstack([moments.mean_at(params), -moments.jacobian_at(params).T]) @ span.T
            cov = np.zeros((depth * width, depth * width))
            cov[:width, :width] = span @ moments.covariance_at(params, self._wald) @ span.T
        else:
            means, cov = self._mean_and_covariance(signs[:, None, None] * span, rows)
        cov = in_blocks(cov * (moments.inflation if self._wald else 1), depth)
        means = np.sqrt(moments.nobs) * means.reshape(depth, width)
        lower = cholesky(cov[0, 0, :k, :k], self.covariance)
        inverse = dpotrs(lower, np.eye(k), lower=True)[0]
        gram = np.einsum("abij,ij->ab", cov[..., :k, :k], inverse) / k
        # A derivative that has no variance still needs a length.
        explained = np.sum((means[:, :k] @ inverse) * means[:, :k], axis=1) / moments.nobs
        gram += np.diag(1e-9 * (np.abs(gram.diagonal()) + explained) + 1e-200)
        return MomentsAndJacobian.of(DenseReducedForm(means, lower, gram, cov))

    def _mean_and_covariance(self, spans: Stack, rows: Stack) -> tuple[Vector, Matrix]:
        """Of the moments `spans` of each variable's `rows`, side by side."""
        # With the rows along the last axis, sums over them are several times quicker.
        scores = (spans @ transposed(rows)).reshape(-1, rows.shape[1])
        means = scores.mean(axis=1)
        if self._wald:
            scores -= means[:, None]
        return means, self.covariance.meat(lambda part: scores.T[part], len(means), self._wald)

    def objective_at(self, params: Vector) -> float:
        moments, span = self._moments, self._span[: self.n_trusted]
        rows = moments.rows_at(params)
        if rows is None:
            return super().objective_at(params)
        mean, omega = self._mean_and_covariance(span[None], rows[None])
        factor = moments.nobs / (moments.inflation if self._wald else 1)
        return float(factor * mean @ np.linalg.solve(omega, mean))

    def draws_at(self, params: Vector) -> tuple[Stack, Stack] | None:
        if self._flips is None:
            return None
        rows = self._moments.rows_at(params)
        assert rows is not None
        return flipped_moments(rows @ self._span[: self.n_trusted].T, self._flips)

    def effective_rows(self, params: Vector) -> float:
        """1/Σshare², where a row's share is its leverage among the moments, over their number."""
        rows = self._moments.rows_at(params)
        if rows is None:
            return np.inf
        basis = np.linalg.qr(rows @ self._span[: self.n_trusted].T)[0]
        return float(self.n_trusted**2 / np.sum(np.sum(basis**2, axis=1) ** 2))
