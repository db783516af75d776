"""Coverage and length of the default 95% intervals, over the grid in tests/support/grid.

Usage: python tests/studies/coverage.py [--samples 1000] [--again] [--markdown] [cell or prefix ...]

Each finished cell is kept in tests/studies/results/coverage, and is run again only if more samples
are asked for, or with --again. The exit status is 1 if any aim is missed.
"""

import argparse
import hashlib
import sys
import time
from pathlib import Path

# With this folder on the path, pyfixest's imports would take this file for the package `coverage`.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from support.grid.cells import AVERAGE_FLOOR, CELLS
from support.grid.trial import UNAVAILABLE, summarise, trials

import gmmselect as gs

TESTS = Path(__file__).resolve().parents[1]
RESULTS = TESTS / "studies" / "results" / "coverage"
CHUNK = 100
HEADINGS = ["Cell", "Design", "Target", "Test", "Covers", "Floor", "Length", "Peer covers"]
HEADINGS += ["Peer's length", "Also", "Met"]


def code_version():
    """A digest of the package and the grid, by which results of other code are told apart."""
    folders = Path(gs.__file__).parent, TESTS / "support" / "grid"
    files = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    return "v" + hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def kept(name):
    path = RESULTS / f"{name}.csv"
    return pd.read_csv(path) if path.exists() else pd.DataFrame({"sample": []})


def timed(*arguments):
    started = time.process_time()
    rows = trials(*arguments)
    return rows.assign(seconds=(time.process_time() - started) / len(rows))


def run(names, options):
    """Run and keep each cell, and report it on stderr as it ends."""
    RESULTS.mkdir(parents=True, exist_ok=True)
    numbers, version = range(options.samples), code_version()
    chunks = [numbers[start : start + CHUNK] for start in numbers[::CHUNK]]
    with parallel_config("loky", inner_max_num_threads=1):
        done = Parallel(options.jobs, return_as="generator", batch_size=1, pre_dispatch="all")(
            delayed(timed)(name, chunk, options.sets, options.peer)
            for name in names
            for chunk in chunks
        )
        for name in names:
            rows = pd.concat([next(done) for _ in chunks]).assign(code=version)
            rows.to_csv(unfinished := RESULTS / f"{name}.part", index=False)
            unfinished.replace(RESULTS / f"{name}.csv")
            covers = ", ".join(f"{own['coverage']:.1f}" for own in summarise(name, rows))
            print(f"{name}: {covers} in {rows['seconds'].sum():.1f} s", file=sys.stderr)


def shown(value, spec):
    return "" if pd.isna(value) else "∞" if np.isinf(value) else format(value, spec)


def table_row(found):
    cell, tests = CELLS[found["cell"]], found["tests"]
    also = {
        f"± 1.96 `bse` covers {found['bse']:.1f}": cell.judge_bse,
        f"{found['ratio']:.2f} of the conventional length, at most {cell.longest}": (
            pd.notna(found["ratio"])
        ),
        f"{found['unavailable']} not available": found["unavailable"],
        f"{found['rejected']} refused by the rule, and not counted": found["rejected"],
        f"{found['failed']} failed": found["failed"],
        f"{found['disagreements']} sets differ from their test": found["disagreements"],
        f"{found['samples']:,} samples": found["samples"] != 1000,
    }
    met = f"**no**: {', '.join(found['misses'])}" if found["misses"] else "yes"
    return [
        f"`{cell.name}`",
        cell.about if found["target"] == next(iter(cell.truth)) else "",
        found["target"],
        ", ".join(name + f" {share:.0%}" * (share < 1) for name, share in tests.items()),
        shown(found["coverage"], ".1f"),
        shown(found["floor"], "g") or "none",
        shown(found["length"], ".3g"),
        shown(found["peer_coverage"], ".0f"),
        shown(found["peer_length"], ".3g"),
        "; ".join(text for text, applies in also.items() if applies),
        met if found["floor"] or found["misses"] else "",
    ]


def report(names, markdown):
    """Print the table and the average, and say whether every aim is met."""
    rows = {name: kept(name) for name in names}
    records = [found for name in names for found in summarise(name, rows[name])]
    table = [table_row(found) for found in records]
    if markdown:
        for line in [HEADINGS, ["---"] * len(HEADINGS), *table]:
            print("| " + " | ".join(line) + " |")
    else:
        print(pd.DataFrame(table, columns=HEADINGS).drop(columns="Design").to_string(index=False))
    floored = pd.Series([found["coverage"] for found in records if found["floor"]], dtype=float)
    missed = sum(bool(found["misses"]) for found in records)
    print(
        f"\nThe {len(floored)} targets with a floor cover {floored.mean():.1f}% on average, "
        f"against an aim of {AVERAGE_FLOOR}%. Rows that miss an aim: {missed}."
    )
    for name, own in rows.items():
        failures = own[own["problem"].notna() & (own["problem"] != UNAVAILABLE)]
        for first in failures.head(1).itertuples():
            print(f"{name}, first in sample {first.sample}: {first.problem}", file=sys.stderr)
    version = code_version()
    if stale := [name for name, own in rows.items() if own["code"].iloc[0] != version]:
        print(f"{len(stale)} cells were run on other code. --again renews them.", file=sys.stderr)
    return not missed and not floored.mean() < AVERAGE_FLOOR


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cells", nargs="*", help=f"names, or their starts: {', '.join(CELLS)}")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--sets", type=int, default=100, help="samples whose sets are computed")
    parser.add_argument("--peer", type=int, default=200, help="samples that the peer fits")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--again", action="store_true", help="ignore the results that were kept")
    parser.add_argument("--markdown", action="store_true", help="print the manual's table")
    options, names = parser.parse_args(), []
    for start in options.cells or [""]:
        matches = [start] if start in CELLS else [name for name in CELLS if name.startswith(start)]
        if not matches:
            parser.error(f"no cell's name starts with {start!r}; --help lists them")
        names += [name for name in matches if name not in names]
    due = [n for n in names if options.again or kept(n)["sample"].nunique() < options.samples]
    if due:
        run(due, options)
    return 0 if report(names, options.markdown) else 1


if __name__ == "__main__":
    sys.exit(main())
