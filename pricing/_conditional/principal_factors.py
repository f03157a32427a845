"""The normal factors on which a lognormal sum depends most, in falling order.

A factor is ``u . X`` for an *axis* ``u``, less what the earlier factors explain and scaled to variance 1.
Its *loadings* ``a`` are its covariances with the terms, and its *size* is ``a'Ha`` with
``H = f f' * exp(C)``: the mean squared slope of the sum along it. A few power iterations turn each axis
towards the largest size left. Any axes give a valid factorisation, so they need not converge.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array

TURNED = 16
"""The factors that are turned and sized. Later ones are single terms, as in a pivoted Cholesky factor."""

_TURNS = 3
_ROUNDING = 1e-13  # of the variance that an axis would have if nothing in it cancelled
_TIE = 1 + 1e-9  # so that rounding does not choose between equal terms


class ScaledSums(NamedTuple):
    """Lognormal markets in units of their gross forward, the sum of ``|f|``."""

    gross: Array  # (M,), and 1 if there is nothing to pay
    f: Array  # (M, N)
    covariance: Array  # (M, N, N), zero where `f` is
    strikes: Array  # (M, K)
    products: Array | None = None  # (M, N, N): ``H``, where the terms are not lognormal
    log_prices: Array | None = None  # (M, N, G, 2): their tables, under smiles

    @classmethod
    def of(cls, batch: Any) -> "ScaledSums":
        """From the `forwards`, `covariance` and `strikes` of a batch."""
        return cls(*_scaled(batch.forwards, batch.covariance, batch.strikes))

    def take(self, rows: Any) -> "ScaledSums":
        return ScaledSums._make(None if field is None else field[rows] for field in self)

    def by_forward(self, slopes: Array) -> Array:
        """Derivatives ``(M, K, N)`` in the forwards, from those in their logs; 0 for a term not held."""
        return slopes / np.where(self.f == 0, 1.0, self.f)[:, None, :]


class PrincipalFactors(NamedTuple):
    """The leading ``k`` factors of each market, padded with zeros where it has fewer."""

    axes: Array  # (M, k, N)
    loadings: Array  # (M, k, N)
    sizes: Array  # (M, k + 1); the last is that of all later factors together


def principal_factors(terms: ScaledSums, count: int, axes: Array | None = None) -> PrincipalFactors:
    """`count` factors, along the given `axes` if there are any.

    A market bumped for a Greek is given its origin's axes, so that its price moves smoothly.
    """
    axes = np.zeros((len(terms.f), count, terms.f.shape[1])) if axes is None else axes.copy()
    products = np.empty((0, 0, 0)) if terms.products is None else terms.products
    return PrincipalFactors(axes, *_factorise(terms.f, terms.covariance, products, axes))


@kernel
def _scaled(forwards: Array, covariance: Array, strikes: Array) -> tuple[Array, Array, Array, Array]:
    gross, f, held, scaled = np.zeros(len(forwards)), forwards.copy(), covariance.copy(), strikes.copy()
    for m in range(len(f)):
        for i in range(f.shape[1]):
            gross[m] += abs(f[m, i])
        gross[m] = 1.0 if gross[m] == 0.0 else gross[m]
        for i in range(f.shape[1]):
            f[m, i] /= gross[m]
            if f[m, i] == 0.0:
                for j in range(f.shape[1]):
                    held[m, i, j] = held[m, j, i] = 0.0
        for k in range(strikes.shape[1]):
            scaled[m, k] /= gross[m]
    return gross, f, held, scaled


@kernel
def _times(matrix: Array, vector: Array, out: Array) -> float:
    """Write the product with a symmetric matrix, and give the quadratic form."""
    for j in range(len(vector)):
        out[j] = 0.0
    for i in range(len(vector)):
        weight = vector[i]
        if weight != 0.0:
            for j in range(len(vector)):
                out[j] += weight * matrix[i, j]
    form = 0.0
    for j in range(len(vector)):
        form += vector[j] * out[j]
    return form


@kernel
def _load(covariance: Array, axis: Array, loadings: Array, count: int) -> bool:
    """Write row `count` of `loadings`, or zeros and give false if the earlier rows leave `axis` certain."""
    out, unhedged = loadings[count], 0.0
    _times(covariance, axis, out)
    held = np.flatnonzero(axis)
    for earlier in range(count):
        shared = 0.0
        for i in held:
            shared += axis[i] * loadings[earlier, i]
        for j in range(len(axis)):
            out[j] -= shared * loadings[earlier, j]
    variance = 0.0
    for i in held:
        variance += axis[i] * out[i]
        unhedged += abs(axis[i]) * math.sqrt(abs(covariance[i, i]))
    random = variance > _ROUNDING * unhedged * unhedged
    for j in range(len(axis)):
        out[j] = out[j] / math.sqrt(variance) if random else 0.0
    return random


@kernel
def _find(f: Array, covariance: Array, h: Array, left: Array, axis: Array, loadings: Array, k: int) -> None:
    """Factor `k`, starting from ``f . X`` or else from the term with the most variance `left`."""
    for i in range(len(f)):
        axis[i] = f[i]
    if k > 0 or not _load(covariance, axis, loadings, k):
        pivot, most = 0, 0.0
        for i in range(len(f)):
            axis[i] = 0.0
            if left[i] > _ROUNDING * covariance[i, i] and left[i] * h[i, i] > _TIE * most:
                pivot, most = i, left[i] * h[i, i]
        axis[pivot] = 1.0 if most > 0.0 else 0.0
        if not _load(covariance, axis, loadings, k):
            return
    if k >= TURNED:
        return
    turned = np.empty(len(f))
    for _ in range(_TURNS):
        _times(h, loadings[k], turned)
        if not _load(covariance, turned, loadings, k):
            _load(covariance, axis, loadings, k)
            return
        for i in range(len(f)):
            axis[i] = turned[i]


@kernel
def _factorise(f: Array, covariance: Array, products: Array, axes: Array) -> tuple[Array, Array]:
    """Loadings and sizes. An axis that is zero, or gives no factor, is found and written to `axes`."""
    n_markets, count, n = axes.shape
    loadings, sizes = np.zeros(axes.shape), np.zeros((n_markets, count + 1))
    h, left, work = np.empty((n, n)), np.empty(n), np.empty(n)
    for m in range(n_markets):
        largest = 1.0
        for i in range(n):
            left[i] = covariance[m, i, i]
            largest = max(largest, left[i])
        rest = 0.0
        for i in range(n):  # tempered, or one very volatile term would swamp the others
            if len(products):
                for j in range(n):
                    h[i, j] = products[m, i, j]
            else:
                for j in range(n):
                    h[i, j] = f[m, i] * f[m, j] * exp(covariance[m, i, j] / largest)
            for j in range(n):
                rest += h[i, j] * covariance[m, i, j]
        for k in range(count):
            if not _load(covariance[m], axes[m, k], loadings[m], k):
                _find(f[m], covariance[m], h, left, axes[m, k], loadings[m], k)
            for i in range(n):
                left[i] -= loadings[m, k, i] ** 2
            if k < TURNED:
                sizes[m, k] = max(_times(h, loadings[m, k], work), 0.0)
                rest -= sizes[m, k]
        sizes[m, count] = max(rest, 0.0)
    return loadings, sizes
