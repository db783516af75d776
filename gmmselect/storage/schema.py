"""How an object becomes named fields in a file, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gmmselect.arrays import State


@dataclass(frozen=True)
class Record:
    """`read` takes the `fields` as keywords. Only the current version's records `write`."""

    fields: tuple[str, ...]
    read: Callable[..., Any]
    kind: type | None = None
    write: Callable[[Any], State] | None = None


def record(kind: type, fields: str) -> Record:
    """A class whose attributes are stored as they are.

    `fields` lists their names in the file. If an attribute is renamed, write ``field=attribute``.
    """
    attributes = {word.split("=")[0]: word.split("=")[-1] for word in fields.split()}
    return Record(
        tuple(attributes),
        lambda **stored: kind(**{attributes[name]: value for name, value in stored.items()}),
        kind,
        lambda value: {name: getattr(value, own) for name, own in attributes.items()},
    )


def extended(old: Record, more: str) -> Record:
    """An earlier version's `record`, with `more` fields."""
    assert old.kind is not None
    return record(old.kind, f"{' '.join(old.fields)} {more}")
