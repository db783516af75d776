"""What results say of each instrument on its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arguments import probability, whole_number
from gmmselect.errors import counted
from gmmselect.fitting.fit import Fit
from gmmselect.moments.linear.own_estimates import Instruments
from gmmselect.report import builders
from gmmselect.report.instrument_plot import plot_instruments
from gmmselect.report.layout import with_shares
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import frames, wording
from gmmselect.results.choice import Choice
from gmmselect.results.table_notes import facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADS = {"estimate": "Estimate", "error": "SE", "f": "F", "weight": "Weight", "kept": "Kept"}


class InstrumentViews(Choice):
    """The table and the plot of the instruments' own estimates."""

    def instrument_table(
        self, *, top: int | None = None, digits: int = 3, rename: Mapping[Any, str] | None = None
    ) -> Table:
        """Each instrument's own estimate, strength and weight in 2SLS, and whether it was kept.

        The other instruments are controls under ``left_out="control"``, and dropped otherwise. It
        needs one endogenous regressor.

        Parameters
        ----------
        top : int, optional
            Show only so many of the heaviest; by default all, the heaviest first.
        digits, rename
            Decimals, and new names for the instruments.

        Returns
        -------
        Table
            Its ``to_frame()`` has "Estimate", "SE", the first-stage "F", "Weight" and "Kept". The
            weights average the estimates into 2SLS on all instruments. After an average of
            estimates, "Kept" is the total weight of the candidates that use the instrument.

        References
        ----------
        Goldsmith-Pinkham, P., Sorkin, I. and Swift, H. (2020). Bartik instruments: what, when,
        why, and how. *American Economic Review* 110.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
        >>> results = gs.LinearIV.from_formula(formula, gs.datasets.consumption()).fit()
        >>> own = results.instrument_table().to_frame()
        >>> round(float(own["Weight"] @ own["Estimate"]), 3)
        0.711
        """
        fit = self.record
        frame, regressor = _own_estimates(fit, "instrument_table()")
        title = f"Each instrument's own estimate of {named(regressor)}"
        return table_of_instruments(fit, frame, title, _notes(fit, frame), top, digits, rename)

    def plot_instruments(self, ax: Axes | None = None, alpha: float = 0.05) -> Figure:
        """Plot each instrument's own estimate, and which were kept. See `instrument_table`.

        Up to 30 get a row and an interval each. More are drawn against their first-stage F, with
        larger points for those that weigh more in 2SLS. After an average, an instrument counts as
        kept if the candidates that use it have half of the weight.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure. The figure is returned.
        alpha : float
            The significance level of the conventional intervals.

        Returns
        -------
        Figure
        """
        fit, alpha = self.record, probability("alpha", alpha)
        frame, regressor = _own_estimates(fit, "plot_instruments()")
        frame["reach"] = fit.critical(alpha) * frame["error"]
        frame["kept"] = frame.get("kept", 1) >= 0.5
        estimate = float(self.params.get(regressor, 0.0))
        return plot_instruments(frame, estimate, regressor, f"{100 * (1 - alpha):g}%", ax)


def _own_estimates(fit: Fit, need: str) -> tuple[pd.DataFrame, str]:
    """A row for each instrument, the heaviest first; and the endogenous regressor's name."""
    fit.specification.require_source(need)
    instruments, about = Instruments(fit.moments.dense, need), fit.about
    weights = instruments.weights()
    if about.left_out == "control":
        forms = instruments.joint_coefficients()
        own = forms.estimates, forms.errors, forms.first_stage_f
    else:
        own = instruments.alone()
    columns = dict(zip(_HEADS, (*own, weights), strict=False))
    frame = pd.DataFrame(columns, pd.Index(instruments.names, name="instrument"))
    return heaviest_first(fit, frame), instruments.regressor


def heaviest_first(fit: Fit, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of instruments in order of "weight", with "kept" if the fit keeps or drops them."""
    if (chosen := fit.chosen_instruments()) is not None:
        frame = frame.assign(kept=frame.index.isin(chosen))
    elif fit.procedure.averages_estimates:
        blocks = zip(fit.about.block_instruments, frames.block_weights(fit), strict=True)
        shares = {name: share for names, share in blocks for name in names}
        frame = frame.assign(kept=[shares.get(name, 1.0) for name in frame.index])
    return frame.iloc[np.argsort(-frame["weight"].abs().to_numpy(), kind="stable")].copy()


def table_of_instruments(
    fit: Fit,
    frame: pd.DataFrame,
    title: str,
    notes: list[str],
    top: int | None,
    digits: int,
    rename: Mapping[Any, str] | None,
) -> Table:
    """The `top` rows of a frame from `heaviest_first`."""
    notes = [*notes, *_kept_notes(frame)]
    if top is not None and whole_number("top", top, 1) < len(frame):
        notes.append(f"Shown are the heaviest {top:,} of {len(frame):,} instruments.")
    is_share = "kept" in frame and frame["kept"].dtype != bool
    shown = frame.iloc[:top].rename(columns=_HEADS)
    return builders.candidate_table(
        with_shares(shown, ["Weight", "Kept"] if is_share else ["Weight"]),
        title=title,
        notes=[*notes, wording.errors_note(fit), *facts(fit.cautions)],
        digits=digits,
        rename=rename,
    )


def _notes(fit: Fit, frame: pd.DataFrame) -> list[str]:
    others = "are controls" if fit.about.left_out == "control" else "are dropped"
    return [
        f"In each row the other instruments {others}. Where the first-stage F is below 10, the "
        "estimate and its standard error are unreliable.",
        "The weights, which may be negative, average the estimates into 2SLS on all instruments: "
        f"{frame['weight'] @ frame['estimate']:.4g}.",
    ]


def _kept_notes(frame: pd.DataFrame) -> list[str]:
    if "kept" not in frame:
        return []
    if (kept := frame["kept"]).dtype != bool:
        return ["Kept is the total weight of the candidates that use the instrument."]
    note = (
        f"The fit keeps {kept.sum():,} of {counted(len(frame), 'instrument')}, whose weights "
        f"sum to {frame['weight'][kept].sum():.3f}."
    )
    return [] if kept.all() else [note]
