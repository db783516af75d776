"""The results of every model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import flag, suggests_keywords
from gmmselect.errors import warn
from gmmselect.models import storage, tables
from gmmselect.models.archive import Place
from gmmselect.models.base import Model
from gmmselect.models.choice import Choice
from gmmselect.models.records import Estimation, Uncertainty
from gmmselect.models.summary import summarise
from gmmselect.moments.covariance import positive_semidefinite
from gmmselect.moments.fits import Moments
from gmmselect.report.table import Table
from gmmselect.search.candidates import find
from gmmselect.search.procedure import FixedSet, Procedure


class Results(Choice):
    """What `fit` returns: the statsmodels protocol, the candidates, and the papers' tables.

    `bse`, `pvalues` and `conf_int` are conventional: they take the choice as given.
    """

    @classmethod
    def _of(
        cls,
        model: Model,
        moments: Moments,
        estimation: Estimation,
        procedure: Procedure,
        use_t: bool | None,
    ) -> Results:
        """Run a procedure."""
        covariance = moments.covariance
        uncertainty = Uncertainty(
            covariance.kind,
            covariance.homoskedastic if use_t is None else flag("use_t", use_t),
            covariance.use_correction,
            tuple(factor.name for factor in covariance.clusters),
            tuple(factor.n_levels for factor in covariance.clusters),
            covariance.kernel,
            covariance.maxlags,
        )
        outcome = procedure.run(moments)
        params, cov = procedure.estimate(moments, outcome)
        if len(covariance.clusters) > 1 and (cov.diagonal() < 0).any():
            warn(
                "Two-way clustering gave a negative variance, so the covariance's negative "
                "eigenvalues were set to zero (Cameron, Gelbach and Miller 2011). One of the two "
                "ways probably has too few clusters."
            )
            cov = positive_semidefinite(cov)
        results = cls(
            model,
            params,
            (cov + cov.T) / 2,
            uncertainty,
            estimation,
            covariance,
            procedure,
            outcome,
        )
        results._moments = moments
        if not procedure.targets.is_linear:
            # Now, while the user's function is what it was when they called fit.
            results._target = results._target_at(procedure.targets)
        return results

    def candidate(self, label: str | int | Sequence[str]) -> Results:
        """One candidate's own full results, from its label or a list of its blocks."""
        blocks, membership = self._about.block_names, self._outcome.scan.membership
        chosen = np.array(blocks, dtype=object)[membership[find(label, membership, blocks)]]
        procedure = FixedSet(self._procedure.targets, tuple(chosen))
        return Results._of(self.model, self._moments, self._estimation, procedure, self.use_t)

    @suggests_keywords
    def summary(self, alpha: float = 0.05, top: int = 5) -> Summary:
        """The estimates with 1 − `alpha` intervals, the choice, and the `top` candidates."""
        return summarise(self, alpha, top)

    @suggests_keywords
    def fmsc_table(
        self,
        params: Sequence[str] | None = None,
        *,
        top: int = 16,
        alpha: float = 0.05,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
        stars: bool = False,
    ) -> Table:
        """Each candidate's estimates and FMSC (DiTraglia 2016, Tables 15 and 16).

        Parameters
        ----------
        params : list of str, optional
            The coefficients to show; by default the endogenous regressors'.
        top : int
            With more candidates than this, show the best, and the baseline.
        alpha : float
            One less the level of the conventional intervals.
        digits, rename, stars
            Decimals, new names for variables and blocks, and significance stars.
        """
        style = tables.Style(digits=digits, rename=rename, stars=stars)
        return tables.fmsc_table(self, params, top, alpha, style)

    @suggests_keywords
    def save(self, path: Place, remove_data: bool = False) -> None:
        """Write a versioned file of plain arrays and JSON, which `gmmselect.load` opens.

        With `remove_data`, the file holds no rows; this object keeps them. Functions of the
        user's are never stored.
        """
        storage.save(self, path, flag("remove_data", remove_data))

    @classmethod
    def load(cls, path: Place) -> Results:
        """The same as `gmmselect.load`."""
        return load(path)


def load(path: Place) -> Results:
    """Open a result that `Results.save` wrote, with this or any earlier version of gmmselect.

    Loading runs no code. `predict` evaluates the stored formula, which is Python code: use it only
    on files that you trust.
    """
    return storage.load(path, Results)
