"""One market's underlying, as all that is conditioned or sampled here sees it."""

import numpy as np

from pricing._types import Array, Indices


class LognormalSum:
    """``S = sum_k f_k exp(X_k - C_kk/2)``, with signed forwards `f` and Gaussian ``X`` of covariance `cov`.

    `last` are the indices of each leg's last fixing.
    """

    def __init__(self, f: Array, cov: Array, last: Indices) -> None:
        self.f, self.cov, self.last = f, cov, last
        self.deviations = np.sqrt(np.maximum(np.diagonal(cov), 0.0))
        self.forward, self.gross = float(f.sum()), float(np.abs(f).sum())
