"""The `ConditionalSampler` as `auto` runs it: on few replicates, until a tolerance is met."""

import functools
from collections.abc import Iterator

import numpy as np

from pricing._conditional.factors import Factors, all_factors
from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.principal_factors import ScaledSums
from pricing._conditional.replicates import TILE, Chunk
from pricing._conditional.sampler import THOROUGH, ConditionalSampler, Preparation
from pricing._conditional.series import MAX_LOADING
from pricing._conditional.sobol import SobolPoints
from pricing._types import Array, Indices

# The error estimate. ``python -m benchmarks.calibrate`` fits these again.
STANDARD_ERRORS = 3.2  # 99.4% of Student's law, which holds without the two below; with them 2.4 may do
MEMORY = 0.35  # the share of the last standard error that still counts, lest replicates agree by chance
RARE_EXERCISE = 0.1  # the share of the tolerance that is set aside for an exercise that no point has met

_REPLICATES = 16
_FIRST_POINTS = 32  # of each replicate
_MOST_DEVIATION = 1.1  # of a log price given the main factor; heavier tails need the reference's replicates

# Tolerances: the least that `Factors.of` allows, and that below which the preparation is `THOROUGH`.
_LEAST_TOLERANCE, _TIGHT = 1e-8, 1e-6
_QUICK = Preparation(pilot_paths=256, quartic_terms=10, cubic_terms=60, far_densities=False)


class SampledRoute:
    """The calls of one lognormal market, in units of its gross forward."""

    def __init__(self, sums: ScaledSums, tolerance: float, seed: int) -> None:
        self._tolerance = tolerance
        self._held = (sums.f[0] != 0) | ~sums.f.any()  # a term without weight must move no random number
        self._market, self._strikes, self._seed = self._sum_of(sums), sums.strikes[0], seed
        principal = all_factors(self._market)
        self._axes, self._factors = principal.axes, Factors.of(principal)
        self.points = np.zeros(len(self._strikes), np.intp)  # that each replicate of a strike has taken

    def suits(self) -> bool:
        main, rest, _ = self._factors
        mild = np.abs(main).max() < 0.9 * MAX_LOADING and (rest**2).sum(axis=1).max() <= _MOST_DEVIATION**2
        return bool(mild and self._tolerance >= _LEAST_TOLERANCE)

    def settle(self, cells: Indices, most_points: float) -> tuple[Array, Array]:
        """The calls and their error estimates. Each strike doubles its points until it is done."""
        calls, errors, before = np.zeros((3, len(self._strikes)))
        totals, going, done = np.zeros((len(self._strikes), _REPLICATES)), cells, 0
        allowance = RARE_EXERCISE * min(self._tolerance, 10 * _TIGHT)
        while len(going):
            points = max(2 * done, _FIRST_POINTS)
            for chunk in _chunks(done, points):
                totals[going] += chunk.size * self._sampler.means(going, chunk, 0).calls
            means, unseen = totals[going] / points, self._sampler.unseen(_REPLICATES * points, _REPLICATES)
            stderr = np.hypot(means.std(axis=1, ddof=1) / np.sqrt(_REPLICATES), unseen[going])
            calls[going] = means.mean(axis=1)
            errors[going] = STANDARD_ERRORS * np.maximum(stderr, MEMORY * before[going]) + allowance
            before[going], self.points[going], done = stderr, points, points
            going = going[(errors[going] > self._tolerance) & (2 * points * _REPLICATES <= most_points)]
        return calls[cells], errors[cells]

    def repeat(self, sums: ScaledSums, cells: Indices) -> Array:
        """The calls on a nearby market, with the same axes and points."""
        market = self._sum_of(sums)
        factors = Factors.of(all_factors(market, self._axes))
        return self._average(self._sampler.nearby(market, factors, sums.strikes[0]), cells, 0)

    def slopes(self, cells: Indices) -> Array:
        """Derivatives ``(cells, N)`` of the calls in the log forwards."""
        slopes = np.zeros((len(cells), len(self._held)))
        slopes[:, self._held] = self._average(self._sampler, cells, 1)
        return slopes

    def _sum_of(self, sums: ScaledSums) -> LognormalSum:
        f = sums.f[0, self._held]
        return LognormalSum(f, sums.covariance[0, self._held][:, self._held], np.arange(len(f)))

    @functools.cached_property
    def _sampler(self) -> ConditionalSampler:
        preparation = THOROUGH if self._tolerance < _TIGHT else _QUICK
        points = _sobol(len(self._market.f), self._seed)
        return ConditionalSampler(self._market, self._factors, self._strikes, points, preparation)

    def _average(self, sampler: ConditionalSampler, cells: Indices, order: int) -> Array:
        """The calls or their gradients, on the points that each strike took."""
        points = self.points[cells]
        total = np.zeros((len(cells), len(self._market.f)) if order else len(cells))
        for chunk in _chunks(0, points.max()):
            rows = points > chunk.start
            total[rows] += chunk.size * sampler.means(cells[rows], chunk, order)[order].mean(axis=1)
        return (total.T / points).T


def _chunks(start: int, stop: int) -> Iterator[Chunk]:
    while start < stop:
        size = min(max(start, _FIRST_POINTS), TILE // _REPLICATES)
        yield Chunk(range(_REPLICATES), start, size)
        start += size


@functools.lru_cache(maxsize=64)
def _sobol(dimensions: int, seed: int) -> SobolPoints:
    """They depend on no market, so that nearby markets have nearby errors."""
    return SobolPoints(dimensions, np.random.default_rng(seed))
