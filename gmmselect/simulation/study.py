"""Run estimators on many draws of a design, and summarise their errors."""

from __future__ import annotations

import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import probability, suggests_keywords
from gmmselect.errors import GmmSelectError, counted, refuse_repeats, warn
from gmmselect.parallel import Failure, replicate
from gmmselect.simulation.designs import Design
from gmmselect.simulation.statistics import Statistic, error_statistics, mean_of

Estimator = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Estimate:
    """What one estimator gave on one data set.

    Parameters
    ----------
    value : float
        The estimate of the design's target.
    lower, upper : float, optional
        The limits of a confidence interval, for coverage and width.
    choice : optional
        A label for what was selected, for the frequency of each choice.
    """

    value: float
    lower: float | None = None
    upper: float | None = None
    choice: object = None

    def __post_init__(self) -> None:
        if (self.lower is None) != (self.upper is None):
            raise GmmSelectError("An interval needs both limits. An open end is infinite.")


@suggests_keywords
def run(
    design: Design | Sequence[Design] | Mapping[Any, Design],
    estimators: Mapping[str, Estimator],
    reps: int = 1000,
    seed: int | np.random.Generator = 0,
    n_jobs: int | None = None,
    *,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """A Monte Carlo study. Every estimator sees the same data sets.

    Parameters
    ----------
    design : Design, or a list or dict of them
        Anything with ``draw(rng)``, ``target`` and ``truth``.
    estimators : dict of name to function
        Each gets a data set. It returns fitted results (ours or statsmodels'), a number, an
        `Estimate` with an interval of its own, or a dict of these by name.
    reps : int
        Replications of each design.
    seed : int or Generator
        The results depend on it alone, not on the workers.
    n_jobs : int, optional
        joblib's number of workers. Inside ``joblib.parallel_config(backend="dask")`` the work goes
        to the cluster.
    alpha : float
        The significance level of fitted results' conventional intervals: 0.05 gives 95%.

    Returns
    -------
    DataFrame
        A row for each `design`, `estimator` and `statistic`, with its `value`, its Monte Carlo
        standard error `mc_error`, and the `reps` behind it. The statistics are bias, rmse,
        median_bias, median_abs_error, decile_range, coverage, mean_width, "chosen: <label>" for
        each choice, and failed: a count of replications that raised an error, and are warned of.

    Examples
    --------
    >>> import gmmselect as gs
    >>> design = gs.simulation.ChoosingIVs(nobs=500)
    >>> def fmsc(data):
    ...     return gs.FMSC.from_formula(design.formula, data).fit()
    >>> study = gs.simulation.run(design, {"FMSC": fmsc}, reps=20)
    >>> study["statistic"].head(3).tolist()
    ['bias', 'rmse', 'median_bias']
    """
    designs = _by_name(design)
    if (
        not isinstance(estimators, Mapping)
        or not all(map(callable, estimators.values()))
        or not estimators
    ):
        raise GmmSelectError(
            "estimators must be a dict of name to function of the data, such as "
            "{'FMSC': lambda data: FMSC.from_formula(design.formula, data).fit()}."
        )
    alpha = probability("alpha", alpha)
    tasks = [
        functools.partial(_replication, one, dict(estimators), alpha) for one in designs.values()
    ]
    rows = []
    for (label, one), done in zip(
        designs.items(), replicate(tasks, reps, seed, n_jobs, "Simulating"), strict=True
    ):
        found = {n: [*_summaries(n, [each[n] for each in done], one)] for n in estimators}
        users = Counter(part for own in found.values() for part in dict(own))
        for name, own in found.items():
            for part, statistic in own:
                rows.append((label, f"{name}: {part}" if users[part] > 1 else part, *statistic))
    return pd.DataFrame(rows, columns=["design", "estimator", *Statistic._fields])


def _by_name(design: Any) -> dict[Any, Design]:
    if not isinstance(design, Mapping):
        listed = design if isinstance(design, Sequence) else [design]
        names = [repr(one) for one in listed]
        refuse_repeats(names, "designs", "Pass a dict, with a name for each.", GmmSelectError)
        design = dict(zip(names, listed, strict=True))
    needed = ("draw", "target", "truth")
    if not design or not all(hasattr(one, name) for one in design.values() for name in needed):
        raise GmmSelectError(
            "A design has draw(rng), target and truth: use one of gmmselect.simulation's, such as "
            "ChoosingIVs(), or subclass Design."
        )
    return dict(design)


def _replication(
    design: Design, estimators: dict[str, Estimator], alpha: float, rng: np.random.Generator
) -> dict[str, dict[str, Estimate] | Failure]:
    data = design.draw(rng)
    found: dict[str, dict[str, Estimate] | Failure] = {}
    for name, estimator in estimators.items():
        try:
            output = estimator(data.copy())
            parts = output if isinstance(output, Mapping) else {name: output}
            found[name] = {part: _read(one, design.target, alpha) for part, one in parts.items()}
        except Exception as error:
            found[name] = Failure(f"{type(error).__name__}: {error}")
    return found


def _read(output: Any, target: str, alpha: float) -> Estimate:
    if isinstance(output, Real):
        output = Estimate(float(output))
    if not isinstance(output, Estimate):
        params = output.params
        place = params.index.get_loc(target)
        # linearmodels asks for the level, and statsmodels for alpha.
        by_level = "level" in inspect.signature(output.conf_int).parameters
        limits = output.conf_int(level=1 - alpha) if by_level else output.conf_int(alpha=alpha)
        lower, upper = np.asarray(limits)[place]
        output = Estimate(params.iloc[place], lower, upper, getattr(output, "selected", None))
    if not np.isfinite(output.value) or np.isnan([output.lower or 0, output.upper or 0]).any():
        raise GmmSelectError("The estimate is not finite, or a limit of its interval is NaN.")
    return output


def _summaries(
    name: str, outputs: list[dict[str, Estimate] | Failure], design: Design
) -> Iterator[tuple[str, Statistic]]:
    reasons = [output.reason for output in outputs if isinstance(output, Failure)]
    succeeded = [output for output in outputs if not isinstance(output, Failure)]
    if reasons:
        warn(
            f"{name} failed in {len(reasons):,} of {counted(len(outputs), 'replication')} of "
            f"{design}, which its statistics leave out. Most often: "
            f"{Counter(reasons).most_common(1)[0][0]}"
        )
    for part in dict.fromkeys(part for output in succeeded for part in output) or [name]:
        estimates = [output[part] for output in succeeded if part in output]
        yield from ((part, statistic) for statistic in _statistics(estimates, design.truth))
        yield part, Statistic("failed", len(reasons), 0.0, len(outputs))


def _statistics(estimates: list[Estimate], truth: float) -> Iterator[Statistic]:
    if estimates:
        yield from error_statistics(np.array([one.value for one in estimates]) - truth)
    ends = np.array([(one.lower, one.upper) for one in estimates if one.lower is not None])
    if len(ends):
        yield mean_of("coverage", (ends[:, 0] <= truth) & (truth <= ends[:, 1]))
        yield mean_of("mean_width", ends[:, 1] - ends[:, 0])
    choices = [None if one.choice is None else str(one.choice) for one in estimates]
    for choice, _ in Counter(choice for choice in choices if choice is not None).most_common():
        yield mean_of(f"chosen: {choice}", np.array([one == choice for one in choices]))
