"""Correlated geometric Brownian motions."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pricing._fields import PRICES, per_asset, require
from pricing._models.base import Model
from pricing._models.curves import covary, curve_field
from pricing._models.smiles.model import WithSmiles
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array, Indices, InputError, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class Geometric(Model):
    """The forwards and the Gaussian part of a model built on geometric Brownian motions.

    When it is stacked, `spot` holds the forward, or the first point of the curve, if that was given instead.

    Parameters
    ----------
    dividend
        A continuous yield: one number, or one per asset.
    forward
        Instead of `spot` and `dividend`: futures prices, which have no drift. Delta is in them, and rho and
        theta hold them fixed.
    forward_curve
        Instead of `forward`: ``{"times": [...], "values": [...]}`` with a row of forwards per asset, or a
        DataFrame with the times as its index. It is flat outside the times.
    volatility_curve
        Instead of `volatility`: implied volatilities, in the form of `forward_curve`. Total variance is
        linear between the times, the volatility is flat outside them, and `correlation` is instantaneous.
    shift
        One number, or one per asset. The model is then that of price + shift, so a price may be negative.
    """

    dividend: Numbers = per_asset(0.0)
    forward: Numbers = per_asset(None, positive=True)
    forward_curve: Any = curve_field(1)
    volatility_curve: Any = curve_field(1)
    shift: Numbers = per_asset(None)
    # For each asset, the one that is the exchange rate of the currency in which it is quoted, or -1.
    _currencies: Any = dataclasses.field(default=None, init=False, repr=False, compare=False)

    converts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spot is None and np.any(self.dividend):
            raise InputError("dividend", f"cannot be given together with {self._quoted}, which has no drift")
        if self.shift is not None and self.fx == "composite":
            raise InputError(
                "shift", 'cannot be used with fx = "composite": give each leg a currency instead'
            )

    def _allows_negative_prices(self) -> bool:
        return self.shift is not None

    @property
    def _quoted(self) -> str:
        return next(key for key in reversed(PRICES) if getattr(self, key) is not None)

    def stacked(self, n_markets: int, n_assets: int) -> Self:
        full = super().stacked(n_markets, n_assets)
        if self.spot is None:
            first = full.forward if self.forward_curve is None else full.forward_curve.values[:, :, 0].copy()
            full = full.replace(spot=first)
        if self.shift is not None:
            require(
                "shift", full.levels() > 0, 1, f"{self._quoted} + shift must be positive: raise the shift"
            )
        return full

    def quoted_in(self, currencies: Indices) -> Self:
        """A copy in which some assets grow at the interest rates of their `currencies`."""
        return self.replace(_currencies=currencies)

    @property
    def shifts(self) -> Array | None:
        return self.shift

    def levels(self) -> Array:
        lowest = self.spot if self.forward_curve is None else self.forward_curve.values.min(axis=2)
        return lowest if self.shift is None else lowest + self.shift

    def volatility_room(self) -> Array:
        return self.volatility if self.volatility_curve is None else self.volatility_curve.room_below()

    def weighted_forwards(self, weights: Array, times: Array) -> Array:
        if self.fx != "none" or self.forward_curve or self.rate_curve or self.shift is not None:
            return super().weighted_forwards(weights, times)
        terms = np.empty((len(times), weights.shape[1] * times.shape[1]))
        rate = self.rate if self.forward is None else np.zeros(len(times))
        _grow(weights, self.spot, rate, self.dividend, times, terms)
        return terms

    def covariance(self, times: Array) -> Array:
        return self._by_term(times) if self.fx == "none" else super().covariance(times)

    def covariance_of(self, assets: Indices, times: Array) -> Array:
        if self.fx != "none" or type(self).covariance is not Geometric.covariance:
            return super().covariance_of(assets, times)
        return covary(*self._pieces(), self.correlation, assets, np.ascontiguousarray(times))

    def spot_slopes(self, times: Array) -> tuple[Array, Array]:
        if self.forward_curve is not None:  # the forward is early^(1 - weight) late^weight
            early, late, weight = self._on_curve(times)
            bend = -weight * (1 - weight) * (1 / early - 1 / late) ** 2
            return (1 - weight) / early + weight / late, bend
        growth = self._growth_of_spot(
            times, self.zero_rates(times) if self.fx == "none" else self.foreign_rate[:, None]
        )
        level = self.spot[:, :, None] + (0.0 if self.shift is None else self.shift[:, :, None]) / growth
        return 1 / level, np.zeros(level.shape)

    def _local_forwards(self, times: Array, rate: Array) -> Array:
        if self.forward_curve is not None:
            return self._interpolate(*self._on_curve(times))
        forwards = self.spot[:, :, None] * self._growth_of_spot(times, rate)
        return forwards if self.shift is None else forwards + self.shift[:, :, None]

    @staticmethod
    def _interpolate(early: Array, late: Array, weight: Array) -> Array:
        return early * (late / early) ** weight

    def _growth_of_spot(self, times: Array, rate: Array) -> Array:
        if self.forward is not None:
            return np.ones((*self.spot.shape, times.shape[1]))
        rate = rate[:, None]
        if self._currencies is not None:
            rate = np.where(self._currencies[:, None] >= 0, self.dividend[:, self._currencies, None], rate)
        return np.exp((rate - self.dividend[:, :, None]) * times[:, None, :])

    def _on_curve(self, times: Array) -> tuple[Array, Array, Array]:
        """The shifted forwards ``(M, n, d)`` at the curve's points on either side, and the later's weight."""
        before, after, weight = self.forward_curve.bracket(times)
        values = self.forward_curve.values + (0.0 if self.shift is None else self.shift[:, :, None])
        early, late = (np.take_along_axis(values, place[:, None], axis=2) for place in (before, after))
        return early, late, weight[:, None]

    def _pieces(self) -> tuple[Array, Array]:
        """The instantaneous volatilities ``(M, n, p + 1)``, and the times ``(M, p)`` at which they change."""
        if self.volatility_curve is None:
            return self.volatility.reshape(*self.spot.shape, 1), np.zeros((len(self.spot), 0))
        return self.volatility_curve.forward_volatilities(), self.volatility_curve.times

    def _local_covariance(self, times: Array) -> Array:
        terms = (self.spot.shape[1], times.shape[1])
        return self._by_term(times).reshape(len(times), *terms, *terms)

    def _by_term(self, times: Array) -> Array:
        n_assets, size = self.spot.shape[1], self.spot.shape[1] * times.shape[1]
        if self.volatility_curve is not None:
            assets = np.arange(size) // times.shape[1]
            return covary(*self._pieces(), self.correlation, assets, np.tile(times, n_assets))
        covariance = np.empty((len(times), size, size))
        _covary(self.volatility, self.correlation, times, covariance)
        return covariance

    def _exposure(self, times: Array) -> Array:
        pieces, ends = self._pieces()
        ends = np.pad(ends, ((0, 0), (0, 1)), constant_values=np.inf)
        spent = np.diff(np.minimum(times[:, :, None], ends[:, None]), prepend=0.0)  # (M, d, p + 1)
        own = (pieces[:, :, None] * spent[:, None]).sum(axis=3)
        steps = np.arange(times.shape[1])
        return own[:, :, np.minimum.outer(steps, steps)]


@dataclass(frozen=True, eq=False, kw_only=True)
class GBM(WithSmiles, Geometric):
    """The Black-Scholes model: correlated lognormal prices, or prices with smiles under the same copula.

    Examples
    --------
    >>> stocks = GBM(spot=[100, 96], volatility=[0.2, 0.1], correlation=0.5, rate=0.1, dividend=0.05)
    >>> futures = GBM(forward={"brent": 90, "wti": 80}, volatility="30%", correlation=0.8, rate=0.04)
    >>> futures.names
    ('brent', 'wti')
    >>> quotes = [{"asset": "index", "expiry": 1, "25P": 0.24, "ATM": 0.2, "25C": 0.18}]
    >>> index = GBM(spot=100, smile=quotes, rate=0.03)
    """


@kernel
def _grow(weights: Array, spot: Array, rate: Array, dividend: Array, times: Array, terms: Array) -> None:
    (n_markets, n_assets), n_fixings = spot.shape, times.shape[1]
    if n_fixings == 1:  # the exponentials are one long loop, which is vector code however few the assets
        for m in range(n_markets):
            for i in range(n_assets):
                terms[m, i] = (rate[m] - dividend[m, i]) * times[m, 0]
        flat, spots, amounts = terms.ravel(), spot.ravel(), weights.ravel()
        for k in range(len(flat)):
            flat[k] = spots[k] * exp(flat[k]) * amounts[k]
        return
    for m in range(n_markets):
        for i in range(n_assets):
            share, carry = weights[m, i] / n_fixings, rate[m] - dividend[m, i]
            for j in range(n_fixings):
                terms[m, i * n_fixings + j] = spot[m, i] * exp(carry * times[m, j]) * share


@kernel
def _covary(volatility: Array, correlation: Array, times: Array, out: Array) -> None:
    (n_markets, n_assets), n_fixings = volatility.shape, times.shape[1]
    if n_fixings == 1 and n_assets <= 3:  # so short a loop costs more to start than to run
        for i in range(n_assets):
            for a in range(n_assets):
                for m in range(n_markets):
                    out[m, i, a] = volatility[m, i] * volatility[m, a] * correlation[m, i, a] * times[m, 0]
        return
    for m in range(n_markets):
        for i in range(n_assets):
            own, horizon = volatility[m, i], times[m, 0]
            if n_fixings == 1:
                for a in range(n_assets):
                    out[m, i, a] = own * volatility[m, a] * correlation[m, i, a] * horizon
                continue
            for j in range(n_fixings):
                for a in range(n_assets):
                    per_year, horizon = own * volatility[m, a] * correlation[m, i, a], times[m, j]
                    row = out[m, i * n_fixings + j, a * n_fixings :]
                    for b in range(n_fixings):
                        row[b] = per_year * min(horizon, times[m, b])
