"""The sharper critical value finds its worst case from few eigenvalue problems."""

import numpy as np
import pytest

from gmmselect.moments.linear.critical_f import critical_f, critical_f_for_2sls


def covariance(k, rows, seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, k))
    errors = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, 2)) * np.exp(z[:, [0, -1]] / 2)
    return np.einsum("ia,ib,ij,il->abjl", errors, errors, z, z) / rows


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("k", [1, 2, 3, 8])
def test_the_worst_case_is_that_of_a_fine_grid(k, seed):
    cov = covariance(k, 30, seed)
    slopes = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 5001))[:, None, None]
    roots = np.linalg.eigvalsh(cov[0, 1] - slopes * cov[1, 1])
    bias = np.abs(roots.sum(axis=1, keepdims=True) - 2 * roots).max(axis=1)
    error = (cov[0, 0] - 2 * slopes * cov[0, 1] + slopes**2 * cov[1, 1]).trace(0, 1, 2)
    worst = (bias / np.sqrt(error * cov[1, 1].trace())).max()
    assert critical_f_for_2sls(cov) == pytest.approx(critical_f(cov[1, 1], 0.1 / worst), rel=1e-4)


def test_few_matrices_are_decomposed(monkeypatch):
    sizes, eigvalsh = [], np.linalg.eigvalsh
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda a: sizes.append(a.size) or eigvalsh(a))
    critical_f_for_2sls(covariance(40, 400, 0))
    assert 3 <= sum(sizes) / 40**2 < 45
