"""The likeliest ways for the underlying to reach a strike."""

import numpy as np

from pricing._reference.market import Market
from pricing._types import Array

_MAX_STARTS = 256
_LEADING = 6  # factors whose curvature is taken in full; the others get its diagonal
_STEPS = 14


def likeliest_points(market: Market, loadings: Array, strikes: Array) -> tuple[Array, Array]:
    """Points ``(K, starts, factors)`` that are locally nearest to the origin among those with ``S = strike``.

    The search starts from the origin and from a large rise in each asset. It also gives the distances
    ``(K, starts)``, with a penalty on a point that has not reached the boundary.
    """
    assets = market.last[np.argsort(-np.abs(market.f * market.deviations)[market.last], kind="stable")]
    assets = assets[market.deviations[assets] > 0][:_MAX_STARTS]
    starts = np.vstack([np.zeros(loadings.shape[1]), 4 * loadings[assets] / market.deviations[assets, None]])
    step = max(1, 2**16 // (len(starts) * len(loadings)))
    found = [_search(market, loadings, strikes[k : k + step], starts) for k in range(0, len(strikes), step)]
    return np.concatenate([points for points, _ in found]), np.concatenate([far for _, far in found])


def _search(market: Market, loadings: Array, strikes: Array, starts: Array) -> tuple[Array, Array]:
    """Sequential quadratic programming on ``h = log(rising side / falling side)``, which is nearly linear.

    Each side's log is convex. Only the falling side's curvature enters, which keeps each step a descent.
    """
    logs = np.log(np.abs(market.f)) - 0.5 * market.deviations**2
    sign = np.where(np.sign(market.f) @ np.exp(logs) > strikes, -1.0, 1.0)[:, None, None]
    rises, cash = (sign * market.f > 0).astype(float), sign * strikes[:, None, None]
    m = min(_LEADING, loadings.shape[1])
    pairs = (loadings[:, :m, None] * loadings[:, None, :m]).reshape(len(loadings), -1)
    squares, identity = loadings[:, m:] ** 2, np.eye(m)

    u = np.repeat(starts[None], len(strikes), axis=0)
    best, distances = u, np.full((*u.shape[:2], 1), np.inf)
    for _ in range(_STEPS):
        terms = np.exp(u @ loadings.T + logs)
        up = terms * rises
        down = terms - up
        above, below = _total(up) + np.maximum(-cash, 0.0), _total(down) + np.maximum(cash, 0.0)
        shares, h = down / below, np.log(above / below)
        pull = shares @ loadings
        gradient = (up / above) @ loadings - pull
        slope, radius = np.sqrt(_total(gradient * gradient)), np.sqrt(_total(u * u))
        miss = np.abs(h) / slope
        distance = radius + np.minimum(20 * miss, 3 + 2 * miss)
        best, distances = np.where(distance < distances, u, best), np.fmin(distance, distances)

        multiplier = np.fmin(radius / slope, 1e6)
        curvature = (shares @ pairs).reshape(*u.shape[:2], m, m) - pull[..., :m, None] * pull[..., None, :m]
        both = np.stack([u, gradient], axis=-1)
        both[:, :, :m] = np.linalg.solve(identity + multiplier[..., None] * curvature, both[:, :, :m])
        both[:, :, m:] /= 1 + (multiplier * (shares @ squares))[..., None]
        inward, across = both[..., 0], both[..., 1]
        move = across * ((_total(gradient * inward) - h) / _total(gradient * across)) - inward
        move *= np.minimum(1.0, 1.5 / np.sqrt(_total(move * move)))
        u = np.where(np.isfinite(move), u + move, u)
    return best, distances[..., 0]


def _total(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)
