"""The division of a grid into blocks, the unit of storage, and of blocks into spans, the unit of work."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

COLUMN_DIMS = ("strike", "moneyness", "strike_index", "kind")
"""The dimensions along which the market stays the same. A *column* is one strike and kind."""


class Span(NamedTuple):
    """The markets `start` to `stop` of a block, counted in C order, with all of the block's columns."""

    block: int
    start: int
    stop: int
    revision: int = 0  # how many times the block has been finished before

    @property
    def markets(self) -> int:
        return self.stop - self.start

    def between(self, start: int, stop: int) -> "Span":
        return self._replace(start=start, stop=stop)

    def gaps(self, spans: Iterable["Span"]) -> list["Span"]:
        """What `spans` leave of this one."""
        found, reached = [], self.start
        for span in (*sorted(spans), self.between(self.stop, self.stop)):
            if span.start > reached:
                found.append(self.between(reached, span.start))
            reached = max(reached, span.stop)
        return found


@dataclass(frozen=True)
class Blocks:
    """Blocks of shape `size` over a grid of shape `shape`, numbered in C order.

    A block is one chunk of every variable.
    """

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

    def number(self, position: Mapping[str, Any]) -> Any:
        """The block at a position, or those at arrays of them. A dimension left out is at its first block."""
        number = 0
        for dim, count in zip(self.dims, self.counts, strict=True):
            number = number * count + position.get(dim, 0)
        return number

    def places(self, index: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """For arrays of grid points: the block of each, and its market and its column there."""
        position, market, column = {}, 0, 0
        for dim, length, size in zip(self.dims, self.shape, self.size, strict=True):
            position[dim], within = np.divmod(index[dim], size)
            side = np.minimum(size, length - position[dim] * size)
            if dim in COLUMN_DIMS:
                column = column * side + within
            else:
                market = market * side + within
        return self.number(position), market, column

    def region(self, number: int) -> dict[str, slice]:
        """The grid points that the block covers."""
        places = zip(self.position(number).items(), self.size, self.shape, strict=True)
        return {dim: slice(at * size, min((at + 1) * size, length)) for (dim, at), size, length in places}

    def lengths(self, number: int) -> tuple[dict[str, int], dict[str, int]]:
        """The block's length along each dimension of its markets, and along each of its columns."""
        lengths = {dim: part.stop - part.start for dim, part in self.region(number).items()}
        columns = {dim: length for dim, length in lengths.items() if dim in COLUMN_DIMS}
        return {dim: length for dim, length in lengths.items() if dim not in columns}, columns

    def whole(self, number: int, revision: int = 0) -> Span:
        return Span(number, 0, math.prod(self.lengths(number)[0].values()), revision)

    def scenarios(self, span: Span) -> int:
        return span.markets * math.prod(self.lengths(span.block)[1].values())
