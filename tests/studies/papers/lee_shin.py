"""Lee and Shin (2021): Tables 1-4 and 6-10.

Their replication code (github.com/yshin12/ls-csa) departs from their formulas. The flat signal's
coefficients ignore the instruments' correlation, which `design_of` follows. `authors_code` has the
other departures.
"""

import itertools
from dataclasses import dataclass
from numbers import Integral

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Estimate, LeeShin
from gmmselect.simulation.designs import first_stage
from papers.cases import Case, Paper, data_seed, spot_checked
from papers.nested_stages import NestedStages, least_weights
from papers.subset_stages import (
    approximate_mse,
    average_projections,
    complete_averages,
    cross_validated,
)

COVARIANCES = (0.9, 0.1)


@dataclass(frozen=True)
class TwoOutcomes(LeeShin):
    """An outcome for each covariance of the errors. One cross-validated k then serves both."""

    c: float = 0.0

    def draw(self, seed=0):
        data = super().draw(seed)
        y, x, z = data["y"].to_numpy(), data["x"].to_numpy(), data.to_numpy()[:, 2:]
        u = x - z @ first_stage(self.signal, self.n_instruments, self.r2, self.rho_z)
        own = y - self.truth * x
        outcomes = {f"c={c}": self.truth * x + c * u + np.sqrt(1 - c**2) * own for c in COVARIANCES}
        return data.drop(columns="y").assign(**outcomes)


def design_of(nobs, rho_z, r2, signal):
    count = {100: 20, 1000: 30}[nobs]
    if signal == "equal":
        odds = r2 / (1 - r2) * (1 + (count - 1) * rho_z)
        r2 = odds / (1 + odds)
    return TwoOutcomes(signal, nobs, count, rho_z, r2=r2)


def _arrays(data):
    """The outcomes by name, x and the instruments."""
    values, count = data.to_numpy(), len(COVARIANCES)
    outcomes = dict(zip(data.columns[-count:], values[:, -count:].T, strict=True))
    return outcomes, values[:, 0], values[:, 1:-count]


def _with_intercept(*columns):
    return [np.column_stack([one, np.ones(len(one))]) for one in columns]


def _estimate(results):
    extras = {"k": results.selected} if isinstance(results.selected, Integral) else {}
    return Estimate(results.params.iloc[0], *results.conf_int().to_numpy()[0], extras=extras)


def _fits(y, x, z, k, seed):
    arrays = y, *_with_intercept(x, z)
    csa, donald_newey = gs.CSA2SLS(*arrays), gs.DonaldNewey(*arrays).fit(inference="conventional")
    return {
        "2SLS": donald_newey.candidate(z.shape[1]),
        "DN": donald_newey,
        "KO": gs.MA2SLS(*arrays).fit(method="P", inference="conventional"),
        "CSA.AMSE": csa.fit(max_subsets=100, seed=seed, inference="conventional"),
        "CSA.CV": csa.fit(k=k, max_subsets=100, seed=seed, inference="conventional"),
    }


def _ols(y, x):
    return NestedStages(y, x, x[:, None], intercept=True).estimate(np.ones(1))


def fitted(data, k="cv"):
    """gmmselect's estimates. `k` is that of CSA.CV."""
    (outcomes, x, z), found = _arrays(data), {}
    for name, y in outcomes.items():
        fits = _fits(y, x, z, k, data_seed(data))
        k = int(fits["CSA.CV"].selected)
        found |= {f"{method} {name}": _estimate(fit) for method, fit in fits.items()}
        found[f"OLS {name}"] = _ols(y, x)
    return found


def direct(data):
    """The same from one basis and one set of subsets, which the methods share."""
    (outcomes, x, z), seed = _arrays(data), data_seed(data)
    every = {name: NestedStages(y, x, z, intercept=True) for name, y in outcomes.items()}
    averages, single = average_projections(every["c=0.9"], seed), np.eye(z.shape[1])
    by_folds, found = int(cross_validated(x, z, np.arange(len(x)) % 10, seed).argmin()) + 1, {}
    for name, stages in every.items():
        chosen = stages.best_of(single)
        by_amse = approximate_mse(stages, averages, stages.pilot()).argmin() + 1
        found |= {
            f"OLS {name}": _ols(outcomes[name], x),
            f"2SLS {name}": stages.estimate(single[-1]),
            f"DN {name}": stages.estimate(chosen, k=chosen @ stages.sizes),
            f"KO {name}": stages.estimate(stages.averaged(0, 1)),
        }
        for rule, k in (("AMSE", by_amse), ("CV", by_folds)):
            found[f"CSA.{rule} {name}"] = stages.instrumented(averages[k - 1] @ stages.on_x, k=k)
    return spot_checked(
        found, lambda: {n: e.value for n, e in fitted(data, by_folds).items()}, data
    )


def _authors_variance(x, z):
    return x.var() * (1 - (np.corrcoef(x, z.T)[0, 1:] ** 2).max())


def authors_code(data):
    """Donald-Newey and MA2SLS as the replication code has them. It departs in four ways.

    1. The pilot's Mallows variance is that of the one instrument most correlated with x.
    2. Donald and Newey's criterion has σ⁴ for σ².
    3. MA2SLS's criterion lacks the term 2σ²s·K'w, and counts the intercept in d but not in K.
    4. The target is the mean of the slope and the intercept.
    """
    outcomes, x, z = _arrays(data)
    variance, found = _authors_variance(x, z), {}
    for name, y in outcomes.items():
        stages = NestedStages(y, x, z, intercept=True)
        (sigma2, s, r, signal), sizes = stages.pilot(variance), stages.sizes
        k = (r**2 * sizes**2 + sigma2**2 * (stages.rss + s * sizes)).argmin() + 1
        b = 2 * (sigma2 * s + r**2 * (5 + signal / (1 - x.mean()) ** 2))
        weights = least_weights(stages.quadratic(sigma2, r), -b * sizes, 0, 1)
        found[f"DN {name} | authors' code"] = stages.estimate(1.0 * (sizes == k), k=k)
        found[f"KO {name} | authors' code"] = stages.estimate(weights)
    return found


def authors_csa(data):
    """CSA by AMSE with the pilot of `authors_code`. Their k stops short of all the instruments."""
    outcomes, x, z = _arrays(data)
    every = {name: NestedStages(y, x, z, intercept=True) for name, y in outcomes.items()}
    averages, found = average_projections(every["c=0.9"], data_seed(data)), {}
    for name, stages in every.items():
        pilot = stages.pilot(_authors_variance(x, z))
        k = approximate_mse(stages, averages, pilot)[:-1].argmin() + 1
        estimate = stages.instrumented(averages[k - 1] @ stages.on_x, k=k)
        found[f"CSA.AMSE {name} | authors' code"] = estimate
    # Table 10's last row is Table 1's.
    return found | {"CSA.AMSE R=100 c=0.9 | authors' code": found["CSA.AMSE c=0.9 | authors' code"]}


def obstacle(row, own):
    """2SLS on one instrument has no mean, and on two no MSE. Donald-Newey often takes so few."""
    too_few = {"bias": 1, "mse": 2}.get(row.statistic)
    if too_few and row.estimator.startswith("DN") and own["k"].min() <= too_few:
        return "no finite moments"
    return None


def subset_counts(data):
    """Table 10's rows for sampled subsets."""
    outcomes, x, z = _arrays(data)
    csa = gs.CSA2SLS(outcomes["c=0.9"], *_with_intercept(x, z))
    return {
        f"CSA.AMSE R={count} c=0.9": _estimate(
            csa.fit(max_subsets=count, seed=data_seed(data), inference="conventional")
        )
        for count in (100, 250, 500, 1000)
    }


def every_subset(data):
    """Table 10's row for all subsets, of which each replication has a million."""
    outcomes, x, z = _arrays(data)
    stages = NestedStages(outcomes["c=0.9"], x, z, intercept=True)
    averages = complete_averages(stages)
    k = approximate_mse(stages, averages, stages.pilot()).argmin() + 1
    return {"CSA.AMSE R=all c=0.9": stages.instrumented(averages[k - 1] @ stages.on_x, k=k)}


CELLS = {
    f"n={nobs} rho_z={rho_z} r2={r2} {signal}": design_of(nobs, rho_z, r2, signal)
    for nobs, rho_z, r2, signal in itertools.product(
        (100, 1000), (0.5, 0), (0.1, 0.01), ("declining", "equal", "half-zero")
    )
}
_TABLE_10 = "n=100 rho_z=0.5 r2=0.01 equal"
PAPER = Paper(
    [
        Case(cell, "ours", one, fitted if "n=100 rho_z=0.5" in cell else direct)
        for cell, one in CELLS.items()
    ]
    + [Case(cell, "variant", one, authors_code) for cell, one in CELLS.items()]
    + [Case(cell, "CSA variant", one, authors_csa) for cell, one in CELLS.items()]
    + [Case(_TABLE_10, "subsets", CELLS[_TABLE_10], subset_counts)]
    + [Case(_TABLE_10, "all subsets", CELLS[_TABLE_10], every_subset)],
    lambda table: 400,
    obstacle,
)
