"""The models that take every instrument as valid, and choose or average first stages."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from numbers import Integral
from typing import Any, ClassVar, Literal

import numpy as np

from gmmselect.arguments import flag, generator, refuse_unused, unit_weights, whole_number
from gmmselect.arrays import Integers
from gmmselect.candidates.base import MAX_CANDIDATES
from gmmselect.design.subsets import take_rows
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import DataError, GmmSelectError, counted, listed, noted, one_of
from gmmselect.fitting.run import PreparedModel, prepare
from gmmselect.fitting.specification import Specification
from gmmselect.literals import CovType, InferenceName, InstrumentOrder, MA2SLSMethod
from gmmselect.methods.many_instruments.csa2sls import CSA2SLSProcedure, subset_sizes
from gmmselect.methods.many_instruments.donald_newey import DonaldNeweyProcedure
from gmmselect.methods.many_instruments.ma2sls import MA2SLSProcedure
from gmmselect.methods.many_instruments.ma2sls_weights import METHODS, POSITIVE
from gmmselect.methods.resampling import halves
from gmmselect.models.base import Model
from gmmselect.moments.covariance.cov_type import check_clusters
from gmmselect.moments.estimation import Estimation, read_estimator
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.subset_averages import DEFAULT_SUBSETS, Subsets
from gmmselect.progress import one_job
from gmmselect.results.results import MA2SLSResults, ManyInstrumentResults


class ManyInstrumentsModel(Model):
    """Every instrument is taken as valid.

    The methods work column by column, or block by block if the formula has ``suspect()`` blocks,
    with the baseline always in.
    """

    _has_candidates = False
    _column_blocks = True
    #: Whether its candidates are nested, so that the instruments' order matters.
    _nests: ClassVar[bool] = True

    def _shared(
        self, prepared: PreparedModel, target: TargetLike | None, weights: Any, order: str
    ) -> tuple[Targets, bool, str]:
        """The fields that every many-instrument procedure starts with."""
        model, order = prepared.specification, one_of("order", order, ("written", "strength"))
        source = model.linear_source("fit")
        system = source.system
        explained = system.partial_r2(system.cross[:-1])
        if perfect := list(compress(model.about.focus, explained > 1 - 1e-12)):
            raise GmmSelectError(
                f"{listed(perfect)} is among its own instruments. {type(self).__name__} takes "
                "every instrument as valid, so it would give OLS. Remove it, or use FMSC to weigh "
                "OLS against 2SLS."
            )
        if self._nests and order == "written":
            with noted(prepared.cautions):
                source.warn_of_level_order()
        return model.targets(target, weights), target is None and weights is None, order


class DonaldNewey(ManyInstrumentsModel):
    """Use the first m instruments, with m of least approximate MSE (Donald and Newey 2001).

    References
    ----------
    Donald, S. G. and Newey, W. K. (2001). Choosing the number of instruments. *Econometrica*
    69.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.DonaldNewey.from_formula(formula, gs.datasets.consumption())
    >>> model.fit().selected_instruments
    ['dc2', 'dc3']
    """

    @one_job
    def fit(
        self,
        *,
        estimator: Literal["2sls", "liml", "fuller", "b2sls"] = "2sls",
        first_stage_criterion: Literal["mallows", "cv"] = "mallows",
        target: TargetLike | None = None,
        target_weights: Any = None,
        order: InstrumentOrder = "written",
        center: bool = True,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> ManyInstrumentResults:
        """Score each number of instruments, and choose the best.

        Parameters
        ----------
        estimator : str
            "2sls", "liml", "fuller" (with a constant of 1) or "b2sls" (bias-corrected 2SLS). Fuller
            shares LIML's criterion; the others have their own.
        first_stage_criterion : "mallows" or "cv"
            How the first stage's fit is measured; "cv" leaves one row out at a time.
        target, target_weights
            As in `FMSC.fit`. By default, the mean of the endogenous regressors' coefficients.
        order : "written" or "strength"
            "strength" sorts by absolute raw correlation with an endogenous regressor.
        center, cov_type, cov_kwds, use_t, inference
            As in `LinearIV.fit`. They govern standard errors and diagnostics; the criterion
            assumes homoskedastic errors.

        Returns
        -------
        Results
        """
        estimation = Estimation(
            read_estimator(estimator, ("2sls", "liml", "fuller", "b2sls")), center
        )
        kind = one_of("first_stage_criterion", first_stage_criterion, ("mallows", "cv"))
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        procedure = DonaldNeweyProcedure(
            *self._shared(prepared, target, target_weights, order), kind == "cv"
        )
        return self._run(prepared, procedure, use_t, inference)


class MA2SLS(ManyInstrumentsModel):
    """Average nested first stages, with weights of least MSE (Kuersteiner and Okui 2010).

    References
    ----------
    Kuersteiner, G. and Okui, R. (2010). Constructing optimal instruments by first-stage
    prediction averaging. *Econometrica* 78.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.MA2SLS.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(method="Ps")
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    0.800 (0.243)
    """

    @one_job
    def fit(
        self,
        *,
        method: MA2SLSMethod = "Ps",
        estimator: Literal["2sls", "liml", "fuller"] = "2sls",
        model_weights: Any = None,
        target: TargetLike | None = None,
        target_weights: Any = None,
        order: InstrumentOrder = "written",
        center: bool = True,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> MA2SLSResults:
        """Find the weights, and estimate with the averaged first stage as the instrument.

        Parameters
        ----------
        method : str
            "Ps": weights in [0, 1] by the simple criterion, the most robust in simulations. "P",
            "C" and "U": the full criterion, with weights in [0, 1], in [−1, 1], or anywhere. "B":
            weights that remove the leading bias, which are poor in small samples. "KW": equal
            weights on the first L models. "shrinkage": Okui's estimator, with weight on the
            smallest and the largest model alone.
        estimator : "2sls", "liml" or "fuller"
            Averaged LIML and Fuller (with a constant of 1) have one criterion, so "Ps" and "P" are
            the same for them. They take no method that allows negative weights.
        model_weights : dict, Series or array, optional
            Your own weights, which sum to one: by number of instruments, or in that order.
        target, target_weights, order, center, cov_type, cov_kwds, use_t, inference
            As in `DonaldNewey.fit`.

        Returns
        -------
        Results
        """
        method = one_of("method", method, METHODS)
        estimation = Estimation(read_estimator(estimator, ("2sls", "liml", "fuller")), center)
        if estimation.estimator != "2sls" and method not in POSITIVE:
            raise GmmSelectError(
                f"method={method!r} allows negative weights, and the criterion of averaged "
                f"{estimation.title} is not convex, so it may have no minimum. Use 'Ps', 'KW' "
                "or 'shrinkage'."
            )
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        procedure = MA2SLSProcedure(*self._shared(prepared, target, target_weights, order), method)
        if model_weights is not None:
            refuse_unused("method", method != "Ps", "weights to find, and model_weights fixes them")
            weights, keys = unit_weights(model_weights)
            if not all(isinstance(key, Integral) for key in keys or ()):
                raise GmmSelectError(
                    "Label model_weights by the number of instruments: {1: 0.5, 4: 0.5}."
                )
            sizes = None if keys is None else tuple(map(int, keys))
            procedure = replace(procedure, weights=weights, sizes=sizes)
        return self._run(prepared, procedure, use_t, inference)


#: Elements that the bases of the sampled subsets may take.
_MAX_BASES = 1 << 29


class CSA2SLS(ManyInstrumentsModel):
    """Average the first stage over the subsets of k instruments (Lee and Shin 2021).

    References
    ----------
    Lee, S. and Shin, Y. (2021). Complete subset averaging with many instruments. *The
    Econometrics Journal* 24.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
    >>> model = gs.CSA2SLS.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(k="amse")
    >>> print(results.selected)
    1
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    0.907 (0.265)
    """

    _nests = False

    @one_job
    def fit(
        self,
        *,
        k: Literal["amse", "cv"] | int = "amse",
        max_subsets: int | None = None,
        folds: Any = 10,
        n_relevant: int | None = None,
        split: bool = False,
        seed: int | np.random.Generator = 0,
        target: TargetLike | None = None,
        target_weights: Any = None,
        order: InstrumentOrder = "written",
        center: bool = True,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> ManyInstrumentResults:
        """Choose k, and estimate with the averaged first stage as the instrument.

        Parameters
        ----------
        k : "amse", "cv" or int
            By approximate MSE, by the first stage's cross-validated error (summed over the
            endogenous regressors in their own units, whatever the target), or fixed.
        max_subsets : int, optional
            For each k, every subset is used if there are at most this many, and otherwise this
            many are sampled. By default it is 100, and k = 1 uses every instrument. Where subsets
            are sampled, summaries and tables say how far other seeds move the estimate.
        folds : int, "loo", str or array
            For "cv": a number of random folds, which hold whole clusters under "cluster"; "loo" to
            leave one row out; or each row's fold, as a column's name or as values.
        n_relevant : int, optional
            For "amse": how many instruments (or blocks) are relevant, for Theorem 3's correction.
        split : bool
            Choose k on the first half of the rows (or of the clusters), and estimate on the second,
            so that the standard errors owe nothing to the choice.
        seed : int or Generator
            For sampled subsets and random folds.
        target, target_weights, order, center, cov_type, cov_kwds, use_t, inference
            As in `DonaldNewey.fit`.

        Returns
        -------
        Results
        """
        estimation, rng = Estimation("2sls", center), generator(seed)
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        model, moments = prepared.specification, prepared.moments
        limit = None if max_subsets is None else whole_number("max_subsets", max_subsets, 1)
        k, subsets = _read_sizes(model, k, limit, rng)
        procedure = CSA2SLSProcedure(
            *self._shared(prepared, target, target_weights, order), k, subsets
        )
        refuse_unused("folds", k != "cv" and not (isinstance(folds, int) and folds == 10), "k='cv'")
        refuse_unused("n_relevant", k != "amse" and n_relevant is not None, "k='amse'")
        refuse_unused("split", flag("split", split) and isinstance(k, int), "a k to choose")
        if k == "cv":
            kind, labels = _read_folds(model, folds)
            procedure = replace(
                procedure, folds=kind, fold_labels=labels, fold_seed=int(rng.integers(1 << 62))
            )
        if n_relevant is not None:
            procedure = replace(procedure, n_relevant=_read_relevant(model, n_relevant))
        if split:
            first, second = halves(moments.covariance)
            half = moments.take(first)
            criterion = procedure.on_part(first, half).run(half).scan["criterion"]
            prepared = _on_rows(prepared, second)
            procedure = replace(
                procedure.on_part(second, prepared.moments),
                held_out=criterion,
                n_held_out=len(first),
            )
        return self._run(prepared, procedure, use_t, inference)


def _read_sizes(
    model: Specification, k: Any, given: int | None, rng: np.random.Generator
) -> tuple[Literal["amse", "cv"] | int, Subsets]:
    system = model.linear_source("fit").system
    sizes = subset_sizes(system)
    if isinstance(k, str):
        k = one_of("k", k, ("amse", "cv"))
    elif isinstance(k, bool) or not isinstance(k, Integral) or int(k) not in sizes:
        raise GmmSelectError(
            f"k must be 'amse', 'cv', or a whole number from {sizes[0]} to {sizes[-1]}; got "
            f"{k!r}. A subset needs as many instruments as the "
            f"{counted(system.n_endog, 'endogenous regressor')}, and there are {sizes[-1]} to "
            "choose from."
        )
    else:
        k, sizes = int(k), range(int(k), int(k) + 1)
    limit = given or DEFAULT_SUBSETS
    counts = [math.comb(len(system.block_names), size) for size in sizes]
    sampled = limit * len(system.instruments) * system.rank if max(counts) > limit else 0
    if sum(count for count in counts if count <= limit) > MAX_CANDIDATES or sampled > _MAX_BASES:
        raise GmmSelectError(
            f"max_subsets={limit:,} asks for too many subsets of "
            f"{counted(system.rank, 'instrument')}. Lower it, fix k, or group the instruments "
            "into suspect() blocks."
        )
    return k, Subsets.draw(len(system.block_names), given, sizes, rng)


def _read_folds(model: Specification, folds: Any) -> tuple[int | str, Integers | None]:
    if isinstance(folds, str) and folds.lower() == "loo":
        return "loo", None
    if (folds is None or np.isscalar(folds)) and not isinstance(folds, str):
        return whole_number("folds", folds, 2), None
    factor, *others = model.require_source("fit").sample.groupings(folds)
    if others or factor.n_levels < 2 or (factor.codes < 0).any():
        raise DataError("folds must give every row one label, and there must be two or more folds.")
    return "given", factor.codes


def _read_relevant(model: Specification, n_relevant: int) -> int:
    system = model.linear_source("fit").system
    identified = system.n_baseline >= system.n_endog
    refuse_unused("n_relevant", identified, "subsets without a baseline that identifies the model")
    sizes = subset_sizes(system)
    least, most = sizes[0], sizes[-1]
    if whole_number("n_relevant", n_relevant, least) > most:
        raise GmmSelectError(
            f"n_relevant is {n_relevant}, but there are only {most} to choose from."
        )
    return int(n_relevant)


def _on_rows(prepared: PreparedModel, rows: Integers) -> PreparedModel:
    model = prepared.specification
    model = model.with_source(
        LinearSource(take_rows(model.linear_source("fit").design, rows), by_column=True)
    )
    check_clusters(covariance := prepared.moments.covariance.take(rows))
    moments = model.moments(covariance, prepared.estimation)
    return replace(prepared, specification=model, moments=moments)
