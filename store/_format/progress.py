"""How far a store is, and what went wrong in it."""

import json
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from store._format.chunks import Chunks
from store._format.files import concurrently
from store._format.layout import PENDING, STATUSES
from store._format.ledger import Record, ledgers
from store._format.ownership import strangers

MAX_REASONS = 1000


@dataclass(frozen=True)
class Progress:
    """The state of a store, from its ledger."""

    rows: list[str]  # the pricers, then "reference"
    counts: NDArray[np.int64]  # cells, by row and status
    reasons: Counter[tuple[str, int, str]]  # cells, by who, status and why
    done: NDArray[np.bool_]  # by block
    damaged: list[str]  # keys of the files that verification rejected


def records(chunks: Chunks) -> dict[int, Record | None]:
    """Every record, by block; None for one that is damaged or another store's."""
    numbers = chunks.ledger.numbers()
    return dict(zip(numbers, concurrently(chunks.ledger.read, numbers), strict=True))


def verified(chunks: Chunks, found: dict[int, Record | None]) -> dict[int, list[str]]:
    """The damaged chunks of each block that has some, among those with these records."""
    whole = {number: record for number, record in found.items() if record}
    lost = concurrently(lambda number: chunks.damaged(number, whole[number]), whole)
    return {number: keys for number, keys in zip(whole, lost, strict=True) if keys}


def survey(chunks: Chunks, *, verify: bool = False) -> Progress:
    """Read every record and piece. With `verify`, a block is done only if its chunks pass their checksums."""
    rows = [pricer["label"] for pricer in json.loads(chunks.attrs["pricers"])] + ["reference"]
    counts = np.zeros((len(rows), len(STATUSES)), dtype=np.int64)
    reasons: Counter[tuple[str, int, str]] = Counter()

    def add(cells: list[list[int]], listed: list[tuple[str, int, str, int]]) -> None:
        counts[:, : len(cells[0])] += np.array(cells)  # format 1 knew fewer statuses
        for who, status, why, count in listed:
            known = (who, status, why) in reasons or len(reasons) < MAX_REASONS
            reasons[who, status, why if known else "other reasons"] += count

    pieces, found = chunks.ledger.pieces(), records(chunks)
    lost = verified(chunks, found) if verify else {}
    damaged = [f"{folder} (another store's)" for folder in strangers(chunks, ledgers(chunks.files))]
    damaged += chunks.damaged_coordinates() if verify else []
    done = np.zeros(len(chunks.blocks), dtype=bool)
    for number, record in found.items():
        if record is None or number in lost:
            damaged += lost.get(number, [f"the record of block {number}"])
        else:
            done[number] = True
            add(record.counts, record.reasons)
    for number in {span.block for span in pieces if not done[span.block]}:
        for piece in chunks.pieces(chunks.blocks.whole(number), pieces):
            add(piece.counts(), piece.listed_reasons())
    counts[:, PENDING] += math.prod(chunks.blocks.shape) - counts.sum(axis=1)
    return Progress(rows, counts, reasons, done, damaged)
