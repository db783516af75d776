"""Intervals after selection, as frames and as a table."""

import pandas as pd

from gmmselect.errors import noted
from gmmselect.fitting.fit import Fit
from gmmselect.inference.interval_methods import INTERVAL_METHODS
from gmmselect.inference.post_selection.base import IntervalMethod, Request
from gmmselect.inference.post_selection.naive import baseline_intervals
from gmmselect.report import builders
from gmmselect.report.table import Table
from gmmselect.results.tables import TableOptions, standard_notes
from gmmselect.results.wording import caution_notes


def interval_frame(fit: Fit, method: IntervalMethod, request: Request) -> pd.DataFrame:
    """By target, the `lower` and `upper` end of its set."""
    ends = [(found.lower, found.upper) for found in method.sets(fit, request)]
    return pd.DataFrame(ends, pd.Index(request.targets.names, name="target"), ["lower", "upper"])


def interval_table(fit: Fit, request: Request, style: TableOptions) -> Table:
    """DiTraglia's (2016) Table 17, and the baseline's interval."""
    level = f"{100 * (1 - request.alpha):g}%"
    with noted(list(fit.cautions)) as cautions:
        found = {m.title: m.sets(fit, request) for m in INTERVAL_METHODS.values() if m.in_table}
        found["Baseline"] = baseline_intervals(fit, request)
    index, names = pd.Index(found, name="Method"), list(request.targets.names)
    return builders.interval_table(
        pd.DataFrame([[own.lower for own in sets] for sets in found.values()], index, names),
        pd.DataFrame([[own.upper for own in sets] for sets in found.values()], index, names),
        title=f"{level} intervals after {fit.procedure.name}",
        notes=[
            *standard_notes(fit, has_errors=False),
            "The naive interval rests on those errors. Only the two-step and baseline intervals "
            f"cover at least {level} of the time in large samples; decide on one before seeing "
            f"which is shorter. The two-step interval spends {request.delta:g} on the region for "
            f"the bias. Simulated with {request.draws:,} draws.",
            *caution_notes(cautions),
        ],
        **style,
    )
