"""Comma-separated values in which no text starts a spreadsheet formula."""

import csv
import io
import re
from collections.abc import Iterable

#: What starts a formula, with the full-width forms that East Asian spreadsheets read alike.
_FORMULA = re.compile(r"\s*[-+=@\uff0d\uff0b\uff1d\uff20]")
_NUMBER = re.compile(r"\s*[-+]((\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?%?|inf)")


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """The rows, with an apostrophe before any text that a spreadsheet would compute."""
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(_literal, row) for row in rows)
    return file.getvalue()


def _literal(cell: object) -> str:
    # The writer does not quote a lone carriage return, which would start a new row.
    text = re.sub(r"\r\n?", "\n", str(cell))
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
