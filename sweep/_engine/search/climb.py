"""One run of differential evolution (Storn and Price 1997), in stretches that any worker can take up.

A stretch depends only on the state before it and on the seed, so the result depends neither on the workers
nor on where a run was interrupted. A population that has settled on one point is drawn afresh.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pricing._for_sweep import Array
from sweep._engine.search.objective import Objective
from sweep._study.scenarios.box import Box

MARGIN = 0.1
"""The optimiser's cube is this much wider than the ranges, and clipped, as worst cases lie on edges."""

FIRST_GENERATIONS, GENERATIONS = 2, 15
SETTLED = 3e-3  # the scatter of a population's errors, over their mean
SHARPNESS = 30  # the worst price error so far, over the yardstick's tolerance
APART = (
    0.25  # scenarios are distinct if the root mean square of their differences is this share of the ranges
)
NO_ERROR = 1e100


@dataclass
class Climb:
    """The state of one run, in plain values that JSON keeps exactly."""

    key: tuple[int, int, int]  # the outer point, the pricer, and the number of the run
    budget: int
    size: int  # of the population
    spent: int = 0
    population: list[list[float]] | None = None
    tolerance: float | None = None
    worst: list[tuple[float, list[float]]] = field(default_factory=list)  # distinct; error and unit point
    failure: list[float] | None = None
    counts: dict[str, int] = field(default_factory=dict)
    halfway: float | None = None  # the worst error when half of the budget was spent

    @property
    def done(self) -> bool:
        return self.budget - self.spent < 2 * self.size

    def advance(self, objective: Objective) -> None:
        """Take one stretch."""
        from scipy.optimize import differential_evolution  # slow to import

        box, study = objective.search.box, objective.study
        rng = np.random.default_rng([study.seed, *self.key, self.spent])
        start = self.population or rng.uniform(-MARGIN, 1 + MARGIN, (self.size, box.dimensions))
        generations = GENERATIONS if self.spent else FIRST_GENERATIONS
        seen: list[tuple[Array, Array, Array]] = []

        def losses(points: Array) -> Array:
            unit = np.clip(points.T, 0, 1)
            scores = objective(unit, self.tolerance)
            seen.append((scores.errors, scores.price_errors, unit))
            self.counts = dict(Counter(self.counts) + scores.counts)
            if self.failure is None and scores.failed.any():
                self.failure = unit[scores.failed.argmax()].tolist()
            self.spent += len(unit)
            if 2 * self.spent <= self.budget and np.isfinite(scores.errors).any():
                self.halfway = float(
                    np.nanmax([*scores.errors, -np.inf if self.halfway is None else self.halfway])
                )
            return np.where(np.isnan(scores.errors), NO_ERROR, -scores.errors)

        result = differential_evolution(
            losses,
            [(-MARGIN, 1 + MARGIN)] * box.dimensions,
            strategy="currenttobest1bin",
            maxiter=min(generations, (self.budget - self.spent) // self.size - 1),
            tol=SETTLED,
            recombination=0.9,
            rng=rng,
            polish=False,
            init=np.array(start),
            updating="deferred",
            vectorized=True,
        )
        self.population = None if result.success or self.done else result.population.tolist()
        errors, price_errors, units = map(np.concatenate, zip(*seen, strict=True))
        told = np.flatnonzero(np.isfinite(errors))
        if len(told) and (not self.worst or errors[told].max() > self.worst[0][0]):
            assert study.reference is not None
            at_worst = float(price_errors[told[errors[told].argmax()]])
            self.tolerance = max(at_worst / SHARPNESS, study.reference.tolerance or 1e-6)
        found = list(zip(errors[told].tolist(), units[told].tolist(), strict=True))
        self.worst = distinct(box, self.worst + found, objective.search.goal.keep)


def distinct(box: Box, found: list[tuple[float, list[float]]], most: int) -> list[tuple[float, list[float]]]:
    """The worst scenario, then the worst that is distinct from it, and so on."""
    found = sorted(found, key=lambda each: -each[0])
    if not found:
        return []
    shares, left = box.shares(np.array([unit for _, unit in found])), np.ones(len(found), bool)
    kept: list[int] = []
    while left.any() and len(kept) < most:
        kept.append(int(left.argmax()))
        left &= ((shares - shares[kept[-1]]) ** 2).mean(axis=1) >= APART**2
    return [found[at] for at in kept]
