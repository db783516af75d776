"""A clustered CLR set from the formula, against ivmodels' homoskedastic one from arrays."""

import numpy as np
import pandas as pd
from harness import case, faster, measure

INSTRUMENTS, CONTROLS = [f"z{j}" for j in range(5)], [f"w{j}" for j in range(5)]


def frame(nobs):
    """The first-stage F is about 20 at any size. There are 50 rows to a cluster."""
    rng = np.random.default_rng(0)
    z, w, (u, v) = (
        rng.normal(size=(nobs, 5)),
        rng.normal(size=(nobs, 5)),
        rng.normal(size=(2, nobs)),
    )
    x = z.sum(axis=1) * np.sqrt(20 / nobs) + w[:, 0] + 0.6 * u + 0.8 * v
    data = pd.DataFrame(np.hstack([z, w]), columns=INSTRUMENTS + CONTROLS)
    return data.assign(x=x, y=0.5 * x + w[:, 1] + u, group=rng.integers(nobs // 50, size=nobs))


def ours(nobs):
    import gmmselect as gs

    data, formula = frame(nobs), f"y ~ {' + '.join(CONTROLS)} + [x ~ {' + '.join(INSTRUMENTS)}]"

    def work():
        model = gs.LinearIV.from_formula(formula, data)
        results = model.fit(cov_type="cluster", cov_kwds={"groups": "group"})
        return results.robust_conf_set(method="clr").intervals

    return work


def ivmodels(nobs):
    from ivmodels.tests import inverse_conditional_likelihood_ratio_test as inverse

    data = frame(nobs)
    Z, X, y, C = (data[columns].to_numpy() for columns in (INSTRUMENTS, ["x"], "y", CONTROLS))
    return lambda: inverse(Z, X, y, C=C).boundaries


@case
def clr_set():
    for nobs, repeats in ((10**4, 15), (10**6, 3)):
        own, peer = measure(ours, nobs, repeats=repeats), measure(ivmodels, nobs, repeats=repeats)
        np.testing.assert_allclose(own.answer, peer.answer, atol=0.03)
        yield faster(f"Clustered CLR set, {nobs:,} rows", own, "ivmodels", peer.seconds, 1)
