"""Run the papers' simulations, and set each printed number beside ours.

Usage: python tests/studies/run.py [--reps 500] [--n-jobs -1] [paper ...]

Finished cases are kept in --folder, so an interrupted run resumes. Empty that folder after changing
an estimator. A gap is in Monte Carlo errors of both studies together, after the paper's rounding.
"""

import argparse
import importlib
from pathlib import Path

from papers.comparison import UNEXPLAINED, compare, printed_numbers

PAPERS = ("ditraglia", "martins_gabriel", "kuersteiner_okui", "lee_shin")


def report(name, found, everything):
    shown = found if everything else found[found["verdict"] == UNEXPLAINED]
    print(f"\n{name}: {len(found):,} of {len(printed_numbers(name)):,} printed numbers")
    if len(shown):
        print(shown.dropna(axis=1, how="all").round(3).to_string(index=False, na_rep=""), "\n")
    counts = found.groupby(["table", "verdict"], sort=False).size().unstack(fill_value=0)
    counts.loc["all"] = counts.sum()
    print(counts.to_string())
    for variant, gaps in found.filter(like=": gap").items():
        within, count = (gaps.abs() <= 3).sum(), gaps.count()
        print(
            f"On its own, {variant.removesuffix(': gap')!r} is within error in {within} of {count}."
        )
    if "from gmmselect" in found:
        print(f"The direct forms are within {found['from gmmselect'].max():.0e} of gmmselect.")
    if "width ratio" in found:
        print("gmmselect's simulated widths over the direct ones, on average:")
        print(found.groupby("table")["width ratio"].mean().dropna().round(3).to_string())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("papers", nargs="*", metavar="paper", help=", ".join(PAPERS))
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--n-jobs", type=int, default=None, help="joblib's workers; -1 for all")
    parser.add_argument("--folder", type=Path, default=Path(__file__).with_name("results"))
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    parser.add_argument("--brief", action="store_true", help="print only unexplained gaps")
    options = parser.parse_args(arguments)
    for name in set(options.papers) - set(PAPERS):
        parser.error(f"there is no paper {name!r}; choose from {', '.join(PAPERS)}")
    for name in options.papers or PAPERS:
        paper, folder = importlib.import_module(f"papers.{name}").PAPER, options.folder / name
        for case in paper.cases:
            if options.only in f"{case.cell}, {case.group}":
                case.simulate(folder, options.reps, options.n_jobs)
        found = compare(name, paper, folder, options.reps)
        if len(found):
            found.to_csv(options.folder / f"{name}_{options.reps}.csv", index=False)
            report(name, found, not options.brief)


if __name__ == "__main__":
    main()
