"""The many-instrument methods side by side, under heteroskedasticity.

Usage: python tests/studies/many_instruments.py [--reps 300]
"""

import argparse
from dataclasses import dataclass

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Design, run

TEXTBOOK = {"inference": "conventional"}


@dataclass(frozen=True)
class Heteroskedastic(Design):
    """In half of the rows the instruments, and a part of the error, are twice as large.

    The errors' correlation is 0.5. The first stage is spread evenly over the instruments, declines
    in their written order, or rests on three that come in no order.
    """

    shape: str
    nobs: int = 400
    instruments: int = 40
    concentration: float = 120
    target = "x1"
    truth = 0.5

    def draw(self, seed=0):
        """The arrays of a model with a constant."""
        rng, count = np.random.default_rng(seed), self.instruments
        scale = np.resize([1, 2], self.nobs) / np.sqrt(2.5)
        z, (v, e) = scale * rng.normal(size=(count, self.nobs)), rng.normal(size=(2, self.nobs))
        slopes = {
            "even": np.ones(count),
            "declining": (1 - np.arange(count) / count) ** 4,
            "sparse": 1.0 * (rng.permutation(count) < 3),
        }[self.shape]
        x = np.sqrt(self.concentration / self.nobs / (slopes @ slopes)) * slopes @ z + v
        y, one = self.truth * x + 0.5 * v + np.sqrt(0.75) * scale * e, np.ones(self.nobs)
        return [y, np.column_stack([one, x]), np.column_stack([one, z.T])]


def linear(data):
    model = gs.LinearIV(*data)
    return {
        name: model.fit(estimator=name.lower(), **TEXTBOOK)
        for name in ("2SLS", "LIML", "UJIVE", "HFUL")
    }


def nested(data):
    chooser, averager = gs.DonaldNewey(*data), gs.MA2SLS(*data)
    return {
        "DonaldNewey": chooser.fit(**TEXTBOOK),
        "DonaldNewey, LIML": chooser.fit(estimator="liml", **TEXTBOOK),
        "MA2SLS": averager.fit(**TEXTBOOK),
        "MA2SLS, LIML": averager.fit(estimator="liml", **TEXTBOOK),
    }


METHODS = {
    "linear": linear,
    "nested": nested,
    "CSA2SLS": lambda data: gs.CSA2SLS(*data).fit(**TEXTBOOK),
    "LassoIV": lambda data: gs.LassoIV(*data).fit(**TEXTBOOK),
}


def study(shape, reps, jobs):
    found = run(Heteroskedastic(shape), METHODS, reps, n_jobs=jobs)
    table = found.pivot(index="estimator", columns="statistic", values="value")
    return table[["median_bias", "median_abs_error", "coverage", "failed"]].round(3)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for shape in ("even", "declining", "sparse"):
        print(f"{shape}\n{study(shape, options.reps, options.jobs)}\n", flush=True)


if __name__ == "__main__":
    main()
