"""Phrases that summaries and tables share."""

from gmmselect.errors import counted, listed
from gmmselect.procedures.base import FixedSet
from gmmselect.procedures.csa2sls import CSA2SLSProcedure
from gmmselect.procedures.model_averaging import ModelAveragingProcedure
from gmmselect.procedures.moment_selection import MomentSelectionProcedure
from gmmselect.results.choice import Choice

ESTIMATOR_NAMES = {
    "2sls": "2SLS",
    "gmm": "Two-step GMM",
    "one-step": "One-step GMM",
    "iterated": "Iterated GMM",
    "cue": "Continuously updated GMM",
    "liml": "LIML",
    "fuller": "Fuller",
    "b2sls": "Bias-corrected 2SLS",
}


def errors_note(results: Choice) -> str:
    """What kind of standard errors these are."""
    kind = results._uncertainty
    if kind.cluster_names:
        pairs = zip(kind.cluster_names, kind.cluster_counts, strict=True)
        ways = " and ".join(f"{name} ({counted(count, 'cluster')})" for name, count in pairs)
        return f"Standard errors are clustered by {ways}."
    if kind.cov_type == "HAC":
        lags = counted(kind.maxlags, "lag")
        return f"Standard errors are HAC, with a {kind.kernel} kernel and {lags}."
    return kind_of_errors(kind.cov_type)


def kind_of_errors(cov_type: str) -> str:
    """The same note from the covariance's name alone, as other packages' results give it."""
    if cov_type in ("nonrobust", "unadjusted"):
        return "Standard errors assume homoskedasticity."
    if cov_type in ("HC0", "HC1", "HC2", "HC3"):
        return f"Standard errors are robust to heteroskedasticity ({cov_type})."
    if cov_type in ("cluster", "clustered"):
        return "Standard errors are clustered."
    return f"Standard errors are of the type {cov_type}."


def selection_note(results: Choice) -> list[str]:
    """The warning that follows every estimate that the data helped to specify."""
    if isinstance(results._procedure, FixedSet) and not results._about.block_names:
        return []
    if isinstance(results._procedure, CSA2SLSProcedure) and results._procedure.held_out is not None:
        return ["Standard errors may ignore selection here, as k was chosen on other rows."]
    if results._outcome.selected is None:
        return ["Standard errors take the weights as fixed, and so ignore selection."]
    return ["Standard errors ignore selection: they take the moments as chosen in advance."]


def sample_notes(results: Choice) -> list[str]:
    """What was left out, and why."""
    about, notes = results._about, []
    reasons = {
        "with missing values": about.n_missing,
        "with zero weight": about.n_zero_weight,
        "alone in a level of an absorbed effect (singletons)": about.n_singletons,
    }
    dropped = [f"{counted(count, 'row')} {why}" for why, count in reasons.items() if count]
    if dropped:
        notes.append(f"Dropped {listed(dropped)}.")
    if about.dropped_columns:
        notes.append(f"Dropped as redundant: {listed(about.dropped_columns)}.")
    scan = results._outcome.scan
    if scan.n_unidentified:
        count = counted(scan.n_unidentified, "candidate")
        notes.append(f"Left out {count} that cannot identify the parameters.")
    if not scan["converged"].all():
        count = counted(int((~scan["converged"]).sum()), "candidate")
        notes.append(f"{count} did not converge, and got no weight.")
    return notes


def criterion_name(results: Choice) -> str:
    """What the column `criterion` of the candidates holds."""
    procedure = results._procedure
    if isinstance(procedure, MomentSelectionProcedure | ModelAveragingProcedure):
        rule = (
            procedure.rules[-1]
            if isinstance(procedure, MomentSelectionProcedure)
            else procedure.rule
        )
        return "J" if rule.is_test else rule.title
    if isinstance(procedure, CSA2SLSProcedure) and procedure.k == "cv":
        return "Cross-validation criterion"
    return "Approximate MSE" if procedure.size_name else "Criterion"


def j_name(results: Choice) -> str:
    """Which J is reported."""
    name = "Sargan J" if results.cov_type == "nonrobust" else "Hansen J"
    return name if results._outcome.selected is not None else f"{name} (full set)"
