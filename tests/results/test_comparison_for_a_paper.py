"""`compare` says what each model is, and its notes are for the reader of a paper."""

import ast
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS
from linearmodels.datasets import card

import gmmselect as gs
from gmmselect.results.table_notes import FACTS, facts

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(300, 6)), columns=["z", "noise", "w", "v", "u", "t"])
DATA = DATA.assign(firm=np.arange(300) // 5, year=np.arange(300) % 5, size=RNG.uniform(1, 3, 300))
DATA = DATA.eval("x = z + v").eval("y = 2 + x + w + u + v")


def fit(formula, data=DATA, **options):
    return gs.LinearIV.from_formula(formula, data, **options).fit()


def foot(table):
    frame = table.to_frame().xs("", level=1)
    return {row: [None if pd.isna(c) else c for c in cells] for row, cells in frame.iterrows()}


def n_words(table):
    return len(table.to_text().rpartition("===")[2].split())


def without_rows(results):
    results.save(file := io.BytesIO(), remove_data=True)
    return gs.load(io.BytesIO(file.getvalue()))


def test_seven_weak_columns_have_one_short_note_of_it():
    controls = ["1", "w", "t", "w + t", "w + C(year)", "t + C(year)", "w + t + C(year)"]
    table = gs.compare([fit(f"y ~ {own} + [x ~ noise]") for own in controls], ["x"], stars=True)
    assert table.to_frame().columns.tolist() == [f"({n})" for n in range(1, 8)]
    assert [note for note in table.notes if "weak" in note] == ["Instruments are weak in (1)-(7)."]
    assert n_words(table) < 90
    assert not re.search(r"\w=|\w\(\)|select", " ".join(table.notes))
    rows = foot(table)
    assert "".join(cell[0] for cell in rows["Controls A"]) == "NYNYYNY"
    assert "Controls A: w." in table.notes
    assert "First-stage F" in rows
    assert "Effective F" not in rows


def test_cards_table_has_short_notes():
    data = card.load()
    regions = " + ".join(f"reg66{j}" for j in range(2, 10))
    start = f"lwage ~ exper + expersq + black + south + smsa + smsa66 + {regions}"
    choice = gs.FMSC.from_formula(f"{start} + [educ ~ nearc4 + suspect(nearc2)]", data).fit()
    fits = [fit(f"{start} + educ", data), fit(f"{start} + [educ ~ nearc4]", data), choice]
    table = gs.compare(fits, ["educ"], stars=True)
    assert n_words(table) < 90
    main = choice.iv_table(stars=True)
    assert n_words(main) < 90
    assert "Baseline and FMSC rest on weak baseline instruments." in main.notes
    strength = choice.candidate("Baseline").first_stage()["f"].iloc[0]
    assert main.to_text().split().count(f"{strength:.2f}") == 1
    assert re.search(r"\[0\.\d+,\\ 0\.\d+\]", main.to_latex())
    assert "Baseline effective F" not in foot(table)
    assert "reg662-reg669" in " ".join(table.notes)
    assert foot(table)["Instruments"][:2] == [None, 1]


def test_effects_are_found_however_they_were_written():
    from maketables import get_extractor

    dummies = pd.get_dummies(DATA["year"], prefix="year", dtype=float)
    data = DATA.join(dummies).assign(half=DATA["firm"] % 2, d1=dummies["year_1"])
    data = data.assign(d2=dummies["year_2"], d3=dummies["year_3"])
    panel = gs.LinearIV.from_panel(
        "y ~ w + [lag(y) ~ gmm(y, 2)]", DATA, "firm", "year", time_effects=True
    )
    fits = [
        fit("y ~ w + C(year, Treatment(2))"),
        without_rows(fit("y ~ w", absorb="year")),
        fit("y ~ w", data, absorb="half:year"),
        fit("y ~ w + year_1 + year_2 + year_3 + year_4", data),
        panel.fit(),
        fit("y ~ w + [x ~ z + C(year)]"),
        fit("y ~ w + d1 + d2 + d3", data),
    ]
    rows = foot(gs.compare(fits, ["w"]))
    assert rows["year effects"] == ["Yes"] * 5 + ["No", None]
    assert rows["firm effects"][:6] == ["No", "No", None, None, "Yes", "No"]
    assert rows["Mean of outcome"][4] == pytest.approx(DATA.query("year >= 2")["y"].mean())
    found = [get_extractor(own).fixef_string(own) for own in (fits[0], fits[4], fits[5])]
    assert found == ["year", "firm+year", None]


def test_an_effect_that_another_may_span_is_not_denied():
    data = DATA.assign(state=DATA["firm"] // 10, period=DATA["year"])

    def cells(row, *absorbed, dummies=""):
        first, *others = absorbed
        fits = [fit("y ~ w", data, absorb=own) for own in others]
        return foot(gs.compare([fit(f"y ~ w{dummies}", data, absorb=first), *fits], ["w"]))[row]

    assert cells("state effects", "state", "firm", None) == ["Yes", None, "No"]
    assert cells("year effects", "year", "period") == ["Yes", None]
    assert cells("state effects", ["state", "firm"], "firm") == ["Yes", None]
    assert cells("state effects", None, "firm", dummies="+ C(state) + C(firm)") == ["Yes", None]
    assert cells("year effects", ["firm", "year"], "firm") == ["Yes", "No"]
    assert cells("year effects", "firm", "firm", dummies="+ C(year)") == ["Yes", "No"]


def test_the_mean_under_orthogonal_deviations_leaves_out_each_units_last_row():
    data = DATA.drop(index=[2, 8])
    formula = "y ~ [x ~ gmm(x, 2)]"
    results = gs.LinearIV.from_panel(formula, data, "firm", "year", transform="orthogonal").fit()
    mean = data.query("year < 4")["y"].mean()
    assert foot(gs.compare([results], ["x"]))["Mean of outcome"] == pytest.approx([mean])


def test_a_centred_outcome_has_a_mean_of_zero_and_a_tiny_one_keeps_its_own():
    data = DATA.assign(centred=DATA["y"] - DATA["y"].mean(), tiny=DATA["y"] * 1e-20)
    fits = [fit("centred ~ w", data), smf.ols("centred ~ w", data).fit(), fit("tiny ~ w", data)]
    means = foot(gs.compare(fits))["Mean of outcome"]
    assert means == pytest.approx([0, 0, data["tiny"].mean()], abs=0, rel=1e-9)


def test_other_packages_fits_have_their_outcomes_effects_and_functions():
    import pyfixest

    ours = fit("y ~ w + x + C(year)", weights="size")
    indexed = DATA.set_index(["firm", "year"])
    fits = [
        ours,
        smf.wls("y ~ w + x + C(year)", DATA, weights=DATA["size"]).fit(cov_type="HC0"),
        pyfixest.feols("y ~ w + x + i(year)", DATA, weights="size", vcov={"CRV1": "firm"}),
        PanelOLS.from_formula("y ~ w + x + TimeEffects", indexed, weights=indexed["size"]).fit(),
        IV2SLS.from_formula("u ~ 1 + [x ~ z]", DATA).fit(),
    ]
    ratio = {"Ratio": lambda p: p["x"] / p["w"]}
    table = gs.compare(fits, ["x", ratio])
    rows, frame, expected = foot(table), table.to_frame(), ours.derived(ratio).loc["Ratio"]
    assert rows["Outcome"] == ["y"] * 4 + ["u"]
    mean = np.average(DATA["y"], weights=DATA["size"])
    assert rows["Mean of outcome"] == pytest.approx([mean] * 4 + [DATA["u"].mean()])
    assert rows["year effects"] == ["Yes"] * 4 + ["No"]
    assert rows["Clusters"][2] == 60
    estimates = frame.loc[("Ratio", "Coef.")].astype(float).tolist()
    assert estimates == pytest.approx([expected["estimate"]] * 4 + [np.nan], nan_ok=True)
    assert frame.loc[("Ratio", "SE")].iloc[:2].tolist() == pytest.approx([expected["std_err"]] * 2)
    assert frame.loc[("Ratio", "p-value"), "(1)"] == pytest.approx(expected["pvalue"])
    assert foot(gs.compare([without_rows(ours)]))["Mean of outcome"] == pytest.approx([mean])
    with pytest.raises(gs.GmmSelectError, match="Unknown parameter 'xx'"):
        gs.compare(fits, [{"Ratio": lambda p: p["xx"]}])


def test_ols_with_few_clusters_has_its_own_interval_beneath_the_estimate():
    model = gs.LinearIV.from_formula("y ~ w", DATA)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "year"})
    table = gs.compare([results], extra_rows={"Mean of outcome": [7]})
    lower = table.to_frame().loc[("w", "95% set lower"), "(1)"]
    assert lower == pytest.approx(results.conf_int().loc["w", 0])
    assert foot(table) == {"Outcome": ["y"], "N": [300], "Clusters": [5], "Mean of outcome": [7]}
    assert "jackknife t" in " ".join(table.notes)


def test_a_warning_with_no_fact_of_its_own_keeps_its_finding():
    assert facts(["A rare thing holds at 0.5. Use option=1."]) == ["A rare thing holds at 0.5."]


def test_the_phrases_of_the_facts_are_those_of_warnings():
    texts = [
        node.value
        for path in Path(gs.__file__).parent.rglob("*.py")
        if path.name != "table_notes.py" and "warn(" in (source := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    # Those on weakness and on dropped columns are put together from parts.
    whole = [phrase for phrase in FACTS if not re.search("weak|of instruments that", phrase)]
    assert [phrase for phrase in whole if not any(phrase in text for text in texts)] == []
