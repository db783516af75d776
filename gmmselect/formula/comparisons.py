"""Comparisons of a factor with a value that it never takes, such as the code of a label."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.data.values import KEEP_CODES, kind_of
from gmmselect.errors import listed, warn


def warn_of_absent(code: str, column: Any, sought: Any, is_sample: bool) -> None:
    """Warn if `code` looks for a value, or one of a list, that `column` never has.

    New rows may well lack a level. There, only a number sought among text is a slip, or text
    among numbers.
    """
    if not isinstance(column, pd.Series):
        return
    is_list = isinstance(sought, list | tuple | set | frozenset | range)
    wanted = [v for v in (sought if is_list else [sought]) if isinstance(v, str | Real | np.bool_)]
    kind = kind_of(column)
    if kind in ("number", "boolean"):
        wanted = [value for value in wanted if isinstance(value, str)]
    if not wanted or kind == "other":
        return
    taken = column.dropna().unique().tolist()
    known, are_text = set(taken), {isinstance(value, str) for value in taken}
    absent = [value for value in wanted if value not in known and pd.notna(value)]
    if not is_sample:
        absent = [value for value in absent if isinstance(value, str) not in are_text]
    if absent and taken:
        seeks_code = kind == "category" and not isinstance(absent[0], str) and True in are_text
        warn(
            f"{code} compares {column.name or 'a factor'} with {listed(map(repr, absent))}, which "
            f"it never equals: its values are {listed(map(repr, taken))}. Compare it with one of "
            f"those.{' ' + KEEP_CODES if seeks_code else ''}"
        )
