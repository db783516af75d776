"""The many-instrument methods under heteroskedasticity.

Usage: python tests/studies/many_instruments.py {size,methods,controls} [--reps N] [--seed S]
"""

import argparse
from dataclasses import dataclass

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Design, Estimate, run
from gmmselect.simulation.designs import frame


@dataclass(frozen=True)
class Heteroskedastic(Design):
    """Half of the rows have instruments, and a part of the error, twice as large.

    The errors' correlation is 0.5. The first stage is spread evenly over the instruments, declines
    in their written order, or rests on three that come in no order.
    """

    concentration: float = 500
    shape: str = "even"
    nobs: int = 1000
    instruments: int = 100
    #: Absorbed groups of equal size; one is an intercept.
    groups: int = 1
    truth = 0.5

    def draw(self, seed=0):
        rng, count = np.random.default_rng(seed), self.instruments
        scale = np.resize([1, 2], self.nobs) / np.sqrt(2.5)
        z, (v, e) = scale * rng.normal(size=(count, self.nobs)), rng.normal(size=(2, self.nobs))
        slopes = {
            "even": np.ones(count),
            "declining": (1 - np.arange(count) / count) ** 4,
            "sparse": rng.permutation(count) < 3,
        }[self.shape]
        x = np.sqrt(self.concentration / self.nobs / (slopes * 1.0 @ slopes)) * slopes @ z + v
        y = self.truth * x + 0.5 * v + np.sqrt(0.75) * scale * e
        return frame(y, x, z, group=rng.permutation(self.nobs) % self.groups)


def build(model, data):
    exog, instruments = data[["x"]], data.filter(regex="^z")
    if data["group"].any():
        return model(data["y"], exog, instruments, absorb=data["group"])
    return model(data["y"], exog.assign(const=1.0), instruments.assign(const=1.0))


def jackknives(data):
    """The AR set may be empty or in pieces, so its coverage is that of its test."""
    model = build(gs.LinearIV, data)
    fits = {name: model.fit(estimator=name.lower()) for name in ("2SLS", "UJIVE", "HFUL")}
    test = fits["UJIVE"].robust_test(Heteroskedastic.truth, method="jackknife-ar")
    rates = {"AR covers": test.pvalue > 0.05}
    for name in ("UJIVE", "HFUL"):
        pvalue = fits[name].jpvalue
        rates |= {} if np.isnan(pvalue) else {f"{name} J rejects": pvalue < 0.05}
    return fits | {"Tests": Estimate(0.0, extras=rates)}


METHODS = {
    "2SLS": lambda data: build(gs.LinearIV, data).fit(),
    "LIML": lambda data: build(gs.LinearIV, data).fit(estimator="liml"),
    "DonaldNewey": lambda data: build(gs.DonaldNewey, data).fit(),
    "DonaldNewey, LIML": lambda data: build(gs.DonaldNewey, data).fit(estimator="liml"),
    "MA2SLS": lambda data: build(gs.MA2SLS, data).fit(),
    "CSA2SLS": lambda data: build(gs.CSA2SLS, data).fit(),
    "LassoIV": lambda data: build(gs.LassoIV, data).fit(),
    "UJIVE": lambda data: build(gs.LinearIV, data).fit(estimator="ujive"),
    "HFUL": lambda data: build(gs.LinearIV, data).fit(estimator="hful"),
}
STUDIES = {
    "size": ({str(c): Heteroskedastic(c) for c in (500, 100, 25)}, {"all": jackknives}),
    "methods": (
        {s: Heteroskedastic(150, s, 500, 50) for s in ("even", "declining", "sparse")},
        METHODS,
    ),
    "controls": (
        {str(g): Heteroskedastic(150, nobs=300, instruments=40, groups=g) for g in (1, 15, 30, 60)},
        {"all": jackknives},
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--designs", nargs="+")
    parser.add_argument("--methods", nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    designs, estimators = STUDIES[options.study]
    estimators = {name: estimators[name] for name in options.methods or estimators}
    for name in options.designs or designs:
        study = run(designs[name], estimators, options.reps, options.seed, n_jobs=options.jobs)
        table = study.pivot(index="estimator", columns="statistic", values="value")
        shown = table.filter(regex="^(median_|coverage|failed|mean: )")
        print(f"{options.study}: {name}\n{shown.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
