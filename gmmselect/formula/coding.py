"""Which columns a term gets, given the terms beside it (patsy's rules)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from patsy import Treatment

from gmmselect.arrays import Integers, Matrix
from gmmselect.errors import FormulaError, listed
from gmmselect.formula.factors import Categorical, Numeric, Value
from gmmselect.formula.patsy_internals import code_contrast_matrix, pick_contrasts_for_term
from gmmselect.formula.terms import Term
from gmmselect.lazy import cached_property

#: The effects that earlier terms span, for each set of numeric factors that multiplies them.
Spanned: TypeAlias = dict[frozenset[str], frozenset[Any]]


@dataclass(frozen=True, eq=False)
class Part:
    """The columns of one factor: numbers, indicators of some levels, or other contrasts."""

    code: str
    suffixes: tuple[str, ...]
    indicators: Integers | None = None
    #: Levels × columns.
    contrasts: Matrix | None = None
    #: What stands before a suffix in a column's name, if not the code.
    stem: str = ""


@dataclass(frozen=True, eq=False)
class Product:
    """Every product of one column from each part. With no parts, the intercept."""

    parts: tuple[Part, ...]

    @cached_property
    def width(self) -> int:
        return math.prod(len(part.suffixes) for part in self.parts)

    @cached_property
    def picks(self) -> list[tuple[int, ...]]:
        """For each column, the column of each part. The first part varies fastest."""
        ranges = [range(len(part.suffixes)) for part in reversed(self.parts)]
        return [pick[::-1] for pick in itertools.product(*ranges)]

    def names(self) -> list[str]:
        return [
            ":".join(
                (p.stem or p.code) + p.suffixes[j] for p, j in zip(self.parts, pick, strict=True)
            )
            or "Intercept"
            for pick in self.picks
        ]


def code_terms(
    terms: Sequence[Term],
    values: Mapping[str, Value],
    beside: Spanned,
    absorbed: Sequence[frozenset[str]] = (),
) -> tuple[list[list[Product]], Spanned]:
    """Patsy's coding of each term, in written order, and the subterms that they span.

    `absorbed` has, for each absorbed effect, the factors that it spans. An interaction is coded as
    if they were terms beside it.
    """
    spanned = dict(beside)
    coded: list[list[Product]] = [[] for _ in terms]
    for i in sorted(range(len(terms)), key=lambda i: len(terms[i])):
        term = terms[i]
        numeric = frozenset(code for code in term if isinstance(values[code], Numeric))
        used = set(spanned.get(numeric, ()))
        if not numeric and not any(own.issuperset(term) for own in absorbed):
            for own in absorbed:
                margin = SimpleNamespace(factors=[code for code in term if code in own])
                pick_contrasts_for_term(margin, numeric, used)
        for full in pick_contrasts_for_term(SimpleNamespace(factors=term), numeric, used):
            codes = [code for code in term if code in numeric or code in full]
            product = Product(tuple(_part(c, values[c], full.get(c, True)) for c in codes))
            if product.width:
                coded[i].append(product)
        spanned[numeric] = frozenset(used)
    return coded, spanned


def code_in_full(term: Term, values: Mapping[str, Value]) -> Product:
    """A term with a column for every level."""
    return Product(tuple(_part(code, values[code], full=True) for code in term))


def _part(code: str, value: Value, full: bool) -> Part:
    if isinstance(value, Numeric):
        if value.labels:
            stem, labels = value.labels
            # Not in brackets: tables would take the columns for a factor's dummies.
            return Part(code, tuple(f" {label}" for label in labels), stem=stem)
        several = value.width > 1
        return Part(code, tuple(f"[{j}]" for j in range(value.width)) if several else ("",))
    levels, contrast = value.levels.tolist(), value.contrast
    if contrast is None or contrast is Treatment or type(contrast) is Treatment:
        # Patsy would build these as a dense levels × levels matrix.
        shown = np.arange(len(levels))
        if not full:
            shown = np.delete(shown, _reference(code, value))
        prefix = "" if full else "T."
        return Part(code, tuple(f"[{prefix}{levels[j]}]" for j in shown), indicators=shown)
    try:
        coded = code_contrast_matrix(full, levels, contrast)
        matrix = np.array(coded.matrix, dtype=float)
    except Exception as error:  # A contrast may be the user's own class.
        raise FormulaError(f"Cannot code the contrasts of {code}: {error}") from error
    if len(matrix) != len(levels) or not np.isfinite(matrix).all():
        raise FormulaError(
            f"The contrasts of {code} need a finite row for each level: {listed(levels)}."
        )
    return Part(code, tuple(coded.column_suffixes), contrasts=matrix)


def _reference(code: str, value: Categorical) -> int:
    """The omitted level: `reference` is a level or, failing that, a position."""
    levels = value.levels.tolist()
    reference = value.contrast.reference if isinstance(value.contrast, Treatment) else None
    if reference is None:
        return 0
    if np.ndim(reference) == 0 and reference in levels:
        return levels.index(reference)
    if isinstance(reference, int) and -len(levels) <= reference < len(levels):
        return reference % len(levels)
    raise FormulaError(
        f"The reference level of {code} is not in the sample. Choose from: {listed(levels)}."
    )
