"""A result of every kind, and of each option that changes what a saved file holds.

When a format is released, add its files and their answers to tests/storage/saved, and leave the
older ones as they are. tests/storage/test_released_files.py finds them.
    PYTHONPATH=tests python -m support.saved
"""

import contextlib
import json
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from support.associations import chain
from support.designs import block_formula, matrices, random_frame, terms

import gmmselect as gs
from gmmselect.storage.schema import VERSION

FOLDER = Path(__file__).parents[1] / "storage" / "saved"
#: The answers on file are for these rows.
DATA = random_frame(22, n=96).eval("unit = index // 6").eval("t = index % 6").round(1)
PLAIN = f"y ~ w1 + [x1 ~ {terms('z', 1, 4)}]"
LAGGED = "y ~ lag(w1) + [x1 ~ z1 + z2]"
IV = gs.LinearIV.from_formula
UNITS = {
    "yearly": pd.offsets.YearEnd(),
    "fiscal": pd.offsets.YearEnd(month=6),
    "quarterly": pd.offsets.QuarterEnd(startingMonth=12),
    "monthly": pd.offsets.MonthEnd(),
    "weekly": pd.offsets.Week(weekday=2),
    "daily": pd.offsets.Day(),
    "hourly": pd.offsets.Hour(),
    "five-minutes": pd.offsets.Minute(5),
    "seconds": pd.offsets.Second(),
}
STEPS = {name: UNITS[name] for name in ("yearly", "quarterly", "monthly", "hourly")} | {
    "business-year-starts": pd.offsets.BYearBegin(),
}


def clustered(*names):
    return {"cov_type": "cluster", "cov_kwds": {"groups": list(names)}}


def linear_fits():
    curves = block_formula(controls="center(w1) + bs(w2, df=3) + C(q)")
    absorbed = gs.FMSC.from_formula(curves, DATA, weights="wt", absorb="h")
    yield "fmsc", absorbed.fit(**clustered("unit"))
    yield "min-amse", absorbed.fit(target=lambda b: np.exp(b["x1"]), averaging="min-amse")
    y, X, Z = matrices(DATA, 1)
    yield "arrays", gs.FMSC(y, X, Z[:, :8], suspect={"A": Z[:, 8:]}).fit()
    gaps = DATA.assign(w1=DATA["w1"].mask(DATA.index == 9)).set_index(["unit", "t"])
    scope = {"exp": np.exp, "powers": {"w1": 2}, "own": lambda w: w + 1}
    borrowing = "y ~ exp(w1) + I(w1 ** powers['w1']) + own(w2) + [x1 ~ z1 + z2]"
    yield "borrowed", IV(borrowing, gaps, eval_env=scope).fit()
    yield "bias-aware", gs.FMSC.from_formula(block_formula(), DATA).bias_aware("x1", 0.05)


def method_fits():
    selection = gs.MomentSelection.from_formula(PLAIN, DATA)
    yield "selection", selection.fit(criterion=("downward", "ccic"))
    yield "amse", selection.fit(criterion=("bic", "amse"), first_stage_criterion="cv")
    yield "search", gs.MomentSelection.from_formula(PLAIN, DATA, candidates="search").fit()
    controlled = gs.MomentSelection.from_formula(PLAIN, DATA, left_out="control")
    yield "cim", controlled.fit(criterion="cim")
    averaging = gs.ModelAveraging.from_formula(PLAIN, DATA)
    yield "averaging", averaging.fit(screen="backward")
    yield "fixed-weights", averaging.fit(model_weights={"z1": 0.5, "z2": 0.5})
    yield "donald-newey", gs.DonaldNewey.from_formula(PLAIN, DATA).fit(order="strength")
    yield "averaged-liml", gs.MA2SLS.from_formula(PLAIN, DATA).fit(estimator="liml")
    yield "csa", gs.CSA2SLS.from_formula(PLAIN, DATA).fit(k="cv", folds="q", max_subsets=6)
    yield "lasso", gs.LassoIV.from_formula(PLAIN, DATA).fit(penalty_scale=0.6)


def row_fits():
    yield "cjive", IV(PLAIN, DATA).fit(estimator="cjive", **clustered("unit"))
    yield "hful", IV(PLAIN, DATA).fit(estimator="hful")
    yield "ujive-clustered", IV(PLAIN, DATA).fit(estimator="ujive", **clustered("unit"))
    # Only millions of cells are held sparse, and the file should be small.
    with mock.patch("gmmselect.formula.assembly.SPARSE_CELLS", 0):
        judged = random_frame(23, n=1280).eval("judge = index // 4").round(1)
        wide = IV("y ~ w1 + [x1 ~ z1 + C(judge)]", judged)
    yield "wide", wide.fit()
    rng = np.random.default_rng(0)
    Z, (v, e) = rng.normal(size=(40, 44)).round(), rng.normal(size=(2, 40)).round(1)
    d = 3 * Z[:, 0] + v
    yield "lasso-wide", gs.LassoIV(0.5 * d + v + e, d, Z).fit()


def function_fits():
    y, X, Z = matrices(DATA, 1)
    # Saving inverts three sets for each parameter, so only the last two are estimated.
    given = (lambda p: Z * (y - X @ [1, 0.5, *p])[:, None], np.zeros(2))
    model = gs.FMSC.from_moments(*given, suspect={"A": [8, 9]})
    yield "linearized", model.fit(estimator="linearized", target="p1")
    yield "simulated", gs.GMM.from_moments(*given, simulations=5).fit()
    rows = Z * (y - X.sum(axis=1))[:, None]
    summary = (rows.mean(axis=0), -Z.T @ X / len(y), np.cov(rows.T), len(y), np.ones(4))
    yield "summary", gs.FMSC.from_summary(*summary, suspect={"A": [10, 11]}).fit(target="p3")


def association_fits():
    rng = np.random.default_rng(5)
    bx, errors = rng.normal(0.1, 0.05, (8, 2)).round(3), np.full((8, 2), 0.01)
    by = (bx @ [0.5, 0] + rng.normal(0, 0.02, 8)).round(3)
    one = bx[:, 0], errors[:, 0], by, errors[:, 0], 5000
    yield "associations", gs.MomentSelection.from_associations(*one).fit()
    focused = gs.FMSC.from_associations(*one, suspect={"A": [6, 7]})
    yield "ivw", focused.fit(estimator="ivw", overdispersion=False)
    linked = chain(8, 0.3)
    yield "exposures", gs.GMM.from_associations(bx, errors, *one[2:], correlation=linked).fit()
    # Only hundreds of instruments get this search, and the file should be small.
    with mock.patch("gmmselect.models.association_candidates._DENSE", 0):
        several = gs.MomentSelection.from_associations(bx, errors, *one[2:], candidates="search")
        searched = several.fit()
    yield "alternating", searched
    with mock.patch("gmmselect.candidates.search.sampled._MOST", 20):
        sampled = gs.ModelAveraging.from_associations(*one, candidates="search").fit()
    yield "sampled", sampled


def covariance_fits():
    placed = IV(PLAIN, DATA, unit="unit", time="t")
    yield "driscoll-kraay", placed.fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 1})
    yield "two-way", IV(PLAIN, DATA).fit(**clustered("unit", "h"))
    where = {"lat": "unit", "lon": "t", "cutoff": 150, "kernel": "bartlett"}
    yield "conley", IV(PLAIN, DATA).fit(cov_kwds=where)
    yield "windmeijer", IV(PLAIN, DATA).fit(estimator="gmm", cov_kwds={"windmeijer": True})
    yield "hac-panel", IV(LAGGED, DATA, unit="unit", time="t").fit(cov_type="hac-panel")


def choice_fits():
    blocks = block_formula()
    yield "nested", gs.FMSC.from_formula(blocks, DATA, candidates="nested").fit()
    listed = gs.MomentSelection.from_formula(blocks, DATA, candidates=[[], ["A"], ["B", "C"]])
    yield "listed", listed.fit()
    own = gs.Criterion("Own", lambda fits: fits.j, lambda nobs: 3.0, tests_validity=True)
    yield "own-criterion", gs.MomentSelection.from_formula(blocks, DATA).fit(criterion=own)
    controlled = f"y ~ w1 + w2 + C(q) + [x1 ~ {terms('z', 1, 6)}]"
    yield "ma2sls-p", gs.MA2SLS.from_formula(controlled, DATA).fit(method="P")
    yield "suspect-regressor", IV("y ~ w1 + [x1 ~ z1 + z2 + suspect(x1)]", DATA).fit()
    yield "optional", gs.FMSC.from_formula(block_formula(controls="optional(w1)"), DATA).fit()
    yield "absorbed", IV(PLAIN, DATA, absorb=["unit", "t"]).fit(**clustered("unit"))
    yield "collinear", IV(PLAIN.replace("w1", "w1 + I(2 * w1) + unit"), DATA, absorb="unit").fit()


def shift_share_fits():
    rng = np.random.default_rng(0)
    shares, shocks = rng.dirichlet(np.full(12, 0.2), len(DATA)).round(1), rng.normal(size=12)
    data = DATA.assign(x1=DATA["x1"] + 9 * shares @ shocks)
    scope = {"shares": shares, "shocks": shocks, "industry": np.arange(12) // 3}
    term = "shift_share(shares, shocks, by=industry)"
    yield "shift-share", IV(f"y ~ w1 + [x1 ~ {term}]", data, eval_env=scope).fit()
    split = f"y ~ w1 + [x1 ~ suspect({term}, each='column')]"
    yield "shift-share-split", gs.MomentSelection.from_formula(split, data, eval_env=scope).fit()


def panel_fits():
    def fit(instruments, **options):
        formula = f"y ~ w1 + [lag(y) ~ gmm(y, 2, 3, collapse=True){instruments}]"
        return gs.LinearIV.from_panel(formula, DATA, unit="unit", time="t", **options).fit()

    levels = " + levels(y, collapse=True)"
    yield "difference", fit("")
    yield "difference-time-effects", fit("", time_effects=True)
    yield "orthogonal", fit("", transform="orthogonal")
    yield "system", fit(levels, time_effects=True)
    yield "system-orthogonal", fit(levels, transform="orthogonal", time_effects="both")
    doubtful = "y ~ optional(w1) + [lag(y) ~ gmm(y, 2, 3) + suspect(iv(z1))]"
    yield "panel-optional", gs.FMSC.from_panel(doubtful, DATA, unit="unit", time="t").fit()
    marked = "y ~ w1 + [lag(y) ~ gmm(y, 2, 3, collapse=True) + suspect(levels(y, collapse=True))]"
    yield "panel-levels", gs.MomentSelection.from_panel(marked, DATA, unit="unit", time="t").fit()


def equation_fits():
    system = {"a": "y ~ w1 + [x1 ~ z1 + z2 + suspect(z3)]", "b": "w2 ~ w1 + [x1 ~ z1 + z4]"}
    yield "equations", gs.FMSC.from_equations(system, DATA).fit(target="a.x1")
    yield "constrained", gs.GMM.from_equations(system, DATA, constraints="a.w1 = b.w1").fit()
    curved = {"a": gs.Residual("y - np.exp(c) * x1 - w1", "z1 + z2")}
    yield "residual", gs.GMM.from_equations(curved, DATA, params={"c": 0}).fit()


def dated_rows(name):
    """The data of one of the `dated_fits`."""
    kind, _, unit = name.partition("_")
    series = DATA.head(24)[["y", "w1", "x1", "z1", "z2"]]
    if kind == "dates":
        return series.set_axis(pd.date_range("2001", periods=24, freq=STEPS[unit], name="when"))
    periods = pd.period_range("2001-01-01", periods=24, freq=UNITS[unit], name="when")
    if kind == "index":
        return series.set_axis(periods)
    return DATA.assign(when=periods[DATA["t"]])


def dated_fits():
    names = [f"index_{unit}" for unit in UNITS] + [f"dates_{step}" for step in STEPS]
    for name in names:
        yield name, IV(LAGGED, dated_rows(name), time="when").fit(cov_type="HAC")
    for unit in ("yearly", "quarterly", "hourly"):
        data = dated_rows(name := f"column_{unit}")
        yield name, IV(LAGGED, data, unit="unit", time="when").fit()
    data = dated_rows(name := "levels_yearly")
    formula = "y ~ I(when > start) + [x1 ~ z1 + z2]"
    yield name, IV(formula, data, eval_env={"start": data["when"][2]}).fit()
    yield "absorbed_yearly", IV(PLAIN, data, absorb="when").fit()
    yield "factor_yearly", IV(PLAIN.replace("w1", "C(when)"), data).fit()
    dynamic = "y ~ w1 + [lag(y) ~ gmm(y, 2, 3, collapse=True)]"
    yield "panel_yearly", gs.LinearIV.from_panel(dynamic, data, "unit", "when").fit()


GROUPS = [
    linear_fits,
    method_fits,
    row_fits,
    function_fits,
    association_fits,
    covariance_fits,
    choice_fits,
    shift_share_fits,
    panel_fits,
    equation_fits,
    dated_fits,
]


def questions(name):
    """What is asked of the file of that name."""
    rows = (dated_rows(name.removesuffix("-no-rows")) if "_" in name else DATA).head(4)
    return {
        "params": lambda r: r.params,
        "bse": lambda r: r.bse,
        "pvalues": lambda r: r.pvalues,
        "conf_int": lambda r: r.conf_int(),
        "selected": lambda r: r.selected,
        "jtest": lambda r: r.jtest(),
        "predict": lambda r: r.predict(rows),
        "resid": lambda r: r.resid.iloc[:3],
    }


def plain(answer):
    return answer if isinstance(answer, str | None) else np.ravel(answer).astype(float).tolist()


def answers(name, results):
    """The answer to each of the `questions` that this result can give."""
    found = {}
    for question, ask in questions(name).items():
        with contextlib.suppress(gs.GmmSelectError, AttributeError):
            found[question] = plain(ask(results))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    (folder := FOLDER / f"version-{VERSION}" / "options").mkdir(parents=True)
    for name, results in (fit for group in GROUPS for fit in group()):
        results.save(folder / f"{name}.gmm")
        if isinstance(results, gs.Results):
            results.save(folder / f"{name}-no-rows.gmm", remove_data=True)
    for path in folder.glob("*.gmm"):
        path.with_suffix(".json").write_text(json.dumps(answers(path.stem, gs.load(path))) + "\n")
