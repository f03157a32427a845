"""First and second derivatives of prices along one direction, by five-point differences.

A price need not be smooth: a method may switch rule or node count, and a parameter may stand at the edge
of its range. Five equally spaced prices have a tiny fourth difference unless a jump or a kink lies among
them. Where the central five do not, each cell takes the smoothest five of nine, as in an essentially
non-oscillatory scheme, and then tries a shorter step. What is still rough has no derivative, and is NaN.
"""

from collections.abc import Callable

import numpy as np

from pricing._greeks.bumps import STEP
from pricing._types import Array, Mask

Prices = Callable[[Mask, float], Array]
"""``prices(cells, multiple)``: prices at a multiple of the step, at least in those cells; NaN if none."""

# Row i holds the weights of the five points that start at i - 4.
FIRST = (
    np.array(
        [
            [3, -16, 36, -48, 25],
            [-1, 6, -18, 10, 3],
            [1, -8, 0, 8, -1],
            [-3, -10, 18, -6, 1],
            [-25, 48, -36, 16, -3],
        ]
    )
    / 12
)
SECOND = (
    np.array(
        [
            [11, -56, 114, -104, 35],
            [-1, 4, 6, -20, 11],
            [-1, 16, -30, 16, -1],
            [11, -20, 6, 4, -1],
            [35, -104, 114, -56, 11],
        ]
    )
    / 12
)
FOURTH = np.array([1, -4, 6, -4, 1])

SMOOTH = 20 * STEP**4
"""The fourth difference, in units of the width, up to which five prices count as smooth."""
BETTER = 30
"""How much smoother another stencil must be to be preferred, so that noise does not choose."""
SHORTER = 16


def derivatives(prices: Prices, centre: Array, wanted: Mask, width: Array) -> tuple[Array, Array]:
    """Both derivatives ``(M, K)`` per step, in the `wanted` cells.

    `width` ``(M, K)`` is the change in price over which it bends, which is ``1 / STEP`` steps.
    """
    first, second, rough = _smoothest(prices, centre, wanted, width, 1.0)
    rough_first, rough_second = rough / STEP, rough / STEP**2  # about the errors, in the Greeks' own scale
    again = wanted & (rough > 10 * SMOOTH)
    if again.any():
        near_first, near_second, near = _smoothest(prices, centre, again, width, 1 / SHORTER)
        near_rough_first, near_rough_second = near * SHORTER / STEP, near * (SHORTER / STEP) ** 2
        take = again & (BETTER * near_rough_first < rough_first)
        first, rough_first = np.where(take, near_first, first), np.where(take, near_rough_first, rough_first)
        take = again & (BETTER * near_rough_second < rough_second)
        second = np.where(take, near_second, second)
        rough_second = np.where(take, near_rough_second, rough_second)
    return np.where(rough_first < 0.01, first, np.nan), np.where(rough_second < 0.5, second, np.nan)


def sampled_derivatives(prices: Prices, centre: Array, wanted: Mask) -> tuple[Array, Array]:
    """Both derivatives per step of a sample mean, which has a kink for every path and so is not searched."""
    rise = {side: prices(wanted, side) - centre for side in (-1, 1)}
    first, second = (rise[1] - rise[-1]) / 2, rise[1] + rise[-1]
    for side in (-1, 1):
        blocked = wanted & np.isnan(rise[-side])
        if blocked.any():
            far = prices(blocked, 2 * side) - centre
            first = np.where(blocked, side * (2 * rise[side] - far / 2), first)
            second = np.where(blocked, far - 2 * rise[side], second)
    return first, second


def _smoothest(
    prices: Prices, centre: Array, wanted: Mask, width: Array, step: float
) -> tuple[Array, Array, Array]:
    """The derivatives from each cell's smoothest five points, and their fourth difference over `width`."""
    rise = {0: np.zeros(centre.shape)}

    def combine(weights: Array, start: int) -> Array:
        return sum((weight * rise[start + i] for i, weight in enumerate(weights)), rise[0])

    def stencil(start: int) -> tuple[Array, Array, Array]:
        rough = np.abs(combine(FOURTH, start)) / width
        first, second = combine(FIRST[start + 4], start) / step, combine(SECOND[start + 4], start) / step**2
        return first, second, np.where(np.isnan(rough), np.inf, rough)

    rise |= {i: prices(wanted, i * step) - centre for i in (-2, -1, 1, 2)}
    central = first, second, rough = stencil(-2)
    search = wanted & (rough > SMOOTH)
    if not search.any():
        return central
    rise |= {i: prices(search, i * step) - centre for i in (-4, -3, 3, 4)}
    others = {start: stencil(start) for start in (-3, -1, -4, 0)}
    to_beat = rough / BETTER
    for other in others.values():
        take = search & (other[2] < to_beat)
        first, second, rough = (
            np.where(take, *pair) for pair in zip(other, (first, second, rough), strict=True)
        )
        to_beat = np.where(take, rough, to_beat)
    # Smooth on both sides but not across: a kink at the very point, as at the money at maturity.
    left, right = others[-4], others[0]
    kink = search & (BETTER * np.maximum(left[2], right[2]) < central[2])
    kink &= np.abs(left[0] - right[0]) > 1e-3 * STEP * width
    return np.where(kink, (left[0] + right[0]) / 2, first), np.where(kink, np.nan, second), rough
