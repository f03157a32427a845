"""The likeliest ways for the underlying to reach a strike."""

import numpy as np

from pricing._conditional.lognormal_sum import LognormalSum
from pricing._types import Array

_MAX_STARTS = 256
_LEADING = 6  # factors whose curvature is taken in full; the others get its diagonal
_STEPS = 24
_HORIZON = 12.0  # standard deviations, beyond which a search is given up


def design_points(market: LognormalSum, loadings: Array, strikes: Array) -> tuple[Array, Array]:
    """Points ``(K, J, factors)`` with ``S = strike`` near the origin, and their distances ``(K, J)``.

    The search starts from the origin, from both ends of the leading factors, and from a large rise in each
    asset that leaves the main factor alone. Each start gives the point that is locally nearest, and also the
    one at which it first met the boundary, which may lie on a ridge that matters without being a peak.
    A point that is off the boundary has a penalty in its distance.
    """
    rises = loadings[market.last] * (np.arange(loadings.shape[1]) > 0)
    lengths = np.linalg.norm(rises, axis=1)
    order = np.argsort(-np.abs(market.f[market.last]) * lengths, kind="stable")
    order = order[lengths[order] > 1e-8][:_MAX_STARTS]
    axes = 3 * np.eye(min(3, loadings.shape[1]), loadings.shape[1])
    starts = np.vstack([0 * axes[0], axes, -axes, 4 * rises[order] / lengths[order, None]])
    step = max(1, 2**16 // (len(starts) * len(loadings)))
    found = [_search(market, loadings, strikes[k : k + step], starts) for k in range(0, len(strikes), step)]
    return np.concatenate([points for points, _ in found]), np.concatenate([far for _, far in found])


def _search(market: LognormalSum, loadings: Array, strikes: Array, starts: Array) -> tuple[Array, Array]:
    """Sequential quadratic programming on ``h = log(rising side / falling side)``, which is nearly linear.

    Each side's log is convex. Only the falling side's curvature enters, which keeps each step a descent.
    """
    medians = market.sizes(np.zeros(len(market.f)))[0]
    sign = np.where(np.sign(market.f) @ medians > strikes, -1.0, 1.0)[:, None, None]
    rises, cash = (sign * market.f > 0).astype(float), sign * strikes[:, None, None]
    m = min(_LEADING, loadings.shape[1])
    pairs = (loadings[:, :m, None] * loadings[:, None, :m]).reshape(len(loadings), -1)
    squares, identity = loadings[:, m:] ** 2, np.eye(m)

    u = np.repeat(starts[None], len(strikes), axis=0)
    best, distances = u, np.full((*u.shape[:2], 1), np.inf)
    first, met = best, distances
    multiplier, trust, before = np.ones(distances.shape), np.full(distances.shape, 1.5), distances
    moving = np.ones(distances.shape, dtype=bool)
    for _ in range(_STEPS):
        terms, elasticities = market.sizes(u @ loadings.T)
        up = terms * rises
        down = terms - up
        above, below = _total(up) + np.maximum(-cash, 0.0), _total(down) + np.maximum(cash, 0.0)
        shares, h = down / below * elasticities, np.log(above / below)
        pull = shares @ loadings
        gradient = (up / above * elasticities) @ loadings - pull
        shares *= elasticities
        slope, radius = np.sqrt(_total(gradient * gradient)), np.sqrt(_total(u * u))
        miss = np.abs(h) / slope
        distance = radius + np.minimum(20 * miss, 5 + 2 * miss)
        first, met = (
            np.where(met < np.inf, first, u),
            np.where((met == np.inf) & (miss < 0.25), radius + miss, met),
        )
        best, distances = np.where(distance < distances, u, best), np.fmin(distance, distances)

        trust = np.where(
            np.abs(h) > np.maximum(before, 0.05 * slope), 0.5 * trust, np.minimum(1.25 * trust, 1.5)
        )
        before = np.abs(h)
        curvature = (shares @ pairs).reshape(*u.shape[:2], m, m) - pull[..., :m, None] * pull[..., None, :m]
        both = np.stack([u, gradient], axis=-1)
        both[:, :, :m] = np.linalg.solve(identity + multiplier[..., None] * curvature, both[:, :, :m])
        both[:, :, m:] /= 1 + (multiplier * (shares @ squares))[..., None]
        inward, across = both[..., 0], both[..., 1]
        needed = (_total(gradient * inward) - h) / _total(gradient * across)
        move, multiplier = needed * across - inward, np.fmin(np.fmax(np.abs(needed), 0.5 * multiplier), 1e6)
        length = np.sqrt(_total(move * move))
        # A point that has arrived stays put, so it does not matter how long the others take.
        moving = moving & (length > 0.05) & (length < np.inf) & (radius < _HORIZON)
        if not moving.any():
            break
        u = np.where(moving, u + move * np.minimum(1.0, trust / length), u)
    return np.concatenate([best, first], axis=1), np.concatenate([distances, met], axis=1)[..., 0]


def _total(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)
