"""Gather a table of candidates and their weights, by one criterion or several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import whole_number
from gmmselect.arrays import Integers
from gmmselect.errors import GmmSelectError
from gmmselect.fitting.fit import Fit
from gmmselect.labels import CRITERION
from gmmselect.methods.weights import effective_number
from gmmselect.report import builders
from gmmselect.report.column_names import columns_named
from gmmselect.report.layout import Style, with_shares
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import frames, shown_inference
from gmmselect.results.estimates import Estimates
from gmmselect.results.scores import ranked
from gmmselect.results.table_notes import columns_of, facts_by_column
from gmmselect.results.tables import (
    candidates_table,
    chosen_params,
    estimates_of,
    shown_note,
    standard_notes,
)
from gmmselect.results.twins import Twins, twins_of
from gmmselect.results.wording import caveats, presentation

Others = Estimates | Sequence[Estimates] | Mapping[str, Estimates]


def weight_table(
    leader: Fit, others: Others, params: Sequence[str] | None, top: int, style: Style
) -> Table:
    """Martins and Gabriel's (2014) Table 5."""
    fits, about = _named(leader, others), leader.about
    names = chosen_params(params, about.param_names, about.main_params)
    places, count, notes = _rows(fits, leader, top)
    twins, is_part = _shared_twins(fits, leader), len(_first(places)) < count
    rivals = [int(ranked(fit, 1, twins)[0]) for fit in fits.values()] if twins else []

    def layout(rows: Integers, notes: list[str], pooled: Twins | None) -> Table:
        # Fits that share twins have their candidates in the same positions.
        own = dict.fromkeys(fits, rows) if twins else places
        return _table(fits, leader, names, own, is_part, notes, style, pooled)

    rows = _first(places), notes
    return candidates_table(leader, layout, top, rivals, twins=twins, rows=rows, pools_weights=True)


def _first(places: Mapping[str, Integers]) -> Integers:
    return next(iter(places.values()))


def _shared_twins(fits: Mapping[str, Fit], leader: Fit) -> Twins | None:
    """The twins, if the fits have the same candidates, and no criterion tells any twins apart."""
    if not (twins := twins_of(leader)):
        return None
    for fit in fits.values():
        if fit is leader:
            continue
        if not np.array_equal(fit.decision.scan.membership, leader.decision.scan.membership):
            return None
        own = twins_of(fit).leader
        if (own != own[twins.leader]).any():
            return None
    return twins


def _table(
    fits: Mapping[str, Fit],
    leader: Fit,
    names: list[str],
    places: Mapping[str, Integers],
    is_part: bool,
    notes: list[str],
    style: Style,
    twins: Twins | None = None,
) -> Table:
    """The rows at `places`, with the blocks' weights if it `is_part`. `twins` pool their weight."""
    about, notes = leader.about, list(notes)
    coefficients, bse, sizes = _candidates(fits, places)
    size = (f"{about.moment_word.title()}s", "")
    columns: dict[tuple[str, str], np.ndarray] = {}
    if not leader.procedure.size_name:
        columns[size] = sizes
    for name, fit in fits.items():
        own, scores = places[name], fit.decision.scan.columns.get("criterion")
        if scores is not None:
            columns[name, CRITERION] = np.where(own < 0, np.nan, scores[own])
        weights = twins.totals(fit.decision.weights) if twins else fit.decision.weights
        columns[name, "Weight"] = np.where(own < 0, np.nan, weights[own])
    if any((own < 0).any() for own in places.values()):
        notes.append("A blank means that the fit did not consider that candidate.")
    totals = None
    if is_part and not leader.procedure.size_name:
        by_fit = {name: frames.block_weights(fit) for name, fit in fits.items()}
        totals = with_shares(pd.DataFrame(by_fit), by_fit)
    effective = ", ".join(
        f"{effective_number(fit.decision.weights):,.1f} ({named(name)})"
        for name, fit in fits.items()
    )
    if leader.procedure.averages_estimates:
        notes.insert(0, f"Effective number of models, 1/sum(w²): {effective}.")
    for name, fit in fits.items():
        notes += [note.format(name=named(name)) for note in presentation(fit).weight_notes]
    said = {name: caveats(fit, advises=False) for name, fit in fits.items()}
    standard = standard_notes(leader)
    common = set(standard).intersection(*said.values())
    said = {name: [note for note in own if note not in common] for name, own in said.items()}
    for name, fit in fits.items():
        said[name] += shown_inference.selection_notes(fit) if fit.allows_for_choice else []
        if fit.inference != leader.inference:
            said[name] += shown_inference.conventional_notes(fit)
    # The rows are candidates, so a note on a fit is named even if there is only one.
    notes += [f"{columns_named(names)}: {note}" for note, names in columns_of(said).items()]
    notes += facts_by_column({name: fit.cautions for name, fit in fits.items()}, len(fits))
    return builders.candidate_table(
        with_shares(pd.DataFrame(columns, coefficients.index), [(name, "Weight") for name in fits]),
        estimates=estimates_of(leader, coefficients[names], bse[names]),
        foot_estimates=_own_estimates(fits, names),
        second=totals,
        panel_titles=("A. Candidates", "B. Total weight of the candidates with each block"),
        blocks=about.block_names,
        title="Candidates and their weights",
        notes=[
            *standard,
            *shown_inference.sets_note(leader, names, 0.05),
            *dict.fromkeys(notes),
        ],
        style=style,
    )


def _own_estimates(fits: Mapping[str, Fit], names: list[str]) -> builders.EstimateFrames:
    """A row for each fit, with the p-values of its default tests."""
    rows = {}
    for label, fit in fits.items():
        own = fit.reported
        frame = pd.DataFrame({"params": own.params, "bse": own.bse}, frames.own_index(fit))
        shown = [name for name in names if name in frame.index]
        pvalues = pd.Series(shown_inference.tests_of(fit, shown).pvalues, shown, dtype=float)
        rows[label] = frame.assign(pvalues=pvalues).reindex(names)
    return builders.EstimateFrames(
        *(
            pd.DataFrame([frame[part] for frame in rows.values()], list(rows))
            for part in ("params", "bse", "pvalues")
        )
    )


def _named(leader: Fit, others: Others) -> dict[str, Fit]:
    given: list[tuple[str, Any]]
    if isinstance(others, Mapping):
        given = [(str(name), fit) for name, fit in others.items()]
    else:
        rest = [others] if not isinstance(others, Sequence) else others
        given = [("", fit) for fit in rest]
    given = [(name, getattr(fit, "record", fit)) for name, fit in given]
    if not any(fit is leader for _, fit in given):
        given.insert(0, ("", leader))
    fits: dict[str, Fit] = {}
    for name, fit in given:
        if not isinstance(fit, Fit) or not _alike(fit, leader):
            raise GmmSelectError(
                "Criteria shown side by side must be fits of one model, with the same estimator "
                "and covariance and some candidate in common. To set other fits side by side, use "
                "gmmselect.compare()."
            )
        name = name or fit.procedure.name
        fits[f"{name} ({len(fits) + 1})" if name in fits else name] = fit
    return fits


def _rows(
    fits: Mapping[str, Fit], leader: Fit, top: int
) -> tuple[dict[str, Integers], int, list[str]]:
    """Each row's position in each fit, or −1; the number of candidates in all; and a note."""
    ids = dict(zip(fits, _identify(list(fits.values())), strict=True))
    count = max(int(own.max()) for own in ids.values()) + 1
    if count <= whole_number("top", top, 1):
        rows, notes = pd.unique(np.concatenate(sorted(ids.values(), key=len, reverse=True))), []
    else:
        leading = next(name for name, fit in fits.items() if fit is leader)
        best = [ids[leading][ranked(leader, top)]]
        rows = pd.unique(np.concatenate(best + [ids[n][ranked(f, 1)] for n, f in fits.items()]))
        rows = np.sort(rows) if leader.procedure.size_name else rows
        notes = [shown_note(leader, len(rows), count)]
    places = {}
    for name, own in ids.items():
        position = np.full(count, -1)
        position[own] = np.arange(len(own))
        places[name] = position[rows]
    return places, count, notes


def _identify(fits: Sequence[Fit]) -> list[Integers]:
    """Number each fit's candidates from zero, so that like ones get like numbers."""
    if fits[0].procedure.size_name:
        keys = [fit.decision.details["sizes"] for fit in fits]
    else:
        sets = [fit.decision.scan.membership for fit in fits]
        if all(np.array_equal(own, sets[0]) for own in sets):
            return [np.arange(len(sets[0]))] * len(sets)
        packed = [np.ascontiguousarray(np.packbits(own, axis=1)) for own in sets]
        keys = [own.view(f"V{own.shape[1]}").ravel() for own in packed]
    numbers = np.unique(np.concatenate(keys), return_inverse=True)[1]
    return np.split(numbers, np.cumsum([len(own) for own in keys])[:-1])


def _candidates(
    fits: Mapping[str, Fit], places: Mapping[str, Integers]
) -> tuple[pd.DataFrame, pd.DataFrame, Integers]:
    """Each row's estimates, standard errors and size, from the first fit that has it."""
    owners = (np.array(list(places.values())) >= 0).argmax(axis=0)
    parts = []
    for number, (name, fit) in enumerate(fits.items()):
        if len(own := places[name][owners == number]):
            scan = fit.decision.scan.take(own)
            size = fit.about.reported_sizes(scan["n_moments"], scan.membership)
            parts.append((*frames.some_candidates(fit, own), size))
    order = np.argsort(np.argsort(owners, kind="stable"))
    params, bse, sizes = zip(*parts, strict=True)
    return pd.concat(params).iloc[order], pd.concat(bse).iloc[order], np.concatenate(sizes)[order]


def _alike(first: Fit, second: Fit) -> bool:
    """The same blocks, and the same numbers for the largest candidate that both have."""
    kinds = [
        (
            fit.about.block_instruments,
            fit.about.block_names,
            fit.about.block_zeroes,
            fit.procedure.size_name,
            fit.uncertainty.use_t,
        )
        for fit in (first, second)
    ]
    if kinds[0] != kinds[1]:
        return False
    scans = first.decision.scan, second.decision.scan
    ids = _identify([first, second])
    _, left, right = np.intersect1d(ids[0], ids[1], assume_unique=True, return_indices=True)
    usable = np.flatnonzero(scans[0]["converged"][left] & scans[1]["converged"][right])
    # Nested sets of one size differ if the instruments come in another order.
    if not len(usable) or not np.array_equal(scans[0].membership[left], scans[1].membership[right]):
        return False
    last = usable[[left[usable].argmax()]]
    pairs = zip(
        frames.some_candidates(first, left[last]),
        frames.some_candidates(second, right[last]),
        strict=True,
    )
    return all(
        ours.columns.equals(theirs.columns) and np.allclose(ours, theirs, rtol=1e-5, atol=0)
        for ours, theirs in pairs
    )
