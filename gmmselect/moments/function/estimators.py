"""Estimators of moment functions. To add one, write a `FunctionEstimator`, and list it here.

J is always that of an efficient weight: after one step, the second step's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.function.subset_problem import ROUGHLY, Solution, SubsetProblem, Unsettled
from gmmselect.moments.interface import NotFinite
from gmmselect.moments.weighting import Singular


@dataclass(frozen=True)
class FunctionEstimator:
    """`finish` takes an over-identified subset from its first step to its solution."""

    title: str
    finish: Callable[[SubsetProblem, Vector], Solution]
    #: Whether the first weight matters, so that the first step may not choose a convenient one.
    needs_first_weight: bool = False
    #: Whether only the first set is solved so, and the candidates come from its tangent.
    linearizes: bool = False

    def solve(self, problem: SubsetProblem, start: Vector) -> Solution:
        problem.derivatives.calibrate(start)
        if len(problem.columns) == len(start):
            params = problem.minimise(None, start)
            return problem.solution(params, problem.like_units(params), 0.0)
        given = self.needs_first_weight or problem.settings.start_weights is not None
        within = 0 if self.needs_first_weight else ROUGHLY
        first = problem.minimise(problem.first_whitener() if given else None, start, within)
        problem.derivatives.require_genuine(first)
        return self.finish(problem, first)


def _second_step(problem: SubsetProblem, first: Vector) -> tuple[Vector, Matrix]:
    efficient = problem.whitener_at(first)
    return problem.minimise(efficient, first), efficient


def _efficient(problem: SubsetProblem, params: Vector, whitener: Matrix) -> Solution:
    return problem.solution(params, whitener, problem.j_at(whitener, params))


def _one_step(problem: SubsetProblem, first: Vector) -> Solution:
    solution = problem.solution(first, problem.first_whitener(), np.nan)
    try:
        second, efficient = _second_step(problem, first)
        return replace(solution, j=problem.j_at(efficient, second))
    except Singular as error:
        return replace(solution, no_j=error)
    except (Unsettled, NotFinite):
        reason = "the second step did not converge"
        return replace(solution, no_j=Singular(f"J cannot be had: {reason}.", reason))


def _two_step(problem: SubsetProblem, first: Vector) -> Solution:
    params, whitener = _second_step(problem, first)
    found = replace(_efficient(problem, params, whitener), weighted_at=first)
    if problem.covariance.homoskedastic:
        # As in 3SLS, the errors' covariance is the first step's.
        pilot = problem.solution(first, whitener, np.nan)
        return replace(found, omega=pilot.omega, reported_omegas=pilot.reported_omegas)
    return problem.corrected(found, first, whitener) if problem.covariance.windmeijer else found


def _iterated(problem: SubsetProblem, first: Vector) -> Solution:
    return _efficient(problem, *problem.iterate(first, insist=True))


def _continuously_updated(problem: SubsetProblem, first: Vector) -> Solution:
    start = problem.iterate(first, insist=False)
    params = problem.update_continuously(*start)
    return _efficient(problem, params, problem.whitener_at(params))


ESTIMATORS: dict[str, FunctionEstimator] = {
    "iterated": FunctionEstimator("Iterated GMM", _iterated),
    "gmm": FunctionEstimator("Two-step GMM", _two_step, needs_first_weight=True),
    "one-step": FunctionEstimator("One-step GMM", _one_step, needs_first_weight=True),
    "cue": FunctionEstimator("Continuously updated GMM", _continuously_updated),
    "linearized": FunctionEstimator("Linearized GMM", _iterated, linearizes=True),
}
