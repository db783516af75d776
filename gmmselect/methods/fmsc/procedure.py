"""Choose or weight candidates by the estimated mean squared error of the targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.candidates.averages import loadings, target_gradient, target_values
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import label
from gmmselect.candidates.scan import Scan, scan_candidates
from gmmselect.candidates.sets import AllSubsets, require_listable
from gmmselect.design.targets import Targets
from gmmselect.errors import SingularCovarianceError
from gmmselect.methods.base import Decision, Presentation, Procedure, by_score
from gmmselect.methods.fmsc.criterion import bias_variance, fmsc, shrunk_tau, squared_bias
from gmmselect.methods.fmsc.min_amse import min_amse_weights
from gmmselect.methods.limit_form import LimitForm, QuadraticRule, scored
from gmmselect.methods.weights import best
from gmmselect.moments.covariance.cautions import definite_remedy, signed_sum
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.local_asymptotics import (
    semidefinite,
    symmetric_root,
    tau_root,
    with_efficient_bias,
)

#: A quadratic program takes about as long as scoring this many candidates.
_QP_COST = 1000

_GFIC = "Candidates differ in their regressors, so FMSC is Chang and DiTraglia's (2018) GFIC."


@dataclass(frozen=True, eq=False)
class FMSCProcedure(Procedure):
    """FMSC, or an average by it (DiTraglia 2016). The baseline must identify the parameters."""

    targets: Targets
    candidates: Candidates
    positive_part: bool
    averaging: str | None
    sharpness: float
    bias_estimate: str

    focused: ClassVar[bool] = True

    @property
    def name(self) -> str:
        if self.averaging == "min-amse":
            return "Minimum-AMSE averaging"
        criterion = "Positive-part FMSC" if self.positive_part else "FMSC"
        return f"{criterion} averaging" if self.averaging else criterion

    def local(self, moments: Moments, gradient: Matrix) -> LocalModel:
        local = moments.local(gradient)
        return with_efficient_bias(local, moments) if self.bias_estimate == "efficient" else local

    def run(self, moments: Moments) -> Decision:
        if isinstance(self.candidates, AllSubsets):
            # Before the local model, which grows with the square of the blocks.
            require_listable(len(moments.block_names))
        gradient = target_gradient(self.targets, moments.baseline)
        focus = self.targets.weight_root() @ gradient
        local = self.local(moments, focus)
        each = self.targets.weights_are_diagonal

        def statistics(fits: Fits) -> dict[str, np.ndarray]:
            bias, noise, variance = local.contrasts(fits, focus) or _in_limit(fits, focus, local)
            squares = squared_bias(bias, noise)
            return {
                "estimate": target_values(self.targets, fits),
                "fmsc": fmsc(squares, variance, False, each),
                "fmsc_positive": fmsc(squares, variance, True, each),
                "bias_squared": squares.sum(axis=1),
                "variance": variance,
            }

        found = scan_candidates(moments, self.candidates, statistics)
        criterion = found["fmsc_positive" if self.positive_part else "fmsc"]
        found = found.with_columns({"criterion": criterion})
        details = {"gradient": gradient}
        if self.averaging != "min-amse":
            sharpness = self.sharpness if self.averaging else None
            return by_score(found, criterion, sharpness, details)
        weights = np.zeros(len(found))
        weigh = _min_amse(loadings(moments, found, focus, local), local, moments)
        weights[found["converged"]] = weigh(local.tau[:, None])[:, 0]
        return Decision(found, weights, None, details)

    def winners(self, found: Scan) -> dict[str, int]:
        return {
            column: best(found.eligible(found[column]), found.sizes)
            for column in ("fmsc", "fmsc_positive")
        }

    def _bias_and_variance(self, found: Scan) -> tuple[str, Vector, Vector]:
        variance = found["variance"]
        if self.positive_part:
            return "Squared bias, positive part", found["criterion"] - variance, variance
        return "", found["bias_squared"], variance

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        lines, winners = [], self.winners(decision.scan)
        notes = [
            "FMSC estimates n times the mean squared error of the target, given a valid baseline."
        ]
        if self.averaging is None:
            other = winners["fmsc" if self.positive_part else "fmsc_positive"]
            rival = f"otherwise: {label(decision.scan.membership[other], blocks)}"
            verdict = "the same" if len(set(winners.values())) == 1 else rival
            subject = "Plain FMSC" if self.positive_part else "Positive part"
            lines.append((subject, f"would choose {verdict}"))
        if self.bias_estimate == "efficient":
            lines.append(("Bias estimate", "efficient"))
        if self.averaging == "exponential":
            notes.append(
                f"Weights are proportional to exp(-{self.sharpness:g}·FMSC/2), so they depend on "
                "the units of the target."
            )
        return replace(
            super().present(decision, blocks, nobs),
            lines=lines,
            notes=notes,
            summary_columns=list(winners),
            caveats=[_GFIC] if "n_params" in decision.scan.columns else [],
            bias_and_variance=self._bias_and_variance(decision.scan),
        )

    def focus(self, moments: Moments, decision: Decision) -> Matrix:
        return self.targets.weight_root() @ decision.details["gradient"]

    def limit_form(self, moments: Moments, decision: Decision, local: LocalModel) -> LimitForm:
        found = decision.scan
        loading = loadings(moments, found, self.focus(moments, decision), local)
        count, n_targets, _ = loading.shape
        if self.averaging == "min-amse":
            weigh = _min_amse(loading, local, moments)
            return LimitForm(local.psi, weigh, count * n_targets, _QP_COST)
        on_suspects = loading[:, :, local.suspect]
        to_bias = on_suspects.reshape(count * n_targets, -1) @ local.psi
        noise = bias_variance(on_suspects, local.tau_cov)[:, :, None]
        variance = found["variance"][found["converged"], None]
        each = self.targets.weights_are_diagonal

        def scores(bias: Matrix) -> Matrix:
            """Eq. 15 and 16."""
            squares = squared_bias(bias.reshape(count, n_targets, -1), noise)
            return fmsc(squares, variance, self.positive_part, each)

        if n_targets == 1 and not self.averaging:
            floor = variance[:, 0] if self.positive_part else None
            squares = QuadraticRule(variance[:, 0] - noise.ravel(), floor)
            return replace(scored(to_bias, scores, None, count), squares=squares)
        return scored(
            to_bias, scores, self.sharpness if self.averaging else None, count * n_targets
        )


def _min_amse(loading: Stack, local: LocalModel, moments: Moments) -> Callable[[Matrix], Matrix]:
    """The weights of least estimated AMSE, as a function of columns of τ̂."""
    root = tau_root(local, moments.covariance)
    spread = (loading @ symmetric_root(semidefinite(local, moments).omega)).reshape(
        len(loading), -1
    )
    to_bias, standardise = (
        loading[:, :, local.suspect] @ local.used @ root,
        np.linalg.solve(root, local.used.T),
    )
    return lambda tau: min_amse_weights(spread, to_bias @ shrunk_tau(standardise @ tau))


def _in_limit(fits: Fits, focus: Matrix, local: LocalModel) -> tuple[Matrix, Matrix, Vector]:
    """As `LocalModel.contrasts`, from the loadings."""
    loading = local.loading(fits, focus)
    on_suspects = loading[:, :, local.suspect]
    bias = np.einsum("clq,q->cl", on_suspects, local.tau)
    return bias, bias_variance(on_suspects, local.tau_cov), _variance(fits, focus, loading, local)


def _variance(fits: Fits, focus: Matrix, loading: Stack, local: LocalModel) -> Vector:
    """From each candidate's own residuals, unless the baseline's σ² serves them all."""
    if local.common_variance is not None:
        loading = loading[:, :, : local.n_moments]
        return local.common_variance * np.einsum("clr,clr->c", loading, loading)
    variances = fits.variance(focus).diagonal(0, 1, 2)
    if (covariance := fits.moments.covariance).may_be_indefinite and (variances < 0).any():
        raise SingularCovarianceError(
            f"{signed_sum(covariance)} gives some candidates a negative variance, which FMSC "
            f"would reward. {definite_remedy(covariance)}."
        )
    return variances.sum(axis=1)
