"""What a fit knows of its candidates, its choice and its diagnostics."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.errors import warn
from gmmselect.lazy import cached_property
from gmmselect.methods.weights import effective_number
from gmmselect.results import frames
from gmmselect.results.estimates import Estimates


class JTestResult(NamedTuple):
    """A test of the over-identifying restrictions (Sargan 1958; Hansen 1982)."""

    statistic: float
    pvalue: float
    df: int


class Choice(Estimates):
    """Estimates, with the candidates behind them. Frames are made when asked for."""

    @property
    def estimator(self) -> str:
        """The estimator of each candidate."""
        return self.record.estimation.estimator

    @cached_property
    def _all_labels(self) -> pd.Index:
        return frames.labels(self.record)

    @property
    def selected(self) -> Any:
        """The chosen candidate's label, number of instruments, or k; None for an average."""
        return frames.selected(self.record)

    @property
    def selected_blocks(self) -> list[str] | None:
        """The suspect blocks in the chosen candidate; None for an average."""
        chosen = self.record.chosen_blocks()
        return None if chosen is None else [self.record.about.block_names[j] for j in chosen]

    @property
    def selected_instruments(self) -> list[str] | None:
        """The chosen excluded instruments, or moments, baseline first; None for an average."""
        return self.record.chosen_instruments()

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's estimate of the target, and the scores; `criterion` is the rule's."""
        return frames.candidates(self.record, slice(None), self._all_labels.copy())

    @property
    def membership(self) -> pd.DataFrame:
        """Candidates by blocks: which has which."""
        membership = self.record.decision.scan.membership
        blocks = pd.Index(self.record.about.block_names, name="block")
        return pd.DataFrame(membership, self._all_labels.copy(), blocks, copy=True)

    @property
    def model_weights(self) -> pd.Series:
        """The weight of each candidate. A selection puts all on one."""
        return pd.Series(
            self.record.decision.weights, self._all_labels.copy(), name="weight", copy=True
        )

    @property
    def block_weights(self) -> pd.Series:
        """The total weight of the candidates that have each block."""
        return frames.block_weights(self.record)

    @property
    def effective_models(self) -> float:
        """The effective number of candidates, 1/Σw²."""
        return effective_number(self.record.decision.weights)

    @property
    def candidate_params(self) -> pd.DataFrame:
        """Candidates by parameters."""
        return pd.DataFrame(
            self.record.candidate_params,
            self._all_labels.copy(),
            frames.param_index(self.record),
            copy=True,
        )

    @property
    def candidate_bse(self) -> pd.DataFrame:
        """Each candidate's own conventional standard errors."""
        return pd.DataFrame(
            self.record.candidate_bse,
            self._all_labels.copy(),
            frames.param_index(self.record),
            copy=True,
        )

    def _by_target(self, values: Vector) -> float | pd.Series:
        names = self.record.procedure.targets.names
        return float(values[0]) if len(names) == 1 else pd.Series(values, list(names), copy=True)

    @property
    def target_estimate(self) -> float | pd.Series:
        """The target; for an average of estimates, the weighted mean of their targets."""
        return self._by_target(self.record.target[0])

    @property
    def target_bse(self) -> float | pd.Series:
        """The standard error of `target_estimate`, by the delta method on `cov_params`."""
        return self._by_target(self.record.target[1])


class JTests(Choice):
    """Of a model with instruments or other moments: any but OLS."""

    def jtest(self) -> JTestResult:
        """Hansen's J (Sargan's under "nonrobust"), its p-value and its degrees of freedom.

        It is the chosen set's; for an average, the full set's. With no over-identification there
        is no p-value. If the moments' covariance is singular, J is NaN, with a warning.

        Returns
        -------
        named tuple
            `statistic`, `pvalue` and `df`.
        """
        if self.record.full_j.reason:
            warn(f"J is not available: {self.record.j.reason}.")
        return JTestResult(self.record.j.statistic, self.record.j_pvalue, self.record.j.df)

    @property
    def jval(self) -> float:
        """The statistic of `jtest`."""
        return self.jtest().statistic

    @property
    def jpvalue(self) -> float:
        """The p-value of `jtest`."""
        return self.jtest().pvalue
