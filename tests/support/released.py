"""Record what the first release gives, for the tests that later releases must give the same.

Run it with that release (commit 048b8a5), never with a later one:
    PYTHONPATH=tests:PATH_OF_THE_RELEASE python -P -m support.released
"""

import contextlib
import json
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
from support.designs import block_formula, random_frame, terms

import gmmselect as gs

FOLDER = Path(__file__).parents[1] / "storage" / "saved" / "version-1"
ANSWERS = FOLDER / "answers.json"

DATA = random_frame(21, n=80).assign(h=lambda d: d["h"] % 5).round(2)
PLAIN = f"y ~ w1 + w2 + [x1 ~ {terms('z', 1, 5)}]"
NEW_ROWS = 3

SIMULATION = {"draws": 1000, "seed": 3}
QUESTIONS = {
    "params": lambda r: r.params,
    "bse": lambda r: r.bse,
    "conf_int": lambda r: r.conf_int(0.1),
    "resid": lambda r: r.resid.iloc[:: len(r.resid) // 4],
    "predict": lambda r: r.predict(pd.DataFrame(answers()["new_rows"])),
    "first_stage": lambda r: r.first_stage(),
    "naive": lambda r: r.post_selection_conf_int(method="naive"),
    "one-step": lambda r: r.post_selection_conf_int(method="one-step", **SIMULATION),
    "two-step": lambda r: r.post_selection_conf_int(**SIMULATION),
    "interval_table": lambda r: r.interval_table(**SIMULATION).to_frame(),
    "fmsc_table": lambda r: r.fmsc_table(top=4).to_frame(),
    "criterion_table": lambda r: r.criterion_table(top=4).to_frame(),
    "weight_table": lambda r: r.weight_table(top=4).to_frame(),
    "compare": lambda r: gs.compare({"Old": r}).to_frame(),
    "bootstrap": lambda r: (b := r.bootstrap(4, seed=1)).targets.assign(won=b.selected),
}


def answers():
    return json.loads(ANSWERS.read_text())


def fits():
    """Results whose data came in by other ways than those of `support.saved`."""
    y, X, Z = DATA["y"], DATA[["x1", "w1"]].assign(c=1.0), DATA[["z1", "z2", "w1"]].assign(c=1.0)
    yield (
        "arrays",
        gs.FMSC(
            y.to_numpy(), X.to_numpy(), Z.to_numpy(), suspect={"A": DATA[["z3", "z4"]].to_numpy()}
        ).fit(),
    )
    model = gs.MomentSelection(y, X, Z, suspect=DATA[["z3", "z4"]], weights=DATA["wt"])
    yield "frames", model.fit(criterion="aic")
    curves = "y ~ cr(w1, df=3, constraints='center') + standardize(w2)"
    curves += " + [x1 ~ z1 + bs(z2, df=4) + suspect(cc(z3, df=3), name='Cyclic') + suspect(z4:w2)]"
    yield "splines", gs.FMSC.from_formula(curves, DATA).fit(positive_part=True)
    model = gs.FMSC.from_formula(block_formula(controls="w1 + w2"), DATA, absorb=["h", "q"])
    yield "absorbed-two-ways", model.fit(cov_type="HC1")
    yield "absorbed-liml", gs.LinearIV.from_formula(PLAIN, DATA, absorb="h").fit(estimator="liml")
    dummies = "y ~ w1 + C(q) + [x1 ~ z1 + z2 + suspect(C(h), name='Groups')]"
    # Only millions of cells are held sparse, and the file should be small.
    with mock.patch("gmmselect.design.assembly.SPARSE_CELLS", 0):
        model = gs.FMSC.from_formula(dummies, DATA)
    yield "sparse-dummies", model.fit()
    dated = DATA.set_axis(pd.date_range("2001-01-01", periods=len(DATA), freq="MS", name="month"))
    model = gs.ModelAveraging.from_formula(block_formula(controls="w1 + w2"), dated)
    yield "dates", model.fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    levels = [[f"firm {i}" for i in range(20)], pd.date_range("2001", periods=4, freq="YS")]
    panel = DATA.set_axis(pd.MultiIndex.from_product(levels, names=["firm", "year"]))
    panel = panel.assign(w2=panel["w2"].mask(panel["w2"] == panel["w2"].iloc[0]))
    model = gs.FMSC.from_formula(block_formula(controls="w1 + w2"), panel)
    yield "two-level-index", model.fit(cov_type="cluster", cov_kwds={"groups": "g"})


def by_label(answer):
    """The cells of a frame or series by row and column, less those that are empty."""
    frame = answer if isinstance(answer, pd.DataFrame) else answer.to_frame("")
    return {
        str(row): {str(column): plain(cell) for column, cell in cells.items() if pd.notna(cell)}
        for row, cells in frame.astype(object).iterrows()
    }


def plain(cell):
    return cell if isinstance(cell, str) else float(f"{float(cell):.9g}")


def one_a_line(records):
    return "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in records) + "\n}\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    for name, results in fits():
        results.save(FOLDER / f"{name}.gmm")
    record = {"new_rows": DATA.head(NEW_ROWS).to_dict("list")}
    ANSWERS.write_text(json.dumps(record))
    for path in sorted(FOLDER.glob("*.gmm")):
        results, record[path.stem] = gs.load(path), {}
        for name, ask in QUESTIONS.items():
            with contextlib.suppress(gs.GmmSelectError, AttributeError):
                record[path.stem][name] = by_label(ask(results))
    ANSWERS.write_text(one_a_line(record.items()))
