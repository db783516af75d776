"""The constructors and the steps of `fit` that every model shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar, get_args

from gmmselect.arguments import explains_weights, refuse_unused
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.options import CandidatesLike, parse_candidates
from gmmselect.candidates.sets import NestedSets
from gmmselect.data.columns import Block
from gmmselect.design.checks import (
    refuse_endogenous_constant,
    refuse_totals,
    require_endogenous,
    warn_of_references,
)
from gmmselect.design.from_arrays import design_from_arrays
from gmmselect.design.from_formula import design_from_formula
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.restrictions import with_left_out
from gmmselect.errors import FormulaError, counted, is_quiet, noted, one_of
from gmmselect.fitting.checks.requirements import require_test
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import PreparedModel, run
from gmmselect.fitting.specification import Specification
from gmmselect.formula.scope import capture_scope
from gmmselect.literals import InferenceName, LeftOut, MissingPolicy
from gmmselect.methods.base import Procedure
from gmmselect.models.statsmodels_base import StatsmodelsModel
from gmmselect.moments.linear.restricted.source import RestrictedSource
from gmmselect.moments.linear.source import LinearSource
from gmmselect.results.results import MODELS, results_of

Self = TypeVar("Self", bound="Model")
_CHOOSERS = "FMSC, MomentSelection or ModelAveraging"


class Model(StatsmodelsModel):
    """What every model is built from: arrays, or with `from_formula` a formula."""

    #: Whether each instrument term is a block when none is declared suspect.
    _term_blocks: ClassVar[bool] = False
    #: Whether each instrument column is.
    _column_blocks: ClassVar[bool] = False
    #: Whether `candidates` means anything to this model.
    _has_candidates: ClassVar[bool] = True
    #: Whether it has a criterion that can guide `candidates="search"`.
    _can_search: ClassVar[bool] = False
    #: Whether it fits a model with no endogenous regressor.
    _allows_ols: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("gmmselect."):
            MODELS[cls.__name__] = cls._of

    @explains_weights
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
        missing: MissingPolicy = "raise",
        left_out: LeftOut | None = None,
    ) -> None:
        """A model from arrays, which mean what they mean in statsmodels' `IV2SLS`.

        Parameters
        ----------
        endog : array or Series
            The outcome.
        exog : array or DataFrame
            Every regressor. A constant, or one that equals a column of `instrument`, is a control.
        instrument : array or DataFrame
            Every baseline instrument, controls included.
        suspect : dict, array or DataFrame, optional
            Blocks of suspect instruments: name to columns, or a matrix whose columns are blocks.
        candidates : "all", "nested", "search" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline. "search" finds the best
            sets without listing them, for a criterion that rests on J.
        weights : array, optional
            Row weights, as in WLS.
        absorb : array or DataFrame, optional
            Fixed effects to absorb.
        missing : "raise" or "drop"
            What to do with incomplete rows.
        left_out : "drop" or "control", optional
            What becomes of a suspect instrument that a candidate does not use. Make it a control
            if it may affect the outcome directly and is correlated with the other instruments.
            If it is not stated, the estimate drops it, and the interval allows for both.
        """
        stated = self._read_left_out(left_out)
        with noted() as cautions:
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
        self._specification = self._specify(with_left_out(design, stated), candidates, cautions)

    @classmethod
    @explains_weights
    def from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        candidates: CandidatesLike = "all",
        weights: Any = None,
        absorb: Any = None,
        missing: MissingPolicy = "drop",
        eval_env: Any = 0,
        unit: str | None = None,
        time: str | None = None,
        left_out: LeftOut | None = None,
    ) -> Self:
        """A model from ``outcome ~ controls + [endogenous ~ baseline + suspect(...)]``.

        Parameters
        ----------
        formula : str
            Every part is patsy, and so Python code: use only formulas that you trust.
            ``optional(w)`` marks a regressor that a candidate may leave out, and
            ``shift_share(shares, shocks, by=industry)`` is a Bartik instrument. For `LinearIV`, a
            formula with no bracket is OLS.
        data : DataFrame
            A pandas or polars frame, or a dict of columns.
        subset : array, optional
            A mask, or the labels of the rows to use.
        candidates : "all", "nested", "search" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline. "search" finds the best
            sets without listing them, for a criterion that rests on J.
        weights : str or array, optional
            Row weights, as in WLS.
        absorb : str, list of str or array, optional
            Fixed effects to absorb; ``"court:year"`` is one effect for each combination.
        missing : "drop" or "raise"
            What to do with incomplete rows.
        eval_env : int or mapping
            Where to find names that are not columns: so many frames above the caller.
        unit, time : str, optional
            Columns or index levels. ``lag(x, k)``, ``lead(x, k)`` and ``diff(x, k)`` in the formula
            then go by the calendar within a unit, and so do HAC and panel errors.
        left_out : "drop" or "control", optional
            What becomes of a suspect instrument that a candidate does not use. Make it a control
            if it may affect the outcome directly and is correlated with the other instruments.
            If it is not stated, the estimate drops it, and the interval allows for both.

        Returns
        -------
        Model
            A model of this class, ready to `fit`.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
        >>> gs.FMSC.from_formula(formula, gs.datasets.consumption())
        <FMSC: dc, 198 rows, 2 suspect blocks>
        """
        with noted() as cautions:
            design = design_from_formula(
                formula,
                data,
                subset=subset,
                weights=weights,
                absorb=absorb,
                missing=missing,
                unit=unit,
                time=time,
                scope=capture_scope(eval_env, reference=2),
                term_blocks=cls._term_blocks,
                left_out=cls._read_left_out(left_out),
                allows_ols=cls._allows_ols,
            )
        return cls._of(cls._specify(design, candidates, cautions))

    @classmethod
    def _of(cls: type[Self], specification: Specification) -> Self:
        model = cls.__new__(cls)
        model._specification = specification
        return model

    @classmethod
    def _source_of(cls, design: LinearDesign) -> LinearSource:
        return LinearSource(design, cls._column_blocks)

    @classmethod
    def _check_optional(cls, doubtful: tuple[Block, ...]) -> None:
        if doubtful and not cls._has_candidates:
            raise FormulaError(
                f"optional() is for {_CHOOSERS}, which can leave a regressor out. "
                f"{cls.__name__} fits one set of regressors: keep the term or remove it."
            )

    @classmethod
    def _specify(
        cls, design: LinearDesign, candidates: CandidatesLike, cautions: list[str]
    ) -> Specification:
        cls._check_optional(design.doubtful)
        names = dict.fromkeys(block.name for block in design.doubtful + design.blocks)
        sets = cls._read_candidates(candidates, list(names))
        require_endogenous(design, cls._allows_ols)
        refuse_totals(design)
        refuse_endogenous_constant(design)
        source = RestrictedSource(design) if design.doubtful else cls._source_of(design)
        with noted(cautions):
            if design.left_out == "control":
                warn_of_references(design)
            if isinstance(sets, NestedSets):
                source.warn_of_level_order()
        return Specification.of(source, sets, cautions)

    @classmethod
    def _read_candidates(cls, candidates: CandidatesLike, blocks: Sequence[str]) -> Candidates:
        default = isinstance(candidates, str) and candidates == "all"
        refuse_unused("candidates", not (default or cls._has_candidates), _CHOOSERS)
        sets = parse_candidates(candidates, blocks)
        if not cls._can_search:
            sets.require_fixed(cls.__name__)
        return sets

    @classmethod
    def _read_left_out(cls, left_out: str | None) -> str | None:
        if left_out is None:
            return None
        left_out = one_of("left_out", left_out, get_args(LeftOut))
        refuse_unused("left_out", left_out == "control" and not cls._has_candidates, _CHOOSERS)
        return left_out

    def _run(
        self, prepared: PreparedModel, procedure: Procedure, use_t: bool | None, inference: str
    ) -> Any:
        inference = one_of("inference", inference, get_args(InferenceName))
        require_test(inference, prepared.specification.about, procedure)
        # Where no warning is shown, the checks wait until a summary asks for their notes.
        return self._results(run(prepared, procedure, use_t, inference, defer=is_quiet()))

    def _results(self, fit: Fit) -> Any:
        """The results' model is a new one if rows had to go."""
        same = fit.specification is self._specification
        return results_of(self if same else self._of(fit.specification), fit)

    def __repr__(self) -> str:
        about = self._specification.about
        return (
            f"<{type(self).__name__}: {about.outcome}, {counted(about.nobs, 'row')}, "
            f"{counted(len(about.block_names), 'suspect block')}>"
        )
