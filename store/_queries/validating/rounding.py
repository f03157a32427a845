"""How precise a column of quotes is, judged from its numbers."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[np.float64]

FINEST = 10  # decimals, or significant digits, that count as a rounding
FEW = 5  # so many quotes, or all that there are, must share a rounding
MANY = 12  # distinct quotes, from which a common tick is no coincidence
# How far two programs may differ on one formula, as shares of the notional and of the price. That covers
# single precision, and the textbook polynomial for the normal distribution.
OF_NOTIONAL, OF_PRICE = 2e-7, 1e-6


def quote_precision(dataset: xr.Dataset, pricer: str) -> xr.DataArray:
    """By trade, how far a quote may be from the price of the formula that gave it."""

    def by_trade(values: xr.DataArray) -> Array:
        values = values.broadcast_like(dataset["trade"]).transpose("trade", ...)
        return np.fmax.reduce(values.values.reshape(len(values), -1), axis=1)

    quotes = by_trade(dataset["price"].sel(pricer=pricer))
    quantities = by_trade(dataset["quantity"]) if "quantity" in dataset.variables else np.ones(len(quotes))
    arithmetic = OF_NOTIONAL * np.nan_to_num(by_trade(dataset["notional"])) + OF_PRICE * np.abs(quotes)
    return xr.DataArray(rounding_steps(quotes, quantities) / 2 + arithmetic, dims="trade")


def rounding_steps(quotes: Array, quantities: Array) -> Array:
    """The step to which each quote was rounded; 0 if it shows none.

    It may have been rounded to decimals, to ticks or to significant digits, or have been derived by
    division from the rounded value of its position.

    >>> rounding_steps(np.array([1.25, 3.1, 0.07]), np.ones(3)).tolist()
    [0.01, 0.01, 0.01]
    """
    steps = np.zeros(len(quotes))
    telling = np.isfinite(quotes) & (quotes != 0)
    if not telling.any():
        return steps
    sizes, units = np.abs(quotes[telling]), np.abs(quantities[telling])
    units = np.where(units > 0, units, 1.0)
    decimals, magnitudes = _decimal_steps(sizes), 10.0 ** np.floor(np.log10(sizes))
    candidates = [np.maximum(decimals, _tick(sizes, decimals.min())), _common_step(sizes * units) / units]
    # Quotes that share their decimals also share a greatest number of digits, which is no second rounding.
    digits = _decimal_steps(sizes / magnitudes) * magnitudes
    if np.ptp(decimals) or not decimals.any():
        candidates.append(np.where(digits < 1e-3 * sizes, digits, 0.0))
    steps[telling] = np.max(candidates, axis=0)
    steps[quotes == 0] = np.median(steps[telling])
    return steps


def _decimal_steps(values: Array) -> Array:
    """Each value's last decimal, among the decimals at which more values end than would by chance.

    Of the values that end at one decimal, a tenth end at the one before by chance.
    """
    steps, finer = np.zeros(len(values)), np.ones(len(values), dtype=bool)
    for decimals in range(FINEST, -1, -1):
        ends = _end_at(values, decimals)
        if ends.sum() >= max(finer.sum() / 2, min(FEW, len(values))):
            steps[ends] = 10.0**-decimals
        finer = ends
    return steps


def _common_step(values: Array) -> float:
    """The first decimal at which nine in ten of the values end."""
    return next((10.0**-n for n in range(FINEST + 1) if _end_at(values, n).mean() >= 0.9), 0.0)


def _end_at(values: Array, decimals: int) -> NDArray[np.bool_]:
    scaled = values * 10.0**decimals
    return (np.abs(scaled - np.round(scaled)) <= 1e-15 * scaled) & (scaled < 1e13)


def _tick(values: Array, step: float) -> float:
    """The greatest multiple of `step` that divides all the values, as with ticks of 0.005 or 1/32."""
    if not step or len(np.unique(values)) < MANY:
        return 0.0
    return step * int(np.gcd.reduce(np.round(values / step).astype(np.int64)))
