"""`cov_type` and `cov_kwds`, checked and matched to the rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gmmselect.arguments import flag, stated
from gmmselect.arrays import Mask
from gmmselect.data.missing import joined_gaps
from gmmselect.design.sample import Sample
from gmmselect.errors import DataError, GmmSelectError, counted, listed, one_of, unknown
from gmmselect.moments.covariance.kinds import KINDS, LONG_RUN, Covariance, recoded
from gmmselect.moments.covariance.long_run_options import read_long_run
from gmmselect.moments.covariance.sectors import SHIFT_SHARE
from gmmselect.moments.covariance.spatial_options import (
    PLACE_OPTIONS,
    check_cutoff,
    coordinate_gaps,
    read_conley,
)

_KEYWORDS = {
    "cluster": ("groups", "use_correction"),
    "conley": (*PLACE_OPTIONS, "kernel"),
    SHIFT_SHARE: ("groups",),
    "HAC": ("kernel", "maxlags", "prewhiten", "time", "use_correction"),
    "hac-panel": ("groups", "kernel", "maxlags", "prewhiten", "time", "use_correction"),
    "hac-groupsum": ("kernel", "maxlags", "prewhiten", "time", "use_correction"),
}
_OTHER_NAMES = {
    "robust": "HC0",
    "heteroskedastic": "HC0",
    "hetero": "HC1",
    "unadjusted": "nonrobust",
    "homoskedastic": "nonrobust",
    "iid": "nonrobust",
    "kernel": "HAC",
    "spatial": "conley",
    "akm": SHIFT_SHARE,
    "akm0": SHIFT_SHARE,
    "shift_share": SHIFT_SHARE,
    "dk": "driscoll-kraay",
    "nw-panel": "hac-panel",
    "nw-groupsum": "hac-groupsum",
}


def read_kind(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
) -> tuple[str, dict[str, Any], bool]:
    """The kind of covariance, its own options, and whether Windmeijer's correction is asked for."""
    if isinstance(cov_type, str) and cov_type.lower() in _OTHER_NAMES:
        same = _OTHER_NAMES[cov_type.lower()]
        raise GmmSelectError(f"Unknown cov_type {cov_type!r}. Here that is called {same!r}.")
    kind = one_of("cov_type", cov_type, (*KINDS, "driscoll-kraay"))
    kind = "hac-groupsum" if kind == "driscoll-kraay" else kind
    options = _options(kind, cov_kwds)
    return kind, options, _windmeijer(options.pop("windmeijer", False), kind, two_step)


def read_covariance(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, sample: Sample, two_step: bool
) -> tuple[Covariance, dict[str, Mask]]:
    """The covariance on all rows, and by variable the rows that lack a cluster, a time or a place.

    `two_step` says that the estimator is two-step GMM.
    """
    covariance, missing = _on_all_rows(cov_type, cov_kwds, sample, two_step)
    if not missing.any():
        check_clusters(covariance)
        return covariance, {}
    if sample.missing == "raise":
        what = "cluster" if covariance.clusters else "place" if covariance.places else "time"
        raise DataError(
            f"The {what} is missing in {counted(int(missing.sum()), 'row')}. Fill it in, "
            "or build the model with missing='drop'."
        )
    return covariance, _gaps_by_name(covariance, cov_kwds)


def _on_all_rows(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, sample: Sample, two_step: bool
) -> tuple[Covariance, Mask]:
    kind, options, windmeijer = read_kind(cov_type, cov_kwds, two_step)
    if kind in LONG_RUN:
        covariance, missing = read_long_run(kind, options, sample)
        return replace(covariance, windmeijer=windmeijer), missing
    if kind == SHIFT_SHARE:
        raise GmmSelectError(
            f"cov_type={kind!r} needs the shares and shocks. Write them in from_formula, as in "
            "'y ~ w + [x ~ shift_share(shares, shocks)]'."
        )
    if kind == "conley":
        covariance, missing = read_conley(options, sample)
        return replace(covariance, windmeijer=windmeijer), missing
    nobs = len(sample.rows)
    missing = np.zeros(nobs, dtype=bool)
    correct = flag("use_correction", options.get("use_correction", kind == "cluster"))
    covariance = Covariance(kind, nobs, correct, windmeijer=windmeijer)
    if kind == "cluster":
        if "groups" in options:
            clusters = sample.groupings(options["groups"])
        elif sample.timeline is not None and sample.timeline.unit is not None:
            clusters = (recoded(sample.timeline.unit, sample.timeline.units),)
        else:
            raise GmmSelectError(
                "cov_type='cluster' needs the clusters: pass cov_kwds={'groups': 'column name'}."
            )
        if not 1 <= len(clusters) <= 2:
            raise GmmSelectError(
                f"Clustering is one-way or two-way, but groups has {len(clusters)} columns. "
                "For their combinations, write 'a:b'."
            )
        for factor in clusters:
            missing |= factor.codes < 0
        covariance = replace(covariance, clusters=clusters)
    return covariance, missing


def _gaps_by_name(covariance: Covariance, cov_kwds: Mapping[str, Any] | None) -> dict[str, Mask]:
    """Where each variable that has any lacks a cluster, a unit, a time or a place."""
    if covariance.places:
        return coordinate_gaps(covariance.places, cov_kwds or {})
    groups = (*covariance.clusters, *filter(None, [covariance.units]))
    gaps = [(factor.name, factor.codes < 0) for factor in groups]
    if covariance.periods is not None:
        time = (cov_kwds or {}).get("time")
        name = time if isinstance(time, str) else getattr(time, "name", None)
        # Rows that are numbered within their units have no period where they have no unit.
        if time is not None:
            gaps.append((str(name or "time"), covariance.periods < 0))
    return joined_gaps(gaps)


def check_clusters(covariance: Covariance) -> None:
    """Refuse a single cluster or period, whose scores sum to zero, and too long a cut-off."""
    if covariance.places:
        check_cutoff(covariance.places)
    if covariance.kind == "hac-groupsum" and covariance.n_periods < 2:
        raise DataError(
            "Driscoll-Kraay errors need many periods, and these rows have one. Use cov_type='HC0'."
        )
    for factor in covariance.clusters:
        if factor.n_levels < 2:
            raise DataError(
                f"There is a single cluster in {factor.name}, so no variance can be estimated. "
                "Cluster at a finer level, or use cov_type='HC0'."
            )


def _windmeijer(value: Any, kind: str, two_step: bool) -> bool:
    if not flag("windmeijer", value):
        return False
    if not two_step:
        raise GmmSelectError(
            "cov_kwds['windmeijer'] has no effect here: it corrects the errors of two-step GMM. "
            "It belongs to a fit with estimator='gmm'."
        )
    if kind == "nonrobust":
        raise GmmSelectError(
            "cov_kwds['windmeijer'] has no effect with cov_type='nonrobust', under which GMM is "
            "2SLS, and estimates no weight. Use 'HC0', or another robust cov_type."
        )
    return True


def _options(kind: str, cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise GmmSelectError("cov_kwds must be a dict, such as {'groups': 'firm'}.")
    options = stated(cov_kwds)
    for name in options:
        if name == "windmeijer":
            continue
        kinds = [other for other, names in _KEYWORDS.items() if name in names]
        if not kinds:
            every = dict.fromkeys(word for names in _KEYWORDS.values() for word in names)
            raise GmmSelectError(unknown("entry of cov_kwds", name, [*every, "windmeijer"]))
        if kind not in kinds:
            raise GmmSelectError(
                f"cov_kwds[{name!r}] has no effect with cov_type={kind!r}. It belongs to "
                f"cov_type {listed(map(repr, kinds))}."
            )
    return options
