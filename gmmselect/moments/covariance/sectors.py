"""The sectors of a design's shift-share terms, whose shocks a covariance takes as independent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import stated
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.data.shift_share import ShiftShare, by_sector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import DataError, GmmSelectError, NotAvailableError, counted, listed, warn

SHIFT_SHARE = "shift-share"
#: The score statistic cannot much exceed the number of groups, and must be able to pass 3.84.
FEWEST_GROUPS = 5
#: An instrument with fewer sectors is a share, scaled: it has too few shocks to average over.
SECTORS_EACH = 20
#: The way out, for whatever these errors cannot serve.
BY_ROWS = "If you trust the shares and not the shocks, pass cov_type='HC0' or 'cluster'."
NO_TEST_OF_CONTROLS = (
    "Random shocks say nothing of a control's coefficient, so it has no standard error either. "
    "If you trust the shares, fit with cov_type='cluster' or 'HC0'."
)


@dataclass(frozen=True, eq=False)
class Sectors:
    """Groups of sectors. Shocks may be dependent within a group."""

    #: The group of each sector, one term after another. Its name is empty if each stands alone.
    groups: Factor
    #: The groups that some row is exposed to, and 1/Σshare² of their shares of all exposure.
    count: int
    effective: int


def rests_on_shocks(design: LinearDesign, cov_kwds: Mapping[str, Any] | None) -> bool:
    """Whether shift-share errors are the default. Options that describe rows ask for others."""
    if not design.shift_shares:
        return False
    options = stated(cov_kwds)
    given = set(options) - {"windmeijer"}
    identifying = set(design.names(design.instruments if design.n_endog else design.controls))
    terms = [term for term in design.shift_shares if not identifying.isdisjoint(term.columns)]
    if not terms or given - {"groups"}:
        return False
    if given:
        return _are_by_sector(options["groups"], design)
    for term in terms:
        if term.is_split and len(term.sectors) < SECTORS_EACH * term.by.n_levels:
            warn(
                "Standard errors take the shares as exogenous, and do not allow for shocks that "
                f"rows have in common. That would need {SECTORS_EACH} sectors for each instrument, "
                f"and {term.name} splits {len(term.sectors):,} into {term.by.n_levels:,}. Pass a "
                "coarser by=, or state a cov_type for rows, such as 'HC0' or 'cluster'."
            )
            return False
    return True


def warn_of_plain_instruments(design: LinearDesign) -> None:
    """They are scored by row, which fails if they follow the shares, as the regressor does."""
    shifted = {name for term in design.shift_shares for name in term.columns}
    if plain := [name for name in design.names(design.instruments) if name not in shifted]:
        warn(
            f"Standard errors, J and any choice take the rows as independent for {listed(plain)}. "
            "If such a variable follows the shares, tests reject far too often. Write it as a "
            f"shift_share() if it is one. {BY_ROWS}"
        )


def _are_by_sector(groups: Any, design: LinearDesign) -> bool:
    """Whether `groups` is for sectors, rather than the name of a column or a value for each row."""
    if isinstance(groups, str | list | tuple) and (isinstance(groups, str) or len(groups) <= 2):
        return False
    sectors = design.shift_shares[0].sectors
    if isinstance(groups, pd.Series | dict) and str(next(iter(groups.keys()), "")) in sectors:
        return len(groups) == len(sectors) or len(groups) < design.nobs or not sectors[0].isdigit()
    return len(groups) < design.nobs or len(groups) == len(sectors)


def are_plain_controls(design: LinearDesign, params: Sequence[str]) -> Mask:
    """Which parameters belong to neither an endogenous regressor nor a shift-share term."""
    shifted = [name for term in design.shift_shares for name in term.columns]
    return ~np.isin(params, [*design.names(design.endogenous), *shifted])


def refuse_controls(gradient: Matrix, plain: Mask) -> None:
    """Refuse to test targets that involve the `plain` controls."""
    if gradient[:, plain].any():
        raise NotAvailableError(NO_TEST_OF_CONTROLS)


def exposures(term: ShiftShare, weights: Vector | None) -> Vector:
    """Each sector's weighted sum of shares."""
    return (np.ones(term.shares.shape[0]) if weights is None else weights) @ term.shares


def read_sectors(design: LinearDesign, groups: Any) -> Sectors:
    """A label that two terms share is one sector."""
    terms = design.shift_shares
    if isinstance(groups, str):
        raise GmmSelectError(
            f"With cov_type={SHIFT_SHARE!r}, groups are groups of sectors, not a column of the "
            "data: pass a Series by sector, such as sectors['industry']. For groups of rows, use "
            "cov_type='cluster'."
        )
    labels = pd.concat(
        pd.Series(term.sectors) if groups is None else by_sector(groups, term.sectors, "groups")
        for term in terms
    )
    codes, levels = pd.factorize(labels)
    name = "" if groups is None else labels.name if isinstance(labels.name, str) else "group"
    sizes = np.bincount(codes, np.concatenate([exposures(term, design.weights) for term in terms]))
    if (count := int(np.count_nonzero(sizes))) < FEWEST_GROUPS:
        have = counted(count, "sector" if groups is None else "group")
        raise DataError(
            f"Shift-share errors average over many independent shocks, and there are {have}: "
            f"at least {FEWEST_GROUPS} are needed. {'Use finer groups. ' if name else ''}{BY_ROWS}"
        )
    effective = round(sizes.sum() ** 2 / (sizes @ sizes))
    return Sectors(Factor(name, codes, len(levels)), count, effective)
