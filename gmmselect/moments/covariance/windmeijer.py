"""Windmeijer's (2005) correction: the second step's weight depends on the first step's estimate."""

from gmmselect.arrays import Matrix


def windmeijer_loading(first: Matrix, second: Matrix, omega_slopes: Matrix) -> Matrix:
    """K = K₂ + D·K₁, where D is the derivative of the second step's estimate by the first's.

    `first` and `second` are the steps' loadings K₁ and K₂: parameters × moments. Column j of
    `omega_slopes` is ∂Ω/∂θⱼ·Ω⁻¹ḡ, with Ω at the first step's estimate and ḡ at the second's.
    For linear moments, KΩK' with that Ω is Windmeijer's V₂ + DV₂ + V₂D' + DV₁D'.
    """
    return second - second @ omega_slopes @ first
