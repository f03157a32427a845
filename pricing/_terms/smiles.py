"""The terms of a batch under smiles: the desks' conventions, and prices that rest on no quote."""

import numpy as np

from pricing._models.smiles.shapes import at_score
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._terms.batch import Batch
from pricing._terms.strip import parts_of
from pricing._types import Array, Mask

CONVENTIONS = ("atm", "moneyness")


def by_convention(batch: Batch, convention: str) -> Batch:
    """The lognormal markets on which a desk prices a batch that has smiles.

    ``"atm"`` takes the at-the-money volatilities. ``"moneyness"`` reads each term's smile where its side
    would have to end, with the other side at its forward; so each cell becomes a market with one strike.
    """
    if convention == "atm":
        twin = batch.flat()
        return twin.replace(stdev_scales=np.ones(batch.forwards.shape))
    n_markets, n_strikes = batch.strikes.shape
    origin = batch.origin
    if origin is not None:
        origin = by_convention(origin.with_strikes(batch.contract_strikes, batch.put), convention)
    cells = batch.replace(origin=None).take(np.repeat(np.arange(n_markets), n_strikes), slice(0))
    strikes, forwards = batch.strikes.reshape(-1, 1), cells.forwards
    long = forwards.clip(min=0).sum(axis=1, keepdims=True)
    short = -forwards.clip(max=0).sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ratios = np.where(forwards > 0, (strikes + short) / long, (long - strikes) / short)
        log_strikes = np.where(forwards == 0, 0.0, np.log(ratios.clip(min=0)))
    variances = cells.smiles.relative_variances(
        cells.term_assets, cells.term_times, cells.last_fixings, log_strikes
    )
    return cells.flat().replace(
        strikes=strikes,
        put=batch.put.reshape(-1, 1),
        stated=None if batch.stated is None else batch.stated.reshape(-1, 1),
        origin=origin,
        stdev_scales=np.sqrt(variances),
    )


def beyond_quotes(batch: Batch) -> Mask:
    """The cells ``(M, K)`` whose price rests on smiles where they are extrapolated.

    The terms are moved along their main factor until their sum meets the strike. A cell is marked if the
    terms that are then outside their quotes carry a quarter of the risk or more.
    """
    marked = np.zeros(batch.strikes.shape, dtype=bool)
    surfaces = getattr(batch.model, "smile", None)
    if surfaces is None or np.isinf(surfaces.slices.quoted_scores).all():
        return marked
    if batch.strip is not None:
        return np.any([beyond_quotes(part.batch) for part in parts_of(batch)], axis=0)
    step = max(1, 2048 // batch.n_terms)  # which bounds the memory of the tables
    for start in range(0, len(batch), step):
        rows = slice(start, start + step)
        part = batch if len(batch) <= step else batch.take(rows)
        limits = surfaces[rows].quoted_scores(part.term_assets, part.term_times)
        _mark(part.forwards, part.covariance, part.log_prices, limits, part.strikes, marked[rows])
    return marked


@kernel
def _mark(
    forwards: Array, covariance: Array, tables: Array, limits: Array, strikes: Array, out: Mask
) -> None:
    n_terms, factor = forwards.shape[1], np.linspace(-8.0, 8.0, 161)
    loadings, risks, sums = np.empty(n_terms), np.empty(n_terms), np.empty(len(factor))
    for m in range(len(forwards)):
        variance = 0.0
        for k in range(n_terms):
            shared, stdev = (covariance[m, k] * forwards[m]).sum(), np.sqrt(covariance[m, k, k])
            loadings[k], risks[k] = shared / stdev if stdev > 0.0 else 0.0, abs(forwards[m, k]) * stdev
            variance += forwards[m, k] * shared
        if not variance > 0.0:
            continue
        loadings /= np.sqrt(variance)
        for i in range(len(factor)):
            sums[i] = 0.0
            for k in range(n_terms):
                sums[i] += forwards[m, k] * exp(at_score(tables[m, k], loadings[k] * factor[i])[0])
        for column in range(strikes.shape[1]):
            nearest, gaps = np.inf, sums - strikes[m, column]
            for i in range(len(factor) - 1):
                if gaps[i] * gaps[i + 1] <= 0.0 and gaps[i] != gaps[i + 1]:
                    root = factor[i] + (factor[i + 1] - factor[i]) * gaps[i] / (gaps[i] - gaps[i + 1])
                    nearest = root if abs(root) < abs(nearest) else nearest
            if nearest < np.inf:
                scores = loadings * nearest
                outside = (scores < limits[m, :, 0] - 0.05) | (scores > limits[m, :, 1] + 0.05)
                out[m, column] = risks[outside].sum() >= 0.25 * risks.sum()
