"""How stable a choice is under resampling."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import whole_number
from gmmselect.errors import GmmSelectError, NotAvailableError, counted, noted, warn
from gmmselect.fitting.fit import Fit
from gmmselect.methods.resampling import Replicate, replicate_once, unit_of
from gmmselect.parallel import Failure, replicate
from gmmselect.report.builders import candidate_table
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results.table_notes import facts
from gmmselect.results.wording import caution_notes


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """A rule repeated on resampled data. It shows stability, and gives no valid interval.

    Attributes
    ----------
    params, targets : DataFrame
        Estimates by replication. Where a resample made some control collinear, the controls'
        coefficients change their meaning, and are NaN.
    selected : Series
        The candidate that each replication chose; for an average, the heaviest.
    failed : int
        Replications that could not be fitted, and are left out.
    unit : str
        What was resampled.
    cautions : tuple of str
        What the fit and the bootstrap warned of.
    """

    params: pd.DataFrame
    targets: pd.DataFrame
    selected: pd.Series
    failed: int
    unit: str
    cautions: tuple[str, ...] = ()

    @property
    def frequencies(self) -> pd.Series:
        """How often each candidate won, as a share; those that never did are left out."""
        return self.selected.value_counts(normalize=True).rename("frequency")

    def summary(self, top: int = 16) -> Table:
        """The most frequent winners, and the spread of the targets.

        Parameters
        ----------
        top : int
            How many candidates to list.

        Returns
        -------
        Table
        """
        shares, reps = self.frequencies.head(whole_number("top", top, 1)), len(self.selected)
        spread = self.targets.quantile([0.1, 0.5, 0.9]).set_axis(["10%", "Median", "90%"]).T
        failed = f" {self.failed:,} more failed." if self.failed else ""
        kind, of, groups = self.unit.partition(" of ")
        is_by_name = kind in ("clusters", "whole units")
        names = " and of ".join(map(named, groups.split(" and of ")))
        unit = kind + of + names if is_by_name else self.unit
        n_of_fit = len(self.cautions) - bool(self.failed)  # The last says why they failed.
        return candidate_table(
            pd.DataFrame(
                {"Frequency": shares, "Monte Carlo error": np.sqrt(shares * (1 - shares) / reps)}
            ),
            second=spread.rename_axis("target"),
            panel_titles=("A. Most frequent choices", "B. Quantiles of the estimates"),
            title="Stability of the choice",
            notes=[
                f"{counted(reps, 'replication')}, resampling {unit}.{failed}",
                "The spread shows stability. It is no valid interval after selection.",
                *facts(self.cautions[:n_of_fit]),
                *caution_notes(self.cautions[n_of_fit:]),
            ],
        )

    def __repr__(self) -> str:
        return str(self.summary())


def bootstrap(fit: Fit, reps: int, seed: Any, n_jobs: int | None) -> Bootstrap:
    """`Results.bootstrap`."""
    fit.procedure.require_repeatable()
    procedure, about, moments = fit.procedure, fit.about, fit.moments.dense
    if not about.can_resample:
        raise NotAvailableError("The bootstrap resamples rows, and this model has none.")
    moments.covariance.require_rows("The bootstrap")
    if about.simulations:
        raise NotAvailableError(
            "The bootstrap resamples rows, which lack the noise of the simulations, so its spread "
            "would be too small. The standard errors allow for that noise. To resample, give each "
            "row its own draws as columns of the data, and leave out simulations=."
        )
    task = functools.partial(replicate_once, moments, procedure)
    outputs = replicate([task], reps, seed, n_jobs, "Bootstrapping")[0]
    done = {number: one for number, one in enumerate(outputs) if isinstance(one, Replicate)}
    reasons = Counter(one.reason for one in outputs if isinstance(one, Failure))
    cautions = list(fit.cautions)
    if reasons:
        share = f"{reasons.total():,} of {counted(reps, 'replication')}"
        message = f"{share} failed. Most often: {reasons.most_common(1)[0][0]}"
        if not done:
            raise GmmSelectError(message)
        with noted(cautions):
            warn(message)
    index, names = pd.Index(done, name="replication"), list(about.param_names)
    params = [
        one.params
        if len(one.params) == len(names)
        else {name: one.params[name] for name in about.main_params if name in one.params}
        for one in done.values()
    ]
    return Bootstrap(
        pd.DataFrame(params, index, names, dtype=float),
        pd.DataFrame([one.targets for one in done.values()], index, list(procedure.targets.names)),
        pd.Series(
            [one.winner for one in done.values()], index, name=procedure.size_name or "candidate"
        ),
        reasons.total(),
        unit_of(moments.covariance),
        tuple(cautions),
    )
