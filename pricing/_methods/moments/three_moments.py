"""Mean, variance and skewness of the underlying sum, under any model.

All are built from ``A_ij = E exp(Y_i + Y_j) - 1``, taken by ``expm1``. The variance is ``f'Af`` and,
without jumps, the third central moment is ``3 sum_i f_i (Af)_i^2 + tr((diag(f) A)^3)``. No raw moment
is ever subtracted from another, so a tiny volatility costs no digits.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, padded, polynomial
from pricing._terms.batch import Batch
from pricing._terms.strip import mean_of, parts_of
from pricing._types import FAILED, NOT_APPLICABLE, OK, Array, Codes

_ROUNDING = 1e-15
"""A variance below this share of that of the unhedged sum is the rounding of a perfect hedge."""

_EXPM1 = tuple(1 / math.factorial(k) for k in range(1, 19))
"""Taylor's series of ``expm1(x) / x``, to the last bit for ``|x| <= 1``."""

_BLOCK = 1 << 17
"""Elements in one block of work, so that it stays in the cache."""


def describe(batch: Batch) -> tuple[Array, Array, Array]:
    """Mean, standard deviation and skewness of the underlying sum, each ``(M,)``.

    A standard deviation that does not exist is infinite, and such a skewness is NaN. A sum that is
    certain has skewness 0. The cost is O(N^3) per market, in O(N^2) memory. A strip has the means of its
    parts' values.
    """
    if batch.strip is not None:
        _, stdev, skewness = mean_of(batch, (np.array(describe(part.batch)) for part in parts_of(batch)))
        return batch.forwards.sum(axis=1), stdev, skewness
    with np.errstate(all="ignore"):
        variance, _, third_rows = _three_moments(batch)
        stdev = np.sqrt(variance)
        skewness = np.where(variance == 0, 0.0, (batch.forwards * third_rows).sum(axis=1) / variance / stdev)
        skewness[~(np.isfinite(skewness) & np.isfinite(stdev))] = np.nan
        return batch.forwards.sum(axis=1), stdev, skewness


def mean_and_stdev(batch: Batch) -> tuple[Array, Array]:
    """The first two values of `describe`, in O(N^2) per market."""
    variance = np.empty(len(batch))
    with np.errstate(all="ignore"):
        for rows, f, logs, _ in _blocks(batch):
            variance[rows] = _variance(f, logs)
        return batch.forwards.sum(axis=1), np.sqrt(variance)


def moment_slopes(batch: Batch) -> tuple[Array, Array]:
    """Derivatives ``(M, N)`` of the standard deviation and skewness by each forward that is not zero."""
    variance, second_rows, third_rows = _three_moments(batch)
    variance, third = variance[:, None], (batch.forwards * third_rows).sum(axis=1, keepdims=True)
    return second_rows / np.sqrt(variance), 3 * (third_rows - third / variance * second_rows) / variance**1.5


def statuses(batch: Batch, moment: Array) -> Codes:
    """Statuses ``(M, K)`` of a method that needs a moment: jumps can rule it out; else it has overflowed."""
    status = np.full(batch.strikes.shape, OK, dtype=np.int8)
    if (missing := ~np.isfinite(moment)).any():
        status[missing] = np.where(batch.model.lognormal()[missing], FAILED, NOT_APPLICABLE)[:, None]
    return status


def _three_moments(batch: Batch) -> tuple[Array, Array, Array]:
    """The variance, and ``E (exp(Y_i) - 1) D^p`` for p = 1 and 2, where ``D`` is the sum less its mean."""
    variance, second, third = np.empty(len(batch)), *np.empty((2, *batch.forwards.shape))
    for rows, f, logs, jumps in _blocks(batch):
        variance[rows], relative = _variance(f, logs), np.expm1(logs)
        if not f.all():  # a term that is not held may have no variance
            relative[(f[:, :, None] == 0) | (f[:, None, :] == 0)] = 0.0
        second[rows], third[rows] = _moment_rows(f, relative, (relative * f[:, None, :]) @ relative)
        if jumps is not None:
            third[rows] += _third_rows_from_jumps(batch.take(rows), f, relative, jumps)
    return variance, second, third


def _blocks(batch: Batch) -> Iterator[tuple[slice, Array, Array, Array | None]]:
    """Some markets, their ``f`` and ``log(1 + A)``, and the jumps' part of that if they have any."""
    n, lognormal = batch.n_terms, batch.model.lognormal()
    size = max(_BLOCK // n**2, 1)
    for start in range(0, len(batch), size):
        rows, jumps = slice(start, start + size), None
        # Building a block anew is quicker than a trip to main memory.
        block = batch if len(batch) <= size else batch.take(rows, slice(0))
        logs = block.covariance
        if not lognormal[rows].all():
            units = np.broadcast_to(np.eye(n), logs.shape)
            jumps = block.shifted_jump_log_moments(units)[:, :, :n].copy()
            jumps[lognormal[rows]] = 0.0
            logs = logs + jumps
        yield rows, batch.forwards[rows], logs, jumps


def _third_rows_from_jumps(batch: Batch, f: Array, relative: Array, jumps: Array) -> Array:
    """What the third moment gains because a triple's log moment is not the sum of its three pairs'."""
    third, units = np.zeros(f.shape), np.eye(batch.n_terms)
    for i, unit in enumerate(units):
        pairs = np.broadcast_to(units[i:] + unit, (len(f), *units[i:].shape))
        triples = np.ascontiguousarray(batch.shifted_jump_log_moments(pairs))
        _add_triples(i, f, relative, jumps, triples, third)
    return np.where(batch.model.lognormal()[:, None], 0.0, third)


@kernel
def _variance(f: Array, logs: Array) -> Array:
    """``f'Af``, from one triangle laid out in a row, so that its exponentials are one vector loop."""
    n = f.shape[1]
    variance, size = np.empty(len(f)), padded(n * (n + 1) // 2)
    x, parts = np.zeros(size), np.zeros(size)
    for m in range(len(f)):
        start, largest = np.uint64(0), 0.0
        for i in range(n):
            twice = 2.0 * f[m, i]
            for j in range(i + 1):
                place, weight = start + np.uint64(j), twice * f[m, j]
                x[place], parts[place] = logs[m, i, j] if weight != 0.0 else 0.0, weight
            start += np.uint64(i + 1)
            parts[start - np.uint64(1)] *= 0.5
            largest = max(largest, logs[m, i, i])
        if largest <= 1.0:
            for k in range(size):
                parts[k] *= x[k] * polynomial(x[k], _EXPM1)
        else:
            for k in range(size):
                near, far = x[k] * polynomial(x[k], _EXPM1), exp(x[k]) - 1.0
                parts[k] *= near if abs(x[k]) <= 1.0 else far
        total, gross = _sums(parts)
        variance[m] = math.inf if not gross < math.inf else total if total > _ROUNDING * gross else 0.0
    return variance


@kernel(fastmath={"reassoc"}, forceinline=True)
def _sums(parts: Array) -> tuple[float, float]:
    total = gross = 0.0
    for k in range(len(parts)):
        total += parts[k]
        gross += abs(parts[k])
    return total, gross


@kernel(fastmath={"reassoc", "contract"})
def _moment_rows(f: Array, relative: Array, paths: Array) -> tuple[Array, Array]:
    """The two of `_three_moments` without jumps, from ``A`` and ``A diag(f) A``."""
    second, third = np.empty(f.shape), np.empty(f.shape)
    for m in range(len(f)):
        for i in range(f.shape[1]):
            row = 0.0
            for j in range(f.shape[1]):
                row += relative[m, i, j] * f[m, j]
            second[m, i] = row
        for i in range(f.shape[1]):
            row = second[m, i] ** 2
            for j in range(f.shape[1]):
                row += relative[m, i, j] * f[m, j] * (2 * second[m, j] + paths[m, i, j])
            third[m, i] = row
    return second, third


@kernel
def _add_triples(i: int, f: Array, relative: Array, jumps: Array, triples: Array, rows: Array) -> None:
    """Visit ``i <= j <= k``, and share each triple's orderings among the rows of its three terms."""
    for m in range(len(f)):
        for j in range(i, f.shape[1]):
            for k in range(j, f.shape[1]):
                if f[m, i] != 0.0 and f[m, j] != 0.0 and f[m, k] != 0.0:
                    pairs = (1 + relative[m, i, j]) * (1 + relative[m, i, k]) * (1 + relative[m, j, k])
                    excess = triples[m, j - i, k] - jumps[m, i, j] - jumps[m, i, k] - jumps[m, j, k]
                    share = (
                        pairs * math.expm1(excess) * (1 / 3 if i == k else 1.0 if i == j or j == k else 2.0)
                    )
                    rows[m, i] += share * f[m, j] * f[m, k]
                    rows[m, j] += share * f[m, i] * f[m, k]
                    rows[m, k] += share * f[m, i] * f[m, j]
