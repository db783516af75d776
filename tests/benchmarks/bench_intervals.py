"""The malaria two-step interval, against plain NumPy with a multi-start search."""

import numpy as np
from harness import Line, case, faster, measure
from scipy import optimize, stats

BLOCKS = {
    "Climate": ["frost", "humid", "latitude"],
    "Europe": ["eurfrac", "engfrac"],
    "Openness": ["coast", "trade"],
}
SEEDS, STARTS, DRAWS, ALPHA, DELTA = range(10), 10, 10_000, 0.05, 0.025


def fit(suspects):
    import gmmselect as gs

    return gs.FMSC.from_formula(
        f"lngdpc ~ [rule + malfal ~ lnmort + maleco + {suspects}]", gs.datasets.malaria()
    ).fit(target="malfal")


def malaria_fit():
    return fit(" + ".join(f"suspect({' + '.join(z)}, name='{name}')" for name, z in BLOCKS.items()))


def ours():
    results = malaria_fit()
    return lambda: [
        np.ptp(results.post_selection_conf_int(ALPHA, "two-step", delta=DELTA, seed=s).to_numpy())
        for s in SEEDS
    ]


def plain():
    """Algorithm 4.1 with Nelder-Mead from random starts, on the draws that gmmselect uses."""
    from gmmselect.inference.post_selection.simulator import normal_draws

    results = malaria_fit()
    moments, gradient = results.record.moments, np.array([[0.0, 0.0, 1.0]])
    local = moments.local(gradient)
    K = moments.fit(results.membership.to_numpy()).loading(gradient)[:, 0]
    on_tau, q = K[:, local.suspect], len(local.tau)
    rest = results.candidates["variance"].to_numpy() - np.diag(on_tau @ local.tau_cov @ on_tau.T)
    axes = np.linalg.cholesky(local.tau_cov) * np.sqrt(stats.chi2.ppf(1 - DELTA, q))

    def width(seed):
        rng = np.random.default_rng(seed)
        M = normal_draws(local.omega, DRAWS, rng).T
        errors, biases = M @ K.T, M @ local.psi.T @ on_tau.T

        def objective(point, sign):
            shift = on_tau @ (local.tau + axes @ point / max(1, np.linalg.norm(point)))
            chosen = ((biases + shift) ** 2 + rest).argmin(axis=1)
            return np.quantile(
                sign * (errors[np.arange(DRAWS), chosen] + shift[chosen]), (ALPHA - DELTA) / 2
            )

        def search(sign):
            simplices = rng.normal(size=(STARTS, 1, q)) / np.sqrt(q) + 0.5 * np.eye(q + 1, q)
            options = [
                {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4} for simplex in simplices
            ]
            return min(
                optimize.minimize(objective, np.zeros(q), (sign,), "Nelder-Mead", options=o).fun
                for o in options
            )

        return -(search(1) + search(-1)) / np.sqrt(results.nobs)

    return lambda: [width(seed) for seed in SEEDS]


@case
def intervals():
    mine, peer = measure(ours, repeats=1), measure(plain, repeats=1)
    yield faster(
        "Malaria two-step interval, ten seeds",
        mine,
        f"NumPy, {STARTS} Nelder-Mead starts",
        peer.seconds,
        5,
    )
    ratios = np.array(mine.answer) / peer.answer
    widths = (f"mean {np.mean(side.answer):.4f}" for side in (mine, peer))
    yield Line(
        "Its width",
        *widths,
        f"{ratios.min():.4f} to {ratios.max():.4f}",
        "≥ 1 at every seed",
        ratios.min() >= 1,
    )
