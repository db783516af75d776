"""What results, summaries and comparisons say of a dynamic panel."""

from __future__ import annotations

from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import whole_number
from gmmselect.errors import NotAvailableError
from gmmselect.fitting.fit import Fit
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.panel.checks import SerialCorrelationTest, serial_correlation
from gmmselect.moments.panel.moments import PanelFits
from gmmselect.moments.weighting import j_pvalue
from gmmselect.results.wording import pvalue_text

Pairs = list[tuple[str, str]]
_TRANSFORMS = {"difference": "First differences", "orthogonal": "Orthogonal deviations"}
_MODELS = {
    (False, "difference"): "Difference",
    (False, "orthogonal"): "Orthogonal",
    (True, "difference"): "System",
    (True, "orthogonal"): "System, orthogonal",
}
_TOO_FEW = "too few periods"


def serial_correlation_test(fit: Fit, order: int) -> SerialCorrelationTest:
    """`Results.serial_correlation_test`."""
    order, checks = whole_number("order", order, 1), fit.panel_checks
    if checks is None:
        raise NotAvailableError("serial_correlation_test() needs a model from from_panel().")
    if order <= len(checks.serial):
        statistic = checks.serial[order - 1]
    else:
        fits = fit.diagnosed
        assert isinstance(fits, PanelFits)
        statistic = serial_correlation(fits, order)
    if np.isnan(statistic):
        raise NotAvailableError(
            f"There is no test of order {order}: too few units have differenced residuals that "
            f"many periods apart, which takes {order + 2} periods beyond those lost to lags."
        )
    return SerialCorrelationTest.of(statistic, order)


def term_test_frame(fit: Fit) -> pd.DataFrame:
    """The difference in J by instrument term; empty if there is none, or no panel."""
    tests = [astuple(test) for test in fit.panel_checks.terms] if fit.panel_checks else []
    return pd.DataFrame(tests, columns=["block", "statistic", "df", "pvalue"]).set_index("block")


def header(fit: Fit) -> tuple[Pairs, Pairs]:
    """Further entries on the left and the right of a summary."""
    panel, checks = fit.reported.about.panel, fit.panel_checks
    if panel is None or checks is None:
        return [], []
    left = [("Model", panel.title), ("Transform", _TRANSFORMS[panel.transform])]
    sizes = f"{panel.fewest} to {panel.most}, mean {fit.reported.about.nobs / panel.n_units:.2f}"
    right = [
        ("No. Units", f"{panel.n_units:,}"),
        ("Obs. per Unit", sizes if panel.fewest < panel.most else str(panel.most)),
        ("No. Instruments", f"{checks.n_instruments:,}"),
    ]
    return left, right


def summary_lines(fit: Fit) -> Pairs:
    """Sargan's test and those of serial correlation, which follow Hansen's."""
    if (checks := fit.panel_checks) is None:
        return []
    lines, whose = [], " (full set)" if fit.decision.selected is None else ""
    if fit.j.df and not np.isnan(checks.sargan) and fit.uncertainty.cov_type != "nonrobust":
        pvalue = pvalue_text(j_pvalue(checks.sargan, fit.j.df))
        lines.append((f"Sargan J{whose}", f"{checks.sargan:.4f}, p-value {pvalue} (not robust)"))
    for order, statistic in enumerate(checks.serial, 1):
        test = SerialCorrelationTest.of(statistic, order)
        text = f"z = {statistic:.4f}, p-value {pvalue_text(test.pvalue)}"
        lines.append(
            (f"AR({order}){whose}", UNAVAILABLE + _TOO_FEW if np.isnan(statistic) else text)
        )
    return lines


def summary_sections(fit: Fit) -> list[tuple[str, pd.DataFrame]]:
    """The difference in J of each term that adds to the others."""
    frame = term_test_frame(fit).query("df > 0").rename_axis("Instruments")
    heads = {"statistic": "Difference", "pvalue": "p-value"}
    return (
        [("Difference in J, without each term", frame.rename(columns=heads))] if len(frame) else []
    )


def summary_notes(fit: Fit) -> list[str]:
    """How to read the tests."""
    if fit.about.panel is None:
        return []
    criteria = ["Criteria take the number of units for n."] if fit.procedure.chooses else []
    return [
        *criteria,
        "AR(1) and AR(2) are Arellano and Bond's tests on the first-differenced residuals. AR(1) "
        "is expected; AR(2) speaks against the nearest lags. Exogenous regressors and period "
        "dummies count among the instruments.",
    ]


def comparison_rows(fit: Fit) -> dict[str, Any]:
    """The cells of a panel's column in `compare`."""
    panel, checks = fit.reported.about.panel, fit.panel_checks
    if panel is None or checks is None:
        return {}
    rows: dict[str, Any] = {
        "Units": panel.n_units,
        "Model": _MODELS[panel.is_system, panel.transform],
        "Period effects": "Yes" if panel.period_effects else "No",
        "Instruments": checks.n_instruments,
    }
    if fit.uncertainty.cluster_counts == (fit.about.n_draws,):
        rows["Clusters"] = np.nan
    for order, statistic in enumerate(checks.serial, 1):
        pvalue = SerialCorrelationTest.of(statistic, order).pvalue
        rows[f"AR({order}) p-value"] = UNAVAILABLE + _TOO_FEW if np.isnan(pvalue) else pvalue
    return rows
