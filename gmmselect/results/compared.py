"""One column of `compare`: what the table reads of a fit, whichever package made it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gmmselect.arrays import Matrix
from gmmselect.design.targets import Targets
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.target_errors import are_derived
from gmmselect.results import wording
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.tables import target_heads


@dataclass(frozen=True, eq=False)
class Column:
    """A fit's numbers, by row of the table, and the facts that go at its foot."""

    params: pd.Series
    bse: pd.Series
    #: Empty for a `fit` of ours, whose tests are run only for the rows that are asked for.
    pvalues: pd.Series
    nobs: int
    #: A sentence that starts "Standard errors".
    errors_note: str
    #: The rows that are coefficients. The others are targets.
    coefficients: tuple[str, ...] = ()
    cluster_counts: tuple[int, ...] = ()
    #: None if the model has no outcome, and so no effects or controls.
    outcome: str | None = None
    outcome_mean: float | None = None
    endogenous: tuple[str, ...] = ()
    #: The effects that have no coefficients, such as "firm" or "state:year".
    absorbed: tuple[str, ...] = ()
    #: Regressors that the others span, and that were dropped.
    spanned: tuple[str, ...] = ()
    fit: Fit | None = None
    #: By row, the targets of a `fit` of ours.
    targets: dict[str, Targets] = field(default_factory=dict)
    #: The coefficients' covariance, in another package's fit.
    cov: Matrix | None = None
    bias_aware: BiasAware | None = None


def column_of_fit(fit: Fit) -> Column:
    """Its coefficients, and then any targets that are not coefficients."""
    own, about, targets = fit.reported, fit.reported.about, fit.procedure.targets
    derived, heads = np.flatnonzero(are_derived(targets)), target_heads(targets)
    estimates, errors = [part[derived] for part in fit.target] if heads else [np.empty(0)] * 2
    rows = [*about.param_names, *heads]
    return Column(
        pd.Series([*own.params, *estimates], rows, dtype=float),
        pd.Series([*own.bse, *errors], rows, dtype=float),
        pd.Series(dtype=float),
        about.nobs,
        wording.errors_note(fit, counts_clusters=False),
        coefficients=about.param_names,
        cluster_counts=fit.uncertainty.cluster_counts,
        outcome=about.outcome_name,
        outcome_mean=fit.outcome_mean,
        endogenous=about.focus,
        absorbed=about.effect_names,
        spanned=about.dropped_regressors,
        fit=fit,
        targets={head: targets.take([int(j)]) for head, j in zip(heads, derived, strict=True)},
    )


def column_of_bias_aware(found: BiasAware) -> Column:
    """Its one target."""
    kind = found.record.uncertainty
    return Column(
        found.params,
        found.bse,
        found.pvalues,
        int(found.nobs),
        wording.covariance_note(kind, counts_clusters=False),
        cluster_counts=kind.cluster_counts,
        bias_aware=found,
    )
