"""`cov_type` and `cov_kwds`, checked and matched to the rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gmmselect.arguments import flag, whole_number
from gmmselect.arrays import Mask
from gmmselect.design.sample import Sample
from gmmselect.errors import DataError, GmmSelectError, OrderWarning, listed, one_of, unknown, warn
from gmmselect.fitting.records import Uncertainty
from gmmselect.moments.covariance import KERNELS, KINDS, Covariance, default_maxlags

_KEYWORDS = {
    "cluster": ("groups", "use_correction"),
    "HAC": ("kernel", "maxlags", "time", "use_correction"),
}
_OTHER_NAMES = {
    "robust": "HC0",
    "heteroskedastic": "HC0",
    "hetero": "HC1",
    "unadjusted": "nonrobust",
    "homoskedastic": "nonrobust",
    "iid": "nonrobust",
    "kernel": "HAC",
}


def read_covariance(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, sample: Sample, nobs: int
) -> tuple[Covariance, Mask]:
    """The covariance on all rows, and which rows lack a cluster or a time."""
    if isinstance(cov_type, str) and cov_type.lower() in _OTHER_NAMES:
        same = _OTHER_NAMES[cov_type.lower()]
        raise GmmSelectError(f"Unknown cov_type {cov_type!r}. Here that is called {same!r}.")
    kind = one_of("cov_type", cov_type, KINDS)
    options = _options(kind, cov_kwds)
    missing = np.zeros(nobs, dtype=bool)
    correct = flag("use_correction", options.get("use_correction", kind == "cluster"))
    covariance = Covariance(kind, nobs, correct)
    if kind == "cluster":
        if "groups" not in options:
            raise GmmSelectError(
                "cov_type='cluster' needs the clusters: pass cov_kwds={'groups': 'column name'}."
            )
        clusters = sample.groupings(options["groups"])
        if not 1 <= len(clusters) <= 2:
            raise GmmSelectError(
                f"Clustering is one-way or two-way, but groups has {len(clusters)} columns. "
                "For their combinations, write 'a:b'."
            )
        for factor in clusters:
            missing |= factor.codes < 0
        covariance = replace(covariance, clusters=clusters)
    if kind == "HAC":
        kernel = options.get("kernel", "bartlett")
        kernel = one_of(
            "kernel", "quadratic-spectral" if kernel in ("qs", "QS") else kernel, KERNELS
        )
        periods = sample.periods(options["time"]) if "time" in options else None
        if periods is None:
            _warn_of_row_order(sample)
        else:
            missing = periods < 0
        maxlags = options.get("maxlags", default_maxlags(int((~missing).sum())))
        maxlags = whole_number("maxlags", maxlags, 0)
        span = nobs if periods is None else int(periods.max()) + 1
        if maxlags >= span:
            raise GmmSelectError(
                f"maxlags={maxlags} reaches across all {span:,} periods, where the variance "
                f"collapses to zero. Use far fewer lags, such as {default_maxlags(nobs)}."
            )
        covariance = replace(covariance, kernel=kernel, maxlags=maxlags, periods=periods)
    return covariance, missing


def uncertainty_of(covariance: Covariance, use_t: bool | None) -> Uncertainty:
    """What results keep of a covariance."""
    return Uncertainty(
        covariance.kind,
        covariance.homoskedastic if use_t is None else flag("use_t", use_t),
        covariance.use_correction,
        tuple(factor.name for factor in covariance.clusters),
        tuple(factor.n_levels for factor in covariance.clusters),
        covariance.kernel,
        covariance.maxlags,
    )


def check_clusters(covariance: Covariance) -> None:
    """Refuse a single cluster, whose scores sum to zero."""
    for factor in covariance.clusters:
        if factor.n_levels < 2:
            raise DataError(
                f"There is a single cluster in {factor.name}, so no variance can be estimated. "
                "Cluster at a finer level, or use cov_type='HC0'."
            )


def _options(kind: str, cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise GmmSelectError("cov_kwds must be a dict, such as {'groups': 'firm'}.")
    options = {name: value for name, value in (cov_kwds or {}).items() if value is not None}
    for name in options:
        kinds = [other for other, names in _KEYWORDS.items() if name in names]
        if not kinds:
            every = dict.fromkeys(word for names in _KEYWORDS.values() for word in names)
            raise GmmSelectError(unknown("entry of cov_kwds", name, every))
        if kind not in kinds:
            raise GmmSelectError(
                f"cov_kwds[{name!r}] has no effect with cov_type={kind!r}. It belongs to "
                f"cov_type {listed(map(repr, kinds))}."
            )
    return options


def _warn_of_row_order(sample: Sample) -> None:
    if sample.has_gaps or sample.dates_unsorted:
        cause = (
            "the date index is not sorted"
            if sample.dates_unsorted
            else "interior rows were dropped"
        )
        warn(
            f"HAC takes neighbouring rows as neighbours in time, but {cause}. Pass "
            "cov_kwds={'time': ...}, so that lags follow the dates.",
            OrderWarning,
        )
