"""How each candidate is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass

from gmmselect.arrays import Matrix
from gmmselect.errors import GmmSelectError, one_of
from gmmselect.moments.function import estimators as of_functions
from gmmselect.moments.linear import estimators as linear
from gmmselect.moments.linear.jackknife.row_estimators import JACKKNIVES


@dataclass(frozen=True, eq=False)
class Estimation:
    """An estimator's name and its settings. The solver's three concern moment functions."""

    estimator: str
    center: bool = True
    fuller: float = 1.0
    start_weights: Matrix | None = None
    maxiter: int = 500
    tol: float = 1e-8
    #: Whether UJIVE's errors allow for effects that differ from row to row.
    heterogeneous: bool = False
    #: Whether associations have direct effects that average zero, whose variance is τ².
    overdispersion: bool = False

    @property
    def iterates(self) -> bool:
        """Whether, in a linear model, it may fail to converge."""
        return self.estimator in linear.ESTIMATORS and linear.ESTIMATORS[self.estimator].iterates

    @property
    def is_jackknife(self) -> bool:
        """Whether it is a jackknife, which fits the whole set of instruments alone."""
        return self.estimator in JACKKNIVES

    @property
    def title(self) -> str:
        """The estimator, as summaries and tables call it."""
        name = self.estimator
        if name == linear.OLS:
            return "OLS"
        if name == "ivw":
            return "Inverse variance"
        if self.is_jackknife:
            return JACKKNIVES[name](self.fuller).title
        return (linear.ESTIMATORS.get(name) or of_functions.ESTIMATORS[name]).title


def read_estimator(name: object, known: Sequence[str]) -> str:
    """One of the `known` estimators, for a model that has no jackknife."""
    if isinstance(name, str) and name.lower() in JACKKNIVES:
        raise GmmSelectError(
            f"estimator={name!r} belongs to LinearIV. The other models' criteria, tests and "
            "intervals rest on the theory of 2SLS, GMM and the k-class, which does not cover a "
            "jackknife."
        )
    return one_of("estimator", name, known)
