"""Spots, volatilities and correlations from a history of prices."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._for_sweep import Array
from sweep._tables.kinds.history import Prices
from sweep._tables.notes import warn
from sweep._words import counted

FEWEST, FEW = 3, 30
BY_DAYS_A_WEEK = {5: 252, 6: 313, 7: 365}  # periods a year, of daily prices
BY_DAYS_APART = ((range(6, 9), 52), (range(13, 16), 26), (range(28, 32), 12), (range(89, 93), 4))
STALE_DAYS = 7
# A jump looks like a split if it is as large as one of five shares for four, and this many usual moves.
SMALLEST_SPLIT, USUAL_MOVES = 1.24, 15


@dataclass(frozen=True)
class Sample:
    """The prices ``(days, assets)`` that an estimate rests on, with NaN in the gaps."""

    path: str
    names: list[str]
    days: list[str]
    prices: Array

    @classmethod
    def of(
        cls, path: str, files: Collection[Mapping[str, Prices]], until: str | None, window: int
    ) -> "Sample":
        """The last `window` periods up to a date, over the days on which every file has a price."""
        priced = [{day for prices in file.values() for day in _known(prices, until)} for file in files]
        days = sorted(set.intersection(*priced))[-window - 1 :]
        series = {name: prices for file in files for name, prices in file.items()}
        rows = [[prices.get(day, math.nan) for prices in series.values()] for day in days]
        return cls(path, list(series), days, np.reshape(rows, (-1, len(series))))

    def changes(self, shifts: Array | None) -> Array:
        """Those of log(price + shift), or without `shifts` those of the price, where every asset has one.

        A change counts only if every asset has a price at both of its ends, so the matrix is always valid.
        """
        if shifts is not None and (self.prices + shifts <= 0).any():
            row, column = np.argwhere(self.prices + shifts <= 0)[0]
            raise ValueError(
                f"{self.path}: {self.names[column]} is {self.prices[row, column]:g} on {self.days[row]}, "
                'which has no log return: leave the cell empty, or give a larger shift or model = "normal"'
            )
        changes = np.diff(self.prices if shifts is None else np.log(self.prices + shifts), axis=0)
        whole, gaps = ~np.isnan(changes).any(axis=1), np.isnan(self.prices).sum(axis=0)
        worst = (
            f"; {self.names[gaps.argmax()]} lacks {counted(int(gaps.max()), 'prices')}" if gaps.any() else ""
        )
        if whole.sum() < FEWEST:
            raise ValueError(
                f"{self.path} has {whole.sum()} returns for all assets, and needs {FEWEST} up to the "
                f"valuation date{worst}"
            )
        if not whole.all():
            warn(f"{self.path}: {(~whole).sum()} of {len(changes)} returns are left out for gaps{worst}")
        if whole.sum() < FEW:
            warn(f"{self.path}: the estimates rest on only {whole.sum()} returns")
        return changes[whole]

    def warn_of_splits(self) -> None:
        for name, prices in zip(self.names, self.prices.T, strict=True):
            rows = np.flatnonzero(prices > 0)
            moves = np.abs(np.diff(np.log(prices[rows])))
            if len(moves) and moves.max() > max(math.log(SMALLEST_SPLIT), USUAL_MOVES * np.median(moves)):
                before, after = rows[moves.argmax()], rows[moves.argmax() + 1]
                warn(
                    f"{self.path}: {name} jumps from {prices[before]:g} to {prices[after]:g} on "
                    f"{self.days[after]}, which looks like a split and inflates the volatility: "
                    "if it is one, give adjusted prices"
                )

    def periods_a_year(self) -> float:
        days = np.array(self.days, dtype="datetime64[D]").astype(int)
        step = int(np.median(np.diff(days)))
        if step > 1:
            usual = (periods for steps, periods in BY_DAYS_APART if step in steps)
            return next(usual, round(365.25 / float(np.diff(days).mean()), 1))
        counts = np.bincount(days % 7, minlength=7)
        a_week = int((3 * counts >= counts.max()).sum())
        a_week = max(a_week, 5) if len(days) < 14 else a_week  # too few to show each day of the week
        return BY_DAYS_A_WEEK.get(a_week, 52 * a_week)


def last_prices(path: str, series: Mapping[str, Prices], until: str | None) -> list[float]:
    """Each asset's last price up to a date."""
    days = {name: max(_known(prices, until), default="") for name, prices in series.items()}
    name = min(days, key=days.__getitem__)
    if not days[name]:
        raise ValueError(f"{path} has no price of {name} up to the valuation date")
    latest = max(days.values())
    if (
        days[name] < latest
        or (np.datetime64(until or latest) - np.datetime64(latest)).astype(int) > STALE_DAYS
    ):
        warn(f"{path}: the last price of {name} is that of {days[name]}")
    return [series[name][day] for name, day in days.items()]


def moments(changes: Array, periods_a_year: float) -> dict[str, Any]:
    """``volatility`` and ``correlation``, rounded so that a processor's last bits make no other study."""
    covariance = np.atleast_2d(np.cov(changes, rowvar=False))
    deviation = np.sqrt(np.diag(covariance))
    scale = np.where(deviation > 0, deviation, 1.0)
    correlation = np.clip(covariance / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    return {
        "volatility": (deviation * math.sqrt(periods_a_year)).round(13),
        "correlation": ((correlation + correlation.T) / 2).round(14),
    }


def _known(prices: Prices, until: str | None) -> list[str]:
    return [day for day, price in prices.items() if not math.isnan(price) and (until is None or day <= until)]
