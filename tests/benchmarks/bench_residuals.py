"""A `Residual` against the same model as a moment function."""

import numpy as np
import pandas as pd
from harness import case, faster, measure
from numpy.testing import assert_allclose

import gmmselect as gs


def counts(nobs, n_controls):
    rng = np.random.default_rng(0)
    names = [f"w{j}" for j in range(n_controls)]
    data = pd.DataFrame(rng.normal(size=(nobs, n_controls + 3)), columns=[*names, "z1", "z2", "v"])
    data["x"] = 0.5 * (data["z1"] + data["z2"] + data["v"])
    data["y"] = rng.poisson(np.exp(0.3 * (data["x"] + data["v"]) + 0.05 * data[names].sum(axis=1)))
    return data, names


def as_residual(nobs, n_controls):
    data, names = counts(nobs, n_controls)
    controls = " + ".join(names)
    count = gs.Residual("y * np.exp(-xb) - 1", f"z1 + z2 + {controls}", xb=f"x + {controls}")

    def work():
        fit = gs.GMM.from_equations({"count": count}, data).fit(estimator="iterated")
        return fit.params["xb.x"], fit.bse["xb.x"], fit.jval

    return work


def as_function(nobs, n_controls):
    data, names = counts(nobs, n_controls)
    y, data = data["y"].to_numpy(), data.assign(one=1.0)
    x, z = data[["x", "one", *names]].to_numpy(), data[["z1", "z2", "one", *names]].to_numpy()

    def work():
        model = gs.GMM.from_moments(
            lambda b: z * (y * np.exp(-x @ b) - 1)[:, None], np.zeros(x.shape[1])
        )
        fit = model.fit(estimator="iterated")
        return fit.params.iloc[0], fit.bse.iloc[0], fit.jval

    return work


@case
def residuals():
    ours = measure(as_residual, 100_000, 50, repeats=3)
    theirs = measure(as_function, 100_000, 50, repeats=1)
    assert_allclose(ours.answer, theirs.answer, rtol=1e-5)
    work = "IV Poisson as a `Residual`, 50 controls, n = 10^5"
    yield faster(work, ours, f"moment function ({theirs.megabytes:,.0f} MB)", theirs.seconds, 10, 1)
