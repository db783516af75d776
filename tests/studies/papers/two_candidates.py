"""FMSC and its intervals for DiTraglia's two designs, from `LimitExperiment`'s exact quantiles."""

import functools

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

import gmmselect as gs
from gmmselect.simulation import Estimate

_TAU = np.linspace(-9, 9, 91)


@functools.cache
def _quantiles(log_slope, alpha):
    """Against τ/σ, in the baseline's errors: the two-step upper quantile, and the shortest ends."""
    slope = np.exp(log_slope)
    experiment = gs.LimitExperiment(slope / np.hypot(1, slope), 1 / np.hypot(1, slope), 1)
    upper = experiment.ppf(1 - np.append(3 / 8, np.linspace(0.02, 0.98, 7))[:, None] * alpha, _TAU)
    ends = np.array([-upper[:0:-1, ::-1], upper[1:]])
    return upper[0], ends[:, (ends[1] - ends[0]).argmin(axis=0), np.arange(len(_TAU))]


def global_maximum(curve, region):
    return np.interp(np.linspace(*region, 60), _TAU, curve).max()


def local_maximum(curve, region):
    """Brent's search, as in R's `optimize`."""
    options = {"bounds": region, "options": {"xatol": 0.01}}
    return -minimize_scalar(lambda tau: -np.interp(tau, _TAU, curve), **options).fun


class TwoCandidates:
    """FMSC's choice under homoskedasticity. With `net`, w is first taken net of z1, z2 and z3."""

    def __init__(self, data, net=False):
        values = data.to_numpy()
        y, x, basis = values[:, 0], values[:, 1], np.linalg.qr(values[:, 2:5])[0]
        suspect = values[:, 5] if "w" in data else x
        fitted, added = basis @ (x @ basis), suspect - basis @ (suspect @ basis)
        suspect, gamma = added if net else suspect, added @ x / (added @ added)
        stages = np.array([fitted, fitted + gamma * added])
        signal = stages @ x
        slopes = stages @ y / signal
        residuals = y - slopes[:, None] * x
        sigma = np.sqrt((residuals**2).mean(axis=1))
        errors = sigma / np.sqrt(signal)
        # The full set's estimated bias and its standard error, as multiples of γ/signal.
        bias = suspect @ residuals[0]
        noise = sigma[0] * np.linalg.norm(suspect - fitted * (suspect @ x) / signal[0])
        saved = sigma[0] ** 2 * (1 / signal[0] - 1 / signal[1])
        chosen = int((gamma / signal[1]) ** 2 * (bias**2 - noise**2) < saved)
        self.value, self.own_error, self.error = slopes[chosen], errors[chosen], errors[0]
        self.tau = np.sign(gamma) * bias / noise
        self.log_slope = round(np.log(np.clip(signal[1] / signal[0] - 1, 0.01, 400)) / 2, 1)

    def intervals(self, alpha, maximum=global_maximum):
        upper, shortest = _quantiles(self.log_slope, alpha)
        region, critical = self.tau + ndtri(1 - alpha / 8) * np.array([-1, 1]), ndtri(1 - alpha / 2)
        ends = {
            "naive": critical * self.own_error / self.error * np.array([-1, 1]),
            "one-step": [np.interp(self.tau, _TAU, end) for end in shortest],
            "two-step": [-maximum(upper[::-1], region), maximum(upper, region)],
        }
        return {
            f"{method} alpha={alpha}": Estimate(
                self.value,
                self.value - self.error * high,
                self.value - self.error * low,
                extras={"baseline width": 2 * critical * self.error},
            )
            for method, (low, high) in ends.items()
        }
