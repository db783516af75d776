"""The diagnostics that 2SLS on thousands of dummies computes only when they are asked for."""

from contextlib import suppress
from dataclasses import fields
from typing import Any, Literal

from gmmselect.errors import TooLargeError, room_for
from gmmselect.fitting.fit import Fit

Diagnostic = Literal["j", "first_stage"]


def from_dense_system(fit: Fit, name: Diagnostic) -> Any:
    """A diagnostic as any other fit computes it, from the matrix of all columns."""
    plain = Fit(*(getattr(fit, field.name) for field in fields(Fit)))
    plain.remember(moments=fit.moments)
    with room_for("this diagnostic", "cov_type='nonrobust' gives its classical version."):
        return getattr(plain, name)


def complete(fit: Fit, name: Diagnostic) -> None:
    """Give `fit` a diagnostic that it put off, however long that takes."""
    known = getattr(fit, name)
    if known and known.reason == put_off(name) and fit.specification.source is not None:
        fit.remember(**{name: from_dense_system(fit, name)})


def complete_if_possible(fit: Fit) -> None:
    """Before the rows go: compute all that was put off, and that the memory allows."""
    with suppress(TooLargeError):
        complete(fit, "j")
        complete(fit, "first_stage")


def put_off(name: Diagnostic) -> str:
    """What a summary says in its place."""
    return f"slow at this size; ask {'jtest' if name == 'j' else name}()"
