"""Set each printed number beside ours, with the gap in Monte Carlo errors."""

from pathlib import Path

import numpy as np
import pandas as pd

from gmmselect.simulation import statistics

WITHIN, UNEXPLAINED = "within error", "unexplained"
_KEYS = ["table", "cell", "estimator"]


def printed_numbers(name):
    """A row for each number, with the `unit` of its last printed digit."""
    wide = pd.read_csv(Path(__file__).with_name("printed") / f"{name}.csv", dtype=str, comment="#")
    long = wide.melt(_KEYS, var_name="statistic", value_name="text", ignore_index=False).dropna()
    return long.sort_index(kind="stable").assign(
        printed=lambda rows: rows["text"].astype(float),
        unit=lambda rows: 10.0 ** -rows["text"].str.partition(".")[2].str.len(),
    )


def measure(statistic, own, printed):
    """A statistic of one estimator's replications, and its Monte Carlo error."""
    errors = (own["value"] - own["truth"]).to_numpy()
    kind, _, extra = statistic.partition(" ")
    if kind == "coverage":
        scale = 100 if extra == "%" else 1
        share = ((own["lower"] <= own["truth"]) & (own["truth"] <= own["upper"])).mean()
        # The error is that of the two frequencies' mean, since ours may be exactly 0 or 1.
        pooled = (share + printed / scale) / 2
        return scale * share, scale * np.sqrt(pooled * (1 - pooled) / len(own))
    if statistic == "relative width %":
        widths = own["upper"] - own["lower"]
        ratio = widths.mean() / own["baseline width"].mean()
        spread = (widths - ratio * own["baseline width"]) / own["baseline width"].mean()
        return 100 * ratio, 100 * statistics.mean_of("", spread.to_numpy()).mc_error
    if kind == "mean":
        found = statistics.mean_of(statistic, own[extra].to_numpy())
    elif kind == "median":
        found = statistics.quantile_of(statistic, own[extra].to_numpy(), 0.5)
        # A median of counts moves in steps of one.
        found = found._replace(mc_error=max(found.mc_error, 0.25))
    elif statistic in statistics.optional_statistics():
        found = statistics.optional_statistics()[statistic](errors)
    else:
        found = next(s for s in statistics.error_statistics(errors) if s.statistic == statistic)
    return found.value, found.mc_error


def gap_of(row, own, paper_reps):
    """Ours, and its distance from the printed number, less rounding, in errors of the two."""
    value, error = measure(row.statistic, own, row.printed)
    error *= np.sqrt(1 + len(own) / paper_reps)
    distance = max(abs(value - row.printed) - row.unit / 2, 0)
    with np.errstate(divide="ignore"):
        return value, error, distance and np.sign(value - row.printed) * distance / error


def compare(name, paper, folder, reps):
    """A row for each printed number whose cell has run. `verdict` says how a gap is explained."""
    paths = [path for case in paper.cases if (path := case.path(folder, reps)).exists()]
    if not paths:
        return pd.DataFrame()
    done = pd.concat(map(pd.read_csv, paths))
    cells = {cell: dict(list(own.groupby("estimator"))) for cell, own in done.groupby("design")}
    rows = []
    for row in printed_numbers(name).itertuples():
        cell = cells.get(row.cell, {})
        if row.estimator not in cell:
            continue
        value, error, gap = gap_of(row, cell[row.estimator], paper.reps(row.table))
        found = {key: getattr(row, key) for key in [*_KEYS, "statistic", "printed"]}
        found |= {"ours": value, "mc_error": error, "gap": gap, "reps": len(cell[row.estimator])}
        if "gmmselect" in (own := cell[row.estimator]):
            found["from gmmselect"] = (own["gmmselect"] - own["value"]).abs().max()
        if "gmmselect width" in own:
            found["width ratio"] = (own["gmmselect width"] / (own["upper"] - own["lower"])).mean()
        verdict = paper.obstacle(row, own) or (WITHIN if abs(gap) <= 3 else None)
        for label, own in cell.items():
            estimator, _, variant = label.partition(" | ")
            if variant and estimator == row.estimator:
                value, _, gap = gap_of(row, own, paper.reps(row.table))
                found |= {variant: value, f"{variant}: gap": gap}
                if abs(gap) <= 3 and variant not in paper.benchmarks:
                    verdict = verdict or variant
        rows.append(found | {"verdict": verdict or UNEXPLAINED})
    return pd.DataFrame(rows)
