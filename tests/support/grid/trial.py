"""Draw a cell's samples, and judge what the public interface gives for them."""

import warnings
import zlib

import numpy as np
import pandas as pd
from support.grid.cells import BSE_FLOOR, CELLS
from support.grid.designs import Sample
from support.grid.peers import peer_intervals

import gmmselect as gs

ALPHA = 0.05
#: A row for each sample and target. What was not computed is missing.
COLUMNS = [
    *("sample", "target", "test", "covers", "bse_covers", "problem", "length", "agrees"),
    *("conventional_length", "peer_covers", "peer_length"),
]
UNAVAILABLE = "not available"
#: A testing rule's refusal. It comes at the rule's own level, and no interval is printed.
REJECTED = "rejects every candidate"


def draw(name, number):
    """The cell's sample of that number, whatever else is run."""
    return CELLS[name].draw(np.random.default_rng([zlib.crc32(name.encode()), number]))


def trials(name, numbers, with_sets=0, with_peer=0):
    """The rows of those samples. Sets and the peer are computed for numbers below their limits."""
    cell, rows = CELLS[name], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for number in numbers:
            sample = draw(name, number)
            found = {
                target: {"sample": number, "target": target, "covers": 0.0, "bse_covers": 0.0}
                for target in cell.truth
            }
            try:
                _judge(cell, sample, found, number < with_sets)
            except Exception as error:  # A crash is a finding, and must not end the study.
                for row in found.values():
                    row.update(covers=0.0, problem=f"{type(error).__name__}: {error}")
            if number < with_peer and _peer_can_fit(sample):
                limits = peer_intervals(sample)
                for target, row in found.items():
                    lower, upper = limits.loc[target]
                    covers = float(lower <= cell.truth[target] <= upper)
                    row.update(peer_covers=covers, peer_length=upper - lower)
            rows += found.values()
    return pd.DataFrame(rows, columns=COLUMNS)


def _peer_can_fit(sample):
    return isinstance(sample, Sample) and len(sample.instruments) < len(sample.data)


def _judge(cell, sample, found, with_sets):
    results = cell.fit(sample)
    for target, row in found.items():
        truth = cell.truth[target]
        if cell.judge_bse:
            error = abs(results.params[target] - truth)
            row["bse_covers"] = float(error <= 1.96 * results.bse[target])
        row["test"] = results.inference[target]
        try:
            restriction = 1.0 * (results.params.index == target)[None], [truth]
            pvalue = np.asarray(results.t_test(restriction).pvalue).item()
        except gs.NotAvailableError:
            pvalue = np.nan
        row["covers"] = float(pvalue > ALPHA)
        if np.isnan(pvalue):
            row["problem"] = UNAVAILABLE
    if with_sets:
        _measure_sets(cell, sample, results, found)


def _measure_sets(cell, sample, results, found):
    limits = results.conf_int(ALPHA)
    for target, row in found.items():
        truth, (lower, upper) = cell.truth[target], limits.loc[target]
        inside = lower <= truth <= upper
        if inside and not row["covers"] and row["test"] != "conventional":
            # conf_int gives the hull, and the truth may lie in a gap.
            inside = truth in results.robust_conf_set(ALPHA, target=target)
        row["agrees"] = float(inside == row["covers"])
        # An empty or unavailable set must not shorten the median.
        row["length"] = upper - lower if upper >= lower else np.inf
    if cell.longest:
        lower, upper = cell.conventional(sample).conf_int(ALPHA).loc["x"]
        found["x"]["conventional_length"] = upper - lower


def summarise(name, rows):
    """A record for each of the cell's targets, whose `misses` name the aims that it fails."""
    cell = CELLS[name]
    for target, drawn in rows.groupby("target", sort=False):
        own = drawn[[REJECTED not in str(problem) for problem in drawn["problem"]]]
        problems, floor = own["problem"].dropna(), cell.floor_of(target)
        length, unavailable = own["length"].median(), (problems == UNAVAILABLE).sum()
        found = {
            "cell": name,
            "target": target,
            "samples": len(drawn),
            "rejected": len(drawn) - len(own),
            "tests": own["test"].value_counts(normalize=True).to_dict(),
            "coverage": 100 * own["covers"].sum() / len(own),
            "floor": floor,
            "bse": 100 * own["bse_covers"].sum() / len(own) if cell.judge_bse else np.nan,
            "length": length,
            "ratio": length / own["conventional_length"].median(),
            "peer_coverage": 100 * own["peer_covers"].mean(),
            "peer_length": own["peer_length"].median(),
            "unavailable": unavailable,
            "failed": len(problems) - unavailable,
            "disagreements": (own["agrees"] == 0).sum(),
        }
        missed = {
            "coverage": floor and found["coverage"] < floor,
            "bse": found["bse"] < BSE_FLOOR,
            "length": cell.longest and found["ratio"] > cell.longest,
            "unbounded": floor and not cell.weak and np.isinf(length),
            "set and test differ": found["disagreements"],
        }
        yield found | {"misses": [aim for aim, fails in missed.items() if fails]}
