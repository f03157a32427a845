"""Three moments of a lognormal sum given some factors, at many values of those factors at once.

With conditional forwards ``g`` and ``E = expm1(conditional covariance)``:

    mean = sum g        variance = g'Eg
    third = 3 sum_i g_i (Eg)_i^2 + sum_ijk g_i g_j g_k E_ij E_jk E_ki

Arrays have the values on their last axis, so that the loops compile to vector code.
"""

import math

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array

LINE_NODES = 48  # of the first factor, in one line of a grid


def truncation(reach: float) -> float:
    """The error that the tails beyond an `even_grid` leave, in standard deviations of the sum."""
    return 2 * math.erfc(reach / math.sqrt(2))


@kernel
def even_grid(loadings: Array, count: int, reach: float) -> Array:
    """`count` equally spaced values of a factor, to `reach` deviations on each side of every term's mean."""
    low = high = 0.0
    for loading in loadings:
        low, high = min(low, loading), max(high, loading)
    nodes = np.empty(count)
    for p in range(count):
        nodes[p] = low - reach + p * ((high - low + 2 * reach) / (count - 1))
    return nodes


@kernel
def growths(loadings: Array, nodes: Array, masses: Array) -> Array:
    """The terms' growth ``(N, nodes)`` along a factor, scaled so that the rule gives each forward exactly."""
    growth = np.empty((len(loadings), len(nodes)))
    for i in range(len(loadings)):
        loading, mean = loadings[i], 0.0
        for p in range(len(nodes)):
            growth[i, p] = exp(loading * (nodes[p] - 0.5 * loading))
        for p in range(len(nodes)):
            mean += masses[p] * growth[i, p]
        for p in range(len(nodes)):
            growth[i, p] *= 1.0 / mean
    return growth


@kernel
def normal_masses(nodes: Array, variance: float) -> Array:
    """The trapezoid rule for a centred normal law."""
    masses, total = np.empty(len(nodes)), 0.0
    for p in range(len(nodes)):
        masses[p] = exp(-0.5 / variance * nodes[p] ** 2)
    for p in range(len(nodes)):
        total += masses[p]
    for p in range(len(nodes)):
        masses[p] *= 1.0 / total
    return masses


@kernel
def relative_covariance(covariance: Array, loadings: Array) -> Array:
    """``E``, given the factors whose `loadings` are the rows."""
    relative = np.empty(covariance.shape)
    for i in range(len(covariance)):
        for j in range(i + 1):
            left = covariance[i, j]
            for k in range(len(loadings)):
                left -= loadings[k, i] * loadings[k, j]
            relative[i, j] = relative[j, i] = math.expm1(left)
    return relative


@kernel
def moments(g: Array, relative: Array) -> tuple[Array, Array]:
    """The moments ``(3, P)``, and ``Eg``. The third costs O(N^3)."""
    n, size = g.shape
    found, pulls, work = np.zeros((3, size)), np.dot(relative, g), np.empty(size)
    for i in range(n):
        for p in range(size):
            found[0, p] += g[i, p]
            found[1, p] += g[i, p] * pulls[i, p]
    for i in range(n):
        # A third of the triples whose last term is i: once, and then twice or three times.
        _triangles(g, relative, i, i, work)
        for j in range(i + 1):
            e = relative[i, i] * relative[i, j] ** 2 * (1.0 if j < i else 1 / 3)
            for p in range(size):
                work[p] += e * g[i, p] * g[j, p]
        for p in range(size):
            found[2, p] += 3.0 * g[i, p] * (pulls[i, p] ** 2 + work[p])
    return found, pulls


@kernel
def moment_slopes(g: Array, relative: Array, pulls: Array) -> Array:
    """Derivatives ``(2, N, P)`` of the variance and the third moment in the log of each forward."""
    n, size = g.shape
    slopes, work = np.zeros((2, n, size)), np.empty(size)
    for i in range(n):
        for p in range(size):
            slopes[0, i, p] = 2.0 * g[i, p] * pulls[i, p]
    paths = np.dot(relative, slopes[0])
    for i in range(n):
        _triangles(g, relative, i, n, work)
        for p in range(size):
            slopes[1, i, p] = 3.0 * g[i, p] * (pulls[i, p] ** 2 + paths[i, p] + work[p])
    return slopes


@kernel
def _triangles(g: Array, relative: Array, i: int, stop: int, work: Array) -> None:
    """Write to `work` the sum of ``g_j g_k E_ij E_jk E_ki`` over ``j, k < stop``."""
    size = g.shape[1]
    for p in range(size):
        work[p] = 0.0
    for j in range(stop):
        twice = 2.0 * relative[i, j]
        for block in range(j // 4):  # four at a time, which saves trips to memory
            k = 4 * block
            e0, e1 = relative[i, k] * relative[j, k], relative[i, k + 1] * relative[j, k + 1]
            e2, e3 = relative[i, k + 2] * relative[j, k + 2], relative[i, k + 3] * relative[j, k + 3]
            for p in range(size):
                four = (e0 * g[k, p] + e1 * g[k + 1, p]) + (e2 * g[k + 2, p] + e3 * g[k + 3, p])
                work[p] += twice * g[j, p] * four
        for k in range(j - j % 4, j + 1):
            e = relative[i, k] * relative[j, k] * (twice if k < j else relative[i, j])
            for p in range(size):
                work[p] += e * g[j, p] * g[k, p]
