"""The jackknife score test with n × n matrices."""

import numpy as np
from scipy.linalg import orth


def projector(columns):
    basis = orth(columns)
    return basis @ basis.T


class SlowScore:
    """`pieces` label what is left out together, and None leaves out rows. Arrays are weighted."""

    def __init__(self, y, x, controls, instruments, pieces=None):
        n = len(y)
        self.y, self.x, self.controls, self.by_rows = y, x, controls, pieces is None
        labels = np.arange(n) if pieces is None else np.asarray(pieces)
        self.members = 1.0 * (np.unique(labels)[:, None] == labels)
        self.net = np.eye(n) - projector(controls)
        unexplained = np.eye(n) - projector(np.hstack([controls, instruments]))
        explained, own = self.net - unexplained, np.zeros((n, n))
        for rows in self.members > 0:
            block = np.ix_(rows, rows)
            roots, axes = np.linalg.eigh(unexplained[block])
            axes, roots = axes[:, roots > 1e-8], roots[roots > 1e-8]
            own[block] = explained[block] @ (axes / roots) @ axes.T
        self.leave_out = explained - own @ unexplained

    def _inflated(self, residuals, net):
        spare = net.diagonal()
        return residuals / np.sqrt(np.where(spare > 1e-8, spare, 1)) if self.by_rows else residuals

    def parts(self, b):
        """T, each row's terms of it as V takes them, and the positive part of V's second part."""
        # Orthonormal regressors make the positive part the same however they are coded.
        e, x = self.net @ (self.y - self.x @ b), orth(self.net @ self.x)
        terms = self._inflated(e, self.net)[:, None] * self.leave_out * x.T[:, None]
        m = self.members @ terms @ self.members.T
        roots, axes = np.linalg.eigh(np.einsum("jcd,ldc->jl", m, m))
        return e @ self.leave_out @ x, terms.sum(axis=2).T, (axes * roots.clip(0)) @ axes.T

    def statistic(self, b, control=None, value=None):
        """T'V⁻¹T at `b`, and jointly with the coefficient `value` of one `control`, if given."""
        score, terms, cross = self.parts(np.atleast_1d(b))
        if control is not None:
            others = np.eye(len(self.y)) - projector(np.delete(self.controls, control, axis=1))
            w = self.controls[:, control]
            e = others @ (self.y - self.x @ np.atleast_1d(b) - value * w)
            score, cross = np.append(score, e @ w), np.pad(cross, (0, 1))
            terms = np.column_stack([terms, self._inflated(e, others) * (others @ w)])
        sums = self.members @ terms
        return score @ np.linalg.solve(sums.T @ sums + cross, score)
