"""The moments as the user wrote them, in terms of the coordinates that a `Moments` works in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.data.columns import Block
from gmmselect.errors import NotAvailableError
from gmmselect.moments.function.moments import FunctionMoments
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.named_moments import in_blocks
from gmmselect.moments.panel.moments import PanelMoments
from gmmselect.moments.summary_statistics.moments import SummaryMoments


@dataclass(frozen=True, eq=False)
class OriginalMoments:
    """The user's own moments: each mean is a row of `weights` times the coordinates.

    Rows may repeat.
    """

    names: Sequence[str]
    weights: Matrix
    #: Blocks × original moments. One that is in no block is trusted.
    in_block: Mask
    #: `weights`, with each excluded instrument net of the controls.
    net: Matrix
    #: Whether the coordinates share one scale, so that a tiny variance is no choice of units.
    shares_scale: bool = False
    #: Each mean moment when its instrument's correlation with the error is one.
    per_correlation: Vector | None = None
    #: Coordinates × original moments: what a direct effect of one on the outcome adds to the means.
    per_effect: Matrix | None = None
    #: The parameters at which alone the moments are known, if that is so.
    taken_at: Vector | None = None


@singledispatch
def original_moments(moments: Moments, reference: Fits) -> OriginalMoments:
    """The original moments of any kind. Correlations are with the `reference` fit's residual."""
    raise NotAvailableError(
        "Bounds on the bias are not defined for this kind of model. Use "
        "post_selection_conf_int() after fit()."
    )


def _untransformed(names: Sequence[str], blocks: Sequence[Block]) -> OriginalMoments:
    identity = np.eye(len(names))
    return OriginalMoments(names, identity, in_blocks(blocks, len(names)), identity)


@original_moments.register
def _of_function(moments: FunctionMoments, reference: Fits) -> OriginalMoments:
    return _untransformed(moments.function.names, moments.function.blocks)


@original_moments.register
def _of_summary(moments: SummaryMoments, reference: Fits) -> OriginalMoments:
    own = _untransformed(moments.summary.names, moments.summary.blocks)
    return replace(own, taken_at=moments.summary.params)


@original_moments.register
def _of_panel(moments: PanelMoments, reference: Fits) -> OriginalMoments:
    equations = moments.equations
    weights = moments.to_coordinates(np.diag(equations.scale))
    in_block = equations.block_of == np.arange(len(moments.block_names))[:, None]
    return OriginalMoments(equations.names, weights, in_block, weights)


@original_moments.register
def _of_instruments(moments: LinearMoments, reference: Fits) -> OriginalMoments:
    assert isinstance(reference, LinearFits)
    system, n_controls = moments.system, moments.n_partialled
    columns, factor = np.concatenate([system.controls, system.instruments]), system.rows.factor()[0]
    net = np.zeros((len(columns), system.rank + n_controls))
    net[:, system.rank :] = factor[:, columns].T @ factor @ system.to_moments[:, system.rank :]
    net[n_controls:, : system.rank] = system.coordinates.T
    weights = net.copy()
    net[n_controls:, system.rank :] = 0
    # A mean is over the weights' sum, so that their units do not change what a bound says.
    mass = 1.0 if system.design.weights is None else system.design.weights.mean()
    per_effect, weights, net = weights.T, weights / mass, net / mass
    block_of = np.append(np.full(n_controls, -1), system.block_of)
    return OriginalMoments(
        system.design.names(columns),
        weights,
        block_of == np.arange(len(system.block_names))[:, None],
        net,
        shares_scale=True,
        per_correlation=np.linalg.norm(net, axis=1)
        * np.sqrt(system.mean_square(reference.residuals)[0]),
        per_effect=per_effect,
    )
