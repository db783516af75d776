"""A model before it is fitted: its description, its candidates, and the rows if it has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Vector
from gmmselect.candidates.base import Candidates
from gmmselect.design.targets import TargetLike, Targets, parse_targets
from gmmselect.errors import NotAvailableError, noted
from gmmselect.formula.prediction import Predictor
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.description import Description
from gmmselect.moments.equations.description import SystemDescription
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.source import RegressionSource, Source


class RowsRemovedError(NotAvailableError, AttributeError):
    """An attribute that needs removed rows. Table tools probe for such with `hasattr`."""


@dataclass(frozen=True, eq=False)
class Specification:
    """A model's data and candidates. `source` is None in a saved result that holds no rows."""

    about: Description
    candidates: Candidates
    source: Source | None
    predictor: Predictor | None

    @classmethod
    def of(cls, source: Source, candidates: Candidates, cautions: Sequence[str]) -> Specification:
        """Check `source`. `cautions` is what has been warned of so far."""
        with noted(list(cautions)) as noticed:
            source.check()
        about = replace(source.describe(), cautions=tuple(noticed))
        return cls(about, candidates, source, source.predictor())

    def with_source(self, source: Source) -> Specification:
        """The same model on other rows."""
        return self.of(source, self.candidates, self.about.cautions)

    def built(self) -> Specification:
        """The same model with an exact count of its moments, which a source may put off."""
        if self.source is None or (source := self.source.built()) is self.source:
            return self
        about = replace(source.describe(), cautions=self.about.cautions)
        return replace(self, about=about, source=source)

    def of_candidate(self, blocks: Mask) -> Specification:
        """What describes and predicts one candidate. Its `source` still takes all parameters."""
        about, predictor = self.about.of_candidate(blocks), self.predictor
        if about is self.about:
            return self
        source = None if self.source is None else self.source.as_described(about)
        if predictor is not None:
            predictor, columns = predictor.only(np.array(about.predictor_columns))
            about = replace(about, predictor_columns=tuple(columns.tolist()))
        return replace(self, about=about, source=source, predictor=predictor)

    def require_source(self, need: str = "This") -> Source:
        """The source. If it was not saved, the error names `need`, the user's call."""
        if self.source is None:
            raise NotAvailableError(self._not_saved(need))
        return self.source

    def _not_saved(self, need: str) -> str:
        about, cause = self.about, "the rows, and the result was saved with remove_data=True"
        if isinstance(about, SystemDescription):
            cause += "" if about.is_linear else ", or a residual calls a function of your own"
        elif not about.has_outcome:
            cause = "your moment function, and the saved result stores no functions"
        return f"{need} needs {cause}. Fit the model again to get it."

    def regression_source(self, need: str) -> RegressionSource:
        """`require_source`, for a call that needs an outcome and regressors."""
        if isinstance(self.about, SystemDescription):
            raise AttributeError(
                f"A model of equations has no one {need}. Its results have resid, fittedvalues "
                "and predict() by equation."
            )
        if not self.about.has_outcome:
            raise AttributeError(f"A model of a moment function or a summary has no {need}.")
        source = self.held_source(need)
        assert isinstance(source, RegressionSource)
        return source

    def held_source(self, need: str) -> Source:
        """`require_source`, for an attribute."""
        if self.source is None:
            raise RowsRemovedError(self._not_saved(need))
        return self.source

    def linear_source(self, need: str) -> LinearSource:
        """`require_source`, for a call that needs one matrix of instruments."""
        source = self.regression_source(need)
        if not isinstance(source, LinearSource):
            raise NotAvailableError(f"{need} is not available for {self.about.kind_name}.")
        return source

    def moments(self, covariance: Covariance, estimation: Estimation) -> Moments:
        moments = self.require_source().moments(covariance, estimation)
        moments.listed = self.candidates.sets
        return moments

    def targets(self, target: TargetLike | None = None, weights: Any = None) -> Targets:
        """The given targets; by default the `main_params`. None may be fixed by constraints."""
        about = self.about
        if target is None:
            main = about.main_params
            target = list(main) if len(main) > 1 else main[0]
        targets = parse_targets(target, about.param_names, weights)
        about.refuse_fixed(targets.names, targets.linear)
        return targets

    def regression_part(self, params: Vector, new: Any) -> pd.Series:
        """The regressors of `new` rows times `params`."""
        if self.predictor is None:
            raise self.about.cannot_predict()
        regressors, index = self.predictor.regressors(new)
        return pd.Series(regressors[:, self.about.predictor_columns] @ params, index=index)
