"""The moments as the user wrote them, in terms of the coordinates that a `Moments` works in."""

from collections.abc import Sequence
from dataclasses import dataclass

from gmmselect.arrays import Mask, Matrix, Vector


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
