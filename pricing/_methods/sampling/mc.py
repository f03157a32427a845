"""Plain Monte Carlo with a fixed number of paths, as a competitor to the formulas.

The terms are sampled exactly, in antithetic pairs, and the payoff is averaged with no control: calls
and puts are each priced directly, so parity holds only to the sampling error. The strikes of a market
share their paths, and the random numbers are independent of those of the reference.

The error estimate is one standard error, from the spread of the pairs' means.
"""

import numpy as np

from pricing._method import Method, Setting, unpriced
from pricing._models.law import Offer
from pricing._numerics.compiled import kernel
from pricing._reference.market import Market
from pricing._reference.plain import Paths
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._terms.batch import Batch
from pricing._types import FAILED, OK, Array, Codes

_STREAM = 2


def formula(batch: Batch, paths: int) -> tuple[Array, Codes, Array]:
    prices, status = unpriced(batch, FAILED)
    errors = prices.copy()
    for m in range(len(batch)):
        market = Market(batch.take(slice(m, m + 1)))
        if not np.isfinite(market.cov).all():
            continue
        means, stderr = _simulate(market, batch.strikes[m], np.where(batch.put[m], -1.0, 1.0), paths)
        prices[m], errors[m], status[m] = means * batch.discount[m], stderr * batch.discount[m], OK
    return prices, status, errors


def _simulate(market: Market, strikes: Array, sides: Array, paths: int) -> tuple[Array, Array]:
    """The mean payoffs and their standard errors, which are NaN with fewer than two pairs."""
    sampler, forward = Paths(market), market.f.sum()
    intrinsic = np.maximum(sides * (forward - strikes), 0.0)  # squares about it lose no digits
    sums, distance = np.zeros((3, len(strikes))), 0.0
    for growth in sampler.tiles(market.rng(_STREAM), paths):
        underlying = sampler.medians @ growth
        _add_payoffs(underlying, strikes, sides, intrinsic, sums)
        distance += np.abs(underlying - forward).sum()
    pairs = paths // 2
    if pairs < 2:
        return sums[0] / paths, np.full(len(strikes), np.nan)
    variance = np.maximum(sums[2] - sums[1] ** 2 / pairs, 0.0) / (pairs - 1)
    # Where no path ends in the money the variance is zero, but the price is only known to one path's worth.
    return sums[0] / paths, np.maximum(np.sqrt(variance / pairs), distance / paths**2)


@kernel(fastmath={"reassoc"})
def _add_payoffs(underlying: Array, strikes: Array, sides: Array, centres: Array, sums: Array) -> None:
    """Add to the rows of `sums` the payoffs, the pairs' means less `centres`, and the squares of those."""
    pairs = len(underlying) // 2
    paths, mirrored = underlying[:pairs], underlying[len(underlying) - pairs :]
    for k in range(len(strikes)):
        total = first = second = 0.0
        for i in range(pairs):
            one, other = sides[k] * (paths[i] - strikes[k]), sides[k] * (mirrored[i] - strikes[k])
            both = (0.0 if one < 0.0 else one) + (0.0 if other < 0.0 else other)
            total += both
            first += 0.5 * both - centres[k]
            second += (0.5 * both - centres[k]) ** 2
        if len(underlying) % 2:
            total += np.maximum(sides[k] * (underlying[pairs] - strikes[k]), 0.0)
        sums[0, k] += total
        sums[1, k] += first
        sums[2, k] += second


METHOD = Method(
    name="mc",
    summary="plain Monte Carlo with antithetic pairs and a fixed number of paths",
    source="Wälchli (2015), chapter 1",
    applies_to="any option and model",
    complexity="O(N^3 + paths N^2) per market, O(paths) per strike",
    formula=formula,
    failure="the simulation overflowed",
    settings={"paths": Setting(100_000, "the number of paths", 1, 1e10)},
    needs=Offer.MIXTURE | Offer.SCORE_MAP,
    final=True,
    sampled=True,
    version=f"1.{REFERENCE_VERSION}",
)
