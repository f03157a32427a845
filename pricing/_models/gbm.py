"""Correlated geometric Brownian motions."""

from dataclasses import dataclass

import numpy as np

from pricing._fields import per_asset
from pricing._models.base import Model, overlap
from pricing._types import Array, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class GBM(Model):
    """The Black-Scholes model: `Model`'s parameters and a continuous `dividend` yield per asset.

    A futures price has ``dividend = rate``.
    """

    dividend: Numbers = per_asset(0.0)

    def _local_forwards(self, times: Array, rate: Array) -> Array:
        carry = rate[:, None] - self.dividend
        return self.spot[:, :, None] * np.exp(carry[:, :, None] * times[:, None, :])

    def _local_covariance(self, times: Array) -> Array:
        per_year = self.volatility[:, :, None] * self.volatility[:, None, :] * self.correlation
        return per_year[:, :, None, :, None] * overlap(times)[:, None, :, None, :]

    def _exposure(self, times: Array) -> Array:
        return self.volatility[:, :, None, None] * overlap(times)[:, None]
