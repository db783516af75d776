"""DiTraglia (2016): Tables 8-13, points on the curves of Figures 1-5, and Appendix G.2."""

import functools
import itertools

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs, Estimate, OLSvsIV, pretest
from papers.cases import Case, Paper, data_seed, spot_checked

ALPHAS = (0.05, 0.1, 0.2)
DESIGNS = {"OLS": OLSvsIV, "IVs": ChoosingIVs}
_TAU = np.linspace(-9, 9, 91)


def intervals(formula, alphas, data):
    results = gs.FMSC.from_formula(formula, data).fit(cov_type="nonrobust", use_t=False)
    baseline, found = results.candidate_bse["x"].iloc[0], {}
    draws = {"draws": 1024, "seed": data_seed(data)}
    for alpha in alphas:
        limits = {
            "naive": results.conf_int(alpha),
            "one-step": results.post_selection_conf_int(alpha, "shortest-one-step", **draws),
            "two-step": results.post_selection_conf_int(alpha, "two-step", **draws),
        }
        width = {"baseline width": 2 * ndtri(1 - alpha / 2) * baseline}
        for method, frame in limits.items():
            found[f"{method} alpha={alpha}"] = Estimate(
                results.target_estimate, *frame.to_numpy()[0], extras=width
            )
    return found


@functools.cache
def _quantiles(log_slope, alpha):
    """Against τ/σ, in the baseline's errors: the two-step upper quantile, and the shortest ends."""
    slope = np.exp(log_slope)
    experiment = gs.LimitExperiment(slope / np.hypot(1, slope), 1 / np.hypot(1, slope), 1)
    upper = experiment.ppf(1 - np.append(3 / 8, np.linspace(0.02, 0.98, 7))[:, None] * alpha, _TAU)
    ends = np.array([-upper[:0:-1, ::-1], upper[1:]])
    return upper[0], ends[:, (ends[1] - ends[0]).argmin(axis=0), np.arange(len(_TAU))]


def authors_code(data):
    """The intervals as in github.com/fditraglia/fmscr, with tabulated quantiles.

    The two-step limits come from one local search each (R's `optimize`), which often stops at the
    wrong end of the region. The variances always use the baseline's residuals, and the suspect
    instrument is taken net of the others.
    """
    values = data.to_numpy()
    y, x, basis = values[:, 0], values[:, 1], np.linalg.qr(values[:, 2:5])[0]
    suspect = values[:, 5] if "w" in data else x
    fitted, added = basis @ (x @ basis), suspect - basis @ (suspect @ basis)
    added = added * (added @ x) / (added @ added)
    baseline, full = (one @ y / (one @ x) for one in (fitted, fitted + added))
    error = np.sqrt(np.mean((y - baseline * x) ** 2) / (fitted @ x))
    slope = np.sqrt(added @ x / (fitted @ x))
    tau = (full - baseline) / (error * slope / np.hypot(1, slope))
    value, found = full if tau**2 < 2 else baseline, {}
    for alpha in ALPHAS:
        upper, shortest = _quantiles(round(np.log(np.clip(slope, 0.1, 20)), 1), alpha)
        region = tau + ndtri(1 - alpha / 8) * np.array([-1, 1])
        lowest, highest = (
            minimize_scalar(
                lambda t, upper=upper, side=side: -np.interp(side * t, _TAU, upper),
                bounds=region,
                options={"xatol": 0.01},
            ).fun
            for side in (-1, 1)
        )
        ends = {
            "one-step": [np.interp(tau, _TAU, end) for end in shortest],
            "two-step": [lowest, -highest],
        }
        width = {"baseline width": 2 * ndtri(1 - alpha / 2) * error}
        for method, (low, high) in ends.items():
            found[f"{method} alpha={alpha} | author's code"] = Estimate(
                value, value - error * high, value - error * low, extras=width
            )
    return found


def _fmsc_and_ends(results):
    baseline, full = results.candidates["estimate"]
    return {"FMSC": results.target_estimate, "baseline": baseline, "full": full}


def ols_or_2sls(data):
    """Figures 1 and 2."""
    model = gs.FMSC.from_formula(OLSvsIV().formula, data)
    results = model.fit(cov_type="nonrobust")
    found = {f"DWH {level}": pretest(results, level).params["x"] for level in (0.1, 0.05)}
    found["min-amse"] = model.fit(averaging="min-amse", cov_type="nonrobust").target_estimate
    return _fmsc_and_ends(results) | found


def criteria(data):
    """Figures 3 and 4, and Appendix G.2. One fit gives the J that all six rules need."""
    formula, nobs = ChoosingIVs().formula, len(data)
    selection = gs.MomentSelection.from_formula(formula, data)
    ends = _fmsc_and_ends(gs.FMSC.from_formula(formula, data).fit())
    invalidity = selection.fit(estimator="2sls").candidates["j"].diff().iloc[-1]
    # The last column of R holds x on the orthonormalised instruments, and then its residual.
    *_, on_w, residual = np.linalg.qr(data.to_numpy()[:, [2, 3, 4, 5, 1]], mode="r")[:, -1]
    relevance, direct, rules = nobs * np.log1p((on_w / residual) ** 2), {}, {}
    for name, kappa in {"aic": 2, "bic": np.log(nobs), "hqic": 2.01 * np.log(np.log(nobs))}.items():
        direct[name] = ends["full" if invalidity < kappa else "baseline"]
        direct[f"{name} and ccic"] = ends["full" if invalidity < kappa < relevance else "baseline"]
        rules[name] = {"criterion": name}
        rules[f"{name} and ccic"] = {"criterion": (name, "ccic"), "penalty": (None, name)}

    def fitted():
        return {n: selection.fit(estimator="2sls", **rule).params["x"] for n, rule in rules.items()}

    return ends | spot_checked(direct, fitted, data)


def j_tests(data):
    """Figure 5."""
    results = gs.FMSC.from_formula(ChoosingIVs().formula, data).fit()
    found = {f"J {level}": pretest(results, level, "j").params["x"] for level in (0.1, 0.05)}
    return _fmsc_and_ends(results) | found


def _cases():
    for nobs, step in itertools.product((50, 100), range(4)):
        rho = step / 5 or 0
        yield Case(f"OLS n={nobs} pi=0.2 rho={rho}", "rmse", OLSvsIV(nobs, 0.2, rho), ols_or_2sls)
        rho = step / 10 or 0
        for gamma, rules in ((0.2, criteria), (0.1, j_tests)):
            cell, design = f"IVs n={nobs} gamma={gamma} rho={rho}", ChoosingIVs(nobs, gamma, rho)
            yield Case(cell, "rmse", design, rules)
    for name, share, step in itertools.product(DESIGNS, (0.1, 0.2, 0.3, 0.4), range(6)):
        cell, design = (
            f"{name} share={share} rho={step / 10:g}",
            DESIGNS[name](100, share**0.5, step / 10),
        )
        for group, alphas in (("level 95", ALPHAS[:1]), ("lower levels", ALPHAS[1:])):
            yield Case(cell, group, design, functools.partial(intervals, design.formula, alphas))
        yield Case(cell, "variant", design, authors_code)


PAPER = Paper(list(_cases()), lambda table: 1000 if table.isdigit() else 10_000)
