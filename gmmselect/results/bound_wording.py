"""Phrases that the tables of bounded bias share."""

from gmmselect.errors import listed
from gmmselect.inference.bounded_bias.doubts import Doubt

HEADS = {
    "estimate": "Estimate",
    "std_err": "SE",
    "max_bias": "Worst-case bias",
    "lower": "Lower",
    "upper": "Upper",
}
_MEASURES = {"inf": "each", "2": "in Euclidean norm", "1": "in the sum of their sizes"}


def doubt_note(doubt: Doubt) -> str:
    """What is assumed of the bias."""
    whose = "The" if doubt.scale == "directions" else "The suspects'"
    if not isinstance(doubt.bounds, dict):
        return f"{whose} {doubt.subject} are at most {doubt.bounds:.4g} {_MEASURES[doubt.norm]}."
    each = listed((f"{name}: {bound:.4g}" for name, bound in doubt.bounds.items()), 20)
    if doubt.norm == "inf":
        return f"{whose} {doubt.subject} are each at most their block's bound ({each})."
    return (
        f"{whose} {doubt.subject}, over their blocks' bounds ({each}), are at most 1 "
        f"{_MEASURES[doubt.norm]}."
    )
