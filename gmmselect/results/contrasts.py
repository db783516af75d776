"""The results of `t_test`, where a restriction's test is not the conventional one."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats.contrast import ContrastResults

from gmmselect.arguments import probability
from gmmselect.arrays import Matrix, Vector
from gmmselect.inference.default.inference import Inference


class DefaultContrasts(ContrastResults):
    """statsmodels' `effect` and `sd`, with each restriction's own test, which `inference` names."""

    def __init__(self, tests: Inference, values: Vector, effect: Vector, sd: Vector) -> None:
        super().__init__(effect=effect)
        found = [test.test(value) for test, value in zip(tests.tests, values, strict=True)]
        statistics, pvalues = np.array(found).T
        # statsmodels gives these of one restriction as 1 × 1 matrices.
        shape = (1, 1) if len(effect) == 1 else (-1,)
        self.statistic, self.sd = statistics.reshape(shape), sd.reshape(shape)
        self.tvalue, self.pvalue = ((effect - values) / sd).reshape(shape), np.squeeze(pvalues)
        self.inference, self._tests = tests.names, tests

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """The ends of each combination's confidence set."""
        return self._tests.limits(probability("alpha", alpha))

    def summary_frame(self, xname: list[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each restriction."""
        lower, upper = self.conf_int(alpha).T
        columns = {
            "coef": self.effect,
            "std err": self.sd.ravel(),
            "test": self.inference,
            "p-value": np.atleast_1d(self.pvalue),
            "Conf. Int. Low": lower,
            "Conf. Int. Upp.": upper,
        }
        return pd.DataFrame(columns, xname or self.c_names)

    def summary(
        self, xname: list[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> SimpleTable:
        """The same as a table that prints, with each set in full."""
        frame, sets = self.summary_frame(xname, alpha).iloc[:, :4], self._tests.sets(alpha)
        rows = [
            [f"{coef:.4f}", f"{error:.3f}", name, f"{pvalue:.3f}", f"{found or 'not available'}"]
            for (coef, error, name, pvalue), found in zip(frame.to_numpy(), sets, strict=True)
        ]
        heads = [*frame.columns, f"{100 * (1 - alpha):g}% set"]
        title = "Test for Constraints" if title is None else title or None
        return SimpleTable(rows, heads, list(frame.index), title)
