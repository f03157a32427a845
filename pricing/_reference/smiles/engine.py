"""The conditional engine under smiles: the main factor by quadrature, the others by Sobol points.

The factors, the points and their density are those of the lognormal engine. What is averaged is the
`remainder` that a `lower_bound` leaves.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from pricing._conditional import tails
from pricing._conditional.factors import Factors, factorise
from pricing._conditional.importance import SamplingDensity, by_density, densities, shared_density
from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.replicates import REPLICATES, Chunk, Means
from pricing._conditional.sobol import SobolPoints
from pricing._models.smiles.diagnostics import slope_products
from pricing._reference.market import Market
from pricing._reference.smiles.lower_bound import SmileLowerBound
from pricing._reference.smiles.remainder import MainFactor, remainders
from pricing._reference.smiles.smile_sum import SmileSum
from pricing._types import Array

_STREAM = 0
_PILOT = Chunk(range(REPLICATES, REPLICATES + 1), 0, len(tails.CHANCES))
_RARE = 0.05  # a strike is far from the money if exercise, or its absence, is less likely


class SmileConditional:
    """See the module's description, and `pricing._reference.market.Engine`."""

    def __init__(self, sampled: Market, strikes: Array) -> None:
        market = sampled.smile
        assert market is not None
        self.market, self.strikes, self.rounding = market, strikes, market.table_error
        factors = _factorise(market)
        # With few factors the rest of the error falls so fast that the grid's noise would show.
        step = 0.25 if len(factors.importance) <= 2 else 0.5 if len(factors.importance) <= 4 else 0.8
        self.line = MainFactor.of(market, factors.main * market.scales, step)
        self.bound = SmileLowerBound(market, factors.main, strikes)

        shared = shared_density(market, factors.rest, factors.importance)
        self.loadings = (factors.rest * shared.widths * market.scales[:, None]).T
        self.points = SobolPoints(1 + len(shared.widths), sampled.rng(_STREAM))
        far = np.abs(self.bound.probability - 0.5) > 0.5 - _RARE
        self.densities = densities(market, factors, shared, strikes, far)
        self.apart = np.array([density is not shared for density in self.densities])
        self.probes = np.zeros((len(strikes), len(tails.CHANCES)))
        for density, rows in by_density(self.densities, np.arange(len(strikes))):
            sums = self._sums(len(rows), _PILOT, 0)
            self.probes[rows] = next(self._tiles(density, rows, _PILOT, *sums, probing=True))

    def unseen(self, paths: int) -> Array:
        return tails.tail_error(self.probes, paths)

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        calls = np.zeros((len(cells), len(chunk.replicates)))
        slopes, products = self._sums(len(cells), chunk, order)
        for density, rows in by_density(self.densities, cells):
            sums = self._sums(len(rows), chunk, order)
            for tile in self._tiles(density, cells[rows], chunk, *sums):
                calls[rows] += tile.reshape(len(rows), len(chunk.replicates), -1).sum(axis=2)
            slopes[rows], products[rows] = sums
        calls, slopes, products = calls / chunk.size, slopes / chunk.size, products / chunk.size
        if order >= 1:
            slopes[:, :, 0] += self.bound.gradients[cells, None]
        if order == 2:
            vegas = slopes[:, :, 1] + self.bound.vegas[cells, None]
            products[:, :, 1] = self.market.covariance_slopes(products[:, :, 1], vegas)
        return Means(calls + self.bound.calls[cells, None], slopes[:, :, 0], products)

    def _sums(self, n_strikes: int, chunk: Chunk, order: int) -> tuple[Array, Array]:
        """Zeros for the Greeks of `remainders`."""
        shape, n_terms = (n_strikes, len(chunk.replicates), 2), len(self.market.f)
        first, second = (n_terms if order >= 1 else 0), (n_terms if order == 2 else 0)
        return np.zeros((*shape, first)), np.zeros((*shape, second, second))

    def _tiles(
        self,
        density: SamplingDensity,
        cells: Any,
        chunk: Chunk,
        slopes: Array,
        products: Array,
        probing: bool = False,
    ) -> Iterator[Array]:
        strikes = self.strikes[cells], self.bound.starts[cells], self.bound.edges[cells]
        for v, weights in density.tiles(self.points, chunk, probing):
            yield remainders(
                self.line, v.T @ self.loadings, special.ndtr(v[-1]), weights, *strikes, slopes, products
            )


def _factorise(market: SmileSum) -> Factors:
    """The factors of the lognormal sum with the same mean slopes, and a last one that shifts the grid."""
    slopes = (market.masses * market.tables[:, :, 1]).sum(axis=1) * market.scales + market.certain_slopes
    linear = LognormalSum(market.f * slopes, market.cov, market.last)
    products = slope_products(market.f[None] / linear.gross, market.cov[None], market.tables[None])
    main, rest, importance = factorise(linear, products)
    return Factors(main, np.column_stack([rest, np.zeros(len(main))]), np.append(importance, 0.0))
