"""How each candidate is estimated."""

from dataclasses import dataclass

from gmmselect.arrays import Matrix
from gmmselect.moments.function import estimators as of_functions
from gmmselect.moments.linear import estimators as linear


@dataclass(frozen=True, eq=False)
class Estimation:
    """An estimator's name and its settings. The last three concern moment functions alone."""

    estimator: str
    center: bool = True
    fuller: float = 1.0
    start_weights: Matrix | None = None
    maxiter: int = 500
    tol: float = 1e-8

    @property
    def iterates(self) -> bool:
        """Whether, in a linear model, it may fail to converge."""
        return self.estimator in linear.ESTIMATORS and linear.ESTIMATORS[self.estimator].iterates

    @property
    def title(self) -> str:
        """The estimator, as summaries and tables call it."""
        name = self.estimator
        return (linear.ESTIMATORS.get(name) or of_functions.ESTIMATORS[name]).title
