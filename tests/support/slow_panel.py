"""Dynamic panel GMM written unit by unit, and data to run it on."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

inv = np.linalg.inv


def simulate(n_units, n_periods, seed, rho=(0.5,), feedback=0.3, shift=0.0, holes=0.0):
    """y = ρ·lags + x + 0.5·k + a + v, where x responds to the last v, and k and z are exogenous.

    The start is stationary, unless it is moved by `shift` times the unit effect, which makes the
    level moments false. A share `holes` of the rows, and of x's values, is missing.
    """
    rng, burn = np.random.default_rng(seed), 30
    a = rng.normal(size=n_units)
    v, u, k, z = rng.normal(size=(4, burn + n_periods, n_units))
    v *= rng.uniform(0.5, 1.5, n_units)
    y, x = np.zeros((2, *v.shape))
    for t in range(2, len(v)):
        x[t] = 0.5 * x[t - 1] + feedback * v[t - 1] + 0.2 * a + 0.5 * z[t] + u[t]
        y[t] = sum(r * y[t - j] for j, r in enumerate(rho, 1)) + x[t] + 0.5 * k[t] + a + v[t]
        y[t] += shift * a * (t == burn)
    index = pd.MultiIndex.from_product([range(n_units), range(2000, 2000 + n_periods)])
    columns = {name: own[burn:].T.ravel() for name, own in zip("yxkz", (y, x, k, z), strict=True)}
    data = pd.DataFrame(columns, index.rename(["id", "year"])).reset_index()
    if holes:
        data = data.sample(frac=1 - holes, random_state=seed)
        data["x"] = data["x"].mask(rng.random(len(data)) < holes / 2)
    return data


def _transform(periods, orthogonal):
    """The weights on a unit's complete `periods` of each transformed row, by where it is stored."""
    if not orthogonal:
        return {t: {t: 1, t - 1: -1} for t in periods if t - 1 in periods}
    rows = {}
    for t in periods[:-1]:
        later = [s for s in periods if s > t]
        scale = np.sqrt(len(later) / (len(later) + 1))
        rows[t + 1] = {t: scale} | {s: -scale / len(later) for s in later}
    return rows


def _units(data, regressors, gmm, levels, iv, orthogonal, dummies):
    """For each unit: y, X, Z, H, and its complete rows in levels."""
    table = {(row["id"], row["year"]): row for row in data.to_dict("records")}
    is_system = bool(levels) or any(equation != "transformed" for _, equation in iv)

    def at(i, t, name, lag=0):
        return table.get((i, t - lag), {}).get(name, np.nan)

    needed = [("y", 0), *regressors, *((name, 0) for name, _ in iv)]
    complete = {}
    for i, t in sorted(table):
        if not np.isnan([at(i, t, *each) for each in needed]).any():
            complete.setdefault(i, []).append(t)
    complete = {i: own for i, own in complete.items() if is_system or _transform(own, orthogonal)}
    seen = sorted({t for own in complete.values() for t in own})
    effects = seen[1:] if dummies else []
    whole = _transform(list(range(seen[0], seen[-1] + 1)), orthogonal)
    for i, periods in complete.items():
        level = {
            t: np.array(
                [at(i, t, "y"), *[1] * is_system, *(at(i, t, *each) for each in regressors)]
                + [t == s for s in effects]
            )
            for t in periods
        }
        rows = [("transformed", t, own) for t, own in _transform(periods, orthogonal).items()]
        rows += [("level", t, {t: 1}) for t in periods if is_system]
        instruments = []
        for equation, t, weights in rows:
            z = {"constant": 1} if equation == "level" else {}
            for name, where in iv:
                if where in (equation, "both"):
                    z[name, where] = sum(w * at(i, s, name) for s, w in weights.items())
            if equation == "transformed" or dummies == "both":
                z |= {s: weights.get(s, 0) for s in effects}
            for name, first, last, collapse in gmm if equation == "transformed" else []:
                for lag in range(first, last + 1):
                    z["gmm", name, lag, collapse or t] = at(i, t, name, lag)
            for name, lag, collapse in levels if equation == "level" else []:
                z["levels", name, lag, collapse or t] = at(i, t, name, lag) - at(
                    i, t, name, lag + 1
                )
            instruments.append(z)
        values = np.array([sum(w * level[s] for s, w in own.items()) for _, _, own in rows])
        ideal = [whole[t] if equation == "transformed" else {t: 1} for equation, t, _ in rows]
        h = np.array([[sum(w * b.get(s, 0) for s, w in a.items()) for b in ideal] for a in ideal])
        yield SimpleNamespace(
            id=i, y=values[:, 0], x=values[:, 1:], z=instruments, h=h, level=level
        )


def slow_panel(
    data, regressors, gmm, levels=(), iv=(), orthogonal=False, dummies=False, groups=None
):
    """Both steps. Parameters run: a system's constant, the `regressors`, the period dummies.

    `regressors` are (name, lag), `gmm` (name, first, last, collapse), `levels` (name, lag,
    collapse), and `iv` (name, equation). `groups` gives the cluster of a unit's id.
    """
    units = list(_units(data, regressors, gmm, levels, iv, orthogonal, dummies))
    keys = list(dict.fromkeys(key for unit in units for row in unit.z for key in row))
    for unit in units:
        unit.z = np.nan_to_num([[row.get(key, 0) for key in keys] for row in unit.z])
    gram, kept = sum(u.z.T @ u.h @ u.z for u in units), []
    for j in range(len(keys)):
        if np.linalg.matrix_rank(gram[np.ix_([*kept, j], [*kept, j])], tol=1e-8) > len(kept):
            kept.append(j)
    for unit in units:
        unit.z = unit.z[:, kept]
    cross, target = sum(u.z.T @ u.x for u in units), sum(u.z.T @ u.y for u in units)
    labels = np.array([u.id if groups is None else groups(u.id) for u in units])

    def pooled(values):
        return np.array([np.array(values)[labels == g].sum(axis=0) for g in np.unique(labels)])

    def step(weight):
        v = inv(cross.T @ weight @ cross)
        q = v @ cross.T @ weight
        return v, q, q @ target, pooled([u.z.T @ (u.y - u.x @ q @ target) for u in units])

    _, q1, b1, g1 = step(inv(gram[np.ix_(kept, kept)]))
    s = g1.T @ g1
    v1, (v2, q2, b2, g2) = q1 @ s @ q1.T, step(inv(s))
    w = inv(s) @ g2.sum(axis=0)
    pairs = zip(g1, pooled([u.z.T @ u.x for u in units]), strict=True)
    d = q2 @ sum((g @ w) * zx + np.outer(g, w @ zx) for g, zx in pairs)
    corrected = v2 + d @ v2 + v2 @ d.T + d @ v1 @ d.T

    def serial(order, b, q, v, g):
        products, moved = [], 0
        for u in units:
            change = {t: u.level[t] - u.level[t - 1] for t in u.level if t - 1 in u.level}
            r = {t: own[0] - own[1:] @ b for t, own in change.items()}
            products.append(sum(r[t] * r.get(t - order, 0) for t in r))
            moved = moved + sum(change[t][1:] * r.get(t - order, 0) for t in r)
        each = pooled(products)
        return each.sum() / np.sqrt(each @ each - 2 * moved @ q @ g.T @ each + moved @ v @ moved)

    def report(b, q, v, g):
        tests = [serial(order, b, q, v, g) for order in (1, 2, 3)]
        return SimpleNamespace(params=b, cov=v, serial=tests)

    return SimpleNamespace(
        steps={"one-step": report(b1, q1, v1, g1), "gmm": report(b2, q2, corrected, g2)},
        j=g2.sum(axis=0) @ w,
        n_instruments=len(kept),
    )


def slow_score(data, regressors, endogenous, values, gmm, levels=(), iv=(), groups=None, **options):
    """The jackknife score statistic and the number of pieces, from pieces × pieces matrices.

    `endogenous` are places among the parameters, and `values` their coefficients under the null.
    """
    options = {"orthogonal": False, "dummies": False} | options
    units = list(_units(data, regressors, gmm, levels, iv, **options))
    keys = list(dict.fromkeys(key for unit in units for row in unit.z for key in row))
    for unit in units:
        unit.z = np.nan_to_num([[row.get(key, 0) for key in keys] for row in unit.z])
    first = np.linalg.pinv(sum(u.z.T @ u.h @ u.z for u in units), 1e-11, hermitian=True)
    labels = np.array([u.id if groups is None else groups(u.id) for u in units])
    members = 1.0 * (np.unique(labels)[:, None] == labels)
    zy = members @ np.array([u.z.T @ u.y for u in units])
    zx = np.tensordot(members, np.array([u.z.T @ u.x for u in units]), 1)
    zw = np.delete(zx, endogenous, axis=2)
    gamma = zw.sum(axis=0)
    loading = inv(gamma.T @ first @ gamma) @ gamma.T @ first
    weight = first - first @ gamma @ loading

    def net(sums):
        return sums - zw @ (loading @ sums.sum(axis=0))

    g = net(zy - zx[:, :, endogenous] @ values)
    m = np.array([g @ weight @ net(zx[:, :, j]).T for j in endogenous]) * (1 - np.eye(len(g)))
    own = m.sum(axis=2)
    roots, vectors = np.linalg.eigh(np.einsum("jcd,ldc->jl", m, m))
    variance = own @ own.T + (vectors * roots.clip(0)) @ vectors.T
    return own.sum(axis=1) @ inv(variance) @ own.sum(axis=1), len(g)
