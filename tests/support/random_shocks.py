"""Shift-share designs whose errors follow the shares, and their errors written slowly."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from support.grid.designs import TRUTH, Sample

import gmmselect as gs


@dataclass(frozen=True)
class Regions(Sample):
    """The instruments z1, z2, … are `shares` times the rows of `shocks`."""

    shares: np.ndarray = field(default=None, repr=False)
    shocks: np.ndarray = field(default=None, repr=False)
    groups: pd.Series | None = None

    def model(self, model=gs.LinearIV, formula=None, **stated):
        """In `formula`, z1 stands for the first term."""
        shares, shocks = self.shares, self.shocks  # noqa: F841
        formula = re.sub(r"z(\d+)", r"shift_share(shares, shocks[\1 - 1])", formula or self.formula)
        return model.from_formula(formula, self.data, **self.declared | stated)

    def fit(self, model=gs.LinearIV, **options):
        kwds = None if self.groups is None else {"groups": self.groups}
        return self.model(model).fit(cov_kwds=kwds, **options)


def regions(rng, sectors, n=720, f=50, k=1, spread=0.5, group=1, repeat=1, skewed=False, bias=None):
    """Shares that sum to between 0.3 and 1, of sectors whose log sizes have the deviation `spread`.

    Half of each error's variance is another shift-share. The control w is one too, and predicts the
    shocks. Shocks are correlated at 0.5 within a `group`, and `repeat` rows have the same shares.
    F is each instrument's, roughly, by sector. With a `bias`, the last instrument is suspect, and
    enters the error by so many standard errors.
    """
    sizes = np.exp(spread * rng.standard_normal(sectors))
    shares = rng.random((n // repeat, sectors)) ** 8 * sizes
    shares *= rng.uniform(0.3, 1, (len(shares), 1)) / shares.sum(axis=1, keepdims=True)
    shares, groups = np.repeat(shares, repeat, axis=0), np.arange(sectors) // group
    total = shares.sum(axis=1)

    def by_sector():
        own, common = (
            rng.exponential(size=(2, sectors)) - 1 if skewed else rng.normal(size=(2, sectors))
        )
        return own if group == 1 else (own + common[groups]) / np.sqrt(2)

    def unit(column):
        return column / column.std()

    def error():
        return (unit(shares @ by_sector()) + rng.standard_normal(n)) / np.sqrt(2)

    known, news = by_sector(), np.array([by_sector() for _ in range(k)])
    w, u, e, parts = unit(shares @ known), error(), error(), [unit(shares @ own) for own in news]
    # The variance of a slope on one of `parts`.
    noise = np.sqrt((1 / n + group / sectors * np.exp(4 * spread**2)) / 2)
    x = np.sqrt(f) * noise * sum(parts) + w / 2 + 0.9 * u + np.sqrt(0.19) * e
    y = TRUTH["x"] * x + TRUTH["w"] * w + total + u + (bias or 0) * noise * parts[-1]
    shocks, names = 1 + known / 2 + news, [f"z{j + 1}" for j in range(k)]
    data = pd.DataFrame({"y": y, "x": x, "w": w, "total": total, "people": rng.uniform(1, 3, n)})
    data[names] = shares @ shocks.T
    suspects = () if bias is None else (names.pop(),)
    by = pd.Series(groups, name="industry") if group > 1 else None
    return Regions(data, names, ("x",), ("w", "total"), suspects, {}, (), shares, shocks, by)


def net(columns, controls, weights):
    root = np.sqrt(weights)[:, None]
    return columns - controls @ np.linalg.lstsq(root * controls, root * columns, rcond=None)[0]


def sector_scores(shares, shocks, residuals, weights, groups=None):
    """Σ_s ĝ_s·Σ_i w_i·S_is·e_i within each group, for one ĝ."""
    sums = {}
    for s in range(shares.shape[1]):
        key = s if groups is None else groups[s]
        sums[key] = sums.get(key, 0) + shocks[s] * np.sum(weights * shares[:, s] * residuals)
    return np.array(list(sums.values()))


def slow_akm(y, x, controls, shares, shocks, weights, null, groups=None, regress=True):
    """The estimate, its standard error, and the score statistic at `null`."""
    y, x, z = net(np.column_stack([y, x, shares @ shocks]), controls, weights).T
    root = np.sqrt(weights)
    if regress:
        shocks = np.linalg.lstsq(root[:, None] * shares, root * z, rcond=None)[0]
    else:
        shocks = shocks - np.average(shocks, weights=weights @ shares)
    slope = (weights * z) @ x
    estimate = (weights * z) @ y / slope
    fitted, at_null = (
        np.linalg.norm(sector_scores(shares, shocks, y - b * x, weights, groups))
        for b in (estimate, null)
    )
    return estimate, fitted / abs(slope), ((weights * z) @ (y - null * x) / at_null) ** 2
