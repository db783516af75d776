"""Minimise a GMM objective that is a sum of squares, with derivatives that stay within bounds."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from gmmselect.arrays import Matrix, Vector


def central_differences(
    function: Callable[[Vector], np.ndarray],
    at: Vector,
    steps: Vector,
    bounds: tuple[Vector, Vector] | None = None,
    kept: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray:
    """What is `kept` of the derivative by each argument, stacked. It is one-sided on a bound."""
    rows = []
    for j, step in enumerate(np.diag(steps)):
        high, low = at + step, at - step
        if bounds is not None:
            high, low = np.minimum(high, bounds[1]), np.maximum(low, bounds[0])
        rows.append(kept(function(high) - function(low)) / (high[j] - low[j]))
    return np.array(rows)


#: In standard errors: the step of central differences, and how far an estimate may wander.
_STEP, _FAR = 1e-3, 1e6


def minimise_squares(
    residuals: Callable[[Vector], Vector],
    start: Vector,
    bounds: tuple[Vector, Vector] | None = None,
    with_gradient: Callable[[Vector], tuple[float, Vector]] | None = None,
) -> tuple[Vector, float, bool]:
    """The minimiser of ‖residuals‖² near `start`, the minimum, and whether it was found.

    The argument must be in units of about one standard error. A quasi-Newton method is used, as
    Gauss-Newton crawls when the weight moves with the parameters. `with_gradient` gives the
    objective and its gradient, in place of differences; it serves where there are no bounds.
    """

    def slopes(at: Vector) -> Matrix:
        return central_differences(residuals, at, np.full(len(at), _STEP), bounds)

    def objective(at: Vector) -> tuple[float, Vector]:
        values = residuals(at)
        return float(values @ values), 2 * slopes(at) @ values

    found = minimize(
        with_gradient or objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=None if bounds is None else list(zip(*bounds, strict=True)),
        options={
            "ftol": 0.0,
            "gtol": 1e-8 if with_gradient else 1e-10,
            "maxiter": 500,
            "maxcor": 30,
        },
    )
    free = np.ones(len(start), dtype=bool)
    if bounds is not None:
        free = (found.x > bounds[0]) & (found.x < bounds[1])
    # At a minimum, no move of the free parameters explains any of the residuals.
    allowed = 1e-4 * (1 + np.sqrt(found.fun))
    if with_gradient is None:
        moves, level = slopes(found.x)[free], True
    else:
        # A small gradient is not enough: the objective also flattens where the search runs off.
        along = _STEP * found.x / (np.linalg.norm(found.x) or 1)
        moves = (residuals(found.x + along) - residuals(found.x - along))[None][: int(along.any())]
        level = bool(np.linalg.norm(found.jac) < allowed)
    explained = np.linalg.qr(moves.T)[0].T @ residuals(found.x)
    settled = level and np.linalg.norm(explained) < allowed
    return found.x, float(found.fun), bool(settled and np.abs(found.x).max() < _FAR)


def minimise_updated_j(
    size: int,
    at: Callable[[Vector], tuple[Vector, Matrix]],
    slope: Callable[[Vector, Vector], Vector],
) -> tuple[Vector, float, bool]:
    """`minimise_squares` of continuously updated J, over a step in `size` parameters from zero.

    `at` gives m = √n·ḡ, and Ω's Cholesky factor. `slope` takes a step and λ = Ω⁻¹m, and gives the
    gradient 2λ'·dm − λ'·dΩ·λ.
    """

    def whitened(step: Vector) -> tuple[Vector, Matrix]:
        mean, lower = at(step)
        return solve_triangular(lower, mean, lower=True), lower

    def with_gradient(step: Vector) -> tuple[float, Vector]:
        values, lower = whitened(step)
        return float(values @ values), slope(step, solve_triangular(lower.T, values))

    return minimise_squares(lambda step: whitened(step)[0], np.zeros(size), None, with_gradient)
