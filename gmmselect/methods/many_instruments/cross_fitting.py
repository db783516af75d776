"""Instruments from a post-lasso first stage that is fitted on other folds of the sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Matrix
from gmmselect.data.columns import Columns
from gmmselect.data.groups import Factor
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.subsets import take_rows
from gmmselect.methods.many_instruments.lasso import LassoChoice, penalty_clusters
from gmmselect.methods.many_instruments.lasso_solver import NetInstruments
from gmmselect.moments.covariance.kinds import Covariance, recoded
from gmmselect.moments.covariance.pieces import pieces_of
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections

FOLDS = 5


def folds_of(projections: DesignProjections, clusters: Factor | None) -> Integers:
    """Each row's fold. Clusters stay whole, or else the levels of an absorbed effect that has many.

    They are dealt out by the size of their instruments, which no order of the data changes.
    """
    design = projections.design
    many = [factor for factor in design.absorb if factor.n_levels >= 4 * FOLDS]
    groups = clusters or max(many, key=lambda factor: factor.n_levels, default=None)
    codes = np.arange(design.nobs) if groups is None else groups.codes
    sizes = sum((chunk**2).sum(axis=1) for chunk in NetInstruments(projections).chunks())
    order = np.argsort(np.bincount(codes, sizes).round(9), kind="stable")
    return np.asarray(np.argsort(order)[codes] % FOLDS)


def cross_fitted(
    projections: DesignProjections, choice: LassoChoice, covariance: Covariance
) -> LinearDesign:
    """The design with one instrument for each endogenous regressor: its prediction out of fold.

    It raises `IdentificationError` if the lasso keeps too few instruments without some fold.
    """
    design, clusters = projections.design, penalty_clusters(covariance)
    folds = folds_of(projections, next(iter(pieces_of(covariance)), None))
    predicted = np.zeros((design.nobs, design.n_endog))
    for fold in np.unique(folds):
        rows = np.flatnonzero(folds != fold)
        others = DesignProjections(take_rows(design, rows))
        support = choice.choose(others, clusters and recoded(clusters.name, clusters.codes[rows]))
        slopes = np.linalg.lstsq(_net(others, support), others.net[:, :-1], rcond=None)[0]
        predicted[folds == fold] = _net(projections, support)[folds == fold] @ slopes
    if design.weights is not None:
        predicted /= np.sqrt(design.weights)[:, None]
    outcomes, columns = np.append(design.endogenous, design.outcome), design.columns
    fitted = [f"predicted {name}" for name in design.names(design.endogenous)]
    names = (*design.names(design.controls), *fitted, *design.names(outcomes))
    values = np.hstack([columns.array(design.controls), predicted, columns.array(outcomes)])
    return replace(design, columns=Columns.of(names, values), blocks=(), factor_terms=())


def _net(projections: DesignProjections, columns: Integers) -> Matrix:
    return projections.controls.residuals(projections.weighted(columns))
