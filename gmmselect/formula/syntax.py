"""Read ``outcome ~ controls + [endogenous ~ baseline + suspect(...)]`` into lists of terms."""

import ast
import inspect
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from gmmselect.errors import FormulaError, GmmSelectError, one_of
from gmmselect.formula import known_functions as known
from gmmselect.formula.panel_terms import PanelTerm, gmm, iv, levels
from gmmselect.formula.reads import Read, reads
from gmmselect.formula.spans import Span, span_of
from gmmselect.formula.terms import JOIN, SHAPE, Sum, Term, TermReader, bare_name, term_name

_ONE_BRACKET = "A formula has one bracket. Join them: [x1 + x2 ~ z1 + z2]."


@dataclass(frozen=True)
class Suspect:
    """One block; or a block for each of its columns, or for each lag of its `gmm()` terms."""

    name: str
    terms: tuple[Term, ...]
    by_column: bool
    panel_terms: tuple[PanelTerm, ...] = ()
    by_lag: bool = False


@dataclass(frozen=True)
class OptionalBlock:
    """Regressors that a candidate may leave out: together, or with `by_column` one by one."""

    name: str
    terms: tuple[Term, ...]
    by_column: bool


@dataclass(frozen=True)
class Syntax:
    """The parts of a formula, with terms in written order.

    `controls` omit the intercept. They and `endogenous` include the terms that are `optional`.
    """

    outcome: str
    intercept: bool
    controls: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    baseline: tuple[Term, ...]
    suspects: tuple[Suspect, ...]
    optional: tuple[OptionalBlock, ...] = ()
    #: The baseline's `gmm()`, `levels()` and `iv()` terms.
    panel_terms: tuple[PanelTerm, ...] = ()

    @property
    def instruments(self) -> tuple[Term, ...]:
        return self.baseline + tuple(term for block in self.suspects for term in block.terms)

    @property
    def factors(self) -> list[str]:
        terms = ((self.outcome,), *self.controls, *self.endogenous, *self.instruments)
        return list(dict.fromkeys(code for term in terms for code in term))


def suspect(terms: tuple[Any, ...], /, *, name: Any = None, each: Any = False) -> list[Suspect]:
    if not (name is None or (isinstance(name, str) and name.strip())):
        raise FormulaError("A block's name must be text, as in name='Climate'.")
    if not isinstance(each, bool) and each not in ("column", "lag"):
        raise FormulaError("each must be True, False, 'column' or 'lag'.")
    if each == "lag" and not all(isinstance(t, PanelTerm) and t.layout.is_gmm for t in terms):
        raise FormulaError(
            "each='lag' splits only a panel's gmm() terms. For a block of each other term, such "
            "as those of lag(z, [1, 2]), write each=True."
        )
    if name and each:
        raise FormulaError("With each=, blocks are named after their terms. Remove name=.")
    return [
        Suspect(
            name or ", ".join(t.name if isinstance(t, PanelTerm) else term_name(t) for t in own),
            _only(tuple, own),
            each == "column",
            _only(PanelTerm, own),
            each == "lag",
        )
        for own in ([[term] for term in terms] if each is True else [list(terms)])
    ]


def optional(terms: tuple[Term, ...], /, *, name: Any = None, each: Any = False) -> list[Any]:
    blocks = [
        OptionalBlock(name or without(block.name), block.terms, block.by_column)
        for block in suspect(terms, name=name, each=each)
    ]
    return [*terms, *blocks]


def without(name: str) -> str:
    """What the block that leaves a regressor out is called."""
    return f"no {name}"


@dataclass(frozen=True)
class Marker:
    """A call that gives its terms a role, and is never run as Python."""

    #: Takes the items before the first comma, then the call's options, and gives the items that
    #: stand in its place. Its signature says which options there are.
    read: Callable[..., list[Any]]
    #: Where it may stand: "controls", "endogenous", "instruments", or another marker's name.
    parts: tuple[str, ...]
    #: The same in words, and a call with options: both for messages.
    place: str
    example: str
    #: Whether a function of this name in the caller's scope takes its place.
    overridable: bool = False


_IN_PANELS = ("instruments", "suspect")
_PANEL_PLACE = "among the instruments of from_panel(): y ~ [lag(y) ~ gmm(y, 2) + levels(y) + iv(z)]"

MARKERS = {
    "suspect": Marker(
        suspect,
        ("instruments",),
        "inside the bracket, after '~': [x ~ z1 + suspect(z2)], or among a Residual's instruments",
        "suspect(a + b, name='N')",
    ),
    "optional": Marker(
        optional,
        ("controls", "endogenous"),
        "around regressors: y ~ optional(w) + [x1 + optional(x2) ~ z1 + z2]",
        "optional(a + b, name='N')",
        overridable=True,
    ),
    "gmm": Marker(gmm, _IN_PANELS, _PANEL_PLACE, "gmm(y, 2, 4, collapse=True)", overridable=True),
    "levels": Marker(
        levels, _IN_PANELS, _PANEL_PLACE, "levels(y, 1, collapse=True)", overridable=True
    ),
    "iv": Marker(iv, _IN_PANELS, _PANEL_PLACE, "iv(z, equation='both')", overridable=True),
}
#: The markers that only a dynamic panel has. There no function of the caller's overrides them.
PANEL_MARKERS = frozenset({"gmm", "levels", "iv"})


def overridden(scope: Mapping[str, Any]) -> frozenset[str]:
    """The markers and lags that give way to a function in the caller's `scope`."""
    names = (*known.LAGS, *(name for name, marker in MARKERS.items() if marker.overridable))
    return frozenset(name for name in names if name in scope and callable(scope[name]))


@lru_cache(maxsize=256)
def parse(formula: str, own_functions: frozenset[str] = frozenset(), panel: bool = False) -> Syntax:
    """The parts of a formula. Nothing is evaluated, and `own_functions` are not markers.

    A `panel` has other rules for the parts that a variable may play, and checks them itself.
    """
    whole, reader = span_of(formula), TermReader(MARKERS.keys() - own_functions, own_functions)
    *left, right = reader.sides(whole)
    outcome = _items(left[0], "outcome", reader) if left else []
    if len(outcome) > 1 and "+" not in whole.outline().partition("~")[0]:
        raise whole.error(
            "Expected one outcome, and this makes several. Give each its own formula, and fit "
            "them together with from_equations()."
        )
    # Without parentheses, "y - 1 ~" is likely meant as arithmetic.
    if [len(term) for term in outcome] != [1] or (
        left[0].intercept is not None and not whole.masked.split("~")[0].rstrip().endswith(")")
    ):
        raise whole.error(f"Expected one outcome, then '~': {SHAPE}. Put arithmetic inside I().")
    controls = _items(right, "controls", reader)
    brackets = [item for item in controls if isinstance(item, Span)]
    if panel and not brackets:
        raise no_bracket(formula)
    if len(brackets) > 1:
        raise brackets[1].error(_ONE_BRACKET)
    intercept = right.intercept is not False
    endogenous, instruments = _bracket(brackets[0], intercept, reader) if brackets else ([], [])
    syntax = Syntax(
        outcome=outcome[0][0],
        intercept=intercept,
        controls=_only(tuple, controls),
        endogenous=_only(tuple, endogenous),
        baseline=_only(tuple, instruments),
        suspects=_only(Suspect, instruments),
        optional=_only(OptionalBlock, controls + endogenous),
        panel_terms=_only(PanelTerm, instruments),
    )
    if not panel:
        _refuse_panel_terms(syntax)
        _check_roles(syntax)
    return syntax


def parse_terms(text: str, part: str, own_functions: frozenset[str]) -> Syntax:
    """A right side with no outcome: the "instruments" of a residual, or an "index" in it."""
    whole, reader = span_of(text), TermReader(MARKERS.keys() - own_functions, own_functions)
    if "~" in whole.outline() or re.search(r"(^|[+(]) *\[.*~", whole.masked):
        message = f"Write only the terms of the {part}, as in 'a + b', with no '~'."
        raise whole.error(message, whole.masked.index("~"))
    [side] = reader.sides(whole)
    items = _items(side, part, reader)
    terms = _only(tuple, items)
    controls, baseline = ((), terms) if part == "instruments" else (terms, ())
    intercept, suspects = side.intercept is not False, _only(Suspect, items)
    syntax = Syntax("", intercept, controls, (), baseline, suspects, (), _only(PanelTerm, items))
    _refuse_panel_terms(syntax)
    return syntax


def _refuse_panel_terms(syntax: Syntax) -> None:
    for term in syntax.panel_terms + sum((block.panel_terms for block in syntax.suspects), ()):
        raise FormulaError(
            f"{term.name} makes instruments for a dynamic panel. Build the model with "
            "from_panel(formula, data, unit=..., time=...), which LinearIV, FMSC, MomentSelection "
            "and ModelAveraging have."
        )


def no_bracket(formula: str) -> FormulaError:
    """The error of a model that needs instruments."""
    message = (
        f"The formula has no bracket with instruments. Write {SHAPE}, or for OLS use "
        "LinearIV.from_formula."
    )
    return span_of(formula).error(message, len(formula))


def _bracket(bracket: Span, intercept: bool, reader: TermReader) -> tuple[list[Any], list[Any]]:
    """The items before the bracket's '~', and those after it, a constant included."""
    sides = reader.sides(_inside(bracket, "["))
    if len(sides) != 2:
        message = "The bracket needs a '~': [endogenous ~ instruments]."
        raise bracket.error(message, len(bracket.text.rstrip()) - 1)
    endogenous = _items(sides[0], "endogenous", reader)
    instruments = _items(sides[1], "instruments", reader)
    if not endogenous or sides[0].intercept:
        raise bracket.error("Name the endogenous regressors, and only those, before '~'.")
    if intercept and False in (sides[0].intercept, sides[1].intercept):
        raise bracket.error("To remove the intercept, put '0 +' outside the bracket.")
    return endogenous, [(), *instruments] if sides[1].intercept and not intercept else instruments


def _only(kind: type, items: list[Any]) -> tuple[Any, ...]:
    return tuple(item for item in items if isinstance(item, kind))


def _inside(span: Span, opener: str) -> Span:
    """What stands between a bracket's or a call's own brackets, which must end it."""
    start = span.masked.index(opener, span.start)
    stop = span.closes[start]
    if stop != span.stop - 1:
        raise span.error(JOIN, len(span.text) - len(span.cut(stop + 1, span.stop).text.lstrip()))
    return span.cut(start + 1, stop)


def _items(total: Sum, part: str, reader: TermReader) -> list[Any]:
    """A part's terms and what its markers stand for, in order; among controls, also the bracket."""
    items: list[Any] = []
    names = set()
    for item in total.items:
        if not isinstance(item, Span):
            items.append(item.factors)
        elif item.text[0] != "[":
            items += (marked := _read_marker(item, part, reader))
            for block in _only(Suspect, marked) + _only(OptionalBlock, marked):
                if block.name in names:
                    message = f"Two blocks are named {block.name!r}. Give each its own name=."
                    raise item.error(message)
                names.add(block.name)
        elif part == "controls":
            items.append(item)
        else:
            misplaced = f"The bracket belongs after '~': {SHAPE}."
            raise item.error(misplaced if part == "outcome" else _ONE_BRACKET)
    return items


def _read_marker(call: Span, part: str, reader: TermReader) -> list[Any]:
    name = call.text.partition("(")[0].rstrip()
    marker, inside = MARKERS[name], _inside(call, "(")
    if part == name:
        raise call.error(f"{name}() cannot be nested. Write the blocks side by side.")
    if part not in marker.parts:
        raise call.error(f"{name}() belongs {marker.place}.")
    terms, options = inside.split_options()
    inner, *more = reader.sides(terms)
    if more or inner.intercept is not None or not inner.items:
        raise call.error(f"{name}() takes variables, and no 0, 1 or '~'.")
    items = tuple(_items(inner, name, reader))
    try:
        positional, named = options.arguments()
        keywords = {key: ast.literal_eval(node) for key, node in named.items()}
        _, *accepted = inspect.signature(marker.read).parameters
        for key in keywords:
            one_of("option", key, accepted)
        read = marker.read(items, *map(ast.literal_eval, positional), **keywords)
    except GmmSelectError as error:
        raise options.error(str(error)) from None
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        message = f"Join a block's terms with '+', and spell options out: {marker.example}."
        raise options.error(message) from None
    written = " ".join(options.text.replace(",", ", ").split())
    return [
        replace(item, name=f"{name}({term_name(item.term)}{written})")
        if isinstance(item, PanelTerm)
        else item
        for item in read
    ]


def _check_roles(syntax: Syntax) -> None:
    """Refuse a variable that plays two parts which exclude each other."""

    def keys(terms: tuple[Term, ...]) -> dict[frozenset[str], str]:
        return {frozenset(bare_name(code) or code for code in t): term_name(t) for t in terms}

    controls, baseline = keys(syntax.controls), keys(syntax.baseline)
    marked = [term for block in syntax.optional for term in block.terms]
    for term in marked:
        if (
            sum(
                keys((t,)).keys() == keys((term,)).keys()
                for t in syntax.controls + syntax.endogenous
            )
            > 1
        ):
            raise FormulaError(
                f"{term_name(term)} is optional, and is also written as a regressor elsewhere. "
                "Write it once."
            )
    for key, name in keys(syntax.endogenous).items():
        if key in controls:
            raise FormulaError(
                f"{name} is both a control and endogenous. Remove it from the controls: the "
                "bracket already makes it a regressor."
            )
        if key in baseline:
            raise FormulaError(
                f"{name} is both endogenous and its own instrument. Make it a control, or write "
                f"suspect({name}) to ask whether it may instrument itself."
            )
    refuse_outcome_as_term(syntax)


def refuse_outcome_as_term(syntax: Syntax) -> None:
    """Refuse the outcome as a factor of any other term."""
    outcome = bare_name(syntax.outcome) or syntax.outcome
    for role, terms in [
        ("instruments", syntax.instruments),
        ("controls", syntax.controls),
        ("endogenous regressors", syntax.endogenous),
    ]:
        if any(outcome == (bare_name(code) or code) for term in terms for code in term):
            raise FormulaError(
                f"The outcome {syntax.outcome} is among the {role}. Remove it there."
            )


def refuse_endogenous_instruments(
    syntax: Syntax, columns: Container[str], scope: Mapping[str, Any], undated: Container[str]
) -> None:
    """Refuse a term that reads, at the same dates, all that the outcome or an endogenous term does.

    A suspect instrument may be computed from an endogenous term. The `undated` factors
    reach other rows by the user's own code, so nothing is known of what they read.
    """
    trusted = syntax.controls + syntax.baseline
    terms = dict.fromkeys(trusted + syntax.instruments)
    sources = [(syntax.outcome,), *syntax.endogenous]
    if all(len(term) == 1 and bare_name(term[0]) for term in (*terms, *sources)):
        # Parsing has refused a column with two roles.
        return

    def read(term: Term) -> frozenset[Read]:
        return reads(tuple(code for code in term if code not in undated), columns, scope)

    needs = {term: read(term) for term in sources if not any(code in undated for code in term)}
    for term in terms:
        own = read(term)
        for source in sources if term in trusted else sources[:1]:
            if needs.get(source) and needs[source] <= own:
                raise FormulaError(_endogeneity_message(syntax, term, source))


def _endogeneity_message(syntax: Syntax, term: Term, source: Term) -> str:
    if source == (syntax.outcome,):
        role, remedy = "the outcome", "Remove it"
    elif term in syntax.controls:
        role, remedy = "the endogenous", "Move it before the bracket's '~', and add an instrument"
    else:
        role, remedy = "the endogenous", "Remove it, or put it inside suspect()"
    return (
        f"{term_name(term)} is taken as exogenous, but is computed from the same values as {role} "
        f"{term_name(source)}. {remedy}. If you know it to be exogenous, make it a column of the "
        "data first."
    )
