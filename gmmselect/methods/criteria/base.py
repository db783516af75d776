"""What a criterion is, and the penalties that criteria share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.moments import LinearFits

#: κ for each over-identifying moment (Andrews 1999, eq. 3.2; the 2.01 is DiTraglia's).
PENALTIES: dict[str, Callable[[int], float]] = {
    "aic": lambda nobs: 2.0,
    "bic": lambda nobs: float(np.log(nobs)),
    "hqic": lambda nobs: 2.01 * float(np.log(np.log(nobs))),
}


@dataclass(frozen=True)
class Criterion:
    """A rule that scores candidates. Pass your own as `criterion` to `fit`.

    The score is `measure`, with a penalty κ for each over-identifying moment.

    Parameters
    ----------
    title : str
        Its name in summaries and tables.
    measure : function
        Gets the fitted candidates, and returns a number for each.
    kappa : function, optional
        The default κ, from the number of rows. Without it, there is no penalty.
    named : dict, optional
        The function for κ that each name of a `penalty` stands for.
    tests_validity : bool
        Whether `measure` is J. Then κ is subtracted, as a bonus for each moment.
    needs_linear : bool
        Whether it needs a linear first stage.
    maximised : bool
        Whether the highest score wins, and not the lowest.
    note : str
        A note for the summary.
    """

    title: str
    measure: Callable[[Fits], Vector] | Callable[[LinearFits], Vector]
    #: The default κ, from the number of rows; None if the criterion takes no penalty.
    kappa: Callable[[int], float] | None = None
    #: What a penalty's name means for this criterion.
    named: Mapping[str, Callable[[int], float]] = field(default_factory=PENALTIES.copy)
    #: Whether `measure` is J. Then κ is a bonus, and the rule has a limit form.
    tests_validity: bool = False
    needs_linear: bool = False
    maximised: bool = False
    #: What a reader of the summary should know.
    note: str = ""
