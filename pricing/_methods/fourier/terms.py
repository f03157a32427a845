"""What the Fourier methods need to know of a sum of terms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import Array, Mask


class Terms(NamedTuple):
    """``M`` markets, each a sum of ``N`` terms ``f exp(Y)``.

    ``jumps(markets, u)`` is `Batch.shifted_jump_log_moments` of the markets with those indices.
    """

    forwards: Array  # (M, N)
    covariance: Array  # (M, N, N)
    lognormal: Mask  # (M,)
    jumps: Callable[[Any, Any], Any]
    steady: bool  # `Law.steady`

    @classmethod
    def of(cls, batch: Batch) -> "Terms":
        def jumps(markets: Any, u: Any) -> Any:
            return batch.take(markets, slice(0)).shifted_jump_log_moments(u)

        return cls(batch.forwards, batch.covariance, batch.model.lognormal(), jumps, batch.model.steady)

    def gaussian(self, markets: Any, b: Array) -> tuple[Array, Array, Array]:
        """``Cb``, and the mean and variance of the Gaussian part of ``b . Y``; ``b`` is ``(L, N)``."""
        return _gaussian(self.covariance, np.array(markets, dtype=np.int64), np.array(b, order="C"))

    def log_moment(self, markets: Any, b: Array) -> Array:
        """``log E exp(b . Y)``, ``(L,)``."""
        _, mean, variance = self.gaussian(markets, b)
        value = mean + 0.5 * variance
        if (rows := ~self.lognormal[markets]).any():
            value[rows] += self.jumps(markets[rows], b[rows, None])[:, 0, -1]
        return value

    def log_moment_gradient(self, markets: Any, b: Array) -> Array:
        """The gradient ``(L, N)`` of `log_moment`; that of the jumps by a complex step."""
        gradient = self.gaussian(markets, b)[0] - 0.5 * np.einsum("mkk->mk", self.covariance)[markets]
        if (rows := ~self.lognormal[markets]).any():
            u = b[rows, None] + 1e-8j * np.eye(b.shape[1])
            gradient[rows] += self.jumps(markets[rows], u)[:, :, -1].imag / 1e-8
        return gradient


@kernel
def _gaussian(covariance: Array, markets: Any, b: Array) -> tuple[Array, Array, Array]:
    tilts, mean, variance = np.zeros(b.shape), np.empty(len(b)), np.empty(len(b))
    for row in range(len(b)):
        m = markets[row]
        for i in range(b.shape[1]):
            weight = b[row, i]
            for j in range(b.shape[1]):
                tilts[row, j] += weight * covariance[m, i, j]
        mean[row] = variance[row] = 0.0
        for i in range(b.shape[1]):
            mean[row] -= 0.5 * b[row, i] * covariance[m, i, i]
            variance[row] += b[row, i] * tilts[row, i]
    return tilts, mean, variance
