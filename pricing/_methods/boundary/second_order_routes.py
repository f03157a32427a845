"""How the second-order boundary formula treats each strike.

The formula expands ``ln(K + short leg)``, which a negative strike can make singular. Such a strike stays
`DIRECT` only if there are several short terms, and their sum stays above ``-K`` for `REACH` deviations.
Otherwise it is `REVERSED` or `JOINED`. Each of those replaces some terms by one, and so loses::

    sum_k |f_k| var(X_k - merged X)                                                                      (1)

Reversal merges the short terms, and joining merges the long ones and the strike. Reversal is taken where it
loses less than half as much, and always with one short term, where it loses nothing.
"""

import math

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._numerics.vector_buffers import step
from pricing._types import NOT_APPLICABLE, OK, Array, Codes

DIRECT, REVERSED, JOINED, CERTAIN = 0, 1, 2, 3
"""Routes to a price: the formula as it stands; the put on the reversed spread; a negative strike joined to
the long leg as a riskless asset; the intrinsic value."""

REACH = 2.5


@kernel
def choose_routes(
    forwards: Array, covariance: Array, strikes: Array, weighted: bool, routes: Codes, status: Codes
) -> None:
    """Write each cell's route and status."""
    n_markets, n_terms = forwards.shape
    shares = np.empty(n_terms)
    for m in range(n_markets):
        n_long = n_short = 0
        long = short = lowest = 0.0
        for i in range(n_terms):
            f = forwards[m, i]
            n_long, n_short = n_long + (f > 0.0), n_short + (f < 0.0)
            long, short = long + (f if f > 0.0 else 0.0), short - (f if f < 0.0 else 0.0)
        spread = n_long * n_short > 0
        for k in range(strikes.shape[1]):
            lowest = min(lowest, strikes[m, k])
            status[m, k] = OK if spread or n_long + n_short < 2 else NOT_APPLICABLE
            uncertain = spread or (n_long + n_short == 1 and (long - short) * strikes[m, k] > 0.0)
            routes[m, k] = CERTAIN if not uncertain else REVERSED if strikes[m, k] < 0.0 else DIRECT
        if lowest == 0.0 or n_short < 2 or not spread:
            continue

        least_direct = -_low_short_leg(forwards, covariance, m, shares)
        for i in range(n_terms):
            f = forwards[m, i]
            by_forward, equal = f / (long if f > 0.0 else -short), 1.0 / (n_long if f > 0.0 else n_short)
            shares[i] = by_forward if weighted else equal
        own_long, shared_long = _lost(forwards, covariance, m, 1.0, long, shares)
        own_short, shared_short = _lost(forwards, covariance, m, -1.0, short, shares)
        for k in range(strikes.shape[1]):
            if strikes[m, k] >= least_direct:
                routes[m, k] = DIRECT
            elif 2.0 * (own_short - shared_short) > own_long - shared_long * long / (long - strikes[m, k]):
                routes[m, k] = JOINED


@step
def _low_short_leg(forwards: Array, covariance: Array, m: int, medians: Array) -> float:
    """The short leg `REACH` deviations below its median, if it were lognormal. `medians` is scratch space."""
    total = variance = 0.0
    for i in range(len(medians)):
        medians[i] = -forwards[m, i] * exp(-0.5 * covariance[m, i, i]) if forwards[m, i] < 0.0 else 0.0
        total += medians[i]
    for i in range(len(medians)):
        with_leg = 0.0
        for j in range(len(medians)):
            with_leg += medians[j] * covariance[m, i, j]
        variance += medians[i] * with_leg
    return total * exp(-REACH * math.sqrt(max(variance, 0.0)) / total - 1e-9)


@step
def _lost(
    forwards: Array, covariance: Array, m: int, side: float, total: float, shares: Array
) -> tuple[float, float]:
    """(1) for one leg, as the terms' own variances and what the merged term, of those `shares`, takes off."""
    own = shared = 0.0
    for i in range(len(shares)):
        amount = side * forwards[m, i]
        if amount > 0.0:
            with_merged = 0.0
            for j in range(len(shares)):
                with_merged += shares[j] * covariance[m, i, j] if side * forwards[m, j] > 0.0 else 0.0
            own += amount * covariance[m, i, i]
            shared += (2.0 * amount - total * shares[i]) * with_merged
    return own, shared
