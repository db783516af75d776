"""A dynamic panel's counts and words, and what summaries and comparisons say of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask
from gmmselect.errors import NotAvailableError
from gmmselect.labels import UNAVAILABLE, pvalue_text
from gmmselect.moments.description import Description, Pairs, SummaryParts
from gmmselect.moments.interface import Fits
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.panel.checks import (
    PanelChecks,
    arellano_bond_test,
    panel_checks,
    warn_of_serial_correlation,
)

_TRANSFORMS = {"difference": "First differences", "orthogonal": "Orthogonal deviations"}
_MODELS = {
    (False, "difference"): "Difference",
    (False, "orthogonal"): "Orthogonal",
    (True, "difference"): "System",
    (True, "orthogonal"): "System, orthogonal",
}
_TOO_FEW = UNAVAILABLE + "too few periods"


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


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelDescription(Description):
    """Its "instruments" are terms such as ``gmm(y, 2)``, and its counts include every column."""

    draw_word: ClassVar[str] = "unit"
    has_serial_tests: ClassVar[bool] = True

    panel: PanelFacts

    @property
    def kind_name(self) -> str:
        return "a dynamic panel"

    @property
    def effect_names(self) -> tuple[str, ...]:
        return (
            (self.panel.unit, self.panel.time) if self.panel.period_effects else (self.panel.unit,)
        )

    @property
    def has_block_tests(self) -> bool:
        return True

    @property
    def n_draws(self) -> int:
        return self.panel.n_units

    @property
    def n_moments(self) -> int:
        return self.panel.n_instruments

    def reported_sizes(self, n_moments: Integers, membership: Mask) -> Integers:
        if (own := self.panel.without_levels) is None:
            return n_moments
        return n_moments - len(own.constant) * ~membership[:, list(own.blocks)].any(axis=1)

    def _without_levels(self, blocks: Mask) -> WithoutLevels | None:
        own = self.panel.without_levels
        return None if own is None or blocks[list(own.blocks)].any() else own

    def free(self, blocks: Mask) -> Mask:
        free, own = super().free(blocks), self._without_levels(blocks)
        return free if own is None else free & ~np.isin(self.param_names, list(own.constant))

    @property
    def varies_by_candidate(self) -> bool:
        return True

    def of_candidate(self, blocks: Mask) -> Description:
        """A system's candidate that has no level moments is difference GMM."""
        if (own := self._without_levels(blocks)) is None:
            return super().of_candidate(blocks)
        free = self.free(blocks)
        return self._keeping(free, panel=own.panel, nobs=own.nobs, spans_constant=False)

    def cannot_predict(self) -> NotAvailableError:
        return NotAvailableError(
            "A dynamic panel does not predict new rows, as their unit effects are not "
            "estimated. fittedvalues has the fit of its own equations."
        )

    def warn_of_assumptions(self, diagnosed: Callable[[], Fits]) -> None:
        warn_of_serial_correlation(diagnosed())

    def diagnose(self, diagnosed: Callable[[], Fits]) -> PanelChecks:
        return panel_checks(diagnosed(), self.panel.is_system)

    def summary_parts(
        self,
        diagnostics: PanelChecks,
        *,
        j_df: int,
        is_robust: bool,
        chooses: bool,
        is_average: bool,
    ) -> SummaryParts:
        panel = self.panel
        sizes = f"{panel.fewest} to {panel.most}, mean {self.nobs / panel.n_units:.2f}"
        criteria = ["Criteria take the number of units for n."] if chooses else []
        return SummaryParts(
            left=[("Model", panel.title), ("Transform", _TRANSFORMS[panel.transform])],
            right=[
                ("No. Units", f"{panel.n_units:,}"),
                ("Obs. per Unit", sizes if panel.fewest < panel.most else str(panel.most)),
                ("No. Instruments", f"{diagnostics.n_instruments:,}"),
            ],
            lines=_test_lines(diagnostics, j_df, is_robust, " (full set)" if is_average else ""),
            sections=_term_sections(self.term_tests(diagnostics)),
            notes=[
                *criteria,
                "AR(1) and AR(2) are Arellano and Bond's tests on the first-differenced residuals. "
                "AR(1) is expected; AR(2) speaks against the nearest lags. Exogenous regressors "
                "and period dummies count among the instruments.",
            ],
        )

    def comparison_rows(self, diagnostics: PanelChecks, clustered_by_draw: bool) -> dict[str, Any]:
        panel = self.panel
        rows: dict[str, Any] = {
            "Units": panel.n_units,
            "Model": _MODELS[panel.is_system, panel.transform],
            "Instruments": diagnostics.n_instruments,
        }
        if clustered_by_draw:
            rows["Clusters"] = np.nan
        for order, statistic in enumerate(diagnostics.serial, 1):
            pvalue = arellano_bond_test(statistic, order).pvalue
            rows[f"AR({order}) p-value"] = _TOO_FEW if np.isnan(pvalue) else pvalue
        return rows

    def term_tests(self, diagnostics: PanelChecks) -> pd.DataFrame | None:
        if not diagnostics.terms:
            return None
        tests, columns = map(astuple, diagnostics.terms), ["block", "statistic", "df", "pvalue"]
        return pd.DataFrame(list(tests), columns=columns).set_index("block")


def _test_lines(checks: PanelChecks, j_df: int, is_robust: bool, whose: str) -> Pairs:
    """Sargan's test, unless J is Sargan's already, and the tests of serial correlation."""
    lines = []
    if j_df and is_robust and not np.isnan(checks.sargan):
        pvalue = pvalue_text(j_pvalue(checks.sargan, j_df))
        lines.append((f"Sargan J{whose}", f"{checks.sargan:.4f}, p-value {pvalue} (not robust)"))
    for order, statistic in enumerate(checks.serial, 1):
        test = arellano_bond_test(statistic, order)
        text = f"z = {statistic:.4f}, p-value {pvalue_text(test.pvalue)}"
        lines.append((f"AR({order}){whose}", _TOO_FEW if np.isnan(statistic) else text))
    return lines


def _term_sections(tests: pd.DataFrame | None) -> list[tuple[str, pd.DataFrame]]:
    """The difference in J of each term that adds to the others."""
    if tests is None or not tests["df"].any():
        return []
    frame = tests.query("df > 0").rename_axis("Instruments")
    heads = {"statistic": "Difference", "pvalue": "p-value"}
    return [("Difference in J, without each term", frame.rename(columns=heads))]
