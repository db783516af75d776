"""`cov_type` and `cov_kwds` for a dynamic panel, whose independent rows are its units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gmmselect.arguments import flag
from gmmselect.data.groups import Factor
from gmmselect.errors import DataError, GmmSelectError, counted
from gmmselect.moments.covariance.cov_type import check_clusters, read_kind
from gmmselect.moments.covariance.kinds import Covariance, recoded
from gmmselect.moments.panel.design import PanelDesign


def panel_covariance(
    design: PanelDesign, cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
) -> Covariance:
    """By unit, unless `groups` are coarser. Two steps are corrected unless that is turned off."""
    kind, options, windmeijer = read_kind(cov_type, cov_kwds, two_step)
    count = design.n_units
    units = Factor(str(design.units.name), np.arange(count), count)
    if kind == "nonrobust":
        if design.is_system:
            raise GmmSelectError(
                "cov_type='nonrobust' is not defined for a system, whose level errors hold the "
                "unit effects. Leave cov_type out."
            )
        return Covariance(kind, count, periods=np.zeros(count, dtype=np.intp), units=units)
    if kind not in ("cluster", "HC0"):
        raise GmmSelectError(
            f"cov_type={cov_type!r} is not defined for a dynamic panel, whose errors already allow "
            "any correlation within a unit. Leave it out; or use 'cluster', with coarser groups or "
            "use_correction in cov_kwds."
        )
    correct = flag("use_correction", options.get("use_correction", False))
    if (cov_kwds or {}).get("windmeijer") is None:
        windmeijer = two_step
    covariance = Covariance("cluster", count, correct, (units,), windmeijer=windmeijer)
    if "groups" in options:
        covariance = replace(covariance, clusters=(_of_units(design, options["groups"]),))
    check_clusters(covariance)
    return covariance


def _of_units(design: PanelDesign, groups: Any) -> Factor:
    """Each unit's cluster."""
    factor, *others = design.sample.groupings(groups)
    if others:
        raise GmmSelectError(
            "Two-way clustering is not defined for a dynamic panel, whose periods are few. Cluster "
            "by one grouping of the units."
        )
    if lacking := int((factor.codes < 0).sum()):
        raise DataError(
            f"The cluster {factor.name} is missing in {counted(lacking, 'row')}. Fill it in, or "
            "leave those units out with subset=."
        )
    codes = np.empty(design.n_units, dtype=np.intp)
    codes[design.unit_of_row] = factor.codes
    if (differs := codes[design.unit_of_row] != factor.codes).any():
        unit = design.units[design.unit_of_row[differs.argmax()]]
        raise DataError(
            f"A panel's clusters must hold whole units, but {factor.name} varies within "
            f"{design.units.name} {unit}. Give each unit one cluster, such as its first."
        )
    return recoded(factor.name, codes)
