"""The constructor of each kind of moments but linear IV. A model inherits those it offers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from gmmselect.arguments import explains_weights, flag, positive, refuse_unused
from gmmselect.arrays import Vector
from gmmselect.candidates.options import CandidatesLike
from gmmselect.design.from_formula import read_data
from gmmselect.errors import GmmSelectError, noted, room_for
from gmmselect.fitting.specification import Specification
from gmmselect.formula.scope import capture_scope
from gmmselect.literals import LeftOut, MissingPolicy, PanelTransform
from gmmselect.models.base import Model, Self
from gmmselect.moments.associations.design import read_associations
from gmmselect.moments.associations.source import AssociationSource
from gmmselect.moments.equations.from_formulas import (
    lone_design,
    read_equations,
    read_system,
    with_constraints,
)
from gmmselect.moments.equations.residual import Residual
from gmmselect.moments.equations.source import EquationSource
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.function.design import read_moment_function
from gmmselect.moments.function.source import FunctionSource
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.panel.from_formula import design_from_panel
from gmmselect.moments.panel.instruments import FEWER
from gmmselect.moments.panel.source import PanelSource
from gmmselect.moments.summary_statistics.design import read_summary
from gmmselect.moments.summary_statistics.source import SummarySource


class FromMoments(Model):
    """A model that also takes equations, a moment function, summary statistics or associations."""

    @classmethod
    @explains_weights
    def from_equations(
        cls: type[Self],
        equations: Mapping[str, str | Residual],
        data: Any,
        subset: Any = None,
        *,
        params: Mapping[str, float] | None = None,
        constraints: Any = None,
        bounds: Sequence[Any] | Mapping[str, Any] | None = None,
        candidates: CandidatesLike = "all",
        weights: Any = None,
        absorb: Any = None,
        missing: MissingPolicy = "drop",
        eval_env: Any = 0,
        unit: str | None = None,
        time: str | None = None,
        left_out: LeftOut | None = None,
    ) -> Self:
        """A model from one or more equations, linear or not. Each keeps its own complete rows.

        Parameters
        ----------
        equations : dict
            Each equation's name, and its formula or `Residual`. A formula with no bracket is a
            regression. Coefficients are named like ``supply.price``. Suspect blocks that have one
            name, in several equations, go in and out together.
        data : DataFrame
            A pandas or polars frame, or a dict of columns.
        params : dict, optional
            The name and start of each parameter in a residual. It may also give a start to a
            coefficient of an index, such as ``xb.Intercept``; the others start at zero.
        constraints : str, list, dict or tuple, optional
            Linear equalities that every candidate obeys, within or across equations, as `t_test`
            takes them: ``"supply.price = -demand.price, supply.cost = 1"``.
        bounds : dict, optional
            A (lower, upper) pair by parameter, in a model with a residual. None leaves a side open.
        subset, candidates, weights, missing, eval_env, unit, time
            As in `from_formula`.
        absorb, left_out
            As there too, but only for one formula with instruments, which is that same model.

        Returns
        -------
        Model
            A model of this class, ready to `fit`.

        Examples
        --------
        >>> import gmmselect as gs
        >>> equations = {"dc": "dc ~ [dy ~ dc2 + dy2 + suspect(dc1)]", "dy": "dy ~ dc2 + dy2"}
        >>> gs.FMSC.from_equations(equations, gs.datasets.consumption())
        <FMSC: dc, dy, 198 rows, 1 suspect block>
        """
        scope = capture_scope(eval_env, reference=2)
        equations = read_equations(equations, scope)
        with noted() as cautions:
            recipe, frame, first = read_data(
                data, subset, weights, absorb, missing, unit, time, scope
            )
            stated = cls._read_left_out(left_out)
            recipe = replace(recipe, term_blocks=cls._term_blocks, left_out=stated)
            is_plain = params is None and bounds is None and constraints is None
            if is_plain and (design := lone_design(equations, recipe, frame, first)):
                return cls._of(cls._specify(design, candidates, cautions))
            system = read_system(equations, params, bounds, recipe, frame, first)
            system = with_constraints(system, constraints)
        sets = cls._read_candidates(candidates, system.block_names + system.dropped_blocks)
        return cls._of(Specification.of(EquationSource(system), sets, cautions))

    @classmethod
    def from_moments(
        cls: type[Self],
        moments: Callable[[Vector], Any],
        start_params: Any,
        *,
        suspect: Mapping[str, Any] | None = None,
        candidates: CandidatesLike = "all",
        jacobian: Callable[[Vector], Any] | None = None,
        bounds: Sequence[Any] | Mapping[str, Any] | None = None,
        simulations: float | None = None,
    ) -> Self:
        """A model from your own moment conditions.

        Parameters
        ----------
        moments : function
            Gets the parameters as a 1-D array, and returns rows × moments, as an array or a
            DataFrame. It is called again later, so the data that it reads must not change.
        start_params : list, dict or Series
            Where the search starts. A dict or Series names the parameters.
        suspect : dict, optional
            Block name to column names or positions. The other columns are the baseline.
        candidates : "all", "nested", "search" or list of lists
            Which sets of blocks compete. In a list, ``[]`` is the baseline. "search" finds the best
            sets without listing them, for a criterion that rests on J.
        jacobian : function, optional
            The derivative of the mean moments, moments × parameters; numerical by default.
        bounds : list or dict, optional
            A (lower, upper) pair for each parameter, or by name; None leaves a side open.
        simulations : float, optional
            For simulated moments, the number S of simulated samples. Ω is multiplied by 1 + 1/S.
            That is right when each row is the data's moment less a simulated *mean* that all rows
            share. If each row has draws of its own, Ω holds their noise already: leave this out.

        Returns
        -------
        Model
            A model of this class, ready to `fit`. `GMM` has an example.
        """
        function = read_moment_function(
            moments, start_params, suspect, jacobian, bounds, cls._term_blocks
        )
        sets = cls._read_candidates(candidates, [block.name for block in function.blocks])
        if simulations is not None:
            simulations = positive("simulations", simulations)
        return cls._of(Specification.of(FunctionSource(function, simulations), sets, ()))

    @classmethod
    def from_summary(
        cls: type[Self],
        means: Any,
        jacobian: Any,
        cov: Any,
        nobs: int,
        params: Any,
        *,
        suspect: Mapping[str, Any] | None = None,
        candidates: CandidatesLike = "all",
    ) -> Self:
        """A model from another program's output, with no rows and no function.

        The moments are taken as linear around `params`, which should be a consistent estimate.
        Each candidate is efficient GMM at its own part of `cov`. Labels come from pandas objects,
        which are aligned by them; plain arrays go by position.

        Parameters
        ----------
        means : vector, dict or Series
            The mean moments at `params`.
        jacobian : matrix
            Their derivative there: moments × parameters.
        cov : matrix
            The covariance of √n times the means; that is, of one independent row's moments.
        nobs : int
            The sample size, n.
        params : vector, dict or Series
            The parameters at which the others were taken.
        suspect, candidates
            As in `from_moments`.

        Returns
        -------
        Model
            A model of this class, ready to `fit`.

        Examples
        --------
        >>> import gmmselect as gs
        >>> means, cov = {"survey": 0.1, "census": -0.1}, [[1, 0], [0, 3]]
        >>> results = gs.GMM.from_summary(means, [[-1], [-1]], cov, 300, {"rate": 2.0}).fit()
        >>> print(f"{results.params['rate']:.3f} ({results.bse['rate']:.3f}), J {results.jval:.1f}")
        2.050 (0.050), J 3.0
        """
        summary = read_summary(means, jacobian, cov, nobs, params, suspect, cls._term_blocks)
        sets = cls._read_candidates(candidates, [block.name for block in summary.blocks])
        return cls._of(Specification.of(SummarySource(summary), sets, ()))

    @classmethod
    def from_associations(
        cls: type[Self],
        exposure: Any,
        exposure_se: Any,
        outcome: Any,
        outcome_se: Any,
        nobs: int,
        *,
        correlation: Any = None,
        suspect: Any = None,
        candidates: CandidatesLike = "all",
    ) -> Self:
        """A model from two samples of associations, as in Mendelian randomisation.

        Labels come from pandas objects, which are aligned by them; plain arrays go by position.
        Every argument must count the same allele of a variant. Which one does not matter.

        Parameters
        ----------
        exposure, exposure_se : vector or matrix
            Each instrument's estimated association with the exposure, and its standard error.
            Several exposures have a column each, and their errors are taken as independent.
        outcome, outcome_se : vector
            The same for the outcome, from another sample.
        nobs : int
            The n of penalties such as BIC's ln n: usually the smaller sample's size.
        correlation : matrix, optional
            The instruments' signed correlations. By default they are independent.
        suspect : dict, list or mask, optional
            Block name to instruments, by label, position or mask. In a plain list or mask, each
            instrument is a block. The others are the baseline.
        candidates
            As in `from_moments`.

        Returns
        -------
        Model
            A model of this class, ready to `fit`.

        References
        ----------
        Zhao, Q., Wang, J., Hemani, G., Bowden, J. and Small, D. S. (2020). Statistical inference in
        two-sample summary-data Mendelian randomization using robust adjusted profile score.
        *Annals of Statistics* 48.

        Examples
        --------
        >>> import gmmselect as gs
        >>> data = gs.datasets.blood_pressure()
        >>> results = gs.GMM.from_associations(
        ...     data["exposure"], data["exposure_se"], data["outcome"], data["outcome_se"], 152_893
        ... ).fit()
        >>> print(f"{results.params['exposure']:.3f} ({results.bse['exposure']:.3f})")
        0.319 (0.166)
        """
        data = read_associations(
            exposure, exposure_se, outcome, outcome_se, nobs, correlation, suspect, cls._term_blocks
        )
        sets = cls._read_candidates(candidates, [block.name for block in data.blocks])
        return cls._of(Specification.of(AssociationSource(data), sets, ()))

    def _estimation(
        self,
        estimator: str | None,
        linear_default: str,
        center: bool | None,
        start_weights: Any,
        maxiter: int | None,
        tol: float | None,
        overdispersion: bool = True,
    ) -> Estimation:
        source = self._specification.require_source("fit")
        center = source.default_center if center is None else center
        # One step on one formula is 2SLS, which equations call by either name.
        if isinstance(source, LinearSource) and str(estimator).lower() == "one-step":
            estimator = "2sls"
        estimation = source.estimation(
            estimator, linear_default, center, start_weights=start_weights, maxiter=maxiter, tol=tol
        )
        if flag("overdispersion", overdispersion):
            return estimation
        refuse_unused("overdispersion", not estimation.overdispersion, "from_associations()")
        return replace(estimation, overdispersion=False)


class FromPanel(Model):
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
