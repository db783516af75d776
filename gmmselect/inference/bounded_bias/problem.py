"""What `bias_aware` and `sensitivity` start from, on a model and on its results alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import ConvergenceError, GmmSelectError, NotAvailableError, listed
from gmmselect.fitting.specification import Specification
from gmmselect.inference.bounded_bias.bounds import BiasBound, by_block, by_moment
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.original import OriginalMoments


@dataclass(frozen=True, eq=False)
class BoundedBiasProblem:
    """One target of a model whose moments may be locally misspecified."""

    specification: Specification
    moments: Moments
    targets: Targets
    #: The baseline's fit, or else the full set's. The moments are linearised there.
    initial_fit: Fits
    original: OriginalMoments

    @classmethod
    def of(
        cls, specification: Specification, moments: Moments, targets: Targets, method: str
    ) -> BoundedBiasProblem:
        """Check that the model allows it. `method` names the caller in errors."""
        if len(targets.names) > 1:
            raise GmmSelectError(
                f"{method} takes one target at a time; got {listed(targets.names)}. Pass "
                f"target={targets.names[0]!r}."
            )
        if specification.about.block_zeroes:
            raise NotAvailableError(
                f"{method} bounds the bias of moments for one set of regressors, so it takes "
                "neither optional() nor left_out='control'. Build the model without them."
            )
        moments.require_same_data()
        initial = moments.baseline if len(moments.baseline) else moments.full
        if not initial.converged[0]:
            raise ConvergenceError(
                f"{method} needs an initial estimate, which did not converge. Try other "
                "start_params or bounds."
            )
        return cls(specification, moments, targets, initial, moments.original(initial))

    @property
    def doubts_all(self) -> bool:
        """Associations of which none is marked as suspect are all bounded, each by its name."""
        about = self.specification.about
        return about.is_two_sample and not about.block_names

    def read_bounds(self, bounds: Any, norm: str, scale: str) -> tuple[BiasBound, Vector]:
        """The user's `bounds` as they are reported, and as a limit on each original moment."""
        source, blocks = self.specification.source, self.specification.about.block_names
        dropped = source.dropped_blocks() if source else []
        names = self.original.names if self.doubts_all else blocks
        values = by_block(bounds, names, dropped, scale)
        limits = values if self.doubts_all else by_moment(self.original, values, scale)
        has_tau2 = isinstance(self.moments, AssociationMoments) and self.moments.overdispersion
        return BiasBound.of("one-way" if has_tau2 else scale, norm, names, values), limits
