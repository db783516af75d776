"""Choose or average moment conditions, and know what may be claimed afterwards."""

import typing as _typing

from gmmselect import datasets, simulation
from gmmselect.errors import (
    ConvergenceError,
    ConvergenceWarning,
    DataError,
    DroppedColumnWarning,
    FewClustersWarning,
    FormulaError,
    GmmSelectError,
    GmmSelectWarning,
    IdentificationError,
    KeywordError,
    ManyInstrumentsWarning,
    NotAvailableError,
    OrderWarning,
    SerialCorrelationWarning,
    SingularCovarianceError,
    UnreliableChoiceWarning,
    WeakInstrumentWarning,
)
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.methods.criteria import Criterion
from gmmselect.models.fmsc import FMSC
from gmmselect.models.gmm import GMM
from gmmselect.models.lasso_iv import LassoIV
from gmmselect.models.limit_experiment import LimitExperiment
from gmmselect.models.linear_iv import LinearIV
from gmmselect.models.many_instruments import CSA2SLS, MA2SLS, DonaldNewey
from gmmselect.models.model_averaging import ModelAveraging
from gmmselect.models.moment_selection import MomentSelection
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.moments.equations.residual import Residual
from gmmselect.report.mathematics import Math
from gmmselect.report.table import Table
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.bootstrap import Bootstrap
from gmmselect.results.comparison import compare
from gmmselect.results.results import Results, load

__all__ = [
    "CSA2SLS",
    "FMSC",
    "GMM",
    "MA2SLS",
    "BiasAware",
    "Bootstrap",
    "ConfidenceSet",
    "ConvergenceError",
    "ConvergenceWarning",
    "Criterion",
    "DataError",
    "DonaldNewey",
    "DroppedColumnWarning",
    "FewClustersWarning",
    "FormulaError",
    "GmmSelectError",
    "GmmSelectWarning",
    "HypothesisTest",
    "IdentificationError",
    "KeywordError",
    "LassoIV",
    "LimitExperiment",
    "LinearIV",
    "ManyInstrumentsWarning",
    "Math",
    "ModelAveraging",
    "MomentSelection",
    "NotAvailableError",
    "OrderWarning",
    "Residual",
    "Results",
    "SerialCorrelationWarning",
    "SingularCovarianceError",
    "Table",
    "UnreliableChoiceWarning",
    "WeakInstrumentWarning",
    "compare",
    "datasets",
    "load",
    "simulation",
]

if _typing.TYPE_CHECKING:
    # A type checker that saw `__getattr__` would accept any name.
    __version__: str
else:

    def __getattr__(name: str) -> str:
        if name == "__version__":
            from importlib.metadata import version

            return version(__name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
