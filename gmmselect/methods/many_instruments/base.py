"""What the many-instrument methods share: one basis, one pilot, one estimator, one covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.candidates.averages import target_gradient, target_values, whole_chunk
from gmmselect.candidates.scan import Scan
from gmmselect.design.targets import Targets
from gmmselect.errors import IdentificationError, NotAvailableError, counted, listed
from gmmselect.lazy import cached_property
from gmmselect.methods.base import Decision, Presentation, Procedure
from gmmselect.methods.many_instruments.ma2sls_weights import AveragingMse, LimlAveragingMse
from gmmselect.methods.many_instruments.pilot import Pilot, mallows, pilot_on
from gmmselect.moments.chunks import slices
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.estimators.kclass import shrunk_k_class
from gmmselect.moments.linear.estimators.projections import instrumented
from gmmselect.moments.linear.leave_one_out import nested_leave_one_out
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.linear.nested import NestedModels, by_strength


@dataclass(frozen=True, eq=False)
class PreliminaryFit:
    """The nested first stages and the pilot. `focus` has a row of weights for each target."""

    moments: LinearMoments
    focus: Matrix
    order: Integers
    cross_validate: bool

    @cached_property
    def nested(self) -> NestedModels:
        return NestedModels.of(self.moments.system, self.order)

    def _pilot_at(self, position: int) -> Pilot:
        on_coef, on_shift = self.moments.split(self.focus)
        on_controls = 0.0 if on_shift is None else float((on_shift**2).sum())
        return pilot_on(self.moments.system, self.nested.model(position), on_coef, on_controls)

    def first_stage_fit(self, pilot: Pilot) -> Vector:
        """R(m) for the pilot's Xh. Mallows' variance is that of the largest model."""
        if self.cross_validate:
            return nested_leave_one_out(self.nested, pilot.h)
        rss = pilot.unexplained(self.nested.gains(pilot.h).cumsum())
        return mallows(rss, rss[-1], self.nested.sizes, self.moments.free_rows)

    @cached_property
    def pilot_position(self) -> int:
        """The model of least R(m), for the h of all the instruments."""
        fit = self.first_stage_fit(self._pilot_at(len(self.nested.sizes) - 1))
        return int(np.where(self.nested.identified, fit, np.inf).argmin())

    @cached_property
    def pilot(self) -> Pilot:
        return self._pilot_at(self.pilot_position)

    @property
    def averaging_mse(self) -> AveragingMse:
        """The criterion of any weights on the nested first stages."""
        nested, rows = self.nested, self.moments.free_rows
        explained = rows * nested.gains(self.pilot.h)
        kind = AveragingMse if self.moments.estimator == "2sls" else LimlAveragingMse
        return kind(self.pilot, np.diff(nested.sizes, prepend=0), explained, rows)

    def details(self, sizes: Integers) -> dict[str, np.ndarray]:
        """What results keep: the candidates' labels, the order, and the pilot's size."""
        return {
            "sizes": sizes,
            "order": self.order,
            "pilot": self.nested.sizes[[self.pilot_position]],
        }


@dataclass(frozen=True, eq=False)
class ManyInstrumentsProcedure(Procedure):
    """The base of the three methods. Their candidates are labelled by a number."""

    targets: Targets
    #: Whether the criterion concerns the mean of the targets, and not each of them.
    of_mean: bool
    order: str

    averages_estimates: ClassVar[bool] = False
    size_name: ClassVar[str] = "instruments"
    trusts_all: ClassVar[bool] = True

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        """The order, the pilot and the assumptions. Each method adds its own lines."""
        order = listed((blocks[j] for j in decision.details["order"]), 30)
        pilot = counted(int(decision.details["pilot"][0]), "instrument")
        lines = [
            ("Order", f"{'by strength' if self.order == 'strength' else 'as written'}: {order}"),
            ("Pilot", f"2SLS on the first {pilot}"),
        ]
        note = (
            "The method takes every instrument as valid, and its approximate MSE assumes "
            "homoskedastic errors."
        )
        return replace(
            super().present(decision, blocks, nobs),
            lines=lines,
            notes=[note],
            criterion_name="Approximate MSE",
            choice_text=lambda size: counted(size, "instrument"),
            choice_cell="first {}".format,
        )

    def relied_on(self, moments: Moments, decision: Decision) -> tuple[Fits, str]:
        return moments.baseline, "The baseline instruments"

    def preliminary_fit(self, moments: Moments, cross_validate: bool = False) -> PreliminaryFit:
        assert isinstance(moments, LinearMoments)
        gradient = target_gradient(self.targets, moments.full)
        focus = (
            gradient.mean(axis=0, keepdims=True)
            if self.of_mean
            else self.targets.weight_root() @ gradient
        )
        written = np.arange(len(moments.block_names))
        order = by_strength(moments.system) if self.order == "strength" else written
        return PreliminaryFit(moments, focus, order, cross_validate)

    def scan_nested(self, moments: Moments, nested: NestedModels) -> Scan:
        """The nested models that identify the parameters, with their own estimates."""
        fits = nested_fits(moments, nested, np.flatnonzero(nested.identified))
        columns = {"n_moments": fits.n_moments, "converged": fits.converged}
        columns["estimate"] = target_values(self.targets, fits)
        return Scan(fits.membership, columns, len(nested.sizes) - len(fits))

    def fits(self, moments: Moments, decision: Decision, positions: Integers) -> Iterator[Fits]:
        assert isinstance(moments, LinearMoments)
        nested = NestedModels.of(moments.system, decision.details["order"])
        models = np.searchsorted(nested.sizes, decision.details["sizes"][positions])
        for part in slices(len(models), whole_chunk(moments), "Fitting candidates"):
            identified = nested.identified[models[part]]
            fits = nested_fits(moments, nested, models[part][identified])
            fits.identified = identified
            yield fits

    def require_limit_form(self) -> None:
        raise NotAvailableError(
            f"{self.name} has no limit form under local bias: it takes every instrument as valid, "
            "and then the choice does not change the first-order distribution. Use conf_int()."
        )


def nested_fits(moments: Moments, nested: NestedModels, models: Integers | slice) -> LinearFits:
    """Some of the nested models, each by the moments' own estimator."""
    assert isinstance(moments, LinearMoments)
    return LinearFits(
        moments, nested.membership[models], nested.projected[models], nested.sizes[models]
    )


def shrunk_fits(moments: Moments, fitted: Stack, kappa: Vector | None = None) -> LinearFits:
    """IV with each X̂ = Q_z·S·Q_z'X in `fitted` as the instrument, and its sandwich covariance.

    With a `kappa` for each, it is the k-class estimator that has QSQ' for the projection.
    """
    assert isinstance(moments, LinearMoments)
    full, system = moments.full, moments.system
    assert isinstance(full, LinearFits)
    roots = np.linalg.svd(fitted @ system.cross[:-1].T, compute_uv=False)
    if (roots[:, -1] <= 1e-13 * roots[:, 0]).any():
        raise IdentificationError(
            "The averaged first stage does not identify the parameters: its weight lies on models "
            "with too few relevant instruments. Put stronger ones first, as with order='strength'."
        )
    every = np.zeros(len(fitted), dtype=int)
    return LinearFits(
        moments,
        full.membership[every],
        full.projected[every],
        full.rank[every],
        instrumented(system, fitted) if kappa is None else shrunk_k_class(system, fitted, kappa),
    )
