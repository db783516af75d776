"""The jackknife Anderson-Rubin statistic, and F̃ (Mikusheva and Sun 2022)."""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.linear.many.pair_sums import cross_fit_sum
from gmmselect.moments.linear.many.projections import Projections

#: Above this F̃, a jackknife t-test at 5% has size at most 10%.
WEAK_F_TILDE = 4.14


@dataclass(frozen=True, eq=False)
class JackknifeForms:
    """N and S as forms in the weights c of a residual e = [d̃, ỹ]·c."""

    #: N = c'·numerator·c = Σᵢ≠ⱼ Pᵢⱼeᵢeⱼ.
    numerator: Matrix
    #: S = (c⊗c)'·variance·(c⊗c) = 2Σᵢ≠ⱼ wᵢⱼ·eᵢ(Me)ᵢ·eⱼ(Me)ⱼ.
    variance: Matrix

    def ratio(self, weights: Vector) -> float:
        """N/√S; NaN where the estimate S is not positive."""
        square = np.kron(weights, weights)
        variance = square @ self.variance @ square
        return (
            float(weights @ self.numerator @ weights / np.sqrt(variance))
            if variance > 0
            else np.nan
        )


def control_shift(projections: Projections) -> float:
    """About how far the controls raise N/√S, if errors are alike.

    Partialling out ties the rows together, so that N has mean σ²Σhᵢhᵢʷ and not zero.
    """
    leverages, controls = projections.leverages, projections.control_leverages
    variance = 2 * (leverages * (1 - leverages)) @ (1 - controls) ** 2
    return float(leverages @ controls / np.sqrt(variance))


def f_tilde(projections: Projections) -> float:
    """N/√S with the one endogenous regressor for e."""
    products = projections.net[:, :1] * projections.unexplained[:, :1]
    variance = 2 * cross_fit_sum(projections, products).item()
    return float(_numerator(projections)[0, 0] / np.sqrt(variance)) if variance > 0 else np.nan


def least_f_tilde(projections: Projections) -> float:
    """A lower bound on a positive F̃ that visits no pairs, from Σⱼwᵢⱼ ≤ hᵢ/min(1 − h)."""
    leverages, products = projections.leverages, projections.net * projections.unexplained
    variance = 2 * leverages @ products[:, 0] ** 2 / (1 - leverages.max())
    return float(_numerator(projections)[0, 0] / np.sqrt(variance)) if variance > 0 else np.inf


def _numerator(projections: Projections) -> Matrix:
    net, explained = projections.net, projections.explained
    return explained.T @ explained - net.T @ (projections.leverages[:, None] * net)


def jackknife_forms(projections: Projections) -> JackknifeForms:
    """The forms, from one pass over the pairs of rows."""
    net = projections.net
    products = (net[:, :, None] * projections.unexplained[:, None, :]).reshape(len(net), -1)
    return JackknifeForms(_numerator(projections), 2 * cross_fit_sum(projections, products))
