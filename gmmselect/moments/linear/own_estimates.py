"""What each instrument says on its own about one endogenous regressor's coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.errors import NotAvailableError, SingularCovarianceError, counted, listed
from gmmselect.moments.covariance.cautions import definite_remedy, signed_sum
from gmmselect.moments.covariance.kinds import Scores
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.adjusted_rows import RowProduct
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.moments import RestrictedMoments

#: A first stage that leaves less than this share of the variance is exact.
_EXACT = 1e-12


@dataclass(frozen=True, eq=False)
class JointCoefficients:
    """The coefficients of the outcome (g) and the regressor (p) on all instruments together.

    From `Instruments.own_moments`, they are those on each instrument alone, up to its scale.
    """

    names: list[str]
    g: Vector
    p: Vector
    #: The covariance of (g, p), stacked.
    cov: Matrix

    def take(self, positions: Integers) -> JointCoefficients:
        both = np.append(positions, len(self.g) + positions)
        names = [self.names[j] for j in positions]
        return JointCoefficients(
            names, self.g[positions], self.p[positions], self.cov[both][:, both]
        )

    @property
    def blocks(self) -> tuple[Matrix, Matrix, Matrix]:
        """A, B and (C + C')/2, so that g − b·p has the covariance A − 2bC + b²B."""
        k = len(self.g)
        return self.cov[:k, :k], self.cov[k:, k:], (self.cov[:k, k:] + self.cov[k:, :k]) / 2

    @property
    def estimates(self) -> Vector:
        """Each instrument's own estimate, with the others as controls."""
        return self.g / self.p

    @property
    def errors(self) -> Vector:
        (a, b, c), at = (block.diagonal() for block in self.blocks), self.estimates
        return np.sqrt((a - 2 * at * c + at**2 * b).clip(0)) / np.abs(self.p)

    @property
    def first_stage_f(self) -> Vector:
        return self.p**2 / self.blocks[1].diagonal()


class Instruments:
    """The excluded instruments of a linear model with one endogenous regressor.

    An `optional()` exogenous regressor counts as a control. `need` names the caller in errors.
    """

    def __init__(self, moments: Moments, need: str) -> None:
        plain = moments
        if isinstance(moments, RestrictedMoments):
            plain = moments.linear
        if not isinstance(plain, LinearMoments):
            raise NotAvailableError(
                f"{need} needs each instrument's first stage and reduced form, which this fit "
                "lacks. Use MomentSelection or LinearIV with 2SLS, on a formula or arrays."
            )
        self._moments, self._need, system = plain, need, plain.system
        self.rows, self.covariance, design = system.rows, plain.covariance, system.design
        if design.n_endog != 1:
            raise NotAvailableError(
                f"{need} rests on each instrument's own estimate, and one instrument cannot "
                f"identify {counted(design.n_endog, 'endogenous regressor')} "
                f"({listed(design.names(design.endogenous))}). MomentSelection with "
                "criterion='bic' and candidates='search' takes several."
            )
        [self.regressor] = design.names(design.endogenous)
        suspects = {block.name for block in design.blocks}
        optional = [j for own in design.doubtful if own.name not in suspects for j in own.columns]
        self._excluded: Mask = ~np.isin(system.instruments, optional)
        self.names = design.names(system.instruments[self._excluded])
        # The regressor and the outcome, net of the fixed controls, as weights on [X°, y°].
        self._variables = np.array(
            [np.append(system.ols_coef, 1), np.append(system.endog_scale[:, -1], 0)]
        )
        self._slopes = self._variables @ system.cross
        if self._mean_squares(self._slopes)[1, 1] < _EXACT * (self._variables[1] ** 2).sum():
            raise NotAvailableError(
                f"{need} needs a first stage with a residual, but the instruments determine "
                f"{self.regressor} exactly. Fit the model without {self.regressor} among them."
            )

    def _require_separate(self) -> None:
        if self._moments.system.overlapping:
            raise NotAvailableError(
                f"{self._need} needs a first-stage coefficient for each instrument, but some are "
                "combinations of the others and the controls. Remove those, so that no blocks "
                "overlap."
            )

    def _inflation(self, n_instruments: int) -> float:
        moments = self._moments
        count = moments.n_partialled + n_instruments
        return moments.covariance.inflation(count, moments.n_absorbed) / moments.nobs

    def _on_columns(self, explained: Matrix) -> Matrix:
        """The outcome and the regressor less their `explained` part on Q_z, on design columns."""
        system = self._moments.system
        whole = system.to_residuals[:, : system.n_endog + 1] @ self._variables.T
        return whole - system.to_instruments @ explained.T

    def _mean_squares(self, explained: Matrix) -> Matrix:
        """Their mean products."""
        scaled = self._variables.copy()
        scaled[:, -1] *= self._moments.system.ols_scale
        return scaled @ scaled.T - explained @ explained.T

    def joint_coefficients(self) -> JointCoefficients:
        """With the covariance of their own residuals, which assumes no instrument valid."""
        self._require_separate()
        system = self._moments.system
        dual = np.linalg.inv(system.coordinates)[self._excluded]
        return self._coefficients(dual, self._slopes, system.rank)

    def own_moments(self) -> JointCoefficients:
        """The counterpart with the others dropped: each one's means with outcome and regressor."""
        rows, explained = self._net()
        return self._coefficients(rows, explained, len(self._excluded) - len(rows) + 1)

    def _coefficients(self, rows: Matrix, explained: Matrix, n_fitted: int) -> JointCoefficients:
        """The moments that are `rows` on Q_z, with residuals net of the `explained` part."""
        moments, system = self._moments, self._moments.system
        if moments.covariance.homoskedastic:
            cov = np.kron(self._mean_squares(explained), rows @ rows.T)
        else:
            on_columns = system.to_instruments @ rows.T
            means = ((self._slopes - explained) @ rows.T).ravel()
            cov = moments.omega.definite(on_columns, self._on_columns(explained), True, means)
        cov = cov * self._inflation(n_fitted)
        self._check(cov.diagonal().reshape(2, -1), self.names)
        g, p = self._slopes @ rows.T
        # A first stage of exactly zero gives an estimate that is huge, and says nothing.
        tiny = 1e-14 * np.sqrt(cov.diagonal()[len(p) :])
        return JointCoefficients(self.names, g, np.where(p == 0, tiny, p), cov)

    def _check(self, variances: Matrix, names: Sequence[object]) -> None:
        if (failed := (variances < 0).any(axis=0)).any():
            covariance = self._moments.covariance
            raise SingularCovarianceError(
                f"{signed_sum(covariance)} gives a negative variance to the coefficient of "
                f"{listed(np.array(names)[failed])}. {definite_remedy(covariance)}."
            )

    def _optional_basis(self) -> Matrix:
        return np.linalg.qr(self._moments.system.coordinates[:, ~self._excluded])[0]

    def _net(self) -> tuple[Matrix, Matrix]:
        """The instruments as rows on Q_z, net of optional regressors; and what those fit."""
        basis = self._optional_basis()
        rows = self._moments.system.coordinates[:, self._excluded].T
        return rows - rows @ basis @ basis.T, self._slopes @ basis @ basis.T

    def weights(self) -> Vector:
        """Those that average the own estimates, of either kind, into 2SLS on all instruments."""
        self._require_separate()
        p = np.linalg.solve(self._moments.system.coordinates, self._slopes[1])[self._excluded]
        parts = p * (self._net()[0] @ self._slopes[1])
        return parts / parts.sum()

    def rotemberg_weights(self) -> Vector:
        """Those that average the estimates of `alone` into IV on the sum of the instruments."""
        parts = self._net()[0] @ self._slopes[1]
        return parts / parts.sum()

    def net_variables(self) -> RowProduct:
        """The rows of the outcome and the regressor, weighted and net of all controls."""
        return self.rows.product(self._on_columns(self._net()[1]))

    def to_controls(self) -> Matrix:
        """An orthonormal basis of all controls, as weights on the design's columns."""
        system = self._moments.system
        on_instruments, on_controls = np.split(system.to_moments, [system.rank], axis=1)
        return np.hstack([on_instruments @ self._optional_basis(), on_controls])

    def alone(self) -> tuple[Vector, Vector, Vector]:
        """Each one's estimate, standard error and first-stage F, with the others dropped."""
        system, (rows, explained) = self._moments.system, self._net()
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        on_columns = system.to_instruments @ rows.T
        variables, slopes = self._on_columns(explained), self._slopes @ rows.T
        if self.covariance.sectors:
            return self._alone_by_sector(slopes, variables, on_columns)
        product = self.rows.product(np.hstack([variables, on_columns]))
        return self.each_alone(slopes, product.__getitem__, self.names)

    def _alone_by_sector(
        self, slopes: Matrix, variables: Matrix, instruments: Matrix
    ) -> tuple[Vector, Vector, Vector]:
        (g, p), (y, x), omega = slopes, np.hsplit(variables, 2), self._moments.omega
        residuals = np.hstack([y - g / p * x, x - p * instruments])
        meat = omega.meat(omega.paired(np.tile(instruments, 2), residuals), 2 * len(p))
        own, first = meat.diagonal().reshape(2, -1) / self.covariance.nobs
        return g / p, np.sqrt(own) / np.abs(p), p**2 / first

    def each_alone(
        self, slopes: Matrix, rows: Scores, names: Sequence[object]
    ) -> tuple[Vector, Vector, Vector]:
        """The same for any instruments that are net of the controls, with mean square one.

        `slopes` are their means with the `net_variables`, and `rows` has those two and then them.
        """
        (g, p), k, covariance = slopes, len(names), self.covariance
        p = np.where(p == 0, 1e-14 * np.linalg.norm(self._slopes[1]), p)
        estimates = g / p
        if covariance.homoskedastic:
            (yy, xy), (_, xx) = self._mean_squares(self._net()[1])
            variances = np.array([yy - 2 * estimates * xy + estimates**2 * xx, (xx - p**2).clip(0)])
        else:

            def scores(part: slice) -> Matrix:
                y, x, z = np.split(rows(part), [1, 2], axis=1)
                return np.hstack([z * (y - estimates * x), z * (x - p * z)])

            ways = covariance.each_way(lambda way: way.meat(scores, 2 * k, True), True)
            variances = np.max([way.diagonal() for way in ways], axis=0).reshape(2, k)
        self._check(variances, names)
        variances = variances * self._inflation(int((~self._excluded).sum()) + 1)
        with np.errstate(divide="ignore"):
            return estimates, np.sqrt(variances[0]) / np.abs(p), p**2 / variances[1]
