"""The candidates that inference rests on after a choice among suspect moments.

They are the baseline, or if that does not identify the model, every large candidate that its own J
accepts. Where `left_out` is not stated there are two readings of each: the instruments that it
leaves out are dropped, or are its controls. Associations with no baseline have all the
instruments, those that were kept, and if they are neither, those that are no outliers under τ².
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.candidates.averages import own_estimate, whole_chunk
from gmmselect.candidates.scan import Scan, scan
from gmmselect.candidates.search.descent import Search
from gmmselect.candidates.sets import AllSubsets, all_subsets
from gmmselect.design.restrictions import suspects_as_controls
from gmmselect.errors import GmmSelectError, quiet
from gmmselect.fitting.specification import Specification
from gmmselect.methods.base import Decision, by_score
from gmmselect.methods.selection.procedure import MomentSelectionProcedure
from gmmselect.methods.selection.scoring import Rule
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.source import RestrictedSource
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.weighting import Singular

#: The levels at which J rejects a candidate, and at which a baseline's two estimates differ.
J_LEVEL, _CONTRAST_LEVEL = 0.01, 0.05
#: With so few blocks, every large subset is fitted, even if a search or a screen skipped it.
_MOST_LINEAR, _MOST_NONLINEAR = 14, 6


@dataclass(frozen=True, eq=False)
class Reading:
    """The trusted candidates under one value of `left_out`. There may be none.

    The fitted model's parameters come first among those of `moments`, and are all that it keeps.
    """

    specification: Specification
    moments: Moments
    #: Candidates × blocks.
    membership: Mask
    #: The fewest blocks that a candidate had to have.
    least_blocks: int
    #: Whether there were too many such sets to fit, so that these are the ones that a search found.
    is_partial: bool
    params: Matrix
    #: The places of the parameters in focus, and each candidate's covariance of them.
    focus: Integers
    focus_cov: Stack

    def __len__(self) -> int:
        return len(self.membership)

    @property
    def is_baseline(self) -> bool:
        return len(self) == 1 and not self.membership.any()


def trusted_candidates(
    specification: Specification,
    estimation: Estimation,
    moments: Moments,
    decision: Decision,
    by_majority: bool,
) -> tuple[Reading, ...]:
    """The fitted model's own reading, and that of `left_out="control"` if it counts too.

    `by_majority` takes the large candidates, even if the baseline identifies the model.
    """
    about = specification.about
    focus = np.flatnonzero(np.isin(about.param_names, about.focus or about.param_names))

    def reading(
        model: Specification, own: Moments, membership: Mask, least: int, is_partial: bool
    ) -> Reading:
        width, gradient = len(about.param_names), np.eye(len(own.param_names))[focus]
        params, cov = [np.empty((0, width))], [np.empty((0, len(focus), len(focus)))]
        chunks = [own.baseline] if membership.any(axis=1).tolist() == [False] else None
        for fits in chunks or own.in_chunks(membership, whole_chunk(own)):
            params.append(fits.params[:, :width])
            cov.append(fits.variance(gradient, reported=True) / own.nobs)
        return Reading(
            model, own, membership, least, is_partial, np.vstack(params), focus, np.vstack(cov)
        )

    # The score test of associations needs no estimate, and so holds for any weak baseline.
    has_baseline = not by_majority and bool(
        np.logical_or(moments.baseline.converged, about.is_two_sample).any()
    )
    baseline = (np.zeros((1, len(about.block_names)), dtype=bool), 0, False)
    otherwise = _of_associations if about.is_two_sample else _accepted
    with quiet():
        trusted = baseline if has_baseline else otherwise(specification, moments, decision)
        readings = [reading(specification, moments, *trusted)]
        # What left_out="control" refuses, such as suspect(x), has one reading.
        with suppress(GmmSelectError):
            if model := _with_controls(specification):
                other = model.moments(moments.covariance, estimation)
                if not has_baseline:
                    choice = _choice_by_bic(model, other, decision.scan)
                    readings.append(reading(model, other, *_accepted(model, other, choice)))
                elif len(other.baseline) and _differ(moments.baseline, other.baseline, about.focus):
                    readings.append(reading(model, other, *baseline))
    return tuple(readings)


def _j_test(fits: Fits) -> dict[str, np.ndarray]:
    """A J that cannot be computed has no p-value, and rejects nothing."""
    moments, j = fits.moments, np.full(len(fits), np.nan)
    with suppress(Singular):
        j = fits.j
    clusters = moments.j_clusters
    return {"j": j, "df": fits.overid, "pvalue": j_pvalue(j, fits.overid, clusters)}


def _is_partial(specification: Specification, found: Scan) -> bool:
    """Whether the data picked the subsets that were fitted, as in a search or a screen."""
    every = 1 << found.membership.shape[1]
    is_open = isinstance(specification.candidates, AllSubsets | Search)
    return is_open and len(found) + found.n_unidentified < every


def _accepted(model: Specification, moments: Moments, decision: Decision) -> tuple[Mask, int, bool]:
    """Those that J accepts and that have most blocks, or as many as the choice.

    That number of blocks follows, and whether some such candidates were never fitted.
    """
    found = decision.scan
    sizes, count = found.membership.sum(axis=1), found.membership.shape[1]
    # A later rule may keep fewer for their relevance alone.
    chosen = sizes[decision.details.get("choices", [decision.weights.argmax()])].max()
    least = int(min(count // 2 + 1, count - 1, chosen))
    is_partial = _is_partial(model, found)
    if is_partial and count <= (_MOST_LINEAR if moments.is_linear else _MOST_NONLINEAR):
        every, is_partial = all_subsets(count), False
        found = scan(moments, every[every.sum(axis=1) >= least], _j_test)
    else:
        found = found.take(np.flatnonzero(sizes >= least))
    if "pvalue" not in found.columns:
        found = scan(moments, found.membership, _j_test)
    return found.membership[found["converged"] & ~(found["pvalue"] < J_LEVEL)], least, is_partial


def _of_associations(
    model: Specification, moments: Moments, decision: Decision
) -> tuple[Mask, int, bool]:
    """As `_accepted`. The third is for rules, such as AIC, that drop more than the outliers."""
    assert isinstance(moments, AssociationMoments)
    kept = decision.scan.membership[decision.leader]
    sets = [moments.used_blocks, kept, moments.bulk[0]]
    is_new = not any((sets[2] == own).all() for own in sets[:2])
    return np.array(sets[: 2 + is_new]), int(kept.sum()), False


def _with_controls(specification: Specification) -> Specification | None:
    """The model under `left_out="control"`, if that was not stated. New parameters come last."""
    source = specification.source
    if not isinstance(source, LinearSource) or source.design.left_out is not None:
        return None
    design = suspects_as_controls(source.design)
    first = source.regressors.tolist()
    order = (*first, *(column for column in design.regressor_order if column not in first))
    controlled = RestrictedSource(replace(design, regressor_order=order))
    return Specification.of(controlled, specification.candidates, ())


def _choice_by_bic(model: Specification, moments: Moments, fitted: Scan) -> Decision:
    """Among the same candidates, or by a search of its own."""
    if _is_partial(model, fitted):
        rules = (Rule("bic"),)
        return MomentSelectionProcedure(model.targets(), Search(), rules).run(moments)
    found = scan(moments, fitted.membership, _j_test)
    found = replace(found, n_unidentified=found.n_unidentified + fitted.n_unidentified)
    return by_score(found, np.nan_to_num(found["j"]) - np.log(moments.nobs) * found["df"], None)


def _differ(dropping: Fits, controlling: Fits, names: tuple[str, ...]) -> bool:
    """Hausman's test on the difference of influence functions, which assumes no efficiency."""
    estimates, scores = [], []
    for fits in (dropping.unrestricted(), controlling.unrestricted()):
        moments = fits.moments
        assert isinstance(moments, LinearMoments)
        system = moments.system
        gradient = np.eye(len(moments.param_names))[[moments.param_names.index(n) for n in names]]
        loading = fits.loading(gradient)[0]
        residual = system.to_residuals @ moments.residuals_at(fits.params[0]).T
        weights = system.to_moments[:, : loading.shape[1]] @ loading.T
        estimates.append(gradient @ fits.params[0])
        scores.append(moments.omega.paired(weights, residual))

    def influence(rows: slice) -> Matrix:
        return scores[0](rows) - scores[1](rows)

    assert isinstance(moments, LinearMoments)
    cov = moments.omega.meat(influence, len(names), True) / moments.nobs
    gap, variances = estimates[0] - estimates[1], cov.diagonal()
    # Estimates that are the same by construction differ by rounding alone.
    moves = (variances > 0) & ~np.isclose(estimates[0], estimates[1], rtol=1e-9, atol=0)
    # Each coefficient by itself, at Bonferroni's level.
    pvalues = chdtrc(1, gap[moves] ** 2 / variances[moves])
    return bool((pvalues < _CONTRAST_LEVEL / len(names)).any())


def covariance_after_choice(readings: tuple[Reading, ...], params: Vector, cov: Matrix) -> Matrix:
    """V + ΔΔ': a trusted candidate's covariance, and the estimate `params` less that candidate's.

    Of several, each parameter in focus has its least favourable. Every variance is the largest of
    theirs, and the correlations are those of the first's. With none it is `cov`, the choice's own.
    """
    width, worst = len(params), []
    for reading in filter(len, readings):
        gaps = (params - reading.params)[:, reading.focus]
        risks = np.nan_to_num(reading.focus_cov.diagonal(0, 1, 2) + gaps**2)
        for position in dict.fromkeys(risks.argmax(axis=0).tolist()):
            own, variance = own_estimate(reading.moments.fit_one(reading.membership[position]))
            gap = params - own[:width]
            worst.append(variance[:width, :width] + np.outer(gap, gap))
    if not worst:
        return cov
    variances = np.array([own.diagonal() for own in worst])
    first = int(variances[:, readings[0].focus[0]].argmax())
    largest, positive = variances.max(axis=0), variances[first] > 0
    scale = np.sqrt(np.divide(largest, variances[first], out=np.ones(width), where=positive))
    found = worst[first] * np.outer(scale, scale)
    np.fill_diagonal(found, largest)
    return (found + found.T) / 2
