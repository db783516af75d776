"""Instruments chosen by the lasso."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gmmselect.arguments import positive, probability
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import GmmSelectError, listed
from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, InferenceName
from gmmselect.methods.many_instruments.lasso import LassoChoice
from gmmselect.methods.many_instruments.lasso_solver import default_gamma
from gmmselect.models.base import Model
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.unranked import UnrankedSource
from gmmselect.progress import one_job
from gmmselect.results.results import Results


class LassoIV(Model):
    """2SLS on the instruments that a lasso of the first stage keeps.

    It suits many valid instruments of which a few are strong. They may outnumber the rows. The
    controls are always in, and each column of a factor is chosen by itself.

    References
    ----------
    Belloni, A., D. Chen, V. Chernozhukov and C. Hansen (2012). Sparse models and methods for
    optimal instruments with an application to eminent domain. *Econometrica* 80, 2369-2429.

    Examples
    --------
    >>> import numpy as np
    >>> import gmmselect as gs
    >>> rng = np.random.default_rng(0)
    >>> Z, (v, e) = rng.normal(size=(200, 400)), rng.normal(size=(2, 200))
    >>> d = Z[:, 0] + Z[:, 1] + v
    >>> gs.LassoIV(0.5 * d + v + e, d, Z).fit().selected
    2
    """

    _has_candidates = False

    @classmethod
    def _source_of(cls, design: LinearDesign) -> UnrankedSource:
        if design.blocks:
            raise GmmSelectError(
                "LassoIV takes every instrument as valid, and chooses among them one by one, so "
                f"marking {listed(block.name for block in design.blocks)} as suspect has no "
                "effect. List them as plain instruments, or use MomentSelection to test them."
            )
        return UnrankedSource(design)

    @one_job
    def fit(
        self,
        *,
        penalty_scale: float = 1.1,
        gamma: float | None = None,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> Results:
        """Choose the instruments, and estimate the model. `selected` is their number.

        Parameters
        ----------
        penalty_scale : float
            The constant c in the penalty 2c√n·Φ⁻¹(1 − γ/2k). The theory needs it above 1.
        gamma : float, optional
            About the chance that some useless instrument is kept; 0.1/ln n by default.
        cov_type, cov_kwds
            As in `LinearIV.fit`, but for two-way clusters. Clusters enter the penalty too, and
            under a HAC kind so do runs of ``maxlags + 1`` periods.
        use_t, inference
            As in `LinearIV.fit`.
        """
        scale = positive("penalty_scale", penalty_scale)
        gamma = None if gamma is None else probability("gamma", gamma)
        prepared = prepare(self._specification, cov_type, cov_kwds, Estimation("2sls"), inference)
        model = prepared.specification
        gamma = default_gamma(model.about.nobs) if gamma is None else gamma
        return self._run(prepared, LassoChoice(model.targets(), scale, gamma), use_t, inference)
