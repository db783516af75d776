"""Marks that tell the user's names from our own words, so that `rename` changes only the names.

A title or a note is written as ``f"Clustered by {named(name)}."``. The marks are Unicode's
noncharacters, which are reserved for a program's own use, and no format prints them.
"""

import re
from collections.abc import Callable

_START, _END = "\ufdd0", "\ufdd1"
_NAME = re.compile(f"{_START}([^{_START}{_END}]*){_END}")


def named(name: object) -> str:
    """`name`, marked as one that `rename` may change."""
    return f"{_START}{unmarked(str(name))}{_END}"


def unmarked(text: str, rename: Callable[[str], str] = str) -> str:
    """`text` without its marks, and with each marked name as `rename` gives it."""
    return _NAME.sub(lambda match: rename(match[1]), text)


class Prose(str):
    """A title or a note. It reads as plain text, and keeps its `marked` form for `rename`."""

    marked: str

    @classmethod
    def of(cls, text: str) -> "Prose":
        """The prose of text that may have marks."""
        prose = cls(unmarked(text))
        prose.marked = marked(text)
        return prose


def marked(text: str) -> str:
    """`text` with whatever marks it was written with."""
    return text.marked if isinstance(text, Prose) else text
