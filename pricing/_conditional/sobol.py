"""Sobol points under a random digital shift, as standard normals.

The shift alone makes each point uniform. A full scramble was measured to be no better with many factors,
and far worse with one or two, where shifted points are a trapezoid rule.
"""

import contextlib
import functools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import scipy
from numpy.polynomial import chebyshev
from scipy import special

from pricing._conditional.replicates import REPLICATES, TILE, Chunk
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log, polynomial
from pricing._types import Array

BITS = 52


def _quantile_over_centred(t: Any) -> Any:
    # With c = 2u - 1 and w = -log(1 - c^2) < 36, the quantile over c is smooth in t = 32/(w + 12) - 5/3.
    w = 32 / (t + 5 / 3) - 12
    c = np.sqrt(-np.expm1(-w))
    return -special.ndtri(0.5 * np.exp(-w) / (1 + c)) / c


_QUANTILE = tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(_quantile_over_centred, 29))))


_SCIPY_FILE = Path(scipy.__file__).with_name("stats") / "_sobol_direction_numbers.npz"
_CHECKSUMS = {"poly": 1451351518, "vinit": 2302779438}


def _initial_numbers() -> list[Any]:
    """From a private file of SciPy, which has no public name for them. Other numbers would move prices."""
    with contextlib.suppress(OSError, KeyError, ValueError, BadZipFile), np.load(_SCIPY_FILE) as data:
        arrays = [np.ascontiguousarray(data[name], "<i8") for name in _CHECKSUMS]
        if [zlib.crc32(array.data) for array in arrays] == list(_CHECKSUMS.values()):
            return arrays
    raise ImportError(
        f"SciPy {scipy.__version__} does not have the expected Sobol direction numbers in {_SCIPY_FILE}: "
        "install SciPy 1.17, or upgrade basket-sweep"
    )


@functools.lru_cache(maxsize=8)
def _table(dimensions: int) -> Any:
    """Joe and Kuo's direction numbers, by the recurrence of Bratley and Fox.

    A test checks them against SciPy's points.
    """
    polynomials, first = (array[:dimensions] for array in _initial_numbers())
    degrees, rows = np.frexp(polynomials)[1] - 1, np.arange(dimensions)
    numbers = np.zeros((dimensions, 32), dtype=np.int64)
    numbers[:, : first.shape[1]] = first
    for bit in range(1, 32):
        new = numbers[rows, np.maximum(bit - degrees, 0)]
        for back in range(1, min(bit, degrees.max()) + 1):
            taken = (back <= degrees) * (polynomials >> np.maximum(degrees - back, 0) & 1)
            new ^= taken * (numbers[:, bit - back] << back)
        numbers[:, bit] = np.where(bit < degrees, numbers[:, bit], new)
    numbers[0] = 1
    return numbers << (BITS - 1 - np.arange(32))


def directions(dimensions: int) -> Any:
    """Direction numbers ``(dimensions, 32)``, as integers of `BITS` bits."""
    return _table(max(64, dimensions))[:dimensions]


class SobolPoints:
    """A shifted sequence for each replicate, and one more for fitting controls."""

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        self.numbers = directions(dimensions)
        self.shifts = rng.integers(2**BITS, size=(REPLICATES + 1, dimensions))

    def tiles(self, chunk: Chunk) -> Iterator[tuple[Any, int]]:
        """Integers ``(dimensions, replicates x s)``, and how many of each replicate's ``s`` are wanted."""
        shifts = self.shifts[chunk.replicates.start : chunk.replicates.stop]
        size = min(TILE, 1 << (chunk.size - 1).bit_length())
        integers = np.empty((len(self.numbers), len(shifts), size), np.int64)
        for done in range(0, chunk.size, size):
            points(self.numbers, shifts, chunk.start + done, integers)
            yield integers.reshape(len(integers), -1), chunk.size - done


@kernel
def points(numbers: Any, shifts: Any, start: int, out: Any) -> None:
    """Write the points from `start` on, under each row of `shifts`, as integers ``(dimensions, rows, s)``.

    Point ``i`` is the shift XOR the direction numbers of the bits that are set in ``i``. So each next
    power of two of points is the ones before it XOR one number.
    """
    size = out.shape[2]
    for d in range(len(out)):
        first = 0
        for bit in range(32):
            first ^= numbers[d, bit] if (start >> bit) & 1 else 0
        out[d, 0, 0] = first ^ shifts[0, d]
        bit, done = 0, 1
        while done < size:
            number, offset = numbers[d, bit], np.uint64(done)
            for p in range(np.uint64(min(done, size - done))):
                out[d, 0, offset + p] = out[d, 0, p] ^ number
            bit, done = bit + 1, 2 * done
        for row in range(1, len(shifts)):
            change = shifts[row, d] ^ shifts[0, d]
            for p in range(size):
                out[d, row, p] = out[d, 0, p] ^ change


@kernel(fastmath={"contract"})
def normals(integers: Any, out: Array) -> None:
    """The normal quantiles, to 1e-12, of the midpoints of the cells that `integers` number."""
    for p in range(len(out)):
        c = (integers[p] + 0.5) * 2.0 ** (1 - BITS) - 1.0
        out[p] = 32.0 / (12.0 - log((1.0 - c) * (1.0 + c))) - 5.0 / 3.0
    for p in range(len(out)):
        out[p] = ((integers[p] + 0.5) * 2.0 ** (1 - BITS) - 1.0) * polynomial(out[p], _QUANTILE)
