"""Every subset of 14 instruments, with the others as controls, against a loop of statsmodels."""

import numpy as np
from bench_subsets import SAMPLED, formula, frame, sampled_subsets
from harness import case, faster, measure
from numpy.testing import assert_allclose

N_SUSPECTS = 14


def ours():
    import gmmselect as gs

    data = frame(10_000, N_SUSPECTS)

    def work():
        model = gs.MomentSelection.from_formula(formula(N_SUSPECTS), data, left_out="control")
        return model.fit().candidates["estimate"]

    return work


def loop():
    from statsmodels.sandbox.regression.gmm import LinearIVGMM

    data = frame(10_000, N_SUSPECTS).assign(one=1.0)
    suspects = [f"s{j}" for j in range(N_SUSPECTS)]
    names = ["one", "w0", "w1", *suspects, "x"]
    y, X = data["y"].to_numpy(), np.asfortranarray(data[names].to_numpy())
    Z = np.asfortranarray(data[[*names[:-1], "b0", "b1"]].to_numpy())
    sets = [~np.isin(names, kept) for kept in sampled_subsets(N_SUSPECTS)]
    return lambda: np.array(
        [LinearIVGMM(y, X[:, columns], Z).fit(maxiter=2).params[-1] for columns in sets]
    )


@case
def controls():
    mine, peer = measure(ours), measure(loop, repeats=3)
    labels = [" + ".join(names) or "Baseline" for names in sampled_subsets(N_SUSPECTS)]
    # statsmodels centres its GMM weight on the grand mean, which moves the fifth digit.
    assert_allclose(mine.answer[labels], peer.answer, rtol=1e-3)
    yield faster(
        f"GMM-BIC, 2^{N_SUSPECTS} subsets, left_out='control'",
        mine,
        f"loop of LinearIVGMM, from {SAMPLED}",
        peer.seconds / SAMPLED * 2**N_SUSPECTS,
        100,
    )
