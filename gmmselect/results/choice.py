"""What a fit knows of its candidates, its choice and its diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.candidates.sets import labels
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError, warn
from gmmselect.fitting.records import Estimation, JTest, Uncertainty
from gmmselect.inference.conventional import delta_errors
from gmmselect.labels import UNAVAILABLE
from gmmselect.models.base import Model
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.first_stage import FirstStage, first_stage
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.weighting import Singular, j_pvalue
from gmmselect.procedures.base import Decision, Procedure
from gmmselect.results.estimates import Estimates
from gmmselect.rules.weights import effective_number


class Choice(Estimates):
    """Estimates, with the candidates behind them. Frames are made when asked for."""

    def __init__(
        self,
        model: Model,
        params: Vector,
        cov: Matrix,
        uncertainty: Uncertainty,
        estimation: Estimation,
        covariance: Covariance | None,
        procedure: Procedure,
        outcome: Decision,
    ) -> None:
        super().__init__(model, params, cov, uncertainty)
        self._estimation, self._covariance = estimation, covariance
        self._procedure, self._outcome = procedure, outcome

    @cached_property
    def _moments(self) -> Moments:
        self.model._rows()
        assert self._covariance is not None
        return self.model._moments(self._covariance, self._estimation)

    @property
    def estimator(self) -> str:
        """The estimator of each candidate."""
        return self._estimation.estimator

    def _labels(self, positions: Integers | slice = slice(None)) -> pd.Index:
        if self._procedure.size_name:
            return pd.Index(
                self._outcome.details["sizes"][positions], name=self._procedure.size_name
            )
        membership = self._outcome.scan.membership[positions]
        return pd.Index(labels(membership, self._about.block_names), name="candidate")

    @cached_property
    def _all_labels(self) -> pd.Index:
        return self._labels()

    @property
    def selected(self) -> Any:
        """The chosen candidate's label, number of instruments, or k; None for an average."""
        position = self._outcome.selected
        return None if position is None else self._labels(np.array([position])).tolist()[0]

    @property
    def selected_blocks(self) -> list[str] | None:
        """The suspect blocks in the chosen candidate; None for an average."""
        chosen = self._chosen_blocks()
        return None if chosen is None else [self._about.block_names[j] for j in chosen]

    @property
    def selected_instruments(self) -> list[str] | None:
        """The chosen excluded instruments, or moments, baseline first; None for an average."""
        chosen, about = self._chosen_blocks(), self._about
        if chosen is None:
            return None
        return list(
            dict.fromkeys(chain(about.baseline, *(about.block_instruments[j] for j in chosen)))
        )

    def _chosen_blocks(self) -> Integers | None:
        """In the order that the method used."""
        outcome = self._outcome
        if outcome.selected is None:
            return None
        order = outcome.details.get("order", np.arange(len(self._about.block_names)))
        return order[outcome.scan.membership[outcome.selected, order]]

    def _candidate_frame(self, positions: Integers | slice = slice(None)) -> pd.DataFrame:
        columns = {name: values[positions] for name, values in self._outcome.scan.columns.items()}
        estimates, names = columns.pop("estimate"), self._procedure.targets.names
        heads = ["estimate"] if len(names) == 1 else [f"estimate[{name}]" for name in names]
        counts = {name: columns.pop(name) for name in ("n_moments", "converged")}
        if self._about.linear and self.estimator not in ("iterated", "cue"):
            del counts["converged"]
        index = self._all_labels.copy() if isinstance(positions, slice) else self._labels(positions)
        return pd.DataFrame(dict(zip(heads, estimates.T, strict=True)) | columns | counts, index)

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's estimate of the target, and the scores; `criterion` is the rule's."""
        return self._candidate_frame()

    @property
    def membership(self) -> pd.DataFrame:
        """Candidates by blocks: which has which."""
        membership = self._outcome.scan.membership
        return pd.DataFrame(membership, self._all_labels.copy(), self._block_index(), copy=True)

    def _block_index(self) -> pd.Index:
        return pd.Index(self._about.block_names, name="block")

    @property
    def model_weights(self) -> pd.Series:
        """The weight of each candidate. A selection puts all on one."""
        return pd.Series(self._outcome.weights, self._all_labels.copy(), name="weight", copy=True)

    @property
    def block_weights(self) -> pd.Series:
        """The total weight of the candidates that have each block."""
        weights, membership = self._outcome.weights, self._outcome.scan.membership
        totals = [weights.sum(where=has_block) for has_block in membership.T]
        return pd.Series(totals, self._block_index(), dtype=float, name="weight")

    @property
    def effective_models(self) -> float:
        """The effective number of candidates, 1/Σw²."""
        return effective_number(self._outcome.weights)

    def _refit(self, positions: Integers | None = None) -> Any:
        every = np.arange(len(self._outcome.scan)) if positions is None else positions
        return self._procedure.fits(self._moments, self._outcome, every)

    @cached_property
    def _candidate_params(self) -> Matrix:
        return np.vstack([_filled(fits, lambda own: own.params) for fits in self._refit()])

    @cached_property
    def _candidate_bse(self) -> Matrix:
        return np.vstack([_filled(fits, Fits.std_errors) for fits in self._refit()])

    def _some_candidates(self, positions: Integers) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Parameters and standard errors of a few candidates, without fitting the others."""
        if "_candidate_bse" in self.__dict__:
            params, bse = self._candidate_params[positions], self._candidate_bse[positions]
        else:
            both = [
                (_filled(fits, lambda own: own.params), _filled(fits, Fits.std_errors))
                for fits in self._refit(positions)
            ]
            params, bse = (np.vstack(part) for part in zip(*both, strict=True))
        index = self._labels(positions)
        return pd.DataFrame(params, index, self._names()), pd.DataFrame(bse, index, self._names())

    @property
    def candidate_params(self) -> pd.DataFrame:
        """Candidates by parameters."""
        return pd.DataFrame(
            self._candidate_params, self._all_labels.copy(), self._names(), copy=True
        )

    @property
    def candidate_bse(self) -> pd.DataFrame:
        """Each candidate's own conventional standard errors."""
        return pd.DataFrame(self._candidate_bse, self._all_labels.copy(), self._names(), copy=True)

    def _target_at(self, targets: Targets) -> tuple[Vector, Vector]:
        """Estimates of targets, and their standard errors by the delta method."""
        procedure, outcome = self._procedure, self._outcome
        if procedure.averages_targets(outcome, targets):
            estimate = procedure.target_estimate(self._moments, outcome, self._params, targets)
        else:
            estimate = targets.values(self._params[None])[0]
        gradient = targets.gradient(self._params, self._bse)
        return estimate, delta_errors(gradient, self._cov)

    @cached_property
    def _target(self) -> tuple[Vector, Vector]:
        return self._target_at(self._procedure.targets)

    def _by_target(self, values: Vector) -> float | pd.Series:
        names = self._procedure.targets.names
        return float(values[0]) if len(names) == 1 else pd.Series(values, list(names), copy=True)

    @property
    def target_estimate(self) -> float | pd.Series:
        """The target; for an average of estimates, the weighted mean of their targets."""
        return self._by_target(self._target[0])

    @property
    def target_bse(self) -> float | pd.Series:
        """The conventional standard error of `target_estimate`."""
        return self._by_target(self._target[1])

    @property
    def _diagnosed(self) -> Fits:
        return self._procedure.diagnosed(self._moments, self._outcome)

    @cached_property
    def _j(self) -> JTest:
        about = self._about
        count = len({*about.baseline, *chain(*about.block_instruments)})
        try:
            fits = self._diagnosed
            count = int(about.without_controls(fits.n_moments)[0])
            statistic, reason = (
                float(fits.j[0]),
                None if fits.converged[0] else "the full set did not converge",
            )
        except Singular as error:
            statistic, reason = np.nan, error.reason
        return JTest(np.nan if reason else statistic, count - len(about.focus), count, reason)

    def _j_pvalue(self) -> float:
        return float(j_pvalue(self._j.statistic, self._j.df))

    def jtest(self) -> tuple[float, float, int]:
        """Hansen's J (Sargan's under "nonrobust"), its p-value and its degrees of freedom.

        It is the chosen set's; for an average, the full set's. With no over-identification there
        is no p-value. If the moments' covariance is singular, J is NaN, with a warning.
        """
        if self._j.reason:
            warn(f"J is not available: {self._j.reason}.")
        return self._j.statistic, self._j_pvalue(), self._j.df

    @property
    def jval(self) -> float:
        """The statistic of `jtest`."""
        return self.jtest()[0]

    @property
    def jpvalue(self) -> float:
        """The p-value of `jtest`."""
        return self.jtest()[1]

    @cached_property
    def _first_stage(self) -> FirstStage | None:
        if not self._about.linear:
            return None
        assert isinstance(self._diagnosed, LinearFits)
        return first_stage(self._diagnosed)

    def first_stage(self) -> pd.DataFrame:
        """Partial R², F, and the effective F (one regressor) or conditional F (several).

        They describe the chosen set, or for an average the full set, under the fit's `cov_type`.
        Where a statistic cannot be had it is NaN, and a column `note` says why.
        """
        stage, focus = self._first_stage, self._about.focus
        if stage is None:
            raise NotAvailableError("A moment function has no first stage.")
        strength = "effective_f" if len(focus) == 1 else "conditional_f"
        columns = {"partial_r2": stage.partial_r2, "f": stage.f, strength: stage.strength}
        frame = pd.DataFrame(columns, pd.Index(focus))
        return frame.assign(note=UNAVAILABLE + stage.reason) if stage.reason else frame


def _filled(fits: Fits, values: Callable[[Fits], Matrix]) -> Matrix:
    """A row for each candidate asked for; NaN for a first stage that identifies nothing alone."""
    filled = np.full((len(fits.identified), len(fits.moments.param_names)), np.nan)
    if len(fits):
        filled[fits.identified] = values(fits)
    return filled
