"""What the floor at HC0 does for Conley's standard errors and for J, against the plain sum.

Usage: PYTHONPATH=tests python tests/studies/conley_floor.py
"""

import warnings

import numpy as np
from support.grid.designs import assemble, even
from support.grid.places import CONLEY, on_a_map

import gmmselect as gs

SAMPLES = 400
FORMULA = "y ~ w + [x ~ z1 + z2 + z3 + z4 + z5 + z6]"
#: Whether nearby rows are dependent, and the direct effects of two instruments.
DESIGNS = {"Spatial": (True, 0), "Independent": (False, 0), "Spatial, two invalid": (True, 3)}


def draw(seed, areas, is_spatial, direct):
    rng = np.random.default_rng(seed)
    data = on_a_map(rng, areas, k=6, f=50, direct=direct).data
    if not is_spatial:
        z, (u, e, w) = rng.normal(size=(6, len(data))), rng.normal(size=(3, len(data)))
        return assemble(z, even(z, 50), u, e, w, columns=dict(data[["lat", "lon"]])).data
    return data


def outcome(data, inference):
    """Whether 2SLS ± 1.96 bse covers, whether J is missing, and whether it rejects at 5%."""
    results = gs.LinearIV.from_formula(FORMULA, data).fit(cov_kwds=CONLEY, inference=inference)
    covers = abs(results.params["x"] - 1) <= 1.96 * results.bse["x"]
    pvalue = results.jtest().pvalue
    return covers, np.isnan(pvalue), np.nan if np.isnan(pvalue) else pvalue < 0.05


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Rows | Circles | ± 1.96 `bse` covers | No J | J rejects |\n|---|---|---|---|---|")
    for name, design in DESIGNS.items():
        for areas in (5, 10, 40):
            samples = (draw(seed, areas, *design) for seed in range(SAMPLES))
            found = [[outcome(data, way) for way in ("auto", "conventional")] for data in samples]
            rates = 100 * np.nanmean(np.array(found, dtype=float), axis=0)
            cells = [f"{floored:.0f} ({plain:.0f})" for floored, plain in rates.T]
            print("|", " | ".join([name, str(areas), *cells]), "|")
