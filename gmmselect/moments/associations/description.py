"""What summaries and tables say of a model of associations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypedDict

from gmmselect.moments.associations.moments import AssociationFits
from gmmselect.moments.associations.strength import conditional_f
from gmmselect.moments.description import Description, SummaryParts
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits


class AssociationChecks(TypedDict):
    """Of the set that J describes."""

    n_used: int
    #: The mean F; for several exposures, each one's conditional F.
    f: list[float]
    #: The variance of the direct effects; None if it is not estimated.
    tau2: float | None


@dataclass(frozen=True, eq=False)
class AssociationDescription(Description):
    """Its `nobs` is the sample size of the penalties, and counts no rows."""

    is_two_sample: ClassVar[bool] = True

    @property
    def moment_word(self) -> str:
        return "instrument"

    @property
    def kind_name(self) -> str:
        return "a model of associations"

    @property
    def outcome_name(self) -> str:
        return self.outcome

    @property
    def _f_names(self) -> list[str]:
        several = [f"Conditional F, {name}" for name in self.param_names]
        return ["Mean F"] if self.n_params == 1 else several

    def assumptions(self, estimation: Estimation, allows_for_choice: bool) -> list[str]:
        whose, count = "the instruments used", self.n_moments
        if allows_for_choice and len(self.baseline) >= self.n_params:
            whose, count = "the baseline instruments", len(self.baseline)
        elif allows_for_choice:
            whose = "the instruments, plain outliers apart,"
        # With no instrument to spare, τ² cannot be estimated.
        if not estimation.overdispersion or count == self.n_params:
            return [f"Inference assumes that {whose} have no direct effect on the outcome."]
        return [
            f"Inference assumes that {whose} have direct effects on the outcome that average zero "
            "and are unrelated to their strength."
        ]

    def diagnose(self, diagnosed: Callable[[], Fits]) -> AssociationChecks:
        fits = diagnosed()
        assert isinstance(fits, AssociationFits)
        data, used = fits.moments.data, fits.used[0]
        return AssociationChecks(
            n_used=int(used.sum()),
            f=conditional_f(data.take(used)).tolist(),
            tau2=float(fits.tau2[0]) if fits.moments.overdispersion and fits.overid[0] else None,
        )

    def summary_parts(
        self,
        diagnostics: AssociationChecks,
        *,
        j_df: int,
        is_robust: bool,
        chooses: bool,
        is_average: bool,
    ) -> SummaryParts:
        n_used, f, tau2 = diagnostics["n_used"], diagnostics["f"], diagnostics["tau2"]
        count = f"{n_used:,}" + (f" of {self.n_moments:,}" if n_used < self.n_moments else "")
        whose, notes = " (full set)" if is_average else "", []
        lines = [(name + whose, f"{own:.2f}") for name, own in zip(self._f_names, f, strict=True)]
        if tau2 is not None:
            text = f"{tau2:.4g}, the variance of the direct effects"
            lines.append((f"tau²{whose}", text))
        if tau2:
            notes.append(
                "J tests that no instrument has a direct effect. It leaves tau² out, so it may "
                "reject when they average zero, and cannot show whether they do."
            )
        return SummaryParts(
            right=[("No. Instruments", count)],
            lines=lines,
            notes=notes,
            omitted=("Covariance Type", "Df Residuals", "Instruments"),
        )

    def comparison_rows(
        self, diagnostics: AssociationChecks, clustered_by_draw: bool
    ) -> dict[str, Any]:
        rows, tau2 = dict(zip(self._f_names, diagnostics["f"], strict=True)), diagnostics["tau2"]
        return rows if tau2 is None else rows | {"Std. dev. of direct effects": tau2**0.5}
