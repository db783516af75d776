"""Efficient GMM weights: each candidate's Ω⁻¹, on its own moments."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.errors import SingularCovarianceError, counted
from gmmselect.moments.covariance.cautions import definite_remedy, indefinite
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import dominant
from gmmselect.moments.subspaces import Subspaces

#: Ω is singular when a moment keeps less than this share of its variance given the earlier ones.
_SINGULAR = 1e-11
#: Up to this many candidates, a call's overhead outweighs its arithmetic.
_FEW = 16


class Singular(SingularCovarianceError):
    """A singular Ω, with a short `reason` for places where it only blanks a diagnostic."""

    def __init__(self, message: str, reason: str = "singular covariance") -> None:
        super().__init__(message)
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.reason)


def singular(size: int, covariance: Covariance, noun: str = "moment") -> Singular:
    """The error for a covariance of `size` moments that cannot be inverted."""
    count, pool = covariance.n_pools, covariance.pool_noun
    if count is not None and count <= size:
        reason = f"{counted(size, noun)}, {counted(count, pool)}"
        other = "finer clusters" if covariance.clusters else "another cov_type"
        other = "a shorter cutoff" if covariance.places else other
        return Singular(
            f"The covariance of the moments is singular: {reason}. Inverting it needs more "
            f"{pool}s than {noun}s. Use fewer {noun}s, {other}, or an estimator and "
            "criterion that do not invert it, such as 2SLS.",
            reason,
        )
    if covariance.may_be_indefinite:
        return Singular(
            f"The {_kind(covariance)} covariance of the {counted(size, noun)} is not positive "
            f"definite, so it cannot be inverted. {definite_remedy(covariance)}, or use an "
            "estimator and criterion that do not invert it, such as 2SLS.",
            indefinite(covariance),
        )
    return Singular(
        f"The covariance of the moments is singular ({counted(size, noun)}): some are redundant, "
        "or are nonzero in too few rows or clusters. Remove those, or use another cov_type, or an "
        "estimator and criterion that do not invert it."
    )


def _kind(covariance: Covariance) -> str:
    return "Conley" if covariance.places else "two-way clustered"


def cholesky(matrices: Stack, covariance: Covariance, instruments: bool = False) -> Stack:
    """Lower factors of moment covariances; refuses any that is singular.

    The moments of orthonormal `instruments` share one scale, so among them a tiny variance is
    rounding, and not a choice of units.
    """
    size, noun = matrices.shape[-1], "instrument" if instruments else "moment"
    if (pools := covariance.n_pools) is not None and pools <= size:
        raise singular(size, covariance, noun)
    try:
        lower = _lower_factors(matrices)
    except np.linalg.LinAlgError:
        raise singular(size, covariance, noun) from None
    pivots, variances = lower.diagonal(0, -2, -1) ** 2, matrices.diagonal(0, -2, -1)
    if instruments:
        variances = variances.max(axis=-1, keepdims=True, initial=0)
    if np.count_nonzero(pivots > _SINGULAR * variances) < pivots.size:
        raise singular(size, covariance, noun)
    return lower


def _lower_factors(matrices: Stack) -> Stack:
    """NumPy's Cholesky factors. For one small matrix, its wrapper costs more than the work."""
    if not 0 < matrices.size == matrices.shape[-1] ** 2:
        return np.linalg.cholesky(matrices)
    lower, failed = dpotrf(matrices.reshape(matrices.shape[-2:]), lower=True)
    if failed:
        raise np.linalg.LinAlgError
    return np.ascontiguousarray(lower).reshape(matrices.shape)


def log_det(variances: Stack, covariance: Covariance) -> Vector:
    """ln|V| of each covariance of the parameters; refuses any that is singular."""
    try:
        return 2 * np.log(cholesky(variances, covariance).diagonal(0, 1, 2)).sum(axis=1)
    except Singular:
        size = counted(variances.shape[1], "parameter")
        if covariance.may_be_indefinite:
            raise SingularCovarianceError(
                f"The {_kind(covariance)} covariance of the {size} is not positive definite, so it "
                f"has no log determinant. {definite_remedy(covariance)}, pass dummies as absorb=, "
                "or use another criterion."
            ) from None
        clusters = covariance.n_clusters
        cause = (
            "a control may fit one row exactly"
            if clusters is None
            else f"there are {counted(clusters, 'cluster')}"
        )
        raise SingularCovarianceError(
            f"The covariance of the {size} is singular, so it "
            f"has no log determinant: {cause}. Pass dummies as absorb=, or use another cov_type."
        ) from None


class Weighting:
    """Applies each candidate's Ω⁻¹. `omega` has a matrix for each candidate, or one for all."""

    def __init__(
        self,
        subspaces: Subspaces,
        omega: Stack | list[Stack],
        covariance: Covariance,
        instruments: bool = False,
    ) -> None:
        """`omega` is in the working coordinates of `subspaces`; `instruments` is `cholesky`'s.

        Of a list of `Covariance.weight_ways`, each candidate takes the `dominant` on its moments.
        """
        ways = omega if isinstance(omega, list) else [omega]
        self._subspaces = subspaces
        # The largest first, so that an error counts the moments of the largest candidate.
        self._factors = [
            (group, cholesky(dominant([*map(group.square, ways)]), covariance, instruments))
            for group in reversed(subspaces.groups)
        ]

    def solve(self, vectors: Stack) -> Stack:
        """Ω⁻¹·v for the rows v of each candidate's `vectors`, with zeros on moments it lacks."""
        working, shape = self._subspaces.working, vectors.shape
        if working is not None:
            vectors = (vectors.reshape(-1, shape[2]) @ working.T).reshape(shape)
        solved, vectors = np.zeros(shape), np.ascontiguousarray(vectors)
        for group, lower in self._factors:
            group.embed(_cholesky_solve(lower, group.restrict(vectors)), solved)
        if working is not None:
            solved = (solved.reshape(-1, shape[2]) @ working).reshape(shape)
        return solved


def _cholesky_solve(lower: Stack, vectors: Stack) -> Stack:
    """Forward and back substitution across a stack, for which NumPy has no routine."""
    count, _, size = vectors.shape
    if count <= size:
        pairs = zip(lower, vectors, strict=True)
        return np.array([dpotrs(factor, rows.T, lower=True)[0].T for factor, rows in pairs])
    factor = np.ascontiguousarray(lower.transpose(1, 2, 0))
    x = np.ascontiguousarray(vectors.transpose(2, 1, 0))
    for j in range(size):
        x[j] -= np.einsum("ic,ivc->vc", factor[j, :j], x[:j])
        x[j] /= factor[j, j]
    for j in reversed(range(size)):
        x[j] -= np.einsum("ic,ivc->vc", factor[j + 1 :, j], x[j + 1 :])
        x[j] /= factor[j, j]
    return x.transpose(2, 1, 0)


def gram(left: Stack, right: Stack) -> Stack:
    """Inner products of the rows of two stacks."""
    if len(left) > _FEW and (left.shape[1] == 1 or right.shape[1] == 1):
        return np.einsum("cir,cjr->cij", left, right)
    return left @ right.swapaxes(1, 2)


def solve_small(matrices: Stack, right: Stack) -> Stack:
    """Solve a stack of linear systems. 1 × 1 systems use division, which is far quicker."""
    return right / matrices if matrices.shape[-1] == 1 else np.linalg.solve(matrices, right)


def loading_of(instruments: Stack, slopes: Matrix) -> Stack:
    """K = (A·G')⁻¹A, which maps mean moments to the error of an estimator.

    The estimator sets the combinations `instruments` (A) of the moments to zero, and `slopes` (G)
    is minus their derivative: parameters × moments.
    """
    bread = gram(instruments, slopes[None] if slopes.ndim == 2 else slopes)
    return solve_small(bread, instruments)


def windmeijer_loading(first: Matrix, second: Matrix, omega_slopes: Matrix) -> Matrix:
    """Windmeijer's (2005) correction for the estimated weight: K = K₂ + D·K₁.

    D is the derivative of the second step's estimate by the first's.
    `first` and `second` are the steps' loadings K₁ and K₂: parameters × moments. Column j of
    `omega_slopes` is ∂Ω/∂θⱼ·Ω⁻¹ḡ, with Ω at the first step's estimate and ḡ at the second's.
    For linear moments, KΩK' with that Ω is Windmeijer's V₂ + DV₂ + V₂D' + DV₁D'.
    """
    return second - second @ omega_slopes @ first
