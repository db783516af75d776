"""A dynamic panel's tests: Arellano and Bond's, Sargan's, and the difference in J by term."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from gmmselect.arrays import Mask
from gmmselect.errors import (
    NotAvailableError,
    SerialCorrelationWarning,
    warn,
)
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.closed_form import identifies
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.moments.interface import Fits
from gmmselect.moments.j_statistic import difference_pvalue, least_j, why_j_cannot_reject
from gmmselect.moments.panel.equations import observed_rows
from gmmselect.moments.panel.moments import PanelFits
from gmmselect.moments.panel.unit_effects import differences, error_pattern, has_difference
from gmmselect.moments.panel.unit_sums import UnitSums
from gmmselect.moments.weighting import Singular

ALL_LEVELS = "All levels() terms"


def serial_correlation(fits: PanelFits, order: int) -> float:
    """Arellano and Bond's (1991) m statistic for the first-differenced residuals; standard normal.

    It is NaN if no unit has two of them `order` periods apart, or its variance is not positive.
    It is robust to heteroskedasticity under any kind of covariance.
    """
    moments, params = fits.moments, fits.params[0]
    equations, design = moments.equations, moments.equations.design
    present = has_difference(design.complete)
    if not (present[order:] & present[:-order]).any():
        return np.nan
    weights = np.zeros(len(design.variables))
    weights[0], weights[1 + equations.regressors] = 1, -params
    residuals = differences(np.tensordot(weights, design.variables, 1), design.complete)
    earlier = residuals[:-order] * present[order:]
    if design.weights is not None:
        earlier *= design.weights / design.weights.mean()
    products = np.einsum("tn,tn->n", residuals[order:], earlier)
    # Σ ΔX'r, by moving the difference from the regressors to the lagged residuals.
    moved = np.zeros(residuals.shape)
    moved[order:] += earlier
    moved[order - 1 : -1] -= earlier
    slopes = np.tensordot(design.variables, moved, 2)[1 + equations.regressors]
    pooled = UnitSums(equations, moments.covariance, False).pooled(products[:, None])[:, 0]
    fitted = equations.instruments.times(slopes @ fits.step.loading[0] / moments.nobs)
    effect = np.einsum("tn,tn->n", fitted, equations.residuals(params))
    spread = effect @ effect
    if not moments.covariance.homoskedastic:
        spread = fits.variance(slopes[None], reported=True)[0, 0, 0] / moments.nobs
    variance = products @ pooled - 2 * effect @ pooled + spread
    return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan


def sargan(fits: PanelFits) -> float:
    """Sargan's statistic, from the first step. Its weight is right only without level moments."""
    moments, first = fits.moments, fits.first
    design = moments.equations.design
    residuals = moments.equations.residuals(first.params[0])[: len(design.complete)]
    each = error_pattern(design.transform, 2, False)[1, 1]
    variance = (residuals**2).sum() / (each * observed_rows(design, in_levels=False).sum())
    return float(moments.nobs * first.mean[0] @ first.weighted_mean[0] / variance)


def term_tests(fits: PanelFits) -> Iterator[BlockTest]:
    """The difference in J for each instrument term, and for the `levels()` terms together.

    A term is skipped if the parameters are not identified without it, or its test cannot reject.
    """
    moments, whole = fits.moments, fits.has[0]
    equations, free = moments.equations, moments.free(fits.membership)
    written, instruments = moments.written_in(fits.membership)[0], equations.design.instruments
    used = np.unique(equations.origin[written & (equations.origin >= 0)]).tolist()
    terms: dict[str, list[int]] = {}
    for j in used:
        terms.setdefault(instruments[j].term, []).append(j)
    layouts = {j: instruments[j].layout for j in used}
    levels = [j for j, own in layouts.items() if own.equation == "level" and own.first is not None]
    if len({instruments[j].term for j in levels}) > 1:
        terms = {ALL_LEVELS: levels} | terms
    clusters = moments.j_clusters

    def problem(has: Mask) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, slopes = np.sqrt(moments.nobs) * fits.second.mean[0], moments.means[1:][free[0]].T
        return mean[has], slopes[has], fits.omega[0][np.ix_(has, has)]

    for name, own in terms.items():
        rest = equations.spanning(written & ~np.isin(equations.origin, own))
        df, rest_df = int(whole.sum() - rest.sum()), int(rest.sum() - free.sum())
        if (
            rest_df < 0
            or why_j_cannot_reject(df, moments.covariance, moments.center)
            or not identifies(moments.bread(moments.first_weighted(rest[None]), free))[0]
        ):
            continue
        left = least_j(*problem(rest))
        difference = max(float(fits.j[0]) - left, 0.0)
        pvalue = difference_pvalue(difference, df, left, rest_df, clusters)
        yield BlockTest(name, difference, df, pvalue)


#: The p-value below which second-order serial correlation is warned of.
_CORRELATED = 0.05


def arellano_bond_test(statistic: float, order: int) -> HypothesisTest:
    """The two-sided test that has this statistic (Arellano and Bond 1991)."""
    pvalue = float(2 * special.ndtr(-abs(statistic)))
    name = f"Arellano-Bond test for AR({order}) in first differences"
    return HypothesisTest(statistic, pvalue, name, is_normal=True)


@dataclass(frozen=True, eq=False)
class PanelChecks:
    """Of the set that a fit's J describes."""

    n_instruments: int
    #: The statistics of serial correlation of orders 1 and 2; NaN where there is none.
    serial: tuple[float, ...]
    #: NaN in a system.
    sargan: float
    #: The difference in J, by instrument term.
    terms: tuple[BlockTest, ...]

    def serial_test(self, order: int, diagnosed: Callable[[], Fits]) -> HypothesisTest:
        """The test of any order. One that is not stored needs the `diagnosed` set again."""
        if order <= len(self.serial):
            statistic = self.serial[order - 1]
        else:
            fits = diagnosed()
            assert isinstance(fits, PanelFits)
            statistic = serial_correlation(fits, order)
        if np.isnan(statistic):
            raise NotAvailableError(
                f"There is no test of order {order}: too few units have differenced residuals "
                f"that many periods apart, which takes {order + 2} periods beyond those lost to "
                "lags."
            )
        return arellano_bond_test(statistic, order)


def panel_checks(fits: Fits, is_system: bool) -> PanelChecks:
    """The tests of one candidate. Those that need a weight which is singular are left out.

    One that is no system does not count the constant which its rivals need.
    """
    assert isinstance(fits, PanelFits)
    unused = fits.moments.equations.design.has_constant and not is_system
    try:
        terms = tuple(term_tests(fits))
    except Singular:
        terms = ()
    return PanelChecks(
        int(fits.n_moments[0]) - unused,
        (serial_correlation(fits, 1), serial_correlation(fits, 2)),
        np.nan if is_system else sargan(fits),
        terms,
    )


def warn_of_serial_correlation(fits: Fits) -> None:
    """Warn of AR(2) in the differences, unless every lag in use is deep enough to survive it."""
    assert isinstance(fits, PanelFits)
    if not len(fits):
        return
    equations = fits.moments.equations
    used = np.unique(equations.origin[fits.has[0] & (equations.origin >= 0)])
    layouts = [equations.design.instruments[j].layout for j in used]
    depths = [own.first + (own.equation == "level") for own in layouts if own.first is not None]
    test = arellano_bond_test(serial_correlation(fits, 2), 2)
    if test.pvalue < _CORRELATED and min(depths, default=0) < 3:
        can_check = not np.isnan(serial_correlation(fits, 3))
        check = ", and check serial_correlation_test(order=3)" if can_check else ""
        warn(
            "The differenced residuals have second-order serial correlation (z = "
            f"{test.statistic:.2f}, p = {test.pvalue:.2g}). The errors in levels are then "
            "correlated, and the nearest lags are not valid instruments. Add a lag of the outcome "
            f"to the regressors; or start the instruments one lag later{check}.",
            SerialCorrelationWarning,
        )
