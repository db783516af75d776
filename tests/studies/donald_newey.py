"""Check the many-instrument terms of Donald and Newey's criteria by simulation.

With every instrument after the first irrelevant, and H = 1, the criteria say that n times the
variance grows by (σ²s ∓ r²)/n for each instrument: minus for LIML, and plus for bias-corrected
2SLS. Usage: python tests/studies/donald_newey.py
"""

from dataclasses import dataclass

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Design, run
from gmmselect.simulation.designs import frame

NOBS, COUNT, R = 1000, 61, 0.8


@dataclass(frozen=True)
class OneRelevant(Design):
    truth = 0.0

    def draw(self, seed=0):
        *z, e, v = np.random.default_rng(seed).normal(size=(COUNT + 2, NOBS))
        return frame(e, z[0] + R * e + np.sqrt(1 - R**2) * v, z)


def added_errors(data):
    """What the irrelevant instruments add to each estimator's error."""
    y, x, z = data["y"].to_numpy(), data["x"].to_numpy(), data.filter(like="z").to_numpy()
    model, alone = gs.LinearIV(y, x, z), (z[:, 0] @ y) / (z[:, 0] @ x)
    return {
        name: model.fit(estimator=name, cov_type="nonrobust").params.iloc[0] - alone
        for name in ("liml", "b2sls")
    }


if __name__ == "__main__":
    study = run(OneRelevant(), {"both": added_errors}, reps=4000, n_jobs=-1)
    rmse = study[study["statistic"] == "rmse"].set_index("estimator")
    scale = NOBS**2 / (COUNT - 1)
    table = (scale * rmse[["value"]] ** 2).assign(
        mc_error=2 * scale * rmse["value"] * rmse["mc_error"], criterion=[1 - R**2, 1 + R**2]
    )
    print(table.round(3))
