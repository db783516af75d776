"""Run gmmselect and its peers, check that they agree, and print times and peak memory.

Usage: python tests/benchmarks/run.py [case ...]
"""

import argparse
import dataclasses
import importlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from harness import CASES

PACKAGES = ("numpy", "scipy", "pandas", "statsmodels", "linearmodels", "pyfixest")


def main():
    sys.path.append(str(Path(__file__).parents[1]))
    for path in sorted(Path(__file__).parent.glob("bench_*.py")):
        importlib.import_module(path.stem)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of: {', '.join(CASES)}")
    names = parser.parse_args().cases or list(CASES)
    if set(names) - set(CASES):
        parser.error(f"choose from: {', '.join(CASES)}")
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}.\n")
    print("| Work | gmmselect | Against | Result | Target | Met |\n|---|---|---|---|---|---|")
    for name in names:
        for line in CASES[name]():
            cells = [*dataclasses.astuple(line)[:-1], "yes" if line.met else "**no**"]
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
