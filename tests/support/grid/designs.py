"""The coverage grid's data. A design takes a random generator, and returns a `Sample`.

The two equations' errors are correlated at 0.9, unless a design says otherwise. F is the expected
first-stage F under homoskedasticity, so that F = 1 is no identification.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TRUTH = {"x": 1.0, "x2": -0.5, "w": 0.5}


@dataclass(frozen=True)
class Sample:
    """A linear model's data, and what its user would state about them."""

    data: pd.DataFrame
    instruments: list[str]
    endogenous: tuple[str, ...] = ("x",)
    controls: tuple[str, ...] = ("w",)
    suspects: tuple[str, ...] = ()
    #: Arguments of `from_formula`, each of which names a column.
    declared: dict[str, str] = field(default_factory=dict)
    clusters: tuple[str, ...] = ()

    @property
    def formula(self):
        doubted = [f"suspect({name})" for name in self.suspects]
        bracket = f"[{' + '.join(self.endogenous)} ~ {' + '.join([*self.instruments, *doubted])}]"
        return "y ~ " + " + ".join([*self.controls, bracket] if self.endogenous else self.controls)


def named(letter, rows):
    return {f"{letter}{j}": row for j, row in enumerate(rows, 1)}


def assemble(z, signal, u, e, w, rho=0.9, columns=None, **stated):
    """x = signal + w/2 + v and y = x + w/2 + u, where v = ρu + √(1 − ρ²)·e."""
    x = signal + w / 2 + rho * u + np.sqrt(1 - rho**2) * e
    y = TRUTH["x"] * x + TRUTH["w"] * w + u
    data = pd.DataFrame({"y": y, "x": x, "w": w} | named("z", z) | (columns or {}))
    return Sample(data, list(named("z", z)), **stated)


def even(z, f, pieces=None):
    """A first stage to which all instruments add alike."""
    return z.sum(axis=0) * np.sqrt((f - 1) / (pieces or z.shape[1]))


def shifted(sample, by):
    return replace(sample, data=sample.data.assign(y=sample.data["y"] + by))


def lognormal(normal):
    return (np.exp(normal) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def independent(rng, n, k, f, heteroskedastic=False):
    z, (u, e, w) = rng.normal(size=(k, n)), rng.normal(size=(3, n))
    scale = np.sqrt((1 + z[0] ** 2) / 2) if heteroskedastic else 1
    return assemble(z, even(z, f), scale * u, scale * e, w)


def weighted(rng, n, k, f):
    """Lognormal sampling weights, which have nothing to do with the errors' variance."""
    sample = independent(rng, n, k, f)
    data = sample.data.assign(weight=rng.lognormal(size=n))
    return replace(sample, data=data, declared={"weights": "weight"})


def two_endogenous(rng, n, f, f2):
    """Two instruments for each regressor. The second's error is correlated with u at 0.6."""
    z, (u, e, e2, w) = rng.normal(size=(4, n)), rng.normal(size=(4, n))
    x2 = even(z[2:], f2) + 0.6 * u + 0.8 * e2
    sample = assemble(z, even(z[:2], f), u, e, w, columns={"x2": x2}, endogenous=("x", "x2"))
    return shifted(sample, TRUTH["x2"] * x2)


def skewed(rng, n, k, f, errors_too=True):
    """Lognormal instruments; and lognormal errors, or normal ones whose variance rises with z1."""
    z, errors = lognormal(rng.normal(size=(k, n))), rng.normal(size=(2, n))
    u, e = lognormal(errors) if errors_too else errors * np.sqrt((1 + np.abs(z[0])) / 1.6)
    return assemble(z, even(z, f), u, e, rng.normal(size=n))


def suspect(rng, f, bias, n=1000, overlap=0.0):
    """Two trusted instruments, and a suspect s that explains half of what they leave of x.

    Its direct effect is `bias` standard errors of its moment at the baseline's estimate. With
    `overlap`, its correlation with z1, that effect makes the baseline invalid too.
    """
    z, (own, u, e, w) = rng.normal(size=(2, n)), rng.normal(size=(4, n))
    s = overlap * z[0] + np.sqrt(1 - overlap**2) * own
    sample = assemble(z, np.sqrt(2) * even(z, f) + own, u, e, w, columns={"s": s}, suspects=("s",))
    return shifted(sample, s * bias * np.sqrt(1 / n + 1 / (4 * (f - 1))))


def some_invalid(rng, k, invalid, bias, direct=True, n=1000):
    """Instruments correlated at 0.3, of which the first few are wrong by `bias`/√n.

    They enter the outcome's equation if `direct`, and otherwise respond to its error.
    """
    z = np.sqrt(0.7) * rng.normal(size=(k, n)) + np.sqrt(0.3) * rng.normal(size=n)
    (u, e, w), size = rng.normal(size=(3, n)), bias / np.sqrt(n)
    signal = 0.4 * z.sum(axis=0)
    if direct:
        return shifted(assemble(z, signal, u, e, w, rho=0.5), size * z[:invalid].sum(axis=0))
    z[:invalid] += size * u
    return assemble(z, signal, u, e, w, rho=0.5)


def many(rng, n=400, k=40, concentration=120, relevant=None, controls=0, rho=0.5):
    """In half of the rows the instruments and a part of the error are twice as large."""
    scale = np.where(np.arange(n) % 2, 2, 1) / np.sqrt(2.5)
    z, (v, e, w) = rng.normal(size=(k, n)) * scale, rng.normal(size=(3, n))
    others = named("w", rng.normal(size=(controls, n)))
    x = z[:relevant].sum(axis=0) * np.sqrt(concentration / n / (relevant or k)) + w / 2 + v
    y = x + w / 2 + rho * v + np.sqrt(1 - rho**2) * scale * e
    data = pd.DataFrame({"y": y, "x": x, "w": w} | named("z", z) | others)
    return Sample(data, list(named("z", z)), controls=("w", *others))


def judges(rng, count, cases, rare):
    """A decision with no effect: on a binary outcome of 3%, or on a normal one, by judge."""
    judge, (u, e) = np.repeat(np.arange(count), cases), rng.normal(size=(2, count * cases))
    x = np.linspace(-0.8, 0.8, count)[judge] + 0.6 * u + 0.8 * e > 0
    data = pd.DataFrame({"y": 1.0 * (u > 1.88) if rare else u, "x": 1.0 * x, "judge": judge})
    return Sample(data, ["C(judge)"], controls=(), clusters=() if rare else ("judge",))


def differing_effects(rng, k, f, n=400):
    """Half of the instruments identify an effect of 0, and half one of 2. The target is 1."""
    sample = independent(rng, n, k, f)
    z = sample.data[sample.instruments].to_numpy().T
    return shifted(sample, even(z[::2], f) - even(z[1::2], f))


def shared(rng, count, *groupings):
    """Standard normal variables, half of whose variance is common to groups."""
    common = sum(rng.normal(size=(count, group.max() + 1))[:, group] for group in groupings)
    return (common / np.sqrt(len(groupings)) + rng.normal(size=common.shape)) / np.sqrt(2)


def groups_of(count, size, unequal):
    """With `unequal`, the largest group is twenty times the smallest."""
    sizes = np.geomspace(1, 20 if unequal else 1, count)
    return np.repeat(np.arange(count), np.round(size * sizes / sizes.mean()).astype(int))


def clustered(rng, count, k, f, size=15, unequal=False):
    """`f` is roughly the cluster-robust F."""
    group = groups_of(count, size, unequal)
    (u, e, w), z = np.split(shared(rng, 3 + k, group), [3])
    signal = even(z, f, 4 * count)
    return assemble(z, signal, u, e, w, columns={"group": group}, clusters=("group",))


def exogenous(sample):
    """For OLS: the first instrument takes the place of x, with the same errors."""
    data = sample.data.assign(x=sample.data["z1"])
    data["y"] += TRUTH["x"] * (data["x"] - sample.data["x"])
    return replace(sample, data=data, instruments=[], endogenous=(), controls=("x", "w"))


def two_way(rng, count, k, f):
    row, column = np.divmod(np.arange(4 * count**2) // 4, count)
    (u, e, w), z = np.split(shared(rng, 3 + k, row, column), [3])
    columns = {"row": row, "column": column}
    return assemble(z, even(z, f, 8 * count), u, e, w, columns=columns, clusters=tuple(columns))


def units(rng, count, periods, k, f):
    """The user names the unit, and says nothing of the covariance."""
    sample = clustered(rng, count, k, f, periods)
    data = sample.data.assign(period=np.tile(np.arange(periods), count))
    return replace(sample, data=data, clusters=(), declared={"unit": "group", "time": "period"})


def pairs(rng, levels, k, f):
    """An absorbed effect for every two rows, which is in the instruments and the errors."""
    level = np.repeat(np.arange(levels), 2)
    effect = rng.normal(size=levels)[level]
    z, (u, e, w) = rng.normal(size=(k, 2 * levels)) + effect, rng.normal(size=(3, 2 * levels))
    stated = {"columns": {"level": level}, "declared": {"absorb": "level"}}
    return assemble(z, even(z, f, levels), u + effect, e, w, **stated)


def few_treated(rng, treated, count=30):
    """The control is a dummy for a few clusters."""
    group = groups_of(count, 10, unequal=False)
    (u, e), z = np.split(shared(rng, 3, group), [2])
    stated = {"columns": {"group": group}, "clusters": ("group",)}
    return assemble(z, z[0], u, e, 1.0 * (group < treated), **stated)


def autoregressive(rng, *shape, root=0.9):
    """Stationary along the last axis, with variance one."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - root**2)
    return lfilter([1], [1, -root], shocks)


def series(rng, periods, k):
    """Every variable is an AR(1) of 0.9."""
    (u, e, w), z = np.split(autoregressive(rng, 3 + k, periods), [3])
    stated = {"columns": {"period": np.arange(periods)}, "declared": {"time": "period"}}
    return assemble(z, z.sum(axis=0), u, e, w, **stated)


def own_lags(rng, periods):
    """x is an AR(1) of 0.9, instrumented by three of its lags. u is correlated with its shock."""
    x, (e, w) = autoregressive(rng, periods + 3), rng.normal(size=(2, periods))
    z = named("z", [x[3 - lag : -lag] for lag in (1, 2, 3)])
    u = 0.9 * (x[3:] - 0.9 * z["z1"]) / np.sqrt(0.19) + np.sqrt(0.19) * e
    columns = {"y": x[3:] + w / 2 + u, "x": x[3:], "w": w, "period": np.arange(periods)}
    return Sample(pd.DataFrame(columns | z), list(z), declared={"time": "period"})


def common_shocks(rng, k, count=20, periods=20):
    """Half of each variable's variance is an AR(1) of 0.5 that all units share."""
    period = np.tile(np.arange(periods), count)
    common = autoregressive(rng, 3 + k, periods, root=0.5)[:, period]
    (u, e, w), z = np.split((common + rng.normal(size=common.shape)) / np.sqrt(2), [3])
    stated = {"columns": {"period": period}, "declared": {"time": "period"}}
    return assemble(z, z.sum(axis=0), u, e, w, **stated)


def long_panel(rng, count, periods, k):
    """A few independent units, in each of which every variable is an AR(1) of 0.9."""
    (u, e, w), z = np.split(autoregressive(rng, 3 + k, count, periods).reshape(3 + k, -1), [3])
    columns = dict(zip(("group", "period"), np.divmod(np.arange(len(u)), periods), strict=True))
    declared = {"unit": "group", "time": "period"}
    return assemble(z, z.sum(axis=0), u, e, w, columns=columns, declared=declared)


def dynamic_panel(rng, count, periods, root, control=0.0):
    """y = root·lag(y) + control·w + an effect + an error whose variance differs by unit."""
    (v, w), effect = rng.normal(size=(2, count, periods + 100)), rng.normal(size=(count, 1))
    y = lfilter([1], [1, -root], control * w + effect + v * rng.uniform(0.5, 1.5, (count, 1)))
    unit, period = np.divmod(np.arange(count * periods), periods)
    columns = {"y": y[:, 100:].ravel(), "w": w[:, 100:].ravel()}
    return pd.DataFrame(columns | {"unit": unit, "period": period})


def consumption(rng, periods=200):
    """Log growth, an AR(1) of only 0.1, and log returns, for δ = 0.97 and γ = 2."""
    growth = 0.02 * autoregressive(rng, periods + 1, root=0.1)
    shock = (growth - 0.1 * np.r_[0, growth[:-1]]) / 0.02
    error = 0.04 * (-0.9 * shock + np.sqrt(0.19) * rng.normal(size=periods + 1))
    returns = -np.log(0.97) + 2 * (growth + 0.02) + error - 0.04**2 / 2
    return pd.DataFrame({"growth": growth, "returns": returns, "period": np.arange(periods + 1)})


def euler(rng, periods=200):
    """The moments of δ·R·g^−γ − 1."""
    growth, returns, _ = consumption(rng, periods).to_numpy().T
    Z = np.column_stack([np.ones(periods), 50 * growth[:-1], 50 * returns[:-1]])
    return lambda b: Z * (b[0] * np.exp(returns[1:] - b[1] * (growth[1:] + 0.02)) - 1)[:, None]


def counts(rng, f, n=500):
    """A count whose mean is proportional to exp(x/2), and three instruments."""
    z, (u, e) = rng.normal(size=(3, n)), rng.normal(size=(2, n))
    x = even(z, f) + 0.9 * u + np.sqrt(0.19) * e
    return pd.DataFrame({"y": rng.poisson(np.exp(0.5 + 0.5 * x + 0.5 * u)), "x": x} | named("z", z))


def counts_with_controls(rng, f, n):
    """The same with ten controls of no effect."""
    return counts(rng, f, n).assign(**named("w", rng.normal(size=(10, n))))


def poisson(rng, f, n=500):
    """The moments of y·exp(−a − bx) − 1."""
    y, x, *z = counts(rng, f, n).to_numpy().T
    Z = np.column_stack([np.ones(n), *z])
    return lambda b: Z * (y * np.exp(-b[0] - b[1] * x) - 1)[:, None]


def market(rng, demand_f, supply_f, n=1000, bias=0.0, shifters=2):
    """Demand q = −p + w/2 + u and supply q = p + v, each with its shifters, d and s.

    An equation's F is that of the other's shifters, and the price's error correlates with its own
    at 0.9. The last s also enters demand, by `bias`/√n.
    """
    (d, s), (u, e, w) = rng.normal(size=(2, shifters, n)), rng.normal(size=(3, n))
    demand = w / 2 + np.sqrt(3.2) * even(d, supply_f) + u + s[-1] * bias / np.sqrt(n)
    supply = np.sqrt(3.2) * even(s, demand_f) - 0.6 * u + 0.8 * e
    columns = {"q": (demand + supply) / 2, "p": (demand - supply) / 2, "w": w}
    return pd.DataFrame(columns | named("d", d) | named("s", s))
