"""Tables that go into a paper unedited: in the author's names, and whole on a portrait page."""

import re

import numpy as np
import pandas as pd
import pytest
from support.designs import random_frame
from support.latex import compile_latex, pdf_text

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = random_frame(n=200, n_instruments=5).add_prefix("old_")
DATA["old_copy"] = DATA["old_w1"]
NAMES = [*DATA.columns, "old_block", "old_fit", "old_other", "old_target"]
RENAME = {name: name.replace("old_", "New") for name in NAMES}
SUSPECTS = "suspect(old_z3 + old_z4, name='old_block') + suspect(old_z5)"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "old_h"}}


def fitted(kind, more=SUSPECTS, **options):
    formula = f"old_y ~ old_w1 + old_copy + [old_x1 ~ old_z1 + old_z2 + {more}]"
    model = kind.from_formula(formula, DATA, absorb="old_q", weights="old_wt")
    return model.fit(**CLUSTERED, **options)


def every_table():
    chosen, average = fitted(gs.FMSC), fitted(gs.ModelAveraging)
    plain = fitted(gs.LinearIV, "old_z3")
    ols = gs.LinearIV.from_formula("old_w2 ~ old_x1 + C(old_q)", DATA).fit()
    target = {"old_target": lambda params: 2 * params["old_x1"]}
    fits = {"old_fit": chosen, "old_other": average, "IV": plain, "OLS": ols}
    bounded = chosen.bias_aware({"old_block": 0.1, "old_z5": 0.2})
    fits["Bounded"] = bounded
    factor = gs.LinearIV.from_formula("old_y ~ old_w1 + C(old_g)", DATA).fit()
    return {
        "folded": gs.compare([factor]),
        "twins": fitted(gs.FMSC, "suspect(old_x1) + suspect(old_z3)").fmsc_table(),
        "compare": gs.compare(fits, stars=True),
        "derived rows": gs.compare({"old_fit": plain}, params=["old_x1", target]),
        "iv": chosen.iv_table(),
        "fmsc": chosen.fmsc_table(),
        "criterion": fitted(gs.MomentSelection).criterion_table(),
        "intervals": chosen.interval_table(draws=300),
        "weights": average.weight_table({"old_other": average}),
        "instruments": chosen.instrument_table(),
        "first stage": chosen.first_stage_table(),
        "sensitivity": chosen.sensitivity_table(0.1),
        "bias-aware": bounded.table(),
        "bootstrap": chosen.bootstrap(3, n_jobs=1).summary(),
    }


def test_rename_leaves_no_old_name_in_any_table():
    left = {}
    for kind, table in every_table().items():
        assert "old_" in str(table)
        text = table.to_text(rename=RENAME) + table.to_frame(rename=RENAME).to_csv()
        assert "New" in text
        assert not re.search("[\ufdd0-\ufdef]", text + str(table) + table.to_frame().to_csv())
        left[kind] = re.findall(r".*old_.*", text, re.IGNORECASE)
    assert {kind: lines for kind, lines in left.items() if lines} == {}


def seven_weak_columns():
    rng = np.random.default_rng(0)
    z, (u, v, w) = rng.normal(size=(500, 7)), rng.normal(size=(3, 500))
    educ = z @ [0.14, 0.12, 0.02, 0.1, 0.13, 0.03, 0.15] + 0.6 * u + 0.8 * v
    data = pd.DataFrame(z).add_prefix("z").assign(educ=educ, exper=w, state=np.arange(500) % 50)
    data["lwage"] = 6 + 0.1 * educ + 0.05 * w + 0.4 * u
    instruments = ["z0", "z1", "z2", "z0 + z1", "z3 + z4", "z5", "z0 + z4 + z6"]
    fits = {
        f"({j})": gs.LinearIV.from_formula(f"lwage ~ exper + [educ ~ {own}]", data).fit(
            cov_type="cluster", cov_kwds={"groups": "state"}
        )
        for j, own in enumerate(instruments, start=1)
    }
    rename = {"lwage": "Log wage", "educ": "Years of schooling", "exper": "Experience"}
    return gs.compare(fits, rename=rename, stars=True)


def test_seven_weak_columns_are_one_table_with_short_notes(tmp_path):
    table = seven_weak_columns()
    text = pdf_text(compile_latex(table.to_latex(), tmp_path))
    body, notes = text.split("Notes:")
    assert text.count("\f") == 1
    assert re.search(" +".join(rf"\({j}\)" for j in range(1, 8)), body)
    assert "ontinued" not in text
    assert "95% set" in body
    assert "∞" in body
    assert len(notes.split()) < 90
