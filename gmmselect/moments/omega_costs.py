"""What decides whether Ω(β) comes from the rows, or from its coefficients as a quadratic in β."""

from gmmselect.moments.covariance.kinds import Covariance

#: The most numbers in the coefficients, and in the sums that are held to build them.
MAX_COEFFICIENTS, _MAX_SUMS = 1 << 24, 1 << 26
#: Costs, in multiply-adds: of one pass whatever its size, and of making one score.
_PASS_COST, _SCORE_COST = 500_000, 60


def pass_cost(nobs: int, n_scores: int) -> float:
    """The multiply-adds of one `Covariance.meat`."""
    return _PASS_COST + nobs * n_scores * (n_scores + _SCORE_COST)


def has_room(n_scores: int, covariance: Covariance) -> bool:
    """Whether the covariance of so many scores may be built and kept."""
    return n_scores**2 <= MAX_COEFFICIENTS and n_scores * covariance.rows_held <= _MAX_SUMS
