"""A book on the vendor's own inputs, from columns such as ``vendor_volatility``."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from pricing._for_sweep import Array, Indices, Mask, with_leg_inputs
from sweep._engine.explain.repricing import Markets, Repricer
from sweep._study.book.header import quote_key
from sweep._words import counted


class VendorRepricer(Repricer):
    """A vendor's input takes the place of ours, and of any move of ours."""

    def __init__(self, ours: Repricer, quote: str) -> None:
        super().__init__(ours.study, ours.point, ours.advance)
        book, self.quote = self.book, quote
        n_legs = np.diff(book["first"])

        def column(key: str, size: int) -> Array:
            return np.array(book.columns.get(quote_key(quote, key), np.full(size, np.nan)))

        self._forwards, self._volatilities = (column(key, n_legs.sum()) for key in ("forward", "volatility"))
        correlations = column("correlation", len(book))
        in_strips = np.repeat([book.is_strip(trade) for trade in range(len(book))], n_legs)
        single = np.array([len(names) < 2 for names in self.assets])
        unused = {
            "a strip has no one forward or volatility": self._by_trade(in_strips & self._given_legs),
            "a correlation needs two assets or commodities": single
            & (n_legs > 1)
            & np.isfinite(correlations),
        }
        self.notes = [
            f"Inputs of {quote} are not used on {counted(int(trades.sum()), 'trades')}, since {why}."
            for why, trades in unused.items()
            if trades.any()
        ]
        self._forwards[in_strips] = self._volatilities[in_strips] = correlations[single] = np.nan
        self._shifts = correlations + self.base["correlation_shift"]
        for trade in np.flatnonzero(np.isfinite(correlations)).tolist():
            self._shifts[trade] -= self.mean_correlation(trade)
        self.given = self._by_trade(self._given_legs) | np.isfinite(correlations)

    @property
    def _given_legs(self) -> Mask:
        return np.isfinite(self._forwards) | np.isfinite(self._volatilities)

    def _by_trade(self, legs: Mask) -> Mask:
        return np.logical_or.reduceat(legs, self.book["first"][:-1])

    def on(self, book: object) -> Repricer:
        return VendorRepricer(super().on(book), self.quote)

    def markets(self, trades: Indices, parameters: Mapping[str, Array] | None = None) -> Markets:
        if not self.given[trades].any():
            return super().markets(trades, parameters)
        keys = {"correlation_shift": np.full(len(trades), float(self.base["correlation_shift"]))}
        keys |= parameters or {}
        shifts = self._shifts[trades]
        keys |= {
            key: np.where(np.isnan(shifts), values, shifts)
            for key, values in keys.items()
            if "correlation" in key
        }
        markets, parts = super().markets(trades, keys), []
        for rows, batch in markets.parts:
            legs = self.book.legs_of(trades[rows])
            forwards, volatilities = self._forwards[legs], self._volatilities[legs]
            flat = np.isfinite(volatilities).any(axis=1)  # the others keep their smiles
            for own in filter(np.any, (flat, ~flat)):
                parts.append((rows[own], with_leg_inputs(batch.take(own), forwards[own], volatilities[own])))
        return dataclasses.replace(markets, parts=parts)
