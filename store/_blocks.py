"""The division of a grid into blocks. A block is one chunk of every variable."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Blocks:
    """Blocks of shape `size` over a grid of shape `shape`, numbered in C order."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    size: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """How many blocks lie along each dimension."""
        return tuple(-(-length // size) for length, size in zip(self.shape, self.size, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, number: int) -> dict[str, int]:
        """The block's place along each dimension, counted in blocks."""
        return dict(zip(self.dims, map(int, np.unravel_index(number, self.counts)), strict=True))

    def region(self, number: int) -> dict[str, slice]:
        """The grid points that the block covers."""
        places = zip(self.position(number).items(), self.size, self.shape, strict=True)
        return {dim: slice(at * size, min((at + 1) * size, length)) for (dim, at), size, length in places}
