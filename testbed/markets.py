"""Seeded random markets, and exact prices to hold the methods against."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import pricing


class Market(NamedTuple):
    """A Black-Scholes market with its strikes. Every array may have a leading axis of markets."""

    weights: np.ndarray
    spot: np.ndarray
    volatility: np.ndarray
    correlation: np.ndarray
    strike: np.ndarray
    maturity: float = 1.0
    rate: float = 0.03
    fixing_times: tuple | None = None

    def contract(self, kind="call"):
        option = pricing.Option(self.weights, self.strike, self.maturity, kind, self.fixing_times)
        model = pricing.GBM(
            spot=self.spot, volatility=self.volatility, correlation=self.correlation, rate=self.rate
        )
        return option, model

    def price(self, method, kind="call", **settings):
        return pricing.price(*self.contract(kind), method, **settings)

    @property
    def terms(self):
        """Each term's weight."""
        return np.repeat(self.weights, len(self.fixing_times or [1]), axis=-1)

    @property
    def discount(self):
        return np.exp(-self.rate * self.maturity)

    @property
    def forward(self):
        growth = np.exp(self.rate * np.array(self.fixing_times or self.maturity)).mean()
        return (np.asarray(self.weights) * self.spot).sum(axis=-1) * growth


def random_correlation(rng, n):
    loadings = rng.normal(size=(n, n + 2)) + rng.uniform(0, 1.5)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return np.clip(loadings @ loadings.T, -1, 1)


def random_market(seed, n_long, n_short, n_strikes=5, **changes):
    """Volatilities of 10% to 50%, shuffled signs, and strikes around the forward."""
    rng, n = np.random.default_rng(seed), n_long + n_short
    weights = rng.permutation([1] * n_long + [-1] * n_short) * rng.uniform(0.5, 1.5, n)
    spot, volatility = rng.uniform(60, 140, n), rng.uniform(0.1, 0.5, n)
    reach = np.linalg.norm(weights * spot * volatility)
    strike = weights @ spot + reach * np.sort(rng.uniform(-1.5, 1.5, n_strikes))
    return Market(weights, spot, volatility, random_correlation(rng, n), strike)._replace(**changes)


def stack(markets):
    return markets[0]._replace(
        **{key: np.array([getattr(market, key) for market in markets]) for key in Market._fields[:5]}
    )


def black(forward, strike, deviation):
    """The undiscounted call, for a forward and a strike of either sign."""
    with np.errstate(all="ignore"):
        d1, side = np.log(forward / strike) / deviation + deviation / 2, np.sign(forward)
        value = forward * ndtr(side * d1) - strike * ndtr(side * (d1 - deviation))
    return np.where((forward * strike > 0) & (deviation > 0), value, np.maximum(forward - strike, 0))
