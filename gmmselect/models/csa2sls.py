"""2SLS with a first stage averaged over complete subsets."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from gmmselect.arguments import flag, generator, refuse_unused, whole_number
from gmmselect.arrays import Integers
from gmmselect.candidates.base import MAX_CANDIDATES
from gmmselect.design.subsets import take_rows
from gmmselect.design.targets import TargetLike
from gmmselect.errors import DataError, GmmSelectError, counted, one_of
from gmmselect.fitting.run import Prepared, prepare
from gmmselect.fitting.specification import Specification
from gmmselect.literals import CovType, InstrumentOrder
from gmmselect.methods.many_instruments.csa2sls import CSA2SLSProcedure, subset_sizes
from gmmselect.methods.resampling import halves
from gmmselect.models.many_instruments import ManyInstrumentsModel
from gmmselect.moments.covariance.cov_type import check_clusters
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.linear.subset_averages import DEFAULT_SUBSETS, Subsets
from gmmselect.results.results import ManyInstrumentResults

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
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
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
        target, target_weights, order, center, cov_type, cov_kwds, use_t
            As in `DonaldNewey.fit`.

        Returns
        -------
        Results
        """
        estimation, rng = Estimation("2sls", center), generator(seed)
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation)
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
        return self._run(prepared, procedure, use_t)


def _read_sizes(
    model: Specification, k: Any, given: int | None, rng: np.random.Generator
) -> tuple[Literal["amse", "cv"] | int, Subsets]:
    system = model.linear_rows("fit").system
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
    factor, *others = model.rows("fit").sample.groupings(folds)
    if others or factor.n_levels < 2 or (factor.codes < 0).any():
        raise DataError("folds must give every row one label, and there must be two or more folds.")
    return "given", factor.codes


def _read_relevant(model: Specification, n_relevant: int) -> int:
    system = model.linear_rows("fit").system
    identified = system.n_baseline >= system.n_endog
    refuse_unused("n_relevant", identified, "subsets without a baseline that identifies the model")
    sizes = subset_sizes(system)
    least, most = sizes[0], sizes[-1]
    if whole_number("n_relevant", n_relevant, least) > most:
        raise GmmSelectError(
            f"n_relevant is {n_relevant}, but there are only {most} to choose from."
        )
    return int(n_relevant)


def _on_rows(prepared: Prepared, rows: Integers) -> Prepared:
    model = prepared.specification
    model = model.on(LinearSource(take_rows(model.linear_rows("fit").design, rows), by_column=True))
    check_clusters(covariance := prepared.moments.covariance.take(rows))
    moments = model.moments(covariance, prepared.estimation)
    return replace(prepared, specification=model, moments=moments)
