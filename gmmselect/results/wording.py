"""Phrases and notes that summaries and tables share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gmmselect.errors import counted, listed
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.uncertainty import Uncertainty
from gmmselect.methods.base import Presentation
from gmmselect.moments.covariance.kinds import GIVEN
from gmmselect.moments.covariance.sectors import SHIFT_SHARE
from gmmselect.moments.description import SummaryParts
from gmmselect.report.marks import named
from gmmselect.results.long_lists import listed_by_term


def errors_note(fit: Fit, counts_clusters: bool = True) -> str:
    """What kind of standard errors these are."""
    note = covariance_note(fit.uncertainty, counts_clusters)
    if fit.uncertainty.cutoff is not None and fit.inference != "conventional":
        note = f"{note[:-1]}, or HC0's where larger."
    if count := fit.about.simulations:
        note = f"{note[:-1]}, with variances times 1 + 1/{count:g} for simulation noise."
    if fit.estimation.overdispersion and fit.j.df:
        return f"{note[:-1]}, and allow for direct effects that average zero."
    if fit.uncertainty.windmeijer:
        return f"{note[:-1]}, and have Windmeijer's (2005) correction."
    return (
        f"{note[:-1]}, and allow for heterogeneous effects."
        if fit.uncertainty.heterogeneous
        else note
    )


def covariance_note(kind: Uncertainty, counts_clusters: bool = True) -> str:
    """The same, without what is particular to the estimator."""
    if kind.cluster_names and not counts_clusters:
        return f"Standard errors are clustered by {' and '.join(map(named, kind.cluster_names))}."
    if kind.cluster_names:
        pairs = zip(kind.cluster_names, kind.cluster_counts, strict=True)
        ways = " and ".join(f"{named(name)} ({counted(count, 'cluster')})" for name, count in pairs)
        return f"Standard errors are clustered by {ways}."
    if kind.cutoff is not None:
        areas = f" ({counted(kind.n_groups or 0, 'independent area')})" if counts_clusters else ""
        within = f"a {kind.kernel} kernel and a cut-off of {kind.cutoff:,g} km"
        return f"Standard errors are Conley's, with {within}{areas}."
    if kind.cov_type == SHIFT_SHARE:
        count, name = kind.n_groups or 0, kind.unit_name
        over = f"{counted(count, 'group')} of sectors, by {named(name)}," if name else ""
        return (
            f"Standard errors take the shocks to {over or counted(count, 'sector')} as independent "
            "(Adão, Kolesár and Morales 2019)."
        )
    long_run = {
        "HAC": "HAC",
        "hac-panel": f"HAC within {named(kind.unit_name)} ({counted(kind.n_groups or 0, 'unit')})",
        "hac-groupsum": f"Driscoll-Kraay ({counted(kind.n_groups or 0, 'period')})",
    }
    if name := long_run.get(kind.cov_type):
        lags = counted(kind.maxlags, "lag")
        after = ", after prewhitening" if kind.prewhitened else ""
        return f"Standard errors are {name}, with a {kind.kernel} kernel and {lags}{after}."
    return kind_of_errors(kind.cov_type)


def kind_of_errors(cov_type: str) -> str:
    """The same note from the covariance's name alone, as other packages' results give it."""
    if cov_type in ("nonrobust", "unadjusted", "iid"):
        return "Standard errors assume homoskedasticity."
    if cov_type in ("HC0", "HC1", "HC2", "HC3"):
        return f"Standard errors are robust to heteroskedasticity ({cov_type})."
    if cov_type in ("robust", "hetero"):
        return "Standard errors are robust to heteroskedasticity."
    if cov_type == GIVEN:
        return "Standard errors rest on the given covariance of the moments."
    if cov_type in ("cluster", "clustered"):
        return "Standard errors are clustered."
    return f"Standard errors are of the type {cov_type}."


def sample_notes(fit: Fit) -> list[str]:
    """What one period is, what was left out, and why."""
    about = fit.about
    notes = [*dict.fromkeys(filter(None, [about.period_note, fit.uncertainty.period_note]))]
    causes = listed(f"{name}: {count:,}" for name, count in about.missing_in)
    reasons = {
        "with missing values" + (f" ({causes})" if causes else ""): about.n_missing,
        "with zero weight": about.n_zero_weight,
        "alone in a level of an absorbed effect (singletons)": about.n_singletons,
        "that the instruments and controls fit exactly (leverage one)": about.n_fitted_exactly,
    }
    dropped = [f"{counted(count, 'row')} {why}" for why, count in reasons.items() if count]
    if dropped:
        notes.append(f"Dropped {listed(dropped)}.")
    if about.dropped_columns:
        notes.append(f"Dropped as redundant: {listed_by_term(about.dropped_columns, 8)}.")
    scan = fit.decision.scan
    if scan.n_unidentified:
        count = counted(scan.n_unidentified, "candidate")
        notes.append(f"Left out {count} that cannot identify the parameters.")
    if not scan["converged"].all():
        count = counted(int((~scan["converged"]).sum()), "candidate")
        notes.append(f"{count} did not converge, and got no weight.")
    return notes


def caution_notes(messages: Iterable[str]) -> list[str]:
    """Warnings as the notes of a summary, whole. A table has `table_notes.facts`."""
    return [f"Warning: {message}" for message in dict.fromkeys(messages)]


def estimator_title(fit: Fit) -> str:
    return fit.about.estimator_title(fit.estimation, fit.uncertainty.cov_type)


def j_name(fit: Fit) -> str:
    """Which J is reported."""
    name = "Sargan J" if fit.uncertainty.cov_type == "nonrobust" else "Hansen J"
    name = fit.j.name or name
    return name if fit.decision.selected is not None else f"{name} (full set)"


def kind_rows(fit: Fit) -> dict[str, Any]:
    """What the fit's kind of moments adds to its column in `compare`."""
    clustered_by_draw = fit.uncertainty.cluster_counts == (fit.about.n_draws,)
    return fit.reported.about.comparison_rows(fit.diagnostics, clustered_by_draw)


def kind_parts(fit: Fit) -> SummaryParts:
    """What the fit's kind of moments adds to its summary."""
    return fit.reported.about.summary_parts(
        fit.diagnostics,
        j_df=fit.j.df,
        is_robust=fit.uncertainty.cov_type != "nonrobust",
        chooses=fit.procedure.chooses,
        is_average=fit.decision.selected is None,
    )


def presentation(fit: Fit) -> Presentation:
    """What print says of the method and its decision."""
    return fit.procedure.present(fit.decision, fit.about.block_names, fit.about.n_draws)


def caveats(fit: Fit, advises: bool = True) -> list[str]:
    """Notes that hold for the method, and so are no warning about these data."""
    own = [*presentation(fit).caveats, *_control_notes(fit), *_seed_notes(fit, advises)]
    if fit.estimation.overdispersion and "j" in fit.decision.scan.columns:
        own.append("Candidates are ranked by a J that has one tau², estimated without outliers.")
    return [*assumptions(fit), *own]


def assumptions(fit: Fit) -> list[str]:
    """What inference assumes, where the kind of moments calls for saying so."""
    return fit.about.assumptions(fit.estimation, fit.allows_for_choice)


def _control_notes(fit: Fit) -> list[str]:
    if fit.about.left_out != "control" or not fit.procedure.chooses:
        return []
    return ["A candidate has the suspect instruments that it does not use as controls."]


def _seed_notes(fit: Fit, advises: bool) -> list[str]:
    if fit.reseeded_targets is None:
        return []
    estimate, errors = fit.target
    every = np.vstack([estimate, fit.reseeded_targets])
    if np.allclose(every, estimate, rtol=1e-9, atol=0):
        return [f"The fit draws at random, but {len(every)} seeds gave the same estimate."]
    ends = zip(fit.procedure.targets.names, every.min(0), every.max(0), errors, strict=True)
    ranges = listed(
        f"{named(name)} runs from {low:.4g} to {high:.4g}, "
        f"or {(high - low) / error:.2g} standard errors"
        for name, low, high, error in ends
    )
    advice = "; more subsets, or folds='loo' for cross-validation, reduce it" if advises else ""
    return [
        f"The estimate depends on the seed. Over {len(every)} seeds, {ranges}. Standard errors "
        f"leave that out{advice}."
    ]
