"""A file saved with remove_data=True tells nothing of a single row, person or firm."""

import io
import zipfile

import numpy as np
import pytest
from support.designs import random_frame, terms

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

N_PEOPLE = 67
DATA = random_frame(3, n=6 * N_PEOPLE).eval("t = index % 6").eval("fixed = index // 6")
DATA["person"] = [f"private {i}" for i in DATA["fixed"]]
DATA["misspelt"] = DATA["person"].replace("private 1", "Private 0")
DATA.index = [f"private row {i}" for i in range(len(DATA))]
PLAIN = f"y ~ w1 + [x1 ~ {terms('z', 1, 5)}]"
BY_PERSON = {"cov_type": "cluster", "cov_kwds": {"groups": "misspelt"}}
IV = gs.LinearIV.from_formula
FITS = {
    "absorbed": lambda: gs.MomentSelection.from_formula(PLAIN, DATA, absorb="misspelt").fit(),
    "collinear": lambda: IV(PLAIN.replace("w1", "fixed"), DATA, absorb=["person", "t"]).fit(),
    "arrays": lambda: gs.LinearIV(DATA.y, DATA.x1, DATA.z1, absorb=DATA.person).fit(),
    "clustered": lambda: IV(PLAIN, DATA).fit(estimator="cjive", **BY_PERSON),
    "lags": lambda: IV(PLAIN.replace("w1", "lag(w1)"), DATA, unit="misspelt", time="t").fit(),
    "folds": lambda: gs.CSA2SLS.from_formula(PLAIN, DATA).fit(k="cv", folds="person"),
    "panel": lambda: gs.LinearIV.from_panel(
        "y ~ [lag(y) ~ gmm(y, 2, 3)]", DATA, "misspelt", "t"
    ).fit(),
}


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("name", FITS)
def test_the_file_has_no_label_and_no_number_for_each_person(name):
    results = FITS[name]()
    for source in (results, gs.load(saved(results))):
        file = saved(source, remove_data=True)
        assert gs.load(file).params.equals(results.params)
        with zipfile.ZipFile(file) as archive:
            assert b"rivate" not in archive.read("results.json")
            arrays = [np.load(archive.open(n)) for n in archive.namelist() if n.endswith("npy")]
        assert max(max(array.shape, default=0) for array in arrays) < N_PEOPLE


def test_predict_says_that_the_effects_are_gone_and_its_remedy_works():
    results = FITS["absorbed"]()
    bare = gs.load(saved(results, remove_data=True))
    with pytest.raises(gs.NotAvailableError, match=r"effects of misspelt.*with its rows"):
        bare.predict(DATA.head())
    assert "differ only in spelling" in " ".join(str(bare.summary()).split())
    assert gs.load(saved(results)).predict(DATA.head()).equals(results.predict(DATA.head()))


def test_a_factors_coefficients_are_results_and_stay():
    results = IV(PLAIN.replace("w1", "C(q)"), DATA).fit()
    bare = gs.load(saved(results, remove_data=True))
    assert bare.predict(DATA.head()).equals(results.predict(DATA.head()))
