"""Check averaged LIML by simulation: its criterion, and its error beside Donald-Newey's LIML.

With every instrument after the first irrelevant, and H = 1, the criterion says that n times the
variance grows by (σ²s − r²)·Σ(1 − d)²/n, where d is the weight on the models without an instrument.
Usage: python tests/studies/averaged_liml.py
"""

import itertools
from functools import partial

import numpy as np
from donald_newey import COUNT, NOBS, OneRelevant, R

import gmmselect as gs
from gmmselect.simulation import KuersteinerOkui, run

WEIGHTS = {1: 0.3, 21: 0.3, COUNT: 0.4}


def arrays(data):
    return data["y"].to_numpy(), data["x"].to_numpy(), data.filter(like="z").to_numpy()


def added_error(data):
    y, x, z = arrays(data)
    averaged = gs.MA2SLS(y, x, z).fit(estimator="liml", model_weights=WEIGHTS)
    return averaged.params.iloc[0] - (z[:, 0] @ y) / (z[:, 0] @ x)


def estimate(model, estimator, data):
    return model(*arrays(data)).fit(estimator=estimator, cov_type="nonrobust").params.iloc[0]


if __name__ == "__main__":
    study = run(OneRelevant(), {"added": added_error}, reps=1500).set_index("statistic")
    rmse, error = study.loc["rmse", ["value", "mc_error"]]
    predicted = (1 - R**2) * (20 * 0.7**2 + 40 * 0.4**2)
    print(f"Added variance {(NOBS * rmse) ** 2:.2f} ± {2 * NOBS**2 * rmse * error:.2f}")
    print(f"The criterion says {predicted:.2f}")

    cells = itertools.product("abc", [(100, 20), (1000, 30)], [0.1, 0.5, 0.9], [0.1, 0.01])
    designs = [KuersteinerOkui(model, *size, c, r2) for model, size, c, r2 in cells]
    estimators = {
        model.__name__: partial(estimate, model, "liml") for model in (gs.DonaldNewey, gs.MA2SLS)
    }
    study = run(designs, estimators, reps=200).query("statistic == 'median_abs_error'")
    errors = study.pivot(index="design", columns="estimator", values="value")
    ratios = errors["MA2SLS"] / errors["DonaldNewey"]
    print(f"Median absolute errors, mean over {len(errors)} designs:\n{errors.mean().round(3)}")
    print(f"Their ratio has a geometric mean of {np.exp(np.log(ratios).mean()):.3f}")
    print(f"It runs from {ratios.min():.2f} to {ratios.max():.2f}: below 1 in {(ratios < 1).sum()}")
