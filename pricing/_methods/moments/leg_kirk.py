"""Kirk's formula on two sides that are each matched to a lognormal, joined by their input correlation.

Production systems price spreads of averages so. The input correlation is that of prices at one time, and
overstates that of two sides which fix at different times: the price is then too low.
"""

import math

import numpy as np

from pricing._method import Method
from pricing._methods.moments.matched_legs import matched_legs
from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    sides = np.stack([batch.forwards > 0, batch.forwards < 0], axis=1)  # (M, 2, N)
    times = np.where(sides, batch.term_times[:, None], -1.0)
    last = batch.term_assets[times.argmax(axis=2)]
    correlation = batch.model.input_correlation(last, times.max(axis=2))
    underlyings = batch.model.underlyings()
    theirs = np.take_along_axis(underlyings, last, axis=1)
    mixed = sides & (underlyings[:, None, batch.term_assets] != theirs[:, :, None])
    mixed[:, :, batch.converted] = sides[:, :, batch.converted]
    status = np.full(batch.strikes.shape, OK, dtype=np.int8)
    status[np.all(sides.any(axis=2), axis=1) & mixed.any(axis=(1, 2))] = NOT_APPLICABLE
    return _calls(matched_legs(batch)[0], correlation, batch.strikes), status


@kernel
def _calls(sides: Array, correlation: Array, strikes: Array) -> Array:
    calls = np.empty(strikes.shape)
    for m in range(len(sides)):
        long, short, var_long, var_short = sides[m, 0], sides[m, 1], sides[m, 2], sides[m, 3]
        for j in range(strikes.shape[1]):
            strike = strikes[m, j]
            if long > 0.0 and short + strike > 0.0:
                calls[m, j] = _kirk(long, short, strike, var_long, var_short, correlation[m])
            else:  # the reversed spread, by parity
                put = _kirk(short, long, -strike, var_short, var_long, correlation[m])
                calls[m, j] = put + long - short - strike
    return calls


@kernel
def _kirk(long: float, short: float, strike: float, var_long: float, var_short: float, rho: float) -> float:
    share = short / (short + strike) if short > 0.0 else 0.0
    variance = var_long - 2.0 * rho * share * math.sqrt(var_long * var_short) + share**2 * var_short
    return black_call(long, short + strike, math.sqrt(max(variance, 0.0)))


METHOD = Method(
    name="leg_kirk",
    summary="Kirk's formula on two moment-matched sides, at their input correlation",
    source="Kirk (1995) on the sides of Levy (1992), as in the Open Source Risk Engine 1.8.17",
    applies_to="lognormal sums with one side, and spreads with one asset or commodity on each side",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
    failure="a variance overflows",
)
