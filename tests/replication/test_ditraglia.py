"""DiTraglia (2016), section 6: malaria, institutions and income."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import MALARIA

import gmmselect as gs

# Estimate, FMSC and its positive part for malfal, then for rule.
TABLE_16 = {
    "Baseline": [-1.0408, 3.0328, 3.0328, 0.8891, 1.2677, 1.2677],
    "Climate": [-0.9031, 3.0654, 3.0654, 0.9724, 0.9981, 0.9981],
    "Openness": [-1.0911, 2.2982, 2.4203, 0.8058, 1.2138, 1.2138],
    "Europe": [-1.1387, 1.8230, 2.1484, 0.8641, 0.5223, 0.7332],
    "Climate + Europe": [-1.0152, 0.8539, 2.0327, 0.9257, 0.2510, 0.5919],
    "Climate + Openness": [-0.9836, 1.8496, 2.3046, 0.8630, 0.4521, 0.8419],
    "Europe + Openness": [-1.1611, 1.6284, 1.8026, 0.8073, 0.7496, 0.7496],
    "Climate + Europe + Openness": [-1.0808, 0.5328, 1.6927, 0.8364, 0.2290, 0.6168],
}
LABELS, FULL = list(TABLE_16), "Climate + Europe + Openness"


@pytest.fixture(scope="module")
def model(malaria):
    return gs.FMSC.from_formula(MALARIA, malaria)


@pytest.mark.parametrize(("target", "first"), [("malfal", 0), ("rule", 3)])
def test_table_16(model, target, first):
    found = model.fit(target=target).candidates.loc[LABELS, ["estimate", "fmsc", "fmsc_positive"]]
    assert_allclose(found, np.array(list(TABLE_16.values()))[:, first : first + 3], atol=5.1e-5)


def test_the_positive_part_chooses_otherwise_for_rule_and_the_summary_says_so(model):
    plain = model.fit(target="rule")
    assert plain.selected == FULL
    assert model.fit(target="rule", positive_part=True).selected == "Climate + Europe"
    assert "would choose otherwise: Climate + Europe" in str(plain.summary())
    assert "would choose the same" in str(model.fit(target="malfal").summary())


def test_table_15(model):
    results = model.fit(target="malfal", cov_type="nonrobust")
    errors = results.candidate_bse.loc[LABELS].round(2)
    assert errors["rule"].tolist() == [0.18, 0.16, 0.16, 0.16, 0.15, 0.14, 0.15, 0.13]
    assert errors["malfal"].tolist() == [0.31, 0.29, 0.29, 0.27, 0.26, 0.27, 0.27, 0.25]
    table = results.fmsc_table().to_frame()
    limits = [(name, end) for name in ("rule", "malfal") for end in ("Lower", "Upper")]
    assert_allclose(
        table.loc["Baseline", limits].astype(float), [0.53, 1.25, -1.66, -0.42], atol=0.0051
    )
    assert_allclose(table.loc[FULL, limits].astype(float), [0.57, 1.10, -1.58, -0.58], atol=0.0051)
