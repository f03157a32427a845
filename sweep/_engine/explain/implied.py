"""The correlation, or the level of volatility, at which a trade has a given price."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root

from pricing._for_sweep import Array, Indices
from sweep._engine.explain.repricing import ALL, Moves, Repricer

FACTORS = np.array([0.01, 0.5, 1.0, 2.0, 5.0])
"""On the volatilities: where roots are looked for."""
SHARES = np.array([-1.0, -0.25, 0.0, 0.5, 1.0])
"""Likewise, of the way from a correlation to its least and its greatest valid value."""
ACCURACY = 1e-5  # of a root


@dataclass(frozen=True)
class Roots:
    """Every solution that was found, by the row of the problem that it solves."""

    rows: Indices
    sizes: Array  # of the move
    slopes: Array  # of the price in that size
    spans: Array  # by problem: how far the price moves over the whole range; NaN if it has no range

    def nearest(self) -> tuple[Array, Array]:
        """By problem, the smallest move that solves it, and the slope there."""
        order = np.argsort(-np.abs(self.sizes))
        sizes, slopes = np.full((2, len(self.spans)), np.nan)
        sizes[self.rows[order]], slopes[self.rows[order]] = self.sizes[order], self.slopes[order]
        return sizes, slopes

    def solutions(self, precision: Array) -> np.ndarray:
        """By problem, a word for how many solutions it has, given how precisely its price is known."""
        counts = np.bincount(self.rows, minlength=len(self.spans))
        cases = [np.isnan(self.spans), (self.spans <= precision) & (counts > 0), counts == 0, counts == 1]
        return np.select(cases, ["", "any", "none", "one"], "several")


def solve(repricer: Repricer, trades: Indices, moves: Moves, changes: Array, precision: Array) -> Roots:
    """The sizes of the `moves` that change the trades' prices by `changes`, give or take `precision`."""

    def prices(sizes: Array, rows: Indices) -> Array:
        return repricer.moved(trades[rows], moves.take(rows, sizes)).quick()

    grid, everyone = _grid(repricer, trades, moves), np.arange(len(trades))
    unique, place = np.unique(trades, return_inverse=True)
    targets = repricer.markets(unique).quick()[place] + changes
    gaps = np.column_stack(
        [prices(sizes, everyone) - targets if sizes.any() else -changes for sizes in grid.T]
    )
    spans = np.fmax.reduce(gaps, axis=1) - np.fmin.reduce(gaps, axis=1)
    spans[np.isnan(gaps).sum(axis=1) >= gaps.shape[1] - 1] = np.nan
    rows, left = np.nonzero((gaps[:, :-1] > 0) != (gaps[:, 1:] > 0))
    known = np.isfinite(gaps[rows, left] + gaps[rows, left + 1])
    rows, left = rows[known], left[known]
    ends, at_ends = (grid[rows, left], grid[rows, left + 1]), (gaps[rows, left], gaps[rows, left + 1])

    def gap(sizes: Array, numbers: Indices) -> Array:
        """In units of the precision. The search begins at the ends, where it is known."""
        sizes, numbers = np.broadcast_arrays(sizes, numbers)
        values = np.where(sizes == ends[0][numbers], at_ends[0][numbers], at_ends[1][numbers])
        new = (sizes != ends[0][numbers]) & (sizes != ends[1][numbers])
        values[new] = prices(sizes[new], rows[numbers[new]]) - targets[rows[numbers[new]]]
        return values / precision[rows[numbers]]

    sizes = slopes = np.zeros(0)
    if len(rows):
        tolerances = {"xatol": ACCURACY, "fatol": 0.1}
        found = find_root(gap, ends, args=(np.arange(len(rows)),), tolerances=tolerances, maxiter=30)
        rises = (found.f_bracket[1] - found.f_bracket[0]) * precision[rows]
        sizes, slopes = found.x, rises / (found.bracket[1] - found.bracket[0])
        rows, sizes, slopes = (values[np.isfinite(sizes)] for values in (rows, sizes, slopes))
    # A price that is right as it stands is its own solution, even where it touches without crossing.
    right = np.setdiff1d(np.flatnonzero((np.abs(changes) <= precision) & ~np.isnan(spans)), rows)
    zeros = np.zeros(len(right))
    return Roots(np.r_[rows, right], np.r_[sizes, zeros], np.r_[slopes, zeros], spans)


def _grid(repricer: Repricer, trades: Indices, moves: Moves) -> Array:
    """Increasing sizes for each move, from one end of its range to the other."""
    grid = np.tile(FACTORS - 1, (len(trades), 1))
    ranges: dict[tuple[object, ...], Array] = {}
    for row in np.flatnonzero(~moves.of_volatility):
        key = repricer.assets[trades[row]], moves.first[row], moves.second[row]
        if key not in ranges:
            low, high = _valid_shifts(repricer.correlation(trades[row]), *key[1:])
            ranges[key] = SHARES * np.where(SHARES < 0, -low, high)
        grid[row] = ranges[key]
    return grid


def _valid_shifts(matrix: Array, first: int, second: int) -> tuple[float, float]:
    """How far a correlation, or all of them, can fall and rise before the matrix is invalid."""
    direction = 1 - np.eye(len(matrix))
    if first != ALL:
        direction[:] = 0
        direction[first, second] = direction[second, first] = 1
    # With C = L L', C + s D is valid while 1 + s x >= 0 for each eigenvalue x of L^-1 D L^-T.
    values, vectors = np.linalg.eigh(matrix)
    whitened = vectors / np.sqrt(np.maximum(values, 1e-12))
    stretches = np.linalg.eigvalsh(whitened.T @ direction @ whitened)
    return -(1 - 1e-9) / stretches[-1], -(1 - 1e-9) / stretches[0]
