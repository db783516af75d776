"""A model's names, counts and capabilities: all that a summary needs once the rows are gone."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Matrix
from gmmselect.design.constraints import Constraints
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, listed
from gmmselect.moments.interface import Fits

if TYPE_CHECKING:
    from gmmselect.moments.estimation import Estimation
    from gmmselect.moments.linear.first_stage import FirstStage

Pairs = list[tuple[str, str]]


def main_regressors(names: Sequence[str]) -> tuple[str, ...]:
    """OLS's regressors but the intercept and terms of several columns; at least one."""
    slopes = [name for name in names if name not in ("Intercept", "const")]
    terms = [re.sub(r"\[.*?\]", "", name) for name in slopes]
    widths = Counter(terms)
    single = [name for name, term in zip(slopes, terms, strict=True) if widths[term] == 1]
    return tuple(single or slopes[:1] or names[:1])


@dataclass(frozen=True)
class SummaryParts:
    """What a kind of moments adds to a fit's summary."""

    #: Entries on the two sides of the header.
    left: Pairs = field(default_factory=list)
    right: Pairs = field(default_factory=list)
    #: The lines that come first, on what the model is.
    model: Pairs = field(default_factory=list)
    #: The tests that follow J.
    lines: Pairs = field(default_factory=list)
    sections: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The labels of the usual entries and lines that say nothing of this kind.
    omitted: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Description:
    """A model's names and counts. For a moment function, "instruments" are its moments.

    A kind of moments that counts, tests or words things otherwise has a subclass in its package.
    """

    #: What is drawn independently, and so what the n of criteria and limits counts.
    draw_word: ClassVar[str] = "row"
    #: Whether its fits have Arellano and Bond's tests of serial correlation.
    has_serial_tests: ClassVar[bool] = False
    #: Whether suspects are marked in formulas, whether or not it has one `formula`.
    marks_suspects: ClassVar[bool] = False
    #: Whether it has two samples' associations, which have a robust test without any rows.
    is_two_sample: ClassVar[bool] = False

    outcome: str
    param_names: tuple[str, ...]
    #: The endogenous regressors, of which OLS has none; or all of a moment function's parameters.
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
    #: For simulated moments, the number of simulated samples.
    simulations: float | None = None
    #: What one period is, if the model has a time.
    period_note: str | None = None
    constraints: Constraints | None = None

    #: Whether it has an outcome, regressors and instruments, and so residuals and predictions.
    has_outcome: bool = True
    has_first_stage: bool = True
    #: Whether its moments are means over rows that it holds, or held before it was saved.
    has_rows: bool = True
    can_resample: bool = True

    @property
    def is_ols(self) -> bool:
        """Whether it is a regression with no endogenous regressor and no instrument."""
        return self.has_outcome and not (self.focus or self.baseline or self.block_names)

    @property
    def is_summary(self) -> bool:
        """Whether its moments are known at one point alone, which shows no weakness."""
        return not (self.has_rows or self.is_two_sample)

    @property
    def outcome_name(self) -> str | None:
        """What summaries and tables show as the dependent variable, if anything."""
        return self.outcome if self.has_outcome else None

    @property
    def has_instruments(self) -> bool:
        """Whether it has any moments but those of OLS."""
        return not self.is_ols

    def in_print_order(self, names: Sequence[str]) -> list[str]:
        """Parameters as a summary lists them, given the most important first."""
        return list(names)

    @property
    def main_params(self) -> tuple[str, ...]:
        """The default targets, which tables show first."""
        main = self.focus or main_regressors(self.param_names)
        if self.constraints is None:
            return main
        return self.unfixed(main) or self.constraints.free_names[:1]

    @property
    def n_params(self) -> int:
        """How many parameters are estimated: each constraint saves one."""
        return len(self.param_names if self.constraints is None else self.constraints.free)

    def fixes(self, weights: Matrix) -> Mask:
        """Which rows of `weights` on the parameters have a value that the constraints set."""
        if self.constraints is None:
            return np.zeros(len(weights), dtype=bool)
        return self.constraints.fix(weights)

    def refuse_fixed(self, names: Sequence[str], gradient: Matrix) -> None:
        """Refuse targets whose value the constraints set."""
        if fixed := list(compress(names, self.fixes(gradient))):
            raise GmmSelectError(
                f"The constraints fix {listed(fixed)}, so there is nothing to estimate or test. "
                "To test a constraint, fit without it."
            )

    def unfixed(self, names: Sequence[str]) -> tuple[str, ...]:
        """These parameters, but for those whose value the constraints set."""
        if self.constraints is None:
            return tuple(names)
        fixed = set(compress(self.param_names, ~np.asarray(self.constraints.spread.any(axis=1))))
        return tuple(name for name in names if name not in fixed)

    def in_free_terms(self, targets: Targets) -> Targets:
        """The same targets, written in the parameters that are estimated."""
        return targets if self.constraints is None else self.constraints.substituted(targets)

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The effects that the model allows for, whether or not it has their coefficients."""
        return self.absorbed

    @property
    def dropped_regressors(self) -> tuple[str, ...]:
        """The dropped columns, less those that belong to a term of the instruments."""
        instruments = chain(self.baseline, *self.block_instruments)
        terms = {name.partition("[")[0] for name in instruments}
        return tuple(name for name in self.dropped_columns if name.partition("[")[0] not in terms)

    @property
    def moment_word(self) -> str:
        """What users call one of its moments."""
        return "instrument" if self.has_outcome else "moment"

    @property
    def kind_name(self) -> str:
        """The kind of model, as messages name it."""
        if self.is_ols:
            return "OLS"
        return "a linear model" if self.has_outcome else "a moment function"

    @property
    def has_block_tests(self) -> bool:
        """Whether there are groups of moments to test by the difference in J."""
        return bool(self.block_names)

    @property
    def n_draws(self) -> int:
        """The n of criteria and limits: how many there are of `draw_word`."""
        return self.nobs

    @property
    def n_draws_name(self) -> str:
        return "N" if self.draw_word == "row" else f"the number of {self.draw_word}s"

    @property
    def n_moments(self) -> int:
        """The moments of the baseline and of every block, the controls' included."""
        names = [*self.baseline, *chain(*self.block_instruments)]
        controls = {*self.param_names} - {*self.focus} - {*chain(*self.block_zeroes)}
        return len(names if self.has_outcome else set(names)) + len(controls)

    @property
    def df_resid(self) -> int:
        return self.nobs - self.n_params - self.n_absorbed

    def without_controls(self, n_moments: Integers, membership: Mask) -> Integers:
        """The excluded instruments among candidates' moments; for a moment function, all."""
        excluded = n_moments - (len(self.param_names) - len(self.focus))
        if not self.block_zeroes:
            return excluded
        return excluded + membership @ [len({*own} - {*self.focus}) for own in self.block_zeroes]

    def reported_sizes(self, n_moments: Integers, membership: Mask) -> Integers:
        """Candidates' numbers of instruments in tables and plots."""
        return self.without_controls(n_moments, membership)

    def free(self, blocks: Mask) -> Mask:
        """The parameters that the candidate with these blocks estimates."""
        zero = {*chain(*compress(self.block_zeroes, blocks))}
        return np.array([name not in zero for name in self.param_names])

    @property
    def varies_by_candidate(self) -> bool:
        """Whether `of_candidate` may differ from this."""
        return bool(self.block_zeroes)

    def of_candidate(self, blocks: Mask) -> Description:
        """The same with one candidate's own parameters."""
        return self._keeping(self.free(blocks)) if self.block_zeroes else self

    def _keeping(self, free: Mask, **changes: Any) -> Description:
        names = tuple(compress(self.param_names, free))
        return replace(
            self,
            param_names=names,
            focus=tuple(name for name in self.focus if name in names),
            predictor_columns=tuple(compress(self.predictor_columns, free)),
            **changes,
        )

    @property
    def reports_convergence(self) -> bool:
        """Whether a candidate may fail to converge, whatever the estimator."""
        return not self.has_outcome

    def estimator_title(self, estimation: Estimation, cov_type: str) -> str:
        """The estimator, as summaries and tables call it."""
        return estimation.title

    def cannot_predict(self) -> NotAvailableError:
        """The error for new rows, in a model that has no predictor."""
        if self.absorbed:
            return NotAvailableError(
                f"predict needs the effects of {listed(self.absorbed)}, which a file saved "
                "with remove_data=True leaves out. Save the fit with its rows, or fit it again."
            )
        return NotAvailableError(
            "A model of a moment function or a summary has no outcome to predict."
        )

    def assumptions(self, estimation: Estimation, allows_for_choice: bool) -> list[str]:
        """What every summary and table says that this kind's inference assumes."""
        return []

    def warn_of_assumptions(self, diagnosed: Callable[[], Fits]) -> None:
        """Warn if the set that J describes speaks against an assumption of this kind of model."""
        return

    def diagnose(self, diagnosed: Callable[[], Fits]) -> Any:
        """This kind's own tests of the set that J describes, or None. A saved file keeps them."""
        return None

    def first_stages(self, diagnostics: Any) -> list[tuple[tuple[str, ...], FirstStage]]:
        """Each equation's endogenous regressors and first stage, if `diagnostics` has them."""
        return []

    def summary_parts(
        self, diagnostics: Any, *, j_df: int, is_robust: bool, chooses: bool, is_average: bool
    ) -> SummaryParts:
        """What a summary says of this kind, and of the `diagnostics` from `diagnose`."""
        return SummaryParts()

    def comparison_rows(self, diagnostics: Any, clustered_by_draw: bool) -> dict[str, Any]:
        """The same for a fit's column in `compare`."""
        return {}

    def term_tests(self, diagnostics: Any) -> pd.DataFrame | None:
        """The difference in J by instrument term, if `diagnostics` has it for any."""
        return None
