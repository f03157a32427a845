"""The fit of one expiry's quotes, free of arbitrage.

SVI is fitted by least squares in volatility. Where what it leaves is a smooth curve rather than noise, as
with the quotes of another model, bumps are added, with the width and size that make the residuals likeliest.
Penalties keep the density positive, and the total variance on its side of a neighbouring expiry's. The
result is checked on a fine grid, and flattened if need be, so that no quotes can give a smile with arbitrage.

The search runs in units of a rough at-the-money standard deviation. Its variables are the log of SVI's least
variance, the roots of its wings' slopes, ``m``, the log of ``sigma``, and the bumps' heights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing._models.smiles.svi import checking_grid, evaluate, total_variance
from pricing._types import Array

LEAST_DENSITY = 0.02
"""Of Durrleman's ``g``, which is 1 on a flat smile. The margin keeps the shape smooth enough to tabulate."""

STEEPEST_WINGS = 1.5, 0.8
"""Of the total variance in the log strike. Near Lee's bound of 2 the mean lies in unreachable tails."""

CLOSE = 2e-5
"""SVI alone will do if it misses no quote by more than this volatility."""

EVIDENCE = 8.0
"""Twice the gain in log likelihood that bumps must bring."""

FEW = 11
"""So few quotes cannot tell noise from a curve, and are followed as far as a smooth smile can."""

SMALL = 0.007
"""Their misses are followed closely below this share of the volatility, and only in part above."""


class Neighbour(NamedTuple):
    """The curve of another expiry, which a fit must not cross between two log strikes."""

    curve: Array
    later: bool
    low: float = -np.inf
    high: float = np.inf


def fit(k: Array, variances: Array, years: float, neighbour: Neighbour | None = None) -> Array:
    """The curve of total `variances` quoted at increasing `k`.

    Its density is positive, and it is nowhere below an earlier `neighbour`. A later one only bends it.
    """
    problem = _Problem(k, variances, neighbour)
    flat = np.array([variances.mean(), 0.0, 0.0, 0.0, 1.0])
    if (np.ptp(k) == 0 or np.ptp(variances) == 0) and problem.free_of_arbitrage(flat):
        return flat
    x = min((problem.solved(start) for start in problem.starts()), key=problem.cost)
    if len(k) > 2 and np.abs(problem.misses(x)).max() * problem.stdev > CLOSE * years**0.5:
        problem, x = _with_bumps(problem, x)
    for strength in (30.0, 1000.0):
        if problem.free_of_arbitrage(curve := problem.curves(x[None])[0]):
            return curve
        problem.strength = strength
        x = problem.solved(x)
    return next(filter(problem.free_of_arbitrage, problem.retreats(x)))


def crosses(early: Array, late: Array) -> bool:
    """Whether the total variance of the `late` curve is anywhere below that of the `early` one."""
    grid = checking_grid(late)
    return bool((total_variance(late, grid) < total_variance(early, grid)).any())


@dataclass
class _Problem:
    k: Array
    variances: Array
    neighbour: Neighbour | None
    width: float = 0.0  # of the bumps, if there are any
    ridge: float = 0.0  # the noise over the size expected of a bump
    anchor: Array | None = None  # with bumps: the SVI near which the wings are to stay
    strength: float = 1.0  # of the penalties

    def __post_init__(self) -> None:
        self.stdev = float(np.sqrt(np.interp(0.0, self.k, self.variances)))
        low, high = self.k[0] / self.stdev, self.k[-1] / self.stdev
        count = int(np.ceil((high - low) / self.width)) + 3 if self.width else 0
        self.centres = (low + high) / 2 + self.width * (np.arange(count) - (count - 1) / 2)
        self.grid = self.stdev * np.sinh(np.linspace(-7.0, 7.0, 281))
        self.points = np.concatenate([self.k, self.grid])
        if (other := self.neighbour) is not None:
            self.bound = total_variance(other.curve, self.grid)
            inside = (other.low <= self.grid) & (self.grid <= other.high)
            self.wrong_side = np.where(inside, 1.0 if other.later else -1.0, 0.0)

    def starts(self) -> list[Array]:
        slope = np.polyfit(self.k / self.stdev, self.variances / self.stdev**2, 1)[0] if np.ptp(self.k) else 0
        left, right = max(-slope, 0.0), max(slope, 0.0)
        return [
            np.array(
                [
                    -0.1,
                    (left + lift) ** 0.5,
                    (right + lift) ** 0.5,
                    -np.sign(slope) * sigma / 2,
                    np.log(sigma),
                ]
            )
            for lift, sigma in ((0.05, 1.0), (0.2, 0.4))
        ]

    def curves(self, x: Array) -> Array:
        """The curves ``(P, .)`` of some values ``(P, .)`` of the variables."""
        left, right, sigma, unit = x[:, 1] ** 2, x[:, 2] ** 2, np.exp(x[:, 4]), self.stdev
        curves = np.empty((len(x), 5 + 3 * len(self.centres)))
        curves[:, 0] = (np.exp(x[:, 0]) - sigma * x[:, 1] * x[:, 2]) * unit**2
        curves[:, 1], curves[:, 2] = (left + right) / 2 * unit, (right - left) / (left + right)
        curves[:, 3], curves[:, 4] = x[:, 3] * unit, sigma * unit
        curves[:, 5::3], curves[:, 6::3] = self.centres * unit, self.width * unit
        curves[:, 7::3] = x[:, 5:] * unit**2
        return curves

    def residuals(self, x: Array) -> Array:
        """For each row of `x`: the misses, the penalties, and a faint pull towards moderate values."""
        n = len(self.k)
        variances, factors = evaluate(self.curves(x), self.points)
        parts = [
            (np.sqrt(np.maximum(variances[:, :n], 0.0)) - np.sqrt(self.variances)) / self.stdev,
            self.strength * np.minimum(factors[:, n:] - 2 * LEAST_DENSITY, 0.0),
        ]
        if self.anchor is None:  # this alone decides among the smiles through fewer than five quotes
            parts.append(3e-4 * np.hstack([x[:, 1:3] ** 2, x[:, 3:5]]))
        else:
            parts += [self.ridge * (x[:, :5] - self.anchor), self.ridge * x[:, 5:]]
        if self.neighbour is not None:
            excess = self.wrong_side * (variances[:, n:] / self.bound - 1 + 1e-3 * self.wrong_side)
            parts.append(self.strength * np.maximum(excess, 0.0))
        return np.hstack(parts)

    def misses(self, x: Array) -> Array:
        return self.residuals(x[None])[0, : len(self.k)]

    def cost(self, x: Array) -> float:
        return float((self.residuals(x[None]) ** 2).sum())

    def jacobian(self, x: Array) -> Array:
        moved = self.residuals(x + 1e-7 * np.eye(len(x) + 1, len(x)))
        return (moved[:-1] - moved[-1]).T / 1e-7

    def solved(self, start: Array) -> Array:
        from scipy.optimize import least_squares  # slow to import, and only quotes need it

        free = [np.inf] * len(self.centres)
        low = np.array([-7.0, 1e-5, 1e-5, -10.0, np.log(0.05), *np.negative(free)])
        high = np.array([3.0, *np.divide(STEEPEST_WINGS, self.stdev) ** 0.5, 10.0, np.log(20.0), *free])
        return least_squares(
            lambda x: self.residuals(x[None])[0],
            np.clip(start, low, high),
            self.jacobian,
            (low, high),
            ftol=1e-6,
            gtol=1e-12,
            max_nfev=150,
        ).x

    @property
    def floor(self) -> Array | None:
        return None if self.neighbour is None or self.neighbour.later else self.neighbour.curve

    def free_of_arbitrage(self, curve: Array) -> bool:
        if curve is self.floor:
            return True
        if self.floor is not None and crosses(self.floor, curve):
            return False
        return bool(evaluate(curve[None], checking_grid(curve))[1].min() >= LEAST_DENSITY)

    def retreats(self, x: Array) -> Iterator[Array]:
        """Ever worse fits, of which the last is sure to be free of arbitrage."""
        curve = self.curves(x[None])[0]
        for share in (0.0, *np.geomspace(1e-3, 1.0, 25)):
            flatter = curve.copy()
            flatter[[0, 1, *range(7, len(curve), 3)]] *= 1 - share
            flatter[0] += share * self.stdev**2
            yield flatter
        if self.floor is not None:
            raised = self.floor.copy()
            raised[0] += max(self.stdev**2 - total_variance(raised, np.zeros(1))[0], 0.0)
            yield from (raised, self.floor)


def _with_bumps(plain: _Problem, x: Array) -> tuple[_Problem, Array]:
    """The problem with bumps and its solution, if SVI's misses at `x` are likelier a curve than noise.

    The bumps' heights are taken as normal. Their likelihood is that of the misses which no small change of
    SVI's own parameters could explain (restricted maximum likelihood).
    """
    n, k, misses = len(plain.k), plain.k / plain.stdev, plain.misses(x)
    fitted = np.sqrt(plain.variances) / plain.stdev + misses
    basis, sizes, _ = np.linalg.svd(plain.jacobian(x)[:n], full_matrices=False)
    basis = basis[:, sizes > 0.003 * sizes[0]]
    misses = misses - basis @ (basis.T @ misses)
    freedom, total = max(n - basis.shape[1], 1), max(misses @ misses, 1e-30)
    spacing = max((k[-1] - k[0]) / 30, np.median(np.diff(k)))
    best = (0.0, 0.0, 0.0)
    for width in np.maximum([1.0, 0.7, 0.5, 0.35], spacing):
        centres = _Problem(plain.k, plain.variances, None, width).centres
        bumps = np.exp(-0.5 * ((k[:, None] - centres) / width) ** 2) / (2 * fitted[:, None])
        directions, sizes, _ = np.linalg.svd(bumps - basis @ (basis.T @ bumps), full_matrices=False)
        along = (directions.T @ misses) ** 2
        for ridge in np.geomspace(3e-4, 1.0, 11):
            growth = 1 + (sizes / ridge) ** 2
            left = max(total - along @ (1 - 1 / growth), 1e-12 * total)
            best = max(best, (freedom * np.log(total / left) - np.log(growth).sum(), width, ridge))
    gain, width, ridge = best
    if gain < EVIDENCE:
        if n > FEW:
            return plain, x
        width, ridge = max(spacing, 0.8), 0.003 if np.abs(plain.misses(x)).max() < SMALL else 0.08
    bumped = _Problem(plain.k, plain.variances, plain.neighbour, width, ridge, x)
    return bumped, bumped.solved(np.concatenate([x, np.zeros(len(bumped.centres))]))
