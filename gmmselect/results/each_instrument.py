"""What results say of each instrument on its own."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arguments import probability, whole_number
from gmmselect.errors import counted, listed, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import prepare
from gmmselect.fitting.uncertainty import uncertainty_of
from gmmselect.labels import level_text
from gmmselect.moments.covariance.declared import declared_cov_type
from gmmselect.moments.covariance.sectors import rests_on_shocks
from gmmselect.moments.linear import rotemberg
from gmmselect.moments.linear.own_estimates import Instruments
from gmmselect.report import builders
from gmmselect.report.instrument_plot import plot_instruments
from gmmselect.report.layout import Style, with_shares
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import frames, wording
from gmmselect.results.choice import Choice
from gmmselect.results.table_notes import facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROTEMBERG = "Rotemberg weight"
_HEADS = {
    "estimate": "Estimate",
    "error": "SE",
    "f": "F",
    "shock": "Shock",
    "rotemberg": _ROTEMBERG,
    "negative": "Negative",
    "kept": "Kept",
}


class InstrumentViews(Choice):
    """The table and the plot of the instruments' own estimates."""

    def instrument_table(
        self, *, top: int | None = None, digits: int = 3, rename: Mapping[Any, str] | None = None
    ) -> Table:
        """Each instrument's own estimate, strength and weight in 2SLS, and whether it was kept.

        The other instruments are controls under ``left_out="control"``, and dropped otherwise. It
        needs one endogenous regressor.

        If the one instrument is a ``shift_share()``, the rows are its industries, with their
        Rotemberg weights.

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
            weights average the estimates into 2SLS on all instruments, and print as "2SLS weight".
            After an average of estimates, "Kept" is the total weight of the candidates that use
            the instrument.

            For a ``shift_share()``, the last columns are "Shock", "Rotemberg weight" and
            "Negative", and ``to_frame(part=1)`` sums up the weights of each sign.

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
        frame, instruments = _own_estimates(fit, "instrument_table()")
        regressor = named(instruments.regressor)
        errors = None
        if instruments.covariance.kind != fit.uncertainty.cov_type:
            errors = wording.covariance_note(uncertainty_of(instruments.covariance, None))
        table = partial(
            table_of_instruments, fit, frame, top=top, style=Style(digits, rename), errors=errors
        )
        if "negative" in frame:
            title = f"Rotemberg weights in the shift-share estimate of {regressor}"
            return table(title, _rotemberg_notes(frame, instruments), weight=_ROTEMBERG)
        title, notes = f"Each instrument's own estimate of {regressor}", _notes(fit, frame)
        return table(title, notes).printed_as(table(title, notes, weight="2SLS weight"))

    def plot_instruments(self, ax: Axes | None = None, alpha: float = 0.05) -> Figure:
        """Plot each instrument's own estimate, and which were kept. See `instrument_table`.

        Up to 30 get a row and an interval each. More are drawn against their first-stage F, with
        larger points for those that weigh more in 2SLS. After an average, an instrument counts as
        kept if the candidates that use it have half of the weight. For a ``shift_share()`` it draws
        the industries, by their Rotemberg weights, and marks those that are negative.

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
        frame, instruments = _own_estimates(fit, "plot_instruments()")
        frame["reach"], regressor = fit.critical(alpha) * frame["error"], instruments.regressor
        frame["kept"] = frame.get("kept", 1) >= 0.5
        estimate = float(self.params.get(regressor, 0.0))
        return plot_instruments(frame, estimate, regressor, level_text(alpha), ax)


def _own_estimates(fit: Fit, need: str) -> tuple[pd.DataFrame, Instruments]:
    """A row for each instrument, or for each industry of a shift-share, the heaviest first."""
    source, about = fit.specification.require_source(need), fit.about
    instruments = Instruments(fit.moments.dense, need)
    term, design = rotemberg.sole_term(instruments), instruments.rows.design
    is_by_industry = term is not None and not term.is_split
    with quiet():
        has_few_shocks = is_by_industry or not rests_on_shocks(design, None)
    if instruments.covariance.sectors and has_few_shocks:
        # Shift-share errors need many shocks, and one industry has few.
        with quiet():
            kind = declared_cov_type(source.sample, None)
            # Places seen in a few periods are too short a series for Driscoll and Kraay's kind.
            kind = "HC0" if kind == "hac-groupsum" else kind
            moments = prepare(fit.specification, kind, None, fit.estimation).moments
        instruments = Instruments(moments.dense, need)
    if term and is_by_industry:
        frame = _in_order(rotemberg.by_industry(instruments, term))
        return frame.assign(negative=frame["weight"] < 0), instruments
    weights = instruments.weights()
    if about.left_out == "control":
        forms = instruments.joint_coefficients()
        own = forms.estimates, forms.errors, forms.first_stage_f
    else:
        own = instruments.alone()
    columns = dict(zip(("estimate", "error", "f", "weight"), (*own, weights), strict=True))
    if term:
        columns["rotemberg"] = instruments.rotemberg_weights()
    frame = pd.DataFrame(columns, pd.Index(instruments.names, name="instrument"))
    return heaviest_first(fit, frame), instruments


def heaviest_first(fit: Fit, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of instruments in order of "weight", with "kept" if the fit keeps or drops them."""
    if (chosen := fit.chosen_instruments()) is not None:
        frame = frame.assign(kept=frame.index.isin(chosen))
    elif fit.procedure.averages_estimates:
        blocks = zip(fit.about.block_instruments, frames.block_weights(fit), strict=True)
        shares = {name: share for names, share in blocks for name in names}
        frame = frame.assign(kept=[shares.get(name, 1.0) for name in frame.index])
    return _in_order(frame)


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.argsort(-frame["weight"].abs().to_numpy(), kind="stable")].copy()


def table_of_instruments(
    fit: Fit,
    frame: pd.DataFrame,
    title: str,
    notes: list[str],
    top: int | None,
    style: Style,
    errors: str | None = None,
    weight: str = "Weight",
) -> Table:
    """The `top` rows of a frame from `heaviest_first`. `errors` replaces the note on the fit's."""
    notes = [*notes, *_kept_notes(frame)]
    if top is not None and whole_number("top", top, 1) < len(frame):
        notes.append(f"Shown are the heaviest {top:,} of {len(frame):,}.")
    is_share = "kept" in frame and frame["kept"].dtype != bool
    shown = frame.iloc[:top].rename(columns=_HEADS | {"weight": weight})
    weights = shown.columns.intersection([weight, _ROTEMBERG])
    return builders.candidate_table(
        with_shares(shown, [*weights, "Kept"] if is_share else weights),
        second=_by_sign(frame) if "negative" in frame else None,
        title=title,
        notes=[*notes, errors or wording.errors_note(fit), *facts(fit.cautions)],
        style=style,
    )


def _notes(fit: Fit, frame: pd.DataFrame) -> list[str]:
    others = "are controls" if fit.about.left_out == "control" else "are dropped"
    notes = [
        f"In each row the other instruments {others}. Where the first-stage F is below 10, the "
        "estimate and its standard error are unreliable.",
        "The 2SLS weights, which may be negative, average the estimates into 2SLS on all "
        f"instruments: {frame['weight'] @ frame['estimate']:.4g}.",
    ]
    if "rotemberg" in frame:
        notes.append("The Rotemberg weights are those in IV on the sum of the instruments.")
    return notes


def _rotemberg_notes(frame: pd.DataFrame, instruments: Instruments) -> list[str]:
    term = rotemberg.sole_term(instruments)
    assert term is not None
    notes = [
        "Each row takes its own part of the shift-share as the one instrument. Where the "
        "first-stage F is below 10, the estimate and its standard error are unreliable.",
        "The weights of Goldsmith-Pinkham, Sorkin and Swift (2020) average the estimates into the "
        f"shift-share estimate: {frame['weight'] @ frame['estimate']:.4g}.",
    ]
    if term.by.n_levels < len(term.sectors):
        notes.append("Shock is the mean over a row's sectors, weighted by exposure.")
    if idle := [label for label in term.industries if label not in frame.index]:
        notes.append(
            f"No weight, as the shock or the shares are zero or the controls span them: "
            f"{listed(map(named, idle))}."
        )
    return notes


def _by_sign(frame: pd.DataFrame) -> pd.DataFrame:
    """How many weights have each sign, their sum, and what they add to the estimate."""
    signs = {"Positive": frame[~frame["negative"]], "Negative": frame[frame["negative"]]}
    rows = [(len(f), f["weight"].sum(), f["weight"] @ f["estimate"]) for f in signs.values()]
    heads = ["Count", "Sum", "Part of the estimate"]
    return pd.DataFrame(rows, pd.Index(list(signs), name="weights"), heads)


def _kept_notes(frame: pd.DataFrame) -> list[str]:
    if "kept" not in frame:
        return []
    if (kept := frame["kept"]).dtype != bool:
        return ["Kept is the total weight of the candidates that use the instrument."]
    note = (
        f"The fit keeps {kept.sum():,} of {counted(len(frame), 'instrument')}, whose weights "
        f"sum to {frame['weight'][kept].sum():.3f}"
    )
    if "rotemberg" in frame:
        note += f", and their Rotemberg weights to {frame['rotemberg'][kept].sum():.3f}"
    return [] if kept.all() else [f"{note}."]
