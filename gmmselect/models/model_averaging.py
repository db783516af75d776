"""Averaging over instrument sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from gmmselect.arguments import (
    non_negative,
    refuse_unused,
    unit_weights,
    whole_number,
)
from gmmselect.candidates.base import MAX_CANDIDATES
from gmmselect.candidates.sets import AllSubsets
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, one_of
from gmmselect.fitting.checks.requirements import require_blocks
from gmmselect.fitting.run import prepare
from gmmselect.fitting.specification import Specification
from gmmselect.literals import CovType, CriterionName, EstimatorName, InferenceName, ScreenName
from gmmselect.methods.averaging.procedure import FixedWeights, ModelAveragingProcedure
from gmmselect.methods.averaging.screens import SCREENS
from gmmselect.methods.base import Procedure
from gmmselect.methods.criteria import CRITERIA, Criterion
from gmmselect.methods.selection.scoring import Rule
from gmmselect.models.association_candidates import candidates_for
from gmmselect.models.constructors import FromMoments, FromPanel
from gmmselect.models.rule_options import (
    Penalty,
    RuleLike,
    check_candidates,
    read_rules,
    with_amse_options,
)
from gmmselect.progress import one_job
from gmmselect.results.results import SelectionResults


class ModelAveraging(FromPanel, FromMoments):
    """Weight every candidate's estimate by a criterion (Martins and Gabriel 2014).

    No baseline is needed: if nothing is marked as suspect, each term or column is a block.

    References
    ----------
    Martins, L. F. and Gabriel, V. J. (2014). Linear instrumental variables model averaging
    estimation. *Computational Statistics & Data Analysis* 71.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
    >>> model = gs.ModelAveraging.from_formula(formula, gs.datasets.consumption())
    >>> results = model.fit(criterion="rmsc")
    >>> results.model_weights.round(2).to_dict()
    {'Baseline': 0.22, 'dc1': 0.25, 'dy1': 0.22, 'dc1 + dy1': 0.31}
    >>> print(f"{results.params['dy']:.3f} ({results.bse['dy']:.3f})")
    0.584 (0.161)
    """

    _term_blocks = True
    _can_search = True

    @one_job
    def fit(
        self,
        *,
        criterion: CriterionName | Criterion | Sequence[RuleLike] = "bic",
        penalty: Penalty | Sequence[Penalty] = None,
        sharpness: float = 1,
        screen: ScreenName | None = None,
        screen_size: int | None = None,
        model_weights: Any = None,
        first_stage_criterion: Literal["mallows", "cv"] = "mallows",
        target: TargetLike | None = None,
        target_weights: Any = None,
        estimator: EstimatorName | None = None,
        overdispersion: bool = True,
        start_weights: Any = None,
        maxiter: int | None = None,
        tol: float | None = None,
        center: bool | None = None,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        inference: InferenceName = "auto",
    ) -> SelectionResults:
        """Average the candidates, with weights proportional to exp(−sharpness·criterion/2).

        Parameters
        ----------
        criterion : str, Criterion, or a tuple of them
            "bic", "aic", "hqic", "rmsc", "ccic", "gr2" (where higher is better) or "amse". In a
            tuple, such as ``("bic", "rmsc")``, the earlier rules choose as in
            `MomentSelection.fit`, and the last weights the subsets of their choice.
        penalty : str, float or function, optional
            As in `MomentSelection.fit`.
        sharpness : float
            Zero weights equally, and large values approach selection.
        screen : None, "trim", "backward" or "split"
            Average over fewer candidates: the best ones; all subsets of the blocks that survive
            backward elimination; or the best on the first half of the rows, weighted on the second.
        screen_size : int, optional
            For "trim" and "split", the candidates kept: by default the root of their number. For
            "backward", the blocks kept: by default half of them, and at most ten.
        model_weights : dict, Series or array, optional
            Fixed weights in place of a criterion, which sum to one: by label, or in the order of
            `candidates`.
        first_stage_criterion, target, target_weights
            For "amse", as in `DonaldNewey.fit`.
        estimator : str, optional
            Any of `LinearIV.fit`'s, "2sls" by default; for other moments any of `GMM.fit`'s, with
            its defaults, but "gmm" for a system of formulas.
        overdispersion : bool
            For associations, as in `GMM.fit`. Candidates' J has the τ² of the non-outliers.
        start_weights, maxiter, tol
            For a moment function or equations, as in `GMM.fit`.
        center, cov_type, cov_kwds, use_t, inference
            As in `LinearIV.fit`. `cov_type` governs the criterion too.

        Returns
        -------
        Results
        """
        procedure: Procedure
        estimation = self._estimation(
            estimator, "2sls", center, start_weights, maxiter, tol, overdispersion
        )
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        model = prepared.specification
        require_blocks(model.about, "ModelAveraging")
        rules = read_rules(criterion, penalty, model.about) if model_weights is None else ()
        targets, rules = with_amse_options(
            rules, model, first_stage_criterion, target, target_weights
        )
        if model_weights is None:
            procedure = self._by_criterion(model, targets, rules, sharpness, screen, screen_size)
        else:
            changed = {
                "criterion": criterion != "bic",
                "penalty": penalty is not None,
                "sharpness": sharpness != 1,
                "screen": screen is not None or screen_size is not None,
            }
            for name, given in changed.items():
                refuse_unused(name, given, "weights from a criterion, and model_weights fixes them")
            model.candidates.require_fixed("model_weights")
            weights, keys = unit_weights(model_weights)
            names = None if keys is None else tuple(keys)
            procedure = FixedWeights(targets, model.candidates, weights, names)
        return self._run(prepared, procedure, use_t, inference)

    def _by_criterion(
        self,
        model: Specification,
        targets: Targets,
        rules: tuple[Rule, ...],
        sharpness: float,
        screen: str | None,
        size: int | None,
    ) -> ModelAveragingProcedure:
        earlier, rule = rules[:-1], rules[-1]
        if rule.is_test:
            raise GmmSelectError(
                f"Weights need one score for each candidate, which criterion={rule.name!r} does "
                f"not give. Use one of: {listed(CRITERIA)}."
            )
        check_candidates(model.candidates, rules)
        screen = None if screen is None else one_of("screen", screen, SCREENS)
        if screen is not None:
            model.candidates.require_fixed(f"screen={screen!r}")
        if screen == "split" and not model.about.can_resample:
            raise NotAvailableError(
                "screen='split' halves the rows, and a summary has none. Use screen='trim'."
            )
        refuse_unused("screen_size", size is not None and screen is None, "a screen")
        if screen == "backward" and earlier:
            raise GmmSelectError(
                "screen='backward' follows one criterion, and not a sequence. Use screen='trim'."
            )
        if screen == "backward" and not isinstance(model.candidates, AllSubsets):
            raise GmmSelectError(
                "screen='backward' finds its own candidates: leave candidates= out."
            )
        size = None if size is None else whole_number("screen_size", size, 1)
        if (
            screen == "backward"
            and 1 << min(size or 0, len(model.about.block_names)) > MAX_CANDIDATES
        ):
            raise GmmSelectError(
                f"screen_size={size} keeps that many blocks, whose subsets exceed the limit of "
                f"{MAX_CANDIDATES:,} candidates. Keep 22 or fewer."
            )
        sharpness = non_negative("sharpness", sharpness)
        candidates = candidates_for(model, rules, sharpness, screen)
        return ModelAveragingProcedure(targets, candidates, rule, sharpness, screen, size, earlier)
