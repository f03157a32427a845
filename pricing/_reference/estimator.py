"""From an engine's undiscounted calls to the prices and Greeks of one market."""

from typing import Any

import numpy as np

from pricing._batch import Batch
from pricing._reference.conditional import Conditional
from pricing._reference.greeks import Forms, columns, jump_time_stencil
from pricing._reference.market import Chunk, Engine, Market
from pricing._reference.plain import Plain
from pricing._reference.settings import Settings
from pricing._types import Array

_ENGINES: dict[str, type[Engine]] = {"conditional": Conditional, "plain": Plain}
_GREEK_ROUNDING = 1e-10  # that of the differences in `term_slopes`, as a share of the notional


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
        self.theta = columns(settings.greeks, batch.n_assets).get("theta")
        self.engine: Engine | None = None
        self.apart = np.zeros(len(strikes), dtype=bool)
        self.stencil: list[tuple[Engine, float]] = []
        if not market.refusal and not self.certain.all():
            build = _ENGINES[settings.engine]
            self.engine = build(market, strikes)
            self.apart = self.engine.apart
            if self.theta and market.jumps:
                for shift, weight in jump_time_stencil(market):
                    self.stencil.append((build(Market(batch, shift), strikes), weight * batch.discount[0]))

        # The forward contract has the gradient f and no curvature.
        self.parity = (
            np.outer(market.forward - strikes, self.forms.by_call) + self.forms.by_gradient @ market.f
        )
        share = 0.0 if self.engine is None else self.engine.rounding
        notional = np.where(self.certain, 0.0, market.gross + np.abs(strikes))
        self.rounding = np.outer(notional, self.forms.leverage)
        self.rounding[:, 0] *= share
        self.rounding[:, 1:] *= max(share, _GREEK_ROUNDING)

    def means(self, cells: Any, chunk: Chunk) -> Array:
        """``(len(cells), Q)`` from one chunk."""
        strikes, rows = self.strikes[cells], ~self.certain[cells]
        quantities = np.where((self.market.forward > strikes)[:, None], self.parity[cells], 0.0)
        if self.engine is not None and rows.any():
            means = self.engine.means(cells[rows], chunk, self.forms.order)
            if self.market.jumps:
                means.hessians[self.market.unsmoothed(strikes[rows])] = np.nan
            quantities[rows] = self.forms.apply(means)
            for engine, weight in self.stencil:
                quantities[rows, self.theta] += weight * engine.means(cells[rows], chunk, 0).calls
        return quantities

    def unseen(self, paths: int) -> Array:
        """``(K, Q)``: the error that events too rare for this many paths may leave."""
        if self.engine is None:
            return np.zeros(self.parity.shape)
        return np.outer(np.where(self.certain, 0.0, self.engine.unseen(paths)), self.forms.leverage)
