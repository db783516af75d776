"""Gather a table of candidates and their weights, by one criterion or several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gmmselect.arguments import whole_number
from gmmselect.arrays import Integers
from gmmselect.errors import GmmSelectError
from gmmselect.labels import CRITERION
from gmmselect.procedures.donald_newey import MA2SLSProcedure
from gmmselect.report import builders
from gmmselect.report.layout import with_shares
from gmmselect.report.table import Table
from gmmselect.results.choice import Choice
from gmmselect.results.explanations import SPLIT_SCORES
from gmmselect.results.scores import ranked
from gmmselect.results.tables import (
    TableOptions,
    chosen_params,
    estimates_of,
    shown_note,
    standard_notes,
)
from gmmselect.rules.ma2sls import kw_sums

Others = Choice | Sequence[Choice] | Mapping[str, Choice]


def weight_table(
    results: Choice, others: Others, params: Sequence[str] | None, top: int, style: TableOptions
) -> Table:
    """Martins and Gabriel's (2014) Table 5."""
    fits, about = _named(results, others), results._about
    names = chosen_params(params, about.param_names, about.focus)
    places, count, notes = _rows(fits, results, top)
    coefficients, bse, sizes = _candidates(fits, places)
    size = ("Instruments" if about.linear else "Moments", "")
    columns: dict[tuple[str, str], np.ndarray] = {}
    if not results._procedure.size_name:
        columns[size] = about.without_controls(sizes)
    for name, fit in fits.items():
        own, scores = places[name], fit._outcome.scan.columns.get("criterion")
        if scores is not None:
            columns[name, CRITERION] = np.where(own < 0, np.nan, scores[own])
        columns[name, "Weight"] = np.where(own < 0, np.nan, fit._outcome.weights[own])
    if any(getattr(fit._procedure, "screen", None) == "split" for fit in fits.values()):
        notes.append(SPLIT_SCORES)
    if any((own < 0).any() for own in places.values()):
        notes.append("A blank means that the fit did not consider that candidate.")
    averages, errors = (
        pd.DataFrame({name: getattr(fit, part)[names] for name, fit in fits.items()}).T
        for part in ("params", "bse")
    )
    totals = None
    if len(sizes) < count and not results._procedure.size_name:
        by_fit = {name: fit.block_weights for name, fit in fits.items()}
        totals = with_shares(pd.DataFrame(by_fit), by_fit)
    effective = ", ".join(f"{fit.effective_models:,.1f} ({name})" for name, fit in fits.items())
    if results._procedure.averages_estimates:
        notes.insert(0, f"Effective number of models, 1/Σw²: {effective}.")
    for name, fit in fits.items():
        if isinstance(fit._procedure, MA2SLSProcedure):
            plus, minus = kw_sums(fit._outcome.weights, fit._outcome.details["sizes"])
            notes.append(
                f"{name} weights first stages, not estimates: KW+ = {plus:.2f}, KW− = {minus:.2f}."
            )
    return builders.candidate_table(
        with_shares(pd.DataFrame(columns, coefficients.index), [(name, "Weight") for name in fits]),
        estimates=estimates_of(results, coefficients[names], bse[names]),
        foot_estimates=estimates_of(results, averages, errors),
        second=totals,
        panel_titles=("A. Candidates", "B. Total weight of the candidates with each block"),
        blocks=about.block_names,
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
                "Criteria shown side by side must be fits of one model, with the same estimator "
                "and covariance and some candidate in common. To set other fits side by side, use "
                "gmmselect.compare()."
            )
        name = name or fit._procedure.name
        fits[f"{name} ({len(fits) + 1})" if name in fits else name] = fit
    return fits


def _rows(
    fits: Mapping[str, Choice], results: Choice, top: int
) -> tuple[dict[str, Integers], int, list[str]]:
    """Each row's position in each fit, or −1; the number of candidates in all; and a note."""
    ids = dict(zip(fits, _identify(list(fits.values())), strict=True))
    count = max(int(own.max()) for own in ids.values()) + 1
    if count <= whole_number("top", top, 1):
        rows, notes = pd.unique(np.concatenate(sorted(ids.values(), key=len, reverse=True))), []
    else:
        leading = next(name for name, fit in fits.items() if fit is results)
        best = [ids[leading][ranked(results, top)]]
        rows = pd.unique(np.concatenate(best + [ids[n][ranked(f, 1)] for n, f in fits.items()]))
        rows = np.sort(rows) if results._procedure.size_name else rows
        notes = [shown_note(results, len(rows), count)]
    places = {}
    for name, own in ids.items():
        position = np.full(count, -1)
        position[own] = np.arange(len(own))
        places[name] = position[rows]
    return places, count, notes


def _identify(fits: Sequence[Choice]) -> list[Integers]:
    """Number each fit's candidates from zero, so that like ones get like numbers."""
    if fits[0]._procedure.size_name:
        keys = [fit._outcome.details["sizes"] for fit in fits]
    else:
        sets = [fit._outcome.scan.membership for fit in fits]
        if all(np.array_equal(own, sets[0]) for own in sets):
            return [np.arange(len(sets[0]))] * len(sets)
        packed = [np.ascontiguousarray(np.packbits(own, axis=1)) for own in sets]
        keys = [own.view(f"V{own.shape[1]}").ravel() for own in packed]
    numbers = np.unique(np.concatenate(keys), return_inverse=True)[1]
    return np.split(numbers, np.cumsum([len(own) for own in keys])[:-1])


def _candidates(
    fits: Mapping[str, Choice], places: Mapping[str, Integers]
) -> tuple[pd.DataFrame, pd.DataFrame, Integers]:
    """Each row's estimates, standard errors and size, from the first fit that has it."""
    owners = (np.array(list(places.values())) >= 0).argmax(axis=0)
    parts = []
    for number, (name, fit) in enumerate(fits.items()):
        if len(own := places[name][owners == number]):
            parts.append((*fit._some_candidates(own), fit._outcome.scan["n_moments"][own]))
    order = np.argsort(np.argsort(owners, kind="stable"))
    params, bse, sizes = zip(*parts, strict=True)
    return pd.concat(params).iloc[order], pd.concat(bse).iloc[order], np.concatenate(sizes)[order]


def _alike(first: Choice, second: Choice) -> bool:
    """The same blocks, and the same numbers for the largest candidate that both have."""
    kinds = [
        (fit._about.block_instruments, fit._about.block_names, fit._procedure.size_name, fit.use_t)
        for fit in (first, second)
    ]
    if kinds[0] != kinds[1]:
        return False
    scans = first._outcome.scan, second._outcome.scan
    ids = _identify([first, second])
    _, left, right = np.intersect1d(ids[0], ids[1], assume_unique=True, return_indices=True)
    usable = np.flatnonzero(scans[0]["converged"][left] & scans[1]["converged"][right])
    # Nested sets of one size differ if the instruments come in another order.
    if not len(usable) or not np.array_equal(scans[0].membership[left], scans[1].membership[right]):
        return False
    last = usable[[left[usable].argmax()]]
    pairs = zip(
        first._some_candidates(left[last]), second._some_candidates(right[last]), strict=True
    )
    return all(
        ours.columns.equals(theirs.columns) and np.allclose(ours, theirs, rtol=1e-5, atol=0)
        for ours, theirs in pairs
    )
