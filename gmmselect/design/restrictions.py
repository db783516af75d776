"""Designs whose candidates differ in their regressors, and the plain design of each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers
from gmmselect.data.columns import Block
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import GmmSelectError, listed
from gmmselect.formula.prediction import ArrayPredictor


def with_left_out(design: LinearDesign, left_out: str | None) -> LinearDesign:
    """The design under the user's `left_out`. If that is not stated, candidates drop."""
    if left_out == "control":
        return suspects_as_controls(design)
    return replace(design, left_out=left_out) if left_out else design


def suspects_as_controls(design: LinearDesign) -> LinearDesign:
    """The design in which a suspect instrument is a control wherever it is left out."""
    blocks = tuple(
        Block(block.name, tuple(design.n_controls + j for j in block.columns))
        for block in design.blocks
    )
    if not blocks:
        raise GmmSelectError(
            "left_out='control' has no effect: no instrument is suspect, so none is ever left out. "
            "Mark the doubtful instruments as suspect."
        )
    added = [column for block in blocks for column in block.columns]
    order = list(design.regressor_order or design.narrow_regressors.tolist())
    if twice := [
        n for n in design.names(np.array(added, int)) if n in design.names(np.array(order))
    ]:
        raise GmmSelectError(
            f"left_out='control' would make {listed(twice)} a control, but it is a regressor "
            "already. To ask whether a regressor may instrument itself, use left_out='drop'."
        )
    last = max(
        (j + 1 for j, column in enumerate(order) if column not in design.endogenous), default=0
    )
    predictor = design.predictor
    if isinstance(predictor, ArrayPredictor):
        # New rows may be matched by position, so the parameters keep the order of their columns.
        last = len(order)
        names = (*predictor.names, *design.names(np.array(added, int)))
        more = range(len(predictor.names), len(names))
        predictor = replace(predictor, names=names, order=(*predictor.order, *more))
    return replace(
        design,
        doubtful=design.doubtful + blocks,
        left_out="control",
        regressor_order=(*order[:last], *added, *order[last:]),
        predictor=predictor,
    )


def _roles(
    design: LinearDesign, regressors: Integers, exogenous: Integers
) -> tuple[Integers, Integers, Integers]:
    """The controls, the excluded instruments and the endogenous regressors.

    A plain design needs an endogenous regressor. If none is left, the last one instruments itself.
    """
    endogenous = np.intersect1d(design.endogenous, regressors)
    endogenous = endogenous if len(endogenous) else regressors[-1:]
    is_control = np.isin(exogenous, np.setdiff1d(regressors, endogenous))
    return exogenous[is_control], exogenous[~is_control], endogenous


def own_columns(design: LinearDesign, regressors: Integers, exogenous: Integers) -> Integers:
    """The columns of `with_regressors`, in its order."""
    return np.append(np.concatenate(_roles(design, regressors, exogenous)), design.outcome)


def with_regressors(
    design: LinearDesign, regressors: Integers, exogenous: Integers
) -> LinearDesign:
    """The design with just these `regressors`. The other `exogenous` columns are its instruments.

    Suspect blocks remain where they can be dropped. It serves for estimation, not for prediction.
    """
    columns = own_columns(design, regressors, exogenous)
    place = {column: j for j, column in enumerate(columns.tolist())}
    n_controls, n_instruments, n_endog = map(len, _roles(design, regressors, exogenous))
    blocks = []
    for block in design.blocks if design.left_out != "control" else ():
        kept = [
            place[c]
            for j in block.columns
            if place.get(c := design.n_controls + j, -1) >= n_controls
        ]
        blocks += [Block(block.name, tuple(j - n_controls for j in kept))] if kept else []
    order = (place[column] for column in regressors.tolist())
    return replace(
        design,
        columns=design.columns.select(columns),
        n_controls=n_controls,
        n_endog=n_endog,
        blocks=tuple(blocks),
        param_order=tuple(j if j < n_controls else j - n_instruments for j in order),
        factor_terms=(),
        factor_columns=(),
        doubtful=(),
        left_out="drop",
        regressor_order=(),
    )
