"""A model's names, counts and capabilities: all that a summary needs once the rows are gone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gmmselect.arrays import Integers, Mask


@dataclass(frozen=True)
class PanelFacts:
    """The shape of a dynamic panel, and how it is estimated."""

    unit: str
    time: str
    n_units: int
    #: The observations of a unit.
    fewest: int
    most: int
    transform: str
    is_system: bool
    period_effects: bool
    #: Those of the baseline and of every block, the regressors' own included.
    n_instruments: int
    #: For a system whose level moments are all in blocks, what is left without those.
    without_levels: WithoutLevels | None = None

    @property
    def title(self) -> str:
        return "System GMM" if self.is_system else "Difference GMM"


@dataclass(frozen=True)
class WithoutLevels:
    """The difference GMM that a system's candidate is if it has none of these `blocks`."""

    blocks: tuple[int, ...]
    panel: PanelFacts
    nobs: int
    #: The parameters that only the equation in levels has.
    constant: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Description:
    """A model's names and counts. For a moment function, "instruments" are its moments."""

    outcome: str
    param_names: tuple[str, ...]
    #: The parameters that tables show first: the endogenous regressors, or else all.
    focus: tuple[str, ...]
    baseline: tuple[str, ...]
    block_names: tuple[str, ...]
    block_instruments: tuple[tuple[str, ...], ...]
    nobs: int
    n_missing: int = 0
    n_zero_weight: int = 0
    n_singletons: int = 0
    dropped_columns: tuple[str, ...] = ()
    absorbed: tuple[str, ...] = ()
    n_absorbed: int = 0
    weighted: bool = False
    formula: str | None = None
    #: Each parameter's place among the regressors that `predict` builds.
    predictor_columns: tuple[int, ...] = ()
    #: Whether a regressor is a constant, or the controls add up to one.
    spans_constant: bool = False
    #: Rows of leverage one, which a jackknife dropped.
    n_fitted_exactly: int = 0
    #: What was warned of when the model was built.
    cautions: tuple[str, ...] = ()
    #: Each variable that had missing values, and in how many rows.
    missing_in: tuple[tuple[str, int], ...] = ()
    #: The parameters that each block sets to zero; empty if candidates share their parameters.
    block_zeroes: tuple[tuple[str, ...], ...] = ()
    #: What becomes of a suspect instrument that a candidate does not use.
    left_out: str = "drop"
    #: For a dynamic panel, whose "instruments" are terms such as ``gmm(y, 2)``.
    panel: PanelFacts | None = None
    #: For simulated moments, the number of simulated samples.
    simulations: float | None = None
    #: What one period is, if the model has a time.
    period_note: str | None = None

    #: Whether it has an outcome, regressors and instruments, and so residuals and predictions.
    has_outcome: bool = True
    has_first_stage: bool = True
    #: Whether its moments are means over rows that it holds, or held before it was saved.
    has_rows: bool = True
    can_resample: bool = True

    @property
    def moment_word(self) -> str:
        """What users call one of its moments."""
        return "instrument" if self.has_outcome else "moment"

    @property
    def n_draws(self) -> int:
        """The n of criteria and limits: the rows, or a panel's units."""
        return self.nobs if self.panel is None else self.panel.n_units

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.param_names) - self.n_absorbed

    def without_controls(self, n_moments: Integers, membership: Mask) -> Integers:
        """The excluded instruments among candidates' moments; for a moment function, all."""
        excluded = n_moments - (len(self.param_names) - len(self.focus))
        if not self.block_zeroes:
            return excluded
        return excluded + membership @ [len({*own} - {*self.focus}) for own in self.block_zeroes]

    def reported_sizes(self, n_moments: Integers, membership: Mask) -> Integers:
        """Candidates' numbers of instruments in tables and plots. A panel counts them all."""
        if self.panel is None:
            return self.without_controls(n_moments, membership)
        if (own := self.panel.without_levels) is None:
            return n_moments
        return n_moments - len(own.constant) * ~membership[:, list(own.blocks)].any(axis=1)

    def free(self, blocks: Mask) -> Mask:
        """The parameters that the candidate with these blocks estimates."""
        zero = {name for own in compress(self.block_zeroes, blocks) for name in own}
        if (differenced := self._without_levels(blocks)) is not None:
            zero.update(differenced.constant)
        return np.array([name not in zero for name in self.param_names])

    def _without_levels(self, blocks: Mask) -> WithoutLevels | None:
        own = self.panel.without_levels if self.panel else None
        return None if own is None or blocks[list(own.blocks)].any() else own

    def of_candidate(self, blocks: Mask) -> Description:
        """The same with one candidate's own parameters, and in a panel its own equations."""
        differenced = self._without_levels(blocks)
        if not (self.block_zeroes or differenced):
            return self
        free = self.free(blocks)
        names = tuple(compress(self.param_names, free))
        own = self
        if differenced:
            own = replace(own, panel=differenced.panel, nobs=differenced.nobs, spans_constant=False)
        return replace(
            own,
            param_names=names,
            focus=tuple(name for name in self.focus if name in names),
            predictor_columns=tuple(compress(self.predictor_columns, free)),
        )
