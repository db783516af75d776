import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs, OLSvsIV, pretest

TWO_SUSPECTS = "y ~ 0 + [x ~ z1 + z2 + suspect(z3) + suspect(w)]"


def test_the_choice_turns_at_the_durbin_hausman_wu_p_value():
    design = OLSvsIV(pi=0.6, rho=0.2)
    data = design.draw(1)
    y, x, z = data["y"].to_numpy(), data["x"].to_numpy(), data.to_numpy()[:, 2:]
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    ols, iv = x @ y / (x @ x), fitted @ y / (fitted @ x)
    variance = np.mean((y - iv * x) ** 2) * (1 / (fitted @ x) - 1 / (x @ x))
    pvalue = stats.chi2.sf((ols - iv) ** 2 / variance, 1)
    results = gs.FMSC.from_formula(design.formula, data).fit(cov_type="nonrobust")
    assert_allclose(pretest(results, pvalue * 0.999).params["x"], ols)
    assert_allclose(pretest(results, pvalue * 1.001).params["x"], iv)


def test_the_j_pretest_turns_at_the_full_set_s_p_value():
    design = ChoosingIVs(rho=0.2)
    data = design.draw(1)
    pvalue = gs.LinearIV.from_formula("y ~ 0 + [x ~ z1 + z2 + z3 + w]", data).fit().jpvalue
    results = gs.FMSC.from_formula(design.formula, data).fit()
    chosen = [pretest(results, pvalue * scale, "j").selected for scale in (0.999, 1.001)]
    assert chosen == ["w", "Baseline"]


def test_two_valid_suspects_are_rejected_at_the_level():
    def estimator(data):
        return pretest(gs.FMSC.from_formula(TWO_SUSPECTS, data).fit(), level=0.5)

    study = gs.simulation.run(ChoosingIVs(2000, rho=0), {"pretest": estimator}, reps=120)
    chosen = study.set_index("statistic")["value"]
    # With one degree of freedom in place of two, it would reject 80% of the time.
    assert abs(chosen["chosen: Baseline"] - 0.5) < 0.14
    assert chosen["chosen: Baseline"] + chosen["chosen: z3 + w"] == pytest.approx(1)


def test_it_needs_fmsc_with_both_ends_among_its_candidates():
    data = ChoosingIVs(2000).draw()
    with pytest.raises(gs.NotAvailableError, match="FMSC"):
        pretest(gs.MomentSelection.from_formula(TWO_SUSPECTS, data).fit())
    apart = gs.FMSC.from_formula(TWO_SUSPECTS, data, candidates=[[], ["z3"], ["w"]]).fit()
    with pytest.raises(gs.NotAvailableError, match="both must"):
        pretest(apart)
