"""Linear hypotheses on named parameters."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import GmmSelectError, counted, listed, refuse_unknown, unknown

_FORMS = "Give text such as 'a = b, c = 1', a matrix R, or a tuple (R, q) for R @ params = q."


def linear_constraint(spec: Any, names: Sequence[str]) -> tuple[Matrix, Vector]:
    """R and q of the hypothesis ``R @ params = q``.

    `spec` is text such as ``"a = b, c = 1"``, a list of such texts, a dict of name to value, the
    matrix R, or the tuple (R, q). A Series or DataFrame as R is matched by its labels.
    """
    names = list(names)
    if isinstance(spec, str):
        spec = [spec]
    if isinstance(spec, (list, tuple)) and spec and all(isinstance(item, str) for item in spec):
        R, q = _from_text(list(spec), names)
    elif isinstance(spec, Mapping):
        R, q = _from_numbers(np.eye(len(names))[_positions(spec, names)], [*spec.values()], names)
    elif isinstance(spec, tuple) and len(spec) == 2 and not np.isscalar(spec[0]):
        R, q = _from_numbers(spec[0], spec[1], names)
    else:
        R, q = _from_numbers(spec, None, names)
    if not (np.isfinite(R).all() and np.isfinite(q).all()):
        raise GmmSelectError("The hypothesis has missing or infinite numbers.")
    if not len(R) or not R.any(axis=1).all():
        raise GmmSelectError("Each restriction of the hypothesis must involve a parameter.")
    return R, q


def _positions(labels: Any, names: list[str]) -> list[int]:
    refuse_unknown("parameter", labels, names)
    return [names.index(label) for label in labels]


def _from_text(texts: list[str], names: list[str]) -> tuple[Matrix, Vector]:
    try:
        with np.errstate(all="ignore"):
            parsed = DesignInfo(names).linear_constraint(texts)
    except (PatsyError, ValueError, AssertionError, IndexError, RecursionError) as error:
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        rest = re.sub(rf"(?<![\w.])({known})(?![\w.])", " ", ", ".join(texts))
        if stray := re.search(r"(?<![\w.])[^\W\d][\w.]*", rest):
            raise GmmSelectError(unknown("parameter", stray.group(), names)) from None
        raise GmmSelectError(f"Cannot read the hypothesis. {_FORMS}\n{error}") from None
    return parsed.coefs, parsed.constants[:, 0]


def _from_numbers(R: Any, q: Any, names: list[str]) -> tuple[Matrix, Vector]:
    if isinstance(R, pd.Series):
        R = R.to_frame().T
    labelled = isinstance(R, pd.DataFrame) and not isinstance(R.columns, pd.RangeIndex)
    spread = np.eye(len(names))[_positions(R.columns, names)] if labelled else None
    try:
        matrix = np.array(R, dtype=float, ndmin=2)
        constants = np.array(0.0 if q is None else q, dtype=float).ravel()
    except (TypeError, ValueError):
        raise GmmSelectError(f"Cannot read the hypothesis. {_FORMS}") from None
    if spread is not None:
        matrix = matrix @ spread
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise GmmSelectError(
            f"R has shape {matrix.shape}, but needs a column for each of "
            f"{counted(len(names), 'parameter')}: {listed(names)}."
        )
    if len(constants) not in (1, len(matrix)):
        raise GmmSelectError(
            f"q has {counted(len(constants), 'value')}, but R has {counted(len(matrix), 'row')}."
        )
    return matrix, np.broadcast_to(constants, len(matrix)).copy()
