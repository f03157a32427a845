"""Randomised Sobol points, as standard normals."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log, polynomial
from pricing._types import Array

BITS = 52


def power_series(function: Callable[[Array], Array], degree: int) -> tuple[float, ...]:
    """Coefficients, lowest first, of the polynomial through a function's Chebyshev points on [-1, 1]."""
    chebyshev = np.polynomial.chebyshev
    return tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))))


def _quantile_over_centred(t: Array) -> Array:
    # With c = 2u - 1 and w = -log(1 - c^2) in [0, 36], the quantile over c is smooth in t = 32/(w + 12) - 5/3.
    w = 32 / (t + 5 / 3) - 12
    c = np.sqrt(-np.expm1(-w))
    return -special.ndtri(0.5 * np.exp(-w) / (1 + c)) / c


_QUANTILE = power_series(_quantile_over_centred, 29)


@functools.lru_cache(maxsize=8)
def _table(dimensions: int) -> Any:
    from scipy.stats import qmc  # half a second, which only this engine should cost

    # SciPy has no public name for Joe and Kuo's direction numbers; a test checks these against its points.
    return qmc.Sobol(dimensions, scramble=False, bits=32)._sv.astype(np.int64) << (BITS - 32)


def directions(dimensions: int) -> Any:
    """Direction numbers ``(dimensions, 32)``, as integers of `BITS` bits."""
    return _table(max(64, 1 << (dimensions - 1).bit_length()))[:dimensions]


@kernel
def scramble(numbers: Any, noise: Any, used: int) -> Any:
    """The first `used` direction numbers, times a random lower triangular matrix per dimension."""
    out = np.empty(numbers.shape, np.int64)
    for d in range(len(numbers)):
        for i in range(used):
            total = 0
            for row in range(i + 1):
                bit = 1 << (BITS - 1 - row)
                total ^= (bit | (noise[d, row] & (bit - 1))) if numbers[d, i] & bit else 0
            out[d, i] = total
    return out


@kernel
def points(numbers: Any, shifts: Any, start: int, out: Any) -> None:
    """Write the digitally shifted points from `start` on, as integers ``(dimensions, P)``."""
    size = out.shape[1]
    for d in range(len(out)):
        first = shifts[d]
        for bit in range(32):
            first ^= numbers[d, bit] if (start >> bit) & 1 else 0
        out[d, 0] = first
        bit, done = 0, 1
        while done < size:
            number, offset = numbers[d, bit], np.uint64(done)
            for p in range(np.uint64(min(done, size - done))):
                out[d, offset + p] = out[d, p] ^ number
            bit, done = bit + 1, 2 * done


@kernel(fastmath={"contract"})
def normals(integers: Any, out: Array) -> None:
    """The normal quantiles, to 1e-12, of the midpoints of the cells that `integers` number."""
    for p in range(len(out)):
        c = (integers[p] + 0.5) * 2.0 ** (1 - BITS) - 1.0
        out[p] = 32.0 / (12.0 - log((1.0 - c) * (1.0 + c))) - 5.0 / 3.0
    for p in range(len(out)):
        out[p] = ((integers[p] + 0.5) * 2.0 ** (1 - BITS) - 1.0) * polynomial(out[p], _QUANTILE)
