"""Whether a panel's instruments outnumber its units, told before they are built."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmmselect.errors import counted
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.panel.design import Instrument, PanelDesign
from gmmselect.moments.panel.equations import observed_rows
from gmmselect.moments.panel.instruments import FEWER, periods_and_lags, written_size
from gmmselect.moments.weighting import Singular

#: An eigenvalue of unit columns' cross-products that is far above where ranks are decided.
_CLEARLY_POSITIVE = 1e-6


def outnumber_units(design: PanelDesign, instruments: Sequence[Instrument]) -> bool:
    """Whether more of `instruments`' columns than there are units are surely independent.

    Uncollapsed columns of different periods share no row, so their ranks add. The other columns
    are not counted: True is certain, and False is not.
    """
    if written_size(design, instruments)[0] <= design.n_units:
        return False
    present, lags = observed_rows(design, in_levels=False), defaultdict(list)
    for own in instruments:
        layout = own.layout
        if layout.first is not None and layout.equation == "transformed" and not layout.collapse:
            for t, span in periods_and_lags(design, own, present):
                lags[t].append(own.values[design.start + t - np.array(span, dtype=np.intp)])
    roots, rank = 1.0 if design.weights is None else np.sqrt(design.weights), 0
    for t in sorted(lags, reverse=True):
        columns = np.nan_to_num(np.vstack(lags[t])) * (present[t] * roots)
        columns /= np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-300)
        rank += int(np.sum(np.linalg.eigvalsh(columns @ columns.T) > _CLEARLY_POSITIVE))
        if rank > design.n_units:
            return True
    return False


def nearest_lags(design: PanelDesign) -> PanelDesign:
    """The same regressors, with one collapsed column for each instrument."""
    instruments = (
        replace(own, layout=replace(own.layout, last=own.layout.first, collapse=True))
        for own in design.instruments
    )
    return replace(design, instruments=tuple(instruments))


def singular_weight(count: int, covariance: Covariance, is_exact: bool = True) -> Singular:
    """The error for `count` instruments whose Ω cannot be inverted."""
    groups = covariance.n_clusters or covariance.nobs
    noun = "unit" if groups == covariance.nobs else "cluster"
    reason = (
        f"{'' if is_exact else 'about '}{counted(count, 'instrument')}, {counted(groups, noun)}"
    )
    cause = "" if groups <= count else f", and too few {noun}s inform some instruments"
    return Singular(
        f"The weight of the second step, which J needs too, is singular: {reason}{cause}. "
        f"{FEWER} LinearIV's estimator='one-step' does without that weight.",
        reason if groups <= count else "singular covariance",
    )
