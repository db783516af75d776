"""The scaling study reaches every public call. Nothing is timed here."""

import inspect
import pkgutil
from importlib import import_module

import pytest
from studies import scaling

import gmmselect as gs
import gmmselect.results
from gmmselect.results.estimates import Estimates

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

#: They hold numbers that a timed call has computed, or see no rows.
WITHOUT_ROWS = {
    "ConfidenceSet", "Criterion", "HypothesisTest", "LimitExperiment", "Math", "Table", "datasets",
    "Residual", "simulation",
}  # fmt: skip


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scaling")
    return [(kind, scaling.calls(kind, kind.data(300), folder)) for kind in scaling.KINDS.values()]


def test_every_public_name_and_constructor_is_timed(studied):
    timed = {name for kind, calls in studied for name in (kind.model.__name__, *calls)}
    timed |= {own.__name__ for method, own in scaling.ANSWERS.items() if method in timed}
    errors = set(vars(gs.errors))
    assert set(gs.__all__) - errors - WITHOUT_ROWS - timed == {"Results"}
    models = {kind.model for kind, _ in studied}
    assert {name for own in models for name in dir(own) if name.startswith("from_")} <= timed


def test_every_member_of_every_results_class_is_timed(studied):
    timed = {name for _, calls in studied for name in calls}
    classes = [
        own
        for found in pkgutil.iter_modules(gmmselect.results.__path__, "gmmselect.results.")
        for _, own in inspect.getmembers(import_module(found.name), inspect.isclass)
        if issubclass(own, Estimates)
    ]
    public = {name for own in classes for name in scaling.members(own)}
    assert {"summary", "fmsc_table", "serial_correlation_test", "plot_instruments"} <= public
    assert public - timed == set()


def test_every_member_of_a_model_is_timed_or_refuses_all_calls(studied):
    for kind, calls in studied:
        model = calls["fit"][0]()
        left = {name for name in scaling.members(model) if f"model.{name}" not in calls}
        for name in left - {"fit", "as_chosen"}:
            if not name.startswith("from_"):
                with pytest.raises(gs.NotAvailableError, match="does not use"):
                    getattr(kind.model, name)(model)


def test_every_method_is_given_the_arguments_that_it_needs(studied, tmp_path):
    for kind, calls in studied:
        results = calls["summary"][0]()
        given = scaling.arguments(results, tmp_path)
        of_model = given | scaling.model_arguments(calls["fit"][0]())
        owners = [
            (own, scaling.members(own), given) for own in (type(results), *scaling.ANSWERS.values())
        ]
        for own, names, values in [
            *owners,
            (kind.model, scaling.model_members(kind.model), of_model),
        ]:
            for name in names:
                if inspect.isfunction(member := getattr(own, name)):
                    inspect.signature(member).bind(None, **values.get(name, {}))
