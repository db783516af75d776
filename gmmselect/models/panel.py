"""The constructor of the models that also take a dynamic panel."""

from __future__ import annotations

from typing import Any, Literal, TypeVar

from gmmselect.arguments import explains_weights
from gmmselect.candidates.options import CandidatesLike
from gmmselect.design.from_formula import capture_scope
from gmmselect.errors import GmmSelectError, noted
from gmmselect.fitting.specification import Specification
from gmmselect.literals import MissingPolicy, PanelTransform
from gmmselect.memory import room_for
from gmmselect.models.base import Model
from gmmselect.moments.panel.from_formula import design_from_panel
from gmmselect.moments.panel.instruments import FEWER
from gmmselect.moments.panel.source import PanelSource

Self = TypeVar("Self", bound="PanelModel")


class PanelModel(Model):
    """A model that can be built from a dynamic panel."""

    @classmethod
    @explains_weights
    def from_panel(
        cls: type[Self],
        formula: str,
        data: Any,
        unit: str,
        time: str,
        *,
        transform: PanelTransform = "difference",
        time_effects: bool | Literal["level", "both"] = False,
        subset: Any = None,
        candidates: CandidatesLike = "all",
        weights: Any = None,
        absorb: None = None,
        missing: MissingPolicy = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Difference or system GMM for a panel with unit effects.

        `fit` then takes ``estimator="gmm"`` (two steps, the default) or ``"one-step"``. Its other
        defaults become errors by unit, Windmeijer's correction, ``center=False``, and for FMSC
        ``bias_estimate="efficient"``.

        Parameters
        ----------
        formula : str
            ``outcome ~ exogenous + [endogenous ~ instruments]``, in levels. A regressor outside
            the bracket is strictly exogenous, and its transform instruments it. Instruments are
            ``gmm(z, first, last=None, collapse=False)``, lags of z for the transformed equation;
            ``levels(z, lag=1, collapse=False)``, that lag of Δz for the equation in levels; and
            ``iv(z, equation="transformed")``, or plain ``z``, one column, which may also go in the
            ``"level"`` equation or in ``"both"``. Any instrument for the levels makes a system.
            ``suspect()`` and ``optional()`` work as in `from_formula`.
        data : DataFrame
            A row for each unit and period, in any order. Gaps are allowed.
        unit, time : str
            Columns or index levels.
        transform : "difference" or "orthogonal"
            What removes the unit effects. Forward orthogonal deviations lose fewer rows to gaps.
        time_effects : bool, "level" or "both"
            Whether to add period dummies. With True they instrument the transformed equation. In a
            system they may instrument the "level" equation in its place, or "both", stacked.
        subset : array, optional
            A mask, or the labels of the rows to use. Lags and `gmm()` still see every row.
        candidates, missing, eval_env
            As in `from_formula`.
        weights : str or array, optional
            Weights of the units: the same in all of a unit's rows.
        absorb : None
            Not available: the unit effects are removed already, and `time_effects` adds the
            periods'.

        Returns
        -------
        Model
            A model of this class, ready to `fit`.

        References
        ----------
        Arellano, M. and Bond, S. (1991). Some tests of specification for panel data: Monte Carlo
        evidence and an application to employment equations. *Review of Economic Studies* 58.

        Blundell, R. and Bond, S. (1998). Initial conditions and moment restrictions in dynamic
        panel data models. *Journal of Econometrics* 87.

        Windmeijer, F. (2005). A finite sample correction for the variance of linear efficient
        two-step GMM estimators. *Journal of Econometrics* 126.

        Examples
        --------
        >>> import gmmselect as gs
        >>> data = gs.datasets.employment()
        >>> formula = "n ~ k + [lag(n) + lag(n, 2) + w ~ gmm(n, 2, 4) + gmm(w, 1, 3)]"
        >>> results = gs.LinearIV.from_panel(formula, data, unit="firm", time="year").fit()
        >>> print(f"{results.params['lag(n)']:.3f} ({results.bse['lag(n)']:.3f})")
        0.170 (0.105)
        """
        if absorb is not None:
            raise GmmSelectError(
                "absorb is not available in from_panel(): the transform removes the unit effects, "
                "and time_effects=True adds the periods'. Write other effects as C(...) terms."
            )
        with noted() as cautions, room_for("this panel", FEWER):
            design = design_from_panel(
                formula,
                data,
                unit=unit,
                time=time,
                transform=transform,
                time_effects=time_effects,
                subset=subset,
                weights=weights,
                missing=missing,
                scope=capture_scope(eval_env, reference=2),
                term_blocks=cls._term_blocks,
            )
            cls._check_optional(design.doubtful)
            blocks = [*(block.name for block in design.doubtful), *design.suspects]
            sets = cls._read_candidates(candidates, blocks)
            return cls._of(Specification.of(PanelSource.of_new(design), sets, cautions))
