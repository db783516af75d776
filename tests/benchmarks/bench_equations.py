"""Systems of linear equations, against linearmodels."""

import numpy as np
import pandas as pd
from harness import case, faster, measure
from numpy.testing import assert_allclose

SUSPECTS, SAMPLED = 12, 100
CONTROLS = ["w0", "w1", "w2"]


def frame(n):
    """Supply and demand, each shifted by two variables of its own, and twelve more instruments."""
    rng = np.random.default_rng(0)
    names = [*CONTROLS, "a0", "a1", "b0", "b1", *(f"s{j}" for j in range(SUSPECTS))]
    data = pd.DataFrame(rng.normal(size=(n, len(names))), columns=names)
    u, v = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
    more = 0.1 * data.filter(like="s").to_numpy().reshape(n, 2, -1).sum(axis=2)
    demand = 1 + data.w0 + data.a0 + data.a1 / 2 + more[:, 1] + u
    supply = data.w1 + data.b0 + data.b1 / 2 + more[:, 0] + v
    data["p"] = (demand - supply) / 2
    return data.assign(q=supply + data.p)


def formulas(first="", second=""):
    controls = " + ".join(CONTROLS)
    return {
        "demand": f"q ~ 1 + {controls} + a0 + a1 + [p ~ b0 + b1{first}]",
        "supply": f"q ~ 1 + {controls} + b0 + b1 + [p ~ a0 + a1{second}]",
    }


def peer_arrays(data, chosen=()):
    """What linearmodels is given: frames that are ready, with no formula to read."""
    data, half = data.assign(Intercept=1.0), SUSPECTS // 2
    shifters = {"demand": (["a0", "a1"], ["b0", "b1"]), "supply": (["b0", "b1"], ["a0", "a1"])}
    return {
        name: {
            "dependent": data["q"],
            "exog": data[["Intercept", *CONTROLS, *own]],
            "endog": data[["p"]],
            "instruments": data[other + [f"s{j}" for j in chosen if j // half == side]],
        }
        for side, (name, (own, other)) in enumerate(shifters.items())
    }


def our_three_stage(n):
    import gmmselect as gs

    data = frame(n)

    def work():
        results = gs.GMM.from_equations(formulas(), data).fit(estimator="gmm", cov_type="nonrobust")
        error = results.bse["supply.p"] * np.sqrt(1 - 7 / n)
        return results.params["supply.p"], error

    return work


def peer_three_stage(n):
    from linearmodels.system import IV3SLS

    equations = peer_arrays(frame(n))

    def work():
        results = IV3SLS(equations).fit(cov_type="unadjusted")
        return results.params["supply_p"], results.std_errors["supply_p"]

    return work


@case
def three_stage():
    ours, peer = measure(our_three_stage, 100_000), measure(peer_three_stage, 100_000)
    assert_allclose(ours.answer, peer.answer, rtol=1e-8)
    yield faster("3SLS, two equations, n = 10^5", ours, "linearmodels", peer.seconds, 5)


def sampled_subsets():
    chosen = np.random.default_rng(1).random((SAMPLED, SUSPECTS)) < 0.5
    return [np.flatnonzero(row).tolist() for row in chosen]


def our_selection(n):
    import gmmselect as gs

    data, halves = frame(n), np.split(np.arange(SUSPECTS), 2)
    suspects = (" + ".join(f"s{j}" for j in half) for half in halves)
    equations = formulas(*(f" + suspect({own}, each=True)" for own in suspects))
    labels = [" + ".join(f"s{j}" for j in own) or "Baseline" for own in sampled_subsets()]

    def work():
        model = gs.MomentSelection.from_equations(equations, data)
        table = model.fit(criterion="bic", estimator="gmm", cov_type="HC0").candidates
        assert len(table) == 2**SUSPECTS
        return table.loc[labels, "j"].to_numpy()

    return work


def peer_selection(n):
    from linearmodels.system import IVSystemGMM

    data = frame(n)
    systems = [peer_arrays(data, own) for own in sampled_subsets()]
    return lambda: [IVSystemGMM(own, center=True).fit().j_stat.stat for own in systems]


@case
def system_selection():
    ours, peer = measure(our_selection, 10_000), measure(peer_selection, 10_000, repeats=1)
    assert_allclose(ours.answer, peer.answer, rtol=1e-7)
    loop = peer.seconds * 2**SUSPECTS / SAMPLED
    name = f"loop of IVSystemGMM, from {SAMPLED}"
    yield faster("GMM-BIC, 2^12 subsets of two equations", ours, name, loop, 100)
