"""The methods of `post_selection_conf_int`. To add one, write an `IntervalMethod`, and list it."""

from gmmselect.errors import NotAvailableError, listed, one_of, warn
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.inference import inference_of
from gmmselect.inference.default.named import available
from gmmselect.inference.invalid_instruments import SAMPLING, SEARCHING
from gmmselect.inference.post_selection import naive, simulated
from gmmselect.inference.post_selection.base import IntervalMethod, Request
from gmmselect.inference.robust.request import as_interval_method, robust_set

INTERVAL_METHODS: dict[str, IntervalMethod] = {
    "naive": naive.NAIVE,
    "one-step": simulated.ONE_STEP,
    "shortest-one-step": simulated.SHORTEST_ONE_STEP,
    "two-step": simulated.TWO_STEP,
    "clr": as_interval_method("clr"),
    "guided": as_interval_method("guided"),
    "searching": SEARCHING,
    "sampling": SAMPLING,
}


def interval_method(argument: str, name: object) -> IntervalMethod:
    """The method that the user named in `argument`."""
    return INTERVAL_METHODS[one_of(argument, name, list(INTERVAL_METHODS))]


def _two_step_or_default(fit: Fit, request: Request) -> list[ConfidenceSet]:
    """The two-step interval holds where the baseline's conventional one does."""
    if fit.inference == "conventional":
        return simulated.TWO_STEP.sets(fit, request)
    tests = inference_of(fit, request.targets).tests
    if all(test.name == "conventional" for test in tests) and _has_limit_form(fit):
        return simulated.TWO_STEP.sets(fit, request)
    if unused := request.simulation_options():
        warn(
            "The two-step interval does not hold for this fit, so this is conf_int()'s, which is "
            f"not simulated and takes no {listed(unused)}. To simulate the choice all the same, "
            "pass method='two-step'."
        )
    return [robust_set(available(test), request.alpha) for test in tests]


def _has_limit_form(fit: Fit) -> bool:
    try:
        fit.require_limit_form()
    except NotAvailableError:
        return False
    return fit.procedure.judges_validity


DEFAULT_METHOD = IntervalMethod("Default", _two_step_or_default)
