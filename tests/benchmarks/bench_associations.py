"""The exact choice among associations, against one fit of them all, and as their number grows."""

from harness import case, measure, times
from support.association_choice import many

import gmmselect as gs


def fit(model, count):
    if count:
        arguments = many(count)
    else:
        data = gs.datasets.blood_pressure()
        arguments = (
            *(data[c] for c in ("exposure", "exposure_se", "outcome", "outcome_se")),
            152_893,
        )
    return lambda: getattr(gs, model).from_associations(*arguments).fit().params.iloc[0]


@case
def exact_choice():
    one, choice = (measure(fit, model, None, repeats=21) for model in ("GMM", "MomentSelection"))
    yield times("The exact choice among 144 variants", choice, "One fit of all", one, 10)
    few, most = (measure(fit, "MomentSelection", count, repeats=11) for count in (100, 10_000))
    assert abs(most.answer - 0.3) < 0.02
    yield times("The exact choice among 10,000 variants", most, "Among 100", few, 100)
