"""What a column holds: numbers, labels, or text that was meant as numbers."""

import numbers
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import DataError, listed, warn

#: Signs around a number, and separators inside it: "12%", "$3", "1,5". Not a band's "[", "]", "+".
_PUNCTUATION = r"^[^\w\[]+|[^\w\]+]+$|[,.'\s]"
#: Up to this many values such as "5 years" are labels. More are measurements.
_FEW_LEVELS = 12
#: About this many distinct values decide whether text was meant as numbers.
_SAMPLED = 2000
KEEP_CODES = (
    "If these are Stata's or SPSS's value labels, read the file with convert_categoricals=False to "
    "keep the numbers."
)


def kind_of(values: pd.Series) -> str:
    """One of ``number``, ``boolean``, ``category``, ``text`` and ``other``."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return "category"
    if dtype.kind in "fiu":
        return "number"
    if dtype.kind == "b":
        return "boolean"
    if dtype.kind in "mMc":
        return "other"
    if pd.api.types.is_string_dtype(dtype) and dtype != np.dtype(object):
        return "text"
    types = set(map(type, values.dropna().to_numpy(dtype=object)))
    if types and types <= {bool, np.bool_}:
        return "boolean"
    if all(issubclass(each, (numbers.Real, Decimal, np.bool_)) for each in types):
        return "number"
    return "text" if any(issubclass(each, (str, bytes)) for each in types) else "other"


def as_numbers(values: pd.Series, name: str) -> Matrix:
    """Numbers with NaN where missing. NumPy's own dtypes pass without a copy."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return values.to_numpy()
    kind = kind_of(values)
    if kind not in ("number", "boolean"):
        raise not_numbers(values, name)
    present = values.notna().to_numpy()
    out = np.full(len(values), np.nan)
    out[present] = values[present].to_numpy(dtype=float)
    return out


def is_constant(column: Vector) -> bool:
    """Whether a column has one value, other than zero, in every row."""
    return bool(column[0] == column[-1] != 0 and (column == column[0]).all())


def not_numbers(values: pd.Series, name: str) -> DataError:
    """The error for a column that has to hold numbers, and does not."""
    kind = kind_of(values)
    if error := mistaken_labels(values, name, may_be_labels=False):
        return error
    example = next(iter(values.dropna()), None)
    held = {"text": "text", "category": "categories"}.get(kind, f"{values.dtype} values")
    return DataError(
        f"{name} holds {held}, such as {example!r}, where numbers are needed. Convert it to "
        "numbers. Among regressors or instruments, C() makes a dummy of each value."
        + (f" {KEEP_CODES}" if kind == "category" else "")
    )


def mistaken_labels(values: pd.Series, name: str, may_be_labels: bool = True) -> DataError | None:
    """An error if text, or categories that mix text with numbers, were meant as numbers."""
    kind = kind_of(values)
    if kind == "category":
        levels = getattr(values.dtype, "categories", ())
        is_mixed = any(isinstance(level, numbers.Real) for level in levels)
        texts: list[Any] = [level for level in levels if is_mixed and isinstance(level, str)]
        remedy = f"{KEEP_CODES} Then set any code that means missing to NaN."
    else:
        distinct = values.dropna().unique() if kind == "text" else ()
        texts = [value for value in distinct if isinstance(value, str | bytes)]
        remedy = "Correct such values, or make them NaN, and convert the column with pd.to_numeric."
    if not texts or not _mostly_numbers(values):
        return None
    unreadable = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").isna()
    as_factor = f" If the values are categories, write C({name})." if may_be_labels else ""
    return DataError(
        f"{name} looks like numbers but holds text, such as {texts[unreadable.argmax()]!r}. "
        f"{remedy}{as_factor}"
    )


def _mostly_numbers(values: pd.Series) -> bool:
    """Whether most rows, or most distinct values, are numbers but for punctuation or a unit."""
    counts = values.astype(object).value_counts(sort=False)
    counts = counts.iloc[:: max(1, len(counts) // _SAMPLED)]
    extra = _PUNCTUATION + (r"|[^\W\d]+$" if len(counts) > _FEW_LEVELS else "")
    digits = pd.Series([re.sub(extra, "", str(value)) for value in counts.index], dtype=object)
    is_number = pd.to_numeric(digits, errors="coerce").notna().to_numpy()
    return bool(is_number.mean() > 0.5 or counts[is_number].sum() > counts.sum() / 2)


def as_labels(values: Any, name: str) -> tuple[Integers, pd.Index]:
    """Codes (−1 where missing) and levels: sorted, or in the order of a categorical's own."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        held = pd.Categorical(values)
        return held.codes.astype(np.intp), held.categories
    if str(values.dtype).startswith("dictionary"):
        return as_labels(values.array.__arrow_array__().to_pandas(), name)
    if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
        # Arrow and masked arrays can hold a NaN that they do not count as missing.
        values = values.astype(float)
    try:
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise DataError(f"{name} holds values, such as lists, that cannot be labels.") from None
    items = levels.tolist()
    if isinstance(levels.dtype, np.dtype) and levels.dtype.kind in "fiubmM":
        order = np.argsort(np.asarray(levels))
        index = pd.Index(levels)
    else:
        try:
            ranked = sorted(range(len(items)), key=items.__getitem__)
        except TypeError:
            ranked = sorted(range(len(items)), key=lambda i: repr(items[i]))
        order, index = np.array(ranked, dtype=np.intp), pd.Index(items, tupleize_cols=False)
    recode = np.full(len(order) + 1, -1)
    recode[order] = np.arange(len(order))
    return recode[codes], index[order]


def compact(codes: Integers, n_levels: int) -> tuple[Integers, Integers]:
    """Codes renumbered so that each occurs, and the old code of each. −1 stays."""
    occurs = np.zeros(n_levels + 1, dtype=bool)
    occurs[codes] = True
    used = np.flatnonzero(occurs[:-1])
    if len(used) == n_levels:
        return codes, used
    recode = np.full(n_levels + 1, -1)
    recode[used] = np.arange(len(used))
    return recode[codes], used


def match_levels(codes: Integers, levels: pd.Index, known: pd.Index) -> Integers:
    """Codes in terms of `known` levels: −1 where missing, and −2 where not known."""
    place = {level: i for i, level in enumerate(known.tolist())}
    return np.array([*(place.get(level, -2) for level in levels.tolist()), -1])[codes]


#: More levels than this are identifiers that no one typed.
MAX_COMPARED = 20_000
_NO_LABEL = ("", " ", ".", "n/a", "N/A", "#N/A", "nan", "NaN", "NULL", "<NA>")
# Terminal colours, HTML tags, white space, control and zero-width characters.
_UNSEEN = re.compile(
    r"\x1b\[[\d;]*m|</?[a-z]+\s*/?>|&nbsp;|[\s\x00-\x1f\xad\u200b-\u200f\u2060\ufeff]"
)


def warn_of_spellings(levels: pd.Index, name: str) -> None:
    """Warn of blank levels, and of those that differ only in case, spacing, encoding or markup."""
    if levels.dtype.kind in "fiubmM":
        return
    for marker in levels[levels.isin(_NO_LABEL)][:1]:
        warn(
            f"{name} has the level {marker!r}, which counts as one group. If it means missing, "
            f"make it so with .replace({marker!r}, np.nan)."
        )
    if len(levels) > MAX_COMPARED:
        return
    first: dict[str, object] = {}
    pairs = []
    for level in levels.tolist():
        key = _plain(str(level))
        if key in first:
            pairs.append(f"{first[key]!a} and {level!a}")
        elif key:
            first[key] = level
    if pairs:
        warn(
            f"{name} has levels that differ only in spelling: {listed(pairs, 3)}. They count as "
            "different groups. If they are the same, clean the column, as with .str.strip() and "
            ".str.lower()."
        )


def without_labels(warning: str) -> str:
    """A warning with no example of the levels, for a file that must name no person or firm."""
    return re.sub(r"(differ only in spelling): .*(\. They count as)", r"\1\2", warning)


def _plain(text: str) -> str:
    text = _UNSEEN.sub("", unicodedata.normalize("NFKC", text).casefold())
    while len(text) > 2 and text[0] == text[-1] and text[0] in "*_`'\"":
        text = text[1:-1]
    return text.removesuffix(".")
