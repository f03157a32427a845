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

from typing import Any

import numpy as np

from pricing._reference.factors import Factors
from pricing._reference.market import Market
from pricing._reference.sobol import BITS
from pricing._types import Array

WIDEN = 1.2
_VOLATILE = 0.9  # a term's mean is out of reach beyond this many sampling widths
_FAR = 1.25  # and a boundary point beyond this many
_NEGLIGIBLE = 8.0  # a boundary this many standard deviations away adds less than rounding
_MAX_STARTS = 256


class Density:
    """A mixture of normal laws with common `widths`, whose `centres` are in units of those widths."""

    def __init__(self, widths: Array, centres: Array, shares: Array) -> None:
        self.widths, self.centres = widths, centres
        # Shares that are whole multiples of a power of 1/2 are met exactly by a Sobol coordinate.
        self.bits = max(7, (4 * len(shares) - 1).bit_length())
        spare = 2**self.bits - len(shares)
        counts = 1 + np.diff(np.round(np.cumsum(shares) / shares.sum() * spare), prepend=0).astype(int)
        self.shares = counts / 2**self.bits
        self.slots = np.repeat(np.arange(len(shares)), counts)
        self.mixed = len(shares) > 1
        self._log_shares = (np.log(self.shares) - 0.5 * (centres**2).sum(axis=1))[:, None]
        self._narrowing, self._log_volume = 0.5 * (1 - widths**2), np.log(widths).sum()

    def place(self, selector: Any, v: Array) -> Array:
        """Move standard normals ``(r, P)`` to their components; gives the likelihood ratios of ``widths v``."""
        if self.mixed:
            v += self.centres.T[:, self.slots[selector >> (BITS - self.bits)]]
        ratios = np.exp(self._narrowing @ (v * v) + self._log_volume)
        if self.mixed:
            ratios /= np.exp(self.centres @ v + self._log_shares).sum(axis=0)
        return ratios


def shared_density(market: Market, factors: Factors) -> Density:
    """The density for all strikes near the money."""
    importance = factors.importance
    widths = 1 + (0.0 if market.jumps else WIDEN) * importance / max(importance.sum(), 1e-300)
    tilts = factors.rest / widths
    volatile = np.linalg.norm(tilts, axis=1) > _VOLATILE
    centres, shares = _merged(tilts[volatile], np.abs(market.f[volatile]) / market.gross)
    return Density(widths, np.vstack([np.zeros((1, len(widths))), centres]), np.append(1.0, shares))


def densities(market: Market, factors: Factors, strikes: Array) -> list[Density]:
    """A density for each strike; most are one and the same object."""
    shared = shared_density(market, factors)
    chosen = [shared] * len(strikes)
    if market.jumps or not len(shared.widths):
        return chosen
    loadings = np.column_stack([factors.main, factors.rest])
    leading = market.last[np.argsort(-np.abs(market.f * market.deviations)[market.last])[:_MAX_STARTS]]
    leading = leading[market.deviations[leading] > 0]
    starts = np.vstack(
        [np.zeros(loadings.shape[1]), 4 * loadings[leading] / market.deviations[leading, None]]
    )
    step = max(1, 2**17 // (len(starts) * len(loadings)))
    for first in range(0, len(strikes), step):
        found = _boundary_points(market, loadings, strikes[first : first + step], starts)
        for k, (points, distances) in enumerate(zip(*found, strict=True), first):
            nearest = distances.min()
            if nearest > _NEGLIGIBLE:
                continue
            likely = distances**2 < nearest**2 + 12
            centres = points[likely, 1:] / shared.widths
            if nearest > 1.5 and np.linalg.norm(centres, axis=1).max() > _FAR:
                odds = np.exp(0.25 * (nearest**2 - distances[likely] ** 2))
                centres, shares = _merged(centres, odds, add=False)
                shares = np.append(shared.shares, 2 * shares / shares.sum())
                chosen[k] = Density(shared.widths, np.vstack([shared.centres, centres]), shares)
    return chosen


def _boundary_points(market: Market, loadings: Array, strikes: Array, starts: Array) -> tuple[Array, Array]:
    """From each start, a point ``(K, starts, 1 + r)`` where ``S = strike`` that is locally the likeliest.

    This is Hasofer and Lind's iteration, damped along the boundary, on the log of one side of the payoff
    over the other, which is nearly linear. A start that finds no boundary has an infinite distance.
    """
    logs = np.log(np.abs(market.f)) - 0.5 * market.deviations**2
    legs = np.stack([market.f > 0, market.f < 0], axis=1).astype(float)
    cash = np.maximum(np.stack([-strikes, strikes], axis=1), 0.0)[:, None, :]
    signs, curvature = legs.T * [[1.0], [-1.0]], 0.35 * market.deviations.max()
    u = np.repeat(starts[None], len(strikes), axis=0)
    for _ in range(10):
        terms = np.exp(u @ loadings.T + logs)
        sides = terms @ legs + cash
        gradient = (terms * ((1 / sides) @ signs)) @ loadings
        length = np.sqrt((gradient * gradient).sum(axis=2, keepdims=True))
        normal, miss = gradient / length, np.log(sides[..., :1] / sides[..., 1:]) / length
        along = (u * normal).sum(axis=2, keepdims=True)
        u = u - np.clip(miss, -3, 3) * normal - (u - along * normal) / (1 + curvature * np.abs(along))
    distances = np.sqrt((u * u).sum(axis=2))
    return u, np.where(np.abs(miss[..., 0]) < 0.5, distances, np.inf)


def _merged(centres: Array, shares: Array, add: bool = True) -> tuple[Array, Array]:
    """The centres with the largest shares, each standing in for those within half a width of it."""
    kept, totals = [], []
    left = np.argsort(-shares, kind="stable")
    while len(left):
        near = ((centres[left] - centres[left[0]]) ** 2).sum(axis=1) < 0.25
        kept.append(left[0])
        totals.append(shares[left[near]].sum() if add else shares[left[0]])
        left = left[~near]
    return centres[kept], np.array(totals)
