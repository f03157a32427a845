"""From an engine's undiscounted calls to the prices and Greeks of one market."""

from typing import Any

import numpy as np

from pricing._conditional.factors import factorise
from pricing._conditional.replicates import Chunk
from pricing._conditional.sampler import ConditionalSampler
from pricing._conditional.sobol import SobolPoints
from pricing._reference.greeks import Forms, law_differences
from pricing._reference.market import Engine, Market, MovableEngine
from pricing._reference.mixed import Mixed
from pricing._reference.plain import Plain
from pricing._reference.settings import Settings
from pricing._reference.smiles.engine import SmileConditional
from pricing._terms.batch import Batch
from pricing._types import Array

# The errors of the differences in `term_slopes` and in `law_differences`, as shares of the notional.
_GREEK_ROUNDING, _DIFFERENCE_ERROR = 1e-10, 3e-8


class Estimator:
    """Estimates of a row of ``Q`` quantities per strike: the discounted call, and then its Greeks.

    Attributes
    ----------
    apart
        ``(K,)``: the strikes that have paths of their own.
    parity
        ``(K, Q)``: the quantities of the call less those of the put.
    rounding
        ``(K, Q)``: their numerical error.
    """

    def __init__(self, batch: Batch, strikes: Array, settings: Settings) -> None:
        self.market = market = Market(batch)
        self.strikes, self.certain = strikes, market.certain(strikes)
        self.forms = Forms(market, settings.greeks)
        self.engine: Engine | None = None
        self.differences: list[tuple[int, Engine, float]] = []
        if not market.refusal and not self.certain.all():
            self.engine = self._build(settings)
        self.apart = np.zeros(len(strikes), dtype=bool) if self.engine is None else self.engine.apart

        # The forward contract has the gradient f and no curvature.
        self.parity = (
            np.outer(market.forward - strikes, self.forms.by_call) + self.forms.by_gradient @ market.f
        )
        share = 0.0 if self.engine is None else self.engine.rounding
        notional = np.where(self.certain, 0.0, market.gross + np.abs(strikes))
        self.leverage, shares = self.forms.leverage.copy(), np.full(self.parity.shape[1], _GREEK_ROUNDING)
        shares[0] = 0.0
        for column, _, _ in self.differences:
            self.leverage[column], shares[column] = self.forms.sizes[column], _DIFFERENCE_ERROR
        self.rounding = np.outer(notional, self.leverage * np.maximum(shares, share))

    def _build(self, settings: Settings) -> Engine:
        market, plain = self.market, settings.engine == "plain"
        if market.smile is not None and not plain:
            return SmileConditional(market, self.strikes)
        if not market.jumps:
            return (Plain if plain else _conditional)(market, self.strikes)
        engine: MovableEngine = (Plain if plain else Mixed)(market, self.strikes)
        for column, moved, weight in law_differences(market, settings.greeks, engine.time_step):
            self.differences.append((column, engine.moved(moved), weight))
        return engine

    def means(self, cells: Any, chunk: Chunk) -> Array:
        """``(len(cells), replicates, Q)`` from one chunk."""
        strikes, rows = self.strikes[cells], ~self.certain[cells]
        quantities = np.empty((len(cells), len(chunk.replicates), self.parity.shape[1]))
        quantities[:] = np.where((self.market.forward > strikes)[:, None], self.parity[cells], 0.0)[:, None]
        if self.engine is not None and rows.any():
            means = self.engine.means(cells[rows], chunk, self.forms.order)
            if not self.market.lognormal:
                means.hessians[self.market.unsmoothed(strikes[rows])] = np.nan
            quantities[rows] = self.forms.apply(means)
            for column, engine, weight in self.differences:
                quantities[rows, :, column] += weight * engine.means(cells[rows], chunk, 0).calls
        return quantities

    def unseen(self, paths: int) -> Array:
        """``(K, Q)``: the error that events too rare for this many paths may leave."""
        if self.engine is None:
            return np.zeros(self.parity.shape)
        return np.outer(np.where(self.certain, 0.0, self.engine.unseen(paths)), self.leverage)


def _conditional(market: Market, strikes: Array) -> Engine:
    factors = factorise(market)
    points = SobolPoints(1 + len(factors.importance), market.rng(0))
    return ConditionalSampler(market, factors, strikes, points)
