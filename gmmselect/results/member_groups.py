"""Which groups of members a result has, and what it says when asked for another's."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from gmmselect.errors import NotAvailableError
from gmmselect.fitting.fit import Fit
from gmmselect.moments.equations.description import SystemDescription
from gmmselect.results.bounded import BoundedBias, SensitivityTable
from gmmselect.results.choice import JTests
from gmmselect.results.each_association import AssociationViews
from gmmselect.results.each_instrument import InstrumentViews
from gmmselect.results.method_members import (
    CriterionViews,
    FMSCTable,
    PostSelectionViews,
    SequentialTests,
    WeightSums,
)
from gmmselect.results.model_members import (
    BlockTests,
    EquationViews,
    FirstStages,
    PanelTests,
    Predictions,
    Resampling,
)
from gmmselect.results.robust import JointRegion, RobustInference, StrengthTest


class _Group(NamedTuple):
    #: None if it comes with the method's class.
    works_for: Callable[[Fit], bool] | None
    #: For whoever asks other results for one of its members. None if another group says it.
    needs: str | None


def _fits_moments(fit: Fit) -> bool:
    is_lasso = fit.procedure.chooses and not fit.procedure.ranks_candidates
    return not (fit.estimation.is_jackknife or is_lasso)


def _has_few_moments(fit: Fit) -> bool:
    return not (fit.estimation.is_jackknife or fit.procedure.size_name or fit.about.is_ols)


_GROUPS: dict[type, _Group] = {
    Predictions: _Group(
        lambda fit: fit.about.has_outcome,
        "an outcome and regressors. A moment function or a summary has neither.",
    ),
    EquationViews: _Group(lambda fit: isinstance(fit.about, SystemDescription), None),
    JTests: _Group(lambda fit: not fit.about.is_ols, "instruments or other moments to test."),
    FirstStages: _Group(
        lambda fit: fit.about.has_first_stage,
        "a linear model with rows. Other moments have no first stage; for a panel or a moment "
        "function, call weak_identification(), and for associations, instrument_table().",
    ),
    InstrumentViews: _Group(
        lambda fit: fit.about.has_first_stage,
        "a linear model with rows, or one from from_associations().",
    ),
    AssociationViews: _Group(lambda fit: fit.about.is_two_sample, None),
    PanelTests: _Group(lambda fit: fit.about.has_serial_tests, "a model from from_panel()."),
    BlockTests: _Group(
        lambda fit: _fits_moments(fit) and fit.about.has_block_tests,
        "a block to test, and few enough instruments for Hansen's J. Mark the doubtful ones as "
        "suspect and fit by 2SLS or GMM, or test them all at once with jtest().",
    ),
    JointRegion: _Group(
        lambda fit: not fit.about.is_summary and fit.about.n_params > 1,
        "two parameters, and the moments' rows.",
    ),
    StrengthTest: _Group(
        lambda fit: fit.about.has_rows and not fit.about.is_ols,
        "the moments' rows, which a summary lacks.",
    ),
    SensitivityTable: _Group(
        lambda fit: _has_few_moments(fit) and bool(fit.about.block_names),
        "a baseline and a few suspect moments, and no many-instrument method. Mark the doubtful "
        "ones with suspect(), and use FMSC.",
    ),
    BoundedBias: _Group(
        _has_few_moments,
        "the theory of a few instruments, which does not cover a many-instrument method. Mark the "
        "doubtful ones with suspect(), and use FMSC.",
    ),
    Resampling: _Group(
        lambda fit: _fits_moments(fit) and fit.about.can_resample,
        "rows to resample, and a method that allows for repeated rows, as a jackknife and the "
        "Lasso do not. Use conf_int().",
    ),
    SequentialTests: _Group(
        lambda fit: "path" in fit.decision.details, "criterion='downward' or 'upward'."
    ),
    CriterionViews: _Group(None, "a method that scores several candidates. Try plot_intervals()."),
    PostSelectionViews: _Group(
        None,
        "a choice among suspect moments. Use conf_int(); for a candidate of another fit, ask that "
        "fit.",
    ),
    FMSCTable: _Group(None, "the results of FMSC. Try weight_table()."),
    WeightSums: _Group(None, "the results of MA2SLS."),
}


def groups_for(fit: Fit) -> list[type]:
    """The groups that the fit's model and options support."""
    return [members for members, own in _GROUPS.items() if own.works_for and own.works_for(fit)]


class NoSuchMemberError(NotAvailableError, AttributeError):
    """A member that only other results have."""


if TYPE_CHECKING:
    # These follow from the model and the options. A type checker sees neither, so it allows all.
    class CommonMembers(
        RobustInference,
        Predictions,
        JTests,
        FirstStages,
        InstrumentViews,
        PanelTests,
        BlockTests,
        SensitivityTable,
        JointRegion,
        StrengthTest,
        Resampling,
        SequentialTests,
    ):
        """What results may have."""

else:

    class CommonMembers(RobustInference):
        """What all results have."""

        def __getattr__(self, name):
            for members, (_, needs) in _GROUPS.items():
                if needs and name in vars(members) and name[0] != "_":
                    if isinstance(self, members):
                        continue
                    if members not in (PanelTests, JointRegion) and self.record.about.is_ols:
                        needs = "instruments, and OLS has none."
                    is_system = isinstance(self, EquationViews)
                    if members in (FirstStages, InstrumentViews) and is_system:
                        needs = "one linear equation. Fit that equation alone, by from_formula()."
                    raise NoSuchMemberError(f"These results have no {name}, which needs {needs}")
            return object.__getattribute__(self, name)
