"""Seeded random markets, and the same options set up in QuantLib and in PyFENG. The tests use them too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

import pricing

RATE, MATURITY = 0.03, 1.0


@dataclass(frozen=True)
class Markets:
    """One-year European options, one row per market."""

    weights: np.ndarray
    spot: np.ndarray
    volatility: np.ndarray
    dividend: np.ndarray
    correlation: np.ndarray
    strikes: np.ndarray

    def option(self, kind: str = "call") -> pricing.Option:
        return pricing.Option(self.weights, self.strikes, MATURITY, kind)

    def model(self) -> pricing.GBM:
        shared = {key: getattr(self, key) for key in ("spot", "volatility", "dividend", "correlation")}
        return pricing.GBM(rate=RATE, **shared)

    def head(self, count: int) -> "Markets":
        return Markets(*(value[:count] for value in vars(self).values()))


def random_markets(count: int, n_long: int, n_short: int, strikes: np.ndarray, seed: int = 0) -> Markets:
    """Legs worth about 100 and 80, volatilities from 0.1 to 0.5, and correlations from three factors."""
    rng, n = np.random.default_rng(seed), n_long + n_short
    signs = np.repeat([1.0, -1.0], [n_long, n_short])
    spot = np.repeat([100 / max(n_long, 1), 80 / max(n_short, 1)], [n_long, n_short])
    loadings = rng.normal([1.0, 0.0, 0.0], 0.5, (count, n, 3))
    covariance = loadings @ loadings.mT + rng.uniform(0.1, 1.0, (count, n, 1)) * np.eye(n)
    deviations = np.sqrt(np.einsum("mii->mi", covariance))
    correlation = covariance / (deviations[:, :, None] * deviations[:, None, :])
    np.einsum("mii->mi", correlation)[...] = 1.0
    return Markets(
        np.tile(signs, (count, 1)),
        spot * rng.uniform(0.8, 1.2, (count, n)),
        rng.uniform(0.1, 0.5, (count, n)),
        rng.uniform(0.0, 0.04, (count, n)),
        correlation,
        np.tile(strikes, (count, 1)),
    )


class QuantLibBook:
    """The markets' options in QuantLib, with one engine per market and every object built beforehand."""

    def __init__(
        self, markets: Markets, engine: str | Callable[..., Any], *arguments: Any, kind: str = "call"
    ) -> None:
        today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
        days = ql.Actual365Fixed()
        self.markets, self.exercise = markets, ql.EuropeanExercise(today + round(365 * MATURITY))
        self.kind = ql.Option.Call if kind == "call" else ql.Option.Put
        self.two_assets = isinstance(engine, str) and engine.endswith(("KirkEngine", "SpreadEngine"))

        def curve(rate: float) -> ql.YieldTermStructureHandle:
            return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))

        def process(spot: float, volatility: float, dividend: float) -> ql.BlackScholesMertonProcess:
            surface = ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)
            )
            return ql.BlackScholesMertonProcess(
                ql.QuoteHandle(ql.SimpleQuote(spot)), curve(dividend), curve(RATE), surface
            )

        self.engines, self.options = [], []
        for m, correlation in enumerate(markets.correlation):
            processes = list(map(process, markets.spot[m], markets.volatility[m], markets.dividend[m]))
            given = (
                (*processes, correlation[0, 1])
                if self.two_assets
                else (processes, ql.Matrix(correlation.tolist()))
            )
            build = getattr(ql, engine) if isinstance(engine, str) else engine
            self.engines.append(build(*given, *arguments))
            self.options += [
                self.option(m, markets.weights[m].tolist(), strike) for strike in markets.strikes[m]
            ]

    def option(self, market: int, weights: list[float], strike: float) -> ql.BasketOption:
        """A new option on a market's engine."""
        vanilla = ql.PlainVanillaPayoff(self.kind, strike)
        payoff = (
            ql.SpreadBasketPayoff(vanilla) if self.two_assets else ql.AverageBasketPayoff(vanilla, weights)
        )
        option = ql.BasketOption(payoff, self.exercise)
        option.setPricingEngine(self.engines[market])
        return option

    def forget(self) -> None:
        """Drop the prices that QuantLib has kept, so that `prices` computes them again."""
        for i, option in enumerate(self.options):
            option.setPricingEngine(self.engines[i // self.markets.strikes.shape[1]])

    def prices(self) -> np.ndarray:
        return np.array([option.NPV() for option in self.options]).reshape(self.markets.strikes.shape)


def pyfeng_book(markets: Markets, name: str) -> Callable[[], np.ndarray]:
    """A function that prices the calls in PyFENG, all strikes at once, with the models built beforehand."""
    import pyfeng

    books = []
    for m, correlation in enumerate(markets.correlation):
        given = (
            {"rho": correlation[0, 1]}
            if "Spread" in name
            else {"cor_m": correlation, "weight": markets.weights[m]}
        )
        model = getattr(pyfeng, name)(markets.volatility[m], intr=RATE, divr=markets.dividend[m], **given)
        books.append((model.price, markets.strikes[m], markets.spot[m]))
    return lambda: np.array([price(strikes, spot, MATURITY) for price, strikes, spot in books])
