"""The jackknife's projection L = P − D·M_X, which leaves out each piece of the sample.

With H = P_X, D is block-diagonal with D_cc = P_cc(I − H_cc)⁺ for each piece c. Then L annihilates
the controls, equals P on the instruments, and has zero diagonal blocks, so that a piece's own
errors do not enter its fitted first stage.
"""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Mask, Matrix
from gmmselect.data.groups import Factor
from gmmselect.moments.covariance.kinds import Covariance, recoded
from gmmselect.moments.covariance.pieces import pieces_of
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.diagonal_blocks import DiagonalBlocks


class LeaveOut:
    """L and L', applied to columns. Only the controls may fit a row exactly.

    The pieces are `clusters`, or with None the rows. The other clusters say nothing of an
    instrument that lives within one, so that cluster's rows are pieces of their own.
    """

    def __init__(self, projections: DesignProjections, clusters: Factor | None = None) -> None:
        self.projections, self.clusters = projections, clusters
        #: Which clusters are left out row by row.
        self.split: Mask = np.zeros(0, dtype=bool)
        self._blocks: tuple[DiagonalBlocks, DiagonalBlocks] | None = None
        #: Which rows are pieces of their own.
        self.single: Mask = np.ones(projections.nobs, dtype=bool)
        if clusters is not None:
            self._blocks = full, controls = diagonal_blocks(projections, clusters)
            self.split = full.n_confined > controls.n_confined
            self.single = self.split[clusters.codes]

    @classmethod
    def under(cls, projections: DesignProjections, covariance: Covariance) -> LeaveOut:
        """Leave out the rows that `covariance` takes as dependent.

        Of two ways of clustering it takes the one with fewer rows to split, and then the coarser.
        """
        ways = [cls(projections, way) for way in _dependent_groups(covariance)]
        if not ways:
            return cls(projections)
        return min(ways, key=lambda way: (way.single.sum(), len(way.split)))

    @property
    def pieces(self) -> Factor | None:
        """What is left out together; None if that is single rows."""
        if self.clusters is None or self.single.all():
            return None
        if not self.single.any():
            return self.clusters
        own = self.clusters.n_levels + np.arange(len(self.single))
        return recoded(self.clusters.name, np.where(self.single, own, self.clusters.codes))

    def times(self, values: Matrix) -> Matrix:
        """L·values."""
        net = self.projections.controls.residuals(values)
        residuals = self.projections.full.residuals(net)
        return net - residuals - self.own(residuals)

    def transposed_times(self, values: Matrix) -> Matrix:
        """L'·values = M_W·values − M_X(values + D'·values)."""
        projections = self.projections
        both = values + self.own(values, transposed=True)
        return projections.controls.residuals(values) - projections.full.residuals(both)

    def own(self, values: Matrix, transposed: bool = False) -> Matrix:
        """D·values, or D'·values: exact in D·M_X and M_X·D', where any inverse gives the same."""
        single, projections = self.single, self.projections
        found = np.empty_like(values)
        if self._blocks is not None:
            full, controls = self._blocks
            inner = values if transposed else full.solve(values)
            projected = controls.annihilate(inner) - full.annihilate(inner)
            found = full.solve(projected) if transposed else projected
        if single.any():
            spare = np.where(projections.fitted_exactly, np.inf, 1 - projections.full_leverages)
            ratio = (projections.leverages / spare)[:, None]
            np.multiply(ratio, values, out=found, where=single[:, None])
        return found


def diagonal_blocks(
    projections: DesignProjections, clusters: Factor
) -> tuple[DiagonalBlocks, DiagonalBlocks]:
    """Those of P_X and of P_W."""
    full = DiagonalBlocks(projections.full, clusters)
    return full, DiagonalBlocks(projections.controls, clusters)


def _dependent_groups(covariance: Covariance) -> tuple[Factor, ...]:
    """Clusters, a panel's whole units, or stretches of time."""
    return pieces_of(covariance) if covariance.units is None else (covariance.units,)
