"""What a paper's study is made of, and the files that let it resume."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from gmmselect.simulation import Design, Estimate, replications


def data_seed(data):
    """A seed of the data set's own, so that an estimator's draws change with the replication."""
    return int(abs(data["x"].iloc[0]) * 1e9)


def spot_checked(direct, fitted, data):
    """The `direct` estimates. On one data set in twenty, they also carry gmmselect's `fitted()`.

    A direct form shares its work among methods, and is many times as fast as a fit for each. The
    report gives the largest difference between the two.
    """
    found = {n: one if isinstance(one, Estimate) else Estimate(one) for n, one in direct.items()}
    for name, one in (fitted() if data_seed(data) % 20 == 0 else {}).items():
        check = {"gmmselect": one}
        if isinstance(one, Estimate):
            check = {"gmmselect": one.value, "gmmselect width": one.upper - one.lower}
        found[name] = replace(found[name], extras=found[name].extras | check)
    return found


@dataclass(frozen=True)
class Case:
    """A group of estimators on one cell. All groups of a cell see the same data sets.

    `estimators` takes a data set and returns a dict by name. A name such as "DN | authors' code" is
    a variant of "DN": it follows a convention that may explain a gap.
    """

    cell: str
    group: str
    design: Design
    estimators: Callable

    def path(self, folder, reps):
        return Path(folder, f"{self.cell} {self.group} {reps}.csv".replace(" ", "_"))

    def simulate(self, folder, reps, n_jobs=None):
        """Store every replication, unless an earlier run has."""
        path, start = self.path(folder, reps), time.perf_counter()
        if path.exists():
            return
        seed = zlib.crc32(self.cell.encode())
        found = replications(
            {self.cell: self.design}, {self.group: self.estimators}, reps, seed, n_jobs
        )
        if found.empty:
            raise RuntimeError(f"Every replication of {self.cell}, {self.group} failed.")
        found["truth"] = self.design.truth
        path.parent.mkdir(parents=True, exist_ok=True)
        # An interrupted write must not pass for a finished case.
        found.to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
        print(f"{self.cell}, {self.group}: {time.perf_counter() - start:.0f} s", flush=True)


@dataclass(frozen=True)
class Paper:
    """The cases of a paper, and how to read its printed numbers."""

    cases: list[Case]
    #: The paper's own replications, given a table's name.
    reps: Callable[[str], int]
    #: Given a printed number's row and our replications, why they cannot be compared, or None.
    obstacle: Callable = lambda row, own: None
    #: Variants that are counted for comparison, and explain no gap.
    benchmarks: tuple[str, ...] = ()
