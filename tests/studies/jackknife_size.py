"""Coverage of the jackknives' 95% intervals, and the size of their tests.

Usage: python tests/studies/jackknife_size.py [--reps 2500]

The instruments are drawn once for each design, so that all replications share their n × n
projections and take seconds together. The first replications are also fitted by gmmselect, and
every statistic that it reports must agree.
"""

import argparse
import contextlib
import warnings

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import gmmselect as gs

CHECKED = 10
#: Rows, instruments, concentration, and absorbed groups, of which one is a constant.
DESIGNS = [(1000, 100, strength, 1) for strength in (500, 100, 25)]
DESIGNS += [(300, 40, 150, groups) for groups in (1, 15, 30, 60)]


def draw(nobs, count, concentration, reps):
    """In half of the rows the instruments, and a part of the error, are twice as large.

    The errors' correlation is 0.5, and the true coefficient is zero. Columns are replications.
    """
    rng, scale = np.random.default_rng(0), np.resize([1, 2], (nobs, 1)) / np.sqrt(2.5)
    Z, (v, e) = scale * rng.normal(size=(nobs, count)), rng.normal(size=(2, nobs, reps))
    fitted = Z.sum(axis=1, keepdims=True) - Z.sum() / nobs
    d = fitted * np.sqrt(concentration) / np.linalg.norm(fitted) + v
    return 0.5 * v + np.sqrt(0.75) * scale * e, d, Z


def dot(a, b):
    return (a * b).sum(axis=0)


def hollow(matrix):
    return matrix - np.diag(matrix.diagonal())


def hful(y, d, basis, P0):
    """The t-statistic and residuals. `y` and `d` are net of the controls, or `basis`."""
    (nobs, reps), size = y.shape, basis.shape[1]
    pair = np.stack([d, y])
    projected = P0 @ pair
    form, gram = np.zeros((2, reps, size + 2, size + 2))
    form[:, :size, :size], gram[:, :size, :size] = basis.T @ P0 @ basis, np.eye(size)
    form[:, :size, size:] = (basis.T @ projected).T
    form[:, size:, :size] = form[:, :size, size:].swapaxes(1, 2)
    form[:, size:, size:] = np.einsum("anr,bnr->rab", pair, projected)
    gram[:, size:, size:] = np.einsum("anr,bnr->rab", pair, pair)
    whitener = np.linalg.inv(np.linalg.cholesky(gram))
    root = np.linalg.eigvalsh(whitener @ form @ whitener.swapaxes(1, 2))[:, :1, None]
    both = form - (root - (1 - root) / nobs) / (1 - (1 - root) / nobs) * gram
    inverse = np.linalg.inv(both[:, :-1, :-1])
    beta, loading = (inverse @ both[:, :-1, -1:])[:, :, 0].T, inverse[:, -1].T
    e, a = y - basis @ beta[:-1] - d * beta[-1], basis @ loading[:-1] + d * loading[-1]
    a -= e * dot(e, a) / dot(e, e)
    variance = dot(e**2, (P0 @ a) ** 2) + dot(e * a, P0**2 @ (e * a))
    return beta[-1] / np.sqrt(variance), e


def statistics(y, d, Z, groups):
    basis = np.linalg.qr(np.eye(groups.max() + 1)[groups])[0]
    full = np.linalg.qr(np.hstack([basis, Z]))[0]
    PX = full @ full.T
    P, P0, rank = PX - basis @ basis.T, hollow(PX), full.shape[1]
    (y_net, d_net), h = (x - basis @ (basis.T @ x) for x in (y, d)), P.diagonal()
    fitted = P @ d

    def t_statistic(a):
        a = a - basis @ (basis.T @ a)
        b = dot(a, y) / dot(a, d)
        return b * np.abs(dot(a, d)) / np.linalg.norm(a * (y_net - b * d_net), axis=0)

    t_hful, e = hful(y_net, d_net, basis, P0)
    explained, weights = P @ y, hollow(P**2 / (np.outer(1 - h, 1 - h) + P**2))
    products = y_net * (y_net - explained)
    return {
        "2sls": t_statistic(fitted),
        "ujive": t_statistic(fitted - (h / (1 - PX.diagonal()))[:, None] * (d_net - fitted)),
        "hful": t_hful,
        "AR": (dot(y_net, explained) - h @ y_net**2)
        / np.sqrt(2 * dot(products, weights @ products)),
        "J": rank + dot(e, P0 @ e) / np.sqrt(dot(e**2, P0**2 @ e**2) / rank),
    }


def check(found, y, d, Z, groups):
    """Compare every statistic with gmmselect's own; return the share in which it reports J."""
    reported = 0
    for r in range(CHECKED):
        model = gs.LinearIV(y[:, r], d[:, r], Z, absorb=groups)
        for name in ("2sls", "ujive", "hful"):
            results = model.fit(estimator=name, inference="conventional")
            assert_allclose(results.tvalues.iloc[0], found[name][r], rtol=1e-6)
        with contextlib.suppress(gs.NotAvailableError):
            statistic = results.robust_test(0, "jackknife-ar").statistic
            assert_allclose(statistic, found["AR"][r], rtol=1e-6)
        if not np.isnan(results.jval):
            assert_allclose(results.jval, found["J"][r], rtol=1e-6)
            reported += 1
    return round(100 * reported / CHECKED)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=2500)
    reps, rows = parser.parse_args().reps, {}
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    for nobs, count, concentration, n_groups in DESIGNS:
        data = (*draw(nobs, count, concentration, reps), np.arange(nobs) * n_groups // nobs)
        found = statistics(*data)
        covers = {name: np.abs(found[name]) < stats.norm.isf(0.025) for name in list(found)[:3]}
        covers["AR"] = found["AR"] < stats.norm.isf(0.05)
        covers["J rejects"] = found["J"] > stats.chi2.isf(0.05, count - 1)
        row = {name: round(100 * hits.mean(), 1) for name, hits in covers.items()}
        rows[nobs, count, concentration, n_groups] = row | {"J reported": check(found, *data)}
    table = pd.DataFrame(rows).T.rename_axis(["rows", "instruments", "concentration", "groups"])
    print(table.to_string())


if __name__ == "__main__":
    main()
