"""Kirk's exercise boundary, a half-space in the log prices, for any number of terms.

``L`` is the sum of the long forwards and ``H`` the strike plus the short ones. Each leg is replaced by a
product of powers with exponents ``b = f/L`` or ``f/H``, scaled to have the mean ``L`` or ``H``. Where
``H <= 0``, or there is no long term, the legs change places and the strike its sign.
"""

import math

import numpy as np

from pricing._batch import Batch
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log, padded
from pricing._numerics.normal import norm_cdf
from pricing._types import OK, Array, Codes


def kirk_boundary_calls(batch: Batch, true_payoff: bool) -> tuple[Array, Codes]:
    """The undiscounted value, over the half-space, of the true payoff or else of the two products."""
    calls = np.empty(batch.strikes.shape)
    _price(batch.forwards, batch.covariance, batch.strikes, true_payoff, calls)
    return calls, np.full(calls.shape, OK, np.int8)


@kernel
def _price(forwards: Array, covariance: Array, strikes: Array, true_payoff: bool, calls: Array) -> None:
    n_markets, n_terms = forwards.shape
    n_strikes = strikes.shape[1]
    width = padded(n_strikes)
    with_leg = np.empty((2, n_terms))
    lanes = np.empty((5, width))
    for m in range(n_markets):
        for i in range(n_terms):
            with_leg[0, i] = with_leg[1, i] = 0.0
        for i in range(n_terms):
            leg, amount = int(forwards[m, i] < 0.0), abs(forwards[m, i])
            for j in range(n_terms):
                with_leg[leg, j] += amount * covariance[m, i, j]
        long = short = var_long = var_short = cross = 0.0
        for i in range(n_terms):
            f = forwards[m, i]
            if f < 0.0:
                short, var_short = short - f, var_short - f * with_leg[1, i]
            else:
                long, var_long, cross = long + f, var_long + f * with_leg[0, i], cross + f * with_leg[1, i]

        for k in range(n_strikes):
            lanes[0, k] = strikes[m, k]
        for k in range(n_strikes, width):
            lanes[0, k] = strikes[m, 0]
        for k in range(width):
            strike = lanes[0, k]
            reverse = (strike + short <= 0.0) | (long == 0.0)
            low = long - strike if reverse else long
            high = short if reverse else short + strike
            certain = (low <= 0.0) | (high <= 0.0)  # the payoff has one sign
            per_long, per_short = (0.0 if certain else 1.0 / low), (0.0 if certain else 1.0 / high)
            own_long, own_short = var_long * per_long * per_long, var_short * per_short * per_short
            variance = own_long + own_short - 2.0 * cross * per_long * per_short
            least = 1e-15 * (own_long + own_short) + 1e-60  # a smaller variance is rounding
            variance = least if variance < least else variance
            scale = 1.0 / math.sqrt(variance)
            moneyness = math.copysign(1.0, low - high) if certain else log(low * per_short)
            if true_payoff:
                d = (moneyness - 0.5 * (own_long - own_short)) * scale
                first = -strike * norm_cdf(d)
            else:
                d = (moneyness - 0.5 * variance) * scale
                first = -high * norm_cdf(d)
            lanes[1, k], lanes[2, k] = first, d
            lanes[3, k] = per_long * scale if true_payoff else low
            lanes[4, k] = per_short * scale if true_payoff else variance * scale
        if true_payoff:
            for i in range(n_terms):
                f, up, down = forwards[m, i], with_leg[0, i], with_leg[1, i]
                for k in range(width):
                    lanes[1, k] += f * norm_cdf(lanes[2, k] + (up * lanes[3, k] - down * lanes[4, k]))
        else:
            for k in range(width):
                lanes[1, k] += lanes[3, k] * norm_cdf(lanes[2, k] + lanes[4, k])
        for k in range(n_strikes):
            calls[m, k] = lanes[1, k]
