"""DiTraglia (2016): Tables 8-13, points on the curves of Figures 1-5, and Appendix G.2."""

import functools
import itertools

import numpy as np

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs, Estimate, OLSvsIV, pretest
from papers.cases import Case, Paper, data_seed, spot_checked
from papers.two_candidates import TwoCandidates, local_maximum

ALPHAS = (0.05, 0.1, 0.2)
DESIGNS = {"OLS": OLSvsIV, "IVs": ChoosingIVs}
METHODS = {"naive": "naive", "one-step": "shortest-one-step", "two-step": "two-step"}


def fitted_intervals(formula, data):
    results = gs.FMSC.from_formula(formula, data).fit(
        cov_type="nonrobust", use_t=False, inference="conventional"
    )
    draws = {"draws": 1024, "seed": data_seed(data)}
    return {
        f"{name} alpha={alpha}": Estimate(
            results.target_estimate,
            *results.post_selection_conf_int(alpha, method, **draws).to_numpy()[0],
        )
        for alpha, (name, method) in itertools.product(ALPHAS, METHODS.items())
    }


def intervals(formula, data):
    """Ours, and those of the author's code (github.com/fditraglia/fmscr).

    That code finds each two-step limit by one local search, which can miss the extreme. It also
    takes the suspect instrument net of the others.
    """
    ours, theirs, direct, variants = TwoCandidates(data), TwoCandidates(data, net=True), {}, {}
    for alpha in ALPHAS:
        direct |= ours.intervals(alpha)
        variants |= theirs.intervals(alpha, local_maximum)
    found = spot_checked(direct, functools.partial(fitted_intervals, formula, data), data)
    return found | {f"{name} | author's code": one for name, one in variants.items()}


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
        yield Case(cell, "intervals", design, functools.partial(intervals, design.formula))


def _reps(table):
    return 1000 if table.isdigit() else 10_000 if table in ("Figure 1", "Figure 2") else 20_000


PAPER = Paper(list(_cases()), _reps)
