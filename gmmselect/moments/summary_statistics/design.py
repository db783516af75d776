"""Another program's output, checked and labelled: mean moments, their derivative and covariance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import sample_size
from gmmselect.arrays import Matrix, Vector
from gmmselect.data.columns import Block
from gmmselect.data.labelled import labelled_matrix, names_along, real_numbers, require_one_order
from gmmselect.errors import DataError, IdentificationError, counted, listed
from gmmselect.moments.named_moments import NamedColumns, read_blocks
from gmmselect.parallel import ONE_THREAD

#: How far the moments' correlations may be from symmetric, or their eigenvalues below zero. Output
#: that was printed with six or seven digits passes.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class MomentSummary(NamedColumns):
    """The mean moments are `means` + `jacobian`·(θ − `params`). Blocks index them."""

    means: Vector
    jacobian: Matrix
    #: The covariance of √n times the means.
    cov: Matrix
    nobs: int
    params: Vector
    param_names: tuple[str, ...]
    names: tuple[str, ...]
    blocks: tuple[Block, ...]


def read_summary(
    means: Any, jacobian: Any, cov: Any, nobs: Any, params: Any, suspect: Any, each_a_block: bool
) -> MomentSummary:
    """Check the arguments of `from_summary`. `each_a_block` applies when there is no `suspect`."""
    means, params = _as_vector("means", means), _as_vector("params", params)
    by_moment = [("means", means, 0), ("jacobian", jacobian, 0), ("cov", cov, 0), ("cov", cov, 1)]
    by_param = [("params", params, 0), ("jacobian", jacobian, 1)]
    names = names_along("moments", "m", len(means), by_moment)
    param_names = names_along("parameters", "p", len(params), by_param)
    moments, parameters = ("moment", names), ("parameter", param_names)
    if isinstance(jacobian, pd.Series):
        jacobian = jacobian.to_frame(0)
    slopes = labelled_matrix("jacobian", jacobian, moments, parameters)
    omega = labelled_matrix("cov", cov, moments, moments)
    require_one_order("moments", names, by_moment)
    require_one_order("parameters", param_names, by_param)
    omega = _covariance(omega, names)
    if len(names) < len(param_names):
        raise IdentificationError(
            f"{counted(len(names), 'moment')} cannot identify "
            f"{counted(len(param_names), 'parameter')}. Add moments, or fix some parameters."
        )
    if suspect is None:
        suspect = {name: [name] for name in names} if each_a_block else {}
    return MomentSummary(
        labelled_matrix("means", means, moments, None)[:, 0],
        slopes,
        omega,
        sample_size(nobs, len(param_names)),
        labelled_matrix("params", params, parameters, None)[:, 0],
        param_names,
        names,
        read_blocks(suspect, names),
    )


def _as_vector(name: str, given: Any) -> Vector | pd.Series:
    """A single row or column serves too, as other programs write vectors."""
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.DataFrame) and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    values = real_numbers(name, given)
    if not values.size or values.size != max(values.shape, default=1):
        raise DataError(
            f"{name} must be a vector, but its shape is {' × '.join(map(str, values.shape))}. For "
            "moments by row, use from_moments()."
        )
    return given if isinstance(given, pd.Series) else values.ravel()


@ONE_THREAD
def _covariance(cov: Matrix, names: tuple[str, ...]) -> Matrix:
    """It is judged as a correlation matrix, so that the moments' units do not matter."""
    variances = cov.diagonal()
    if (variances < 0).any():
        raise DataError(
            "cov is not positive semidefinite: it gives a negative variance to "
            f"{listed(np.array(names)[variances < 0])}."
        )
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = cov / np.outer(scale, scale)
    gaps = np.abs(correlation - correlation.T)
    if gaps.max() > _ROUNDING:
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise DataError(
            f"cov is not symmetric: it has {cov[i, j]:.7g} for {names[i]} with {names[j]}, but "
            f"{cov[j, i]:.7g} the other way round. Pass the whole matrix, not a triangle or a "
            "Cholesky factor, with its rows and columns in one order."
        )
    try:
        np.linalg.cholesky(correlation + _ROUNDING * np.eye(len(cov)))
    except np.linalg.LinAlgError:
        vectors = np.linalg.eigh(correlation)[1]
        most = np.array(names)[np.abs(vectors[:, 0]) > np.abs(vectors[:, 0]).max() / 2]
        raise DataError(
            "cov is not positive semidefinite: it gives a negative variance to a combination of "
            f"mainly {listed(most)}. Export it with more digits, or estimate it by a method that "
            "keeps it semidefinite."
        ) from None
    return (cov + cov.T) / 2
