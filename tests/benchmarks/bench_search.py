"""The search among 400 instruments, of which 120 are invalid, against one fit of them all."""

from harness import Line, case, cost, measure, seconds, times
from support import invalid

import gmmselect as gs

COUNT, INVALID = 400, 120


def one_fit():
    data = invalid.hundreds(COUNT, INVALID)
    formula = invalid.formula(COUNT)
    return lambda: gs.LinearIV.from_formula(formula, data).fit(estimator="gmm").params["x"]


def search(left_out):
    data = invalid.hundreds(COUNT, INVALID)

    def work():
        model = gs.MomentSelection.from_formula(
            invalid.formula(COUNT), data, left_out=left_out, candidates="search"
        )
        return set(model.fit().selected_instruments)

    return work


@case
def searching():
    one = measure(one_fit, repeats=3)
    for left_out in ("drop", "control"):
        ours = measure(search, left_out, repeats=3)
        ratio, wrong = ours.seconds / one.seconds, len(ours.answer & set(invalid.names(INVALID)))
        yield Line(
            f'Search among {COUNT} instruments, {INVALID} invalid, `left_out="{left_out}"`',
            cost(ours),
            f"One two-step GMM fit of all: {seconds(one.seconds)}",
            f"{ratio:.1f}× its time; keeps {len(ours.answer) - wrong} valid and {wrong} invalid",
            "≤ 10×, none invalid, 1 GB",
            ratio <= 10 and not wrong and ours.megabytes <= 1024,
        )


def among_250(candidates, criterion):
    data = invalid.hundreds(250, 75)

    def work():
        model = gs.MomentSelection.from_formula(
            invalid.formula(250), data, left_out="control", **candidates
        )
        results = model.fit(criterion=criterion)
        return results.selected, round(results.params["x"], 9)

    return work


@case
def confidence_interval_method():
    ours = measure(among_250, {}, "cim", repeats=3)
    searched = measure(among_250, {"candidates": "search"}, "bic", repeats=3)
    assert ours.answer == searched.answer
    yield times('`criterion="cim"`, 250 instruments', ours, "the search", searched, 1.5, 2)
