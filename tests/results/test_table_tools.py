"""Results in other packages' tables."""

import io
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col
from support.designs import block_formula, linear_moments, random_frame

import gmmselect as gs

DATA = random_frame()
WITH_ONE = DATA.assign(one=1.0)
moments = linear_moments(DATA.y, WITH_ONE[["one", "x1"]], WITH_ONE[["z1", "z2", "z3", "z4", "one"]])


def absorbed():
    model = gs.FMSC.from_formula(block_formula(), DATA, absorb=["h", "q"])
    return model.fit(cov_type="cluster", cov_kwds={"groups": "g"})


FITS = {
    "absorbed": absorbed,
    "average": lambda: gs.ModelAveraging.from_formula(block_formula(), DATA).fit(),
    "function": lambda: gs.GMM.from_moments(moments, {"a": 0, "x1": 1}).fit(),
}


@pytest.fixture(scope="module", params=[(k, s) for k in FITS for s in (False, True)], ids=str)
def fit(request):
    kind, saved = request.param
    results = FITS[kind]()
    if not saved:
        return results
    file = io.BytesIO()
    results.save(file, remove_data=True)
    file.seek(0)
    return gs.load(file)


@pytest.fixture(scope="module")
def ols():
    return smf.ols("y ~ x1", DATA).fit()


def test_summary_col_shows_the_estimates(fit, ols):
    table = summary_col([ols, fit], stars=True, info_dict={"N": lambda r: f"{r.nobs:.0f}"})
    column = table.tables[0].iloc[:, 1]
    place = column.index.get_loc("x1")
    assert column.iloc[place] == f"{fit.params['x1']:.4f}***"
    assert column.iloc[place + 1] == f"({fit.bse['x1']:.4f})"
    assert column["N"] == "400"


@pytest.mark.parametrize("render", ["render_latex", "render_html"])
def test_stargazer_shows_the_estimates_and_intervals(fit, ols, render):
    from stargazer.stargazer import Stargazer

    table = Stargazer([fit, ols])
    text = getattr(table, render)()
    assert f"{fit.params['x1']:.3f}" in text
    assert f"({fit.bse['x1']:.3f})" in text
    assert text.count("400") >= 2
    table.show_confidence_intervals(True)
    lower, upper = fit.conf_int().loc["x1"]
    assert f"({lower:.3f} , {upper:.3f})" in getattr(table, render)()


def test_maketables_shows_the_estimates(fit, ols):
    from maketables import ETable

    table = ETable([fit, ols], coef_fmt="b:.4f \n (se:.4f)")
    column = table.df.droplevel(0).iloc[:, 0]
    assert column["x1"].split() == [f"{fit.params['x1']:.4f}", f"({fit.bse['x1']:.4f})"]
    assert column["Observations"] == "400"
    assert f"{fit.params['x1']:.4f}" in table.make(type="tex")
    effects = table.df.reindex([("fe", "h"), ("fe", "q")]).dropna()
    expected = np.tile(ETable.DEFAULT_FE_MARKER, (len(fit.record.about.absorbed), 1))
    assert effects.to_numpy().tolist() == expected.tolist()


@pytest.mark.parametrize("first", ["", "import maketables"])
def test_maketables_finds_the_effects_whichever_is_imported_first(first, tmp_path):
    absorbed().save(tmp_path / "fit", remove_data=True)
    script = f"""{first}
import sys, gmmselect
fit = gmmselect.load(sys.argv[1])
fit.summary()
assert ("maketables" in sys.modules) == {bool(first)}
import maketables
print(maketables.get_extractor(fit).fixef_string(fit))
"""
    command = [sys.executable, "-c", script, tmp_path / "fit"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "h+q\n"


def test_maketables_keeps_its_own_reader_for_other_results(fit, ols):
    import maketables

    assert fit.pvalues.notna().all()
    reader = maketables.get_extractor(ols)
    assert type(reader) is maketables.extractors.StatsmodelsExtractor
    assert vars(reader) == {}
    assert maketables.get_extractor(fit) is not reader
