"""Small panels, and their lags built by a merge."""

import numpy as np
import pandas as pd


def panel(units=30, periods=12, seed=0, gaps=0.0, step=1):
    """Sorted by firm and year; or without a share `gaps` of the rows, and shuffled."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(units * periods, 6)), columns=list("abcwev"))
    data["firm"] = np.repeat([f"f{j:03}" for j in range(units)], periods)
    data["year"] = np.tile(1950 + step * np.arange(periods), units)
    data["q"] = rng.choice(["m", "f", "d"], len(data))
    data = data.eval("x = a + b + c + v + e").eval("y = x + w + e")
    return data.sample(frac=1 - gaps, random_state=seed) if gaps else data


def autoregressive_panel():
    """y = 0.4·lag(y) + a unit effect + noise, for 150 units `i` and 6 periods `t`."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(6, 150)) + rng.normal(size=150)
    for t in range(1, 6):
        y[t] += 0.4 * y[t - 1]
    return pd.DataFrame(y).rename_axis(index="t", columns="i").stack().reset_index(name="y")


def merged(data, values, k=1, step=1):
    """`values` of the same firm, `k` steps earlier."""
    keys = data[["firm", "year"]]
    earlier = keys.assign(year=keys.year + k * step, value=values)
    return keys.merge(earlier, how="left", on=["firm", "year"])["value"].set_axis(data.index)
