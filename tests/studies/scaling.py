"""Time every public call on each kind of model, at a usual size and at ten times the rows.

Usage: python tests/studies/scaling.py [--rows 2000] [--limit 20] [--all] [kind or call ...]

Clusters, a panel's units and genetic variants grow with the rows. Times are of the processor, with
one BLAS thread, and each call gets a result that has computed nothing yet. It prints the calls that
grow more than 15 times, run for over three seconds with no progress bar, or are stopped or refused.
"""

import argparse
import contextlib
import inspect
import io
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gmmselect as gs
from gmmselect.progress import PATIENCE

GROWTH = 15
#: Seconds below which a time is mostly noise, and a call cannot have stored much.
BRIEF = 0.002
DRAWS, REPS = 1000, 5


def cross_section(n):
    """Twelve instruments, clusters of 10 rows, judges of 25, and 8 years."""
    rng, rows = np.random.default_rng(0), np.arange(n)
    z, (w, e, v) = rng.normal(size=(n, 12)), rng.normal(size=(3, n))
    # So that J accepts at both sizes, and the same default tests are timed.
    e -= z @ np.linalg.lstsq(z, e, rcond=None)[0]
    judge = rng.permutation(n) // 25
    data = pd.DataFrame(z).add_prefix("z")
    data = data.assign(
        w=w, t=rows, firm=rows // 10, year=rows % 8, judge=judge, mass=1.0 + rows % 3
    )
    data["x"] = z @ (0.6 / (1 + np.arange(12))) + w / 2 + e / 2 + v
    data["weak"] = z[:, :3].sum(axis=1) * 2 / np.sqrt(n) + e / 2 + v
    data["strict"] = rng.normal(size=n)[judge] + e / 2 + v
    data["y"] = 1 + data["x"] / 2 + w + e
    data["count"] = rng.poisson(np.exp(0.3 * data["x"] + 0.2 * e))
    # About 25 places lie within 10 km of each.
    data["lat"], data["lon"] = rng.uniform(0, np.sqrt(n) / 31, (2, n))
    return data


def dynamic_panel(n):
    """Five rows for each unit, after two that lags use up."""
    rng, units = np.random.default_rng(0), n // 5
    y = rng.normal(size=(7, units)) + rng.normal(size=units)
    for t in range(1, 7):
        y[t] += 0.4 * y[t - 1]
    return pd.DataFrame(y).rename_axis(index="t", columns="i").stack().reset_index(name="y")


def variants(n):
    """An instrument for every ten rows. Direct effects average zero, and one in 50 is large."""
    rng, count = np.random.default_rng(0), n // 10
    x, (u, v) = rng.normal(size=count) / 20, rng.normal(size=(2, count)) / 100
    y = x / 2 + 1.2 * v + 0.1 * (np.arange(count) % 50 == 0)
    return pd.DataFrame({"exposure": x + u, "exposure_se": 0.01, "outcome": y, "outcome_se": 0.01})


@dataclass(frozen=True)
class Kind:
    """A `constructor` of a `model`, its arguments given the data, and the options of `fit`."""

    model: type
    constructor: str
    arguments: Callable
    options: dict = field(default_factory=dict)
    data: Callable = cross_section

    def build(self, data):
        make = self.model if self.constructor == "arrays" else getattr(self.model, self.constructor)
        return make(**self.arguments(data))


def formula(model, text, options=None, **given):
    return Kind(
        model, "from_formula", lambda data: dict(formula=text, data=data, **given), options or {}
    )


def panel(model, instruments):
    given = {"formula": f"y ~ [lag(y) ~ {instruments}]", "unit": "i", "time": "t"}
    return Kind(model, "from_panel", lambda data: given | {"data": data}, data=dynamic_panel)


def equations(model, **given):
    return Kind(model, "from_equations", lambda data: {"equations": given, "data": data})


def associations(model, **given):
    def arguments(data):
        return {**data, "nobs": 100_000, **given}

    return Kind(model, "from_associations", arguments, data=variants)


def shift_share(data):
    rng = np.random.default_rng(0)
    shares, shocks = rng.dirichlet(np.full(60, 0.2), len(data)), rng.normal(size=60)
    return {
        "formula": "y ~ w + [x ~ shift_share(shares, shocks)]",
        "data": data.assign(x=data["x"] + 4 * shares @ shocks),
        "eval_env": {"shares": shares, "shocks": shocks},
    }


def arrays(data):
    return {"endog": data["y"], "exog": data[["w", "x"]], "instrument": data[["w", "z0", "z1"]]}


def poisson(data):
    count, x = data["count"].to_numpy(), data["x"].to_numpy()
    z = np.column_stack([np.ones(len(data)), data[["z0", "z1", "z2"]]])
    return {
        "moments": lambda b: z * (count * np.exp(-b[0] - b[1] * x) - 1)[:, None],
        "start_params": {"a": 0.0, "b": 0.2},
    }


def summary(data):
    z = data[["z0", "z1", "z2"]]
    moments = z.mul(data["y"] - data["x"] / 2, axis=0)
    return {
        "means": moments.mean(),
        "jacobian": -z.mul(data["x"], axis=0).mean().to_numpy()[:, None],
        "cov": moments.cov(),
        "nobs": len(data),
        "params": {"x": 0.5},
        "suspect": {"C": ["z2"]},
    }


def clustered(groups="firm", **options):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}, **options}


IV = "y ~ w + [x ~ z0 + z1 + z2]"
SUSPECT = "y ~ w + [x ~ z0 + z1 + suspect(z2) + suspect(z3)]"
MANY = f"y ~ w + [x ~ {' + '.join(f'z{j}' for j in range(12))}]"

KINDS = {
    "ols": formula(gs.LinearIV, "y ~ w + x"),
    "iv": formula(gs.LinearIV, IV),
    "arrays": Kind(gs.LinearIV, "arrays", arrays),
    "weighted-gmm": formula(gs.LinearIV, IV, {"estimator": "gmm"}, weights="mass"),
    "clustered": formula(gs.LinearIV, IV, clustered()),
    "two-way": formula(gs.LinearIV, IV, clustered(["firm", "judge"])),
    "absorbed": formula(gs.LinearIV, IV, clustered(), absorb=["firm", "year"]),
    "conley": formula(gs.LinearIV, IV, {"cov_kwds": {"lat": "lat", "lon": "lon", "cutoff": 10}}),
    "shift-share": Kind(gs.LinearIV, "from_formula", shift_share),
    "hac": formula(gs.LinearIV, IV, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}, time="t"),
    "weak": formula(gs.LinearIV, "y ~ w + [weak ~ z0 + z1 + z2]"),
    "ujive": formula(gs.LinearIV, MANY, {"estimator": "ujive"}),
    "ujive-clustered": formula(gs.LinearIV, MANY, clustered(estimator="ujive")),
    "ujive-absorbed": formula(
        gs.LinearIV, MANY, clustered(estimator="ujive"), absorb=["firm", "year"]
    ),
    "judges": formula(gs.LinearIV, "y ~ w + [strict ~ C(judge)]", clustered(estimator="ujive")),
    "fmsc": formula(gs.FMSC, SUSPECT),
    "selection": formula(gs.MomentSelection, SUSPECT),
    "testing": formula(gs.MomentSelection, SUSPECT, {"criterion": "downward"}),
    "search": formula(gs.MomentSelection, MANY, candidates="search", left_out="control"),
    "averaging": formula(gs.ModelAveraging, SUSPECT),
    "donald-newey": formula(gs.DonaldNewey, MANY),
    "ma2sls": formula(gs.MA2SLS, MANY),
    "csa2sls": formula(gs.CSA2SLS, MANY),
    "lasso": formula(gs.LassoIV, MANY),
    "panel": panel(gs.LinearIV, "gmm(y, 2)"),
    "panel-fmsc": panel(gs.FMSC, "gmm(y, 2) + suspect(levels(y))"),
    "system": equations(gs.FMSC, a="count ~ w", b=SUSPECT),
    "residual": equations(gs.GMM, a=gs.Residual("count * np.exp(-xb) - 1", "z0 + z1 + z2", xb="x")),
    "function": Kind(gs.GMM, "from_moments", poisson),
    "from-summary": Kind(gs.FMSC, "from_summary", summary),
    "associations": associations(gs.GMM),
    "variants-fmsc": associations(gs.FMSC, suspect={"A": slice(10), "B": slice(10, 20)}),
    "variants-choice": associations(gs.MomentSelection),
}


#: The methods whose answers have members of their own.
ANSWERS = {"bias_aware": gs.BiasAware, "bootstrap": gs.Bootstrap}


def members(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def model_members(model):
    """All but `fit` and the constructors, which a kind calls, and what no user can call."""
    return [
        name
        for name in members(model)
        if not name.startswith("from_")
        and name not in ("fit", "as_chosen")
        and not (inspect.getdoc(getattr(model, name)) or "").startswith("Not offered")
    ]


def arguments(results, folder):
    """What each method needs, or what makes it quick."""
    last, bounds = results.params.index[-1], {"bounds": 0.1}
    shared = {
        "t_test wald_test f_test": {"r_matrix": np.eye(len(results.params))[-1:]},
        "bias_aware sensitivity_table sensitivity": bounds,
        "plot_region": {"x": results.params.index[-2:][0], "y": last},
        "plot_sensitivity": {"bounds": [0, 0.1]},
        "plot_risk interval_table post_selection_conf_int": {"draws": DRAWS},
        "save load": {"path": folder / "fit"},
        "bootstrap": {"reps": REPS},
        "derived": {"target": lambda b: np.exp(b[last])},
        "path": {"multiples": [0, 1, 2]},
        "candidate": {"label": results.candidates.index[-1]},
    }
    if results.estimator == "ols" or not results.record.about.has_outcome:
        shared["robust_test robust_conf_set plot_pvalues"] = {"target": last}
        bounds["target"] = last
    given = {name: own for names, own in shared.items() for name in names.split()}
    if not hasattr(results, "interval_table"):
        given["post_selection_conf_int"] = {"method": "clr"}
    if hasattr(results, "bias_aware") and results.membership.columns.empty:
        count = len(results.model.gradient_momcond(results.params))
        given["bias_aware"] = bounds | {"directions": np.eye(count)[:, -1:]}
    return given


def model_arguments(model):
    at = {"params": np.full(model.k_params, 0.1)}
    given = dict.fromkeys(["momcond", "momcond_mean", "gradient_momcond", "get_error"], at)
    return given | {"predict": at, "gmmobjective": at | {"weights": np.eye(model.nmoms)}}


def use(thing, name, given):
    """Read a member or call it, and render what it returns."""
    value = getattr(thing, name)
    if inspect.ismethod(value):
        value = value(**given)
    if isinstance(value, gs.Table):
        return (
            value.to_frame(),
            value.to_text(),
            value.to_latex(),
            value.to_html(),
            value.to_markdown(),
        )
    return str(value) if name == "summary" else value


def calls(kind, data, folder):
    """By name, how to make what a call starts from, and the call."""

    def model():
        return kind.build(data)

    def fitted():
        return model().fit(**kind.options)

    def saved():
        fitted().save(folder / "fit")

    results = fitted()
    given = arguments(results, folder)

    of_model = given | model_arguments(model())

    def member(name, given=given):
        return lambda thing: use(thing, name, given.get(name, {}))

    def answer(method):
        return lambda: member(method)(fitted())

    found = {name: (fitted, member(name)) for name in members(results)}
    found |= {f"model.{own}": (model, member(own, of_model)) for own in model_members(kind.model)}
    for method in ANSWERS.keys() & found.keys():
        make = answer(method)
        found |= {f"{method}.{own}": (make, member(own)) for own in members(ANSWERS[method])}
    return found | {
        kind.constructor: (lambda: data, kind.build),
        "fit": (model, lambda model: model.fit(**kind.options)),
        "compare": (fitted, lambda results: gs.compare([results]).to_text()),
        "load": (saved, lambda _: gs.load(folder / "fit")),
        "save(remove_data)": (
            fitted,
            lambda results: results.save(folder / "fit", remove_data=True),
        ),
    }


class Stopped(BaseException):
    """A call reached its time limit."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    has_bar: bool
    #: Why the call did not end, if it didn't.
    failure: str = ""

    @property
    def is_silent(self):
        return self.seconds > PATIENCE and not self.has_bar


def timed(call, subject, limit):
    def stop(*_):
        if time.process_time() - started > limit:
            raise Stopped

    # By the wall's clock: while a timer runs on the processor's, Linux reads that one coarsely.
    signal.signal(signal.SIGALRM, stop)
    failure, started = "", time.process_time()
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        try:
            signal.setitimer(signal.ITIMER_REAL, limit, 0.1)
            call(subject)
        except Stopped:
            failure = "stopped"
        except (gs.GmmSelectError, AttributeError) as error:
            failure = f"refused: {str(error)[:70]}"
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    seconds = time.process_time() - started
    plt.close("all")
    return Timing(seconds, bool(shown.getvalue()), failure)


def timings(kind, rows, wanted, limit, folder):
    found, made_by, subject = {}, None, None
    for name, (make, call) in calls(kind, kind.data(rows), folder).items():
        if wanted(name):
            try:
                subject = subject if make is made_by else make()
            except gs.NotAvailableError:
                # A refused method is reported under its own name, and has no answer to time.
                continue
            found[name] = timed(call, subject, limit)
            made_by = make if found[name].seconds < BRIEF else None
    return found


def growth(small, large):
    return large.seconds / max(small.seconds, BRIEF)


def remarks(small, large):
    """What is wrong with a call, if anything."""
    grows = ["grows"] * (growth(small, large) > GROWTH)
    silent = ["no bar"] * (small.is_silent or large.is_silent)
    return ", ".join(filter(None, [*grows, *silent, large.failure or small.failure]))


def pairs(kind, rows, wanted, limit, folder):
    """Each call's two timings. One that noise may have put over the bar is timed again."""
    found = {}
    for _ in range(3):
        small, large = (timings(kind, n, wanted, limit, folder) for n in (rows, 10 * rows))
        timed_now = {name: (small[name], large[name]) for name in small if name in large}
        found |= timed_now
        doubted = {
            name
            for name, pair in timed_now.items()
            if GROWTH < growth(*pair) < 3 * GROWTH and not pair[1].failure
        }
        if not doubted:
            break
        wanted = doubted.__contains__
    return found


def study(kinds, wanted, rows, limit, everything, folder):
    counted = []
    for label in kinds:
        for name, pair in pairs(KINDS[label], rows, wanted, limit, folder).items():
            if not pair[0].failure.startswith("refused"):
                counted.append((growth(*pair), f"{label} {name}"))
            if remarks(*pair) or everything:
                times = "".join(f"{timing.seconds:8.3f} s" for timing in pair)
                print(
                    f"{label:16}{name:28}{times}{growth(*pair):7.1f}×  {remarks(*pair)}", flush=True
                )
    return counted


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"calls, or kinds: {', '.join(KINDS)}")
    parser.add_argument("--rows", type=int, default=2000, help="the smaller size")
    parser.add_argument("--limit", type=float, default=20, help="seconds for one call")
    parser.add_argument("--all", action="store_true", help="print every call")
    options = parser.parse_args()
    kinds = [name for name in options.names if name in KINDS] or list(KINDS)
    named = set(options.names) - set(KINDS)
    warnings.simplefilter("ignore")
    plt.switch_backend("agg")
    # Bars go by the processor's clock too, so that a busy machine does not bring them on.
    clock = mock.patch("gmmselect.progress.monotonic", time.process_time)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), clock:
        wanted = (lambda name: name in named) if named else (lambda name: True)
        counted = study(kinds, wanted, options.rows, options.limit, options.all, Path(folder))
    if not counted:
        sys.exit(f"No kind or call is named {', '.join(sorted(named))}.")
    most, which = max(counted)
    print(f"{len(counted):,} calls on {len(kinds)} kinds. The most growth is {most:.1f}×: {which}.")


if __name__ == "__main__":
    main()
