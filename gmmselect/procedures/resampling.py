"""Halve or resample rows, clusters or runs of time, and repeat a procedure on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Integers, Vector
from gmmselect.errors import GmmSelectError
from gmmselect.moments.covariance import Covariance, recoded
from gmmselect.moments.interface import Moments
from gmmselect.parallel import Failure
from gmmselect.procedures.base import Procedure


@dataclass(frozen=True, eq=False)
class Replicate:
    """The estimates on one resample, and the candidate with the most weight."""

    params: dict[str, float]
    targets: Vector
    winner: str | int


def unit_of(covariance: Covariance) -> str:
    """What is resampled."""
    if covariance.clusters:
        return "clusters of " + " and of ".join(factor.name for factor in covariance.clusters)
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
    rows, copies = np.arange(nobs), list[Integers]()
    # Two ways are drawn independently: the pigeonhole bootstrap.
    for factor in covariance.clusters:
        picked, copy = _draw_clusters(factor.codes[rows], factor.n_levels, rng)
        rows, copies = rows[picked], [*(earlier[picked] for earlier in copies), copy]
    clusters = tuple(recoded(f.name, c) for f, c in zip(covariance.clusters, copies, strict=True))
    if min(factor.n_levels for factor in clusters) < 2:
        raise GmmSelectError("The two ways' draws have too few rows in common.")
    return rows, replace(covariance, nobs=len(rows), clusters=clusters)


def _draw_clusters(
    codes: Integers, count: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """The rows of `count` clusters drawn with replacement, and the draw that each belongs to."""
    sizes, drawn = np.bincount(codes, minlength=count), rng.integers(count, size=count)
    copy = np.repeat(np.arange(count), sizes[drawn])
    within = np.arange(len(copy)) - (sizes[drawn].cumsum() - sizes[drawn])[copy]
    return np.argsort(codes, kind="stable")[(sizes.cumsum() - sizes)[drawn][copy] + within], copy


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
        decision = procedure.run(part)
        params = procedure.estimate(part, decision)[0]
        targets = procedure.target_estimate(part, decision, params, procedure.targets)
    except GmmSelectError as error:
        return Failure(str(error))
    heaviest = np.array([decision.weights.argmax()])
    winner = np.asarray(procedure.labels(decision, part.block_names, heaviest)).item()
    return Replicate(dict(zip(part.param_names, params.tolist(), strict=True)), targets, winner)
