"""The criterion "amse" with the user's target and first-stage criterion."""

from __future__ import annotations

from dataclasses import dataclass

from gmmselect.arrays import Vector
from gmmselect.candidates.averages import target_gradient
from gmmselect.design.targets import Targets
from gmmselect.errors import listed
from gmmselect.methods.criteria.amse import of_subsets
from gmmselect.moments.linear.moments import LinearFits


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
