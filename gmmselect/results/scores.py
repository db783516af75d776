"""The candidates' order and scores, as summaries, tables and plots show them."""

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.fitting.fit import Fit
from gmmselect.labels import CRITERION
from gmmselect.results import frames
from gmmselect.results.twins import Twins
from gmmselect.results.wording import presentation

HEADS = {
    "estimate": "Estimate",
    "fmsc": "FMSC",
    "fmsc_positive": "Positive-part FMSC",
    "bias_squared": "Squared bias",
    "variance": "Variance",
    "criterion": CRITERION,
    "j": "J",
    "df": "df",
    "pvalue": "p-value",
    "n_moments": "Moments",
    "converged": "Converged",
    "critical": "Critical value",
    "rejected": "Rejected",
}


def titles(fit: Fit) -> dict[str, str]:
    """Titles for the columns of `candidates`."""
    return HEADS | presentation(fit).heads


def ranked(fit: Fit, count: int, twins: Twins | None = None) -> Integers:
    """The first `count` candidates: by weight, and then by criterion. `twins` count as one."""
    scan, weights = fit.decision.scan, np.abs(fit.decision.weights)
    scores = fit.procedure.ranking(scan)
    if twins:
        weights = np.where(twins.is_shown, np.abs(twins.totals(fit.decision.weights)), -1)
        scores, count = np.where(twins.is_shown, scores, np.inf), min(count, twins.n_distinct)
    if fit.decision.is_sampled:
        weights = np.zeros(len(scan))
    near = np.arange(len(scan))
    if len(scan) > count:
        near = np.union1d(*(np.argpartition(key, count)[:count] for key in (scores, -weights)))
    return near[np.lexsort((scores[near], -weights[near]))][:count]


def scores_frame(fit: Fit, positions: Integers, columns: list[str]) -> pd.DataFrame:
    """The targets' estimates and some `columns` of the candidates, under heads for print."""
    frame = frames.candidates(fit, positions)
    estimates = [name for name in frame.columns if name.startswith("estimate")]
    if not fit.decision.scan["converged"].all():
        columns = [*columns, "converged"]
    heads = titles(fit) | {
        name: name.removeprefix("estimate[")[:-1] for name in estimates if "[" in name
    }
    return frame[[*estimates, *columns]].rename(columns=heads)


def testing_path(fit: Fit) -> pd.DataFrame:
    """The tests that a testing rule made, in order."""
    scan, details = fit.decision.scan, fit.decision.details
    path = details["path"]
    columns = {name: scan[name][path] for name in ("j", "df", "pvalue")}
    critical = np.where(columns["df"] > 0, details["critical"], np.nan)
    return pd.DataFrame(
        columns | {"critical": critical, "rejected": ~details["passes"]}, frames.labels(fit, path)
    )
