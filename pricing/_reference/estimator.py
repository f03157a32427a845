"""From an engine's undiscounted calls to the prices and Greeks of one market."""

from typing import Any

import numpy as np

from pricing._batch import Batch
from pricing._reference.conditional import Conditional
from pricing._reference.market import Chunk, Engine, Market
from pricing._reference.plain import Plain
from pricing._reference.settings import Settings
from pricing._types import Array

ENGINES: dict[str, type[Engine]] = {"conditional": Conditional, "plain": Plain}

_ROUNDING = 2e-13
"""The numerical error of a simulated price, as a share of the gross forwards plus the strike."""


class Estimator:
    """Estimates of a row of quantities per strike: the discounted call, and then its Greeks."""

    def __init__(self, batch: Batch, strikes: Array, settings: Settings) -> None:
        self.market = market = Market(batch)
        self.strikes, self.discount = strikes, float(batch.discount[0])
        self.refusal = market.refusal
        self.certain = market.certain(strikes)
        self.engine = None
        if not self.refusal and not self.certain.all():
            self.engine = ENGINES[settings.engine](market, strikes)
        self.parity = (self.discount * (market.forward - strikes))[:, None]
        self.rounding = np.where(
            self.certain, 0.0, _ROUNDING * self.discount * (market.gross + np.abs(strikes))
        )

    def means(self, cells: Any, chunk: Chunk) -> Array:
        """``(len(cells), quantities)`` from one chunk."""
        calls = np.maximum(self.market.forward - self.strikes[cells], 0.0)
        random = ~self.certain[cells]
        if self.engine is not None and random.any():
            calls[random] = self.engine.means(cells[random], chunk, 0).calls
        return self.discount * calls[:, None]

    def unseen(self, paths: int) -> Array:
        if self.engine is None:
            return np.zeros(len(self.strikes))
        return np.where(self.certain, 0.0, self.discount * self.engine.unseen(paths))
