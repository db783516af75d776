"""Martins and Gabriel's criteria from cross-products, written from their formulas alone.

Five criteria share each solve here, which makes the study ten times as fast. It also serves to try
conventions that gmmselect does not offer.
"""

import math

import numpy as np


def _columns(data):
    return data.to_numpy()[:, [*range(2, data.shape[1] - 1), 1, 0]]


def products(data, control=False):
    """Cross-products of the instruments, x and y, in that order; net of w if it is a `control`."""
    values, w = _columns(data), data["w"].to_numpy()
    return values.T @ values - control * np.outer(w @ values, w @ values) / (w @ w)


def explained(gram, sets):
    """[x y]'P[x y] for each row of `sets`, a mask on the instruments. `gram` may be a stack."""
    always = np.append(sets.all(axis=0), [False, False])
    cross = gram[..., always, :][..., ~always]
    shared = cross.swapaxes(-1, -2) @ np.linalg.solve(gram[..., always, :][..., always], cross)
    rest = (gram[..., ~always, :][..., ~always] - shared)[..., None, :, :]
    sets = sets[:, ~always[:-2]]
    inner = np.where(sets[:, :, None] & sets[:, None], rest[..., :-2, :-2], np.eye(sets.shape[1]))
    side = rest[..., :-2, -2:] * sets[:, :, None]
    return shared[..., None, -2:, -2:] + side.swapaxes(-1, -2) @ np.linalg.solve(inner, side)


class SubsetScores:
    """Each set's 2SLS `slope`, and its criteria, all to be minimised. Sets are the last axis."""

    def __init__(self, gram, nobs, sets, y_variance, n_params=1):
        def entries(matrix):
            return matrix[..., -2, -2], matrix[..., -2, -1], matrix[..., -1, -1]

        self.nobs, self.size, self.y_variance = nobs, sets.sum(axis=1), y_variance
        self.n_params = n_params
        self.xx, self.xy, self.yy = entries(gram[..., None, :, :])
        self.pxx, self.pxy, self.pyy = entries(explained(gram, sets))
        self.full = entries(explained(gram, np.ones_like(sets[:1])))
        self.slope = self.pxy / self.pxx

    def _sigma2(self, slope):
        return (self.yy - 2 * slope * self.xy + slope**2 * self.xx) / self.nobs

    def amse(self):
        n, (pxx, pxy, _) = self.nobs, self.full
        slope = pxy / pxx
        s, r = (self.xx - pxx) / n, (self.xy - slope * self.xx) / n
        value = r**2 * self.size**2 + self._sigma2(slope) * (self.xx - self.pxx + s * self.size)
        return value / n * (n / pxx) ** 2

    def bic(self):
        sargan = (self.pyy - self.slope * self.pxy) / self._sigma2(self.slope)
        return sargan - np.log(self.nobs) * (self.size - 1)

    def rmsc(self, kappa=None):
        root = np.sqrt(self.nobs)
        kappa = np.log(root) / root if kappa is None else kappa
        entropy = self.n_params * np.log(self._sigma2(self.slope)) - np.log(self.pxx / self.nobs)
        return entropy + kappa * (self.size - 1)

    def ccic(self):
        return self.nobs * np.log(1 - self.pxx / self.xx) + np.log(self.nobs) * (self.size - 1)

    def gr2(self):
        return (self.yy - self.slope * self.pxy) / (self.nobs * self.y_variance) - 1


def weights_of(scores):
    weights = np.exp(-(scores - scores.min(axis=-1, keepdims=True)) / 2)
    return weights / weights.sum(axis=-1, keepdims=True)


def donald_newey(data, control):
    """2SLS on the first m instruments, with the first stage's fit measured by leaving one out."""
    values, nobs = _columns(data), len(data)
    basis = np.linalg.qr(np.hstack([data[["w"]].to_numpy()[:, : int(control)], values[:, :-2]]))[0]
    controls, sizes = basis[:, : int(control)], np.arange(1, values.shape[1] - 1)
    x, y = (values[:, -2:] - controls @ (controls.T @ values[:, -2:])).T
    fitted, leverage = (
        v.cumsum(axis=1)[:, int(control) :] for v in (basis * (x @ basis), basis**2)
    )
    fit = (((x[:, None] - fitted) / (1 - leverage)) ** 2).mean(axis=0)
    slopes = y @ fitted / (x @ fitted)
    errors, u = y - slopes[fit.argmin()] * x, x - fitted[:, fit.argmin()]
    sigma2, s, r = errors @ errors / nobs, u @ u / nobs, u @ errors / nobs
    return slopes[(r**2 * sizes**2 + sigma2 * (nobs * fit - s * sizes)).argmin()]


def _scores(values, sets):
    return SubsetScores(values.T @ values, len(values), sets, values[:, -1].var())


def trim(data, sets, criteria):
    """Each criterion's average of its best ⌊√P⌋ sets (§3.2)."""
    fits, found = _scores(_columns(data), sets), {}
    for name in criteria:
        scores = getattr(fits, name)()
        kept = np.argsort(scores)[: math.isqrt(len(sets))]
        found[name] = weights_of(scores[kept]) @ fits.slope[kept]
    return found


def backward(data, sets, criteria):
    """Each criterion's average over the subsets of the half of the free instruments it keeps."""
    values, fixed, found = _columns(data), sets.all(axis=0), {}
    for name in criteria:
        kept = np.ones(len(fixed), dtype=bool)
        for _ in range((~fixed).sum() // 2):
            smaller = (kept & ~np.eye(len(kept), dtype=bool))[kept & ~fixed]
            kept = smaller[getattr(_scores(values, smaller), name)().argmin()]
        fits = _scores(values, np.vstack([fixed, sets[(sets <= kept).all(axis=1)]]))
        found[name] = weights_of(getattr(fits, name)()) @ fits.slope
    return found


def split(data, sets, criteria):
    """Each criterion's best sets on half of the rows, weighted as the other half grows."""
    values, half = _columns(data), len(data) // 2
    screen, second = _scores(values[:half], sets), values[half:]
    # Until there are more rows than instruments, the weights are equal.
    short, size, found = sets.shape[1], math.isqrt(len(sets)), {}
    lengths = np.arange(1, len(second) + 1)[short:, None]
    grams = np.cumsum(second[:, :, None] * second[:, None], axis=0)[short:]
    variances = grams[:, -1:, -1] / lengths - (second[:, -1:].cumsum(axis=0)[short:] / lengths) ** 2
    for name in criteria:
        kept = sets[np.argsort(getattr(screen, name)())[:size]]
        weights = weights_of(getattr(SubsetScores(grams, lengths, kept, variances), name)())
        total = weights.sum(axis=0) + short / size
        found[name] = total @ _scores(values, kept).slope / len(second)
    return found
