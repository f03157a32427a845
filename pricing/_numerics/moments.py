"""Mean, variance and skewness of the underlying sum, under any model.

All are built from ``A_ij = E exp(Y_i + Y_j) - 1``, taken by ``expm1``. The variance is ``f'Af`` and,
without jumps, the third central moment is ``3 sum_i f_i (Af)_i^2 + tr((diag(f) A)^3)``. No raw moment
is ever subtracted from another, so a tiny volatility costs no digits.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing._batch import Batch
from pricing._numerics.compiled import kernel
from pricing._types import FAILED, NOT_APPLICABLE, OK, Array, Codes

_ROUNDING = 1e-15
"""A variance below this share of the sum of its absolute parts is the rounding of a perfect hedge."""

_BLOCK = 1 << 16
"""Elements in one block of work, so that it stays in the cache."""


def describe(batch: Batch) -> tuple[Array, Array, Array]:
    """Mean, standard deviation and skewness of the underlying sum, each ``(M,)``.

    A standard deviation that does not exist is infinite, and such a skewness is NaN. A sum that is
    certain has skewness 0. The cost is O(N^3) per market.
    """
    with np.errstate(all="ignore"):
        variance, third = np.empty(len(batch)), np.empty(len(batch))
        for rows, f, relative, jumps in _blocks(batch):
            variance[rows], squares = _quadratic_forms(f, relative)
            scaled = f[:, :, None] * relative
            third[rows] = 3 * squares + _trace_of_product(scaled @ scaled, scaled)
            if jumps is not None:
                third[rows] += _third_from_jumps(batch.take(rows), f, relative, jumps)
        stdev = np.sqrt(variance)
        skewness = np.where(variance == 0, 0.0, third / variance / stdev)
        skewness[~(np.isfinite(skewness) & np.isfinite(stdev))] = np.nan
    return batch.forwards.sum(axis=1), stdev, skewness


def mean_and_stdev(batch: Batch) -> tuple[Array, Array]:
    """The first two values of `describe`, in O(N^2) per market."""
    variance = np.empty(len(batch))
    with np.errstate(all="ignore"):
        for rows, f, relative, _ in _blocks(batch):
            variance[rows] = _quadratic_forms(f, relative)[0]
    return batch.forwards.sum(axis=1), np.sqrt(variance)


def statuses(batch: Batch, moment: Array) -> Codes:
    """Statuses ``(M, K)`` of a method that needs a moment: jumps can rule it out; else it has overflowed."""
    status = np.full(batch.strikes.shape, OK, dtype=np.int8)
    if (missing := ~np.isfinite(moment)).any():
        status[missing] = np.where(batch.model.lognormal()[missing], FAILED, NOT_APPLICABLE)[:, None]
    return status


def _blocks(batch: Batch) -> Iterator[tuple[slice, Array, Array, Array | None]]:
    """Some markets, their ``f`` and ``A``, and the jumps' part of ``log(1 + A)`` if they have any."""
    n, lognormal = batch.n_terms, batch.model.lognormal()
    size = max(_BLOCK // n**2, 1)
    for start in range(0, len(batch), size):
        rows = slice(start, start + size)
        f, logs, jumps = batch.forwards[rows], batch.covariance[rows], None
        if not lognormal[rows].all():
            units = np.broadcast_to(np.eye(n), logs.shape)
            jumps = batch.model.take(rows).shifted_jump_log_moments(units, batch.times[rows])[:, :, :n]
            jumps[lognormal[rows]] = 0.0
            logs = logs + jumps
        relative = np.expm1(logs)
        if not f.all():  # a term that is not held may have no variance
            relative[(f[:, :, None] == 0) | (f[:, None, :] == 0)] = 0.0
        yield rows, f, relative, jumps


def _third_from_jumps(batch: Batch, f: Array, relative: Array, jumps: Array) -> Array:
    """What the third moment gains because a triple's log moment is not the sum of its three pairs'."""
    third, n = np.zeros(len(f)), batch.n_terms
    for i in range(n):
        pairs = np.eye(n)[i:]
        pairs[:, i] += 1
        u = np.broadcast_to(pairs, (len(f), *pairs.shape))
        triples = np.ascontiguousarray(batch.model.shifted_jump_log_moments(u, batch.times))
        third += _triples(i, f, relative, np.ascontiguousarray(jumps), triples)
    return np.where(batch.model.lognormal(), 0.0, third)


@kernel(fastmath={"reassoc", "contract"})
def _quadratic_forms(f: Array, relative: Array) -> tuple[Array, Array]:
    """``f'Af`` and ``sum_i f_i (Af)_i^2``."""
    variance, squares = np.empty(len(f)), np.empty(len(f))
    for m in range(len(f)):
        total, gross, square = 0.0, 0.0, 0.0
        for i in range(f.shape[1]):
            row = 0.0
            for j in range(f.shape[1]):
                row += relative[m, i, j] * f[m, j]
            total += f[m, i] * row
            square += f[m, i] * row * row
            gross += abs(f[m, i]) * math.sqrt(abs(relative[m, i, i]))
        if not (gross < math.inf and total < math.inf):
            total = math.inf
        elif total <= _ROUNDING * gross * gross:
            total = 0.0
        variance[m], squares[m] = total, square
    return variance, squares


@kernel
def _trace_of_product(left: Array, right: Array) -> Array:
    trace = np.zeros(len(left))
    for m in range(len(left)):
        for i in range(left.shape[1]):
            row = 0.0
            for j in range(left.shape[1]):
                row += left[m, i, j] * right[m, j, i]
            trace[m] += row
    return trace


@kernel
def _triples(i: int, f: Array, relative: Array, jumps: Array, triples: Array) -> Array:
    """The sum over ``i <= j <= k``, each counted as often as it can be ordered."""
    third = np.zeros(len(f))
    for m in range(len(f)):
        for j in range(i, f.shape[1]):
            for k in range(j, f.shape[1]):
                weight = f[m, i] * f[m, j] * f[m, k] * (1 if i == k else 3 if i == j or j == k else 6)
                if weight != 0.0:
                    pairs = (1 + relative[m, i, j]) * (1 + relative[m, i, k]) * (1 + relative[m, j, k])
                    excess = triples[m, j - i, k] - jumps[m, i, j] - jumps[m, i, k] - jumps[m, j, k]
                    third[m] += weight * pairs * math.expm1(excess)
    return third
