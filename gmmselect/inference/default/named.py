"""The test that `method=` names in `robust_conf_set`, `robust_test` and `plot_pvalues`."""

from __future__ import annotations

from typing import Any

from gmmselect.arguments import refuse_unused
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError, warn
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, DefaultTest
from gmmselect.inference.default.inference import inference_of
from gmmselect.inference.default.rule import default_tests
from gmmselect.inference.invertible import Invertible
from gmmselect.inference.robust.problem import RobustProblem
from gmmselect.inference.robust.request import robust_problem


def named_test(
    fit: Fit,
    method: str | None,
    target: Targets,
    form: str,
    bootstrap: int | None,
    seed: Any,
    beside: Invertible | None = None,
) -> Invertible:
    """With no `method`, the default test, or the robust one where that is conventional."""
    # Only CLR and its kin have a form and a bootstrap, or serve a summary.
    if method is None and (form != "score" or bootstrap is not None or fit.about.is_summary):
        method = "clr"
    if method is not None:
        return robust_problem(fit, method, target, form, bootstrap, seed, beside)
    refuse_unused("seed", seed != 0, "bootstrap=")
    (test,) = inference_of(fit, target).tests
    if test.name == "conventional":
        fit.specification.require_source("A robust test")
        (test,) = default_tests(fit, target, robust=True)
    return available(test)


def available(test: DefaultTest) -> Invertible:
    """The test itself, for a caller who asked for it alone, and so gets errors and warnings."""
    if test.name == NOT_AVAILABLE:
        raise NotAvailableError(test.rests_on)
    # The others' are notes for a summary.
    for caution in test.cautions if isinstance(test.invertible, RobustProblem) else ():
        warn(caution)
    return test.invertible
