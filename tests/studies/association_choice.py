"""Searches, averages and FMSC among associations, and what weak instruments do to the estimate.

python tests/studies/association_choice.py exact 500
python tests/studies/association_choice.py correlated 100
python tests/studies/association_choice.py averages 1000
python tests/studies/association_choice.py sampled 40
python tests/studies/association_choice.py focused 200
python tests/studies/association_choice.py weak 300
python tests/studies/association_choice.py errors 200
"""

import sys
import warnings
from itertools import compress, product
from pathlib import Path

import numpy as np
from support.associations import chain

import gmmselect as gs

sys.path.append(str(Path(__file__).parents[1]))
from support import associations as slow
from support.association_choice import varied
from support.grid.associations import EFFECTS, associations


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
    agreement(designs, chain(12, 0.5))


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
        sy = results.record.moments.judged.outcome_se
        sets = np.array(list(sampled_sets(*columns[:3], sy, kappa, draws)))
        over_all = results.record.moments.fit(sets).params.mean()
        print(f"{criterion}: {results.params.iloc[0]:.3f}, and over all sets {over_all:.3f}")


def errors(samples):
    """BIC's median error, beside that of a choice without τ², and of not choosing."""
    effects = (), ("balanced",), ("plain",), ("balanced", "plain"), ("moderate",)
    for count, kinds in product((24, 144), effects):
        found = []
        for seed in range(samples):
            given = associations(np.random.default_rng(seed), count, kinds)
            model = gs.MomentSelection.from_associations(**given)
            results, without = model.fit(), model.fit(overdispersion=False).record.decision
            sets = np.array([without.scan.membership[without.selected], [True] * count])
            found.append([results.params.iloc[0], *results.record.moments.fit(sets).params[:, 0]])
        print(count, kinds, np.median(np.abs(np.array(found) - EFFECTS["x"]), axis=0).round(3))


def sampled(designs):
    """Each average's distance from that of the list of 2^13 sets, in its standard errors."""
    names, gaps = [f"z{j}" for j in range(13)], []
    every = [list(compress(names, row)) for row in product([0, 1], repeat=13)]
    for seed in range(designs):
        arguments, _, kappa = varied(seed, 13)
        found, listed = (
            gs.ModelAveraging.from_associations(*arguments, candidates=c).fit(penalty=kappa)
            for c in ("all", every)
        )
        gaps.append((abs(found.params - listed.params) / listed.bse).iloc[0])
    print("Median, 90% and largest:", np.quantile(gaps, [0.5, 0.9, 1]).round(4))


def focused(samples):
    """Direct effects of the 24 trusted variants and of the others, which may be shifted too."""
    data = gs.datasets.blood_pressure()
    bx, sx, sy = (data[c].to_numpy() for c in ("exposure", "exposure_se", "outcome_se"))
    p = data["p_selection"].to_numpy()
    blocks, truth = (
        {"A": (p > 5e-8) & (p < 1e-5), "B": p > 1e-5},
        (bx[:, None], [0.35], sx[:, None], sy),
    )
    shifted = [(0, 0, 0), (0, 0, 0.005), (0.018, 0.018, 0), (0.018, 0.018, 0.01)]
    for core, others, shift in [*shifted, (0.018, 0.036, 0), (0, 0.03, 0)]:
        effects = shift * np.sign(bx) * (p > 5e-8), np.where(p > 5e-8, others, core)
        fits = [
            gs.FMSC.from_associations(
                *slow.draw(seed, truth, *effects), 152_893, suspect=blocks
            ).fit()
            for seed in range(samples)
        ]
        errors = [[fit.params.iloc[0], *fit.candidates["estimate"]] for fit in fits]
        rmse = np.sqrt(np.mean((np.array(errors) - 0.35) ** 2, axis=0)).round(3)
        scores = np.sqrt(np.mean([fit.candidates["fmsc"] for fit in fits], axis=0) / 152_893)
        print(core, others, shift, f"chosen {rmse[0]}; each {rmse[1:]}; scores {scores.round(3)}")


def weak(samples):
    """By the expected (F − 1)√k: how often it warns, the set is unbounded, or bse misleads."""
    for count, strength in product((1, 10, 100), (3, 9, 18)):
        errors, seen = np.ones(count), []
        truth = errors[:, None] * (strength / count**0.5) ** 0.5, [1.0], errors[:, None], errors
        for seed in range(samples):
            fit = gs.GMM.from_associations(*slow.draw(seed, truth), slow.NOBS).fit()
            misses = abs(fit.params.iloc[0] - 1) > 1.96 * fit.bse.iloc[0]
            is_weak = fit.record.moments.full.strength().weak()[0].any()
            seen.append([is_weak, np.isinf(fit.conf_int().to_numpy()).any(), misses])
        warned, unbounded, misses = np.array(seen).T
        unwarned = unbounded & ~warned
        print(count, strength, np.mean([warned, unbounded, unwarned, misses], axis=1).round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    studies = {"exact": agreement, "correlated": correlated, "averages": averages}
    studies |= {"sampled": sampled, "focused": focused, "weak": weak, "errors": errors}
    studies[sys.argv[1]](int(sys.argv[2]))
