"""What a column holds: numbers, labels, or text that was meant as numbers."""

import numbers
import re
import unicodedata
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Matrix
from gmmselect.errors import DataError, listed, warn

_NUMBER_LIKE = re.compile(
    r"[\s(<>$€£¥+\-−]*(\d[\d.,'\s]*|[.,]\d+)([eE][+-]?\d+)?[\s%$€£¥)*\-]*", re.UNICODE
)
# A number with a unit, a currency or the shape of a date; "firm12" is a label.
_MEASURED = re.compile(
    r"[+\-−]?\d[\d.,]*\s?(?P<unit>[^\W\d][^\d]{0,11})"
    r"|(?P<currency>[A-Z]{3}\s|[A-Z]{0,2}[$¢-¥\u20a0-\u20c0]\s?)[+\-−]?\d[\d.,]*"
    r"|\d{1,4}(?P<date>[-/.])\d{1,2}(?P=date)\d{1,4}([ T][\d:]+)?"
)
#: With up to this many values, such text names bands or waves.
_FEW_LEVELS = 12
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


def not_numbers(values: pd.Series, name: str) -> DataError:
    """The error for a column that has to hold numbers, and does not."""
    kind = kind_of(values)
    if kind == "text" and (error := mistaken_text(values, name, may_be_labels=False)):
        return error
    if kind == "category" and (error := _partly_labelled(values, name, may_be_labels=False)):
        return error
    example = next(iter(values.dropna()), None)
    held = {"text": "text", "category": "categories"}.get(kind, f"{values.dtype} values")
    return DataError(
        f"{name} holds {held}, such as {example!r}, where numbers are needed. Convert it to "
        "numbers. Among regressors or instruments, C() makes a dummy of each value."
        + (f" {KEEP_CODES}" if kind == "category" else "")
    )


def mistaken_labels(values: pd.Series, name: str) -> DataError | None:
    """An error if text or categories, which would be taken as a factor, look like numbers."""
    kind = kind_of(values)
    if kind == "category":
        return _partly_labelled(values, name)
    return mistaken_text(values, name) if kind == "text" else None


def _partly_labelled(values: pd.Series, name: str, may_be_labels: bool = True) -> DataError | None:
    """An error if a categorical mixes text with numbers, and is mostly numbers."""
    levels = getattr(values.dtype, "categories", ())
    labels = [level for level in levels if isinstance(level, str)]
    if not labels or not any(isinstance(level, numbers.Real) for level in levels):
        return None
    if mistaken_text(values.astype(object), name) is None:
        return None
    as_factor = f" If the values are categories, write C({name})." if may_be_labels else ""
    return DataError(
        f"{name} looks like numbers but holds text, such as {labels[0]!r}. {KEEP_CODES} Then set "
        f"any code that means missing to NaN.{as_factor}"
    )


def mistaken_text(values: pd.Series, name: str, may_be_labels: bool = True) -> DataError | None:
    """An error if most of a text column looks like numbers."""
    as_factor = f" If the values are categories, write C({name})." if may_be_labels else ""
    counts = values.astype(object).value_counts(sort=False)
    counts = counts.iloc[:: max(1, len(counts) // _SAMPLED)]
    like = np.array(
        [isinstance(v, numbers.Real) or bool(_NUMBER_LIKE.fullmatch(str(v))) for v in counts.index]
    )
    if not like.any() or (like.mean() <= 0.5 and counts[like].sum() <= counts.sum() / 2):
        return _measurements(counts.index, name, as_factor)
    texts = pd.Series([v for v in values.dropna().unique() if isinstance(v, str)], dtype=object)
    odd = texts[pd.to_numeric(texts, errors="coerce").isna()]
    example = str(next(iter(odd), next(iter(texts), counts.index[0])))
    if odd.empty:
        remedy = "Convert it with pd.to_numeric"
    elif pd.notna(pd.to_numeric(unicodedata.normalize("NFKC", example), errors="coerce")):
        remedy = "Make its characters plain with .str.normalize('NFKC'), then use pd.to_numeric"
    elif not _NUMBER_LIKE.fullmatch(example):
        remedy = f"Correct it or, if it means missing, read the file with na_values=[{example!r}]"
    elif re.search(r"[−(]|-\s*$", example):
        remedy = "Write negative numbers with a leading '-', and convert it with pd.to_numeric"
    elif "%" in example:
        remedy = "Strip the percent sign and convert it with pd.to_numeric"
    elif "," in example:
        remedy = "For a decimal comma, read the file with decimal=','; for thousands, thousands=','"
    else:
        remedy = "Strip the symbols and spaces, and convert it with pd.to_numeric"
    return DataError(
        f"{name} looks like numbers but holds text, such as {example!r}. {remedy}.{as_factor}"
    )


def _measurements(distinct: pd.Index, name: str, as_factor: str) -> DataError | None:
    """An error if most of many `distinct` texts are dates, or numbers with one unit."""
    found = [match for text in distinct if (match := _MEASURED.fullmatch(str(text).strip()))]
    if len(distinct) <= _FEW_LEVELS or not found:
        return None
    unit, count = Counter(m["unit"] or m["currency"] for m in found).most_common(1)[0]
    if 2 * count <= len(distinct):
        return None
    example = next(m[0] for m in found if (m["unit"] or m["currency"]) == unit)
    remedy = f"Strip the {unit.strip()!r} and use pd.to_numeric" if unit else "Make it a number"
    return DataError(
        f"{name} holds {'numbers' if unit else 'dates'} as text, such as {example!r}, and would "
        f"give a dummy for each value. {remedy}.{as_factor}"
    )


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
