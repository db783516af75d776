"""What a dynamic panel's fit reports beside its estimates, and what it warns of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gmmselect.errors import (
    SerialCorrelationWarning,
    warn,
)
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.panel.diagnostics import sargan, serial_correlation, term_tests
from gmmselect.moments.panel.moments import PanelFits, PanelMoments
from gmmselect.moments.weighting import Singular

#: The p-value below which second-order serial correlation is warned of.
_CORRELATED = 0.05


@dataclass(frozen=True, repr=False)
class SerialCorrelationTest:
    """Arellano and Bond's test, as `Results.serial_correlation_test` returns it.

    Attributes
    ----------
    statistic : float
        Standard normal if the first-differenced errors are not correlated at this `order`.
    pvalue : float
        Two-sided.
    order : int
    """

    statistic: float
    pvalue: float
    order: int

    @classmethod
    def of(cls, statistic: float, order: int) -> SerialCorrelationTest:
        """The test that has this statistic."""
        return cls(statistic, float(2 * special.ndtr(-abs(statistic))), order)

    def summary(self) -> str:
        """The test in one line."""
        return (
            f"Arellano-Bond test for AR({self.order}) in first differences: "
            f"z = {self.statistic:.4g}, p-value {self.pvalue:.4g}"
        )

    def __repr__(self) -> str:
        return self.summary()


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


def warn_of_serial_correlation(moments: Moments, fits: Fits) -> None:
    """Warn of AR(2) in the differences, unless every lag in use is deep enough to survive it."""
    assert isinstance(moments, PanelMoments)
    assert isinstance(fits, PanelFits)
    if not len(fits):
        return
    equations = moments.equations
    used = np.unique(equations.origin[fits.has[0] & (equations.origin >= 0)])
    layouts = [equations.design.instruments[j].layout for j in used]
    depths = [own.first + (own.equation == "level") for own in layouts if own.first is not None]
    test = SerialCorrelationTest.of(serial_correlation(fits, 2), 2)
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
