"""The focused moment selection criterion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gmmselect.arguments import flag, suggests_keywords
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import GmmSelectError, listed, one_of
from gmmselect.models.base import Model
from gmmselect.models.records import Estimation
from gmmselect.models.requirements import require_baseline, require_blocks
from gmmselect.models.results import Results
from gmmselect.moments.linear import ESTIMATORS
from gmmselect.search.focused import Focused


class FMSC(Model):
    """Choose the moments that minimise the estimated MSE of a target (DiTraglia 2016).

    The baseline is taken as valid, and must identify the model. Suspect moments may be slightly
    wrong: they are used when the variance that they save outweighs the bias that they bring.
    """

    @suggests_keywords
    def fit(
        self,
        *,
        target: TargetLike | None = None,
        target_weights: Any = None,
        positive_part: bool = False,
        estimator: str | None = None,
        center: bool = True,
        cov_type: str = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> Results:
        """Score every candidate, and choose the best.

        Parameters
        ----------
        target : str, dict, Series, array, function or list, optional
            A parameter's name, linear weights, a function of the named parameters, or a list of
            these. The default is the endogenous regressor, if there is just one.
        target_weights : vector or matrix, optional
            The weights of a list of targets, whose FMSCs are added up.
        positive_part : bool
            Whether to truncate the estimated squared bias at zero.
        estimator : str, optional
            Any of `LinearIV.fit`'s; "2sls" by default.
        center, cov_type, cov_kwds, use_t
            As in `LinearIV.fit`. `cov_type` governs the criterion too.
        """
        estimation = Estimation(one_of("estimator", estimator or "2sls", ESTIMATORS), center)
        model, moments = self._prepare(cov_type, cov_kwds, estimation)
        require_blocks(model._description, "FMSC")
        require_baseline(model._description, moments, "FMSC")
        targets = model._required_targets(target, target_weights)
        procedure = Focused(targets, model._candidates, flag("positive_part", positive_part))
        results = Results._of(model, moments, estimation, procedure, use_t)
        model._warn_if_weak(moments.baseline)
        return results

    def _required_targets(self, target: TargetLike | None, weights: Any = None) -> Targets:
        focus = self._description.focus
        if target is None and len(focus) > 1:
            raise GmmSelectError(
                f"FMSC needs a target, as the best moments differ between {listed(focus)}. "
                f"Pass target={focus[0]!r}, or a list of targets."
            )
        return self._targets(target, weights)
