"""The constructors and the steps of `fit` that every model shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from gmmselect.arguments import flag, refuse_unused, suggests_keywords
from gmmselect.candidates.sets import Candidates, CandidatesLike, parse_candidates
from gmmselect.design.from_arrays import design_from_arrays
from gmmselect.design.from_formula import capture_scope, design_from_formula
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.targets import TargetLike, Targets, parse_targets
from gmmselect.errors import DataError, OrderWarning, counted, listed, warn
from gmmselect.fitting.cautions import warn_of_many_effects
from gmmselect.fitting.covariance_options import check_clusters, read_covariance
from gmmselect.fitting.records import Description, Estimation
from gmmselect.formula.prediction import Predictor
from gmmselect.formula.slips import warn_of_totals
from gmmselect.models.statsmodels_base import StatsmodelsModel
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.sources.linear import LinearSource, Source

Self = TypeVar("Self", bound="Model")


class Model(StatsmodelsModel):
    """What every model is built from: arrays, or with `from_formula` a formula."""

    #: Whether each instrument term is a block when none is declared suspect.
    _term_blocks: ClassVar[bool] = False
    #: Whether each instrument column is.
    _column_blocks: ClassVar[bool] = False
    #: Whether `candidates` means anything to this model.
    _has_candidates: ClassVar[bool] = True
    _candidates: Candidates

    @suggests_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        instrument: Any,
        *,
        suspect: Any = None,
        candidates: CandidatesLike = "all",
        weights: Any = None,
        absorb: Any = None,
        missing: str = "raise",
    ) -> None:
        """A model from arrays, which mean what they mean in statsmodels' `IV2SLS`.

        Parameters
        ----------
        endog : array or Series
            The outcome.
        exog : array or DataFrame
            Every regressor. One that equals a column of `instrument` is a control.
        instrument : array or DataFrame
            Every baseline instrument, controls included.
        suspect : dict, array or DataFrame, optional
            Blocks of suspect instruments: name to columns, or a matrix whose columns are blocks.
        candidates : "all", "nested" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline.
        weights : array, optional
            Row weights, as in WLS.
        absorb : array or DataFrame, optional
            Fixed effects to absorb.
        missing : "raise" or "drop"
            What to do with incomplete rows.
        """
        design = design_from_arrays(
            endog,
            exog,
            instrument,
            suspect=suspect,
            weights=weights,
            absorb=absorb,
            missing=missing,
            term_blocks=self._term_blocks,
        )
        self._set_design(design, candidates)

    @classmethod
    @suggests_keywords
    def from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        candidates: CandidatesLike = "all",
        weights: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """A model from ``outcome ~ controls + [endogenous ~ baseline + suspect(...)]``.

        Parameters
        ----------
        formula : str
            Every part is patsy, and so Python code: use only formulas that you trust.
        data : DataFrame
            A pandas or polars frame, or a dict of columns.
        subset : array, optional
            A mask, or the labels of the rows to use.
        candidates : "all", "nested" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline.
        weights : str or array, optional
            Row weights, as in WLS.
        absorb : str, list of str or array, optional
            Fixed effects to absorb; ``"court:year"`` is one effect for each combination.
        missing : "drop" or "raise"
            What to do with incomplete rows.
        eval_env : int or mapping
            Where to find names that are not columns: so many frames above the caller.
        """
        design = design_from_formula(
            formula,
            data,
            subset=subset,
            weights=weights,
            absorb=absorb,
            missing=missing,
            scope=capture_scope(eval_env, reference=2),
            term_blocks=cls._term_blocks,
        )
        model = cls.__new__(cls)
        model._set_design(design, candidates)
        return model

    def _set_design(self, design: LinearDesign, candidates: CandidatesLike) -> None:
        self._candidates = self._read_candidates(
            candidates, [block.name for block in design.blocks]
        )
        self._set_source(LinearSource(design, self._column_blocks))
        warn_of_totals(design)
        if self._candidates.kind == "nested":
            self._warn_of_level_order()

    @classmethod
    def _read_candidates(cls, candidates: CandidatesLike, blocks: Sequence[str]) -> Candidates:
        default = isinstance(candidates, str) and candidates == "all"
        choosers = "FMSC, MomentSelection or ModelAveraging"
        refuse_unused("candidates", not (default or cls._has_candidates), choosers)
        return parse_candidates(candidates, blocks)

    def _set_source(self, source: Source) -> None:
        self._source, self._description = source, source.describe()
        self._predictor = source.predictor() if isinstance(source, LinearSource) else None

    @classmethod
    def _restored(
        cls: type[Self],
        description: Description,
        candidates: Candidates,
        source: Source | None,
        predictor: Predictor | None,
    ) -> Self:
        model = cls.__new__(cls)
        model._description, model._candidates = description, candidates
        model._source, model._predictor = source, predictor
        return model

    def _prepare(
        self: Self, cov_type: str, cov_kwds: Mapping[str, Any] | None, estimation: Estimation
    ) -> tuple[Self, Moments]:
        """The moments, and their model: a new one if rows had to go."""
        model, source = self, self._rows("fit")
        flag("center", estimation.center)
        covariance, missing = read_covariance(cov_type, cov_kwds, source.sample, self.nobs)
        if missing.any():
            if source.sample.missing == "raise":
                what = "cluster" if covariance.clusters else "time"
                raise DataError(
                    f"The {what} is missing in {counted(int(missing.sum()), 'row')}. Fill it in, "
                    "or build the model with missing='drop'."
                )
            source = source.without(missing)
            model = self._restored(self._description, self._candidates, None, None)
            model._set_source(source)
            covariance, _ = read_covariance(cov_type, cov_kwds, source.sample, model.nobs)
        check_clusters(covariance)
        moments = model._moments(covariance, estimation)
        if isinstance(moments, LinearMoments):
            warn_of_many_effects(moments, counts_rows=self._column_blocks)
        return model, moments

    def _moments(self, covariance: Covariance, estimation: Estimation) -> Moments:
        moments = self._rows().moments(covariance, estimation)
        moments.listed = self._candidates.sets
        return moments

    def _targets(self, target: TargetLike | None = None, weights: Any = None) -> Targets:
        """The given targets; by default the parameters in focus."""
        about = self._description
        if target is None:
            target = list(about.focus) if len(about.focus) > 1 else about.focus[0]
        return parse_targets(target, about.param_names, weights)

    def _warn_of_level_order(self) -> None:
        terms = self._linear_rows("fit").design.factor_terms
        # A block that is one of a factor's columns has the level in its name.
        if terms and sum("[" in name for name in self._description.block_names) > 1:
            warn(
                f"The columns of {listed(terms)} are nested in the order of their levels, which "
                "says nothing of their strength. Make each term one block with suspect(), or use "
                "order='strength' in a many-instrument model.",
                OrderWarning,
            )

    def __repr__(self) -> str:
        about = self._description
        return (
            f"<{type(self).__name__}: {about.outcome}, {counted(about.nobs, 'row')}, "
            f"{counted(len(about.block_names), 'suspect block')}>"
        )
