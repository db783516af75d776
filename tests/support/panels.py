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


def merged(data, values, k=1, step=1):
    """`values` of the same firm, `k` steps earlier."""
    keys = data[["firm", "year"]]
    earlier = keys.assign(year=keys.year + k * step, value=values)
    return keys.merge(earlier, how="left", on=["firm", "year"])["value"].set_axis(data.index)
