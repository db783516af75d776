"""A shift-share estimate as an average of its industries' own estimates.

Industry k's part of the instrument is B_k. Its Rotemberg weight is B̃_k'x / B̃'x, and its estimate
B̃_k'y / B̃_k'x, where a tilde means net of the controls (Goldsmith-Pinkham, Sorkin and Swift 2020).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Matrix
from gmmselect.data.columns import Columns
from gmmselect.data.shift_share import ShiftShare
from gmmselect.moments.chunks import row_slices, slices
from gmmselect.moments.covariance.sectors import exposures
from gmmselect.moments.linear.adjusted_rows import AdjustedRows
from gmmselect.moments.linear.own_estimates import Instruments

#: An industry's part is spanned by the controls if they leave less than this share of its length.
_SPANNED = 1e-7
#: Industries are taken so many at a time, and fewer if they would fill more cells than this.
_AT_ONCE, _CELLS = 64, 4_000_000


def sole_term(instruments: Instruments) -> ShiftShare | None:
    """The `shift_share()` term whose columns are all the excluded instruments, if there is one."""
    terms = instruments.rows.design.shift_shares
    return next((term for term in terms if set(instruments.names) <= set(term.columns)), None)


def by_industry(instruments: Instruments, term: ShiftShare) -> pd.DataFrame:
    """Each industry's "estimate", "error", "f", mean "shock" and "weight", if it has a weight."""
    rows, parts = instruments.rows, term.parts().tocsc()
    n, (y, x) = rows.nobs, instruments.net_variables()[:].T
    found = []
    for some in slices(parts.shape[1], max(min(_AT_ONCE, _CELLS // n), 1), "Industries"):
        z, varies = _net_of_controls(instruments, parts[:, some].toarray())
        places = np.arange(some.start, some.stop)[varies]
        if not len(places):
            continue
        size = np.sqrt((z[:, varies] ** 2).mean(axis=0))
        z = z[:, varies] / size
        own = instruments.each_alone(
            np.array([y @ z, x @ z]) / n,
            lambda part, z=z: np.column_stack([y[part], x[part], z[part]]),  # type: ignore[misc]
            [term.industries[j] for j in places],
        )
        found.append(pd.DataFrame(np.column_stack([*own, size * (x @ z)]), places))
    frame = pd.concat(found).set_axis(["estimate", "error", "f", "weight"], axis=1)
    frame["weight"] /= frame["weight"].sum()
    exposure = exposures(term, rows.design.weights)
    total, shocked = (np.bincount(term.by.codes, exposure * g) for g in (1, term.shocks))
    frame.insert(3, "shock", shocked[frame.index] / total[frame.index])
    return frame.set_axis(pd.Index([term.industries[j] for j in frame.index], name=term.by.name))


def _net_of_controls(instruments: Instruments, values: Matrix) -> tuple[Matrix, Mask]:
    """Columns weighted, and net of effects and controls; and whether anything is left of each."""
    rows, to_controls = instruments.rows, instruments.to_controls()
    design, width = rows.design, values.shape[1]
    gross = values**2 if design.weights is None else design.weights[:, None] * values**2
    own = AdjustedRows(replace(design, columns=Columns.of(("",) * width, values)))
    net, basis = own.product(np.eye(width))[:], rows.product(to_controls)
    chunks = row_slices(rows.nobs, to_controls.shape[1])
    slopes = sum(basis[part].T @ net[part] for part in chunks) / rows.nobs
    net -= rows.product(to_controls @ slopes)[:]
    return net, (net**2).sum(axis=0) > _SPANNED**2 * gross.sum(axis=0)
