"""The results of `t_test` and `wald_test`, where the test is not the conventional one."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats.contrast import ContrastResults

from gmmselect.arguments import probability
from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import counted
from gmmselect.inference.default.base import TITLES
from gmmselect.inference.default.inference import Inference
from gmmselect.inference.default.restrictions import RestrictionsTest
from gmmselect.labels import level_text


class JointContrast(ContrastResults):
    """The test that `inference` names. `df_denom` is NaN unless its statistic is an F."""

    def __init__(self, test: RestrictionsTest, count: int, scalar: bool) -> None:
        super().__init__()
        self.inference, self.pvalue = test.name, np.float64(test.pvalue)
        self.statistic = self.fvalue = test.statistic if scalar else np.array([[test.statistic]])
        self.df_num, self.df_denom, self._test = count, test.df, test

    def summary(self, xname: object = None, alpha: float = 0.05, title: object = None) -> str:
        """The test in one line."""
        test, count = self._test, self.df_num
        name = TITLES.get(test.name, "jackknife F")
        if not np.isnan(test.df):
            found = f"F({count}, {test.df:.4g}) = {test.statistic:.4g}, "
        else:
            found = f"statistic {test.statistic:.4g}, " if count == 1 else ""
        return f"<{name} test of {counted(count, 'restriction')}: {found}p-value {test.pvalue:.4g}>"

    def __repr__(self) -> str:
        return self.summary()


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
        heads = [*frame.columns, f"{level_text(alpha)} set"]
        title = "Test for Constraints" if title is None else title or None
        return SimpleTable(rows, heads, list(frame.index), title)
