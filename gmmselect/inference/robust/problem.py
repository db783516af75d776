"""A robust test of one target: it picks the restricted model, and checks the assumptions."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import (
    ConvergenceError,
    GmmSelectError,
    NotAvailableError,
    WeakInstrumentWarning,
    counted,
    quiet,
    warn,
)
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.inference.nonlinear_targets import (
    LevelSets,
    MonotoneBranches,
    as_ratio,
    involved,
    target_function,
)
from gmmselect.inference.robust.expansions import (
    Expansion,
    LinearExpansion,
    MomentsExpansion,
)
from gmmselect.inference.robust.methods import RobustMethod
from gmmselect.inference.robust.restricted import RestrictedModel
from gmmselect.inference.robust.restricted_estimates import RestrictedEstimates
from gmmselect.inference.robust.restricted_linear import LinearRestrictedModel
from gmmselect.inference.robust.restricted_nonlinear import NonlinearRestrictedModel
from gmmselect.lazy import cached_property
from gmmselect.moments.effective_f import WEAK_F
from gmmselect.moments.interface import Moments
from gmmselect.moments.products import Products
from gmmselect.moments.wild import RademacherSigns

#: A search that is cut short within this place, about 27 standard errors, may have missed a piece.
_NEAR = 4


@dataclass(frozen=True, eq=False)
class RobustProblem(Invertible):
    """`trusted` and `suspect` are blocks. The test rests on the baseline and the trusted ones."""

    moments: Moments
    trusted: Mask
    suspect: Mask
    target: Targets
    method: RobustMethod
    wald: bool = False
    flips: RademacherSigns | None = None
    #: Another test of this target, on the same moments and in the same form. See `sharing`.
    beside: RobustProblem | None = None

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.method.label

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        if self._branches is None:
            return self._test(values)
        # A value is accepted if any parameter that gives it is, and so never if none does.
        found = np.tile([np.inf, 0.0], (len(values), 1))
        for row, value in zip(found, values, strict=True):
            roots = self._branches.preimage(value)
            if len(roots):
                statistics, pvalues = self._test(roots)
                row[:] = statistics[pvalues.argmax()], pvalues.max()
        return found[:, 0], found[:, 1]

    def _test(self, values: Vector) -> tuple[Vector, Vector]:
        """At values of what is searched, of which one is accepted if its neighbours are."""
        found = np.array(self.method.test(self._restricted, values))
        for j, value in enumerate(values.tolist()):
            if len(near := self._restricted.neighbours(value)):
                beside = np.array(self.method.test(self._restricted, near))
                if beside[1].min() > found[1, j]:
                    found[:, j] = beside[:, beside[1].argmin()]
        return found[0], found[1]

    def _off_zero(self, pieces: Intervals, alpha: float) -> Intervals:
        """The search can miss a jump of the statistic at zero, where the p-value is reported."""
        line, holds = self._restricted, any(low <= 0 <= high for low, high in pieces)
        with suppress(NotAvailableError):
            if holds and len(line.neighbours(0)) and self._test(np.zeros(1))[1] <= alpha:
                gap = 10 * line.tolerance * line.scale
                below = [(low, min(high, -gap)) for low, high in pieces if low < -gap]
                return below + [(max(low, gap), high) for low, high in pieces if high > gap]
        return pieces

    def pieces(self, alpha: float) -> Intervals:
        if self.flips is not None and (self.flips.count + 1) * alpha < 1 - 1e-9:
            raise GmmSelectError(
                f"With bootstrap={self.flips.count} no p-value is as low as alpha={alpha:g}. Use "
                f"more draws, such as {round(50 / alpha) - 1:,}."
            )
        pieces = self._off_zero(self.method.invert(self._restricted, alpha), alpha)
        self._warn_if_cut_short(pieces)
        return pieces if self._branches is None else self._branches.image(pieces)

    def note_on(self, value: float) -> str:
        judged = value if self._branches else self._restricted.tested_value(value)
        if judged == value:
            return ""
        return f"This is the test at {judged:.4g}: further out, a few rows swamp the moments."

    def sharing(self, other: Invertible | None) -> RobustProblem:
        """This test, reusing what it can of the work of an `other` test of the same target."""
        is_alike = (
            isinstance(other, RobustProblem)
            and (other.moments is self.moments and other.wald == self.wald)
            and np.array_equal(other.trusted, self.trusted)
        )
        return replace(self, beside=cast(RobustProblem, other)) if is_alike else self

    def require_testable(self) -> None:
        """Raise now what the test would refuse."""
        _ = self._restricted

    def warn_of_assumptions(self) -> None:
        """Warn if the other parameters are weakly identified."""
        # What the test refuses is refused before anything is said of it.
        self.require_testable()
        strength = self.strength_of_others()
        if strength < WEAK_F:
            warn(
                f"With {self._searched.names[0]} held fixed, the other parameters are weakly "
                f"identified (effective F {strength:.2f}). They are estimated at each value, so "
                "the test may not have its stated level; method='ar' depends on them least.",
                WeakInstrumentWarning,
            )

    def _warn_if_cut_short(self, pieces: Intervals) -> None:
        for edge in self._restricted.edges:
            value = float(self._restricted.values_at(np.array(edge)))
            accepted = any(low <= value <= high for low, high in pieces)
            if accepted or abs(edge) < _NEAR:
                warn(
                    f"The test cannot be computed beyond {self._searched.names[0]} = {value:.4g}. "
                    f"It {'accepts' if accepted else 'rejects'} that value, so the set "
                    f"{'holds' if accepted else 'leaves out'} all that lies beyond. For a moment "
                    "function, state the range that the model allows with bounds=."
                )

    @cached_property
    def estimate(self) -> tuple[Vector, Matrix]:
        """From the trusted moments, with its covariance. Searches start here."""
        fits = self.moments.fit_one(self.trusted)
        if not fits.converged[0]:
            raise ConvergenceError(
                "A robust test starts from the fit of the moments that it rests on, which did not "
                "converge. Try another estimator; for a moment function, other start_params or "
                "bounds."
            )
        identity = np.eye(len(self.moments.param_names))
        return fits.params[0], fits.variance(identity)[0] / self.moments.nobs

    @property
    def _errors(self) -> Vector:
        return np.sqrt(np.abs(self.estimate[1].diagonal()))

    @cached_property
    def _involved(self) -> Mask:
        if self.target.is_linear:
            return np.asarray(self.target.linear[0] != 0)
        return involved(self.target, self.estimate[0], self._errors)

    @cached_property
    def _searched(self) -> Targets:
        """The target; or its parameter, if it is a function of only one."""
        if self.target.is_linear or self._involved.sum() > 1:
            return self.target
        name = self.target.param_names[self._involved.argmax()]
        return replace(
            self.target, names=(name,), linear=1.0 * self._involved[None], functions=(None,)
        )

    @cached_property
    def _branches(self) -> MonotoneBranches | None:
        if self._searched is self.target:
            return None
        function, params = target_function(self.target), self.estimate[0]
        return MonotoneBranches(
            lambda x: function(np.where(self._involved, x, params)), self._restricted
        )

    @cached_property
    def _ratio(self) -> Matrix | None:
        """The searched target's numerator and denominator, if both are linear: the weights on the
        parameters, and then a constant."""
        rows = np.zeros((2, len(self._involved) + 1))
        if self._searched.is_linear:
            rows[0, :-1], rows[1, -1] = self._searched.linear[0], 1
            return rows
        params, errors = self.estimate[0], self._errors[self._involved]
        if (found := as_ratio(self.target, params, self._involved, errors)) is None:
            return None
        rows[:, np.append(self._involved, True)] = found
        return rows

    @property
    def _used_suspects(self) -> Mask | None:
        return self.suspect if self.method.reads_suspects else None

    @cached_property
    def _products(self) -> Products | None:
        """None unless the moments are linear in the parameters."""
        target = self._searched
        gradient = target.linear if target.is_linear else np.diag(1.0 * self._involved)
        return self.moments.products(self.trusted, self._used_suspects, gradient, self.wald)

    @cached_property
    def _restricted(self) -> RestrictedModel:
        products, target, flips, beside = self._products, self._searched, self.flips, self.beside
        expansion: Expansion
        if products is None:
            expansion = MomentsExpansion(
                self.moments, self.trusted, self._used_suspects, self.wald, flips
            )
            self._require_clusters(expansion.n_trusted)
        else:
            self._require_clusters(products.n_trusted)
            products.require_testable()
            draws = products.draws(flips) if flips else None
            if self._ratio is not None:
                return LinearRestrictedModel(products, self._ratio, draws)
            expansion = LinearExpansion(products, products.reduced_form, draws)
        if beside and isinstance(other := beside._restricted, NonlinearRestrictedModel):
            if beside.flips is flips and beside.method.reads_suspects == self.method.reads_suspects:
                return other
            if np.array_equal(other.estimates.expansion.free, expansion.free):
                return NonlinearRestrictedModel(expansion, other.estimates, target.names[0])
        estimates = RestrictedEstimates(expansion, target, *self.estimate)
        return NonlinearRestrictedModel(expansion, estimates, target.names[0])

    def strength_of_others(self) -> float:
        """The least effective F of the other parameters, in the model with the target held fixed.

        As in a first stage, a derivative's variance is taken about its mean, whatever the form.
        """
        moments, target = self.moments, self._searched
        free = self._products.free if self._products else np.ones_like(self._involved)
        if free.sum() == 1:
            return np.inf
        expansion: Expansion
        with quiet():
            products = moments.products(self.trusted, None, np.diag(1.0 * self._involved), True)
            if products is None:
                expansion = MomentsExpansion(moments, self.trusted, None, wald=True)
            else:
                expansion = LinearExpansion(products, products.reduced_form_for_one, None)
        if products and products.strength_at_ols and target.is_linear:
            params, errors = products.ols, np.linalg.norm(products.to_params, axis=1)
        else:
            params, errors = self.estimate[0], self._errors
        moves = LevelSets(target, params, errors).directions(params, free)[1:]
        return expansion.terms_at(params).combined(np.pad(moves, ((0, 0), (1, 0)))[None]).strength()

    def _require_clusters(self, n_moments: int) -> None:
        """The score form's D always lies within its own covariance's range. Wald's does not."""
        clusters = self.moments.covariance.n_clusters or np.inf
        if self.wald and self.method.reads_strength and 1 < n_moments < clusters <= 2 * n_moments:
            raise NotAvailableError(
                f"With form='wald', {self.method.label} needs more than two clusters for each "
                f"moment, but there are {clusters} for {counted(n_moments, 'moment')}. Use "
                "form='score'."
            )
