"""Where the sampled factors are drawn: importance sampling that keeps the error bars honest.

A sample variance misleads when what is averaged is large only where few points fall. That happens in
three ways, and each has its cure here.

- With few factors, the whole error of a Sobol rule comes from its outermost points. The leading factors
  are drawn wider than they are, so that the weighted integrand dies away at both ends.
- A very volatile term has its mean far out in its tail. A component is centred there.
- Far from the money, exercise needs unlikely values of the sampled factors. Such a strike gets a density
  of its own, with a component at each of the likeliest points on its exercise boundary.

Any of these densities gives an unbiased estimate, so none of the points has to be exact.
"""

import heapq
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pricing._conditional.design_points import design_points
from pricing._conditional.factors import Factors
from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.replicates import Chunk, Means
from pricing._conditional.sobol import BITS, SobolPoints, normals
from pricing._conditional.tails import spread_out
from pricing._types import Array, Indices, Mask

_WIDENING = 1.5  # shared among the factors by their importance
_FAR = 0.8  # the likeliest boundary point is out of reach beyond this many widths, a less likely one further
_NEGLIGIBLE = 10.0  # a boundary this many standard deviations away adds far less than rounding


class SamplingDensity:
    """A mixture of normal laws with common `widths`, whose `centres` are in units of those widths."""

    def __init__(self, widths: Array, centres: Array, shares: Array) -> None:
        self.widths, self.centres, self.shares, self.mixed = widths, centres, shares, len(shares) > 1
        self._narrowing, self._log_volume = 0.5 * (1 - widths**2), np.log(widths).sum()
        if self.mixed:
            # A Sobol coordinate hands a whole net to a component whose share is an aligned power of 1/2.
            depths = _halvings(shares)
            order = np.argsort(depths, kind="stable")
            self.centres, self.shares, self._bits = centres[order], 0.5 ** depths[order], int(depths.max())
            self._slots = np.repeat(np.arange(len(shares)), 2 ** (self._bits - depths[order]))
            self._log_shares = (np.log(self.shares) - 0.5 * (self.centres**2).sum(axis=1))[:, None]

    def ratios(self, v: Array) -> Array:
        """The standard normal density over this one, at draws in units of the widths."""
        ratios = np.exp(self._narrowing @ (v * v) + self._log_volume)
        return ratios / np.exp(self.centres @ v + self._log_shares).sum(axis=0) if self.mixed else ratios

    def tiles(
        self, points: SobolPoints, chunk: Chunk, probing: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """Draws ``(factors, P)`` in units of the widths, and their likelihood ratios; 0 for padding.

        `points` has one dimension more than there are factors. With `probing`, each tile ends in the probes
        of `tails`.
        """
        for integers, wanted in points.tiles(chunk):
            # The first Sobol coordinate is the best, and chooses the component if there are several.
            coordinates = integers[1:] if self.mixed else integers[:-1]
            v = np.empty(coordinates.shape)
            normals(coordinates.reshape(-1), v.reshape(-1))
            if probing:
                spread_out(v)
            if self.mixed:
                v += self.centres.T[:, self._slots[integers[0] >> (BITS - self._bits)]]
            ratios = self.ratios(v)
            ratios.reshape(len(chunk.replicates), -1)[:, wanted:] = 0.0
            yield v, ratios


def shared_density(
    market: LognormalSum, rest: Array, importance: Array, widening: float = _WIDENING
) -> SamplingDensity:
    """The density for all strikes near the money, of factors with the loadings `rest`."""
    widths = 1 + widening * importance / max(importance.sum(), 1e-300)
    centres, shares = market.tail_centres(rest / widths)
    if not len(centres):
        return SamplingDensity(widths, np.zeros((1, len(widths))), np.ones(1))
    centres, shares = _merged(centres, shares, np.sum)
    return SamplingDensity(widths, np.vstack([np.zeros((1, len(widths))), centres]), np.append(1.0, shares))


def densities(
    market: LognormalSum, factors: Factors, shared: SamplingDensity, strikes: Array, far: Mask
) -> list[SamplingDensity]:
    """A density for each strike: the `shared` one, unless it is `far` from the money and needs more."""
    chosen = [shared] * len(strikes)
    if not len(shared.widths) or not far.any():
        return chosen
    found = design_points(market, np.column_stack([factors.main, factors.rest]), strikes[far])
    for k, points, distances in zip(np.flatnonzero(far), *found, strict=True):
        nearest = distances.min()
        excess = distances**2 - nearest**2  # twice the log of the odds against each point
        centres, excess = points[excess < 14, 1:] / shared.widths, excess[excess < 14]
        if nearest < _NEGLIGIBLE and ((centres**2).sum(axis=1) > _FAR**2 + 0.4 * excess).any():
            centres, odds = _merged(centres, np.exp(-0.25 * excess), np.max)
            shares = np.append(shared.shares, odds / odds.sum())
            chosen[k] = SamplingDensity(shared.widths, np.vstack([shared.centres, centres]), shares)
    return chosen


def by_density(chosen: list[SamplingDensity], cells: Indices) -> list[tuple[SamplingDensity, Indices]]:
    """Each density of those strikes, with the places in `cells` of the strikes that share it."""
    groups: dict[SamplingDensity, list[int]] = {}
    for row, cell in enumerate(cells):
        groups.setdefault(chosen[cell], []).append(row)
    return [(density, np.array(rows)) for density, rows in groups.items()]


def means_by_density(
    chosen: list[SamplingDensity], cells: Indices, simulate: Callable[[SamplingDensity, Indices], Means]
) -> Means:
    """The means of those strikes, from one simulation for each of their densities."""
    groups = by_density(chosen, cells)
    parts = [simulate(density, cells[rows]) for density, rows in groups]
    places = np.argsort(np.concatenate([rows for _, rows in groups]))
    return Means(*(np.concatenate(arrays)[places] for arrays in zip(*parts, strict=True)))


def _merged(centres: Array, shares: Array, combine: Any) -> tuple[Array, Array]:
    """The centres with the largest shares, each standing in for those that are close to it."""
    kept, totals = [], []
    left = np.argsort(-shares, kind="stable")
    while len(left):
        near = ((centres[left] - centres[left[0]]) ** 2).sum(axis=1) < 0.5
        kept.append(left[0])
        totals.append(combine(shares[left[near]]))
        left = left[~near]
    return centres[kept], np.array(totals)


def _halvings(shares: Array) -> Any:
    """Huffman's code lengths: the powers of 1/2 that add up to 1 and are nearest to the shares."""
    depths = np.zeros(len(shares), dtype=int)
    heap = sorted((max(share, shares.sum() / (8 * len(shares))), [j]) for j, share in enumerate(shares))
    while len(heap) > 1:
        (first, some), (second, others) = heapq.heappop(heap), heapq.heappop(heap)
        depths[some + others] += 1
        heapq.heappush(heap, (first + second, some + others))
    return depths
