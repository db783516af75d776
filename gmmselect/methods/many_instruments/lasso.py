"""Instruments chosen by the lasso (Belloni, Chen, Chernozhukov and Hansen 2012)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.design.targets import Targets
from gmmselect.errors import (
    GmmSelectError,
    IdentificationError,
    NotAvailableError,
    counted,
    listed,
)
from gmmselect.methods.base import Decision, Presentation, Procedure
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.methods.many_instruments.lasso_solver import (
    NetInstruments,
    lasso_support,
    penalty_level,
)
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.pieces import pieces_of
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.unranked import UnrankedMoments


def penalty_clusters(covariance: Covariance) -> Factor | None:
    """The groups of rows that the penalty takes as independent; None for the rows themselves."""
    return covariance.runs if covariance.is_long_run else next(iter(pieces_of(covariance)), None)


@dataclass(frozen=True, eq=False)
class LassoChoice(Procedure):
    """Its one candidate is the union of the endogenous regressors' supports."""

    targets: Targets
    penalty_scale: float
    gamma: float

    size_name: ClassVar[str] = "instruments"
    trusts_all: ClassVar[bool] = True
    ranks_candidates: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return "Lasso"

    def choose(self, projections: DesignProjections, clusters: Factor | None) -> Integers:
        """The design's positions of the chosen instruments."""
        design, instruments = projections.design, NetInstruments(projections)
        count, names = len(instruments.positions), design.names(design.endogenous)
        if not count:
            raise IdentificationError(
                "The model is not identified: no excluded instrument adds to the controls."
            )
        level = penalty_level(design.nobs, count, self.penalty_scale, self.gamma)
        found = [lasso_support(instruments, d, level, clusters) for d in projections.net.T[:-1]]
        union = np.unique(np.concatenate(found))
        empty = [name for name, support in zip(names, found, strict=True) if not len(support)]
        if empty or len(union) < len(names):
            remedy = (
                "LinearIV's estimator='ujive' uses them all."
                if count + projections.controls.rank < design.nobs
                else "To use them all, LinearIV needs fewer of them than rows."
            )
            raise IdentificationError(
                f"The lasso kept {len(union) if not empty else 'none'} of the "
                f"{counted(count, 'instrument')} for {listed(empty or names)}: too few stand out "
                f"from the noise, so they are weak, or their strength is spread over many. {remedy}"
            )
        return instruments.positions[union]

    def run(self, moments: Moments) -> Decision:
        assert isinstance(moments, UnrankedMoments)
        source, covariance = moments.source, moments.covariance
        if len(covariance.clusters) > 1:
            raise GmmSelectError(
                "The lasso's penalty is not set for two-way clustering. Cluster in one way."
            )
        support = self.choose(source.projections, penalty_clusters(covariance))
        # A chosen instrument that the other chosen ones make redundant does not count.
        system = moments.only(np.isin(source.instruments, support)).system
        used = np.isin(moments.block_names, system.design.names(system.instruments))
        chosen = moments.only(used)
        found = replace(FixedSet(self.targets, ()).run(chosen).scan, membership=used[None])
        details = {"sizes": np.array([used.sum()])}
        if covariance.is_long_run:
            details["run"] = np.array([covariance.maxlags + 1])
        return Decision(found, np.ones(1), 0, details)

    def estimate(self, moments: Moments, decision: Decision) -> tuple[Vector, Matrix]:
        params, cov = super().estimate(moments, decision)
        self.diagnosed(moments, decision).moments.check_reported(cov)
        return params, cov

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        penalty = f"scale {self.penalty_scale:g}, gamma {self.gamma:.4g}"
        if "run" in decision.details:
            penalty += (
                f", clustered in runs of {counted(int(decision.details['run'][0]), 'period')}"
            )
        note = (
            "Standard errors take the instruments as given. That is right in large samples if all "
            "are valid, and a few strong ones give nearly the whole first stage."
        )
        return replace(
            super().present(decision, blocks, nobs),
            lines=[("Instruments offered", f"{len(blocks):,}"), ("Penalty", penalty)],
            selection_notes=[note],
            choice_text=lambda size: counted(size, "instrument"),
            choice_cell=lambda size: "Lasso",
        )

    def require_limit_form(self) -> None:
        raise NotAvailableError(
            "The lasso chooses among valid instruments, so there is no interval that allows for "
            "invalid ones. Use conf_int()."
        )
