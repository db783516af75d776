"""Martins and Gabriel (2014): Tables 1-4 of the April 2013 version.

We have not found the authors' code, so the variants are guesses. The numbers in square brackets are
ratios of numbers compared here, and are left out.
"""

import functools
import itertools
import re
from dataclasses import replace

import numpy as np

import gmmselect as gs
from gmmselect.simulation import MartinsGabriel
from papers.cases import Case, Paper, spot_checked
from papers.subset_scores import (
    SubsetScores,
    backward,
    donald_newey,
    products,
    split,
    trim,
    weights_of,
)

CRITERIA = ("amse", "bic", "rmsc", "ccic", "gr2")


def fitted(design, screens, data):
    """gmmselect's estimates."""
    formula = design.formula_for(data)
    free = re.findall(r"z\d+", formula)[design.n_fixed :]
    # The paper's 255 or 1,023 sets leave out the fixed instruments on their own.
    sets = [list(s) for size in range(len(free)) for s in itertools.combinations(free, size + 1)]
    listed = gs.ModelAveraging.from_formula(formula, data, candidates=sets)
    models = {None: listed}
    if screens:
        every = gs.ModelAveraging.from_formula(formula, data)
        models |= {"trim": listed, "split": listed, "backward": every}
    selection = gs.DonaldNewey.from_formula(design.formula, data).fit(first_stage_criterion="cv")
    return {"DN": selection.params["x"]} | {
        f"{name} {screen or ''}".strip(): model.fit(
            criterion=name, screen=screen, cov_type="nonrobust"
        ).params["x"]
        for screen, model in models.items()
        for name in CRITERIA
    }


def _scored(design, data, sets):
    control = bool(design.gamma)
    return SubsetScores(
        products(data, control), len(data), sets, data["y"].var(ddof=0), 1 + control
    )


def direct(design, screens, data):
    """The same from one set of cross-products, which the criteria share."""
    sets = candidate_sets(design, data)
    fits = _scored(design, data, sets)
    found = {name: weights_of(getattr(fits, name)()) @ fits.slope for name in CRITERIA}
    found["DN"] = donald_newey(data, control=bool(design.gamma))
    if screens:
        for screen in (trim, split, backward):
            own = screen(data, sets, CRITERIA)
            found |= {f"{name} {screen.__name__}": value for name, value in own.items()}
    return found


def ours(design, screens, data):
    checks = functools.partial(fitted, design, screens, data)
    return spot_checked(direct(design, screens, data), checks, data)


def candidate_sets(design, data, lowest=False):
    """Masks on the instruments: the fixed ones, with each nonempty subset of the others."""
    strength = np.corrcoef(data.to_numpy()[:, 1:-1].T)[0, 1:]
    free = np.argsort(strength if lowest else -np.abs(strength))[design.n_fixed :]
    sets = np.ones((2 ** len(free) - 1, design.n_instruments), dtype=bool)
    sets[:, free] = np.arange(1, len(sets) + 1)[:, None] >> np.arange(len(free)) & 1
    return sets


def lowest_fixed(design, data, label="lowest fixed"):
    """Fix the instruments of lowest correlation with x, as a sort in the wrong direction would.

    RMSC has the penalty ln n, and Donald-Newey chooses among the sets that are averaged.
    """
    sets = candidate_sets(design, data, lowest=True)
    fits = _scored(design, data, sets)
    scores = {name: getattr(fits, name)() for name in CRITERIA}
    scores["rmsc"] = fits.rmsc(np.log(len(data)))
    found = {name: weights_of(own) @ fits.slope for name, own in scores.items()}
    found["DN"] = fits.slope[scores["amse"].argmin()]
    return {f"{name} | {label}": value for name, value in found.items()}


def none_fixed(data):
    """Backward elimination of any instrument, and the best set on the path in place of an average.

    An average of sets that share ten instruments cannot have the printed ranges of 0.6 to 1.1.
    """
    gram, found = products(data), {}
    for name in CRITERIA:
        sets, path = np.ones((1, len(gram) - 2), dtype=bool), []
        while sets.any():
            fits = SubsetScores(gram, len(data), sets, 1.0)
            scores = fits.rmsc(np.log(len(data))) if name == "rmsc" else getattr(fits, name)()
            path.append((scores.min(), fits.slope[scores.argmin()]))
            kept = sets[scores.argmin()]
            sets = (kept & ~np.eye(len(kept), dtype=bool))[kept]
        found[f"{name} backward | none fixed"] = min(path)[1]
    return found


def plain_2sls(design, data):
    """2SLS on all the instruments in place of each average: how much does a match show?"""
    slope = _scored(design, data, np.ones((1, design.n_instruments), dtype=bool)).slope[0]
    return {f"{name} | plain 2SLS": slope for name in CRITERIA}


def _cases():
    sizes = (100, 250), ((10, 2), (20, 10))
    cells = {
        f"{model} n={nobs} m={count} r2={r2}": MartinsGabriel(model, nobs, count, fixed, r2)
        for model, nobs, (count, fixed), r2 in itertools.product("AB", *sizes, (0.1, 0.01))
    } | {
        f"A n={nobs} m={count} r2=0.1 gamma={gamma} phi=0.1": MartinsGabriel(
            "A", nobs, count, fixed, 0.1, gamma, 0.1
        )
        for nobs, (count, fixed), gamma in itertools.product(*sizes, (0, 0.1))
    }
    for cell, design in cells.items():
        screens = design.model == "B" and design.n_instruments == 20
        yield Case(cell, "ours", design, functools.partial(ours, design, screens))
        yield Case(cell, "variant", design, functools.partial(lowest_fixed, design))
        if design.n_instruments == 10 and "gamma" not in cell:
            yield Case(cell, "plain 2SLS", design, functools.partial(plain_2sls, design))
        if screens:
            yield Case(cell, "backward variant", design, none_fixed)
    # These two panels nearly repeat those for ten instruments, in places digit for digit.
    for cell in ("B n=250 m=20 r2=0.01", "A n=250 m=20 r2=0.1 gamma=0 phi=0.1"):
        ten = replace(cells[cell], n_instruments=10, n_fixed=2)
        variant = functools.partial(lowest_fixed, ten, label="ten instruments")
        yield Case(cell, "ten variant", ten, variant)


PAPER = Paper(list(_cases()), lambda table: 5000, benchmarks=("plain 2SLS",))
