"""Kuersteiner and Okui (2010): Tables 1-6 of the October 2007 version.

Their relative errors (RMAD) are ratios of numbers compared here, and are left out.
"""

import itertools

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Estimate, KuersteinerOkui
from papers.cases import Case, Paper, spot_checked
from papers.nested_stages import NestedStages, least_weights


def ours(data):
    values = data.to_numpy()
    y, x, z = values[:, 0], values[:, 1], values[:, 2:]
    model, stages = gs.MA2SLS(y, x[:, None], z), NestedStages(y, x, z)
    single = np.eye(z.shape[1])
    weights = {
        "2SLS": single[-1],
        "DN": stages.best_of(single),
        "KW": stages.best_of(np.tri(len(single)) / stages.sizes[:, None]),
        "U": stages.averaged(),
        "C": stages.averaged(-1, 1),
        "P": stages.averaged(0, 1),
    }
    direct = {
        name: stages.estimate(
            w, **{"KW+": stages.sizes @ w.clip(0), "KW-": stages.sizes @ (-w).clip(0)}
        )
        for name, w in weights.items()
    }

    def fitted():
        fits = {method: model.fit(method=method) for method in ("KW", "U", "C", "P")}
        fits["2SLS"] = gs.LinearIV(y, x[:, None], z).fit()
        fits["DN"] = gs.DonaldNewey(y, x[:, None], z).fit()
        return {name: fit.params.iloc[0] for name, fit in fits.items()}

    # Ps's criterion is not convex, so a general solver won't do for it.
    simple = model.fit(method="Ps", cov_type="nonrobust")
    found = {"Ps": Estimate(simple.params.iloc[0], extras=simple.kw.to_dict())}
    return found | spot_checked(direct, fitted, data)


def without_gamma(data):
    """P and Ps without the term −σ²s·w'Γw of eq. 4.1 and 4.2, which makes the latter convex.

    We have not found the authors' code. This guess gives most of the printed KW+ of both methods.
    """
    values = data.to_numpy()
    stages = NestedStages(values[:, 0], values[:, 1], values[:, 2:])
    (sigma2, s, r, _), sizes, found = stages.pilot(), stages.sizes, {}
    full = stages.quadratic(sigma2, r)
    for name, (quadratic, linear) in {
        "P": (full + sigma2 * s * stages.gamma, -8 * r**2 * sizes),
        "Ps": (full - r**2 * stages.gamma, 2 * sigma2 * s * sizes),
    }.items():
        weights = least_weights(quadratic, linear, 0, 1)
        found[f"{name} | no Gamma term"] = stages.estimate(weights, **{"KW+": sizes @ weights})
    return found


PAPER = Paper(
    [
        Case(
            f"{model} n={nobs} c={c} r2={r2}",
            group,
            KuersteinerOkui(model, nobs, count, c, r2),
            estimators,
        )
        for model, r2, c, (nobs, count) in itertools.product(
            "abc", (0.1, 0.01), (0.1, 0.5, 0.9), ((100, 20), (1000, 30))
        )
        for group, estimators in (("ours", ours), ("variant", without_gamma))
    ],
    lambda table: 1000,
)
