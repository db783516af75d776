"""Linear IV with one given set of instruments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from gmmselect.arguments import flag, non_negative, refuse_unused
from gmmselect.design.subsets import with_instruments_at
from gmmselect.errors import IdentificationError, listed
from gmmselect.fitting.run import prepare
from gmmselect.fitting.specification import Specification
from gmmselect.literals import CovType, InferenceName, JackknifeName, LinearEstimatorName
from gmmselect.methods.fixed_set import FixedSet
from gmmselect.models.constructors import FromPanel
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.source import RegressionSource
from gmmselect.progress import one_job
from gmmselect.results.results import Results


class LinearIV(FromPanel):
    """2SLS, GMM, k-class and jackknife estimators on every instrument given, suspect or not.

    ``suspect(x)`` for an endogenous x is the exception: `block_tests` tests it, and no fit uses it.
    With no endogenous regressor, as in ``y ~ x + w`` or ``LinearIV(y, X, X)``, the fit is OLS.

    References
    ----------
    Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
    *Econometrica* 50.

    Fuller, W. A. (1977). Some properties of a modification of the limited information
    estimator. *Econometrica* 45.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.LinearIV.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(estimator="liml")
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    1.472 (0.927)
    """

    _has_candidates = False
    _allows_ols = True

    @one_job
    def fit(
        self,
        *,
        estimator: LinearEstimatorName | JackknifeName | Literal["one-step"] | None = None,
        fuller: float = 1,
        center: bool | None = None,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        estimator : str, optional
            "2sls", "gmm" (two-step), "iterated", "cue" (continuously updated), "liml", "fuller" or
            "b2sls" (bias-corrected 2SLS). For many instruments under heteroskedasticity there are
            the jackknives "ujive", "hful" and, with clusters, "cjive". The default is "2sls". A
            dynamic panel takes "gmm", its default, or "one-step". OLS takes none.
        fuller : float
            Fuller's (1977) constant, for "fuller" and "hful". With 0, "hful" is HLIM.
        center : bool, optional
            Whether GMM weights and J subtract the mean moment. By default they do, except in a
            dynamic panel.
        cov_type : str, optional
            "HC0", "HC1", "nonrobust", "cluster", "conley", "shift-share", "HAC", or for a panel
            "hac-panel" or "hac-groupsum" ("driscoll-kraay"). It sets the GMM weight too. By default
            it follows the model: clusters by `unit` ("hac-panel" for under 10 long series); with
            `time` alone "HAC", or Driscoll-Kraay if periods repeat; and otherwise "HC0". With a
            ``shift_share()`` instrument it is "shift-share", which takes the shocks as independent.
        cov_kwds : dict, optional
            ``groups`` and ``use_correction`` for clusters; ``kernel``, ``maxlags``, ``prewhiten``,
            ``time`` and ``use_correction`` for the HAC kinds, and ``groups`` for the units of
            "hac-panel". Without ``maxlags``, the data give the lags (Andrews 1991).
            For "conley": ``lat`` and ``lon`` in degrees, ``cutoff`` in km, and ``kernel``.
            For "shift-share": ``groups``, each sector's group.
            For "ujive", ``heterogeneous=True`` allows for effects that differ from row to row.
            ``windmeijer=True`` corrects the errors of two-step GMM (Windmeijer 2005).
        use_t : bool, optional
            Student's t for the conventional test; by default only under "nonrobust".
        inference : str
            The test behind `conf_int`, `pvalues`, `t_test` and stars. "auto" picks one that holds
            for these data, and `results.inference` names it. "conventional" gives the textbook
            intervals, which need strong instruments and ignore any choice among them. "clr", "ar"
            or "score" fixes the test; after a choice among suspects, so does "guided" or "union".

        Returns
        -------
        Results
        """
        source = self._specification.require_source("fit")
        assert isinstance(source, RegressionSource)
        refuse_unused(
            "center", center is not None and self._specification.about.is_ols, "GMM weights or J"
        )
        center = source.default_center if center is None else center
        name = source.estimator_name(estimator)
        refuse_unused(
            "fuller",
            fuller != 1 and name not in ("fuller", "hful"),
            "estimator='fuller' or 'hful'",
        )
        heterogeneous, cov_kwds = _split_heterogeneous(name, cov_kwds)
        fuller = non_negative("fuller", fuller)
        estimation = Estimation(name, center, fuller, heterogeneous=heterogeneous)
        model = self._specification
        notes: tuple[str, ...] = ()
        if estimation.is_jackknife:
            refuse_unused("center", not flag("center", center), "GMM weights or J")
            model, notes = _without_own_instruments(model)
        prepared = prepare(model, cov_type, cov_kwds, estimation, inference)
        model = prepared.specification
        tested = _self_instrumenting_blocks(model)
        blocks = tuple(name for name in prepared.moments.block_names if name not in tested)
        return self._run(prepared, FixedSet(model.targets(), blocks, notes), use_t, inference)


def _split_heterogeneous(
    estimator: str, cov_kwds: Mapping[str, Any] | None
) -> tuple[bool, Mapping[str, Any] | None]:
    """UJIVE's own keyword among `cov_kwds`, and the others."""
    if not (isinstance(cov_kwds, Mapping) and "heterogeneous" in cov_kwds):
        return False, cov_kwds
    others = dict(cov_kwds)
    heterogeneous = flag("heterogeneous", others.pop("heterogeneous"))
    refuse_unused("heterogeneous", heterogeneous and estimator != "ujive", "estimator='ujive'")
    return heterogeneous, others


def _without_own_instruments(model: Specification) -> tuple[Specification, tuple[str, ...]]:
    """The model for a jackknife, which takes every instrument; a note on each block left out."""
    if not (tested := _self_instrumenting_blocks(model)):
        return model, ()
    source = model.linear_source("fit")
    design = with_instruments_at(source.design, source.instruments_outside(tested))
    # The formula would bring those blocks back, if rows went missing later.
    design = replace(design, sample=replace(design.sample, recipe=None))
    notes = tuple(
        f"suspect({name}) is neither used nor tested, since a regressor would instrument "
        "itself. The block_tests() of a fit by GMM tests it."
        for name in tested
    )
    return model.with_source(LinearSource(design)), notes


def _self_instrumenting_blocks(model: Specification) -> list[str]:
    """The blocks that would turn the fit into OLS. The others must identify the model."""
    if not (tested := model.require_source("fit").self_instrumenting()):
        return []
    source = model.linear_source("fit")
    if len(source.instruments_outside(tested)) < source.design.n_endog:
        raise IdentificationError(
            f"LinearIV tests suspect({listed(tested)}) and does not use it, since a regressor "
            "would instrument itself. Too few instruments are left: write them outside that block."
        )
    return tested
