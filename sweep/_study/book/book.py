"""A checked book in columns, and the bytes in which a store keeps it."""

import functools
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import PER_ASSET, Array, Calendar, Indices, fixing_times
from sweep._study.book.header import quote_key
from sweep._study.parameters.declared import CURVES, MATRICES
from sweep._study.parameters.declared import PER_ASSET as OF_ASSETS

DIM = "trade"
ATTACHMENT = "book"
OWN_NAMES = "names_by_market"
"""The key of each stacked trade's assets. Its ``asset_names`` only count them."""
DAYS = ("start", "end", "frequency", "holidays")
"""The keys of a leg that stacked trades have as the ``fixing_times`` that they make."""
FINEST = 10  # decimals that count as a rounding


@dataclass(frozen=True, eq=False)
class Book:
    """``T`` trades with ``L`` legs in all, and the market of the assets that they name."""

    names: list[str]
    expiries: list[float | str | None]  # as stated: years or dates. A strip needs none.
    labels: dict[str, list[str]]
    schedules: list[dict[str, Any]]  # the distinct ways in which legs fix, as keys of a leg
    calendar: dict[str, Any]  # the parameters that turn dates into years
    market: dict[str, Any]  # the parameters that have a value per asset, with `asset_names`
    source: str  # the SHA-256 of the trade table
    # By trade: strike, put, maturity, quantity, n_assets, n_terms and shape, which is equal where trades
    # can share a batch. By leg: asset, currency (or -1), weight, past_average and schedule. `first` (T + 1)
    # is where each trade's legs begin.
    # A quoted Greek per asset is by leg, and any other quote by trade.
    # With strips, `strip` is a trade's place in `strips`, or -1. With futures, `place` is that of a leg's
    # contract among its trade's, or -1 if the trade rolls; `n_assets` then counts contracts.
    columns: dict[str, NDArray[Any]]
    strips: list[Any] = field(default_factory=list)  # the distinct values of that parameter

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    @property
    def coordinates(self) -> dict[str, NDArray[Any]]:
        """What a store keeps along its dimension ``trade``."""
        kind = np.where(self["put"], "put", "call")
        labels = {key: np.array(texts) for key, texts in self.labels.items()}
        return {"quantity": self["quantity"], "strike": self["strike"], "kind": kind} | labels

    @functools.cached_property
    def widest(self) -> int:
        """The trade with the most assets."""
        return int(self["n_assets"].argmax())

    @functools.cached_property
    def places(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}

    def stated(self, trade: int) -> dict[str, Any]:
        """The parameters of one trade and its assets, as a study of it alone would state them."""
        names, legs = self.market["asset_names"], []
        for at in self.legs_of(np.array([trade]))[0].tolist():
            leg = {"asset": names[self["asset"][at]], "weight": float(self["weight"][at])}
            if not np.isnan(self["past_average"][at]):
                leg["past_average"] = float(self["past_average"][at])
            if self["currency"][at] >= 0:
                leg["currency"] = names[self["currency"][at]]
            legs.append(leg | self.schedules[self["schedule"][at]])
        values = {
            "legs": legs,
            "strike": float(self["strike"][trade]),
            "kind": "put" if self["put"][trade] else "call",
            "maturity": self.expiries[trade],
            "strip": self.strips[self["strip"][trade]] if self.is_strip(trade) else None,
        }
        market = take_assets(self.market, self.assets_of(np.array([trade]))[0][0].tolist())
        return market | {key: value for key, value in values.items() if value is not None}

    def is_strip(self, trade: int) -> bool:
        return bool(self.strips) and self["strip"][trade] >= 0

    def stacked(self, trades: Indices) -> dict[str, Any]:
        """The parameters of `stated` for trades of one shape, as arrays with a row per trade."""
        own = {"strike": self["strike"][trades], "kind": np.where(self["put"][trades], "put", "call")}
        if "place" in self.columns or self.is_strip(trades[0]):  # such trades share their assets and days
            stated = self.stated(trades[0])
            for leg, at in zip(stated["legs"], self.legs_of(trades).T, strict=True):
                leg |= {key: self[key][at] for key in ("weight", "past_average") if key in leg}
            return stated | own
        assets, places, currencies = self.assets_of(trades)
        names = [f"asset {at + 1}" for at in range(assets.shape[1])]
        values: dict[str, Any] = {"asset_names": names, "legs": [], OWN_NAMES: self._asset_names[assets]}
        for key, numbers in self._numbers.items():
            rows = numbers[assets[:, :, None], assets[:, None]] if key in MATRICES else numbers[assets]
            values[key] = self.market[key] | {"values": rows} if key in CURVES else rows
        for at, place, currency in zip(self.legs_of(trades).T, places, currencies, strict=True):
            each = [self._in_years(number) for number in self["schedule"][at].tolist()]
            leg = {key: np.array([one[key] for one in each]) if key != "quanto" else True for key in each[0]}
            leg |= {"asset": names[place], "weight": self["weight"][at]}
            if not np.isnan(self["past_average"][at[0]]):
                leg["past_average"] = self["past_average"][at]
            if currency >= 0:
                leg["currency"] = names[currency]
            values["legs"].append(leg)
        return values | own | {"maturity": self["maturity"][trades]}

    @functools.cached_property
    def _asset_names(self) -> NDArray[np.str_]:
        return np.array(self.market["asset_names"])

    @functools.cached_property
    def _numbers(self) -> dict[str, Array]:
        return {key: numbers_of(value) for key, value in self.market.items() if key != "asset_names"}

    @functools.cached_property
    def _in_years(self) -> Any:
        """The schedule of a number, with `fixing_times` in years in place of its dates."""
        calendar = Calendar.of(**self.calendar)

        @functools.cache
        def convert(number: int) -> dict[str, Any]:
            stated = {key: value for key, value in self.schedules[number].items() if key not in DAYS}
            times = fixing_times(self.schedules[number], calendar)
            return stated if times is None else stated | {"fixing_times": times}

        return convert

    def legs_of(self, trades: Indices) -> Indices:
        """The legs ``(M, legs)`` of trades of one shape."""
        first = self["first"]
        return first[trades, None] + np.arange(first[trades[0] + 1] - first[trades[0]])

    def assets_of(self, trades: Indices) -> tuple[Indices, Indices, Indices]:
        """The distinct assets ``(M, n)`` of trades of one shape, the exchange rates last.

        Also the place among them of each leg's asset, and of its currency or else -1.
        """
        legs = self.legs_of(trades)
        named = np.hstack([self["asset"][legs], self["currency"][legs]])
        first = named[0].tolist()
        distinct = [asset for asset in dict.fromkeys(first) if asset >= 0]
        places = np.array([distinct.index(asset) if asset >= 0 else -1 for asset in first])
        of_assets, of_currencies = np.split(places, 2)
        return named[:, [first.index(asset) for asset in distinct]], of_assets, of_currencies

    def quoted(self, quote: str, what: str, trades: Indices) -> Array:
        """A quoted price or Greek of trades of one shape, ``(M,)`` or ``(M, n)``; NaN where there is none."""
        key = quote_key(quote, what)
        if what not in PER_ASSET:
            return self[key][trades] if key in self.columns else np.full(len(trades), np.nan)
        places = (
            self["place"][self.legs_of(trades)[0]] if "place" in self.columns else self.assets_of(trades)[1]
        )
        values = np.full((len(trades), self["n_assets"][trades[0]]), np.nan)
        for place in set(places.tolist()) - {-1} if key in self.columns else ():
            mine = self[key][self.legs_of(trades)[:, places == place]]
            values[:, place] = np.where(np.isnan(mine).all(axis=1), np.nan, np.nansum(mine, axis=1))
        return values

    def rounding(self, quote: str) -> float:
        """The step of the last decimal that a quote's prices use; 0 if they are not rounded."""
        prices = self[quote_key(quote)]
        prices = prices[~np.isnan(prices)].tolist()
        exact = (n for n in range(FINEST + 1) if all(round(price, n) == price for price in prices))
        return float(f"1e-{n}") if prices and (n := next(exact, None)) is not None else 0.0

    def pack(self) -> bytes:
        """A line of JSON, and then each column in NumPy's format. Equal books give equal bytes."""
        stream = io.BytesIO()
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        if not self.strips:  # so that a store of an earlier release knows its book again
            del parts["strips"]
        stream.write(json.dumps(parts | {"columns": list(self.columns)}).encode() + b"\n")
        for column in self.columns.values():
            np.save(stream, column, allow_pickle=False)
        return stream.getvalue()

    @classmethod
    def unpack(cls, content: bytes) -> "Book":
        stream = io.BytesIO(content)
        parts = json.loads(stream.readline())
        return cls(**parts | {"columns": {name: np.load(stream) for name in parts["columns"]}})


def per_asset_parts(values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that have a value for each asset, with the assets' names."""

    def is_part(key: str, value: Any) -> bool:
        if key in CURVES:
            rows = value.get("values") if isinstance(value, Mapping) and key != "rate_curve" else None
            return isinstance(rows, list) and any(isinstance(row, list) for row in rows)
        return key in (*OF_ASSETS, "asset_names") and isinstance(value, list)

    return {key: value for key, value in values.items() if is_part(key, value)}


def numbers_of(part: Any) -> Array:
    """The numbers of one of the `per_asset_parts`, with the assets first."""
    return np.array(part["values"] if isinstance(part, Mapping) else part, dtype=float)


def price_levels(values: Mapping[str, Any], count: int) -> Array:
    """The size of each asset's highest price; infinite if the `values` give none."""
    key = next((key for key in ("forward_curve", "forward", "spot") if key in values), None)
    levels = np.abs(numbers_of(values[key])) if key else np.array(np.inf)
    if "futures" in values:
        curves = (values["futures"].curves.get(name) for name in values["asset_names"])
        prices = ([abs(each.price) for each in curve.contracts] if curve else [np.nan] for curve in curves)
        levels = np.array([np.fmax.reduce(each) for each in prices])
    return np.broadcast_to(levels.max(axis=-1) if key == "forward_curve" else levels, count)


def take_assets(market: Mapping[str, Any], places: list[int]) -> dict[str, Any]:
    """The `per_asset_parts` of some of the assets."""

    def take(key: str, part: Any) -> Any:
        if key in CURVES:
            return part | {"values": take("", part["values"])}
        return [take("", part[at]) if key in MATRICES else part[at] for at in places]

    return {key: take(key, part) for key, part in market.items()}
