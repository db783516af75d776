"""Run estimators on many draws of a design, and summarise their errors."""

from __future__ import annotations

import functools
import inspect
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmmselect.arguments import probability, refuse_unused
from gmmselect.arrays import Vector
from gmmselect.errors import GmmSelectError, counted, listed, one_of, refuse_repeats, warn
from gmmselect.inference.default.inference import inference_of, parameters
from gmmselect.parallel import Failure, replicate
from gmmselect.results.results import Results
from gmmselect.simulation.designs import Design
from gmmselect.simulation.statistics import (
    Statistic,
    error_statistics,
    mean_of,
    optional_statistics,
)

Estimator = Callable[[pd.DataFrame], Any]
Designs = Design | Sequence[Design] | Mapping[Any, Design]

_COLUMNS = ("design", "estimator", "replication", "value", "lower", "upper", "choice")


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
    extras : dict, optional
        Other numbers by name, whose means are reported.
    """

    value: float
    lower: float | None = None
    upper: float | None = None
    choice: object = None
    extras: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if (self.lower is None) != (self.upper is None):
            raise GmmSelectError("An interval needs both limits. An open end is infinite.")
        if not isinstance(self.extras, Mapping) or not all(
            isinstance(name, str) and name not in _COLUMNS and isinstance(value, Real)
            for name, value in self.extras.items()
        ):
            raise GmmSelectError(
                f"extras must be a dict of name to number, and no name among {listed(_COLUMNS)}."
            )


Outputs = list[dict[str, Estimate] | Failure]


def run(
    design: Designs,
    estimators: Mapping[str, Estimator],
    reps: int = 1000,
    seed: int | np.random.Generator = 0,
    n_jobs: int | None = None,
    *,
    alpha: float = 0.05,
    extra_statistics: Sequence[Literal["mse", "trimmed_mse", "mad", "iqr"]] = (),
    trim: float = 0.01,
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
        The significance level of fitted results' own `conf_int`: 0.05 gives 95%. An interval that
        is not available is left out of the coverage, and an empty one counts as a miss.
    extra_statistics : sequence of str
        Any of "mse", "trimmed_mse", "mad" (from the estimator's own median) and "iqr".
    trim : float
        The share of largest errors that "trimmed_mse" leaves out.

    Returns
    -------
    DataFrame
        A row for each `design`, `estimator` and `statistic`, with its `value`, its Monte Carlo
        standard error `mc_error`, and the `reps` behind it. The statistics are bias, rmse,
        median_bias, median_abs_error, decile_range, coverage, mean_width, "chosen: <label>" for
        each choice, "mean: <name>" for an `Estimate`'s extras, and failed: a count of replications
        that raised an error, and are warned of.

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
    known = optional_statistics(probability("trim", trim))
    asked = [extra_statistics] if isinstance(extra_statistics, str) else extra_statistics
    extra = {name: known[one_of("extra_statistics", name, tuple(known))] for name in asked}
    refuse_unused("trim", trim != 0.01 and "trimmed_mse" not in extra, "the statistic trimmed_mse")
    rows = []
    for label, one, name, part, outputs in _simulate(design, estimators, reps, seed, n_jobs, alpha):
        estimates = list(_succeeded(outputs, part).values())
        failed = sum(isinstance(output, Failure) for output in outputs)
        found = [*_statistics(estimates, one.truth, extra.values())]
        found.append(Statistic("failed", failed, 0.0, len(outputs)))
        rows += [(label, name, *statistic) for statistic in found]
    return pd.DataFrame(rows, columns=["design", "estimator", *Statistic._fields])


def replications(
    design: Designs,
    estimators: Mapping[str, Estimator],
    reps: int = 1000,
    seed: int | np.random.Generator = 0,
    n_jobs: int | None = None,
    *,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The estimates that `run` summarises, for histograms and statistics of your own.

    The arguments are those of `run`, and the same seed gives the same data sets.

    Returns
    -------
    DataFrame
        A row for each `design`, `estimator` and `replication`, with the estimate's `value`, its
        interval's `lower` and `upper`, the `choice`, and a column for each of its extras. What an
        estimator does not give is missing. A replication that failed has no row, and is warned of.

    Examples
    --------
    >>> import gmmselect as gs
    >>> ols = {"OLS": lambda data: data.x @ data.y / (data.x @ data.x)}
    >>> gs.simulation.replications(gs.simulation.OLSvsIV(), ols, reps=3)["replication"].tolist()
    [0, 1, 2]
    """
    simulated = _simulate(design, estimators, reps, seed, n_jobs, alpha)
    rows = [
        dict(zip(_COLUMNS, (label, name, r, e.value, e.lower, e.upper, e.choice), strict=True))
        | dict(e.extras)
        for label, _, name, part, outputs in simulated
        for r, e in _succeeded(outputs, part).items()
    ]
    frame = pd.DataFrame(rows, columns=None if rows else _COLUMNS)
    return frame.astype({"lower": float, "upper": float})


def _simulate(
    design: Designs,
    estimators: Mapping[str, Estimator],
    reps: int,
    seed: int | np.random.Generator,
    n_jobs: int | None,
    alpha: float,
) -> Iterator[tuple[Any, Design, str, str, Outputs]]:
    """For each design and estimate: their labels, and the estimate's key in its `Outputs`."""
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
    for (label, one), done in zip(
        designs.items(), replicate(tasks, reps, seed, n_jobs, "Simulating"), strict=True
    ):
        outputs = {name: [each[name] for each in done] for name in estimators}
        parts = {name: _parts(name, own, one) for name, own in outputs.items()}
        users = Counter(part for own in parts.values() for part in own)
        for name, own in parts.items():
            for part in own:
                shown = f"{name}: {part}" if users[part] > 1 else part
                yield label, one, shown, part, outputs[name]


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
    elif isinstance(output, Results) and target in output.record.reported.about.param_names:
        # Labelled copies of these numbers would cost a tenth of a small fit.
        own = output.record.reported
        place = own.about.param_names.index(target)
        value, fit = own.params[place], output.record
        found = inference_of(fit, parameters(fit, [target])).sets(alpha)[0]
        if found is None:
            output = Estimate(value, choice=output.selected)
        else:
            # An empty set has no width, and covers nothing.
            lower, upper = (value, value) if found.is_empty else (found.lower, found.upper)
            output = Estimate(value, lower, upper, output.selected)
    elif not isinstance(output, Estimate):
        params = output.params
        place = params.index.get_loc(target)
        # linearmodels asks for the level, and statsmodels for alpha.
        by_level = "level" in inspect.signature(output.conf_int).parameters
        limits = output.conf_int(level=1 - alpha) if by_level else output.conf_int(alpha=alpha)
        lower, upper = np.asarray(limits)[place]
        output = Estimate(params.iloc[place], lower, upper, getattr(output, "selected", None))
    ends = (output.lower or 0, output.upper or 0)
    if not np.isfinite(output.value) or any(map(math.isnan, ends)):
        raise GmmSelectError("The estimate is not finite, or a limit of its interval is NaN.")
    return output


def _parts(name: str, outputs: Outputs, design: Design) -> list[str]:
    """The names of the estimates that one function gave. Its failures are warned of."""
    reasons = [output.reason for output in outputs if isinstance(output, Failure)]
    if reasons:
        warn(
            f"{name} failed in {len(reasons):,} of {counted(len(outputs), 'replication')} of "
            f"{design}, which its statistics leave out. Most often: "
            f"{Counter(reasons).most_common(1)[0][0]}"
        )
    succeeded = (output for output in outputs if not isinstance(output, Failure))
    return list(dict.fromkeys(part for output in succeeded for part in output)) or [name]


def _succeeded(outputs: Outputs, part: str) -> dict[int, Estimate]:
    return {
        replication: output[part]
        for replication, output in enumerate(outputs)
        if not isinstance(output, Failure) and part in output
    }


def _statistics(
    estimates: list[Estimate], truth: float, extra: Iterable[Callable[[Vector], Statistic]]
) -> Iterator[Statistic]:
    if estimates:
        errors = np.array([one.value for one in estimates]) - truth
        yield from error_statistics(errors)
        yield from (statistic(errors) for statistic in extra)
    ends = np.array([(one.lower, one.upper) for one in estimates if one.lower is not None])
    if len(ends):
        yield mean_of("coverage", (ends[:, 0] <= truth) & (truth <= ends[:, 1]))
        yield mean_of("mean_width", ends[:, 1] - ends[:, 0])
    choices = [None if one.choice is None else str(one.choice) for one in estimates]
    for choice, _ in Counter(choice for choice in choices if choice is not None).most_common():
        yield mean_of(f"chosen: {choice}", np.array([one == choice for one in choices]))
    for name in dict.fromkeys(name for one in estimates for name in one.extras):
        values = [one.extras[name] for one in estimates if name in one.extras]
        yield mean_of(f"mean: {name}", np.array(values, dtype=float))
