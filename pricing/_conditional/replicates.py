"""Independent copies of a simulation, the pieces in which they are run, and what a piece gives."""

from typing import NamedTuple

import numpy as np

from pricing._types import Array

REPLICATES = 32
"""Independent copies of the simulation. The scatter of their means gives the standard error."""

TILE = 1024
"""Paths that the conditional engine works on together; their arrays stay in the cache."""


class Chunk(NamedTuple):
    """The same `size` consecutive paths of each of some replicates.

    `start` is a multiple of a power of two that is at least `size`. Several replicates go together only if
    they fit in one `TILE`.
    """

    replicates: range
    start: int
    size: int

    @property
    def paths(self) -> int:
        return len(self.replicates) * self.size


class Means(NamedTuple):
    """Estimates of undiscounted calls ``V``, and of ``f_k dV/df_k`` and ``f_k f_l d2V/df_k df_l``.

    The first two axes are strikes and replicates. A derivative that was not asked for has no elements.
    """

    calls: Array  # (k, r)
    gradients: Array  # (k, r, N)
    hessians: Array  # (k, r, N, N)

    @classmethod
    def zeros(cls, n_strikes: int, chunk: Chunk, n_terms: int, order: int) -> "Means":
        shape = n_strikes, len(chunk.replicates)
        first, second = (n_terms if order >= 1 else 0), (n_terms if order == 2 else 0)
        return cls(np.zeros(shape), np.zeros((*shape, first)), np.zeros((*shape, second, second)))


def replicate_sums(x: Array, weights: Array, count: int) -> Array:
    """The weighted sums ``(count, N)`` of `x` ``(N, P)``, over the paths of each replicate of a tile."""
    return np.einsum("krp,rp->rk", x.reshape(len(x), count, -1), weights.reshape(count, -1))
