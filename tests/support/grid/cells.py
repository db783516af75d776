"""The coverage grid. A cell is a design, the call that its user would make, and its targets."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from support.grid import designs as d
from support.grid.associations import EFFECTS, associations
from support.grid.places import CONLEY, on_a_map
from support.random_shocks import Regions, regions

import gmmselect as gs

FLOOR, LOW_FLOOR, BSE_FLOOR, AVERAGE_FLOOR = 93.0, 90.0, 92.0, 94.5


def linear(model=gs.LinearIV, candidates="all", **options):
    """Fits a `Sample`, with nothing stated but `options` and what the sample declares."""

    def fit(sample):
        stated = dict(options)
        if sample.clusters:
            groups = list(sample.clusters) if len(sample.clusters) > 1 else sample.clusters[0]
            stated |= {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        built = model.from_formula(
            sample.formula, sample.data, candidates=candidates, **sample.declared
        )
        return built.fit(**stated)

    return fit


def panel(formula, model=gs.LinearIV, **options):
    return lambda data: model.from_panel(formula, data, "unit", "period", **options).fit()


def function(**start):
    return lambda moments: gs.GMM.from_moments(moments, start).fit()


def equations(stated, model=gs.GMM, **options):
    return lambda data: model.from_equations(stated, data, **options).fit()


def market(instruments="s1 + s2", shifters=2):
    """Supply and demand, with these instruments for demand."""
    d, s = (" + ".join(f"{letter}{j + 1}" for j in range(shifters)) for letter in "ds")
    return {"demand": f"q ~ w + {d} + [p ~ {instruments}]", "supply": f"q ~ {s} + [p ~ {d}]"}


def iv_poisson(n_controls):
    w = "".join(f" + w{j + 1}" for j in range(n_controls))
    return equations({"count": gs.Residual("y * np.exp(-xb) - 1", f"z1 + z2 + z3{w}", xb=f"x{w}")})


def other_estimators(sample):
    """One of four, by a digit of the data that has no bearing on any of them."""
    names = ("fuller", "b2sls", "iterated", "cue")
    return linear(estimator=names[int(abs(sample.data["w"].iloc[0]) * 1e9) % 4])(sample)


@dataclass(frozen=True)
class Cell:
    name: str
    about: str
    draw: Callable
    fit: Callable = field(default_factory=linear)
    truth: dict[str, float] = field(default_factory=lambda: {"x": d.TRUTH["x"]})
    #: The least coverage in percent, if there is one. The control w never needs over `LOW_FLOOR`.
    floor: float | None = FLOOR
    #: Whether the median length may be infinite.
    weak: bool = False
    #: Whether ± 1.96 `bse` must reach `BSE_FLOOR`.
    judge_bse: bool = False
    #: The longest median length, as a multiple of that of `conventional`.
    longest: float | None = None
    conventional: Callable = field(default_factory=lambda: linear(inference="conventional"))

    def floor_of(self, target):
        return self.floor and (LOW_FLOOR if target == "w" else self.floor)


def truth(*targets):
    return {name: d.TRUTH[name] for name in targets}


XW, BOTH, W = truth("x", "w"), truth("x", "x2"), truth("w")
FMSC, BIC, AVERAGE = (linear(model) for model in (gs.FMSC, gs.MomentSelection, gs.ModelAveraging))
RMSC, CCIC, PRETEST = (
    linear(gs.MomentSelection, criterion=name) for name in ("rmsc", "ccic", "downward")
)
SEARCH, BACKWARD = (
    linear(gs.MomentSelection, "search"),
    linear(gs.ModelAveraging, screen="backward"),
)
GMM, UJIVE = linear(estimator="gmm"), linear(estimator="ujive")
LAGS = panel("y ~ [lag(y) ~ gmm(y, 2)]")


def choices():
    for name, title, fit, f, bias in [
        ("fmsc", "FMSC", FMSC, 100, 0),
        ("fmsc", "FMSC", FMSC, 100, 1),
        ("fmsc", "FMSC", FMSC, 300, 2),
        ("bic", "BIC", BIC, 100, 2),
        ("bic", "BIC", BIC, 300, 4),
        ("pretest", "Downward testing", PRETEST, 100, 2),
        ("average", "BIC average", AVERAGE, 100, 3),
        ("fmsc", "FMSC", FMSC, 3, 4),
        ("bic", "BIC", BIC, 3, 2),
        ("average", "BIC average", AVERAGE, 3, 4),
    ]:
        about = f"{title}; the baseline's F is {f}; a suspect biased by {bias} standard errors"
        draw = partial(d.suspect, f=f, bias=bias)
        yield Cell(f"choice-{name}-f{f}-b{bias}", about, draw, fit, weak=f < 10, judge_bse=f > 10)


def no_baseline():
    for name, title, fit, k, bias, direct in [
        ("direct-slight", "BIC", BIC, 5, 3, True),
        ("direct-gross", "BIC", BIC, 5, 10, True),
        ("respond", "BIC", BIC, 5, 3, False),
        ("average", "BIC average", AVERAGE, 5, 3, True),
        ("search", "A search", SEARCH, 10, 3, True),
    ]:
        fault = "have direct effects" if direct else "respond to the error"
        about = f"{title}; no baseline; 2 of {k} instruments {fault}, by {bias}/√n"
        draw = partial(d.some_invalid, k=k, invalid=2, bias=bias, direct=direct)
        yield Cell(f"invalid-{name}", about, draw, fit)


def relevance():
    for name, title, fit, k in [
        ("rmsc", "RMSC", RMSC, 6),
        ("ccic", "CCIC", CCIC, 6),
        ("backward", "The backward screen", BACKWARD, 12),
    ]:
        draw = partial(d.independent, n=300, k=k, f=3)
        yield Cell(
            f"relevance-{name}", f"{title}; {k} valid instruments, F = 3", draw, fit, weak=True
        )


def strengths():
    for n, k, f, uneven in [
        (200, 3, 1, False),
        (200, 1, 10, True),
        (200, 10, 5, True),
        (1000, 1, 100, False),
        (1000, 5, 100, True),
        (1000, 1, 260, False),
        (1000, 10, 260, False),
        (1000, 3, 1000, True),
    ]:
        about = f"{n:,} rows, k = {k}, F = {f:,}" + ", heteroskedastic" * uneven
        draw = partial(d.independent, n=n, k=k, f=f, heteroskedastic=uneven)
        longest = 1.1 if f >= 100 else None
        yield Cell(f"linear-k{k}-f{f}", about, draw, truth=XW, weak=f <= 10, longest=longest)
    for f, f2 in [(3, 3), (100, 3), (600, 600)]:
        about = f"Two endogenous regressors, with F = {f} and {f2} on their own two instruments"
        draw = partial(d.two_endogenous, n=500, f=f, f2=f2)
        yield Cell(f"two-f{f}-f{f2}", about, draw, truth=BOTH, weak=f2 < 10)
    draw = partial(d.weighted, n=300, k=3, f=50)
    yield Cell("weights", "Lognormal weights; 300 rows, k = 3, F = 50", draw, truth=XW)
    for n, k, f in [(200, 3, 20), (1000, 1, 300)]:
        about = f"Lognormal instruments and errors; {n:,} rows, k = {k}, F = {f}"
        yield Cell(f"skewed-f{f}", about, partial(d.skewed, n=n, k=k, f=f), floor=LOW_FLOOR)


def many_instruments():
    textbook = linear(estimator="ujive", inference="conventional")
    about = "40 instruments, 400 rows, concentration 120"
    yield Cell("many-2sls", f"2SLS; {about}", d.many, truth=XW, longest=1.25, conventional=textbook)
    for name, title, fit in [
        ("gmm", "Two-step GMM", GMM),
        ("liml", "LIML", linear(estimator="liml")),
        ("others", "Fuller, bias-corrected 2SLS, iterated GMM or CUE", other_estimators),
        ("ujive", "UJIVE", UJIVE),
        ("hful", "HFUL", linear(estimator="hful")),
        ("donald-newey", "Donald-Newey", linear(gs.DonaldNewey)),
        ("ma2sls", "MA2SLS", linear(gs.MA2SLS)),
        ("csa", "CSA2SLS", linear(gs.CSA2SLS)),
    ]:
        yield Cell(f"many-{name}", f"{title}; the same", d.many, fit)
    lasso = linear(gs.LassoIV)
    draw = partial(d.many, relevant=2)
    yield Cell("many-lasso", "The lasso; the same, with two instruments relevant", draw, lasso)
    draw = partial(d.many, n=100, k=120, concentration=150, relevant=2)
    yield Cell("many-lasso-wide", "The lasso; 120 instruments, 100 rows", draw, lasso)
    draw = partial(d.many, n=300, controls=60, rho=0.9)
    yield Cell("many-controls", "40 instruments, 300 rows, 60 more controls", draw, truth=XW)
    draw = partial(d.many, concentration=20, rho=0.9)
    yield Cell("many-weak", "40 instruments, 400 rows, concentration 20", draw, weak=True)
    none = {"x": 0.0}
    draw = partial(d.judges, count=20, cases=150, rare=True)
    yield Cell("judges-rare", "Two-step GMM; 20 judges, an outcome of 3%", draw, GMM, none)
    draw = partial(d.judges, count=30, cases=20, rare=False)
    yield Cell("judges-clustered", "30 judges of 20 cases, clustered by judge", draw, truth=none)


def clusters():
    for count, k, f, unequal in [
        (6, 1, 100, False),
        (12, 3, 30, False),
        (20, 2, 30, True),
        (60, 2, 5, False),
        (60, 1, 300, True),
        (15, 20, 10, False),
    ]:
        about = f"{count} {'unequal' if unequal else 'equal'} clusters, k = {k}, F = {f}"
        draw = partial(d.clustered, count=count, k=k, f=f, unequal=unequal)
        yield Cell(f"clusters-{count}-k{k}", about, draw, truth=XW, weak=f < 10)
    draw = partial(d.clustered, count=40, k=20, f=5, size=10)
    yield Cell("clusters-cjive", "CJIVE; 40 clusters, k = 20", draw, linear(estimator="cjive"))
    draw = partial(d.two_way, count=8, k=2, f=50)
    yield Cell("clusters-two-way", "8 by 8 clusters, k = 2", draw, truth=XW)
    for treated in (1, 3, 6):
        about = f"A control that marks {treated} of 30 clusters"
        yield Cell(f"control-{treated}", about, partial(d.few_treated, treated=treated), truth=W)
    draw = partial(d.skewed, n=50, k=1, f=50, errors_too=False)
    yield Cell("small-skewed", "A lognormal instrument in 50 rows, heteroskedastic", draw)
    draw = partial(d.pairs, levels=150, k=3, f=20)
    yield Cell("small-pairs", "Two rows for each of 150 absorbed levels", draw, truth=XW)
    draw = partial(d.units, count=50, periods=8, k=2, f=30)
    yield Cell("small-units", "50 units of 8 periods, and no `cov_type`", draw, truth=XW)


def least_squares():
    def unequal(rng):
        return d.exogenous(d.clustered(rng, count=12, k=1, f=1, unequal=True))

    def skewed(rng):
        return d.exogenous(d.skewed(rng, n=50, k=1, f=1, errors_too=False))

    yield Cell("ols-clusters", "OLS; 12 unequal clusters", unequal)
    yield Cell("ols-skewed", "OLS; a lognormal regressor in 50 rows, heteroskedastic", skewed)


def time_series():
    persistent = partial(Cell, floor=LOW_FLOOR, truth=XW)
    for periods, k in [(50, 1), (200, 3), (2000, 3)]:
        # Under the long-run variance, which is (1 + ρ²)/(1 − ρ²) times the plain one.
        f = 1 + periods * (1 - 0.9**2) / (1 + 0.9**2)
        about = f"{periods:,} periods, AR(1) of 0.9, k = {k}, F = {f:.0f}"
        draw = partial(d.series, periods=periods, k=k)
        yield persistent(f"series-{periods}", about, draw, weak=f < 10)
    about = "200 periods; the instruments are the regressor's lags"
    yield persistent("series-own-lags", about, partial(d.own_lags, periods=200))
    draw = partial(d.long_panel, count=4, periods=100, k=2)
    yield persistent("series-units", "4 units of 100 periods, AR(1) of 0.9", draw)
    for k in (1, 3):
        about = f"Driscoll-Kraay; 20 units, 20 periods, k = {k}"
        yield persistent(f"driscoll-kraay-k{k}", about, partial(d.common_shocks, k=k))


def places():
    def cell(name, about, model=gs.LinearIV, kernel="uniform", targets=XW, **design):
        fit = linear(model, cov_kwds=CONLEY | {"kernel": kernel})
        draw, weak = partial(on_a_map, **design), design["f"] < 10
        return Cell(f"conley-{name}", about, draw, fit, targets, LOW_FLOOR, weak)

    for areas, k, f in [(3, 1, 100), (10, 1, 30), (10, 3, 30), (40, 3, 3), (30, 15, 5)]:
        about = f"Conley; 400 places on a map of {areas} cut-off circles, k = {k}, F = {f}"
        yield cell(f"{areas}-k{k}", about, areas=areas, k=k, f=f)
    strong = {"areas": 300, "n": 800, "k": 1, "f": 400}
    yield cell("strong", "800 places, 300 circles, k = 1, F = 400", **strong)
    dense = strong | {"areas": 150, "n": 1500}
    yield cell("dense", "1,500 places, 150 circles, k = 1, F = 400", **dense)
    yield cell("towns", "30 unequal towns, k = 2, F = 30", areas=30, k=2, f=30, towns=True)
    about = "100 places in 4 periods, 20 circles, k = 2, F = 30"
    yield cell("panel", about, areas=20, k=2, f=30, periods=4)
    about = "Bartlett's kernel; 20 circles, k = 1, F = 30"
    yield cell("bartlett", about, kernel="bartlett", areas=20, k=1, f=30)
    ols = cell("ols", "OLS; 10 circles", areas=10, k=1, f=10)
    yield replace(ols, draw=lambda rng: d.exogenous(ols.draw(rng)))

    def as_residual(data):
        stated = {"y": gs.Residual("y - b * x - w / 2", "z1 + z2")}
        return gs.GMM.from_equations(stated, data, params={"b": 0}).fit(cov_kwds=CONLEY)

    def draw(rng):
        return on_a_map(rng, areas=10, k=2, f=30).data

    about = "A residual; 10 circles, k = 2, F = 30"
    yield Cell("conley-residual", about, draw, as_residual, {"b": 1.0}, LOW_FLOOR, weak=True)
    for name, model in [("FMSC", gs.FMSC), ("BIC", gs.MomentSelection)]:
        about = f"{name}; 40 circles, F = 50; a suspect biased by 2 standard errors"
        yield cell(name.lower(), about, model, targets=truth("x"), areas=40, k=3, f=50, bias=2)
    for areas in (10, 40):
        about = f"BIC; no baseline; {areas} circles; 2 of 6 instruments have direct effects"
        design = {"areas": areas, "k": 6, "f": 50, "direct": 3}
        yield cell(f"union-{areas}", about, gs.MomentSelection, targets=truth("x"), **design)


def shift_shares():
    for name, about, stated in [
        ("50", "A shift-share instrument; 50 sectors, 720 rows", {"sectors": 50}),
        ("100", "100 sectors", {"sectors": 100}),
        ("400", "400 sectors", {"sectors": 400}),
        ("weak", "50 sectors, weak", {"sectors": 50, "f": 1}),
        (
            "skewed",
            "50 unequal sectors; skewed shocks",
            {"sectors": 50, "spread": 1, "skewed": True},
        ),
        ("groups", "200 sectors in 50 groups", {"sectors": 200, "group": 4}),
        ("near", "200 sectors, 220 rows", {"sectors": 200, "n": 220}),
        ("wide", "400 sectors, 200 rows", {"sectors": 400, "n": 200}),
        ("alike", "200 sectors, 60 distinct rows of shares", {"sectors": 200, "repeat": 12}),
        ("three", "Three weak terms; 50 sectors", {"sectors": 50, "k": 3, "f": 2}),
    ]:
        draw, is_weak = partial(regions, **stated), stated.get("f", 50) < 10
        yield Cell(f"shares-{name}", about, draw, Regions.fit, weak=is_weak)
    about, draw = (
        "a suspect term biased by 2 standard errors",
        partial(regions, sectors=100, k=2, bias=2),
    )
    for name, title, model in [("fmsc", "FMSC", gs.FMSC), ("bic", "BIC", gs.MomentSelection)]:
        fit = partial(Regions.fit, model=model)
        yield Cell(f"shares-{name}", f"{title}; 100 sectors; {about}", draw, fit, judge_bse=True)
    about = 'A control that follows the shares, by `inference="conventional"`; 50 sectors'
    fit = partial(Regions.fit, inference="conventional")
    yield Cell("shares-control", about, partial(regions, sectors=50), fit, W, floor=None)


def panels():
    system = panel("y ~ [lag(y) ~ gmm(y, 2) + levels(y)]")
    for name, title, fit, count, periods, root, weak in [
        ("difference", "Difference GMM", LAGS, 200, 6, 0.5, False),
        ("persistent", "Difference GMM", LAGS, 200, 6, 0.9, True),
        ("system", "System GMM", system, 200, 6, 0.9, True),
        ("crowded", "Difference GMM on 36 instruments", LAGS, 40, 10, 0.5, True),
    ]:
        about = f"{title}; {count} units, {periods} periods, ρ = {root}"
        draw = partial(d.dynamic_panel, count=count, periods=periods, root=root)
        yield Cell(f"panel-{name}", about, draw, fit, {"lag(y)": root}, weak=weak)
    draw = partial(d.dynamic_panel, count=150, periods=6, root=0.5, control=d.TRUTH["w"])
    fit = panel("y ~ w + [lag(y) ~ gmm(y, 2)]", time_effects=True)
    about = "Difference GMM with a control and period effects; 150 units, ρ = 0.5"
    yield Cell("panel-effects", about, draw, fit, {"lag(y)": 0.5} | W)


def functions():
    fit, about = function(delta=1.0, gamma=1.0), "A weakly identified Euler equation, 200 periods"
    yield Cell("function-euler", about, d.euler, fit, {"delta": 0.97, "gamma": 2.0}, weak=True)
    for f in (5, 300):
        about, draw = f"IV Poisson; 500 rows, k = 3, F = {f}", partial(d.poisson, f=f)
        yield Cell(
            f"function-poisson-f{f}", about, draw, function(a=0.0, b=0.0), {"b": 0.5}, weak=f < 10
        )


def systems():
    slopes, fit = {"demand.p": -1.0, "supply.p": 1.0}, equations(market())
    for f, other in [(600, 600), (600, 3), (3, 3)]:
        about = f"Supply and demand; 1,000 rows, F = {f} for demand and {other} for supply"
        draw = partial(d.market, demand_f=f, supply_f=other)
        yield Cell(f"system-f{f}-f{other}", about, draw, fit, slopes, weak=other < 10)
    tied = equations(market(), constraints="demand.p + supply.p = 0")
    about, demand = "The same, with slopes constrained to be opposite", {"demand.p": -1.0}
    yield Cell("system-constrained", about, draw, tied, demand, weak=True)
    draw = partial(d.market, demand_f=100, supply_f=100, bias=3, shifters=3)
    fit = equations(market("s1 + s2 + suspect(s3)", 3), gs.MomentSelection)
    about = "BIC; F = 100; a suspect for demand has a direct effect of 3/√n"
    yield Cell("system-choice", about, draw, fit, slopes)
    fit = equations(market("suspect(s1 + s2 + s3, each=True)", 3), gs.MomentSelection)
    yield Cell("system-no-baseline", "The same; demand has only suspects", draw, fit, demand)


def residuals():
    euler = gs.Residual(
        "delta * np.exp(returns - gamma * (growth + 0.02)) - 1", "lag(growth) + lag(returns)"
    )
    fit = equations({"Euler": euler}, params={"delta": 1.0, "gamma": 1.0}, time="period")
    about, truth = "The weak Euler equation as a residual, with HAC", {"delta": 0.97, "gamma": 2.0}
    yield Cell("residual-euler", about, d.consumption, fit, truth, weak=True)
    fit = iv_poisson(0)
    for f in (5, 300):
        about, draw = f"IV Poisson as a residual, F = {f}", partial(d.counts, f=f)
        yield Cell(f"residual-poisson-f{f}", about, draw, fit, {"xb.x": 0.5}, weak=f < 10)
    about = "The same with 10 controls; 5,000 rows, F = 2,000"
    draw, fit = partial(d.counts_with_controls, f=2000, n=5000), iv_poisson(10)
    yield Cell("residual-poisson-controls", about, draw, fit, {"xb.x": 0.5, "xb.w1": 0.0})


def two_samples():
    def cell(name, about, model, k, kinds=(), floor=FLOOR, weak=False, **design):
        return Cell(
            f"two-sample-{name}" if floor else f"broken-two-sample-{name}",
            about,
            partial(associations, k=k, kinds=kinds, **design),
            lambda given: model.from_associations(**given).fit(),
            dict(list(EFFECTS.items())[: design.get("exposures", 1)]),
            floor,
            weak,
        )

    bic, balanced, both = gs.MomentSelection, ("balanced",), ("balanced", "plain")
    effects = {"absent": (), "balanced": balanced, "plain": ("plain",), "both": both}
    for k in (24, 144):
        for name, kinds in effects.items():
            about = f"Associations, BIC; k = {k}; direct effects: {name}"
            yield cell(f"bic-k{k}-{name}", about, bic, k, kinds)
    yield cell("k1", "Associations, no choice; k = 1", gs.GMM, 1)
    for k in (3, 10, 20, 144):
        yield cell(f"k{k}", f"The same; k = {k}; balanced direct effects", gs.GMM, k, balanced)
    about = "The same; k = 144, F = 1.6"
    yield cell("weak", about, gs.GMM, 144, balanced, weak=True, strength=0.25)
    yield cell("exposures", "The same; k = 144; two exposures", gs.GMM, 144, balanced, exposures=2)
    for name in ("absent", "balanced"):
        about = f"The same; k = 24; neighbours correlated at 0.5; direct effects: {name}"
        yield cell(f"correlated-{name}", about, gs.GMM, 24, effects[name], rho=0.5)
    about = "FMSC; 10 trusted, balanced; 5 of 6 suspects pushed by 4 deviations"
    yield cell("fmsc", about, gs.FMSC, 16, ("balanced", "moderate"), trusted=10)
    yield cell(
        "average", "BIC averaging; k = 24; direct effects: both", gs.ModelAveraging, 24, both
    )
    for k in (24, 144):
        for name, size in (("slight", 1.5), ("moderate", 4)):
            about = f"Associations, BIC; k = {k}; 30% pushed one way by {size} errors"
            yield cell(f"k{k}-{name}", about, bic, k, (name,), None)
    about = "Associations, no choice; k = 144; direct effects: plain"
    yield cell("no-choice", about, gs.GMM, 144, ("plain",), None)


def broken_assumptions():
    for bias in (2, 8):
        about = f"FMSC; a suspect's direct effect of {bias} standard errors spoils the baseline"
        draw = partial(d.suspect, f=100, bias=bias, overlap=0.5)
        yield Cell(f"broken-baseline-b{bias}", about, draw, FMSC, floor=None)
    for k, f in [(4, 30), (20, 3)]:
        about = f"Effects that differ by instrument; k = {k}, F = {f}"
        draw = partial(d.differing_effects, k=k, f=f)
        yield Cell(f"broken-effects-f{f}", about, draw, floor=None, weak=f < 10)


CELLS = {
    cell.name: cell
    for rows in (
        choices,
        no_baseline,
        relevance,
        strengths,
        many_instruments,
        clusters,
        least_squares,
        time_series,
        places,
        shift_shares,
        panels,
        functions,
        systems,
        residuals,
        two_samples,
        broken_assumptions,
    )
    for cell in rows()
}
