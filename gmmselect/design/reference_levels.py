"""The level of a factor that has no dummy, and so can never be found invalid."""

from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import UnreliableChoiceWarning, listed, warn

#: Why the choice of a reference matters, and how to do without one that is trusted.
TRUSTED_REFERENCE = (
    "The reference is taken as valid, and if it is not, every other level looks invalid. Pick one "
    "that you trust, or fit MomentSelection with several and keep the lowest criterion."
)


def warn_of_references(design: LinearDesign, every_factor: bool = False) -> None:
    """Warn of factors that are judged level by level, against a reference that nobody chose.

    Those are the ones that several blocks share, or else `every_factor` among the instruments.
    """
    suspects = {block.name for block in design.blocks}
    optional = {j for own in design.doubtful if own.name not in suspects for j in own.columns}
    terms = []
    for term, columns in zip(design.factor_terms, design.factor_columns, strict=False):
        first = design.n_controls + columns[0]
        is_split = sum(not set(columns).isdisjoint(block.columns) for block in design.blocks) > 1
        by_default = "[T." in design.columns.names[first] and "Treatment(" not in term
        if by_default and (is_split or (every_factor and first not in optional)):
            terms.append(term)
    if terms:
        warn(
            f"The levels of {listed(terms)} are each compared with the first, which has no dummy. "
            f"{TRUSTED_REFERENCE} Name it as in C(judge, Treatment(3)).",
            UnreliableChoiceWarning,
        )
