"""Two samples of associations: seeded draws, and the formulas written slowly."""

import numpy as np
from scipy import optimize

NOBS = 50_000


def chain(count, rho=0.5):
    """The correlations of variants along a chromosome."""
    return rho ** np.abs(np.subtract.outer(range(count), range(count)))


def design(seed, count=12, effects=(0.4,), strength=5.0, spread=0.4):
    """True associations with the exposures, the effects, sx and sy. `strength` is in errors."""
    rng = np.random.default_rng([seed, 1])
    sx = 0.01 * np.exp(spread * rng.normal(size=(count, len(effects))))
    sy = 0.01 * np.exp(spread * rng.normal(size=count))
    return strength * sx * rng.normal(size=sx.shape), np.array(effects), sx, sy


def draw(seed, truth=None, direct=0.0, tau=0.0, correlation=None, **options):
    """bx, sx, by and sy. Direct effects are `direct`, plus balanced ones of deviation `tau`."""
    gamma, effects, sx, sy = truth or design(seed, **options)
    noise = np.random.default_rng(seed).normal(size=(len(sy), len(effects) + 1))
    noise = noise if correlation is None else np.linalg.cholesky(correlation) @ noise
    by = gamma @ effects + direct + np.hypot(sy, tau) * noise[:, 0]
    return gamma + sx * noise[:, 1:], sx, by, sy


def omega(data, b, tau2=0.0, correlation=None):
    _, sx, _, sy = data
    sy = np.sqrt(sy**2 + tau2)
    parts = np.outer(sy, sy) + sum(e**2 * np.outer(s, s) for e, s in zip(b, sx.T, strict=True))
    return parts * (np.eye(len(sy)) if correlation is None else correlation)


def j(data, b, tau2=0.0, correlation=None):
    e = data[2] - data[0] @ b
    return e @ np.linalg.solve(omega(data, b, tau2, correlation), e)


def tau2(data, b):
    bx, sx, by, _ = data
    weights, plain = (sx**2).prod(axis=1) ** (1 / len(b)), omega(data, b).diagonal()

    def excess(t):
        return weights @ (((by - bx @ b) ** 2 - plain - t) / (plain + t) ** 2)

    return optimize.brentq(excess, 0, 1e3, xtol=1e-18) if excess(0) > 0 else 0.0


def score(data, b, held=0.0, correlation=None):
    """Minus half the derivative of J, with τ² `held`."""
    steps = 1e-5 * np.eye(len(b))
    ends = [[j(data, b + sign * h, held, correlation) for h in steps] for sign in (-1, 1)]
    return np.subtract(*ends) / 4e-5


def least_j(data, correlation=None, points=400):
    """One exposure's estimate and J, from a grid over the whole line."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, points, endpoint=False)

    def at(angle):
        return j(data, np.tan([angle]), 0.0, correlation)

    best, width = min(angles, key=at), np.pi / points
    found = optimize.minimize_scalar(
        at, bounds=(best - width, best + width), options={"xatol": 1e-11}
    )
    return np.tan(found.x), found.fun
