"""The coverage grid's data on a map, near the equator. Rows `CUTOFF` km apart are independent."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from support.grid.designs import assemble, even, shifted

CUTOFF, KM_PER_DEGREE = 100, 111.195
CONLEY = {"lat": "lat", "lon": "lon", "cutoff": CUTOFF}


def on_a_map(rng, areas, k, f, n=400, towns=False, periods=1, bias=None, direct=0):
    """Each variable is half noise, and half the shocks that fall within half the cut-off.

    The map is a square of `areas` circles of the cut-off's radius; or, with `towns`, the rows lie
    in so many unequal towns on it. With a `bias`, in standard errors, the last instrument is
    suspect. With `direct`, the first two have direct effects of that size. `f` is roughly
    the F that allows for the dependence.
    """
    side = CUTOFF * np.sqrt(np.pi * areas)
    km = rng.uniform(0, side, (n // periods, 2))
    if towns:
        sizes = rng.lognormal(size=areas)
        town = rng.choice(areas, len(km), p=sizes / sizes.sum())
        km = 3 * km[town] + rng.normal(0, CUTOFF / 10, km.shape)
    km = np.repeat(km, periods, axis=0)
    reached = cdist(km, km) <= CUTOFF / 2
    loadings = reached / np.sqrt(reached.sum(axis=1, keepdims=True))
    shocks, noise = rng.normal(size=(2, 3 + k, len(km)))
    (u, e, w), z = np.split((shocks @ loadings.T + noise) / np.sqrt(2), [3])
    shared = sparse.csr_array(loadings)
    effective = len(km) / (0.75 + ((shared @ shared.T).data ** 2).sum() / len(km) / 4)
    columns = dict(zip(("lat", "lon"), km.T / KM_PER_DEGREE, strict=True))
    if bias is None:
        sample = assemble(z, even(z, f, effective), u, e, w, columns=columns)
        return shifted(sample, direct * z[:2].sum(axis=0) / np.sqrt(effective))
    u = u + bias * z[-1] / np.sqrt(effective)
    sample = assemble(z, even(z, f, effective), u, e, w, columns=columns)
    return replace(sample, instruments=sample.instruments[:-1], suspects=(f"z{k}",))
