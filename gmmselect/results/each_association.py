"""What results say of each instrument's associations, from two samples."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arguments import probability
from gmmselect.errors import listed
from gmmselect.fitting.fit import Fit
from gmmselect.labels import level_text
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import MomentsAt, inverse_variance
from gmmselect.moments.associations.source import AssociationSource
from gmmselect.report.association_plot import plot_associations
from gmmselect.report.layout import Style
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import shown_inference, wording
from gmmselect.results.choice import Choice
from gmmselect.results.each_instrument import heaviest_first, table_of_instruments
from gmmselect.results.tables import chosen_params

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class AssociationViews(Choice):
    """Of a model from `from_associations`.

    Each instrument is signed to raise the exposure; of several, the first or the one drawn.
    """

    def instrument_table(
        self, *, top: int | None = None, digits: int = 3, rename: Mapping[Any, str] | None = None
    ) -> Table:
        """Each instrument's own estimate, strength, weight and residual, and whether it was kept.

        Parameters
        ----------
        top : int, optional
            Show only so many of the heaviest; by default all, the heaviest first.
        digits, rename
            Decimals, and new names for the instruments.

        Returns
        -------
        Table
            Its ``to_frame()`` has "Estimate", the ratio of the two associations, its "SE", "F",
            "Weight" in the inverse-variance estimate, "Residual" in standard errors, and "Kept".
            With several exposures there is no ratio, and an F for each.
        """
        fit = self.record
        data = _associations(fit)
        x, x_se = data.exposure, data.exposure_se
        if len(data.param_names) == 1:
            divisor = np.where(x[:, 0] == 0, np.nan, x[:, 0])
            ratio = data.outcome / divisor
            error = np.hypot(data.outcome_se, ratio * x_se[:, 0]) / np.abs(divisor)
            own = {"estimate": ratio, "error": error, "f": (x / x_se)[:, 0] ** 2}
        else:
            heads = [f"F, {name}" for name in data.param_names]
            own = dict(zip(heads, (x / x_se).T ** 2, strict=True))
        frame = _by_instrument(fit, data, own, 0).rename(columns={"residual": "Residual"})
        title = f"Each instrument's evidence on {listed(map(named, data.param_names))}"
        notes = [*_notes(data), *wording.assumptions(fit)]
        return table_of_instruments(fit, frame, title, notes, top, Style(digits, rename))

    def plot_instruments(
        self, ax: Axes | None = None, alpha: float = 0.05, param: str | None = None
    ) -> Figure:
        """Plot the associations with the outcome against those with the exposure.

        The line's slope is the estimate, and the wedge its confidence set. Instruments that were
        left out are marked, and the twelve furthest from the line are named. After an average, an
        instrument counts as kept if the candidates that use it have half of the weight.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure. The figure is returned.
        alpha : float
            The significance level of the confidence set.
        param : str, optional
            Which of several exposures; by default the first. The others' estimated effects are
            taken off the outcome's associations.

        Returns
        -------
        Figure
        """
        fit, alpha = self.record, probability("alpha", alpha)
        data = _associations(fit)
        names = data.param_names
        [name] = chosen_params(None if param is None else [param], names, names[:1])
        j = names.index(name)
        others = MomentsAt(data, np.where(np.arange(len(names)) == j, 0, fit.params)[None])
        own = {
            "x": np.abs(data.exposure[:, j]),
            "x_se": data.exposure_se[:, j],
            "y": _signs(data, j) * others.residuals[0],
            "y_se": np.sqrt(others.omega[0]),
        }
        frame = _by_instrument(fit, data, own, j)
        frame["kept"] = frame.get("kept", 1) >= 0.5
        [found] = shown_inference.tests_of(fit, [name]).sets(alpha)
        band = f"{level_text(alpha)} set {found}", found.intervals if found else []
        net = ", net of the other exposures" if len(names) > 1 else ""
        labels = f"Association with {name}", f"Association with {data.outcome_name}{net}"
        return plot_associations(frame, float(fit.params[j]), band, labels, ax)


def _associations(fit: Fit) -> Associations:
    source = fit.specification.require_source()
    assert isinstance(source, AssociationSource)
    return source.data


def _signs(data: Associations, j: int) -> Any:
    """What makes each instrument raise exposure `j`, or the outcome if it has no effect on that."""
    x = data.exposure[:, j]
    return np.where(np.where(x == 0, data.outcome, x) < 0, -1, 1)


def _by_instrument(fit: Fit, data: Associations, own: dict[str, Any], j: int) -> pd.DataFrame:
    """The columns `own`, then each instrument's weight and residual, and whether it was kept."""
    at_fit = MomentsAt(data, fit.params[None])
    weighted = MomentsAt(data, 0 * at_fit.b).weigh(data.exposure[None])[0]
    leverage = (data.exposure @ inverse_variance(data)[1][0] * weighted).mean(axis=1)
    residual = _signs(data, j) * at_fit.residuals[0] / np.sqrt(at_fit.omega[0])
    columns = own | {"weight": leverage, "residual": residual}
    return heaviest_first(fit, pd.DataFrame(columns, pd.Index(data.names, name="instrument")))


def _notes(data: Associations) -> list[str]:
    residual = (
        "A residual is the distance from the fit, in standard errors that allow for no direct "
        f"effect, with the instrument signed so that it raises {named(data.param_names[0])}."
    )
    if len(data.param_names) > 1:
        return ["A weight is the share of leverage in the inverse-variance estimate.", residual]
    blank = "" if data.exposure.all() else " It is blank where the divisor is zero."
    return [
        f"An estimate is the ratio of the instrument's two associations.{blank} Where F is below "
        "10, it and its standard error are unreliable.",
        "The weights are those of the inverse-variance estimate on all instruments: "
        f"{inverse_variance(data)[0].item():.4g}.",
        residual,
    ]
