"""Exact prices and Greeks where the underlying is Gaussian or has fully fixed: Bachelier's formula."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from pricing._greeks.bumps import bumped, shape_of
from pricing._terms.batch import Batch
from pricing._types import Array


def gaussian_prices(batch: Batch) -> Array:
    """The discounted calls and puts ``(M, K)``."""
    return _Bachelier(batch).value * batch.discount[:, None]


def gaussian_greeks(batch: Batch, names: Iterable[str]) -> dict[str, Array]:
    """The named Greeks, shaped as `sensitivities` gives them."""
    formula, assets, found = _Bachelier(batch), range(batch.n_assets), {}
    for name in names:
        if name in ("delta", "vega"):
            found[name] = np.stack([formula.slope(name, i) for i in assets], axis=-1)
        elif name.startswith("gamma"):  # the mean is linear in the spots
            moves = np.stack([formula.changes("delta", i)[0] for i in assets], axis=-1)
            pairs = moves**2 if name == "gamma" else moves[..., None] * moves[..., None, :]
            curvature = formula.density * batch.discount[:, None]
            found[name] = curvature.reshape(*curvature.shape, *[1] * (pairs.ndim - 2)) * pairs
        elif name == "cega_matrix":
            found[name] = matrix = np.zeros(shape_of(batch, name))
            for i, j in itertools.combinations(assets, 2):
                matrix[:, :, i, j] = matrix[:, :, j, i] = formula.slope("cega", (i, j))
        else:
            found[name] = formula.slope(name, None)
    return found


class _Bachelier:
    """The undiscounted price ``(M, K)``, and its first and second derivatives in the mean."""

    def __init__(self, batch: Batch) -> None:
        self.batch, sign = batch, np.where(batch.put, -1.0, 1.0)
        gain = sign * (batch.forwards.sum(axis=1, keepdims=True) - batch.strikes)
        stdev = np.sqrt(np.maximum(batch.gaussian_variance, 0.0))[:, None]
        with np.errstate(all="ignore"):
            z = np.where(gain == 0, 0.0, gain / stdev)
            height = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
            self.density = np.where(height == 0, 0.0, height / np.where(stdev > 0, stdev, np.nan))
        self.value, self.exercised = gain * special.ndtr(z) + stdev * height, sign * special.ndtr(z)

    def changes(self, name: str, index: Any) -> Array:
        """The derivatives ``(3, M, 1)`` of the mean, the variance and the discount in a Greek's parameter."""
        step = np.full(len(self.batch), 1.0 if name == "delta" else 2.0**-17)
        moved = (bumped(self.batch, name, index, side * step) for side in (1, -1))
        up, down = (np.array([b.forwards.sum(axis=1), b.gaussian_variance, b.discount]) for b in moved)
        return ((up - down) / (2 * step))[:, :, None]

    def slope(self, name: str, index: Any) -> Array:
        mean, variance, discount = self.changes(name, index)
        change = self.exercised * mean + np.where(variance == 0, 0.0, 0.5 * self.density * variance)
        return self.batch.discount[:, None] * change + discount * self.value
