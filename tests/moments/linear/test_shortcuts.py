"""What small and simple problems skip must not change what they give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs
from gmmselect.moments.linear.omega import Omega
from gmmselect.moments.linear.projection import project

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

FORMULA = "y ~ 1 + [x ~ z1 + suspect(z2 + z3) + suspect(w)]"


def draw():
    return gs.simulation.ChoosingIVs(120).draw(3).assign(g=np.arange(120) ** 2 % 37)


def test_leading_blocks_project_as_they_do_among_all_subsets():
    system = gs.FMSC.from_formula(FORMULA, draw()).fit().record.moments.system
    subsets = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=bool)
    assert system.leading(subsets) is None
    assert system.leading(subsets[:3]).tolist() == [1, 3, 4]
    for short, long in zip(project(system, subsets[:3]), project(system, subsets), strict=True):
        assert_allclose(short, long[:3], atol=1e-14)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"),
    [("HC0", None), ("cluster", {"groups": "g"}), ("HAC", {"maxlags": 3, "time": np.arange(120)})],
)
def test_one_pass_gives_the_raw_and_the_centred_covariance(cov_type, cov_kwds):
    results = gs.LinearIV.from_formula(FORMULA, draw()).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    given = results.record.moments.system, results.record.covariance
    residuals, shared = np.random.default_rng(0).normal(size=(9, 3)), Omega(*given)
    for center in (True, False):
        from_rows = [Omega(*given).matrices(u[None], 5, center)[0] for u in residuals]
        assert_allclose(shared.matrices(residuals, 5, center), from_rows, atol=1e-12)


def test_a_table_of_numbers_gives_what_any_table_does_and_is_copied():
    numbers = draw()
    numbers.loc[5, "w"] = np.nan
    models = [gs.FMSC.from_formula(FORMULA, data) for data in (numbers, numbers.assign(a="text"))]
    numbers.iloc[:, :] = 0
    quick, usual = (model.fit(cov_type="cluster", cov_kwds={"groups": "g"}) for model in models)
    assert quick.nobs == usual.nobs == 119
    assert_allclose(quick.candidates, usual.candidates, rtol=1e-12)


def test_a_study_reads_what_results_show():
    design = gs.simulation.ChoosingIVs()

    def fit(data):
        return gs.FMSC.from_formula(FORMULA, data).fit(use_t=True)

    def by_label(data):
        own = fit(data)
        return gs.simulation.Estimate(own.params["x"], *own.conf_int(0.2).loc["x"], own.selected)

    direct, labelled = (
        gs.simulation.replications(design, {"FMSC": one}, reps=4, alpha=0.2)
        for one in (fit, by_label)
    )
    assert direct.equals(labelled)
