"""A strong, valid design: x is endogenous, a to d are its instruments, and w is a control."""

import numpy as np
import pandas as pd


def plain(n=2000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 7)), columns=["a", "b", "c", "d", "w", "e", "v"])
    data["x"] = data[["a", "b", "c", "d", "v", "e"]].sum(axis=1)
    return data.assign(y=data["x"] + data["w"] + data["e"])


def by(*groups, **options):
    """The arguments of `fit` that cluster by these columns."""
    return {"cov_type": "cluster", "cov_kwds": {"groups": list(groups), **options}}
