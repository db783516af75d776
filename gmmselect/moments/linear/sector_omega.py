"""Ω of shift-share moments when the shocks are what is random (Adão, Kolesár and Morales 2019).

With B̃ = Sg net of the controls, sector s scores ĝ_s·S_s'e, where ĝ is the shocks net of the
controls. Any moment's column is a combination of the B̃ and a rest, which is scored row by row.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.sparse.csgraph import connected_components

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.shift_share import ShiftShare
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import NotAvailableError, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.group_sums import group_sums
from gmmselect.moments.covariance.kinds import Covariance, Scores
from gmmselect.moments.covariance.sectors import (
    SECTORS_EACH,
    are_plain_controls,
    exposures,
    refuse_controls,
)
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.omega import Omega
from gmmselect.moments.rank import independent, orthonormalise
from gmmselect.moments.score_forms import ScoreForms

#: The regression on the shares needs this part of them independent, and is too slow for more.
_INDEPENDENT, MOST_REGRESSED = 0.9, 5000
#: A share is collinear with others if they leave less than this of its sum of squares.
_COLLINEAR = 1e-11
#: Shares with fewer entries than this are multiplied as sparse matrices.
_SPARSE = 0.05
#: In place of some rows, this asks `paired` scores for those of the groups of sectors.
_GROUPS = slice(0)
#: The part of an instrument's variance that the sum of its shares may have without a warning.
_INCOMPLETE = 0.05


class SectorOmega(Omega):
    """Its scores run over the rows, and then over the groups of sectors. None is ever centred.

    Sectors differ much in size, so the mean of their scores estimates none of them.
    """

    @cached_property
    def _factored(self) -> tuple[Matrix, Vector]:
        return self._system.rows.factor()

    @cached_property
    def _shares(self) -> list[sparse.csr_array]:
        """Each term's, weighted as the rows are."""
        design = self._system.design
        root = np.ones(design.nobs) if design.weights is None else np.sqrt(design.weights)
        return [sparse.csr_array(t.shares.multiply(root[:, None])) for t in design.shift_shares]

    @cached_property
    def _all_shares(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack(self._shares))

    @cached_property
    def _basis(self) -> tuple[Matrix, Matrix]:
        """The B̃, made orthonormal, as weights on the design's columns; and their ĝ."""
        system, design, (factor, noise) = self._system, self._system.design, self._factored
        term_of, industry_of = _origins(design)
        # Doubtful controls stand among the instruments, and the baseline has them all.
        doubtful = np.intersect1d(design.instruments, np.array(design.regressor_order, int))
        controls = np.append(system.controls, doubtful)
        others = controls[term_of[controls] < 0]
        both = np.append(others, np.flatnonzero(term_of >= 0))
        both = both[independent(factor[:, both], noise[both])]
        k = np.count_nonzero(term_of[both] < 0)
        _, triangle, inverse = orthonormalise(factor[:, both])
        basis, own = np.zeros((len(factor), len(both) - k)), both[k:]
        basis[both] = inverse[:, k:]
        net, shocks = system.rows.product(basis @ triangle[k:, k:])[:], []
        for j, (term, shares) in enumerate(zip(design.shift_shares, self._shares, strict=True)):
            mine, found = term_of[own] == j, np.zeros((len(term.shocks), len(own)))
            if mine.any():
                fitted = regressed_shocks(shares, net[:, mine])
                if fitted is None:
                    fitted = centred_shocks(term, design.weights, industry_of[own[mine]])
                found[:, mine] = fitted
            shocks.append(found)
        return basis, np.vstack(shocks) @ inverse[k:, k:]

    def _split(self, moments: Matrix) -> tuple[Matrix, Matrix]:
        """Each moment's ĝ, and its rest."""
        (basis, shocks), factor = self._basis, self._factored[0]
        loading = (factor @ basis).T @ (factor @ moments)
        return shocks @ loading, moments - basis @ loading

    def _by_group(self, shocks: Matrix, residuals: Matrix) -> Matrix:
        """Each group's sum of ĝ_s·S_s'e."""
        assert self._covariance.sectors is not None
        errors = self._system.rows.product(residuals)
        parts = row_slices(self._system.nobs, residuals.shape[1])
        sums = sum(self._all_shares[rows].T @ errors[rows] for rows in parts)
        groups = self._covariance.sectors.groups
        return group_sums(groups.codes, shocks * sums, groups.n_levels)

    def paired(self, moments: Matrix, residuals: Matrix, means: Vector | float = 0.0) -> Scores:
        shocks, rest = self._split(moments)
        by_row, by_group = super().paired(rest, residuals), self._by_group(shocks, residuals)
        return lambda rows: by_group if rows is _GROUPS else by_row(rows)

    def meat(self, scores: Scores, width: int, reported: bool = False) -> Matrix:
        nobs, by_group = self._system.nobs, scores(_GROUPS)
        return Covariance("HC0", nobs).meat(scores, width) + by_group.T @ by_group / nobs

    def of_columns(
        self,
        moments: Matrix,
        residuals: Matrix,
        means: Matrix | None,
        reported: bool,
        with_one: bool = False,
    ) -> Matrix:
        height, depth = moments.shape[1], residuals.shape[1]
        scores = self.paired(np.tile(moments, depth), np.repeat(residuals, height, axis=1))
        return self.meat(scores, height * depth)

    def _wholes(self, width: int, depth: int, reported: bool) -> dict[bool, Matrix]:
        columns = self._system.to_moments[:, :width], self._system.to_residuals[:, :depth]
        return dict.fromkeys((False, True), self.of_columns(*columns, None, reported))

    def controls_against(self, residuals: Matrix, weights: Matrix, center: bool) -> Matrix:
        return np.einsum("ckr,cr->ck", self.with_controls(residuals, center), weights)

    def score_forms(self, instruments: Integers, gradient: Matrix) -> ScoreForms:
        """The scores of the endogenous regressors, and of the controls that `gradient` weights.

        Each is the regressor's projection on the `instruments`, times the residual under the null.
        """
        system, design, factor = self._system, self._system.design, self._factored[0]
        asked = system.regressors[gradient.any(axis=0)]
        refuse_controls(gradient, are_plain_controls(design, design.names(system.regressors)))
        if len(instruments) > system.n_endog:
            raise NotAvailableError(
                "The shift-share score test takes one instrument for each endogenous regressor: "
                "with more, it would not allow for weak ones. Use 'clr' or 'ar'."
            )
        tested = np.union1d(asked, design.endogenous)
        others = np.setdiff1d(system.controls, tested)
        columns, k = np.concatenate([others, tested, [design.outcome]]), len(others)
        net, _, inverse = orthonormalise(factor[:, columns])
        # The residual is these weights times (θ, 1), over its length at OLS.
        residuals = np.zeros((len(factor), len(tested) + 1))
        residuals[columns] = inverse[:, k:]
        exogenous = np.append(system.controls, instruments)
        fitted = np.zeros((len(factor), len(tested)))
        span, _, to_span = orthonormalise(factor[:, exogenous])
        fitted[exogenous] = to_span @ span.T @ net[:, k:-1]
        q = len(tested)
        omega = self.of_columns(fitted, residuals, None, False).reshape(q + 1, q, q + 1, q)
        own = omega.transpose(1, 0, 3, 2) / system.nobs
        quantities = -gradient @ residuals[system.regressors] / inverse[-1, -1]
        score = (factor @ fitted).T @ net[:, k:]
        return ScoreForms(score, own[None], np.zeros_like(own), np.inf, quantities)


def _origins(design: LinearDesign) -> tuple[Integers, Integers]:
    """Each exogenous column's shift-share term and industry; −1 where it has none."""
    known = {
        name: (j, industry if term.is_split else -1)
        for j, term in enumerate(design.shift_shares)
        for industry, name in enumerate(term.columns)
    }
    names = design.columns.names[: design.n_controls + design.n_instruments]
    found = [known.get(name, (-1, -1)) for name in names] + [(-1, -1)] * (design.n_endog + 1)
    terms, industries = np.array(found).T
    return terms, industries


def regressed_shocks(shares: sparse.csr_array, columns: Matrix) -> Matrix | None:
    """OLS of `columns` on the shares, less collinear ones; None if the rows cannot support it."""
    lengths = np.sqrt(shares.power(2).sum(axis=0))
    used, nobs = np.flatnonzero(lengths), shares.shape[0]
    if len(used) >= nobs or len(used) > MOST_REGRESSED:
        return None
    unit = sparse.csr_array(shares[:, used].multiply(1 / lengths[used]))
    if unit.nnz < _SPARSE * nobs * len(used):
        gram = (unit.T @ unit).toarray()
    else:
        chunks = (unit[rows].toarray() for rows in row_slices(nobs, len(used), len(used)))
        gram = sum(chunk.T @ chunk for chunk in chunks)
    upper, order, rank, _ = lapack.dpstrf(gram, tol=_COLLINEAR)
    if rank < _INDEPENDENT * len(used):
        return None
    kept, found = order[:rank] - 1, np.zeros((len(used), columns.shape[1]))
    # The second round wins back the digits that the Gram matrix loses.
    for _ in range(2):
        left = unit.T @ (columns - unit @ found)
        found[kept] += cho_solve((upper[:rank, :rank], False), left[kept], check_finite=False)
    shocks = np.zeros((len(lengths), columns.shape[1]))
    shocks[used] = found / lengths[used, None]
    return shocks


def centred_shocks(term: ShiftShare, weights: Vector | None, industries: Integers) -> Matrix:
    """The shocks of each of `industries`, or of all at −1, less their mean weighted by exposure.

    That mean is over all sectors, with zeros outside the industry: the controls have the sum of all
    the shares, but not each industry's, so its own mean shock stays in its instrument.
    """
    shocks = term.shocks[:, None] * ((term.by.codes[:, None] == industries) | (industries < 0))
    return shocks - np.average(shocks, axis=0, weights=exposures(term, weights))


def warn_of_incomplete_shares(design: LinearDesign, controls: Integers) -> None:
    """The mean shock times the shares' sum is not random (Borusyak, Hull and Jaravel 2022)."""
    basis = DesignProjections(design, controls[_origins(design)[0][controls] < 0]).controls
    root = np.ones(design.nobs) if design.weights is None else np.sqrt(design.weights)
    for term in design.shift_shares:
        sizes = exposures(term, design.weights)
        periods = _periods(term.shares)
        sums = np.bincount(periods, sizes * term.shocks)
        means = (sums / np.bincount(periods, sizes).clip(1e-300))[periods]
        is_clear = sums**2 > 4 * np.bincount(periods, (sizes * (term.shocks - means)) ** 2)
        both = term.shares @ np.column_stack([means * is_clear[periods], term.shocks])
        of_mean, whole = (basis.residuals(root[:, None] * both) ** 2).sum(axis=0)
        if of_mean > _INCOMPLETE * whole > 0:
            warn(
                f"The controls leave the mean shock times the sum of the shares in {term.name}. "
                f"That is {min(of_mean / whole, 1):.0%} of its variance, and random shocks do not "
                "make it exogenous. Add shares.sum(axis=1) to the data as a control; over several "
                "periods, times each period's dummy."
            )


def _periods(shares: sparse.csr_array) -> Integers:
    """Numbers the large sets of sectors that share no row, as periods do. The rest are set 0."""
    nobs, width = shares.shape
    starts = np.append(shares.indptr, np.full(width, shares.nnz))
    links = sparse.csr_array((shares.data != 0, shares.indices + nobs, starts), (nobs + width,) * 2)
    links.eliminate_zeros()
    sets = connected_components(links, directed=False)[1][nobs:]
    return np.where(np.bincount(sets)[sets] >= SECTORS_EACH, sets + 1, 0)
