import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import block_formula, one_suspect, random_frame

import gmmselect as gs


@pytest.mark.parametrize(("seed", "rho"), [(0, 0.0), (2, -0.2)])
def test_with_one_suspect_the_risk_curves_are_the_limit_experiments(seed, rho):
    model, experiment, tau = one_suspect(seed, rho)
    ax = model.fit(cov_type="nonrobust").plot_risk().axes[0]
    lines = {line.get_label(): line for line in ax.get_lines()}
    for label, estimator in [("FMSC", "fmsc"), ("Baseline", "baseline"), ("Full set", "full")]:
        bias, rmse = lines[label].get_data()
        exact = experiment.rmse(np.asarray(bias) * experiment.sigma, estimator) / np.sqrt(500)
        assert_allclose(rmse, exact, rtol=0.005)
    assert lines["Estimated bias"].get_xdata()[0] == pytest.approx(abs(tau) / experiment.sigma)
    plt.close("all")


def test_risk_needs_one_target_and_a_rule_with_a_limit_form():
    data = random_frame(3)
    with pytest.raises(gs.GmmSelectError, match="one target at a time"):
        gs.FMSC.from_formula(block_formula(), data).fit().plot_risk(target=["x1", "w1"])
    with pytest.raises(gs.NotAvailableError, match="no limit form"):
        gs.MomentSelection.from_formula(block_formula(), data).fit(criterion="ccic").plot_risk()


@pytest.mark.parametrize(("seed", "rho"), [(1, 0.1), (2, -0.2)])
def test_the_shortest_one_step_interval_is_the_limit_experiments(seed, rho):
    model, experiment, tau = one_suspect(seed, rho)
    results = model.fit(cov_type="nonrobust")
    tails = np.linspace(0.0005, 0.0495, 99)
    widths = experiment.ppf(tails + 0.95, tau) - experiment.ppf(tails, tau)
    shortest, equal = (
        np.ptp(results.post_selection_conf_int(method=method, draws=40_000).to_numpy())
        for method in ("shortest-one-step", "one-step")
    )
    assert shortest * np.sqrt(500) == pytest.approx(widths.min(), rel=0.005)
    assert shortest < equal
