"""How a note names the columns that it holds for."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from gmmselect.errors import listed
from gmmselect.report.marks import named

_NUMBERED = re.compile(r"\((\d+)\)")


def columns_named(labels: Sequence[Any]) -> str:
    """Such as "OLS, IV", or "(1)-(4), (6)" for columns that are numbered."""
    numbers = [_NUMBERED.fullmatch(str(label)) for label in labels]
    steps = [int(own[1]) - j if own else object() for j, own in enumerate(numbers)]
    parts: list[str] = []
    for _, pairs in groupby(zip(steps, labels, strict=True), key=lambda pair: pair[0]):
        run = [named(label) for _, label in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else run
    return listed(parts, 20)
