"""What a method needs of a model, and the way out when it is missing."""

from typing import Any

from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import (
    ConvergenceError,
    GmmSelectError,
    IdentificationError,
    NotAvailableError,
    counted,
    listed,
)
from gmmselect.fitting.specification import Specification
from gmmselect.methods.base import Procedure
from gmmselect.moments.description import Description
from gmmselect.moments.interface import Moments


def require_blocks(about: Description, method: str) -> None:
    """Refuse a model with nothing to choose among."""
    if about.block_names:
        return
    if about.dropped_columns:
        cause = f"none is left once the redundant {listed(about.dropped_columns)} is dropped"
    else:
        cause = "none is marked as suspect"
    is_marked = about.formula or about.marks_suspects
    how = "Wrap the doubtful instruments in suspect()" if is_marked else "Pass suspect="
    raise GmmSelectError(
        f"{method} needs a baseline that you trust and suspect moments to add to it, but {cause}. "
        f"{how}, or use {'LinearIV' if about.has_outcome else 'GMM'} for one fixed set."
    )


def require_baseline(about: Description, moments: Moments, method: str) -> None:
    """Refuse a baseline that does not identify the parameters."""
    if len(moments.baseline):
        for name, fits in (("baseline", moments.baseline), ("full set", moments.full)):
            if not fits.converged[0]:
                raise ConvergenceError(
                    f"{method} needs the fit of the {name}, which did not converge. Try another "
                    "estimator; for a moment function, other start_params, bounds or maxiter."
                )
        return
    need, have = "endogenous regressor" if about.has_outcome else "parameter", about.moment_word
    baseline = counted(len(about.baseline), f"baseline {have}")
    baseline += f" ({listed(about.baseline)})" if about.baseline else ""
    link = "but" if len(about.baseline) < len(about.focus) else "are not pinned down by the"
    one = "an instrument out of suspect()" if about.marks_suspects else "a moment out of suspect="
    remedy = (
        f"Move an instrument out of suspect(), or call {sensitivity_for(about)}, which needs no "
        "valid baseline."
        if about.has_outcome
        else f"Move {one}, or call FMSC's bias_aware(), which needs no valid baseline."
    )
    raise IdentificationError(
        f"{method} needs a baseline that identifies the model: {counted(len(about.focus), need)} "
        f"({listed(about.focus)}) {link} {baseline}. {remedy}{without_baseline(about)}"
    )


def sensitivity_for(about: Description) -> str:
    """How to reach `sensitivity`, which takes one set of regressors."""
    if not about.block_zeroes:
        return "FMSC's sensitivity()"
    return "FMSC's sensitivity() on a model with neither optional() nor left_out='control'"


def without_baseline(about: Description) -> str:
    """A sentence on the intervals that need no baseline, if this model has them."""
    if not about.has_first_stage or len(about.focus) > 1:
        return ""
    return " After MomentSelection, post_selection_conf_int(method='sampling') needs none."


def required_targets(
    model: Specification, target: TargetLike | None, weights: Any = None
) -> Targets:
    """The targets of a focused method, which has a default only if one parameter is in focus."""
    focus = model.about.unfixed(model.about.focus)
    if target is None and len(focus) > 1:
        raise GmmSelectError(
            f"FMSC needs a target, as the best moments differ between {listed(focus)}. "
            f"Pass target={focus[0]!r}, or a list of targets."
        )
    return model.targets(target, weights)


def require_test(inference: str, about: Description, procedure: Procedure) -> None:
    """Refuse a test that this kind of fit never has."""
    if about.is_ols and inference not in ("auto", "conventional", "score"):
        raise NotAvailableError(
            f"inference={inference!r} needs instruments, and OLS has none. Leave inference= out."
        )
    if about.is_two_sample and inference in ("ar", "clr", "guided"):
        raise NotAvailableError(
            f"inference={inference!r} needs rows. Leave it out: the default test of associations "
            "allows for weak instruments too."
        )
    if inference in ("guided", "union") and not procedure.judges_validity:
        raise NotAvailableError(
            f"inference={inference!r} follows a choice among suspect {about.moment_word}s, and "
            "this fit trusts all that it has. Leave inference= out."
        )
    if inference == "score" and not (about.has_outcome or about.is_two_sample):
        raise NotAvailableError(
            "inference='score' needs one linear equation or a dynamic panel. Leave inference= out, "
            "or fit the formula alone."
        )
