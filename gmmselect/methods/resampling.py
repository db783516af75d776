"""Halve or resample rows, clusters, units or runs of time, and repeat a procedure on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Integers, Vector
from gmmselect.errors import GmmSelectError
from gmmselect.methods.base import Procedure
from gmmselect.moments.covariance.kinds import Covariance, recoded
from gmmselect.moments.covariance.pieces import in_clusters
from gmmselect.moments.interface import Moments
from gmmselect.parallel import Failure


@dataclass(frozen=True, eq=False)
class Replicate:
    """The estimates on one resample, and the candidate with the most weight."""

    params: dict[str, float]
    targets: Vector
    winner: str | int


def unit_of(covariance: Covariance) -> str:
    """What is resampled."""
    if covariance.places:
        return "areas of nearby places"
    if covariance.clusters:
        return "clusters of " + " and of ".join(factor.name for factor in covariance.clusters)
    if covariance.units is not None and _is_wide(covariance):
        return f"whole units of {covariance.units.name}"
    return f"runs of {covariance.maxlags + 1} periods" if covariance.is_long_run else "rows"


def resample(covariance: Covariance, rng: np.random.Generator) -> tuple[Integers, Covariance]:
    """Rows drawn with replacement, and their covariance: a cluster drawn twice counts as two."""
    covariance = in_clusters(covariance)
    if covariance.clusters:
        return _of_clusters(covariance, rng)
    if covariance.kind == "hac-groupsum":
        return _of_cross_sections(covariance, rng)
    if _is_wide(covariance):
        return _of_units(covariance, rng)
    if covariance.is_long_run:
        rows = covariance.order[_runs(covariance.nobs, covariance.maxlags + 1, rng)]
        return rows, replace(covariance, kind="HAC", periods=None, units=None)
    return rng.integers(covariance.nobs, size=covariance.nobs), covariance


def halves(covariance: Covariance) -> tuple[Integers, Integers]:
    """The first and second half of the rows, of the clusters or units, or of a panel's periods.

    Clusters and units count in the order in which they appear.
    """
    place: Integers = np.arange(covariance.nobs)
    covariance = in_clusters(covariance)
    groups = covariance.coarsest if covariance.clusters else covariance.units
    if groups is not None and groups.n_levels > 1:
        place = np.unique(groups.codes, return_index=True)[1].argsort().argsort()[groups.codes]
    elif covariance.is_long_run and covariance.kind != "HAC" and covariance.periods is not None:
        place = recoded("period", covariance.periods).codes
    first = place < (place.max() + 1) // 2
    return np.flatnonzero(first), np.flatnonzero(~first)


def growing_halves(covariance: Covariance) -> tuple[Integers, Integers]:
    """Halves of the rows as they stand; a panel's `halves`, unit by unit or period by period."""
    if covariance.n_groups is None:
        half = covariance.nobs // 2
        return np.arange(half), np.arange(half, covariance.nobs)
    first, second = halves(covariance)
    return first, covariance.order[np.isin(covariance.order, second)]


def _is_wide(covariance: Covariance) -> bool:
    """Whether panel HAC has so many units that they are drawn whole, and not in runs."""
    return covariance.units is not None and covariance.units.n_levels >= covariance.n_periods


def _runs(count: int, length: int, rng: np.random.Generator) -> Integers:
    """`count` positions in runs of `length`, which wrap around: the circular block bootstrap."""
    starts = rng.integers(count, size=-(-count // length))
    return (starts[:, None] + np.arange(length)).ravel()[:count] % count


def _of_cross_sections(
    covariance: Covariance, rng: np.random.Generator
) -> tuple[Integers, Covariance]:
    (periods,) = covariance.pools
    drawn = _runs(periods.n_levels, covariance.maxlags + 1, rng)
    rows, copy = _rows_of(periods.codes, periods.n_levels, drawn)
    return rows, replace(covariance, nobs=len(rows), periods=copy)


def _of_units(covariance: Covariance, rng: np.random.Generator) -> tuple[Integers, Covariance]:
    units, periods = covariance.units, covariance.periods
    assert units is not None
    assert periods is not None
    drawn = rng.integers(units.n_levels, size=units.n_levels)
    rows, copy = _rows_of(units.codes, units.n_levels, drawn)
    copies = recoded(units.name, copy)
    return rows, replace(covariance, nobs=len(rows), periods=periods[rows], units=copies)


def _of_clusters(covariance: Covariance, rng: np.random.Generator) -> tuple[Integers, Covariance]:
    rows, copies = np.arange(covariance.nobs), list[Integers]()
    # Two ways are drawn independently: the pigeonhole bootstrap.
    for factor in covariance.clusters:
        drawn = rng.integers(factor.n_levels, size=factor.n_levels)
        picked, copy = _rows_of(factor.codes[rows], factor.n_levels, drawn)
        rows, copies = rows[picked], [*(earlier[picked] for earlier in copies), copy]
    clusters = tuple(recoded(f.name, c) for f, c in zip(covariance.clusters, copies, strict=True))
    if min(factor.n_levels for factor in clusters) < 2:
        raise GmmSelectError("The two ways' draws have too few rows in common.")
    return rows, replace(covariance, nobs=len(rows), clusters=clusters)


def _rows_of(codes: Integers, count: int, drawn: Integers) -> tuple[Integers, Integers]:
    """The rows of the `drawn` among `count` groups, and the draw that each belongs to."""
    sizes = np.bincount(codes, minlength=count)
    copy = np.repeat(np.arange(len(drawn)), sizes[drawn])
    within = np.arange(len(copy)) - (sizes[drawn].cumsum() - sizes[drawn])[copy]
    return np.argsort(codes, kind="stable")[(sizes.cumsum() - sizes)[drawn][copy] + within], copy


def replicate_once(
    moments: Moments, procedure: Procedure, rng: np.random.Generator
) -> Replicate | Failure:
    """Select or weight again, and estimate, on one resample."""
    try:
        rows, covariance = resample(moments.covariance, rng)
        part = moments.take(rows, covariance)
        if procedure.focused and not len(part.baseline):
            return Failure("The baseline does not identify the parameters on the rows drawn.")
        procedure = procedure.on_part(rows, part)
        decision = procedure.run(part)
        params = procedure.estimate(part, decision)[0]
        targets = procedure.target_estimate(part, decision, params, procedure.targets)
    except GmmSelectError as error:
        return Failure(str(error))
    heaviest = np.array([decision.leader])
    winner = np.asarray(procedure.labels(decision, part.block_names, heaviest)).item()
    return Replicate(dict(zip(part.param_names, params.tolist(), strict=True)), targets, winner)
