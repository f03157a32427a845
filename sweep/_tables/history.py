"""Spots, volatilities and correlations from a history of prices."""

import math
from typing import Any

import numpy as np

from sweep._tables.notes import warn
from sweep._tables.panel import Panel
from sweep._words import counted

FEWEST, FEW = 3, 30
# By the usual number of days between two rows.
PERIODS_A_YEAR = ((range(1, 2), 252), (range(6, 9), 52), (range(28, 32), 12))
STALE_DAYS = 7


def estimate(
    panel: Panel, names: list[str], until: str | None, window: int, per_year: float | None
) -> dict[str, Any]:
    """``spot``, ``volatility`` and ``correlation`` from the last `window` log returns up to a date.

    A return counts only if every asset has a price at both of its ends, so the matrix is always valid.
    """
    series = panel.series(names, "price")
    priced = {day for points in series for day, price in points.items() if not math.isnan(price)}
    if not all(isinstance(day, str) for day in priced):
        raise ValueError(f"{panel.path}: a history needs a column of dates")
    days = sorted(str(day) for day in priced if until is None or str(day) <= until)[-window - 1 :]
    prices = np.array([[points.get(day, math.nan) for points in series] for day in days]).reshape(
        -1, len(names)
    )
    for row, column in np.argwhere(prices <= 0):
        raise ValueError(
            f"{panel.path}: {names[column]} is {prices[row, column]:g} on {days[row]}, which has no log "
            "return: leave the cell empty"
        )
    returns = np.diff(np.log(prices), axis=0)
    whole = ~np.isnan(returns).any(axis=1)
    gaps = np.isnan(prices).sum(axis=0)
    worst = f"{names[gaps.argmax()]} lacks {counted(int(gaps.max()), 'prices')}"
    if whole.sum() < FEWEST:
        why = f"; {worst}" if gaps.any() else f" up to {until}" if until else ""
        raise ValueError(f"{panel.path} has {whole.sum()} returns for all assets, and needs {FEWEST}{why}")
    if not whole.all():
        warn(f"{panel.path}: {(~whole).sum()} of {len(whole)} returns are left out for gaps; {worst}")
    if whole.sum() < FEW:
        warn(f"{panel.path}: the estimates rest on only {whole.sum()} returns")
    calendar = np.array(days, dtype="datetime64[D]")
    last = len(days) - 1 - np.isnan(prices[::-1]).argmin(axis=0)
    age = (np.datetime64(until or days[-1]) - calendar[last]).astype(int)
    if last.min() < len(days) - 1 or age.max() > STALE_DAYS:
        warn(f"{panel.path}: the last price of {names[age.argmax()]} is that of {days[last.min()]}")
    covariance = np.atleast_2d(np.cov(returns[whole], rowvar=False))
    deviation = np.sqrt(np.diag(covariance))
    scale = np.where(deviation > 0, deviation, 1.0)
    correlation = np.clip(covariance / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    return {
        "spot": prices[last, np.arange(len(names))].tolist(),
        # Rounded, so that the last bits of a processor's sums do not make it another study.
        "volatility": (deviation * math.sqrt(per_year or _per_year(calendar, panel.path))).round(13).tolist(),
        "correlation": ((correlation + correlation.T) / 2).round(14).tolist(),
    }


def _per_year(days: Any, path: str) -> int:
    step = int(np.median(np.diff(days).astype(int)))
    if step == 1 and (~np.is_busday(days)).mean() > 0.2:
        return 365
    for steps, periods in PERIODS_A_YEAR:
        if step in steps:
            return periods
    raise ValueError(
        f"{path} has a price about every {step} days: say how many make a year, "
        "as in history = { file = ..., periods_per_year = 252 }"
    )
