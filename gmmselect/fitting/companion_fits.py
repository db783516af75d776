"""The regressions that a paper sets beside an IV fit, on its rows and under its covariance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain, compress

import numpy as np

from gmmselect.arrays import Integers
from gmmselect.candidates.sets import AllSubsets
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.subsets import as_regression
from gmmselect.errors import quiet
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import PreparedModel, prepare, run_beside
from gmmselect.fitting.specification import Specification
from gmmselect.moments.covariance.sectors import are_plain_controls
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.estimators import OLS
from gmmselect.moments.linear.source import LinearSource


@dataclass(frozen=True, eq=False)
class CompanionFits:
    """OLS fits with the controls and instruments of the chosen set, or of an average's full set."""

    fit: Fit
    #: The design with just that set's regressors, and the places of its excluded instruments.
    design: LinearDesign
    instruments: Integers

    @classmethod
    def of(cls, fit: Fit, source: LinearSource) -> CompanionFits:
        """A block such as ``suspect(x)`` is left out: it would fit the first stage exactly."""
        about, chosen = fit.about, fit.decision.selected
        blocks = (
            fit.diagnosed.membership[0] if chosen is None else fit.decision.scan.membership[chosen]
        )
        source = source.unrestricted(blocks)[0]
        design, used = (
            source.design,
            blocks & ~np.isin(about.block_names, source.self_instrumenting()),
        )
        names = dict.fromkeys(chain(about.baseline, *compress(about.block_instruments, used)))
        places = dict(zip(design.names(design.instruments), design.instruments, strict=True))
        return cls(
            fit, design, np.array([places[name] for name in names if name in places], dtype=int)
        )

    def ols(self) -> Fit:
        """The outcome on the endogenous regressors."""
        return self._regression(self.design.outcome, self.design.endogenous)

    def first_stages(self) -> list[Fit]:
        """Each endogenous regressor on the instruments."""
        return [self._regression(column, self.instruments) for column in self.design.endogenous]

    def reduced_form(self) -> Fit:
        """The outcome on the instruments."""
        return self._regression(self.design.outcome, self.instruments)

    def _regression(self, outcome: int, regressors: Integers) -> Fit:
        fit = self.fit
        assert fit.covariance is not None
        covariance = replace(fit.covariance, windmeijer=False)
        inference = "conventional" if fit.inference == "conventional" else "auto"
        with quiet():
            source = LinearSource(as_regression(self.design, outcome, regressors))
            model = Specification.of(source, AllSubsets(), ())
            if (
                covariance.sectors
                and are_plain_controls(source.design, model.about.param_names).all()
            ):
                # No shock enters it, so it takes the errors of a model without shares.
                prepared = prepare(model, None, None, Estimation(OLS), inference)
            else:
                prepared = PreparedModel.of(model, covariance, Estimation(OLS), [])
            return run_beside(fit, prepared, (), inference)
