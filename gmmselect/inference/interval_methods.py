"""The methods of `post_selection_conf_int`. To add one, write an `IntervalMethod`, and list it."""

from gmmselect.errors import one_of
from gmmselect.inference.invalid_instruments import SAMPLING, SEARCHING
from gmmselect.inference.post_selection import naive, simulated
from gmmselect.inference.post_selection.base import IntervalMethod
from gmmselect.inference.robust.request import as_interval_method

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
