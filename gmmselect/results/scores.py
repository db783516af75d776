"""The candidates' order and scores, as summaries, tables and plots show them."""

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.errors import NotAvailableError
from gmmselect.labels import CRITERION
from gmmselect.procedures.moment_selection import MomentSelectionProcedure
from gmmselect.results.choice import Choice
from gmmselect.rules.criteria import CRITERIA
from gmmselect.rules.weights import best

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
} | {name: criterion.title for name, criterion in CRITERIA.items()}


def ranked(results: Choice, count: int) -> Integers:
    """The first `count` candidates: by weight, and then by criterion."""
    scan, weights = results._outcome.scan, np.abs(results._outcome.weights)
    scores = results._procedure.ranking(scan)
    near = np.arange(len(scan))
    if len(scan) > count:
        near = np.union1d(*(np.argpartition(key, count)[:count] for key in (scores, -weights)))
    return near[np.lexsort((scores[near], -weights[near]))][:count]


def scores_frame(results: Choice, positions: Integers, columns: list[str]) -> pd.DataFrame:
    """The targets' estimates and some `columns` of the candidates, under heads for print."""
    frame = results._candidate_frame(positions)
    estimates = [name for name in frame.columns if name.startswith("estimate")]
    if not results._outcome.scan["converged"].all():
        columns = [*columns, "converged"]
    heads = HEADS | {name: name.removeprefix("estimate[")[:-1] for name in estimates if "[" in name}
    return frame[[*estimates, *columns]].rename(columns=heads)


def fmsc_winners(results: Choice) -> dict[str, int]:
    """The position that FMSC chooses, and that its positive part does."""
    scan = results._outcome.scan
    return {
        column: best(scan.eligible(scan[column]), scan["n_moments"])
        for column in ("fmsc", "fmsc_positive")
    }


def fmsc_choices(results: Choice) -> dict[str, str]:
    """The labels of `fmsc_winners`."""
    winners = fmsc_winners(results)
    return dict(zip(winners, results._labels(np.array([*winners.values()])), strict=True))


def score_columns(results: Choice) -> list[str]:
    """The columns of `candidates` that explain the rule's decision."""
    columns, procedure = results._outcome.scan.columns, results._procedure
    rules = procedure.rules if isinstance(procedure, MomentSelectionProcedure) else ()
    scores = [rule.name for rule in rules if not rule.is_test] if len(rules) > 1 else ["criterion"]
    if len(rules) == 1 and rules[0].is_test:
        scores = []
    return [name for name in ("j", "df", "pvalue", *scores) if name in columns]


def testing_path(results: Choice) -> pd.DataFrame:
    """The tests that a testing rule made, in order."""
    scan, details = results._outcome.scan, results._outcome.details
    if "path" not in details:
        raise NotAvailableError("Only criterion='downward' and 'upward' have a testing path.")
    path = details["path"]
    columns = {name: scan[name][path] for name in ("j", "df", "pvalue")}
    critical = np.where(columns["df"] > 0, details["critical"], np.nan)
    return pd.DataFrame(
        columns | {"critical": critical, "rejected": ~details["passes"]}, results._labels(path)
    )
