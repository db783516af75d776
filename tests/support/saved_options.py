"""Files in format 2 for each option that changes what a file holds, with their release's answers.

They were written by commit 5dc5e3d, and those in `pandas-2.1` under pandas 2.1.1:
    PYTHONPATH=PATH_OF_THE_RELEASE:tests python -P -m support.saved_options
"""

import contextlib
import json
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from support.designs import block_formula, matrices, random_frame, terms
from support.saved import FOLDER

import gmmselect as gs

OPTIONS, OLD_PANDAS = FOLDER / "version-2" / "options", FOLDER / "version-2" / "pandas-2.1"
DATA = random_frame(22, n=96).eval("unit = index // 6").eval("t = index % 6").round(1)
PLAIN = f"y ~ w1 + [x1 ~ {terms('z', 1, 4)}]"
LAGGED = "y ~ lag(w1) + [x1 ~ z1 + z2]"
IV = gs.LinearIV.from_formula
#: The fits that are also saved without their rows.
WITHOUT_ROWS = (
    *("cjive", "wide", "lasso-wide", "two-way", "listed", "system", "ma2sls-p", "absorbed"),
    *("driscoll-kraay", "optional", "collinear"),
)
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


def row_fits():
    yield "cjive", IV(PLAIN, DATA).fit(estimator="cjive", **clustered("unit"))
    yield "hful", IV(PLAIN, DATA).fit(estimator="hful")
    yield "ujive-clustered", IV(PLAIN, DATA).fit(estimator="ujive", **clustered("unit"))
    # Only hundreds of dummies make a model wide, and the file should be small.
    with (
        mock.patch("gmmselect.formula.assembly.SPARSE_CELLS", 0),
        mock.patch("gmmselect.moments.linear.wide.WIDE_DUMMIES", 5),
        mock.patch("gmmselect.moments.linear.wide.DENSE_COLUMNS", 5),
    ):
        yield "wide", IV("y ~ w1 + [x1 ~ z1 + C(unit)]", DATA).fit()
    rng = np.random.default_rng(0)
    Z, (v, e) = rng.normal(size=(40, 44)).round(), rng.normal(size=(2, 40)).round(1)
    d = 3 * Z[:, 0] + v
    yield "lasso-wide", gs.LassoIV(0.5 * d + v + e, d, Z).fit()


def function_fits():
    y, X, Z = matrices(DATA, 1)
    given = (lambda p: Z * (y - X @ p)[:, None], np.zeros(4))
    model = gs.FMSC.from_moments(*given, suspect={"A": [8, 9]})
    yield "linearized", model.fit(estimator="linearized", target="p3")
    yield "simulated", gs.GMM.from_moments(*given, simulations=5).fit()


def covariance_fits():
    placed = IV(PLAIN, DATA, unit="unit", time="t")
    yield "driscoll-kraay", placed.fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 1})
    yield "two-way", IV(PLAIN, DATA).fit(**clustered("unit", "h"))
    yield "windmeijer", IV(PLAIN, DATA).fit(estimator="gmm", cov_kwds={"windmeijer": True})
    yield "hac-no-time", IV(PLAIN, DATA).fit(cov_type="HAC")
    yield "lags-no-time", IV(LAGGED, DATA.drop(columns=["unit", "t"])).fit()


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
    # A new model of this formula is refused, and would drop sin(t) where this drops a dummy.
    invalid = "y ~ lag(y) + np.sin(t) + [x1 ~ gmm(x1, 1, 2, collapse=True)]"
    model = gs.LinearIV.from_panel(invalid, DATA, "unit", "t", time_effects=True)
    yield "panel-invalid", model.fit()


def dated_rows(name):
    """The data of a file in `OLD_PANDAS`."""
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


def questions(name):
    """What is asked of the file of that name."""
    rows = (dated_rows(name) if "_" in name else DATA).head(4)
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


def record(path):
    results, answers = gs.load(path), {}
    for question, ask in questions(path.stem).items():
        with contextlib.suppress(gs.GmmSelectError, AttributeError):
            answers[question] = plain(ask(results))
    path.with_suffix(".json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    is_old = pd.__version__.startswith("2.1.")
    (folder := OLD_PANDAS if is_old else OPTIONS).mkdir(exist_ok=True)
    groups = [row_fits, function_fits, covariance_fits, choice_fits, panel_fits]
    for fits in [dated_fits] if is_old else groups:
        for name, results in fits():
            results.save(folder / f"{name}.gmm")
            if name in WITHOUT_ROWS:
                results.save(folder / f"{name}-no-rows.gmm", remove_data=True)
    for path in folder.glob("*.gmm"):
        record(path)
