"""A procedure runs one rule from start to end: moments in, weights on candidates out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import ClassVar, TypeVar

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.candidates.averages import (
    averaged,
    over_weighted,
    own_estimate,
    target_gradient,
    target_values,
    whole_chunk,
)
from gmmselect.candidates.scan import Scan, check_convergence, scan
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.rules.limit_form import LimitForm
from gmmselect.rules.weights import all_on, best, exponential_weights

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


class Procedure(ABC):
    """Subclasses are frozen dataclasses of the user's choices, and are saved with a result."""

    targets: Targets
    #: Whether the weights apply to the candidates' estimates, and not to their first stages.
    averages_estimates: ClassVar[bool] = True
    #: What the candidates' labels count, where they are numbers.
    size_name: ClassVar[str] = ""

    @property
    @abstractmethod
    def name(self) -> str:
        """The method, as tables and summaries call it."""

    @abstractmethod
    def run(self, moments: Moments) -> Decision:
        """Score the candidates and weight them."""

    def require_limit_form(self) -> None:
        """Say why, if the rule has no limit form."""
        return

    def limit_form(self, moments: Moments, outcome: Decision, local: LocalModel) -> LimitForm:
        """The rule as it acts in the limit, on the candidates that converged."""
        raise NotImplementedError

    def focus(self, moments: Moments, outcome: Decision) -> Matrix:
        """The gradient of whatever the rule itself looks at."""
        return np.zeros((0, len(moments.param_names)))

    def ranking(self, found: Scan) -> Vector:
        """Scores by which tables order the candidates: the lower the better."""
        return found.eligible(found.columns.get("criterion", np.zeros(len(found))))

    def fits(self, moments: Moments, outcome: Decision, positions: Integers) -> Iterator[Fits]:
        """Fit some of the outcome's candidates again, in chunks."""
        return moments.in_chunks(outcome.scan.membership[positions], whole_chunk(moments))

    def alone(self, moments: Moments, outcome: Decision, position: int) -> Procedure:
        """The procedure that fits one candidate by itself."""
        return FixedSet(
            self.targets, tuple(compress(moments.block_names, outcome.scan.membership[position]))
        )

    def take(self: Self, rows: Integers) -> Self:
        """The same procedure for some of the rows."""
        return self

    def on_part(self: Self, rows: Integers, part: Moments) -> Self:
        """The same procedure for `part`, the moments on those rows, which may lack controls."""
        targets = self.targets.among(part.param_names)
        if isinstance(part, LinearMoments) and targets is not self.targets:
            system = part.system
            dropped = system.design.names(np.setdiff1d(system.design.controls, system.controls))
            recoded = system.dropped_on_kept[:, np.isin(dropped, self.targets.param_names)].any()
            if recoded and part.split(target_gradient(targets, part.full))[1] is not None:
                raise GmmSelectError(
                    "On these rows the controls are collinear, as when a factor's reference level "
                    "is absent, so a target that involves one changes its meaning."
                )
        return self.take(rows).with_targets(targets)

    def with_targets(self: Self, targets: Targets) -> Self:
        return replace(self, targets=targets)  # type: ignore[type-var]

    def target_estimate(
        self, moments: Moments, outcome: Decision, params: Vector, targets: Targets
    ) -> Vector:
        """Targets at `params`; for an average of estimates, the weighted mean of their targets."""
        if not self.averages_targets(outcome, targets):
            return targets.values(params[None])[0]
        parts = over_weighted(
            moments, outcome.scan, outcome.weights, lambda w, fits: w @ targets.values(fits.params)
        )
        return np.sum(parts, axis=0)

    def averages_targets(self, outcome: Decision, targets: Targets) -> bool:
        """Whether `target_estimate` needs the candidates."""
        return self.averages_estimates and outcome.selected is None and not targets.is_linear

    def diagnosed(self, moments: Moments, outcome: Decision) -> Fits:
        """The set that J and the first stage describe: the chosen one, or else all in use."""
        if outcome.selected is None:
            return moments.one(moments.used_blocks)
        return moments.one(outcome.scan.membership[outcome.selected])

    def estimate(self, moments: Moments, outcome: Decision) -> tuple[Vector, Matrix]:
        """The parameters and their reported covariance, taking the weights as fixed."""
        if np.count_nonzero(outcome.weights) > 1:
            return averaged(moments, outcome.scan, outcome.weights)
        return own_estimate(moments.one(outcome.scan.membership[outcome.weights.argmax()]))


def by_score(
    found: Scan,
    scores: Vector,
    sharpness: float | None,
    details: dict[str, np.ndarray] | None = None,
) -> Decision:
    """Choose the lowest score, or with a `sharpness` weight the scores exponentially."""
    if sharpness is None:
        selected = best(found.eligible(scores), found["n_moments"])
        return Decision(found, all_on(selected, len(found)), selected, details or {})
    weights = np.zeros(len(found))
    weights[found["converged"]] = exponential_weights(scores[found["converged"]], sharpness)
    return Decision(found, weights, None, details or {})


@dataclass(frozen=True, eq=False)
class FixedSet(Procedure):
    """No choice: one given set of blocks."""

    targets: Targets
    blocks: tuple[str, ...]

    @property
    def name(self) -> str:
        return "Fixed set"

    def run(self, moments: Moments) -> Decision:
        row: Mask = np.array([[name in self.blocks for name in moments.block_names]], dtype=bool)
        found = scan(moments, row, lambda fits: {"estimate": target_values(self.targets, fits)})
        check_convergence(moments, found)
        return Decision(found, np.ones(1), 0)

    def require_limit_form(self) -> None:
        raise NotAvailableError(
            "Nothing was selected here, so there is no post-selection interval: use conf_int(). "
            "For a candidate of another fit, ask that fit."
        )
