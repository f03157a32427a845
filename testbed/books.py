"""Made-up books whose vendor's quotes have known faults."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import pricing

RATE = 0.04
FIXINGS = 10  # of an average, a week apart
CAUSES = ("method", "correlation", "volatility", "kind", "sign", "scale", "discount", "fixings")
METHODS = ("bachelier", "sln", "ext_kirk", "ebs", "cub")


@dataclass
class MadeUpBook:
    """Options on one to three of some futures, a fifth of them on averages that have begun to fix.

    The vendor prices by `formula`, through the public API. `plant` spoils its quotes.
    """

    size: int
    n_assets: int = 8
    seed: int = 0
    formula: str = "auto"
    planted: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rng = self.rng = np.random.default_rng(self.seed)
        self.names = [f"fuel {number}" for number in range(self.n_assets)]
        self.forwards = rng.uniform(60, 100, self.n_assets).round(2)
        self.volatilities = rng.uniform(0.2, 0.45, self.n_assets).round(3)
        loadings = rng.uniform(0.75, 0.95, self.n_assets)
        self.correlation = np.where(np.eye(self.n_assets), 1.0, np.outer(loadings, loadings)).round(2)
        self.trades = [self._trade() for _ in range(self.size)]
        self.quotes = np.array([self.price(trade) for trade in self.trades])

    def _trade(self) -> dict:
        rng = self.rng
        weights = [[1], [1, -1], [1, -1], [0.6, 0.4], [0.7, 0.3, -1]][rng.integers(5)]
        first = rng.integers(self.n_assets)
        assets = (first + np.arange(len(weights))) % self.n_assets
        averaged = rng.random() < 0.2
        maturity = round(6.5 / 52 if averaged else rng.uniform(0.3, 2), 4)
        width = (20 if min(weights) > 0 else 10) * maturity**0.5
        return {
            "assets": assets,
            "weights": weights,
            "strike": round(self.forwards[assets] @ weights + width * rng.uniform(-0.6, 0.6), 2),
            "kind": rng.choice(["call", "put"]).item(),
            "maturity": maturity,
            "quantity": rng.choice([-25_000, -3_000, 7_000, 10_000]).item(),
            "times": (maturity - np.arange(FIXINGS)[::-1] / 52).round(4).tolist() if averaged else None,
            "past": (self.forwards[assets] * rng.uniform(0.94, 1.06, len(assets))).round(2),
        }

    def price(
        self, trade: dict, method: str | None = None, fresh: bool = False, **market: np.ndarray
    ) -> float:
        """`market` replaces parameters of the model. A `fresh` average leaves out the past fixings."""
        assets, legs = trade["assets"], []
        for at, (weight, past) in enumerate(zip(trade["weights"], trade["past"], strict=True)):
            if trade["times"] is None:
                legs.append(pricing.Leg(at, weight))
            elif fresh:
                legs.append(pricing.Leg(at, weight, fixing_times=[t for t in trade["times"] if t >= 0]))
            else:
                legs.append(pricing.Leg(at, weight, fixing_times=trade["times"], past_average=past))
        model = pricing.GBM(
            forward=market.get("forwards", self.forwards)[assets],
            volatility=market.get("volatilities", self.volatilities)[assets],
            correlation=market.get("correlation", self.correlation)[np.ix_(assets, assets)],
            rate=RATE,
        )
        option = pricing.Option(
            legs=legs, strike=trade["strike"], maturity=trade["maturity"], kind=trade["kind"]
        )
        method = method or self.formula
        settings = {"tolerance": 1e-4} if method == "auto" else {}
        return float(pricing.price(option, model, method, **settings).price)

    def plant(self, cause: str, count: int) -> None:
        """Spoil the quotes of up to so many sound trades. With ``stray`` it is by a random error."""
        fits = {
            "correlation": lambda trade: {0, 1} <= set(trade["assets"]),
            "volatility": lambda trade: self.n_assets // 2 in trade["assets"],
            "fixings": lambda trade: trade["times"] is not None,
        }.get(cause, lambda _: True)
        sound = [at for at, trade in enumerate(self.trades) if at not in self.planted and fits(trade)]
        for at in self.rng.permutation(sound)[:count].tolist():
            self.quotes[at], self.planted[at] = self._spoilt(cause, self.trades[at], self.quotes[at]), cause

    def _spoilt(self, cause: str, trade: dict, right: float) -> float:
        rng = self.rng
        match cause:
            case "method":
                return self.price(
                    trade, rng.choice([name for name in METHODS if name != self.formula]).item()
                )
            case "correlation":
                lower = self.correlation.copy()
                lower[0, 1] = lower[1, 0] = lower[0, 1] - 0.05
                return self.price(trade, correlation=lower)
            case "volatility":
                factors = np.where(np.arange(self.n_assets) == self.n_assets // 2, 1.1, 1.0)
                return self.price(trade, volatilities=self.volatilities * factors)
            case "kind":
                return self.price(trade | {"kind": "put" if trade["kind"] == "call" else "call"})
            case "sign":
                return -right
            case "scale":
                return right * rng.choice([100, 1000, 0.01, trade["quantity"]])
            case "discount":
                return right * np.exp(RATE * trade["maturity"])
            case "fixings":
                return self.price(trade, fresh=True)
        return right + rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.02), np.log(1.0)))

    def table(self, decimals: int = 4) -> pd.DataFrame:
        """A row for each leg."""
        rows = []
        for number, (trade, quote) in enumerate(zip(self.trades, self.quotes, strict=True)):
            own = {key: trade[key] for key in ("strike", "kind", "maturity", "quantity")}
            for asset, weight, past in zip(trade["assets"], trade["weights"], trade["past"], strict=True):
                leg = {"trade": f"T{number}", "asset": self.names[asset], "weight": weight}
                if trade["times"] is not None:
                    leg |= {"fixing_times": "; ".join(map(str, trade["times"])), "past_average": past}
                rows.append(leg | own | {"vendor": round(quote, decimals)})
        return pd.DataFrame(rows)

    def study(self, decimals: int = 4) -> dict:
        market = {"forward": self.forwards, "volatility": self.volatilities, "correlation": self.correlation}
        return {
            "methods": ["cmm"],
            "book": {"trades": self.table(decimals), "quotes": ["vendor"]},
            "base": {key: values.tolist() for key, values in market.items()}
            | {"names": self.names, "rate": RATE},
            "reference": {"tolerance": 1e-4},
        }
