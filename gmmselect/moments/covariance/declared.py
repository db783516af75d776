"""The `cov_type` that follows from a model's `unit` and `time`, and from `cov_kwds`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import stated
from gmmselect.data.timeline import Timeline
from gmmselect.design.sample import Sample
from gmmselect.moments.covariance.spatial_options import PLACE_OPTIONS

#: With fewer units, their long series say more of the variance than their few sums do.
FEW_UNITS = 10
#: The rows of an average unit that make a series long.
_LONG_SERIES = 10
_LAG_OPTIONS = {"kernel", "maxlags", "prewhiten"}


def declared_cov_type(
    sample: Sample, cov_kwds: Mapping[str, Any] | None, needs_clusters: bool = False
) -> str:
    """Conley's for places, clusters for units, HAC for time or lags, or HC0. Never an index."""
    options = stated(cov_kwds)
    given = set(options)
    if given & {*PLACE_OPTIONS}:
        return "conley"
    timeline = sample.timeline
    if "groups" in given or (timeline is not None and timeline.unit is not None):
        if given & {*_LAG_OPTIONS, "time"}:
            return "hac-panel"
        if "groups" in given or needs_clusters:
            return "cluster"
        assert timeline is not None
        return "hac-panel" if _has_few_long_series(timeline) else "cluster"
    time = options["time"] if "time" in given else timeline and timeline.time
    if time is None:
        return "HC0"
    periods = sample.periods(time)[0]
    periods = periods[periods >= 0]
    return "hac-groupsum" if len(pd.unique(periods)) < len(periods) else "HAC"


def _has_few_long_series(timeline: Timeline) -> bool:
    count = np.count_nonzero(np.bincount(timeline.units[timeline.units >= 0]))
    is_long = count == 1 or len(timeline.units) >= _LONG_SERIES * count
    if count >= FEW_UNITS or timeline.time is None or not is_long:
        return False
    return timeline.repeated_row() is None
