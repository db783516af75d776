"""What results offer when the suspect moments are wrong by no more than a bound."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from gmmselect.arguments import whole_number
from gmmselect.candidates.sets import ListedSets
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import noted
from gmmselect.inference.bounded_bias.optimal_weights import fit_bias_aware
from gmmselect.labels import level_text
from gmmselect.literals import BoundCriterion, BoundNorm, BoundScale
from gmmselect.report import builders
from gmmselect.report.layout import Style
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import wording
from gmmselect.results.bias_aware import HEADS, BiasAware, bound_note
from gmmselect.results.choice import Choice
from gmmselect.results.sensitivity import SensitivityAnalysis, sensitivity_frame
from gmmselect.results.table_notes import facts


class BoundedBias(Choice):
    """Intervals that allow for a stated bias, with the fit's own target and covariance."""

    def _bounded_targets(self, method: str, target: TargetLike | None) -> Targets:
        fit = self.record
        fit.specification.require_source(method)
        return fit.targets(target)

    def bias_aware(
        self,
        bounds: float | Mapping[str, float],
        alpha: float = 0.05,
        *,
        target: TargetLike | None = None,
        norm: BoundNorm = "inf",
        scale: BoundScale | None = None,
        directions: Any = None,
        criterion: BoundCriterion = "length",
    ) -> BiasAware:
        """The shortest interval for a bound on the bias. It does not depend on what was chosen.

        Parameters
        ----------
        bounds, alpha, norm, scale, directions, criterion
            As in `FMSC.bias_aware`. The initial estimate is by this fit's estimator.
        target : optional
            By default the fit's own.

        Returns
        -------
        BiasAware
        """
        fit, targets = self.record, self._bounded_targets("bias_aware()", target)
        record = fit_bias_aware(
            fit.specification,
            fit.moments.dense,
            targets,
            list(fit.cautions),
            bounds=bounds,
            alpha=alpha,
            norm=norm,
            scale=scale,
            directions=directions,
            criterion=criterion,
        )
        return BiasAware(record)


class SensitivityTable(BoundedBias):
    """Of a fit with suspect blocks."""

    def sensitivity_table(
        self,
        bounds: float | Mapping[str, float],
        alpha: float = 0.05,
        *,
        target: TargetLike | None = None,
        scale: BoundScale | None = None,
        top: int = 16,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
    ) -> Table:
        """Each candidate's worst-case bias, and the interval that allows for it.

        Parameters
        ----------
        bounds, alpha, scale
            As in `FMSC.sensitivity`. The candidates and their estimator are this fit's.
        target : optional
            By default the fit's own.
        top : int
            With more candidates than this, show those with the shortest intervals.
        digits, rename
            Decimals, and new names for blocks and heads.

        Returns
        -------
        Table
        """
        fit, targets = self.record, self._bounded_targets("sensitivity_table()", target)
        model, blocks, top = fit.specification, fit.about.block_names, whole_number("top", top, 1)
        rows = fit.decision.scan.membership.tolist()
        fitted = ListedSets(tuple(tuple(compress(blocks, row)) for row in rows))
        df = fit.uncertainty.reference_df(fit.about)
        with noted(list(fit.cautions)) as cautions:
            analysis = SensitivityAnalysis.of(model, fit.moments.dense, targets, alpha, df, scale)
            frame = sensitivity_frame(replace(analysis, candidates=fitted), bounds)
        order = np.argsort((frame["upper"] - frame["lower"]).to_numpy(), kind="stable")
        bound, _ = analysis.problem.read_bounds(bounds, "inf", analysis.scale)
        notes = [
            bound_note(bound),
            f"Each {level_text(analysis.alpha)} interval allows for the worst-case bias of that "
            f"candidate, fitted by {wording.estimator_title(fit)}, but not for a choice among "
            "them by their estimates.",
            wording.errors_note(fit),
        ]
        if len(frame) > top:
            notes.append(f"The {top} shortest of {len(frame):,} intervals are shown.")
        return builders.candidate_table(
            frame.iloc[np.sort(order[:top])][list(HEADS)].rename(columns=HEADS),
            blocks=blocks,
            title=f"Sensitivity of {named(targets.names[0])} to the suspect "
            f"{fit.about.moment_word}s",
            notes=[*notes, *facts(cautions)],
            style=Style(digits, rename),
        )
