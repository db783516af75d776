"""Text and numbers that LaTeX prints literally."""

import re
import unicodedata

from gmmselect.report.grid import UNION, Entry
from gmmselect.report.layout import MARK
from gmmselect.report.mathematics import GREEK, as_tex

_MATH = {
    **{letter: "\\" + name for letter, name in GREEK.items()},
    "−": "-",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "′": r"{}^\prime",
}
_SIGNS = {
    **{sign: "\\" + sign for sign in "_%&#${}"},
    # After a line break, LaTeX would read a bare [ or * as an option.
    **{sign: "{" + sign + "}" for sign in "[]*"},
    **{sign: rf"\ensuremath{{{command}}}" for sign, command in _MATH.items()},
    **{sign: rf"\textsuperscript{{{n}}}" for n, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: rf"\textsubscript{{{n}}}" for n, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    # Greek letters that look like Latin ones have no commands.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    MARK: r"\dag{}",
}
#: What pdfLaTeX reads from UTF-8 by itself, beside accented letters.
_NATIVE = set("ßæÆøØœŒłŁđĐðÐþÞı¡¿£¥€¢§¶©®°±×÷·«»¼½¾ºª–—‘’“”…‰‡•→←")
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdcck",
        strict=True,
    )
)
_MATH_ACCENTS = {"\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_LETTER = re.compile(".[\u0300-\u036f]*")


def _letter(match: re.Match[str]) -> str:
    letter = unicodedata.normalize("NFC", match[0])
    if letter in _SIGNS:
        return _SIGNS[letter]
    if (letter.isascii() and letter.isprintable()) or letter in _NATIVE:
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and all(accent in _ACCENTS for accent in accents):
        for accent in accents:
            base = f"\\{_ACCENTS[accent]}{{{base}}}"
        return base
    if base in _MATH and len(accents) == 1 and accents[0] in _MATH_ACCENTS:
        return rf"\ensuremath{{\{_MATH_ACCENTS[accents[0]]}{{{_MATH[base]}}}}}"
    codes = "".join(f"{{[}}U+{ord(sign):04X}{{]}}" for sign in letter)
    if letter.isascii() or base.isascii() or not letter.isprintable():
        return codes
    # XeLaTeX and LuaLaTeX can set any script. pdfLaTeX would stop, so it gets the code point.
    return rf"\ifdefined\Umathcode {letter}\else{codes}\fi{{}}"


def escape(text: str) -> str:
    """LaTeX that prints `text` as it stands, and any `Math` in it as mathematics."""
    return as_tex(" ".join(text.split()), _literal)


def _literal(text: str) -> str:
    escaped = _LETTER.sub(_letter, text)
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # Doubled, these would form ligatures.


def superscript(suffix: str) -> str:
    """Stars and the mark, in maths mode."""
    return "^{" + suffix.replace(MARK, r"\dagger") + "}" if suffix else ""


def maths(entry: Entry) -> str:
    """A number or an interval, in maths mode."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", entry.text)
    text = re.sub(r",(?=\d)", "{,}", text).replace(", ", r",\ ")
    text = text.replace("inf", r"\infty").replace("<", "{<}").replace(UNION.strip(), r"{}\cup")
    return text + ("{}" if text.endswith("}") else "") + superscript(entry.suffix)
