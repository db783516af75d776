"""Labels that are probably one label typed in several ways, or no label at all."""

import re
import unicodedata

import pandas as pd

from gmmselect.errors import listed, warn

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
