"""What summaries and tables print of the default tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmmselect.errors import listed
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest
from gmmselect.inference.default.inference import Inference, inference_of, parameters
from gmmselect.labels import level_text
from gmmselect.moments.covariance.sectors import SHIFT_SHARE
from gmmselect.report.marks import named
from gmmselect.results.table_notes import facts
from gmmselect.results.wording import presentation

TEST_ESTIMATE = "test's est."
OUTSIDE = "An estimate outside its own set may be biased, so the test's estimate is given too."
_SHAPES = {
    "unbounded": "An unbounded set means that the data do not bound the coefficient.",
    "empty": "An empty set means that the test rejects every value, and so the moments themselves.",
}


def tests_of(fit: Fit, names: Sequence[str]) -> Inference:
    """The default tests of these parameters, and of no others."""
    return inference_of(fit, parameters(fit, names))


def is_textbook(inference: Inference, estimates: pd.Series, errors: pd.Series) -> bool:
    """Whether every test is the z or t of the estimate and standard error printed beside it."""
    if inference.fit.inference == "conventional":
        return True
    parts = zip(inference.tests, estimates.to_numpy(), errors.to_numpy(), strict=True)
    return all(is_textbook_test(inference.fit, *part) for part in parts)


def is_textbook_test(fit: Fit, test: DefaultTest, estimate: float, error: float) -> bool:
    """The same of one test."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.divide(estimate, error)
    return fit.inference == "conventional" or bool(
        test.name == "conventional"
        and np.isclose(test.estimate, estimate, rtol=1e-9, atol=0)
        and np.isclose(test.at_zero[0], ratio, atol=0)
    )


def set_cells(inference: Inference, alpha: float) -> pd.Series:
    """By target, its confidence set, or the words "not available"."""
    cells = [NOT_AVAILABLE if own is None else own for own in inference.sets(alpha)]
    return pd.Series(cells, list(inference.targets.names), dtype=object)


def estimates_if_outside(inference: Inference, estimates: pd.Series, alpha: float) -> pd.Series:
    """The test's estimate of each target whose own lies outside its set; NaN for the others."""
    parts = zip(inference.tests, estimates, strict=True)
    values = [estimate_if_outside(test, value, alpha) for test, value in parts]
    return pd.Series(values, estimates.index, dtype=float)


def estimate_if_outside(test: DefaultTest, value: float, alpha: float) -> float:
    """The test's estimate if `value` lies outside its set, and otherwise NaN."""
    own = test.conf_set(alpha)
    return test.estimate if own is not None and not own.is_empty and value not in own else np.nan


def shape_notes(inference: Inference, alpha: float) -> list[str]:
    """What an unbounded or an empty set means, if there is one."""
    sets = [own for own in inference.sets(alpha) if own is not None]
    occurs = {
        "unbounded": not all(own.is_bounded for own in sets),
        "empty": any(own.is_empty for own in sets),
    }
    return [note for shape, note in _SHAPES.items() if occurs[shape]]


def conventional_notes(fit: Fit) -> list[str]:
    """What everything that prints says under ``inference="conventional"``."""
    if fit.inference != "conventional":
        return []
    is_ols = fit.about.has_outcome and not fit.about.focus
    needs = "a large sample" if is_ols else f"few, strong {fit.about.moment_word}s"
    notes = [f"Inference is conventional: its p-values and intervals assume {needs}."]
    if fit.uncertainty.cov_type == SHIFT_SHARE:
        notes.append(
            "Controls' standard errors take rows as independent, and may be far too small."
        )
    return notes


def selection_notes(fit: Fit) -> list[str]:
    """What the fit's own standard errors make of the choice."""
    if not fit.allows_for_choice:
        return presentation(fit).selection_notes
    what = "averaging" if fit.decision.selected is None else "selection"
    return [f"Standard errors allow for {what}, and for the bias that it may bring."]


def sets_note(fit: Fit, names: Sequence[str], alpha: float) -> list[str]:
    """The fit's own sets, for a table of candidates, whose rows have none."""
    own = [name for name in names if name in fit.reported.about.param_names]
    if fit.inference == "conventional" or not own:
        return []
    inference = tests_of(fit, own)
    sets = listed(f"{cell} for {named(name)}" for name, cell in set_cells(inference, alpha).items())
    return [
        "Candidates have no stars or intervals, which would ignore the choice. The fit's "
        f"{level_text(alpha)} set is {sets} ({inference.line}).",
        *facts(inference.cautions),
    ]
