"""Relations among a sample's controls and effects. A prediction that breaks one is arbitrary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import DataError, counted, listed


@dataclass(frozen=True, eq=False)
class Collinearity:
    """In the sample, regressors·`weights` is the sum of the row's `effects`, within `tolerance`.

    This is a generic combination of the relations, so a row that breaks any of them breaks it.
    """

    dropped: tuple[str, ...]
    #: On the controls, then the endogenous regressors.
    weights: Vector
    effects: tuple[Vector, ...]
    tolerance: float

    def require(self, regressors: Matrix, codes: Sequence[Integers], index: pd.Index) -> None:
        """Refuse new rows that break a relation. Rows of NaN pass."""
        gap = regressors @ self.weights
        for effect, own in zip(self.effects, codes, strict=True):
            gap -= effect[own]
        rounding = 1e-11 * (np.abs(regressors) @ np.abs(self.weights))
        broken = np.abs(gap) > self.tolerance + rounding
        if broken.any():
            causes = []
            if self.dropped:
                causes.append(
                    f"the fit dropped {listed(self.dropped, 4)} as collinear, and there the "
                    "relation does not hold, as in a cell of an interaction that the sample lacks"
                )
            causes += (
                ["no rows connect those levels of the effects"] if len(self.effects) > 1 else []
            )
            raise DataError(
                f"The sample does not determine a prediction for {counted(broken.sum(), 'row')} "
                f"({listed(index[broken], 3)}): {'; or '.join(causes)}. Drop those rows, or the "
                "collinear terms."
            )
