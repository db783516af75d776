import numpy as np
import pandas as pd
import pytest

from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.report import builders
from gmmselect.report.builders import EstimateFrames
from gmmselect.report.fit_summary import fit_summary

TEXT = {"title": "Income and malaria", "notes": ["Standard errors ignore selection."]}
BLOCKS = ["Climate", "Europe", "Openness"]


def estimates(rows, names, limits=False):
    rng = np.random.default_rng(0)
    params = pd.DataFrame(rng.normal(size=(len(rows), len(names))), rows, names)
    bse = params.abs() / 4 + 0.1
    ends = (params - 2 * bse, params + 2 * bse) if limits else ()
    return EstimateFrames(params, bse, np.exp(-6 * params.abs()), *ends)


def sets(frames):
    return frames.params.map(lambda centre: ConfidenceSet([(centre - 1, centre + 1)]))


def every_kind(names=("rule", "malfal"), blocks=BLOCKS):
    """One table of each kind, and a summary, over all subsets of the blocks."""
    names = list(names)
    masks = [[bool(i >> j & 1) for j in range(len(blocks))] for i in range(2 ** len(blocks))]
    labels = [" + ".join(np.array(blocks)[mask]) or "Baseline" for mask in masks]
    membership = pd.DataFrame(masks, labels, blocks)
    scores = estimates(labels, ["Estimate", "FMSC", "Positive-part FMSC"]).params
    weights = pd.DataFrame(
        {
            ("Moments", ""): membership.sum(axis=1) + 2,
            ("RMSC", "Criterion"): scores["FMSC"] * 10,
            ("RMSC", "Weight"): np.exp(-9 * scores["FMSC"].abs()),
        }
    )
    targets = pd.MultiIndex.from_product([names, ["FMSC", "Positive part"]])
    limits = estimates(["Naive", "One-step", "Two-step"], targets)
    fits = estimates(["OLS", *blocks], names)
    statistics = pd.DataFrame(
        {
            "N": 329_509,
            "Clusters": [np.nan] + [26] * len(blocks),
            "Selected": [None, *labels[-len(blocks) :]],
            "J p-value": ["not available: 48 instruments, 26 clusters", 1e-9]
            + [0.25] * (len(blocks) - 1),
        },
        fits.params.index,
    )
    heads = ["coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
    marks = {"FMSC": labels[-1], "Positive-part FMSC": labels[3]}
    return {
        "fmsc": builders.fmsc_table(
            estimates(labels, names, limits=True), scores, membership, marks, **TEXT
        ),
        "weights": builders.candidate_table(
            weights,
            estimates=estimates(labels, names),
            chosen=labels[1],
            foot_estimates=estimates(["Average"], names),
            second=pd.DataFrame({"Total weight": 0.5}, pd.Index(blocks, name="Block")),
            **TEXT,
        ),
        "intervals": builders.interval_table(sets(limits), **TEXT),
        "comparison": builders.comparison_table(
            fits, statistics, ("Two-step", sets(fits).iloc[1:]), **TEXT
        ),
        "summary": fit_summary(
            "FMSC Results",
            [("Dep. Variable:", names[0]), ("Estimator", "2SLS")],
            [("No. Observations", "44"), ("J", "not available: 48 instruments, 26 clusters")],
            estimates(names, heads).params.abs(),
            [("Best candidates", scores.head(8))],
            [("Selected", labels[-1]), ("Instruments", ", ".join(names * 9))],
            TEXT["notes"],
        ),
    }


@pytest.fixture
def make_estimates():
    return estimates


@pytest.fixture
def make_tables():
    return every_kind


@pytest.fixture
def awkward():
    return ["[a_b]%&#", "*$x$ {y}", r"\z^2~<i>|", "Año é ß", "β Δτ R²", 'Q("a--b")']
