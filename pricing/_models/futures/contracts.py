"""The lognormal market of some futures contracts, whose volatilities rise towards their expiries.

With ``n = exp(-volatility_decay (expiry - t))``, ``l`` the `far_volatility_ratio` and ``c`` the
`far_correlation`, a contract loads on two factors with ``s (n + c l (1 - n), sqrt(1 - c^2) l (1 - n))``.
The scale ``s`` gives it its implied volatility at its option's expiry.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pricing._fields import per_asset
from pricing._models.lognormal import GBM
from pricing._models.smiles.surfaces import Surfaces
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class FuturesContracts(GBM):
    """The contracts that one option fixes on, each as an asset. `correlation` includes its decay.

    Parameters
    ----------
    commodity
        A number that the contracts of one commodity share.
    delivery, expiry, option_expiry
        Years: to the delivery month from any origin, and to the two expiries from today.
    volatility_decay, far_volatility_ratio, far_correlation, correlation_decay
        Those of each contract's commodity in `Futures`.
    """

    commodity: Numbers = per_asset()
    delivery: Numbers = per_asset()
    expiry: Numbers = per_asset()
    option_expiry: Numbers = per_asset()
    volatility_decay: Numbers = per_asset(0.0)
    far_volatility_ratio: Numbers = per_asset(0.0)
    far_correlation: Numbers = per_asset(1.0)
    correlation_decay: Numbers = per_asset(0.0)

    converts = False

    def aged(self, years: Array) -> Self:
        passed = years[:, None]
        return (
            super()
            .aged(years)
            .replace(expiry=self.expiry - passed, option_expiry=self.option_expiry - passed)
        )

    def _at_the_money(self, surfaces: Surfaces) -> Self:
        quoted = np.array([*(each.volatilities[0] for each in surfaces.members), 0.0])[surfaces.index]
        return self.replace(volatility=np.where(surfaces.index < 0, self.volatility, surfaces.scale * quoted))

    def constant_forwards(self) -> Array:
        return self.levels()

    def correlation_slopes(self) -> Array:
        apart = self.commodity[:, :, None] != self.commodity[:, None, :]
        return apart * decay_between(self.delivery, self.correlation_decay)

    def input_correlation(self, assets: Indices, times: Array) -> Array:
        markets, (first, second) = np.arange(len(times)), assets.T
        across = self.correlation / decay_between(self.delivery, self.correlation_decay)
        within = np.exp(-self.correlation_decay[markets, first] * np.abs(times[:, 0] - times[:, 1]))
        same = self.commodity[markets, first] == self.commodity[markets, second]
        return np.where(same, within, across[markets, first, second])

    def underlyings(self) -> Array:
        return self.commodity

    def of_assets(self, assets: Indices) -> Self:
        changes = {}
        for key, spec in self.specs().items():
            if spec.rank and (value := getattr(self, key)) is not None:
                changes[key] = (
                    value.take(assets, axis=1) if spec.rank == 1 else value.take(assets, 1).take(assets, 2)
                )
        if self.smile is not None:
            changes["smile"] = self.smile[:, assets]
        return self.replace(names=tuple((self.names or ())[asset] for asset in assets), **changes)

    def covariance_of(self, assets: Indices, times: Array) -> Array:
        curves = self.volatility_decay, self.far_volatility_ratio, self.far_correlation
        dates = self.expiry, self.option_expiry
        return _covary(
            self.volatility, *curves, *dates, self.correlation, assets, np.ascontiguousarray(times)
        )

    def _by_term(self, times: Array) -> Array:
        n_assets = self.spot.shape[1]
        return self.covariance_of(np.repeat(np.arange(n_assets), times.shape[1]), np.tile(times, n_assets))


def decay_between(delivery: Array, rates: Array) -> Array:
    """The factor ``(..., n, n)`` on the correlation of two contracts, from the mean of their `rates`."""
    rate = (rates[..., :, None] + rates[..., None, :]) / 2
    return np.exp(-np.minimum(rate * np.abs(delivery[..., :, None] - delivery[..., None, :]), 700.0))


@kernel
def _mean_nearness(rate: float, lead: float, time: float) -> float:
    """The mean of ``exp(-lead - rate (time - t))`` over ``t`` from 0 to `time`."""
    x = rate * time
    return math.exp(-lead) * (-math.expm1(-x) / x if x != 0.0 else 1.0)


@kernel
def _mean_product(factors: Array, i: int, j: int, time: float) -> float:
    """The mean up to `time` of the product of two contracts' loadings, without their scales."""
    decay_i, expiry_i, along_i, across_i = factors[i, 0], factors[i, 1], factors[i, 2], factors[i, 3]
    decay_j, expiry_j, along_j, across_j = factors[j, 0], factors[j, 1], factors[j, 2], factors[j, 3]
    lead_i, lead_j = decay_i * (expiry_i - time), decay_j * (expiry_j - time)
    near_i, near_j = _mean_nearness(decay_i, lead_i, time), _mean_nearness(decay_j, lead_j, time)
    both = _mean_nearness(decay_i + decay_j, lead_i + lead_j, time)
    neither = 1.0 - near_i - near_j + both
    one = along_j * (near_i - both) + along_i * (near_j - both)
    return both + one + (along_i * along_j + across_i * across_j) * neither


@kernel
def _covary(
    volatility: Array,
    decay: Array,
    far_ratio: Array,
    far_correlation: Array,
    expiry: Array,
    option_expiry: Array,
    correlation: Array,
    assets: Indices,
    times: Array,
) -> Array:
    """The covariance ``(M, N, N)`` of the log prices. A contract stands still after its expiry."""
    (n_markets, n_terms), n_assets = times.shape, volatility.shape[1]
    out, shared = np.empty((n_markets, n_terms, n_terms)), np.empty((n_terms, n_assets))
    factors, scales = np.empty((n_assets, 4)), np.empty(n_assets)
    for m in range(n_markets):
        for i in range(n_assets):
            ratio, c = far_ratio[m, i], far_correlation[m, i]
            factors[i, 0], factors[i, 1] = decay[m, i], expiry[m, i]
            factors[i, 2], factors[i, 3] = c * ratio, math.sqrt(max(1.0 - c * c, 0.0)) * ratio
            scales[i] = volatility[m, i] / math.sqrt(_mean_product(factors, i, i, option_expiry[m, i]))
        for k in range(n_terms):
            for other in range(n_assets):
                i, j = min(assets[k], other), max(assets[k], other)
                time = min(times[m, k], expiry[m, i], expiry[m, j])
                level = scales[i] * scales[j] * correlation[m, i, j]
                shared[k, other] = level * time * _mean_product(factors, i, j, time)
        for k in range(n_terms):
            for j in range(n_terms):
                out[m, k, j] = shared[k, assets[j]] if times[m, k] <= times[m, j] else shared[j, assets[k]]
    return out
