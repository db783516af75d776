"""The searches among associations against the list of all subsets, and averages against all sets.

python tests/studies/association_choice.py exact 500
python tests/studies/association_choice.py correlated 100
python tests/studies/association_choice.py averages 1000
"""

import sys
import warnings
from itertools import compress, product
from pathlib import Path

import numpy as np

import gmmselect as gs

sys.path.append(str(Path(__file__).parents[1]))
from support.association_choice import varied


def agreement(designs, correlation=None):
    same = 0
    for seed in range(designs):
        arguments, suspect, kappa = varied(seed)
        every = [list(compress(suspect, row)) for row in product([0, 1], repeat=len(suspect))]
        found, listed = (
            gs.MomentSelection.from_associations(
                *arguments, suspect=suspect, correlation=correlation, candidates=candidates
            ).fit(penalty=kappa, overdispersion=False)
            for candidates in ("search", every)
        )
        same += found.selected == listed.selected
    print(f"The same choice in {same} of {designs} designs.")


def correlated(designs):
    agreement(designs, 0.5 ** np.abs(np.subtract.outer(range(12), range(12))))


def sampled_sets(bx, sx, by, sy, kappa, draws):
    """Sets with probability proportional to exp(−criterion/2), by Metropolis's algorithm."""
    b, rng = np.linspace(-0.5, 1.5, 801)[:, None], np.random.default_rng(0)
    terms = ((by - b * bx) ** 2 / (sy**2 + b**2 * sx**2)).T - kappa
    kept = terms[:, np.minimum(terms, 0).sum(axis=0).argmin()] < 0
    criterion = kept @ terms
    for _ in range(draws):
        for j, u in zip(rng.integers(0, len(bx), 500), np.log(rng.random(500)), strict=True):
            new = criterion - terms[j] if kept[j] else criterion + terms[j]
            if u < (criterion.min() - new.min()) / 2:
                criterion, kept[j] = new, not kept[j]
        yield kept.copy()


def averages(draws):
    data, nobs = gs.datasets.blood_pressure(), 152_893
    columns = [data[c].to_numpy() for c in ("exposure", "exposure_se", "outcome", "outcome_se")]
    for criterion, kappa in (("bic", np.log(nobs)), ("aic", 2)):
        results = gs.ModelAveraging.from_associations(*columns, nobs).fit(criterion=criterion)
        sets = np.array(list(sampled_sets(*columns, kappa, draws)))
        over_all = results.record.moments.fit(sets).params.mean()
        print(f"{criterion}: {results.params.iloc[0]:.3f}, and over all sets {over_all:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    studies = {"exact": agreement, "correlated": correlated, "averages": averages}
    studies[sys.argv[1]](int(sys.argv[2]))
