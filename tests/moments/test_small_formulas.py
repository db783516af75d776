"""Windmeijer's correction, the difference in J and the efficient bias, on small arrays."""

import numpy as np
import pytest
from numpy.linalg import inv
from scipy.linalg import null_space

from gmmselect.moments.j_statistic import difference_pvalue, j_difference
from gmmselect.moments.local_asymptotics import efficient_tau
from gmmselect.moments.weighting import windmeijer_loading


def test_the_corrected_loading_gives_windmeijers_variance():
    rng = np.random.default_rng(0)
    z, x, y = rng.normal(size=(60, 5)), rng.normal(size=(60, 2)), rng.normal(size=60)

    def loading(weight):
        return inv(x.T @ z @ weight @ z.T @ x) @ x.T @ z @ weight

    def omega(params):
        g = z * (y - x @ params)[:, None]
        return g.T @ g

    def second_step(params):
        return loading(inv(omega(params))) @ z.T @ y

    k1 = loading(inv(z.T @ z))
    b1 = k1 @ z.T @ y
    s, k2, steps = omega(b1), loading(inv(omega(b1))), 1e-5 * np.eye(2)
    d = np.column_stack([second_step(b1 + h) - second_step(b1 - h) for h in steps]) / 2e-5
    v1, v2 = k1 @ s @ k1.T, inv(x.T @ z @ inv(s) @ z.T @ x)
    w = inv(s) @ z.T @ (y - x @ second_step(b1))
    slopes = np.column_stack([(omega(b1 + h) - omega(b1 - h)) @ w / 2 for h in np.eye(2)])
    k = windmeijer_loading(k1, k2, slopes)
    assert k @ s @ k.T == pytest.approx(v2 + d @ v2 + v2 @ d.T + d @ v1 @ d.T, rel=1e-6)


def test_the_f_reference_of_a_difference_is_exact_for_normal_clusters():
    rng, found = np.random.default_rng(1), []
    jacobian, kept = rng.normal(size=(9, 1)), np.eye(9)[:7]
    for sums in rng.normal(size=(1500, 16, 9)):
        omega = np.cov(sums.T, bias=True)
        difference, rest = j_difference(4 * sums.mean(axis=0), jacobian, omega, kept)
        found.append([difference_pvalue(difference, 2, rest, 6, g) for g in (16, None)])
    by_f, by_chi2 = (np.array(found) < 0.05).mean(axis=0)
    assert 0.035 < by_f < 0.065
    assert by_chi2 > 0.3


def test_the_efficient_bias_is_uncorrelated_with_the_restrictions():
    rng = np.random.default_rng(2)
    root, psi, mean = rng.normal(size=(5, 9)), rng.normal(size=(2, 5)), rng.normal(size=5)
    restrictions = np.pad(null_space(rng.normal(size=(1, 3))).T, ((0, 0), (0, 2)))
    tau, net = efficient_tau(psi @ mean, psi, root @ root.T, restrictions, mean)
    assert net @ root @ root.T @ restrictions.T == pytest.approx(0, abs=1e-12)
    assert tau == pytest.approx(net @ mean)
    assert net[:, 3:] == pytest.approx(psi[:, 3:])
