"""The note that points to an interval which works after a rule."""

from gmmselect.candidates.base import Candidates
from gmmselect.errors import NotAvailableError
from gmmselect.methods.base import POINTS_TO_INTERVAL

POINTS_TO_SEARCHING = (
    "For an interval that allows for selection, with one endogenous regressor, call "
    "post_selection_conf_int(method='sampling'), or 'searching'."
)


def interval_advice(candidates: Candidates) -> str:
    """The default interval needs candidates that are fixed in advance."""
    try:
        candidates.require_limit_form()
    except NotAvailableError:
        return POINTS_TO_SEARCHING
    return POINTS_TO_INTERVAL
