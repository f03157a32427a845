"""Which paths make the next round of a run, and how they are cut into blocks.

The cuts between chunks decide the random numbers of `plain` and the order of every sum, so they are part
of the reference's version. They depend on the size of the market and on the settings, never on a timing.
"""

from typing import Any, NamedTuple

from pricing._conditional.replicates import REPLICATES, TILE, Chunk
from pricing._reference.greeks import order_of
from pricing._reference.settings import Settings
from pricing._types import Mask

_CHUNK_WORK = 2**25  # in units of about one term on one path
_LARGEST = 2**19  # paths in a chunk, so that 1e9 paths are thousands of blocks in any market
_CHUNKS = 128  # of each replicate in one round, at most
_MATRIX_ELEMENTS = 2**22  # of one strike's Hessians in a chunk; the same without Greeks, which move no price
_HESSIAN_ELEMENTS = 2**22  # of all strikes in a chunk


class Block(NamedTuple):
    """Work that can be done anywhere: some chunks, for the strikes with the indices `cells`."""

    cells: Any
    chunks: list[Chunk]


def first_paths(settings: Settings, lognormal: bool) -> int:
    """How many paths are run before a cell may stop."""
    return 1024 if lognormal and settings.engine == "conditional" else 4096


def blocks(
    done: int, cells: Any, apart: Mask, n_terms: int, settings: Settings, lognormal: bool
) -> list[Block]:
    """The round that follows `done` paths of each replicate, for the strikes that are still running.

    A run to a tolerance doubles its paths, and one of a fixed length needs no pause between rounds.
    """
    work = (32 + n_terms + n_terms**2 // 200) * (1 if lognormal else 4)
    largest = min(_LARGEST, max(TILE, 1 << (_CHUNK_WORK // work).bit_length() >> 1))
    step = _CHUNKS * largest
    if not settings.paths:
        step = min(max(done, first_paths(settings, lognormal) // REPLICATES), step)
    chunks = _chunks(done, step, settings.paths or settings.max_paths, largest, n_terms)

    def work_of(strikes: Any) -> int:
        per_strike = 4 + (0, 4 + n_terms, 8 + work)[order_of(settings.greeks)]
        return chunks[0].paths * (work * (1 + int(apart[strikes].sum())) + per_strike * len(strikes))

    groups = [cells]
    matrices = len(chunks[0].replicates) * n_terms**2 if order_of(settings.greeks) == 2 else 0
    while len(groups[0]) > 1 and (
        len(groups[0]) * matrices > _HESSIAN_ELEMENTS or max(map(work_of, groups)) > 4 * _CHUNK_WORK
    ):
        width = (len(groups[0]) + 1) // 2
        groups = [cells[k : k + width] for k in range(0, len(cells), width)]
    length = max(1, min(_CHUNK_WORK // max(map(work_of, groups)), _LARGEST // chunks[0].paths))
    return [Block(group, chunks[c : c + length]) for group in groups for c in range(0, len(chunks), length)]


def _chunks(done: int, step: int, limit: int, largest: int, n_terms: int) -> list[Chunk]:
    """Up to `step` more paths of each replicate. The first few replicates take the remainder of `limit`."""
    each, extra = divmod(limit, REPLICATES)
    chunks = []
    for replicates, last in ((range(extra), each + 1), (range(extra, REPLICATES), each)):
        end = min(done + step, last)
        for start in range(done, end, largest):
            size = min(largest, end - start)
            count = max(1, min(TILE >> (size - 1).bit_length(), _MATRIX_ELEMENTS // n_terms**2))
            chunks += [
                Chunk(replicates[r : r + count], start, size) for r in range(0, len(replicates), count)
            ]
    return chunks
