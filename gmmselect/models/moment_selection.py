"""Selection of valid or relevant moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from gmmselect.arguments import probability, refuse_unused
from gmmselect.design.targets import TargetLike
from gmmselect.fitting.checks.requirements import require_blocks
from gmmselect.fitting.run import prepare
from gmmselect.literals import CovType, EstimatorName, GroupingRuleName, InferenceName
from gmmselect.methods.selection.cim import ConfidenceIntervalMethod
from gmmselect.methods.selection.procedure import MomentSelectionProcedure
from gmmselect.methods.selection.scoring import Rule
from gmmselect.models.association_candidates import candidates_for
from gmmselect.models.constructors import FromMoments, FromPanel
from gmmselect.models.rule_options import (
    Penalty,
    RuleLike,
    check_candidates,
    check_cim,
    is_cim,
    read_rules,
    with_amse_options,
)
from gmmselect.progress import one_job
from gmmselect.results.results import SelectionResults


class MomentSelection(FromPanel, FromMoments):
    """Find the valid moments (Andrews 1999), or the relevant ones.

    No baseline is needed: if nothing is marked as suspect, each term or column is a block.

    References
    ----------
    Andrews, D. W. K. (1999). Consistent moment selection procedures for generalized method of
    moments estimation. *Econometrica* 67.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
    >>> model = gs.MomentSelection.from_formula(formula, gs.datasets.consumption())
    >>> model.fit(criterion="bic").selected
    'dc1'
    """

    _term_blocks = True
    _can_search = True

    @one_job
    def fit(
        self,
        *,
        criterion: RuleLike | GroupingRuleName | Sequence[RuleLike] = "bic",
        penalty: Penalty | Sequence[Penalty] = None,
        test_level: float | None = None,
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
        """Score or test every candidate, and choose one.

        Parameters
        ----------
        criterion : str, Criterion, or a tuple of them
            For validity: "bic", "aic", "hqic", "downward" or "upward". For relevance: "rmsc",
            "ccic", "gr2" or "amse". In a tuple, such as ``("bic", "ccic")``, each later rule
            chooses among the subsets of the earlier choice. "cim" is the confidence-interval method
            of Windmeijer, Liang, Hartwig and Bowden (2021), for ``left_out="control"``.
        penalty : str, float or function, optional
            Replaces a criterion's own: "aic", "bic" or "hqic" for κ = 2, ln n or 2.01·ln ln n for
            each over-identifying moment; a number for κ; or ``f(n_overid, nobs)`` for the whole
            penalty. For RMSC, "bic" is its own ln√n/√n. A tuple gives one for each rule in a
            sequence.
        test_level : float, optional
            The level of each J test in a testing rule; 0.276/ln n by default, and 0.1/ln n for
            "cim".
        first_stage_criterion, target, target_weights
            For "amse", as in `DonaldNewey.fit`.
        estimator : str, optional
            Any of `LinearIV.fit`'s, "gmm" by default; for other moments any of `GMM.fit`'s, with
            its defaults, but "gmm" for a system of formulas.
        overdispersion : bool
            For associations, as in `GMM.fit`. Candidates' J has the τ² of the non-outliers.
        start_weights, maxiter, tol
            For a moment function or equations, as in `GMM.fit`.
        center, cov_type, cov_kwds, use_t, inference
            As in `LinearIV.fit`. `cov_type` governs the criterion too: "nonrobust" gives
            Sargan's J.

        Returns
        -------
        Results
        """
        about, candidates = self._specification.about, self._specification.candidates
        if test_level is not None:
            test_level = probability("test_level", test_level)
        rules: tuple[Rule, ...] = ()
        if by_overlap := is_cim(criterion):
            check_cim(self._specification, penalty)
        else:
            rules = read_rules(criterion, penalty, about)
            check_candidates(candidates, rules)
            refuse_unused(
                "test_level",
                test_level is not None and not any(rule.is_test for rule in rules),
                "criterion='downward', 'upward' or 'cim'",
            )
        estimation = self._estimation(
            estimator, "gmm", center, start_weights, maxiter, tol, overdispersion
        )
        prepared = prepare(self._specification, cov_type, cov_kwds, estimation, inference)
        model = prepared.specification
        require_blocks(model.about, "MomentSelection")
        targets, rules = with_amse_options(
            rules, model, first_stage_criterion, target, target_weights
        )
        if by_overlap:
            return self._run(
                prepared, ConfidenceIntervalMethod(targets, test_level), use_t, inference
            )
        procedure = MomentSelectionProcedure(
            targets, candidates_for(model, rules), rules, test_level
        )
        return self._run(prepared, procedure, use_t, inference)
