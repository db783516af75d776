"""Read the fits of statsmodels, linearmodels and pyfixest as columns of `compare`.

None of them is imported: a fit is known by the package of its class.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.design.sample import reported_mean
from gmmselect.errors import GmmSelectError, listed
from gmmselect.report.marks import named
from gmmselect.results.compared import Column
from gmmselect.results.wording import kind_of_errors


def column_of_peer(label: Any, fit: Any) -> Column:
    """Any other object is read as statsmodels' results are."""
    package = type(fit).__module__.partition(".")[0]
    if package == "pyfixest" and hasattr(fit, "_coefnames"):
        return _pyfixest(fit)
    if np.ndim(getattr(fit, "params", 0)) != 1 or hasattr(fit, "equation_labels"):
        raise GmmSelectError(
            f"{label!r} is not a fitted model of one equation: it has no column of params."
        )
    return _linearmodels(fit) if package == "linearmodels" else _statsmodels(label, fit)


def _statsmodels(label: Any, fit: Any) -> Column:
    for part in ("bse", "pvalues", "nobs"):
        if not hasattr(fit, part):
            raise GmmSelectError(f"{label!r} is not a fitted model: it has no {part}.")
    model = getattr(fit, "model", None)
    names = list(fit.params.index if isinstance(fit.params, pd.Series) else fit.model.exog_names)
    outcome, values = getattr(model, "endog_names", None), getattr(model, "endog", 0)
    has_outcome = isinstance(outcome, str) and np.ndim(values) == 1
    # A GLM's `weights` are those of its last iteration.
    weights = getattr(model, "freq_weights", getattr(model, "weights", None))
    return Column(
        pd.Series(fit.params, names),
        pd.Series(fit.bse, names),
        pd.Series(fit.pvalues, names),
        nobs=int(fit.nobs),
        errors_note=kind_of_errors(getattr(fit, "cov_type", "that the fit reports")),
        coefficients=tuple(names),
        cluster_counts=_cluster_counts((getattr(fit, "cov_kwds", None) or {}).get("groups")),
        outcome=outcome if has_outcome else None,
        outcome_mean=_mean(values, weights) if has_outcome else None,
        cov=np.asarray(fit.cov_params()) if hasattr(fit, "cov_params") else None,
    )


def _linearmodels(fit: Any) -> Column:
    model = fit.model
    outcome = model.dependent
    is_panel = hasattr(outcome, "values2d")
    frame = outcome.dataframe if is_panel else outcome.pandas
    weights = model.weights.values2d if is_panel else model.weights.ndarray
    endogenous = getattr(model, "endog", None)
    options = getattr(fit, "cov_config", None) or {}
    # A panel's results name their covariance in private alone.
    cov_type = fit._cov_type.lower() if is_panel else fit.cov_type
    return Column(
        fit.params,
        fit.std_errors,
        fit.pvalues,
        int(fit.nobs),
        kind_of_errors(cov_type),
        coefficients=tuple(fit.params.index),
        cluster_counts=_cluster_counts(options.get("clusters")),
        outcome=str(frame.columns[0]),
        outcome_mean=_mean(frame, weights),
        endogenous=() if endogenous is None else tuple(endogenous.cols),
        absorbed=tuple(map(str, _linearmodels_effects(model, frame.index.names))),
        cov=np.asarray(fit.cov),
    )


def _linearmodels_effects(model: Any, index: list[Any]) -> list[Any]:
    if (absorbed := getattr(model, "_absorb_inter", None)) is not None:
        return list(absorbed.cat.columns)
    found = []
    if getattr(model, "entity_effects", False) or type(model).__name__ == "FirstDifferenceOLS":
        found.append(index[0] or "Entity")
    if getattr(model, "time_effects", False):
        found.append(index[1] or "Time")
    if getattr(model, "other_effects", False):
        found += model._other_effect_cats.vars
    return found


def _pyfixest(fit: Any) -> Column:
    """pyfixest has all but its estimates under private names, and `lean=True` drops the rows."""
    params, clusters = fit.coef().rename_axis(None), list(fit._clustervar or ())
    if clusters:
        note = f"Standard errors are clustered by {listed(map(named, clusters))}."
    else:
        note = kind_of_errors(fit._vcov_type_detail)
    values, data = getattr(fit, "_Y_untransformed", None), getattr(fit, "_data", None)
    weights = data[fit._weights_name] if data is not None and fit._weights_name else None
    has_mean = values is not None and (weights is not None or not fit._weights_name)
    # With two ways, `_G` may hold the fewer clusters' count for both.
    counts = list(fit._G[:1]) if len(clusters) == 1 else []
    if data is not None and {*clusters} <= {*data.columns}:
        counts = [data[name].nunique() for name in clusters]
    effects = re.split(r"\s*\+\s*", fit._fixef.replace("^", ":")) if fit._has_fixef else []
    return Column(
        params,
        fit.se().rename_axis(None),
        fit.pvalue().rename_axis(None),
        int(fit._N),
        note,
        coefficients=tuple(params.index),
        cluster_counts=tuple(counts),
        outcome=str(fit._depvar),
        outcome_mean=_mean(values, weights) if has_mean else None,
        endogenous=tuple(name for name in params.index if name not in fit._coefnames_z)
        if fit._is_iv
        else (),
        absorbed=tuple(effects),
        spanned=tuple(fit._collin_vars or ()),
        cov=np.asarray(fit._vcov),
    )


def _mean(values: Any, weights: Any) -> float:
    flat = np.ravel(np.asarray(values, dtype=float))
    is_weighted = weights is not None and np.size(weights) == len(flat)
    return reported_mean(flat, np.ravel(weights) if is_weighted else None)


def _cluster_counts(groups: Any) -> tuple[int, ...]:
    if groups is None:
        return ()
    # statsmodels also takes two ways as a pair of columns.
    ways = np.column_stack(groups) if isinstance(groups, tuple) else np.asarray(groups)
    return tuple(pd.DataFrame(ways).nunique().tolist())
