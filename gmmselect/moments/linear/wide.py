"""When a linear model has so many dummies that sparse algebra replaces the dense system.

The choice follows from the design alone, and is never saved. On 20,000 rows, a fit from sparse
algebra is about 18 times as fast for UJIVE with 1,000 dummies, and 500 times for 2SLS with 2,500.
"""

from gmmselect.design.linear_design import LinearDesign

#: With this many dummies among the instruments, a model does not start from the dense system.
WIDE_DUMMIES = 300
#: 2SLS uses the dense system up to this many columns and, with absorbed effects, up to this many
#: rows × columns². It is slower, but only it can check the robust first-stage F in every fit.
DENSE_COLUMNS, DENSE_WORK = 2_000, 2e11
#: Beyond these, a summary of 2SLS leaves out what needs the dense system.
HUGE_COLUMNS, HUGE_WORK = 5_000, 4e11


def suits_sparse_algebra(design: LinearDesign) -> bool:
    """Whether it is one set of hundreds or thousands of dummy instruments, such as judges'."""
    if design.blocks or design.doubtful:
        return False
    if design.columns.is_sparse[design.instruments].sum() < WIDE_DUMMIES:
        return False
    # The sparse path factors every absorbed effect but the largest, where the dense one iterates.
    levels = sorted(factor.n_levels for factor in design.absorb)
    return sum(levels[:-1]) <= max(len(design.columns.names), DENSE_COLUMNS)


def is_large(design: LinearDesign) -> bool:
    """Whether 2SLS should do without the dense system."""
    return _exceeds(design, DENSE_COLUMNS, DENSE_WORK)


def is_huge(design: LinearDesign) -> bool:
    """Whether its summary should too."""
    return _exceeds(design, HUGE_COLUMNS, HUGE_WORK)


def _exceeds(design: LinearDesign, columns: int, work: float) -> bool:
    width = len(design.columns.names)
    return width > columns or (bool(design.absorb) and design.nobs * width**2 > work)
