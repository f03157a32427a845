"""Conditional moment matching with one factor, then two, and so on, with an estimate of each level's error.

The estimate starts from how far a level moved the price from the level before, and is widened:

- The change passes through zero at some strikes, so it is also taken at five probe strikes, which depend on
  the market alone. A probe counts for more the nearer it is.
- It shows what the newest factor was worth. The factors that are left may be worth more, by their sizes.
- Two levels may agree by chance, so a share of the change before still counts. That share, and the whole,
  are larger where the levels converge slowly: at high variances, and where the second factor is large.

The constants are meant to cover 99% of the errors; ``python -m benchmarks.calibrate`` fits them again.
"""

from typing import NamedTuple

import numpy as np

from pricing._conditional.principal_factors import PrincipalFactors, ScaledSums, principal_factors
from pricing._methods.conditioning.conditional_moments import truncation
from pricing._methods.conditioning.matched_mixture import FactorGrid, line_seconds, mixture_calls
from pricing._methods.conditioning.smile_mixture import smile_mixture_calls
from pricing._types import Array, Indices, Mask

# From one level to the next, every source of error changes: the first factor's softness or nodes too.
GRIDS = (
    FactorGrid(1, 0.9),
    FactorGrid(1, 0.7, (10,)),
    FactorGrid(1, 0.6, (24, 5)),
    FactorGrid(2, 0.8, (40, 10, 5)),
    FactorGrid(4, 0.9, (60, 24, 10, 5)),
)

# The change is multiplied by the sum of these three, of which two are per unit of:
LEAST_MULTIPLE = 0.6  # covers 99.1% in the fit; 0.9 covers all, but sends easy markets to sampling
VARIANCE_MULTIPLE = 0.7  # the largest log variance
REMAINDER_MULTIPLE = 1.3  # the size of the factors that are left, over that of the newest
# The share of the change before that still counts:
VARIANCE_MEMORY = 0.3  # per unit of the largest log variance, plus the second size over the first
MOST_MEMORY = 0.5
# The weight of a probe's change:
PROBE_REACH = 1 / 0.6  # it is halved at this squared distance from the strike, in sizes of the first factor
LEAST_PROBE_WEIGHT = 0.2

_PROBES = np.array([-1.8, -0.9, 0.0, 0.9, 1.8])  # values of the first factor; the strike is the mean there


class Ladder(NamedTuple):
    """What each cell ``(M, K)`` came to. Its level is an index into `GRIDS`, or 0 if none served."""

    factors: PrincipalFactors
    level: Indices
    calls: Array
    errors: Array

    def repeat(self, terms: ScaledSums, slopes: bool = False) -> Array:
        """The calls on nearby markets by the same grids, or their derivatives in the log forwards."""
        found = np.zeros((*self.level.shape, terms.f.shape[1]) if slopes else self.level.shape)
        factors = principal_factors(terms, len(GRIDS), self.factors.axes)
        for level, grid in enumerate(GRIDS[1:], start=1):
            if (wanted := self.level == level).any():
                found += grid_calls(terms, factors, grid, grid.orders(self.factors), wanted, slopes)
        return found


def grid_calls(
    terms: ScaledSums,
    factors: PrincipalFactors,
    grid: FactorGrid,
    orders: Indices,
    wanted: Mask,
    slopes: bool = False,
) -> Array:
    """`mixture_calls`, or its counterpart for terms with smiles, which has no `slopes`."""
    if terms.log_prices is None:
        return mixture_calls(terms, factors, grid, orders, wanted, slopes)
    return smile_mixture_calls(terms, factors, grid, orders, wanted)


def climb(terms: ScaledSums, markets: Mask, tolerance: Array, seconds: Array) -> Ladder | None:
    """Each cell of those `markets` at the first level within the tolerance and within `seconds`."""
    lines, count = seconds / line_seconds(terms.f.shape[1], 10), terms.strikes.shape[1]
    markets = markets & (lines >= 4)
    if not markets.any():
        return None
    factors = principal_factors(terms, len(GRIDS))
    ladder = Ladder(factors, np.zeros(terms.strikes.shape, np.intp), *np.zeros((2, *terms.strikes.shape)))
    main, sizes = factors.loadings[:, :1], factors.sizes
    probes = (terms.f[:, None] * np.exp(main * (_PROBES[:, None] - 0.5 * main))).sum(axis=2)
    probed = terms._replace(strikes=np.concatenate([terms.strikes, probes], axis=1))

    first, variance = sizes[:, 0] + 1e-300, np.einsum("mii->mi", terms.covariance).max(axis=1)
    gaps = (terms.strikes[:, :, None] - probes[:, None]) ** 2 / first[:, None, None]
    nearness = np.maximum(1 / (1 + gaps / PROBE_REACH), LEAST_PROBE_WEIGHT)
    memory = np.minimum(VARIANCE_MEMORY * variance + sizes[:, 1] / first, MOST_MEMORY)[:, None]
    spread = np.sqrt(sizes.sum(axis=1))

    wanted = np.repeat(markets[:, None], probed.strikes.shape[1], axis=1)
    before = changes = np.zeros(wanted.shape)
    for level, grid in enumerate(GRIDS):
        orders, left = grid.orders(factors), sizes[:, level + 1 :].sum(axis=1)
        # A grid that leaves no factor out is likely to succeed, and so is worth more time.
        wanted[grid.lines * orders.prod(axis=1) > np.where(left <= 1e-9 * first, 8 * lines, lines)] = False
        if not wanted.any():
            break
        calls = grid_calls(probed, factors, grid, orders, wanted)
        if level:
            changes = np.maximum(np.abs(calls - before), memory * changes)
            change = np.maximum(changes[:, :count], (nearness * changes[:, None, count:]).max(axis=2))
            remainder = left / (sizes[:, level] + 1e-9 * first)
            widening = LEAST_MULTIPLE + VARIANCE_MULTIPLE * variance + REMAINDER_MULTIPLE * remainder
            errors = change * widening[:, None] + truncation(grid.reach) * spread[:, None]
            met = wanted[:, :count] & (errors <= tolerance[:, None])
            ladder.level[met], ladder.calls[met], ladder.errors[met] = (
                level,
                calls[:, :count][met],
                errors[met],
            )
            wanted[:, :count] ^= met
            wanted[:, count:] = wanted[:, :count].any(axis=1, keepdims=True)
        before = calls
    return ladder
