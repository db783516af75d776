"""Estimators that work on a design's own rows, and only on its whole set of instruments.

To add one, write a `RowEstimator`, and list it in `JACKKNIVES`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.data.groups import is_nested
from gmmselect.errors import GmmSelectError, warn
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.jackknife.cjive import cjive
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.hful import hful
from gmmselect.moments.linear.jackknife.row_estimates import RowEstimate, two_stage
from gmmselect.moments.linear.jackknife.strength import WEAK_F_TILDE
from gmmselect.moments.linear.jackknife.ujive import ujive

#: The bias, in standard errors, that the controls may cause at worst, unremarked.
_CONTROL_BIAS = 0.5


@dataclass(frozen=True)
class RowEstimator(ABC):
    """An estimator with its settings."""

    fuller: float = 1.0
    heterogeneous: bool = False

    #: Whether it predicts each row from the others, and so needs every leverage below one.
    is_jackknife: ClassVar[bool] = True
    note: ClassVar[str]

    @property
    @abstractmethod
    def title(self) -> str: ...

    def check(self, covariance: Covariance) -> None:
        """Refuse a kind of covariance that it has no formula for."""
        return

    @abstractmethod
    def estimate(self, projections: DesignProjections, covariance: Covariance) -> RowEstimate: ...

    def notes(self, covariance: Covariance, found: RowEstimate) -> tuple[str, ...]:
        """What a summary says of it."""
        f_tilde = f"An F-tilde above {WEAK_F_TILDE} keeps a 5% t-test's size within 10%"
        rows = "." if covariance.independent else ", but only if rows are independent."
        return (self.note, *found.notes, f_tilde + rows) if self.is_jackknife else ()

    def inflation(self, covariance: Covariance, n_params: int, n_absorbed: int) -> float:
        """The small-sample factor of its covariance."""
        return covariance.inflation(n_params, n_absorbed)


class SparseTwoStage(RowEstimator):
    """2SLS with more dummies than the dense system can hold."""

    is_jackknife = False
    title = "2SLS"

    def estimate(self, projections: DesignProjections, covariance: Covariance) -> RowEstimate:
        return two_stage(projections, covariance)


class UJIVE(RowEstimator):
    """Leaves out each row or cluster, and allows for many controls."""

    title = "UJIVE"
    note = (
        "UJIVE is that of Kolesár's R package ManyIV, on data net of the controls, and not the "
        "difference of two leave-one-out fits in Kolesár (2013)."
    )

    def check(self, covariance: Covariance) -> None:
        if self.heterogeneous and covariance.homoskedastic:
            raise GmmSelectError(
                "Effects that differ from row to row make the errors heteroskedastic, so "
                "cov_kwds={'heterogeneous': True} cannot go with cov_type='nonrobust'. Use 'HC0'."
            )

    def estimate(self, projections: DesignProjections, covariance: Covariance) -> RowEstimate:
        return ujive(projections, covariance, self.heterogeneous)


class ClusterJackknife(RowEstimator):
    """Leaves out each cluster."""

    title = "CJIVE"
    note = "CJIVE, the cluster jackknife, fits each cluster's first stage on the other clusters."

    def check(self, covariance: Covariance) -> None:
        if covariance.kind != "cluster" or len(covariance.clusters) != 1:
            raise GmmSelectError(
                "estimator='cjive' leaves out one cluster at a time, so it needs "
                "cov_type='cluster' with one way of clustering: cov_kwds={'groups': 'name'}. "
                "estimator='ujive' takes any cov_type."
            )

    def estimate(self, projections: DesignProjections, covariance: Covariance) -> RowEstimate:
        found, design = cjive(projections, covariance), projections.design
        # Effects within clusters tie no cluster to another.
        nested = all(is_nested(factor, covariance.clusters[0]) for factor in design.absorb)
        dense = projections.controls.dense
        tying = (dense**2).sum(axis=1) if nested else projections.control_leverages
        _warn_of_controls(self.title, projections, tying)
        return found

    def inflation(self, covariance: Covariance, n_params: int, n_absorbed: int) -> float:
        """G/(G − 1), and the allowance for absorbed effects."""
        count = covariance.clusters[0].n_levels
        factor = covariance.effects_factor(n_absorbed)
        return factor * count / (count - 1) if covariance.use_correction else factor


class HFUL(RowEstimator):
    """The jackknife version of Fuller's estimator; with `fuller` = 0, of LIML."""

    note = "Standard errors allow for many instruments (Hausman and others 2012)."

    @property
    def title(self) -> str:
        return "HFUL" if self.fuller else "HLIM"

    def check(self, covariance: Covariance) -> None:
        if covariance.kind not in ("HC0", "HC1"):
            raise GmmSelectError(
                "estimator='hful' has standard errors for independent, heteroskedastic rows alone, "
                f"and none for cov_type={covariance.kind!r}. Use cov_type='HC0' if the rows are "
                "independent. estimator='ujive' takes any cov_type."
            )

    def estimate(self, projections: DesignProjections, covariance: Covariance) -> RowEstimate:
        found = hful(projections, self.fuller)
        _warn_of_controls(self.title, projections, projections.control_leverages)
        return found


def _warn_of_controls(title: str, projections: DesignProjections, leverages: Vector) -> None:
    """Estimated controls bring a row's own errors back in, as Σhᵢhᵢʷ instruments would."""
    explained, unexplained = (
        (part[:, :-1] ** 2).sum(axis=0) for part in (projections.explained, projections.unexplained)
    )
    noise = unexplained / (projections.nobs - projections.full.rank)
    bias = projections.leverages @ leverages * np.sqrt(noise / explained).max()
    if bias > _CONTROL_BIAS:
        warn(
            f"{title} takes the controls as few, but there are {projections.controls.rank:,}, "
            f"absorbed effects included. They may bias it by up to {bias:.1f} standard errors. "
            "estimator='ujive' allows for them."
        )


JACKKNIVES: dict[str, type[RowEstimator]] = {
    "ujive": UJIVE,
    "cjive": ClusterJackknife,
    "hful": HFUL,
}
