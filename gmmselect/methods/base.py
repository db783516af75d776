"""A procedure runs one rule from start to end: moments in, weights on candidates out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.candidates.averages import (
    averaged,
    over_weighted,
    own_estimate,
    target_gradient,
    whole_chunk,
)
from gmmselect.candidates.naming import labels
from gmmselect.candidates.scan import Scan
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError
from gmmselect.methods.limit_form import LimitForm
from gmmselect.methods.weights import all_on, best, exponential_weights
from gmmselect.moments.interface import Fits, LocalModel, Moments

Self = TypeVar("Self", bound="Procedure")


@dataclass(frozen=True, eq=False)
class Decision:
    """What a procedure decided, as plain arrays."""

    scan: Scan
    weights: Vector
    #: The position of the chosen candidate; None for an average.
    selected: int | None
    #: Whatever else the procedure reports or needs again.
    details: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def is_sampled(self) -> bool:
        """Whether a candidate's weight also stands for sets that were not drawn."""
        return "log_chance" in self.scan.columns

    @property
    def leader(self) -> int:
        """The position of the candidate that has most weight of its own."""
        if self.is_sampled:
            return int(self.scan.eligible(self.scan["criterion"]).argmin())
        return int(self.weights.argmax())


@dataclass(frozen=True)
class Presentation:
    """What summaries, tables and plots say of a procedure and its decision."""

    #: The columns of the scan that explain the decision.
    score_columns: list[str]
    #: What every summary and table says of the conventional standard errors.
    selection_notes: list[str]
    #: Known shortcomings of the method, which every summary and table states.
    caveats: list[str] = field(default_factory=list)
    #: A summary's labelled lines, and its notes.
    lines: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The columns that a summary shows, if not `score_columns`.
    summary_columns: list[str] | None = None
    #: What the scan's column "criterion" holds, and titles for the method's other columns.
    criterion_name: str = "Criterion"
    heads: dict[str, str] = field(default_factory=dict)
    #: A chosen candidate's label in words: for a summary, and for a table's cell.
    choice_text: Callable[[Any], str] = str
    choice_cell: Callable[[Any], str] = str
    #: Notes for a table of weights, in which "{name}" stands for the fit's column.
    weight_notes: list[str] = field(default_factory=list)
    #: If the criterion is a squared bias plus a variance: the former's name, and both.
    bias_and_variance: tuple[str, Vector, Vector] | None = None


class Procedure(ABC):
    """A rule, which also says how to present what it decided.

    Subclasses are frozen dataclasses of the user's choices, and are saved with a result.
    """

    targets: Targets
    #: Whether the weights apply to the candidates' estimates, and not to their first stages.
    averages_estimates: ClassVar[bool] = True
    #: Whether a choice is the estimator's own fit of one set of moments.
    fits_one_set: ClassVar[bool] = True
    #: What the candidates' labels count, where they are the numbers in a decision's "sizes".
    size_name: ClassVar[str] = ""
    #: Whether it has more than one candidate to weigh.
    chooses: ClassVar[bool] = True
    #: Whether it takes every block as valid, so that robust tests may use them all.
    trusts_all: ClassVar[bool] = False
    #: Whether it compares several candidates. If not, its one candidate is the fit itself.
    ranks_candidates: ClassVar[bool] = True
    #: Whether it chooses for the sake of the targets, so that summaries show them. Its limit form
    #: then keeps the estimates that it ran with; J is standardised by the draws' own Ω.
    focused: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """The method, as tables and summaries call it."""

    @abstractmethod
    def run(self, moments: Moments) -> Decision:
        """Score the candidates and weight them."""

    @property
    def tests_validity(self) -> bool:
        """Whether it leaves moments out because J speaks against them."""
        return False

    @property
    def judges_validity(self) -> bool:
        """Whether its blocks are in doubt, so that inference may not rest on them."""
        return self.tests_validity or self.focused

    def labels(
        self, decision: Decision, blocks: Sequence[str], positions: Integers | slice
    ) -> Sequence[Any] | Integers:
        """What some of the candidates are called."""
        if self.size_name:
            return decision.details["sizes"][positions]
        return labels(decision.scan.membership[positions], blocks)

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        """All that print needs. A method replaces the fields that are its own."""
        scores = ("j", "df", "pvalue", "criterion")
        note = "Standard errors ignore selection: they take the moments as chosen in advance."
        if decision.selected is None:
            note = "Standard errors take the weights as fixed, and so ignore selection."
        return Presentation([name for name in scores if name in decision.scan.columns], [note])

    def reseeded(self, decision: Decision) -> Sequence[Procedure]:
        """The same procedure with other random draws; none if it made no draw."""
        return []

    def winners(self, found: Scan) -> dict[str, int]:
        """If it scores the candidates in rival ways, the position that each column chooses."""
        return {}

    def relied_on(self, moments: Moments, decision: Decision) -> tuple[Fits, str]:
        """The set whose strength the results depend on, and what a warning calls it."""
        if not self.ranks_candidates:
            return self.diagnosed(moments, decision), "The instruments"
        if len(moments.baseline):
            return moments.baseline, "The baseline instruments"
        return self.diagnosed(moments, decision), "The instruments used"

    def require_repeatable(self) -> None:
        """Raise an error if the rule cannot be run again on a resample."""
        return

    def require_limit_form(self) -> None:
        """Raise an error if the rule has no limit form."""
        return

    def local(self, moments: Moments, gradient: Matrix) -> LocalModel:
        """`Moments.local`, with the rule's own estimate of the bias."""
        return moments.local(gradient)

    def limit_form(self, moments: Moments, decision: Decision, local: LocalModel) -> LimitForm:
        """The rule as it acts in the limit, on the candidates that converged."""
        raise NotImplementedError

    def focus(self, moments: Moments, decision: Decision) -> Matrix:
        """The gradient of the quantities that the rule's criterion depends on."""
        return np.zeros((0, len(moments.param_names)))

    def ranking(self, found: Scan) -> Vector:
        """Scores by which tables order the candidates: the lower the better."""
        return found.eligible(found.columns.get("criterion", np.zeros(len(found))))

    def fits(self, moments: Moments, decision: Decision, positions: Integers) -> Iterator[Fits]:
        """Fit some of the decision's candidates again, in chunks."""
        return moments.in_chunks(decision.scan.membership[positions], whole_chunk(moments))

    def fixed_at(self, decision: Decision, position: int) -> Procedure | None:
        """The procedure fixed at one candidate, if a candidate is more than a set of blocks."""
        return None

    def take(self: Self, rows: Integers) -> Self:
        """The same procedure for some of the rows."""
        return self

    def on_part(self: Self, rows: Integers, part: Moments) -> Self:
        """The same procedure for `part`, the moments on those rows, which may lack controls."""
        targets = self.targets.among(part.param_names)
        if targets is not self.targets:
            recoded = part.recoded(self.targets.param_names)
            if recoded.any() and target_gradient(targets, part.full)[:, recoded].any():
                raise GmmSelectError(
                    "On these rows the controls are collinear, as when a factor's reference level "
                    "is absent, so a target that involves one changes its meaning."
                )
        return self.take(rows).with_targets(targets)

    def with_targets(self: Self, targets: Targets) -> Self:
        return replace(self, targets=targets)  # type: ignore[type-var]

    def target_estimate(
        self, moments: Moments, decision: Decision, params: Vector, targets: Targets
    ) -> Vector:
        """Targets at `params`; for an average of estimates, the weighted mean of their targets."""
        if not self.averages_targets(decision, targets):
            return targets.values(params[None])[0]
        parts = over_weighted(
            moments,
            decision.scan,
            decision.weights,
            lambda w, fits: w @ targets.values(fits.params),
        )
        return np.sum(parts, axis=0)

    def averages_targets(self, decision: Decision, targets: Targets) -> bool:
        """Whether `target_estimate` needs the candidates."""
        return self.averages_estimates and decision.selected is None and not targets.is_linear

    def diagnosed(self, moments: Moments, decision: Decision) -> Fits:
        """The set that J and the first stage describe: the chosen one, or else all in use."""
        if decision.selected is None:
            return moments.fit_one(moments.used_blocks)
        return moments.fit_one(decision.scan.membership[decision.selected])

    def estimate(self, moments: Moments, decision: Decision) -> tuple[Vector, Matrix]:
        """The parameters and their reported covariance, taking the weights as fixed."""
        if np.count_nonzero(decision.weights) > 1:
            return averaged(moments, decision.scan, decision.weights)
        return own_estimate(moments.fit_one(decision.scan.membership[decision.leader]))


def by_score(
    found: Scan,
    scores: Vector,
    sharpness: float | None,
    details: dict[str, np.ndarray] | None = None,
) -> Decision:
    """Choose the lowest score, or with a `sharpness` weight the scores exponentially."""
    if sharpness is None:
        selected = best(found.eligible(scores), found.sizes)
        return Decision(found, all_on(selected, len(found)), selected, details or {})
    weights = np.zeros(len(found))
    weights[found["converged"]] = exponential_weights(scores[found["converged"]], sharpness)
    return Decision(found, weights, None, details or {})
