"""A panel's stacked equations and instruments, once every rank is decided."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import IdentificationError, counted, listed
from gmmselect.lazy import cached_property
from gmmselect.moments.closed_form import StackedEquations, spanning
from gmmselect.moments.panel.design import PanelDesign
from gmmselect.moments.panel.instruments import (
    InstrumentMatrix,
    column_label,
    columns_of,
    own_column,
    require_room,
    stacked,
)
from gmmselect.moments.panel.unit_effects import TRANSFORMS, error_pattern


@dataclass(frozen=True, eq=False)
class Equations(StackedEquations):
    """Instruments run: the regressors' own, the baseline's, each block's. Blocks may overlap.

    Everything is weighted, and each instrument is scaled so that `gram` has a unit diagonal.
    """

    design: PanelDesign
    #: The design's position of each parameter's regressor.
    regressors: Integers
    #: The outcome and those regressors, × equations × units.
    variables: Stack
    instruments: InstrumentMatrix
    names: tuple[str, ...]
    scale: Vector
    #: Each instrument's place among the design's, or −1 for a regressor's own; and its block.
    origin: Integers
    block_of: Integers
    #: ΣZ_i'HZ_i/N, and a matrix R with R'R = `gram`.
    gram: Matrix
    root: Matrix
    #: The design's instruments that are zero in every equation.
    empty: Integers

    @property
    def param_names(self) -> list[str]:
        return [self.design.regressors[j] for j in self.regressors]

    @cached_property
    def means(self) -> Matrix:
        """ΣZ_i'[y_i, X_i]/N, as variables × instruments."""
        return self.instruments.cross(self.variables) / self.design.n_units

    @cached_property
    def sizes(self) -> Vector:
        """Each regressor's root mean square, by unit."""
        regressors = self.variables[1:]
        return np.sqrt(np.einsum("ktn,ktn->k", regressors, regressors) / self.design.n_units)

    @cached_property
    def counted(self) -> Mask:
        """The rows that count as observations: the transformed ones, or a system's level ones."""
        return observed_rows(self.design, self.design.is_system)

    def residuals(self, params: Vector) -> Matrix:
        """Equations × units."""
        return np.tensordot(np.append(1, -params), self.variables, 1)

    @cached_property
    def pilot(self) -> Vector:
        """Near the first step on all instruments. Sums about it do not cancel."""
        own = self.coordinates
        means = self.means[:, own] / np.append(1, self.sizes)[:, None]
        cross = means @ cho_solve(cho_factor(self.gram[np.ix_(own, own)]), means.T)
        ridged = cross[1:, 1:] + 1e-12 * np.eye(len(self.sizes))
        return np.asarray(np.linalg.solve(ridged, cross[1:, 0]) / self.sizes)

    def only(self, free: Mask) -> Equations:
        """With some of the regressors, none of them doubtful, and every instrument."""
        design, variables = replace(self.design, doubtful=()), self.variables[np.append(True, free)]
        return replace(self, design=design, regressors=self.regressors[free], variables=variables)


def observed_rows(design: PanelDesign, in_levels: bool) -> Mask:
    """Periods × units: where the equation in levels, or the transformed one, has a row."""
    return design.complete if in_levels else TRANSFORMS[design.transform][1](design.complete)


def build_equations(design: PanelDesign, dummies_first: bool = False) -> Equations:
    """Transform and stack, then drop the regressors and instruments that add nothing.

    With `dummies_first`, a regressor that the period dummies span is dropped, and not one of them.
    """
    require_room(design)
    n_periods, n_units = design.complete.shape
    variables = stacked(design, design.variables)
    regressors = _independent_regressors(design, variables[1:], dummies_first)
    columns = [
        own_column(design.regressors[j], variables[1 + j], design.own_equations[j], n_periods)
        for j in regressors
        if design.own_equations[j]
    ]
    origin = [-1] * len(columns)
    dropped, empty = set(design.dropped_instruments), []
    for j, instrument in enumerate(design.instruments):
        own = columns_of(design, instrument)
        empty += [] if own else [j]
        columns += [each for each in own if column_label(instrument, each[0]) not in dropped]
        origin += [j] * (len(columns) - len(origin))
    matrix = InstrumentMatrix.of(columns, variables.shape[1], n_units)
    names = np.array([name for name, _ in columns], dtype=object)
    columns = own = []
    if len(regressors) < len(design.regressors):
        variables = variables[np.append(0, 1 + regressors)]
    if design.weights is not None:
        roots = np.sqrt(design.weights / design.weights.mean())
        for values in (variables, *matrix.values):
            values *= roots

    gram = matrix.gram(error_pattern(design.transform, n_periods, design.is_system)) / n_units
    scale, root = _scaled_root(gram)
    block_of = np.array([*(own.block for own in design.instruments), -1])[origin]
    kept = baseline = spanning(root, block_of < 0)
    for block in range(len(design.suspects)):
        kept = kept | (spanning(root, baseline | (block_of == block)) & (block_of == block))
    return Equations(
        design,
        regressors,
        variables,
        matrix.scaled(kept, scale),
        tuple(names[kept]),
        scale[kept],
        np.array(origin, dtype=np.intp)[kept],
        block_of[kept],
        (gram / np.outer(scale, scale))[np.ix_(kept, kept)],
        root[:, kept],
        np.array(empty, dtype=np.intp),
    )


def _independent_regressors(design: PanelDesign, values: Stack, dummies_first: bool) -> Integers:
    """An exogenous regressor or a dummy that adds nothing is dropped. Any other is refused."""
    flat = values.reshape(len(values), -1)
    is_needed = np.array([not equation for equation in design.own_equations])
    is_needed[[j for block in design.doubtful for j in block.columns]] = True
    is_first = np.arange(len(values)) >= len(values) - design.n_dummies * dummies_first
    is_first[0] |= design.has_constant
    order = np.lexsort((~is_first, is_needed))
    order = order[[design.regressors[j] not in design.dropped_regressors for j in order]]
    kept = spanning(_scaled_root(flat @ flat.T)[1][:, order], np.ones(len(order), dtype=bool))
    if len(lost := order[~kept & is_needed[order]]):
        raise IdentificationError(
            f"Once the unit effects are removed, {counted(len(lost), 'regressor')} "
            f"({listed(design.regressors[j] for j in lost)}) cannot be told from the others: each "
            "is constant within units, or collinear with the rest, or with the period dummies. "
            "Remove it."
        )
    return np.sort(order[kept])


def _scaled_root(gram: Matrix) -> tuple[Vector, Matrix]:
    """The columns' lengths, and a root of the cross-products of the columns at unit length."""
    scale = np.sqrt(gram.diagonal().clip(0))
    scale[scale == 0] = 1
    if not len(gram):
        return scale, gram
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(scale, scale), tol=1e-13)
    root = np.zeros(gram.shape)
    root[:rank, pivots - 1] = np.triu(factor[:rank])
    return scale, root
