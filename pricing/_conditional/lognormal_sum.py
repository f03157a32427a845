"""One market's underlying, as all that is conditioned or sampled here sees it."""

import numpy as np

from pricing._types import Array, Indices

VOLATILE = 0.9
"""A term's mean is out of reach of the sampled points beyond this many sampling widths."""


class LognormalSum:
    """``S = sum_k f_k exp(X_k - C_kk/2)``, with signed forwards `f` and Gaussian ``X`` of covariance `cov`.

    `last` are the indices of each leg's last fixing.
    """

    def __init__(self, f: Array, cov: Array, last: Indices) -> None:
        self.f, self.cov, self.last = f, cov, last
        self.deviations = np.sqrt(np.maximum(np.diagonal(cov), 0.0))
        self.forward, self.gross = float(f.sum()), float(np.abs(f).sum())

    def sizes(self, x: Array) -> tuple[Array, Array | float]:
        """The terms' absolute values at ``X = x``, ``(..., N)``, and the slopes of their logs."""
        return np.exp(x + (np.log(np.abs(self.f)) - 0.5 * self.deviations**2)), 1.0

    def tail_centres(self, loadings: Array) -> tuple[Array, Array]:
        """Points far out in factors with these `loadings` where a term has its mean, and their shares."""
        volatile = (loadings * loadings).sum(axis=1) > VOLATILE**2
        return loadings[volatile], np.abs(self.f[volatile]) / self.gross
