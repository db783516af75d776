"""Labels that are set as mathematics.

A `Math` is a string between two of Unicode's noncharacters, so it passes through pandas' indexes,
f-strings and saved files. Only known commands pass: they need no package, have a spelling in plain
text, and give a name in someone else's file no way to run LaTeX.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator

from gmmselect.errors import GmmSelectError

#: Spaces are stored as a noncharacter too, so that no line breaks inside a formula.
_START, _END, _SPACE = "\ufdd2", "\ufdd3", "\ufdd4"
_FORMULA = re.compile(f"{_START}([^{_START}{_END}]*){_END}")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\?.", re.DOTALL)

#: The name of LaTeX's command for each Greek letter.
GREEK = dict(
    zip(
        "αβγδεϵζηθϑικλµμνξπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa lambda "
            "mu mu nu xi pi rho sigma varsigma tau upsilon varphi phi chi psi omega "
            "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
        ),
        strict=True,
    )
)
_SIGNS = re.findall(
    r"(\w+)(\S)",
    "times× cdot· pm± le≤ leq≤ ge≥ geq≥ ne≠ neq≠ approx≈ sim∼ infty∞ partial∂ sum∑ prod∏ int∫ "
    "in∈ to→ rightarrow→ mid| prime′ ast* star⋆ dagger† ldots… dots… cdots⋯ perp⊥ nabla∇ equiv≡",
)
_SYMBOLS = {
    **{f"\\{name}": letter for letter, name in GREEK.items()},
    **{f"\\{name}": sign for name, sign in _SIGNS},
    **{f"\\{name}": f"{name} " for name in ("log", "ln", "exp", "min", "max", "Pr", "sin", "cos")},
    **{f"\\{sign}": sign for sign in "%&#_{} "},
    **{sign: sign for sign in "+-=<>()[]/|,.;:!?*' "},
    r"\ell": "ℓ",
    r"\,": " ",
    r"\;": " ",
    r"\!": "",
}
_ACCENTS = {
    r"\hat": "\u0302",
    r"\widehat": "\u0302",
    r"\tilde": "\u0303",
    r"\widetilde": "\u0303",
    r"\bar": "\u0304",
    r"\overline": "\u0304",
    r"\dot": "\u0307",
}
_FONTS = (r"\mathrm", r"\mathit", r"\mathbf", r"\mathcal", r"\mathsf", r"\text")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Math(str):
    r"""A label, a column's title or part of a note that is set as mathematics.

    LaTeX, Markdown and plots get the formula. HTML gets letters with subscripts and superscripts,
    and text, CSV and ``to_frame()`` a spelling such as ``γ_f``. It can stand in an f-string.

    Parameters
    ----------
    source : str
        LaTeX without dollar signs: Greek letters, scripts, accents, fractions, roots, fonts, and
        common operators and relations. Any other command is refused.

    Examples
    --------
    >>> import gmmselect as gs
    >>> fit = gs.LinearIV.from_formula("dc ~ [dy ~ dc2 + dc3]", gs.datasets.consumption()).fit()
    >>> table = gs.compare({"2SLS": fit}, rename={"dy": gs.Math(r"\lambda")})
    >>> r"$\lambda$" in table.to_latex(), "λ" in table.to_text()
    (True, True)
    """

    __slots__ = ()

    def __new__(cls, source: str) -> "Math":
        """Check the formula, and mark it."""
        if not isinstance(source, str) or not source.strip():
            raise GmmSelectError(rf"Math takes LaTeX, such as r'\gamma_f', not {source!r}.")
        if not source.isprintable():
            raise GmmSelectError(
                f"Math({source!r}) has a control character. Write a raw string, as in r'\\beta'."
            )
        try:
            _spelled(source, html=False)
        except ValueError as error:
            raise GmmSelectError(f"Math cannot set {source}: {error}.") from None
        return super().__new__(cls, _START + source.replace(" ", _SPACE) + _END)

    def __getnewargs__(self) -> tuple[str]:
        return (self[1:-1].replace(_SPACE, " "),)

    def __repr__(self) -> str:
        return f"Math({self.__getnewargs__()[0]!r})"


def _spelled(source: str, html: bool) -> str:
    """A formula as text or HTML. A ValueError says what is wrong with it."""
    tokens, greek = _TOKEN.findall(source), {f"\\{name}" for name in GREEK.values()}
    # In "\Delta y", the space only ends the command.
    kept = (
        token
        for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False)
        if not (token == " " and before in greek and (after.isalnum() or after in greek))
    )
    return " ".join(_group(kept, html, closer=None).split())


def _group(tokens: Iterator[str], html: bool, closer: str | None) -> str:
    parts: list[str] = []
    scripts: set[str] = set()
    for token in tokens:
        if token == closer:
            return "".join(parts)
        if token in scripts:
            raise ValueError(f"one symbol has two {token}. Group them in braces")
        if token != " ":
            scripts = scripts | {token} if token in ("_", "^") else set()
        parts.append(_atom(token, tokens, html))
    if closer:
        raise ValueError("a brace is not closed")
    return "".join(parts)


def _atom(token: str, tokens: Iterator[str], html: bool) -> str:
    def argument() -> str:
        first = next((own for own in tokens if own != " "), "}")
        if first in ("}", "_", "^"):
            raise ValueError(f"{token} lacks its argument")
        return _atom(first, tokens, html).strip()

    def enclosed(text: str) -> str:
        return text if len(text) == 1 or text.isalnum() else f"({text})"

    if token == "{":
        return _group(tokens, html, "}")
    if token in ("_", "^"):
        script, tag = argument(), "sub" if token == "_" else "sup"
        if html:
            return f"<{tag}>{script}</{tag}>"
        is_power = token == "^" and script.isdigit()
        return script.translate(_SUPERSCRIPTS) if is_power else token + enclosed(script)
    if token in _ACCENTS:
        return re.sub(r"^(<\w+>|&\w+;)*.", rf"\g<0>{_ACCENTS[token]}", argument())
    if token in _FONTS:
        return argument()
    if token == r"\frac":
        return f"{enclosed(argument())}/{enclosed(argument())}"
    if token == r"\sqrt":
        return f"√{enclosed(argument())}"
    if token in _SYMBOLS:
        sign = _SYMBOLS[token]
        return {"<": "&lt;", ">": "&gt;", "&": "&amp;"}.get(sign, sign) if html else sign
    if token.isascii() and token.isalnum():
        return token
    if token in GREEK:
        raise ValueError(f"write \\{GREEK[token]} for {token}")
    if token == "$":
        raise ValueError("leave out the dollar signs")
    raise ValueError(
        f"{token} is not among the letters, scripts, accents, fonts and common signs that it knows"
    )


def _each(text: str, words: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """`text`, with one function applied to its formulas, and another to what lies between."""
    parts = _FORMULA.split(text)
    for i, part in enumerate(parts):
        source = part.replace(_SPACE, " ")
        parts[i] = formula(source) if i % 2 and _is_known(source) else words(source)
    return "".join(parts)


def _is_known(source: str) -> bool:
    try:
        return bool(_spelled(source, html=False))
    except ValueError:
        return False


def as_text(text: str) -> str:
    """`text`, with its formulas spelled in Unicode."""
    return _each(text, str, lambda own: unicodedata.normalize("NFC", _spelled(own, html=False)))


def as_html(text: str, escape: Callable[[str], str]) -> str:
    """`text` as `escape` gives it, with its formulas in HTML's own subscripts and superscripts."""
    return _each(text, escape, lambda own: f"<i>{_spelled(own, html=True)}</i>")


def as_tex(text: str, escape: Callable[[str], str]) -> str:
    """`text` as `escape` gives it, with its formulas between dollar signs."""

    def formula(source: str) -> str:
        # \text needs amsmath, and a bar would end a cell in Markdown.
        source = re.sub(r"\\text(?![a-z])\s*(\{[^{}]*\})?", _upright, source.strip())
        return "$" + source.replace("|", r"\vert{}") + "$"

    return _each(text, escape, formula)


def _upright(match: re.Match[str]) -> str:
    return r"\mathrm" + (re.sub(r"(?<!\\) ", r"\\ ", match[1]) if match[1] else " ")
