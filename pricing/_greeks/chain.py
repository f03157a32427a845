"""From a formula's derivatives in the terms to Greeks in the model's parameters."""

from typing import Any

import numpy as np

from pricing._batch import Batch
from pricing._greeks.bumps import bumped
from pricing._types import Array


def spot_powers(batch: Batch) -> Array:
    """The power ``(M, N)`` of its spot that each forward is: 1 under GBM, less under mean reversion."""
    doubled = batch.model.replace(spot=2 * batch.model.spot).forwards(batch.times)
    return np.log2(doubled / batch.model.forwards(batch.times)).reshape(len(batch), -1)


def spot_deltas(batch: Batch, by_forward: Array) -> Array:
    """Discounted deltas ``(M, K, n)`` of the calls and puts asked for.

    `by_forward` ``(M, K, N)`` is the derivative of the undiscounted *call* in each signed forward.
    """
    by_term = (by_forward - batch.put[:, :, None]) * (batch.forwards * spot_powers(batch))[:, None, :]
    by_asset = by_term.reshape(*batch.strikes.shape, batch.n_assets, batch.n_fixings).sum(axis=3)
    return by_asset * (batch.discount[:, None] / batch.model.spot)[:, None, :]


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
