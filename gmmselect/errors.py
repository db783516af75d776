"""Errors and warnings, and the wording that they share."""

import difflib
import inspect
import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, overload

import numpy as np

Option = TypeVar("Option", bound=str)

_PACKAGE = os.path.dirname(__file__) + os.sep
_QUIET = ContextVar("quiet", default=False)
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
#: `room_for` takes it that this many floats always fit in memory.
_FEW = 1 << 22


class GmmSelectError(ValueError):
    """Input that cannot give a trustworthy number."""


class FormulaError(GmmSelectError):
    """A formula that cannot be read or evaluated."""


class DataError(GmmSelectError):
    """Values that a model cannot use."""


class IdentificationError(GmmSelectError):
    """Moments that do not pin down the parameters."""


class SingularCovarianceError(GmmSelectError):
    """A covariance matrix that has to be inverted, and is singular."""


class ConvergenceError(GmmSelectError):
    """An iteration that did not settle."""


class NotAvailableError(GmmSelectError):
    """A quantity that this result cannot give."""


class TooLargeError(GmmSelectError, MemoryError):
    """A problem that needs more memory than the process can have."""


class KeywordError(GmmSelectError, TypeError):
    """Another package's keyword for weights."""


class GmmSelectWarning(UserWarning):
    """Something that the user should know before trusting a result."""


class DroppedColumnWarning(GmmSelectWarning):
    """A redundant control or instrument was left out."""


class WeakInstrumentWarning(GmmSelectWarning):
    """The instruments that a method relies on are weak."""


class ManyInstrumentsWarning(WeakInstrumentWarning):
    """The instruments are too many, for their strength, for the estimator that was used."""


class FewClustersWarning(GmmSelectWarning):
    """There are too few clusters for an approximation to be reliable."""


class OrderWarning(GmmSelectWarning):
    """A result depends on an order of rows or instruments that may be an accident."""


class SerialCorrelationWarning(GmmSelectWarning):
    """A dynamic panel's errors are correlated over time, so some lags are no valid instruments."""


class UnreliableChoiceWarning(GmmSelectWarning):
    """The data say little in favour of the chosen candidate."""


class ConvergenceWarning(GmmSelectWarning):
    """Some fits did not converge."""


def warn(message: str, category: type[GmmSelectWarning] = GmmSelectWarning) -> None:
    """Warn at the first line of the call stack that lies outside this package.

    Inside `noted`, the message is also kept for summaries and tables.
    """
    notes = _NOTES.get()
    # Summaries already list the dropped columns.
    if notes is not None and category is not DroppedColumnWarning and message not in notes:
        notes.append(message)
    if _QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn` on this thread. Python's own filters are shared by all, and would leak."""
    token = _QUIET.set(True)
    try:
        with noted():
            yield
    finally:
        _QUIET.reset(token)


def is_quiet() -> bool:
    """Whether `warn` is silenced on this thread, as in a simulation's replications."""
    return _QUIET.get()


@contextmanager
def noted(notes: list[str] | None = None) -> Iterator[list[str]]:
    """Collect the messages of `warn` in `notes`, or in a new list, even where it is silenced."""
    notes = [] if notes is None else notes
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Join names with commas, and count those beyond `limit`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun: ``1 row``, ``2,000 rows``."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """The message for a name that is not among the `known` ones, with the nearest of them."""
    by_lower = {str(option).lower(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    guess = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    choices = f" Choose from: {listed(by_lower.values(), 12)}." if by_lower else ""
    return f"Unknown {kind} {name!r}.{guess}{choices}"


def refuse_unknown(kind: str, names: Iterable[object], known: Collection[Any]) -> None:
    """Refuse the first of the `names` that is not `known`."""
    for name in names:
        if name not in known:
            raise GmmSelectError(unknown(kind, name, known))


@overload
def one_of(kind: str, name: Option, known: Sequence[str]) -> Option: ...
@overload
def one_of(kind: str, name: object, known: Sequence[str]) -> str: ...
def one_of(kind: str, name: object, known: Sequence[str]) -> str:
    """The entry of `known` that `name` spells, in any letter case."""
    for option in known:
        if isinstance(name, str) and name.lower() == option.lower():
            return option
    raise GmmSelectError(unknown(kind, name, known))


def refuse_repeats(
    names: Iterable[str],
    kind: str,
    remedy: str = "Rename or drop one.",
    error: type[GmmSelectError] = DataError,
) -> None:
    """Refuse a name that stands for two things of one `kind`."""
    for name, count in Counter(names).items():
        if count > 1:
            raise error(f"Two {kind} are named {name!r}. {remedy}")


@contextmanager
def room_for(what: str, remedy: str, numbers: int = 0) -> Iterator[None]:
    """Run work that holds at least `numbers` floats at once, or say that `what` is too large."""
    try:
        if numbers > _FEW:
            # The pages are never touched, so this only asks whether the system would grant them.
            np.empty(numbers)
        yield
    except TooLargeError:
        raise
    except MemoryError:
        size = f": that takes over {numbers * 8 / 1e9:,.1f} GB" if numbers > _FEW else ""
        raise TooLargeError(f"There is not enough memory for {what}{size}. {remedy}") from None
