"""Gather a table of candidates and their weights, by one criterion or several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gmmselect.errors import GmmSelectError
from gmmselect.models.choice import Choice
from gmmselect.models.explanations import ranked
from gmmselect.models.tables import Style, chosen_params, estimates_of, shown, standard_notes
from gmmselect.report import builders
from gmmselect.report.table import Table
from gmmselect.rules.ma2sls import kw_sums
from gmmselect.search.nested_choice import NestedAverage

Others = Choice | Sequence[Choice] | Mapping[str, Choice]


def weight_table(
    results: Choice, others: Others, params: Sequence[str] | None, top: int, style: Style
) -> Table:
    """Martins and Gabriel's (2014) Table 5."""
    fits, about, scan = _named(results, others), results._about, results._outcome.scan
    names = chosen_params(params, about.param_names, about.focus)
    favourites = [int(ranked(fit, 1)[0]) for fit in fits.values()]
    positions, notes = shown(results, top, favourites)
    coefficients, bse = results._some_candidates(positions)
    size = "Instruments" if about.linear else "Moments"
    columns = {(size, ""): scan["n_moments"][positions] - len(about.param_names) + len(about.focus)}
    if results._procedure.size_name:
        columns.clear()
    for name, fit in fits.items():
        if "criterion" in fit._outcome.scan.columns:
            columns[name, "Criterion"] = fit._outcome.scan["criterion"][positions]
        columns[name, "Weight"] = fit._outcome.weights[positions]
    averages, errors = (
        pd.DataFrame({name: getattr(fit, part)[names] for name, fit in fits.items()}).T
        for part in ("params", "bse")
    )
    totals = None
    if len(positions) < len(scan) and not results._procedure.size_name:
        by_fit = {name: fit.block_weights for name, fit in fits.items()}
        totals = pd.DataFrame({("Total weight", name): weights for name, weights in by_fit.items()})
    effective = ", ".join(f"{fit.effective_models:,.1f} ({name})" for name, fit in fits.items())
    if results._procedure.averages_estimates:
        notes.insert(0, f"Effective number of models, 1/Σw²: {effective}.")
    for name, fit in fits.items():
        if isinstance(fit._procedure, NestedAverage):
            plus, minus = kw_sums(fit._outcome.weights, fit._outcome.details["sizes"])
            notes.append(
                f"{name} weights first stages, not estimates: KW+ = {plus:.2f}, KW- = {minus:.2f}."
            )
    return builders.candidate_table(
        pd.DataFrame(columns, coefficients.index),
        estimates=estimates_of(results, coefficients[names], bse[names]),
        foot_estimates=estimates_of(results, averages, errors),
        second=totals,
        title="Candidates and their weights",
        notes=[*standard_notes(results), *notes],
        **style,
    )


def _named(results: Choice, others: Others) -> dict[str, Choice]:
    if isinstance(others, Mapping):
        given = [(str(name), fit) for name, fit in others.items()]
    else:
        rest = (
            [others] if isinstance(others, Choice) or not isinstance(others, Sequence) else others
        )
        given = [("", fit) for fit in rest]
    if not any(fit is results for _, fit in given):
        given.insert(0, ("", results))
    fits: dict[str, Choice] = {}
    for name, fit in given:
        if not isinstance(fit, Choice) or not _alike(fit, results):
            raise GmmSelectError(
                "Criteria shown side by side must be fits of one model, with the same candidates, "
                "estimator and covariance. To set other fits side by side, use gmmselect.compare()."
            )
        name = name or fit._procedure.name
        fits[f"{name} ({len(fits) + 1})" if name in fits else name] = fit
    return fits


def _alike(first: Choice, second: Choice) -> bool:
    """The same candidates, and the same numbers for one of them."""
    if not np.array_equal(first._outcome.scan.membership, second._outcome.scan.membership):
        return False
    last = np.flatnonzero(first._outcome.scan["converged"])[-1:]
    pairs = zip(first._some_candidates(last), second._some_candidates(last), strict=True)
    return first.use_t == second.use_t and all(
        ours.columns.equals(theirs.columns) and np.allclose(ours, theirs, rtol=1e-5, atol=0)
        for ours, theirs in pairs
    )
