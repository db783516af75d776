"""The moments that a default test rests on, and what the rule asks about them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.candidates.averages import target_gradient
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, counted
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.trusted_candidates import J_LEVEL
from gmmselect.inference.default.pieces import effective_counts, plain_count
from gmmselect.inference.robust.methods import ROBUST_METHODS
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.sectors import SHIFT_SHARE
from gmmselect.moments.description import Description
from gmmselect.moments.effective_f import WEAK_F
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.moments import RowMoments
from gmmselect.moments.linear.moments import LinearMoments

#: Strong moments have an F of at least the first, and of the second for each instrument.
STRONG_F, STRONG_F_EACH = 250, 25
#: The least effective count of pieces for the conventional test, and the plain count for CLR.
CONVENTIONAL_PIECES, CLR_PIECES = 100, 40
#: Both need this many for each instrument too.
PIECES_EACH = 20
#: Under the conventional test, controls and absorbed effects take less than this share of the rows.
CONTROLS_SHARE = 1 / 50
#: CLR takes at most so many instruments.
FEW = 10


@dataclass(frozen=True, eq=False)
class TrustedMoments:
    """The baseline and `blocks` of `moments`, a model with just their own parameters."""

    about: Description
    moments: Moments
    blocks: Mask
    #: What they are among the fit's moments: "baseline", "chosen", or nothing for all.
    role: str = ""

    @property
    def description(self) -> str:
        """Such as "the 5 baseline instruments"."""
        if self.about.is_ols:
            return "exogenous regressors"
        noun = f"{self.role} {self.about.moment_word}".strip()
        return f"the {noun}" if self.size == 1 else f"the {counted(self.size, noun)}"

    @cached_property
    def fits(self) -> Fits:
        """Their own fit, on matrices; empty if they do not identify the model."""
        return self.moments.dense.fit_one(self.blocks[: len(self.moments.dense.block_names)])

    @cached_property
    def projections(self) -> DesignProjections:
        """Those of a linear model's moments."""
        moments = self.moments
        if isinstance(moments, RowMoments) and self.blocks.all():
            return moments.source.projections
        assert isinstance(moments.dense, LinearMoments)
        return moments.dense.projections_of(self.blocks)

    @property
    def identify(self) -> bool:
        """Moments that stay as rows are one whole set, which has been fitted."""
        return isinstance(self.moments, RowMoments) or bool(len(self.fits))

    @cached_property
    def size(self) -> int:
        """k: the excluded instruments, or all the moments where none is partialled out."""
        if not isinstance(self.moments, RowMoments):
            return int(self.moments.count(self.blocks[None])[0]) - self.moments.n_partialled
        baseline, blocks = self.moments.source.block_instruments()
        return len(baseline) + sum(map(len, blocks.values()))

    @property
    def is_regression(self) -> bool:
        """Whether they are one linear equation's, and so have `projections`."""
        return isinstance(self.moments, LinearMoments | RowMoments)

    @property
    def n_controls(self) -> int:
        """Those that are partialled out, and the absorbed effects that the clusters do not nest."""
        return self.moments.n_partialled + self.moments.n_absorbed

    @cached_property
    def n_pieces(self) -> int:
        return plain_count(self.moments.covariance)

    @cached_property
    def strength(self) -> float:
        """The least effective or conditional F; NaN if one cannot be had. OLS's is infinite."""
        if self.about.is_ols:
            return np.inf
        try:
            strength = self.fits.strength()
        except GmmSelectError:
            return np.nan
        if strength is None:
            return np.nan
        # An index's control instruments itself. A rare dummy has a low F, and weakens nothing else.
        exempt = np.isin(strength.names, self._index_controls) & (strength.statistic >= WEAK_F)
        return float(strength.statistic[~exempt].min(initial=np.inf))

    @cached_property
    def _index_controls(self) -> list[str]:
        """The controls of equations, which are not partialled out."""
        about = self.about
        if about.has_outcome or about.constraints is not None:
            return []
        return [name for name in about.param_names if name not in about.focus]

    @cached_property
    def are_strong(self) -> bool:
        """Whether the conventional test holds for a target that has enough effective pieces."""
        moments, controls = self.moments, len(self._index_controls)
        bar = max(STRONG_F, STRONG_F_EACH * (self.size - controls))
        if self.n_pieces < self._pieces_for(CONVENTIONAL_PIECES) or moments.covariance.tapers:
            return False
        if isinstance(moments, RowMoments) and moments.source.is_wide:
            return False
        if self.n_controls + controls >= CONTROLS_SHARE * moments.nobs:
            return False
        return self.strength >= bar

    def are_strong_for(self, targets: Targets) -> Mask:
        """Whether they are strong, and each target has enough effective pieces."""
        if not self.are_strong:
            return np.zeros(len(targets.names), dtype=bool)
        return self.effective_pieces(targets) >= self._pieces_for(CONVENTIONAL_PIECES)

    def effective_pieces(self, targets: Targets) -> Vector:
        return effective_counts(self.fits, target_gradient(targets, self.fits))

    @property
    def score_name(self) -> str:
        """Which score test they have."""
        if self.about.is_two_sample:
            return "two-sample"
        return SHIFT_SHARE if self.moments.covariance.sectors else "score"

    def problem(self, targets: Targets, method: str) -> RobustProblem:
        """The test by one of `ROBUST_METHODS`, of targets that are their `own`."""
        self.moments.require_same_data()
        blocks = self.fits.membership[0]
        none = np.zeros_like(blocks)
        return RobustProblem(self._untapered, blocks, none, targets, ROBUST_METHODS[method])

    @cached_property
    def _untapered(self) -> Moments:
        """The dense moments, as CLR and AR take them: Conley's kernel is then the uniform one."""
        moments = self.moments.dense
        if not moments.covariance.tapers:
            return moments
        return moments.take(np.arange(moments.nobs), replace(moments.covariance, kernel="uniform"))

    @property
    def have_pieces_to_spare(self) -> bool:
        return self.n_pieces >= PIECES_EACH * self.size

    @property
    def are_few(self) -> bool:
        """Whether the pieces can estimate the covariance that CLR inverts."""
        return self.size <= FEW and self.n_pieces >= self._pieces_for(CLR_PIECES)

    @cached_property
    def pass_j(self) -> bool:
        """Whether J does not reject them. Where it does, CLR's set may be empty or far off."""
        moments = self.moments
        clusters = moments.j_clusters
        try:
            df = int(self.fits.overid[0])
            return not df or bool(j_pvalue(self.fits.j[0], df, clusters) >= J_LEVEL)
        except GmmSelectError:
            return False

    def _pieces_for(self, least: int) -> int:
        return max(least, PIECES_EACH * self.size)

    def lack(self, targets: Targets) -> Mask:
        """Which targets have weight on a parameter that their model does not have."""
        absent = ~np.isin(targets.param_names, self.moments.param_names)
        return np.asarray(targets.linear[:, absent].any(axis=1))

    def own(self, targets: Targets) -> Targets:
        """The targets in their model, where every other parameter is zero."""
        return targets.in_model(self.moments.param_names)

    def linearised(self, targets: Targets) -> Targets:
        """Their `own` targets' linear approximations at their estimate, without the constants."""
        if targets.is_linear:
            return targets
        gradient = target_gradient(targets, self.fits)
        return replace(targets, linear=gradient, functions=(None,) * len(gradient))

    def by(self, estimator: str) -> Fits:
        """Their fit by another linear estimator; by their own, if they are no linear model's."""
        dense = self.moments.dense
        if not isinstance(dense, LinearMoments) or dense.estimator == estimator:
            return self.fits
        other = LinearMoments(dense.system, dense.covariance, estimator, dense.center)
        other.omega = dense.omega
        return other.fit(self.fits.membership)


def trusted_moments(fit: Fit, blocks: Mask | None = None, role: str = "") -> TrustedMoments:
    """The fit's trusted moments, or a candidate's. The fit keeps the former."""
    if blocks is not None:
        return TrustedMoments(fit.about, *fit.moments.unrestricted(blocks), role)
    role = "baseline" if fit.procedure.judges_validity and fit.about.block_names else ""
    return fit.memo.once("trusted", lambda: trusted_moments(fit, fit.taken_as_valid, role))
