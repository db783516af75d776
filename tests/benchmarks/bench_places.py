"""Conley errors for 50,000 places with 100 neighbours each, against the same fit with clusters."""

import numpy as np
from bench_single import INSTRUMENTS
from bench_subsets import frame
from harness import case, measure, times

N_PLACES, NEIGHBOURS, CUTOFF = 50_000, 100, 25
MODELS = {"10 instruments": INSTRUMENTS, "one instrument": "b0"}


def fit(instruments, cov_type, prints):
    import gmmselect as gs

    data, rng = frame(N_PLACES, 8), np.random.default_rng(1)
    # A square at 40° north, of which a circle of the cut-off's radius holds so many places.
    degrees = CUTOFF * np.sqrt(np.pi * N_PLACES / NEIGHBOURS) / 111.195
    north, east = rng.uniform(-degrees / 2, degrees / 2, (2, N_PLACES))
    data["lat"], data["lon"] = 40 + north, -100 + east / np.cos(np.radians(40 + north))
    data["group"] = rng.permutation(N_PLACES) // NEIGHBOURS
    places = {"lat": "lat", "lon": "lon", "cutoff": CUTOFF}
    options = places if cov_type == "conley" else {"groups": "group"}

    def work():
        model = gs.LinearIV.from_formula(f"y ~ w0 + w1 + [x ~ {instruments}]", data)
        results = model.fit(cov_type=cov_type, cov_kwds=options)
        return str(results.summary()) if prints else results.bse["x"]

    return work


@case
def conley():
    for name, instruments in MODELS.items():
        for prints in (False, True):
            mine, peer = (
                measure(fit, instruments, cov_type, prints, repeats=11)
                for cov_type in ("conley", "cluster")
            )
            # The rows are independent, so both estimate the same error.
            assert prints or abs(mine.answer / peer.answer - 1) < 0.15
            work = f"Conley, {N_PLACES:,} places, {name}" + (", with `summary()`" if prints else "")
            yield times(work, mine, "500 clusters", peer, 10, within=1)
