"""One-step and two-step intervals after selection or averaging (DiTraglia 2016, §4.3)."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.errors import GmmSelectError, room_for
from gmmselect.inference.post_selection.region_search import RegionSearch, search_subspaces
from gmmselect.inference.post_selection.shortlist import MANY_CANDIDATES, ShortlistSimulator
from gmmselect.inference.post_selection.simulator import Simulator, normal_draws
from gmmselect.methods.limit_form import LimitForm
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.interface import LocalModel
from gmmselect.moments.local_asymptotics import tau_root

#: The fewest draws that may lie beyond a quantile.
_IN_TAIL = 5
MAX_DRAWS = 10_000_000


def error_bounds(
    form: LimitForm,
    local: LocalModel,
    loading: Stack,
    covariance: Covariance,
    alpha: float,
    delta: float | None,
    n_draws: int,
    rng: np.random.Generator,
    shortest: bool = False,
) -> Matrix:
    """For each target, bounds (a, b) on √n times the estimator's error.

    `delta` of the error rate `alpha` goes to the region for τ. With None, τ is taken to be τ̂, and
    the bounds may be the `shortest` in place of equal-tailed. `loading` is candidates × targets ×
    moments.
    """
    tail = (alpha - (delta or 0)) / 2
    if n_draws * tail < _IN_TAIL - 1e-9:
        raise GmmSelectError(
            f"{n_draws:,} draws are too few for this level, whose quantiles leave {tail:.3g} in "
            f"each tail. Pass at least draws={math.ceil(_IN_TAIL / tail)}, and better ten times "
            "that."
        )
    axes = local.used @ tau_root(local, covariance)
    with simulating(form, local, loading, n_draws, rng, tail) as simulators:
        if shortest:
            return np.array([each.shortest(local.tau) for each in simulators])
        search_seed = int(rng.integers(1 << 62))
        return np.array([_bounds(each, axes, delta, search_seed) for each in simulators])


@contextmanager
def simulating(
    form: LimitForm,
    local: LocalModel,
    loading: Stack,
    n_draws: int,
    rng: np.random.Generator,
    tail: float = 0.5,
) -> Iterator[list[Simulator]]:
    """A simulator for each target. They share their draws, if there is room for so many."""
    if n_draws > MAX_DRAWS:
        raise GmmSelectError(
            f"draws may be at most {MAX_DRAWS:,}; 100,000 is already very precise."
        )
    many = form.squares is not None and len(loading) >= MANY_CANDIDATES
    kind = ShortlistSimulator if many else Simulator
    what = f"{n_draws:,} draws of {len(local.omega):,} moments"
    remedy = "Pass fewer draws; 100,000 is already very precise."
    with room_for(what, remedy, n_draws * (len(local.omega) + 3)):
        draws = normal_draws(local.omega, n_draws, rng)
        yield [
            kind(form, local, np.ascontiguousarray(own), draws, tail)
            for own in loading.swapaxes(0, 1)
        ]


def _bounds(simulator: Simulator, axes: Matrix, delta: float | None, seed: int) -> Vector:
    tau = simulator.local.tau
    if delta is None or not axes.size:
        return simulator.quantiles(tau[None])[:, 0] * [-1, 1]
    radius = np.sqrt(special.chdtri(axes.shape[1], delta))
    found = [
        RegionSearch(simulator, tau, part, np.random.default_rng(seed)).run()
        for part in search_subspaces(simulator, tau, radius * axes)
    ]
    return np.array([min(low for low, _ in found), max(high for _, high in found)])
