"""Halve or resample rows, clusters or runs of time, and repeat a procedure on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Integers, Vector
from gmmselect.design.data import Factor
from gmmselect.errors import GmmSelectError
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.fits import Moments
from gmmselect.parallel import Failure
from gmmselect.search.candidates import label
from gmmselect.search.procedure import Procedure


@dataclass(frozen=True, eq=False)
class Replicate:
    """The estimates on one resample, and the candidate with the most weight."""

    params: dict[str, float]
    targets: Vector
    winner: str | int


def unit_of(covariance: Covariance) -> str:
    """What is resampled."""
    if covariance.clusters:
        return f"clusters of {covariance.coarsest.name}"
    return f"runs of {covariance.maxlags + 1} periods" if covariance.kind == "HAC" else "rows"


def resample(covariance: Covariance, rng: np.random.Generator) -> tuple[Integers, Covariance]:
    """Rows drawn with replacement, and their covariance: a cluster drawn twice counts as two."""
    nobs = covariance.nobs
    if covariance.kind == "HAC":
        order = np.arange(nobs) if covariance.periods is None else np.argsort(covariance.periods)
        length = covariance.maxlags + 1
        starts = rng.integers(nobs, size=-(-nobs // length))
        return order[(starts[:, None] + np.arange(length)).ravel()[:nobs] % nobs], replace(
            covariance, periods=None
        )
    if not covariance.clusters:
        return rng.integers(nobs, size=nobs), covariance
    factor = covariance.coarsest
    counts, drawn = np.bincount(factor.codes), rng.integers(factor.n_levels, size=factor.n_levels)
    copy = np.repeat(np.arange(len(drawn)), counts[drawn])
    within = np.arange(len(copy)) - (counts[drawn].cumsum() - counts[drawn])[copy]
    rows = np.argsort(factor.codes, kind="stable")[(counts.cumsum() - counts)[drawn][copy] + within]
    taken = covariance.take(rows)
    pairs = zip(covariance.clusters, taken.clusters, strict=True)
    clusters = tuple(
        Factor(new.name, copy, len(drawn)) if old is factor else new for old, new in pairs
    )
    return rows, replace(taken, clusters=clusters)


def halves(covariance: Covariance) -> tuple[Integers, Integers]:
    """The first and second half of the rows; or of the clusters, in the order that they appear."""
    place = np.arange(covariance.nobs)
    if covariance.clusters:
        codes = covariance.coarsest.codes
        place = np.unique(codes, return_index=True)[1].argsort().argsort()[codes]
    first = place < (place.max() + 1) // 2
    return np.flatnonzero(first), np.flatnonzero(~first)


def replicate_once(
    moments: Moments, procedure: Procedure, rng: np.random.Generator
) -> Replicate | Failure:
    """Select or weight again, and estimate, on one resample."""
    try:
        rows, covariance = resample(moments.covariance, rng)
        part = moments.take(rows, covariance)
        procedure = procedure.on_part(rows, part)
        outcome = procedure.run(part)
        params = procedure.estimate(part, outcome)[0]
        targets = procedure.target_estimate(part, outcome, params, procedure.targets)
    except GmmSelectError as error:
        return Failure(str(error))
    heaviest = int(outcome.weights.argmax())
    winner: str | int = label(outcome.scan.membership[heaviest], part.block_names)
    if procedure.size_name:
        winner = int(outcome.details["sizes"][heaviest])
    return Replicate(dict(zip(part.param_names, params.tolist(), strict=True)), targets, winner)
