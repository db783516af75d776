"""Two samples of associations, drawn around those of the blood pressure data or around a model."""

from functools import cache

import numpy as np
import pandas as pd
from support.associations import chain

import gmmselect as gs

EFFECTS, NOBS = {"x": 0.35, "x2": -0.2}, 152_893
#: The deviation of balanced direct effects: the data's own, which is 2.7 times the median error.
TAU = 0.032
#: What is added to a share of the instruments, with the sign of their association with x. It is
#: counted in deviations of the outcome's association: its error and any balanced effect together.
PUSHES = {"plain": (0.1, 10), "slight": (0.3, 1.5), "moderate": (0.3, 4)}


@cache
def _published(count):
    """The associations with the least p-values in the third sample, and their errors."""
    rows = gs.datasets.blood_pressure().nsmallest(count, "p_selection")
    return rows[["exposure", "exposure_se", "outcome_se"]].to_numpy().T


def direct_effects(rng, kinds, signs, sy, trusted=0):
    """Balanced effects, if asked for, and the `PUSHES`, which spare the first `trusted`."""
    tau, pushed = TAU * ("balanced" in kinds), np.zeros(len(sy))
    for share, size in (PUSHES[kind] for kind in kinds if kind != "balanced"):
        hit = rng.choice(np.arange(trusted, len(sy)), max(round(share * len(sy)), 1), replace=False)
        pushed[hit] = size * (signs * np.hypot(sy, tau))[hit]
    return tau * rng.normal(size=len(sy)) + pushed


def associations(rng, k, kinds=(), strength=1.0, trusted=0, rho=0.0, exposures=1, one_way=0.0):
    """`from_associations`' keywords for `k` instruments, of which the first may be `trusted`.

    A second exposure has half of the first's associations, and as much again in another order. With
    `rho`, neighbours are correlated, and each association holds its neighbours' effects too.
    Every instrument's direct effect gains `one_way`, with the sign of its association with x.
    """
    gamma, sx, sy = _published(k)
    gamma = strength * np.column_stack([gamma, (gamma + np.roll(gamma[::-1], 1)) / 2])
    gamma, names = gamma[:, :exposures], list(EFFECTS)[:exposures]
    correlation = chain(k, rho)
    direct = direct_effects(rng, kinds, np.sign(gamma[:, 0]), sy, trusted)
    direct += one_way * np.sign(gamma[:, 0])
    gamma, direct = correlation @ gamma, correlation @ direct
    noise = np.linalg.cholesky(correlation) @ rng.normal(size=(k, exposures + 1))
    return {
        "exposure": pd.DataFrame(gamma + sx[:, None] * noise[:, 1:], columns=names),
        "exposure_se": np.tile(sx[:, None], exposures),
        "outcome": gamma @ [EFFECTS[name] for name in names] + direct + sy * noise[:, 0],
        "outcome_se": sy,
        "nobs": NOBS,
        "correlation": correlation if rho else None,
        "suspect": np.arange(k) >= trusted if trusted else None,
    }
