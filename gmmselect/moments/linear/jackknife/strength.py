"""The jackknife Anderson-Rubin statistic, and F̃ (Mikusheva and Sun 2022).

For a residual e, N = Σᵢ≠ⱼ Pᵢⱼeᵢeⱼ and S = 2Σᵢ≠ⱼ wᵢⱼ·eᵢ(Me)ᵢ·eⱼ(Me)ⱼ, with M = I − P and
wᵢⱼ = Pᵢⱼ²/(MᵢᵢMⱼⱼ + Pᵢⱼ²).
"""

from hashlib import blake2b
from weakref import WeakKeyDictionary

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.pair_sums import cross_fit_sum

#: Above this F̃, a jackknife t-test at 5% has size at most 10%.
WEAK_F_TILDE = 4.14
#: Controls that raise N/√S by more than these take a 5% test's size above 7%, and above 10%.
NOTABLE_SHIFT, MAX_SHIFT = 0.2, 0.36
#: Sums over pairs of rows take seconds, and every fit of one model asks for the same ones.
_KNOWN: WeakKeyDictionary[DesignProjections, dict[bytes, Matrix]] = WeakKeyDictionary()


def ratio_shift(projections: DesignProjections) -> float:
    """About how far the controls raise N/√S, if errors are alike.

    Partialling out ties the rows together, so that N has mean σ²Σhᵢhᵢʷ and not zero.
    """
    leverages, controls = projections.leverages, projections.control_leverages
    variance = 2 * (leverages * (1 - leverages)) @ (1 - controls) ** 2
    return float(leverages @ controls / np.sqrt(variance))


def f_tilde(projections: DesignProjections, combinations: Matrix) -> Vector:
    """N/√S with d̃·c for e, for each column c of `combinations`; NaN where S is not positive."""
    numerators, products = _strength_terms(projections, combinations)
    variances = _variance(projections, products).diagonal()
    return numerators / np.sqrt(np.where(variances > 0, variances, np.nan))


def least_f_tilde(projections: DesignProjections, combinations: Matrix) -> Vector:
    """Lower bounds on a positive F̃ that visit no pairs, from Σⱼ≠ᵢ Pᵢⱼ² = hᵢ(1 − hᵢ)."""
    numerators, products = _strength_terms(projections, combinations)
    variances = 2 * (projections.leverages / (1 - projections.leverages)) @ products**2
    return numerators / np.sqrt(variances).clip(1e-150)


def _strength_terms(projections: DesignProjections, combinations: Matrix) -> tuple[Vector, Matrix]:
    weights = combinations / np.linalg.norm(projections.net[:, :-1] @ combinations, axis=0)
    parts = np.pad(weights, ((0, 1), (0, 0)))
    products = (projections.net @ parts) * (projections.unexplained @ parts)
    return _numerator(projections, parts).diagonal(), products


def conditional_combinations(projections: DesignProjections) -> Matrix:
    """In column j, regressor j less its 2SLS fit on the others (Sanderson and Windmeijer 2016)."""
    lengths = np.linalg.norm(projections.explained[:, :-1], axis=0)
    fitted = projections.explained[:, :-1] / lengths
    return np.linalg.inv(fitted.T @ fitted) / lengths[:, None]


def _variance(projections: DesignProjections, products: Matrix) -> Matrix:
    known, key = _KNOWN.setdefault(projections, {}), blake2b(products.tobytes()).digest()
    if key not in known:
        known[key] = 2 * cross_fit_sum(projections, products)
    return known[key]


def _numerator(projections: DesignProjections, parts: Matrix) -> Matrix:
    net, explained = projections.net @ parts, projections.explained @ parts
    return explained.T @ explained - net.T @ (projections.leverages[:, None] * net)


def jackknife_forms(projections: DesignProjections, parts: Matrix) -> tuple[Matrix, Matrix]:
    """N as a form in c, and S as a form in c⊗c, for the residual e = [d̃, ỹ]·parts·c."""
    net, unexplained = projections.net @ parts, projections.unexplained @ parts
    products = (net[:, :, None] * unexplained[:, None, :]).reshape(len(net), -1)
    return _numerator(projections, parts), _variance(projections, products)
