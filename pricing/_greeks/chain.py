"""From a formula's derivatives in the terms to Greeks in the model's parameters."""

from typing import Any

import numpy as np

from pricing._greeks.bumps import bumped
from pricing._terms.batch import Batch
from pricing._terms.underlying import Fixings
from pricing._types import Array


def spot_slopes(batch: Batch) -> tuple[Array, Array]:
    """``f'/f`` and ``f''/f``, ``(M, N, n)``, of each term's forward in each asset's spot."""
    underlying, found = batch.underlying, []
    for on_grid in batch.model.spot_slopes(batch.times):
        by_node, slopes = on_grid.reshape(len(batch), -1), np.zeros((*batch.forwards.shape, batch.n_assets))
        slopes[:, np.arange(batch.n_terms), batch.term_assets] = underlying.at_nodes(by_node)
        if isinstance(underlying, Fixings):
            terms, nodes = batch.converted, underlying.nodes(underlying.currencies, batch.converted)
            slopes[:, terms, underlying.currencies[terms]] = np.take_along_axis(by_node, nodes, axis=1)
        found.append(slopes)
    return found[0], found[1]


def by_asset(by_term: Array, slopes: Array) -> Array:
    """``(M, P, N)`` times ``(M, N, n)``, added in an order that does not depend on ``M`` or ``P``."""
    total = np.zeros((*by_term.shape[:2], slopes.shape[2]))
    assets, terms = np.nonzero(slopes.any(axis=0).T)
    if len(terms):
        moved, starts = np.unique(assets, return_index=True)
        products = by_term.take(terms, axis=2) * slopes[:, terms, assets][:, None]
        total[:, :, moved] = np.add.reduceat(products, starts, axis=2)
    return total


def spot_deltas(batch: Batch, by_forward: Array) -> Array:
    """Discounted deltas ``(M, K, n)`` of the calls and puts asked for.

    `by_forward` ``(M, K, N)`` is the derivative of the undiscounted *call* in each signed forward.
    """
    by_term = (by_forward - batch.put[:, :, None]) * batch.forwards[:, None, :]
    return by_asset(by_term, spot_slopes(batch)[0]) * batch.discount[:, None, None]


def term_slopes(batch: Batch, name: str, index: Any) -> tuple[Array, Array, Array]:
    """Derivatives of the forwards, the covariance and the discount in a Greek's parameter.

    These are elementary functions that go on smoothly past the edge of the valid markets, so a central
    difference serves every model. It is exact for the covariance in volatility and correlation.
    """
    step = np.full(len(batch), 2.0**-17)
    up, down = bumped(batch, name, index, step), bumped(batch, name, index, -step)
    return (
        (up.forwards - down.forwards) * 2.0**16,
        (up.covariance - down.covariance) * 2.0**16,
        (up.discount - down.discount) * 2.0**16,
    )
