"""A fit's candidates and diagnostics as labelled pandas objects, each a fresh copy."""

from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.design.targets import index_of
from gmmselect.errors import NotAvailableError
from gmmselect.fitting.fit import Fit
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.linear.first_stage import FirstStage


def param_index(fit: Fit) -> pd.Index:
    return index_of(fit.about.param_names).copy()


def own_index(fit: Fit) -> pd.Index:
    """The parameters that results show: without any that the choice leaves out."""
    return index_of(fit.reported.about.param_names).copy()


def labels(fit: Fit, positions: Integers | slice = slice(None)) -> pd.Index:
    """What some of the candidates are called."""
    names = fit.procedure.labels(fit.decision, fit.about.block_names, positions)
    return pd.Index(names, name=fit.procedure.size_name or "candidate", copy=True)


def selected(fit: Fit) -> Any:
    """The chosen candidate's label; None for an average."""
    position = fit.decision.selected
    if position is None:
        return None
    (label,) = fit.procedure.labels(fit.decision, fit.about.block_names, np.array([position]))
    return label.item() if isinstance(label, np.generic) else label


def candidates(
    fit: Fit, positions: Integers | slice, index: pd.Index | None = None
) -> pd.DataFrame:
    """Estimates of the targets, and scores. `index` has the labels, if they are known."""
    columns = {name: values[positions] for name, values in fit.decision.scan.columns.items()}
    estimates, names = columns.pop("estimate"), fit.procedure.targets.names
    heads = ["estimate"] if len(names) == 1 else [f"estimate[{name}]" for name in names]
    counts = {name: columns.pop(name) for name in ("n_moments", "converged")}
    if not (fit.about.reports_convergence or fit.estimation.iterates):
        del counts["converged"]
    index = labels(fit, positions) if index is None else index
    return pd.DataFrame(dict(zip(heads, estimates.T, strict=True)) | columns | counts, index)


def some_candidates(fit: Fit, positions: Integers) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Parameters and standard errors of a few candidates."""
    (params, bse), index = fit.some_candidates(positions), labels(fit, positions)
    return pd.DataFrame(params, index, param_index(fit)), pd.DataFrame(bse, index, param_index(fit))


def block_weights(fit: Fit) -> pd.Series:
    """The total weight of the candidates that have each block."""
    weights, membership = fit.decision.weights, fit.decision.scan.membership
    totals = [weights.sum(where=has_block) for has_block in membership.T]
    index = pd.Index(fit.about.block_names, name="block")
    return pd.Series(totals, index, dtype=float, name="weight")


def first_stage(fit: Fit, baseline: bool = False) -> pd.DataFrame:
    """By endogenous regressor: of the set that the fit describes, or of its `baseline`."""
    if not (found := first_stages(fit, baseline)):
        raise NotAvailableError("This set keeps no endogenous regressor, so it has no first stage.")
    return pd.concat([_stage_frame(*own) for own in found])


def first_stages(fit: Fit, baseline: bool) -> list[tuple[tuple[str, ...], FirstStage]]:
    """Each equation's endogenous regressors, and their first stage."""
    if baseline:
        stage = fit.baseline_stage
        if isinstance(stage, dict):
            return fit.about.first_stages(stage)
        return [(fit.about.focus, stage)] if stage else []
    if fit.first_stage:
        return [(fit.diagnosed_focus, fit.first_stage)]
    return fit.about.first_stages(fit.diagnostics)


def _stage_frame(focus: tuple[str, ...], stage: FirstStage) -> pd.DataFrame:
    columns = {"partial_r2": stage.partial_r2, "f": stage.f, f"{stage.kind}_f": stage.strength}
    if stage.f_tilde is not None:
        columns["f_tilde"] = stage.f_tilde
    frame = pd.DataFrame(columns, pd.Index(focus))
    if stage.cragg_donald is not None:
        frame["kleibergen_paap"], frame["cragg_donald"] = stage.kleibergen_paap, stage.cragg_donald
    return frame.assign(note=UNAVAILABLE + stage.reason) if stage.reason else frame
