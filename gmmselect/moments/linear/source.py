"""A formula or arrays as the source of a model's moments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import orth

from gmmselect.arguments import refuse_unused
from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.design.collinear_controls import find_collinearity
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.sample import Sample, reported_mean
from gmmselect.design.subsets import with_instruments_at, without_missing
from gmmselect.errors import DroppedColumnWarning, OrderWarning, listed, one_of, room_for, warn
from gmmselect.formula.prediction import Predictor
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import free_effects
from gmmselect.moments.covariance.bandwidth import PilotScores
from gmmselect.moments.covariance.cov_type import read_kind
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.sectors import (
    SHIFT_SHARE,
    read_sectors,
    rests_on_shocks,
    warn_of_plain_instruments,
)
from gmmselect.moments.description import Description, main_regressors
from gmmselect.moments.estimation import Estimation, read_estimator
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear import wide
from gmmselect.moments.linear.estimators import ESTIMATORS, OLS
from gmmselect.moments.linear.jackknife.basis import BasisLimitError
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.moments import WholeSetMoments
from gmmselect.moments.linear.jackknife.redundancy import kept_instruments
from gmmselect.moments.linear.jackknife.row_estimators import JACKKNIVES
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.sector_omega import warn_of_incomplete_shares
from gmmselect.moments.linear.system import (
    LinearSystem,
    build_system,
    outcome_in_instruments,
    too_few_instruments,
    too_few_rows,
)
from gmmselect.moments.source import RegressionSource, refuse_solver

#: Instruments with a partial R² above this reproduce the regressor.
_EXACT = 1 - 1e-12
#: A dense system holds at least so many square matrices while it is built.
_COPIES = 6


def _few(names: list[str]) -> str:
    """Empty cells of an interaction come in hundreds, and have long names."""
    return listed(names, 8 if sum(map(len, names[:8])) <= 120 else 3)


class LinearSource(RegressionSource):
    """A formula or arrays. It chooses dense or sparse algebra by the size of its design."""

    def __init__(self, design: LinearDesign, by_column: bool = False) -> None:
        """With `by_column` and no suspect block, each instrument that is kept becomes a block."""
        self.design, self.by_column = design, by_column

    @cached_property
    def is_wide(self) -> bool:
        """Whether it has so many dummy instruments that it starts from sparse `projections`."""
        return self._sparse_projections is not None

    @cached_property
    def _sparse_projections(self) -> DesignProjections | None:
        if self.by_column or not wide.suits_sparse_algebra(self.design):
            return None
        projections = DesignProjections(self.design, self._without_instruments.controls)
        try:
            _ = projections.full
        except BasisLimitError:
            return None
        return projections

    @property
    def defers_system(self) -> bool:
        """Whether the `system` is built only when a method asks for it."""
        return self.is_wide

    @cached_property
    def system(self) -> LinearSystem:
        """The dense matrices of all columns."""
        if not self.defers_system:
            return build_system(self.design, self.by_column)
        width = len(self.design.columns.names)
        remedy = (
            "LinearIV's estimators '2sls', 'ujive', 'cjive' and 'hful', and the robust method "
            "'jackknife-ar', do without it."
        )
        with room_for(f"a dense matrix of all {width:,} columns", remedy, _COPIES * width**2):
            return build_system(self.design, self.by_column)

    @cached_property
    def _without_instruments(self) -> LinearSystem:
        return build_system(with_instruments_at(self.design, self.design.endogenous))

    @property
    def regression(self) -> LinearSystem:
        """A system with these controls, endogenous regressors and outcome, and any instruments."""
        return self._without_instruments if self.defers_system else self.system

    @cached_property
    def projections(self) -> DesignProjections:
        return self._sparse_projections or DesignProjections(self.design, self.regression.controls)

    @property
    def regressors(self) -> Integers:
        """The design's position of each parameter's regressor."""
        if not self.defers_system:
            return self.system.regressors
        own, extra = self.regression.regressors, self.design.n_instruments - self.design.n_endog
        return np.where(own < self.design.n_controls, own, own + extra)

    @cached_property
    def instruments(self) -> Integers:
        """The design's positions of the excluded instruments that were kept."""
        return kept_instruments(self.projections) if self.is_wide else self.system.instruments

    def block_instruments(self) -> tuple[Integers, dict[str, Integers]]:
        """Those of the baseline, and of each block."""
        if self.is_wide:
            return self.instruments, {}
        kept, block_of, names = self.instruments, self.system.block_of, self.system.block_names
        return kept[block_of < 0], {name: kept[block_of == j] for j, name in enumerate(names)}

    def dropped_blocks(self) -> list[str]:
        kept = self.describe().block_names
        return [block.name for block in self.design.blocks if block.name not in kept]

    def self_instrumenting(self) -> list[str]:
        """The blocks that make an endogenous regressor its own instrument, like ``suspect(x)``."""
        if not self.design.blocks or self.design.doubtful:
            return []
        system = self.system
        slopes, names = system.cross[:-1], system.block_names
        if not (system.partial_r2(slopes) > _EXACT).any():
            return []
        units = system.coordinates / np.linalg.norm(system.coordinates, axis=0)

        def n_exact(block: int) -> int:
            own = units[:, np.isin(system.block_of, [-1, block])]
            return int((system.partial_r2(slopes @ orth(own)) > _EXACT).sum()) if own.size else 0

        by_baseline = n_exact(-1)
        return [name for block, name in enumerate(names) if n_exact(block) > by_baseline]

    def instruments_outside(self, names: list[str]) -> Integers:
        """The design's positions of the instruments that are not in some blocks."""
        baseline, blocks = self.block_instruments()
        return np.concatenate(
            [baseline, *(own for name, own in blocks.items() if name not in names)]
        )

    def unrestricted(self, blocks: Mask) -> tuple[LinearSource, Mask]:
        """The source with just one candidate's regressors, and that candidate's blocks in it."""
        return self, blocks

    @property
    def sample(self) -> Sample:
        return self.design.sample

    def describe(self) -> Description:
        design, system, sample = self.design, self.regression, self.sample
        regressors = np.concatenate([design.controls, design.endogenous])
        baseline, blocks = self.block_instruments()
        return Description(
            outcome=design.columns.names[-1],
            param_names=tuple(system.param_names),
            focus=tuple(design.names(design.endogenous)),
            baseline=tuple(design.names(baseline)),
            block_names=tuple(blocks),
            block_instruments=tuple(tuple(design.names(own)) for own in blocks.values()),
            nobs=design.nobs,
            n_missing=sample.n_missing,
            missing_in=sample.missing_in,
            n_zero_weight=sample.n_zero_weight,
            n_singletons=sample.n_singletons,
            dropped_columns=tuple(name for names in self._dropped() for name in names),
            absorbed=tuple(factor.name for factor in design.absorb),
            n_absorbed=system.rows.n_absorbed,
            weighted=design.weights is not None,
            formula=design.formula,
            period_note=sample.timeline.period_note if sample.timeline else None,
            predictor_columns=tuple(np.searchsorted(regressors, self.regressors).tolist()),
            spans_constant=any(map(design.is_constant, [*system.controls[:1], *design.endogenous]))
            or system.spans_constant(),
            has_first_stage=bool(design.n_endog),
        )

    def predictor(self) -> Predictor:
        """The design's predictor, told why controls were dropped."""
        design, system = self.design, self.regression
        free = free_effects(design.absorb, system.rows.n_absorbed)
        found = find_collinearity(
            system.design, system.controls, system.dropped_on_kept, system.rows.effects, free
        )
        return design.predictor if found is None else replace(design.predictor, collinearity=found)

    def _dropped(self) -> tuple[list[str], list[str]]:
        """The controls, and the instruments, that add nothing."""
        design = self.design
        kept = {*self.regression.controls.tolist(), *self.instruments.tolist()}
        controls, instruments = (
            [design.columns.names[j] for j in columns.tolist() if j not in kept]
            for columns in (design.controls, design.instruments)
        )
        return controls, instruments

    def _check_projections(self) -> None:
        """Refuse what `build_system` would."""
        design, projections = self.design, self.projections
        if projections.full.rank >= design.nobs:
            raise too_few_rows(design, projections.n_absorbed)
        if projections.rank < design.n_endog:
            raise too_few_instruments(design, self.instruments, projections.rank)
        left, whole = projections.unexplained[:, -1], projections.outcomes[:, -1]
        if np.linalg.norm(left) <= 1e-11 * np.linalg.norm(whole):
            raise outcome_in_instruments(design)

    def check(self) -> None:
        if self.is_wide:
            self._check_projections()
        controls, instruments = self._dropped()
        effects = "the absorbed effects and " if self.design.absorb else ""
        if controls:
            warn(
                f"Dropped controls that are collinear with {effects}the controls before them: "
                f"{_few(controls)}.",
                DroppedColumnWarning,
            )
        if instruments:
            warn(
                f"Dropped instruments that are redundant given {effects}the controls, the baseline "
                f"and their own block: {_few(instruments)}.",
                DroppedColumnWarning,
            )

    def warn_of_level_order(self) -> None:
        """Warn if nested sets take their order from a factor's levels."""
        design = self.design
        if not design.factor_terms:
            return
        block_of, kept = self.system.block_of, self.system.instruments - design.n_controls
        # A term that several blocks repeat has one run of columns in each.
        terms = dict.fromkeys(
            term
            for term, columns in zip(design.factor_terms, design.factor_columns, strict=True)
            if len(np.unique(block_of[np.isin(kept, columns) & (block_of >= 0)])) > 1
        )
        if terms:
            warn(
                f"The columns of {listed(terms)} are nested in the order of their levels, which "
                "says nothing of their strength. Make each term one block with suspect(), or use "
                "order='strength' in a many-instrument model.",
                OrderWarning,
            )

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        refuse_solver(solver)
        estimator = linear_default if estimator is None else estimator
        return Estimation(read_estimator(estimator, list(ESTIMATORS)), center)

    def estimator_name(self, estimator: str | None) -> str:
        if not self.design.n_endog:
            is_other = estimator is not None and str(estimator).lower() != OLS
            refuse_unused("estimator", is_other, "an endogenous regressor, and this model is OLS")
            return OLS
        name = "2sls" if estimator is None else estimator
        return one_of("estimator", name, [*ESTIMATORS, *JACKKNIVES])

    def implied_cov_type(self, cov_kwds: Mapping[str, Any] | None) -> str | None:
        return SHIFT_SHARE if rests_on_shocks(self.design, cov_kwds) else None

    def covariance(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
    ) -> tuple[Covariance, dict[str, Mask]]:
        design = self.design
        if not (design.shift_shares and str(cov_type).lower() == SHIFT_SHARE):
            return super().covariance(cov_type, cov_kwds, two_step)
        kind, options, windmeijer = read_kind(cov_type, cov_kwds, two_step)
        sectors = read_sectors(design, options.get("groups"))
        covariance = Covariance(kind, design.nobs, sectors=sectors)
        if windmeijer:
            covariance.require_rows("Windmeijer's correction")
        warn_of_incomplete_shares(design, self.regression.controls)
        warn_of_plain_instruments(design)
        return covariance, {}

    def pilot_scores(self, estimation: Estimation) -> PilotScores:
        """Each endogenous coefficient's score in 2SLS on all instruments, and then the residual.

        The residual stands for the controls' scores, which persist only if it does. Where the
        instruments are too many for a dense system, the fit is OLS. With no endogenous regressor,
        the scores are those of the `main_regressors`.
        """
        system = self.regression
        loading = np.linalg.pinv(system.cross[:-1].T)
        residual = system.residual_weights((loading @ system.cross[-1])[None])[0]
        if system.n_endog:
            own = np.isin(system.regressors, system.design.endogenous)
            weights = system.to_params[own, : system.n_endog] @ loading
        else:
            own = np.isin(system.param_names, main_regressors(system.param_names))
            weights = system.to_params[own]
        columns = [
            system.to_moments[:, : weights.shape[1]] @ weights.T,
            system.to_residuals[:, : len(residual)] @ residual,
        ]
        scores = np.array(system.rows.product(np.column_stack(columns))[:])
        scores[:, :-1] *= scores[:, -1:]
        return PilotScores(scores, len(weights))

    def without(self, gaps: dict[str, Mask]) -> LinearSource:
        return type(self)(without_missing(self.design, gaps), self.by_column)

    def moments(self, covariance: Covariance, estimation: Estimation) -> Moments:
        if estimation.is_jackknife or (self.is_sparse_2sls(estimation) and not covariance.sectors):
            return WholeSetMoments(self, covariance, estimation)
        return self.dense_moments(covariance, estimation)

    def is_sparse_2sls(self, estimation: Estimation) -> bool:
        """Whether 2SLS comes from the `projections`, as the `system` would take too long."""
        return estimation.estimator == "2sls" and self.is_wide and wide.is_large(self.design)

    def dense_moments(self, covariance: Covariance, estimation: Estimation) -> LinearMoments:
        """The moments on the `system`, which can fit any subset of the blocks."""
        system, name = self.system, estimation.estimator
        moments = LinearMoments(system, covariance, name, estimation.center, estimation.fuller)
        if not len(moments.full):
            raise too_few_instruments(self.design, system.instruments, system.rank)
        return moments

    @staticmethod
    def _residual_columns(system: LinearSystem, params: Vector) -> Vector:
        """y − Xβ as weights on the columns of a `system`'s design."""
        weights = np.zeros(system.rows.width)
        weights[system.regressors], weights[-1] = -params, 1
        return weights

    def effects(self, params: Vector) -> list[Vector]:
        """The absorbed effects at `params`, by factor."""
        weights = self._residual_columns(self.regression, params)
        return [effect @ weights for effect in self.regression.rows.effects]

    def outcome_mean(self) -> float:
        return reported_mean(self.outcome_values(), self.design.weights)

    def outcome_values(self) -> Vector:
        return self.design.columns.array(np.array([self.design.outcome]))[:, 0]

    def regressor_values(self) -> Matrix:
        return self.design.columns.array(self.regressors)

    def instrument_values(self) -> Matrix:
        return self.design.columns.array(self.moment_columns)

    def residuals(self, params: Vector) -> Vector:
        """Unweighted, and net of the absorbed effects."""
        system = self.regression
        residuals = system.design.columns.times(self._residual_columns(system, params))
        for factor, effect in zip(self.design.absorb, self.effects(params), strict=True):
            residuals -= effect[factor.codes]
        return residuals

    @property
    def moment_columns(self) -> np.ndarray:
        return np.concatenate([self.regression.controls, self.instruments])

    def _adjusted(self, weights: Matrix) -> Matrix:
        return self.system.rows.product(weights)[:]

    def moment_rows(self, params: Vector) -> Matrix:
        instruments = self._adjusted(np.eye(self.system.rows.width)[:, self.moment_columns])
        return instruments * self._adjusted(self._residual_columns(self.system, params)[:, None])

    def mean_jacobian(self, params: Vector) -> Matrix:
        factor = self.system.rows.factor()[0]
        return -factor[:, self.moment_columns].T @ factor[:, self.system.regressors]
