"""A design's two projections: on the controls W, and on X = [W, Z].

Absorbed effects count among the controls, and every row is multiplied by the root of its weight.
P = P_X − P_W projects on the instruments net of the controls.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import indicators
from gmmselect.moments.linear.jackknife.basis import (
    Basis,
    BasisLimitError,
    Factored,
    factor_columns,
)

#: A row whose leverage is within this of one is fitted exactly.
EXACT_FIT = 1e-8
#: The most elements of the controls, which are held dense because each has a coefficient.
MAX_CONTROL_CELLS = 250_000_000


class DesignProjections:
    """Leverages and residuals of one design, with dummies kept sparse."""

    def __init__(self, design: LinearDesign, controls: Integers | None = None) -> None:
        """`controls` are the positions of those to use; by default all."""
        self.design, self.nobs = design, design.nobs
        self._controls = design.controls if controls is None else controls
        self._root = np.ones(self.nobs) if design.weights is None else np.sqrt(design.weights)

    def weighted(self, columns: Integers) -> Matrix:
        """Some of the design's columns, dense."""
        return self.design.columns.array(columns) * self._root[:, None]

    @cached_property
    def effects(self) -> sparse.csr_array:
        """The dummies of every absorbed effect."""
        parts = [indicators(factor, self._root) for factor in self.design.absorb]
        return sparse.csr_array(sparse.hstack(parts) if parts else (self.nobs, 0))

    @cached_property
    def factored_controls(self) -> Factored:
        design = self.design
        if self.nobs * design.n_controls > MAX_CONTROL_CELLS:
            raise BasisLimitError(
                f"{design.n_controls:,} controls on {self.nobs:,} rows are too many to report a "
                "coefficient for each. Pass the dummies among them as absorb=."
            )
        return factor_columns(self.effects, self.weighted(self._controls))

    @cached_property
    def exogenous(self) -> tuple[Integers, Integers]:
        """The design's positions of the sparse and of the dense columns of X."""
        design = self.design
        both = np.concatenate([self.kept_controls, design.instruments])
        held = design.columns.is_sparse[both]
        return both[held], both[~held]

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """The absorbed effects' dummies, then the sparse columns of X."""
        columns = self.design.columns
        if columns.dummies is None:
            return self.effects
        own = columns.dummies[:, (columns.is_sparse.cumsum() - 1)[self.exogenous[0]]]
        return sparse.csr_array(sparse.hstack([self.effects, own.multiply(self._root[:, None])]))

    @cached_property
    def factored_full(self) -> Factored:
        return factor_columns(self.dummies, self.weighted(self.exogenous[1]))

    @property
    def kept_controls(self) -> Integers:
        return self._controls[self.factored_controls.kept]

    @property
    def controls(self) -> Basis:
        """The basis of W."""
        return self.factored_controls.basis

    @property
    def full(self) -> Basis:
        """The basis of X."""
        return self.factored_full.basis

    @property
    def rank(self) -> int:
        """k, the rank of the instruments net of the controls."""
        return self.full.rank - self.controls.rank

    @property
    def n_absorbed(self) -> int:
        return self.controls.dummies.shape[1]

    @cached_property
    def control_leverages(self) -> Vector:
        return self.controls.leverages()

    @cached_property
    def full_leverages(self) -> Vector:
        return self.full.leverages()

    @cached_property
    def leverages(self) -> Vector:
        """The diagonal of P."""
        return (self.full_leverages - self.control_leverages).clip(0)

    @property
    def fitted_exactly(self) -> Mask:
        """The rows that no other row predicts, such as a judge's only case."""
        return self.full_leverages > 1 - EXACT_FIT

    def without_exact_fits(self) -> DesignProjections:
        """These, with an effect for each row that only the instruments fit exactly.

        That is as if the rows were dropped, but arrays keep their length.
        """
        rows = np.flatnonzero(self.fitted_exactly & (self.control_leverages <= 1 - EXACT_FIT))
        if not len(rows):
            return self
        own = sparse.eye_array(self.nobs, format="csc")[:, rows]
        other = DesignProjections(self.design, self._controls)
        other.effects = sparse.csr_array(sparse.hstack([self.effects, own]))
        other.factored_full, other.full_leverages = self.factored_full, self.full_leverages
        return other

    @cached_property
    def outcomes(self) -> Matrix:
        """[d, y]: the endogenous regressors, then the outcome."""
        return self.weighted(np.append(self.design.endogenous, self.design.outcome))

    @cached_property
    def net(self) -> Matrix:
        """M_W·[d, y]."""
        return self.controls.residuals(self.outcomes)

    @cached_property
    def unexplained(self) -> Matrix:
        """M_X·[d, y]."""
        return self.full.residuals(self.net)

    @cached_property
    def explained(self) -> Matrix:
        """P·[d, y]."""
        return self.net - self.unexplained

    @cached_property
    def control_loading(self) -> Matrix:
        """L, with L'v the kept controls' coefficients when v is regressed on W."""
        return self.controls.dense @ self.factored_controls.to_dense.T

    @cached_property
    def cells(self) -> tuple[Integers, Integers]:
        """One row for each distinct row of X and weight, and the cell of every row."""
        columns = self.design.columns
        keys = [self._root, *(factor.codes for factor in self.design.absorb)]
        keys += list(columns.array(self.exogenous[1]).T)
        if columns.dummies is not None:
            # Sums of random whole numbers are exact, and two of them collide once in 2⁸⁰ pairs.
            marks = np.random.default_rng(0).integers(1 << 40, size=(columns.dummies.shape[1], 2))
            keys += list((columns.dummies @ marks.astype(float)).T)
        codes = first = np.zeros(self.nobs, dtype=np.int64)
        for key in keys:
            own = np.unique(key, return_inverse=True)[1]
            _, first, codes = np.unique(
                codes * self.nobs + own, return_index=True, return_inverse=True
            )
            if len(first) == self.nobs:
                break
        return first, codes
