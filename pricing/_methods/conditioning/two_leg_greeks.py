"""Closed-form Greeks of the exact price on two matched legs (Deelstra, Petkovic and Vanmaele, section 5).

The price depends on the market through five numbers: the legs' forwards ``F``, log-variances and
log-covariance. Its derivatives in the forwards are exercise probabilities. Those in the covariances
are, by the heat equation, ``G_11/2``, ``G_22/2`` and ``-G_12``, with
``G_ij = E S_i S_j delta(S_1 - S_2 - K)``, which is also ``F_i F_j`` times the size of a gamma. The price
does not depend on the conditioning variable, so holding that fixed changes no Greek.
"""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from pricing._greeks.bumps import shape_of
from pricing._greeks.chain import by_asset, spot_slopes, term_slopes
from pricing._methods.conditioning.two_lognormals import spread_derivatives
from pricing._methods.moments.matched_legs import matched_legs
from pricing._terms.batch import Batch
from pricing._types import Array


def two_term_greeks(batch: Batch, names: Collection[str]) -> dict[str, Array]:
    """The exact Greeks of markets with one long and one short term, and NaN for the others."""
    pair = ((batch.forwards > 0).sum(axis=1) == 1) & ((batch.forwards < 0).sum(axis=1) == 1)
    greeks = matched_leg_greeks(batch, names) if pair.any() else {}
    for values in greeks.values():
        values[~pair] = np.nan
    return greeks


def matched_leg_greeks(batch: Batch, names: Collection[str]) -> dict[str, Array]:
    """The Greeks of `hybmm_icub`. The gammas are NaN where a leg has several terms."""
    chain = _Chain(batch)
    n_assets, greeks = batch.n_assets, {}
    for name in names:
        if name in ("theta", "rho", "cega"):
            greeks[name] = chain.slope(name, None)
        elif name == "vega":
            greeks[name] = np.stack([chain.slope(name, i) for i in range(n_assets)], axis=-1)
        elif name == "delta":
            greeks[name] = chain.delta()
        elif name == "cega_matrix":
            greeks[name] = matrix = np.zeros(shape_of(batch, name))
            for i, j in itertools.combinations(range(n_assets), 2):
                matrix[:, :, i, j] = matrix[:, :, j, i] = chain.slope("cega", (i, j))
        elif chain.unmerged.any():
            greeks[name] = chain.gamma(whole=name == "gamma_matrix")
    return greeks


class _Chain:
    """The price's derivatives in the five numbers, and theirs in the terms, equations (24) and (25)."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        legs, status = matched_legs(batch)
        self.sizes = legs[:, :2]
        out = spread_derivatives(legs, batch.strikes, status)
        parity = legs[:, :1] - legs[:, 1:2] - batch.strikes
        self.value = out[:, :, 0] - batch.put * parity
        self.exercised = out[:, :, 1:3] - batch.put[:, :, None]  # (M, K, 2), under each leg's own measure
        self.density = out[:, :, [[3, 5], [5, 4]]] * np.array([[1, -1], [-1, 1]])  # (M, K, 2, 2), signed G

        f = batch.forwards
        self.member = np.stack([f > 0, f < 0], axis=1)  # (M, 2, N)
        self.unmerged = (self.member.sum(axis=2) == 1).all(axis=1)
        self.shares = self.member * np.abs(f)[:, None, :] / self.sizes[:, :, None]
        self.growth = np.exp(batch.covariance)
        by_leg = self.shares @ self.growth
        self.moments = by_leg @ self.shares.mT  # (M, 2, 2): the exponentials of the legs' covariances
        self.tilt = self.shares[:, :, None, :] * (by_leg[:, None, :, :] / self.moments[..., None] - 1)

    def _through_forwards(self, relative: Array) -> Array:
        """What each term's relative change ``(M, N)`` does to each leg's forward and covariances."""
        by_forward = self.member * (self.batch.forwards * relative)[:, None, :]
        by_covariance = (self.tilt * relative[:, None, None, :]).reshape(len(relative), 4, -1)
        return np.concatenate([by_forward, by_covariance], axis=1)

    def _price_change(self, changes: Array) -> Array:
        """The undiscounted change ``(M, K, P)`` for changes ``(M, 6, P)`` as `_through_forwards` has them."""
        gradient = np.concatenate([self.exercised, self.density.reshape(*self.value.shape, 4)], axis=2)
        return sum((gradient[:, :, i, None] * changes[:, None, i] for i in range(6)), np.zeros(1))

    def slope(self, name: str, index: Any) -> Array:
        forwards, covariance, discount = term_slopes(self.batch, name, index)
        relative = forwards / np.where(self.batch.forwards == 0, 1.0, self.batch.forwards)
        changes = self._through_forwards(relative).sum(axis=2)
        direct = self.shares @ (self.growth * covariance) @ self.shares.mT / self.moments
        changes[:, 2:] += direct.reshape(-1, 4) / 2
        change = self._price_change(changes[:, :, None])[:, :, 0]
        return self.batch.discount[:, None] * change + discount[:, None] * self.value

    def delta(self) -> Array:
        by_term = self._through_forwards(np.ones(self.batch.forwards.shape))
        changes = by_asset(by_term, spot_slopes(self.batch)[0])
        return self.batch.discount[:, None, None] * self._price_change(changes)

    def gamma(self, whole: bool) -> Array:
        """With one term in each leg, a spot moves the legs' forwards and nothing else."""
        batch, (first, second) = self.batch, spot_slopes(self.batch)
        moves, curvatures = (
            by_asset(self.member.astype(float), slopes) for slopes in (first, second)
        )  # (M, 2, n)
        held = self.exercised * (self.sizes * [1, -1])[:, None]  # (M, K, 2): dV / d ln F
        own = (held[..., None] * curvatures[:, None]).sum(axis=2)
        pulled = (self.density[..., None] * moves[:, None, None]).sum(axis=3)  # (M, K, 2, n)
        factor = np.where(self.unmerged, batch.discount, np.nan)[:, None, None]
        if not whole:
            return factor * (own + (pulled * moves[:, None]).sum(axis=2))
        diagonal = np.eye(batch.n_assets)
        # A converted forward is a product of two prices, and so has a mixed derivative of its own.
        mixed = (held[..., None] * moves[:, None])[..., None] * (1 - diagonal)
        cross = ((pulled[..., None] + mixed) * moves[:, None, :, None, :]).sum(axis=2)
        return factor[..., None] * (cross + own[..., None] * diagonal)
