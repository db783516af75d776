"""What every summary and table says of a method's shortcomings, and of its seed."""

import numpy as np

from gmmselect.errors import listed
from gmmselect.fitting.fit import Fit
from gmmselect.methods.base import Presentation


def presentation(fit: Fit) -> Presentation:
    """What print says of the method and its decision."""
    return fit.procedure.present(fit.decision, fit.about.block_names, fit.about.n_draws)


def caveats(fit: Fit) -> list[str]:
    """Notes that hold for the method, and so are no warning about these data."""
    return [*presentation(fit).caveats, *_control_notes(fit), *_seed_notes(fit)]


def _control_notes(fit: Fit) -> list[str]:
    if fit.about.left_out != "control" or not fit.procedure.chooses:
        return []
    return ["A candidate has the suspect instruments that it does not use as controls."]


def _seed_notes(fit: Fit) -> list[str]:
    if fit.reseeded_targets is None:
        return []
    estimate, errors = fit.target
    every = np.vstack([estimate, fit.reseeded_targets])
    if np.allclose(every, estimate, rtol=1e-9, atol=0):
        return [f"The fit draws at random, but {len(every)} seeds gave the same estimate."]
    ends = zip(fit.procedure.targets.names, every.min(0), every.max(0), errors, strict=True)
    ranges = listed(
        f"{name} runs from {low:.4g} to {high:.4g}, or {(high - low) / error:.2g} standard errors"
        for name, low, high, error in ends
    )
    return [
        f"The estimate depends on the seed. Over {len(every)} seeds, {ranges}. Standard errors "
        "leave that out; more subsets, or folds='loo' for cross-validation, reduce it."
    ]
