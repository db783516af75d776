"""Choose among nested first stages, or average them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.candidates.averages import own_estimate
from gmmselect.candidates.scan import Scan
from gmmselect.errors import GmmSelectError, counted, listed, unknown
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.nested import Nested
from gmmselect.procedures.base import Decision, by_score
from gmmselect.procedures.many_instruments import Groundwork, ManyInstrumentsProcedure, shrunk_fits
from gmmselect.rules.ma2sls import SIMPLE, AveragingMse, below, kernel_weights
from gmmselect.rules.pilot import approximate_mse


def _averaging_mse(work: Groundwork) -> AveragingMse:
    nested, system = work.nested, work.moments.system
    explained = system.nobs * nested.gains(work.pilot.h)
    n_regressors = len(system.regressors) + system.rows.n_absorbed
    return AveragingMse(
        work.pilot, np.diff(nested.sizes, prepend=0), explained, system.nobs, n_regressors
    )


@dataclass(frozen=True, eq=False)
class DonaldNeweyProcedure(ManyInstrumentsProcedure):
    """The number of instruments of least approximate MSE (Donald and Newey 2001)."""

    cross_validate: bool = False

    @property
    def name(self) -> str:
        return "Donald-Newey"

    def run(self, moments: Moments) -> Decision:
        work = self.groundwork(moments, self.cross_validate)
        nested, pilot = work.nested, work.pilot
        if moments.estimator == "2sls" and not self.cross_validate:
            # The case of MA2SLS with all weight on one model, so that their criteria compare.
            scores = _averaging_mse(work)(np.eye(len(nested.sizes)), simple=True)
        else:
            fit = work.first_stage_fit(pilot)
            scores = approximate_mse(pilot, fit, nested.sizes, moments.nobs, moments.estimator)
        found = self.scan_nested(moments, nested.membership)
        scores, sizes = scores[-len(found) :], nested.sizes[-len(found) :]
        return by_score(
            found.with_columns({"criterion": scores}), scores, None, work.details(sizes)
        )


@dataclass(frozen=True, eq=False)
class MA2SLSProcedure(ManyInstrumentsProcedure):
    """MA2SLS (Kuersteiner and Okui 2010), or fixed `weights`, labelled by `sizes` or in order."""

    method: str = "Ps"
    weights: Vector | None = None
    sizes: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        return f"MA2SLS ({self.method if self.weights is None else 'fixed weights'})"

    def run(self, moments: Moments) -> Decision:
        work = self.groundwork(moments)
        nested, mse, simple = work.nested, _averaging_mse(work), self.method in SIMPLE
        count = len(nested.sizes)
        if self.weights is not None:
            weights = self._fixed(nested)
        elif self.method == "KW":
            kernels = kernel_weights(count)[nested.identified]
            weights = kernels[mse(kernels, simple).argmin()]
        elif self.method == "B" and count == 1:
            raise GmmSelectError("method='B' needs at least two nested models, to set K'w to zero.")
        else:
            weights = mse.minimise(self.method)
            if not weights[nested.identified].any():
                weights = mse.minimise_from(int(nested.identified.argmax()), self.method)
        # A first stage may serve in the average though it has no 2SLS estimate of its own.
        own = self.scan_nested(moments, nested.membership)["estimate"]
        columns = {
            "n_moments": nested.sizes + moments.n_partialled,
            "converged": np.ones(count, dtype=bool),
            "estimate": np.vstack([np.full((count - len(own), own.shape[1]), np.nan), own]),
            "criterion": mse(np.eye(count), simple),
        }
        details = work.details(nested.sizes) | {"attained": mse(weights[None], simple)}
        return Decision(Scan(nested.membership, columns), weights, None, details)

    def _fixed(self, nested: Nested) -> Vector:
        assert self.weights is not None
        known, weights = nested.sizes.tolist(), np.zeros(len(nested.sizes))
        if self.sizes is not None:
            for size in set(self.sizes) - set(known):
                raise GmmSelectError(unknown("number of instruments", size, known))
            positions: Integers = np.searchsorted(nested.sizes, self.sizes)
        elif len(self.weights) in (len(known), nested.identified.sum()):
            positions = np.arange(len(known))[-len(self.weights) :]
        else:
            raise GmmSelectError(
                f"model_weights has {counted(len(self.weights), 'number')}, for "
                f"{counted(len(known), 'nested model')} with {listed(known)} instruments. Give one "
                "for each, or a dict by number of instruments."
            )
        weights[positions] = self.weights
        return weights

    def estimate(self, moments: Moments, outcome: Decision) -> tuple[Vector, Matrix]:
        assert isinstance(moments, LinearMoments)
        nested = Nested.of(moments.system, outcome.details["order"])
        return own_estimate(shrunk_fits(moments, nested.fitted(1 - below(outcome.weights))[None]))
