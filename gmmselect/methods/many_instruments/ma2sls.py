"""Average nested first stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.candidates.averages import own_estimate
from gmmselect.candidates.scan import Scan
from gmmselect.errors import GmmSelectError, counted, listed, refuse_unknown
from gmmselect.methods.base import Decision, Presentation
from gmmselect.methods.many_instruments.base import (
    ManyInstrumentsProcedure,
    nested_fits,
    shrunk_fits,
)
from gmmselect.methods.many_instruments.ma2sls_weights import SIMPLE, below, kernel_weights, kw_sums
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.estimators.kclass import KClass
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.nested import NestedModels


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
        preliminary = self.preliminary_fit(moments)
        nested, mse, simple = preliminary.nested, preliminary.averaging_mse, self.method in SIMPLE
        count = len(nested.sizes)
        if self.weights is not None:
            weights = self._fixed(nested)
        elif self.method == "KW":
            kernels = kernel_weights(count)[nested.identified]
            weights = kernels[mse(kernels, simple).argmin()]
        elif self.method == "B" and count == 1:
            raise GmmSelectError("method='B' needs at least two nested models, to set K'w to zero.")
        else:
            weights = mse.minimise_from(0, self.method)
            if not weights[nested.identified].any():
                weights = mse.minimise_from(int(nested.identified.argmax()), self.method)
        # A first stage may serve in the average though it has no 2SLS estimate of its own.
        own = self.scan_nested(moments, nested)["estimate"]
        columns = {
            "n_moments": nested.sizes + moments.n_partialled,
            "converged": np.ones(count, dtype=bool),
            "estimate": np.vstack([np.full((count - len(own), own.shape[1]), np.nan), own]),
            "criterion": mse(np.eye(count), simple),
        }
        details = preliminary.details(nested.sizes) | {"attained": mse(weights[None], simple)}
        return Decision(Scan(nested.membership, columns), weights, None, details)

    def _fixed(self, nested: NestedModels) -> Vector:
        assert self.weights is not None
        known, weights = nested.sizes.tolist(), np.zeros(len(nested.sizes))
        if self.sizes is not None:
            refuse_unknown("number of instruments", self.sizes, known)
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

    def estimate(self, moments: Moments, decision: Decision) -> tuple[Vector, Matrix]:
        assert isinstance(moments, LinearMoments)
        nested = NestedModels.of(moments.system, decision.details["order"])
        fitted, kappa = nested.fitted(1 - below(decision.weights))[None], None
        if isinstance(solver := nested_fits(moments, nested, slice(None)).solver, KClass):
            # The models' roots Λ = 1 − 1/κ are averaged with the same weights.
            kappa = 1 / (decision.weights[None] @ (1 / solver.kappa()))
        return own_estimate(shrunk_fits(moments, fitted, kappa))

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        found = super().present(decision, blocks, nobs)
        plus, minus = kw_sums(decision.weights, decision.details["sizes"])
        found.lines.extend([("KW+", f"{plus:.3f}"), ("KW-", f"{minus:.3f}")])
        found.weight_notes.append(
            f"{{name}} weights first stages, not estimates: KW+ = {plus:.2f}, KW- = {minus:.2f}."
        )
        found.lines.append(("Criterion", f"{decision.details['attained'][0]:.6g}"))
        found.notes.append("The weights apply to nested first stages, not to their estimates.")
        if self.method == "B":
            found.notes.append("Method B removes the leading bias, and is poor in small samples.")
        return found
