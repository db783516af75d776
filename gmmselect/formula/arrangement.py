"""The order, names and blocks of a formula's columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gmmselect.data.columns import Block
from gmmselect.data.groups import Factor, is_nested
from gmmselect.errors import FormulaError, refuse_repeats
from gmmselect.formula.assembly import check_width
from gmmselect.formula.coding import Product, Spanned, code_in_full, code_terms
from gmmselect.formula.factors import Categorical, Numeric, Value
from gmmselect.formula.syntax import Suspect, Syntax, without
from gmmselect.formula.terms import Term, term_name
from gmmselect.lazy import cached_property


@dataclass(frozen=True)
class Arrangement:
    """The products of each part of a design. The other fields are as in `LinearDesign`.

    Designs may share one, so its lists are never changed.
    """

    controls: list[Product]
    instruments: list[Product]
    endogenous: list[Product]
    outcome: Product
    blocks: tuple[Block, ...]
    factor_terms: tuple[str, ...]
    factor_columns: tuple[tuple[int, ...], ...]
    #: The first of `instruments`, and the last.
    optional_controls: list[Product]
    suspects: list[Product]
    optional: tuple[Block, ...]
    regressor_order: tuple[int, ...]

    @property
    def products(self) -> list[Product]:
        return [*self.controls, *self.instruments, *self.endogenous, self.outcome]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(names_of(self.products))


def width(products: Iterable[Product]) -> int:
    return sum(product.width for product in products)


def names_of(products: Iterable[Product]) -> list[str]:
    return [name for product in products for name in product.names()]


def lay_out(
    syntax: Syntax, values: Mapping[str, Value], effects: Sequence[Factor], term_blocks: bool
) -> Arrangement:
    """Code the baseline beside the controls, and each block beside both but no other block."""
    widths = tuple(
        (code, v.width) for code, v in values.items() if isinstance(v, Numeric) and not v.labels
    )
    if len(widths) == len(values):
        return _arrange_numbers(syntax, widths, bool(effects), term_blocks)
    factors = [
        Factor(c, v.codes, len(v.levels)) for c, v in values.items() if isinstance(v, Categorical)
    ]
    absorbed = [frozenset(f.name for f in factors if is_nested(effect, f)) for effect in effects]
    return _arrange(syntax, values, absorbed, term_blocks)


@lru_cache(maxsize=64)
def _arrange_numbers(
    syntax: Syntax, widths: tuple[tuple[str, int], ...], absorbs: bool, term_blocks: bool
) -> Arrangement:
    """The layout of a formula of numbers alone, which depends only on each factor's width."""
    no_rows = {code: Numeric(np.empty((0, size))) for code, size in widths}
    return _arrange(syntax, no_rows, [frozenset()] if absorbs else [], term_blocks)


def _arrange(
    syntax: Syntax,
    values: Mapping[str, Value],
    absorbed: Sequence[frozenset[str]],
    term_blocks: bool,
) -> Arrangement:
    constant: tuple[Term, ...] = ((),) if syntax.intercept or absorbed else ()
    marked = {term for block in syntax.optional for term in block.terms}
    fixed = constant + tuple(term for term in syntax.controls if term not in marked)
    doubtful = tuple(term for term in syntax.controls if term in marked)
    coded, by_controls = _code_all(fixed, values, {}, absorbed)
    if absorbed:
        fixed, coded = fixed[1:], coded[1:]
    in_doubtful, by_controls = _code_all(doubtful, values, by_controls, absorbed)
    in_endogenous = _code_all(syntax.endogenous, values, by_controls, absorbed)[0]
    controls, endogenous = _flat(coded), _flat(in_endogenous)
    outcome = code_in_full((syntax.outcome,), values)
    if outcome.width != 1:
        raise FormulaError(f"The outcome {syntax.outcome} has {outcome.width} columns. Give one.")

    baseline, suspects = syntax.baseline, syntax.suspects
    if term_blocks and not suspects:
        suspects = tuple(Suspect(term_name(term), (term,), False) for term in baseline)
        baseline = ()
    in_baseline, by_baseline = _code_all(baseline, values, by_controls, absorbed)
    # An optional control is an instrument in every candidate.
    baseline, in_baseline = doubtful + baseline, in_doubtful + in_baseline
    in_blocks = [_code_all(suspect.terms, values, by_baseline, absorbed)[0] for suspect in suspects]
    by_term = in_baseline + [products for block in in_blocks for products in block]
    check_width(controls + endogenous + _flat(by_term))
    regressors = controls + _flat(in_doubtful) + endogenous
    refuse_repeats(names_of(regressors), "regressors", "Rename one.", FormulaError)

    spans = [(term_name(t), width(p)) for t, p in zip(baseline, in_baseline, strict=True)]
    in_runs, margins = list(zip(baseline, consecutive(spans), strict=True)), []
    for suspect, block in zip(suspects, in_blocks, strict=True):
        before = len(spans)
        if suspect.by_column:
            spans += [(name, 1) for name in names_of(_flat(block))]
        else:
            spans.append((suspect.name, width(_flat(block))))
        own = [run for term, run in in_runs if _is_margin(term, suspect.terms, values)]
        margins += [tuple(j for run in own for j in run.columns)] * (len(spans) - before)
    term_runs = consecutive(("", width(products)) for products in by_term)
    by_factor = {
        run.columns: term_name(term)
        for term, run in zip(doubtful + syntax.instruments, term_runs, strict=True)
        if len(run.columns) > 1 and any(isinstance(values[code], Categorical) for code in term)
    }
    blocks = tuple(
        replace(run, margins=own, factors=tuple(f for f in by_factor if set(f) <= set(run.columns)))
        for run, own in zip(consecutive(spans)[len(baseline) :], margins, strict=True)
    )
    columns = _columns_by_term(fixed + doubtful, coded + in_doubtful, 0)
    columns |= _columns_by_term(syntax.endogenous, in_endogenous, width(controls + _flat(by_term)))
    optional, order = _optional_blocks(syntax, columns)
    names = [block.name for block in optional + blocks]
    refuse_repeats(names, "blocks", "Remove one, or give it a name=.", FormulaError)
    return Arrangement(
        controls=controls,
        instruments=_flat(by_term),
        endogenous=endogenous,
        outcome=outcome,
        blocks=blocks,
        factor_terms=tuple(by_factor.values()),
        factor_columns=tuple(by_factor),
        optional_controls=_flat(in_doubtful),
        suspects=_flat(by_term[len(baseline) :]),
        optional=optional,
        regressor_order=order,
    )


def _columns_by_term(
    terms: Sequence[Term], coded: Sequence[list[Product]], start: int
) -> dict[Term, list[tuple[int, str]]]:
    """The position and name of each column of terms that stand side by side from `start`."""
    columns = {}
    for term, products in zip(terms, coded, strict=True):
        columns[term] = list(enumerate(names_of(products), start))
        start += len(columns[term])
    return columns


def doubtful_blocks(
    syntax: Syntax, columns: Mapping[Term, list[tuple[int, str]]]
) -> tuple[Block, ...]:
    """The blocks of `optional()`, from the position and name of each term's `columns`."""
    blocks = []
    for block in syntax.optional:
        own = [column for term in block.terms for column in columns[term]]
        if block.by_column:
            blocks += [Block(without(name), (j,)) for j, name in own]
        else:
            blocks.append(Block(block.name, tuple(j for j, _ in own)))
    return tuple(blocks)


def _optional_blocks(
    syntax: Syntax, columns: Mapping[Term, list[tuple[int, str]]]
) -> tuple[tuple[Block, ...], tuple[int, ...]]:
    """The blocks of `optional()` and, if there are any, each regressor's column as written."""
    blocks = doubtful_blocks(syntax, columns)
    written = ((), *syntax.controls, *syntax.endogenous) if blocks else ()
    return blocks, tuple(j for term in written for j, _ in columns.get(term, ()))


def consecutive(spans: Iterable[tuple[str, int]]) -> tuple[Block, ...]:
    """Blocks of the given names and widths, side by side."""
    blocks, start = [], 0
    for name, size in spans:
        blocks.append(Block(name, tuple(range(start, start + size))))
        start += size
    return tuple(blocks)


def _is_margin(term: Term, others: Sequence[Term], values: Mapping[str, Value]) -> bool:
    """Whether one of the `others` is `term` times some factors, and so spans it."""
    return any(
        set(term) < set(other)
        and all(isinstance(values[code], Categorical) for code in set(other) - set(term))
        for other in others
    )


def _code_all(
    terms: Sequence[Term],
    values: Mapping[str, Value],
    beside: Spanned,
    absorbed: Sequence[frozenset[str]],
) -> tuple[list[list[Product]], Spanned]:
    """Code each term, in full if others span it, so that the check of rank can name it."""
    coded, spanned = code_terms(terms, values, beside, absorbed)
    return [p or [code_in_full(t, values)] for t, p in zip(terms, coded, strict=True)], spanned


def _flat(coded: Iterable[list[Product]]) -> list[Product]:
    return [product for products in coded for product in products]
