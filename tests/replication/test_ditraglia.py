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
    results = model.fit(target="malfal", cov_type="nonrobust", inference="conventional")
    errors = results.candidate_bse.loc[LABELS].round(2)
    assert errors["rule"].tolist() == [0.18, 0.16, 0.16, 0.16, 0.15, 0.14, 0.15, 0.13]
    assert errors["malfal"].tolist() == [0.31, 0.29, 0.29, 0.27, 0.26, 0.27, 0.27, 0.25]
    table = results.fmsc_table().to_frame()
    limits = [(name, end) for name in ("rule", "malfal") for end in ("Lower", "Upper")]
    assert_allclose(
        table.loc["Baseline", limits].astype(float), [0.53, 1.25, -1.66, -0.42], atol=0.0051
    )
    assert_allclose(table.loc[FULL, limits].astype(float), [0.57, 1.10, -1.58, -0.58], atol=0.0051)


@pytest.mark.parametrize(
    ("target", "positive_part", "one_step", "two_step"),
    [
        ("malfal", False, [-1.54, -0.60], [-1.76, -0.38]),
        ("malfal", True, [-1.51, -0.62], [-1.78, -0.37]),
        ("rule", False, [0.55, 1.13], [0.37, 1.30]),
        ("rule", True, [0.64, 1.20], [0.46, 1.39]),
    ],
)
def test_table_17_with_algorithm_4_1_as_printed(model, target, positive_part, one_step, two_step):
    results = model.fit(target=target, positive_part=positive_part, inference="conventional")
    assert_allclose(
        results.post_selection_conf_int(method="one-step").loc[target], one_step, atol=0.03
    )
    assert_allclose(results.post_selection_conf_int(delta=0.025).loc[target], two_step, atol=0.03)


def experiment(example, share):
    if example == "OLS":
        return gs.LimitExperiment(1, 1, np.sqrt((1 - share) / share))
    total = share + 1 / 9
    return gs.LimitExperiment(np.sqrt(share) / total, total**-0.5, np.sqrt(1 + 9 * share))


# Tables 1 to 3, and Tables 6 and 7's widths, in percent at τ = 0 … 5: a line for each π² or γ² of
# 0.1 … 0.4, with OLS against 2SLS to the left, and choosing instruments to the right.
LIMIT_TABLES = {
    ("coverage", "naive", 0.05): """
        91 81 57 41 45 58   93 89 84 85 91 94
        91 83 63 58 70 84   92 87 76 74 83 91
        92 84 69 73 86 93   92 85 71 65 74 86
        92 85 76 84 93 95   91 85 68 59 67 80""",
    ("coverage", "naive", 0.1): """
        83 70 45 35 42 55   87 82 76 79 86 89
        84 72 53 52 67 81   85 78 66 67 79 87
        85 74 60 68 83 89   84 76 61 59 71 82
        86 76 68 80 89 90   84 75 57 52 63 77""",
    ("coverage", "naive", 0.2): """
        70 54 31 27 37 50   75 69 64 70 77 80
        71 57 39 45 62 74   73 64 53 59 71 78
        73 59 49 61 75 79   72 62 47 50 64 75
        74 62 58 72 79 80   72 60 43 44 58 71""",
    ("relative_width", "naive", 0.05): """
        42 44 48 55 64 73   77 80 87 94 98 100
        53 56 64 74 85 92   66 69 77 86 93 98
        62 66 76 87 95 99   60 62 69 79 88 94
        69 74 85 94 99 100  55 57 64 73 83 90""",
    ("relative_width", "infeasible", 0.05): """
        99 92 85 89 95 101     92 97 106 111 109 102
        97 91 94 102 110 117   93 94 101 109 115 114
        94 94 102 111 117 109  95 93 97 105 112 117
        92 97 107 114 107 100  97 92 94 101 108 115""",
    ("relative_width", "infeasible", 0.1): """
        88 81 85 91 99 107     89 97 108 113 108 101
        89 88 97 107 116 123   86 93 104 113 118 109
        86 93 105 115 119 103  86 90 100 109 117 121
        87 98 111 116 104 100  88 88 96 105 114 121""",
    # The last line of this panel is not legible in the copy that was read.
    ("relative_width", "infeasible", 0.2): """
        48 55 84 96 106 116    86 96 111 115 105 101
        65 80 101 114 125 117  78 89 108 119 118 104
        74 90 111 123 112 101  72 84 103 116 125 112""",
    ("relative_width", "one-step", 0.05): """
        93 93 95 97 99 102     98 100 104 106 106 104""",
}


@pytest.mark.parametrize(("quantity", "method", "alpha"), LIMIT_TABLES)
def test_the_limit_experiments_tables(quantity, method, alpha):
    for row, line in enumerate(LIMIT_TABLES[quantity, method, alpha].strip().splitlines(), start=1):
        found = [
            getattr(experiment(e, row / 10), quantity)(range(6), alpha, method)
            for e in ("OLS", "IV")
        ]
        assert_allclose(100 * np.ravel(found), np.array(line.split(), dtype=float), atol=1)


@pytest.mark.parametrize(
    ("quantity", "method", "expected"),
    [
        ("coverage", "naive", [90.9, 81.4, 57.1, 41.2, 45.4, 57.5]),
        ("coverage", "one-step", [93.0, 93.5, 94.5, 93.7, 88.5, 81.3]),
        ("coverage", "two-step", [96.3, 96.4, 96.8, 97.4, 97.8, 98.0]),
        ("relative_width", "two-step", [134.2, 134.0, 133.6, 132.9, 132.2, 131.6]),
    ],
)
def test_the_corrected_values_of_tables_4_and_6(quantity, method, expected):
    assert_allclose(
        100 * getattr(experiment("OLS", 0.1), quantity)(range(6), method=method),
        expected,
        atol=0.15,
    )
