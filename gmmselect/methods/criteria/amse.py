"""Donald and Newey's approximate MSE for any subset (Martins and Gabriel 2014, eq. 14)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.candidates.averages import target_gradient
from gmmselect.design.targets import Targets
from gmmselect.errors import listed
from gmmselect.methods.criteria.base import Criterion
from gmmselect.methods.many_instruments.pilot import approximate_mse, mallows, pilot_on
from gmmselect.moments.linear.leave_one_out import spans_leave_one_out
from gmmselect.moments.linear.moments import LinearFits


def of_subsets(
    fits: LinearFits, focus: Matrix | None = None, cross_validate: bool = False
) -> Vector:
    """The pilot is the largest candidate, and the first stage's fit is Mallows' or leave-one-out.

    `focus` has a row λ for each target. By default, λ weights the endogenous regressors equally.
    """
    system, largest = fits.system, fits.moments.largest
    assert isinstance(largest, LinearFits)
    focus = system.mean_endogenous[None] if focus is None else focus
    pilot = pilot_on(system, largest.projected[0, :-1], fits.moments.split(focus)[0])
    if cross_validate:
        fit = spans_leave_one_out(system, [fits.span(j) for j in range(len(fits))], pilot.h)
    else:
        explained = ((pilot.h @ fits.projected[:, :-1]) ** 2).sum(axis=(1, 2))
        fit = mallows(pilot.unexplained(explained), pilot.s, fits.rank, fits.moments.free_rows)
    return np.asarray(approximate_mse(pilot, fit, fits.rank, fits.moments.free_rows))


AMSE = Criterion(
    "AMSE",
    of_subsets,
    needs_linear=True,
    note="AMSE assumes homoskedastic errors, and its weights depend on the variables' units.",
)


@dataclass(frozen=True, eq=False)
class AmseOptions:
    """Donald and Newey's options. Without `targets`, it is the endogenous coefficients' mean."""

    targets: Targets | None
    cross_validate: bool

    def measure(self, fits: LinearFits) -> Vector:
        """Each candidate's approximate MSE. A function's gradient is taken at the pilot."""
        if self.targets is None:
            return of_subsets(fits, None, self.cross_validate)
        # A resample, or half of the rows, may lack some controls.
        targets = self.targets.among(fits.moments.param_names)
        focus = targets.weight_root() @ target_gradient(targets, fits.moments.largest)
        return of_subsets(fits, focus, self.cross_validate)

    def lines(self) -> list[tuple[str, str]]:
        """What a summary says of them."""
        lines = [("First-stage criterion", "leave-one-out" if self.cross_validate else "Mallows")]
        if self.targets is not None:
            lines.append(("AMSE of", listed(self.targets.names)))
        return lines
