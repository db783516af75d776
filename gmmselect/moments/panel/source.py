"""A dynamic panel as the source of a model's moments."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.sample import Sample, reported_mean
from gmmselect.errors import (
    DataError,
    DroppedColumnWarning,
    IdentificationError,
    counted,
    listed,
    one_of,
    room_for,
    warn,
)
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.panel.counting import nearest_lags, outnumber_units, singular_weight
from gmmselect.moments.panel.cov_type import panel_covariance
from gmmselect.moments.panel.description import PanelDescription, PanelFacts, WithoutLevels
from gmmselect.moments.panel.design import PanelDesign
from gmmselect.moments.panel.equations import Equations, build_equations, observed_rows
from gmmselect.moments.panel.instruments import FEWER, require_room, written_size
from gmmselect.moments.panel.moments import ESTIMATORS, PanelMoments
from gmmselect.moments.panel.redundancy import usable_equations, with_usable_regressors
from gmmselect.moments.source import RegressionSource, refuse_solver


class PanelSource(RegressionSource):
    """Its observations are the transformed rows, or in a system the level rows."""

    default_center = False
    default_cov_type = "cluster"
    default_bias_estimate = "efficient"

    def __init__(self, design: PanelDesign) -> None:
        self.design, self.in_levels = design, design.is_system
        #: Until the instruments are built: equations that have the regressors, and a few of them.
        self._outline: Equations | None = None

    @classmethod
    def of_new(cls, design: PanelDesign) -> PanelSource:
        """The source of a design in which nothing has been dropped yet.

        Instruments that outnumber the units are left unbuilt, as most fits will refuse them.
        """
        require_room(design)
        if outnumber_units(design, design.instruments):
            outline = with_usable_regressors(nearest_lags(design))
            if not len(outline.empty):
                source = cls(replace(outline.design, instruments=design.instruments))
                source._outline = outline
                return source
        equations = usable_equations(design)
        source = cls(equations.design)
        source.equations = equations
        return source

    @cached_property
    def equations(self) -> Equations:
        return build_equations(self.design)

    @property
    def _described(self) -> Equations:
        return self._outline or self.equations

    def refuse_unbuilt(
        self, covariance: Covariance, estimation: Estimation, sets: Sequence[Sequence[str]]
    ) -> None:
        if self._outline is None or estimation.estimator != "gmm" or covariance.homoskedastic:
            return
        design = self.design
        for blocks in sets or [design.suspects]:
            used = [
                own
                for own in design.instruments
                if own.block < 0 or design.suspects[own.block] in blocks
            ]
            if outnumber_units(design, used):
                raise singular_weight(written_size(design, used)[0], covariance, is_exact=False)

    def built(self) -> PanelSource:
        if self._outline is None:
            return self
        with room_for("this panel", FEWER):
            self._warn_of_idle_blocks()
        source = copy.copy(self)
        source._outline = None
        return source

    @property
    def sample(self) -> Sample:
        return self.design.sample

    def _terms(self, block: int) -> tuple[str, ...]:
        own = (each.term for each in self.design.instruments if each.block == block)
        return tuple(dict.fromkeys(own))

    def _dropped(self) -> list[str]:
        return [name for name in self.design.regressors if name not in self._described.param_names]

    def describe(self) -> PanelDescription:
        design, equations, sample = self.design, self._described, self.sample
        names, sizes = equations.param_names, equations.counted.sum(axis=0)
        zeroes = [tuple(design.regressors[j] for j in block.columns) for block in design.doubtful]
        pairs = zip(design.regressors, design.own_equations, strict=True)
        focus = tuple(name for name, equation in pairs if not equation)
        return PanelDescription(
            outcome=design.outcome,
            param_names=tuple(names),
            focus=focus,
            baseline=self._terms(-1),
            block_names=(*(block.name for block in design.doubtful), *design.suspects),
            block_instruments=(
                *(tuple(name for name in own if name not in focus) for own in zeroes),
                *map(self._terms, range(len(design.suspects))),
            ),
            nobs=int(sizes.sum()),
            n_missing=sample.n_missing,
            missing_in=sample.missing_in,
            n_zero_weight=sample.n_zero_weight,
            dropped_columns=tuple(self._dropped()),
            weighted=design.weights is not None,
            formula=design.formula,
            spans_constant=design.has_constant,
            block_zeroes=(*zeroes, *[()] * len(design.suspects)) if zeroes else (),
            has_first_stage=False,
            period_note=sample.timeline.period_note if sample.timeline else None,
            panel=replace(self._facts(design.is_system), without_levels=self._without_levels()),
        )

    def _facts(self, is_system: bool) -> PanelFacts:
        design = self.design
        sizes = observed_rows(design, is_system).sum(axis=0)
        return PanelFacts(
            unit=str(design.units.name),
            time=str(design.times.name),
            n_units=int(np.count_nonzero(sizes)),
            fewest=int(sizes[sizes > 0].min()),
            most=int(sizes.max()),
            transform=design.transform,
            is_system=is_system,
            period_effects=design.n_dummies > 0,
            n_instruments=len(self._described.names),
        )

    def _without_levels(self) -> WithoutLevels | None:
        design = self.design
        blocks = {own.block for own in design.instruments if own.layout.equation != "transformed"}
        dummies_in_levels = design.n_dummies and design.own_equations[-1] != "transformed"
        if not blocks or -1 in blocks or dummies_in_levels:
            return None
        return WithoutLevels(
            tuple(len(design.doubtful) + block for block in sorted(blocks)),
            self._facts(is_system=False),
            int(observed_rows(design, in_levels=False).sum()),
            design.regressors[: design.has_constant],
        )

    def outcome_mean(self) -> float:
        """In levels, whichever equation is estimated."""
        design = self.design
        counted = observed_rows(design, self.in_levels)
        if design.transform == "orthogonal" and not self.in_levels:
            # A deviation is stored one period late.
            counted = np.roll(counted, -1, axis=0)
        weights = counted * (1.0 if design.weights is None else design.weights)
        return reported_mean(design.variables[0], weights)

    def as_described(self, about: Description) -> PanelSource:
        assert isinstance(about, PanelDescription)
        source = copy.copy(self)
        source.in_levels = about.panel.is_system
        return source

    def check(self) -> None:
        design, equations = self.design, self._described
        used = {own.term for j, own in enumerate(design.instruments) if j not in equations.empty}
        if empty := dict.fromkeys(own.term for own in design.instruments if own.term not in used):
            raise DataError(
                f"The instrument {listed(empty)} is zero throughout. Its lags may reach back "
                f"before the first {design.times.name}, or it may not vary within units, so "
                "that the transform removes it. Use nearer lags or iv(z, equation='level'), or "
                "remove it."
            )
        if dropped := self._dropped():
            others = "the period effects or " if design.n_dummies else ""
            warn(
                f"Dropped regressors that are constant within units, or collinear with {others}"
                f"those before them: {listed(dropped)}.",
                DroppedColumnWarning,
            )
        if sparse := design.dropped_instruments:
            warn(
                f"Dropped {counted(len(sparse), 'column')} of instruments that too few units "
                f"inform to be weighted, such as {sparse[0]}."
            )
        constant = ~equations.variables[1:, : len(design.complete)].any(axis=(1, 2))
        fixed = [
            design.regressors[j]
            for j in equations.regressors[constant]
            if design.own_equations[j] == "transformed"
            and all(own.name != design.regressors[j] for own in design.instruments)
        ]
        if fixed:
            warn(
                f"{listed(fixed)} does not vary within units, so it does not instrument itself, "
                "and only the other level moments identify it. If it is uncorrelated with the unit "
                f"effects, add iv({fixed[0]}, equation='level')."
            )
        if self._outline is None:
            self._warn_of_idle_blocks()

    def _warn_of_idle_blocks(self) -> None:
        design = self.design
        adds = np.isin(np.arange(len(design.suspects)), self.equations.block_of)
        if idle := list(compress(design.suspects, ~adds)):
            warn(f"The baseline spans {listed(idle)}, so candidates gain nothing from that block.")

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        refuse_solver(solver)
        return Estimation(self.estimator_name(estimator), center)

    def estimator_name(self, estimator: str | None) -> str:
        name = "gmm" if estimator is None else estimator
        return one_of("estimator for a panel", name, ESTIMATORS)

    def covariance(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
    ) -> tuple[Covariance, dict[str, Mask]]:
        return panel_covariance(self.design, cov_type, cov_kwds, two_step), {}

    def moments(self, covariance: Covariance, estimation: Estimation) -> PanelMoments:
        equations = self.equations
        moments = PanelMoments(equations, covariance, estimation.estimator, estimation.center)
        if not len(equations.names) or not len(moments.full):
            raise IdentificationError(
                f"{counted(len(equations.coordinates), 'instrument')} cannot identify "
                f"{counted(len(equations.regressors), 'parameter')} "
                f"({listed(equations.param_names)}). Add lags to gmm(), or a gmm() term for each "
                f"endogenous regressor; there may be too few periods of {self.design.times.name}."
            )
        return moments

    def moment_rows(self, params: Vector) -> Matrix:
        equations = self.equations
        return equations.instruments.scores(equations.residuals(params)).T * equations.scale

    def mean_jacobian(self, params: Vector) -> Matrix:
        return -(self.equations.means[1:] * self.equations.scale).T

    def _observed(self) -> Matrix:
        """The outcome and regressors of each observation, unweighted, a unit at a time."""
        design, equations = self.design, self.equations
        units, periods = observed_rows(design, self.in_levels).T.nonzero()
        values = equations.variables[:, periods + self.in_levels * len(design.complete), units].T
        if design.weights is None:
            return values
        return values / np.sqrt(design.weights / design.weights.mean())[units, None]

    @property
    def row_index(self) -> pd.Index:
        design = self.design
        units, periods = observed_rows(design, self.in_levels).T.nonzero()
        is_late = design.transform == "orthogonal" and not self.in_levels
        times = design.times[np.searchsorted(design.timed, periods - is_late)]
        return pd.MultiIndex.from_arrays([design.units[units], times])

    def outcome_values(self) -> Vector:
        return self._observed()[:, 0]

    def regressor_values(self) -> Matrix:
        return self._observed()[:, 1:]

    def instrument_values(self) -> Matrix:
        raise AttributeError(
            "A panel's instruments are never held as one matrix. momcond() has each unit's moments."
        )

    def residuals(self, params: Vector) -> Vector:
        return self._observed() @ np.append(1, -params)
