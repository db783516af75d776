"""Choose or weight candidates by the estimated mean squared error of the targets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.design.targets import Targets
from gmmselect.moments.fits import Fits, LocalModel, Moments
from gmmselect.rules.fmsc import bias_variance, fmsc, squared_bias
from gmmselect.rules.weights import all_on, best
from gmmselect.search.candidates import Candidates
from gmmselect.search.procedure import Outcome, Procedure, target_gradient, target_values
from gmmselect.search.scan import scan_candidates


@dataclass(frozen=True, eq=False)
class Focused(Procedure):
    """FMSC (DiTraglia 2016). The baseline must identify the parameters."""

    targets: Targets
    candidates: Candidates
    positive_part: bool = False

    def run(self, moments: Moments) -> Outcome:
        gradient = target_gradient(self.targets, moments.baseline)
        focus = self.targets.weight_root() @ gradient
        local = moments.local(focus)
        each = self.targets.weights_are_diagonal

        def statistics(fits: Fits) -> dict[str, np.ndarray]:
            loading = fits.loading(focus)
            on_suspects = loading[:, :, local.suspect]
            bias = np.einsum("clq,q->cl", on_suspects, local.tau)
            squares = squared_bias(bias, bias_variance(on_suspects, local.tau_cov))
            variance = _variance(fits, focus, loading, local)
            return {
                "estimate": target_values(self.targets, fits),
                "fmsc": fmsc(squares, variance, False, each),
                "fmsc_positive": fmsc(squares, variance, True, each),
                "bias_squared": squares.sum(axis=1),
                "variance": variance,
            }

        found = scan_candidates(moments, self.candidates, statistics)
        found = found.with_columns(
            {"criterion": found["fmsc_positive" if self.positive_part else "fmsc"]}
        )
        selected = best(found.eligible(found["criterion"]), found["n_moments"])
        return Outcome(found, all_on(selected, len(found)), selected, {"gradient": gradient})


def _variance(fits: Fits, focus: Matrix, loading: Stack, local: LocalModel) -> Vector:
    """From each candidate's own residuals, unless the baseline's σ² serves them all."""
    if local.common_variance is not None:
        return local.common_variance * np.einsum("clr,clr->c", loading, loading)
    return np.einsum("cll->c", fits.variance(focus))
