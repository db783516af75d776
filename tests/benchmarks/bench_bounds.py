"""Moment functions that are slow to call, and the shortest interval for a bound on the bias."""

import numpy as np
from harness import Line, case, faster, measure, seconds
from scipy import optimize, stats

DUAL = {1: "inf", 2: 2, "inf": 1}


def exponential_model(n_suspects, nobs=1000):
    """A count-like outcome with one endogenous regressor: its columns, and its moment function."""
    rng = np.random.default_rng(0)
    z, (w, e, v) = rng.normal(size=(nobs, 3 + n_suspects)), rng.normal(size=(3, nobs))
    x = z.sum(axis=1) / np.sqrt(z.shape[1]) + (e + v) / 2
    y = np.exp(0.2 + 0.4 * x - 0.3 * w) + e / 2
    X, Z = np.column_stack([np.ones(nobs), w, x]), np.column_stack([np.ones(nobs), w, z])
    return y, X, Z, lambda params: Z * (y - np.exp(X @ params))[:, None]


def many_subsets(part):
    import gmmselect as gs

    y, X, Z, moments = exponential_model(16)
    suspect, start = {f"z{j}": [j] for j in range(5, 21)}, np.zeros(3)
    trusted = Z[:, :5].copy()
    return {
        "linearized": lambda: len(
            gs.FMSC.from_moments(moments, start, suspect=suspect)
            .fit(target="p2", estimator="linearized")
            .record.decision.scan
        ),
        "baseline": lambda: (
            gs.GMM.from_moments(lambda params: trusted * (y - np.exp(X @ params))[:, None], start)
            .fit()
            .nobs
        ),
        "linear": lambda: len(gs.FMSC(y, X, trusted, suspect=Z[:, 5:]).fit().record.decision.scan),
    }[part]


@case
def linearized():
    ours, baseline, linear = (
        measure(many_subsets, part) for part in ("linearized", "baseline", "linear")
    )
    assert ours.answer == linear.answer == 2**16
    both = baseline.seconds + linear.seconds
    yield Line(
        "FMSC over 2^16 subsets of a nonlinear model, linearized",
        seconds(ours.seconds),
        f"its baseline's fit and 2^16 linear candidates: {seconds(both)}",
        f"{ours.seconds / both:.2f}× the time",
        "≤ 3×",
        ours.seconds <= 3 * both,
    )


def large_summary():
    """200 moments, of which 150 are doubted, for 10 parameters."""
    rng = np.random.default_rng(0)
    root = rng.normal(size=(200, 400)) / 20
    means = root @ rng.normal(size=400) / np.sqrt(1000)
    return means, rng.normal(size=(200, 10)), root @ root.T, 1000, np.zeros(10)


def bound_for(norm):
    return 0.01 * 150 ** (1 / float(norm))


def by_path(norm):
    import gmmselect as gs

    summary = large_summary()

    def work():
        model = gs.FMSC.from_summary(*summary, suspect={"Doubted": range(50, 200)})
        found = model.bias_aware("p0", bound_for(norm), norm=norm)
        return found.upper - found.estimate

    return work


def by_general_solver(norm):
    """One program, compiled once, and a search over its penalty on the bias."""
    import cvxpy as cp

    _, slopes, cov, nobs, _ = large_summary()

    def work():
        k, penalty = cp.Variable(200), cp.Parameter(nonneg=True)
        bias = np.sqrt(nobs) * bound_for(norm) * cp.norm(k[50:], DUAL[norm])
        variance = cp.quad_form(k, cp.psd_wrap(cov))
        unbiased = [slopes.T @ k == -np.eye(10)[0]]
        problem = cp.Problem(cp.Minimize(variance + penalty * bias), unbiased)

        def reach(log_penalty):
            penalty.value = np.exp(log_penalty)
            problem.solve(cp.CLARABEL)
            error = np.sqrt(variance.value)
            return error * stats.foldnorm.ppf(0.95, bias.value / error) / np.sqrt(nobs)

        search = {"bounds": (-8, 2), "options": {"xatol": 1e-3}}
        return optimize.minimize_scalar(reach, **search).fun

    return work


@case
def bias_aware():
    for norm in DUAL:
        ours, general = measure(by_path, norm), measure(by_general_solver, norm, repeats=3)
        assert general.answer * (1 - 1e-5) < ours.answer < general.answer * (1 + 1e-7)
        yield faster(f"bias_aware, 200 moments, norm {norm}", ours, "cvxpy", general.seconds, 10)
