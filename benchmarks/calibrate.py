"""Fit the constants of `auto` and of the reference again: ``python -m benchmarks.calibrate [PART...]``.

Each constant in turn is tried at some multiples of its value, and keeps that with the least cost among those
whose error estimates cover `COVERAGE` of the errors. A new value must save `LEAST_SAVING`. No cost is a
time, so the fit is repeatable. The markets are not those of the tests or of `benchmarks.frontier`.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from types import ModuleType

import numpy as np

import pricing
from benchmarks.measure import print_table
from pricing._conditional import controls, sampler
from pricing._conditional.principal_factors import ScaledSums
from pricing._methods.conditioning import grid_ladder, sampled_route
from pricing._terms.batch import Batch
from testbed.hard_markets import GROSS, KINDS, hard_market

COVERAGE = 0.998  # above the 99% that is promised, for the sake of markets unlike these
LEAST_SAVING = 0.05
MULTIPLES = (0.5, 0.75, 1.5)
SEEDS = range(3000, 3016)
TOLERANCES = (1e-4, 1e-5, 2e-6)  # as shares of the gross forward

Trial = Callable[[], tuple[float, float]]
"""Gives the coverage and the cost, under the constants' present values."""


@functools.cache
def cases() -> list[tuple[ScaledSums, np.ndarray, np.ndarray]]:
    """Markets of 3 to 100 terms, with their true calls and two standard errors of those."""
    found = []
    for contract in (hard_market(kind, seed) for kind in KINDS for seed in SEEDS):
        if 2 < (batch := Batch.of(*contract)).n_terms <= 100:
            true = pricing.reference(*contract, tolerance=1e-5, max_paths=2**16)
            found.append((ScaledSums.of(batch), true.price / GROSS, 2 * true.stderr / GROSS))
    return found


def grids() -> tuple[float, float]:
    """The cost is the share of the prices that the grids leave to sampling."""
    covered, left = [], []
    for sums, true, noise in cases():
        for tolerance in TOLERANCES:
            ladder = grid_ladder.climb(sums, np.ones(1, bool), np.array([tolerance]), np.array([4e-4]))
            if ladder is not None:
                met = ladder.level[0] > 0
                covered += list((np.abs(ladder.calls[0] - true) <= ladder.errors[0] + noise)[met])
                left += list(~met)
    return float(np.mean(covered)), float(np.mean(left))


def sampling() -> tuple[float, float]:
    """The cost is the geometric mean of the points that a price takes."""
    covered, points = [], []
    for seed, (sums, true, noise) in enumerate(cases()):
        if (route := sampled_route.SampledRoute(sums, 1e-5, seed)).suits():
            calls, errors = route.settle(np.arange(len(true)), 2**15)
            covered += list(np.abs(calls - true) <= errors + noise)
            points += list(route.points)
    return float(np.mean(covered)), float(np.exp(np.mean(np.log(points))))


def variance() -> tuple[float, float]:
    """The cost is the geometric mean of the reference's largest variance in a market, at 8,192 paths."""
    contracts = [hard_market(kind, seed) for kind in ("volatile", "uneven") for seed in SEEDS]
    errors = [pricing.reference(*contract, paths=8192).stderr.max() for contract in contracts]
    return 1.0, float(np.exp(np.mean(np.log(np.square(errors) + 1e-12))))


def constants(module: ModuleType, names: str) -> list[tuple[ModuleType, str]]:
    return [(module, name) for name in names.split()]


PARTS: dict[str, tuple[Trial, list[tuple[ModuleType, str]]]] = {
    "variance": (variance, [(controls, "TEMPERED_DEVIATION"), (sampler, "WIDENING")]),
    "grids": (
        grids,
        constants(grid_ladder, "LEAST_MULTIPLE VARIANCE_MULTIPLE REMAINDER_MULTIPLE")
        + constants(grid_ladder, "VARIANCE_MEMORY MOST_MEMORY PROBE_REACH LEAST_PROBE_WEIGHT"),
    ),
    "sampling": (sampling, constants(sampled_route, "STANDARD_ERRORS MEMORY RARE_EXERCISE")),
}


def fit(part: str) -> None:
    trial, names = PARTS[part]
    best = trial()
    rows = [["as shipped", "", "", f"{best[0]:.2%}", best[1]]]
    for module, name in names:
        shipped = getattr(module, name)
        results = {shipped: best}
        for multiple in MULTIPLES:
            setattr(module, name, multiple * shipped)
            results[multiple * shipped] = trial()
        ranks = {
            value: (max(COVERAGE - coverage, 0), cost * (1 - LEAST_SAVING if value == shipped else 1))
            for value, (coverage, cost) in results.items()
        }
        fitted = min(ranks, key=ranks.__getitem__)
        setattr(module, name, fitted)
        best = results[fitted]
        rows.append(
            [f"{module.__name__.rpartition('.')[2]}.{name}", shipped, fitted, f"{best[0]:.2%}", best[1]]
        )
    print_table(part, ["constant", "shipped", "fitted", "covered", "cost"], rows)
    for (module, name), row in zip(names, rows[1:], strict=True):
        setattr(module, name, row[1])


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part is called {min(unknown)}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", pricing.InputWarning)  # the hard markets are meant to look unlikely
    for each in sys.argv[1:] or PARTS:
        fit(each)
