"""The record of which blocks are done, and the partial results of blocks that are not.

A block's record is written after all of its chunks. These files lie in a Zarr group with no
arrays, so Zarr and xarray pass them by.
"""

import dataclasses
import io
import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from store._files import Files
from store._layout import LEDGER

PER_FOLDER = 1000


@dataclass(frozen=True)
class Record:
    """What one finished block holds."""

    variables: list[str]  # those with a chunk written
    counts: list[list[int]]  # cells by status: a row per pricer, and the last for the reference
    reasons: list[tuple[str, int, str, int]]  # who, status, why, cells


class Ledger:
    def __init__(self, files: Files, store_id: str) -> None:
        self._files, self._store_id = files, store_id

    def numbers(self) -> Iterator[int]:
        """The blocks that have a record."""
        for folder in self._files.children(f"{LEDGER}/done"):
            for name in self._files.children(f"{LEDGER}/done/{folder}"):
                if name.endswith(".json") and name[:-5].isdigit():
                    yield int(name[:-5])

    def read(self, number: int) -> Record | None:
        """The block's record; None if it has none, or one that is damaged or from an overwritten store."""
        try:
            content = json.loads(self._files.read(self._key(number)) or b"")
            return Record(**content) if content.pop("store_id") == self._store_id else None
        except (ValueError, KeyError, TypeError, AttributeError):
            return None

    def write(self, number: int, record: Record) -> None:
        content = {"store_id": self._store_id, **dataclasses.asdict(record)}
        self._files.write(self._key(number), json.dumps(content).encode())

    def forget(self, number: int) -> None:
        self._files.remove(self._key(number))

    def save_part(self, number: int, name: str, **arrays: NDArray[np.float64]) -> None:
        """Keep a partial result of an unfinished block."""
        content = io.BytesIO()
        np.savez(content, **arrays)  # type: ignore[arg-type]
        self._files.write(f"{self._parts(number)}/{name}.npz", content.getvalue())

    def load_part(self, number: int, name: str) -> dict[str, NDArray[np.float64]] | None:
        """A partial result; None if it is missing or fails its checksum."""
        content = self._files.read(f"{self._parts(number)}/{name}.npz")
        try:
            return dict(np.load(io.BytesIO(content), allow_pickle=False)) if content else None
        except Exception:  # a damaged archive raises many kinds of error
            return None

    def drop_parts(self, number: int) -> None:
        self._files.remove(self._parts(number))

    def _key(self, number: int) -> str:
        return f"{LEDGER}/done/{number // PER_FOLDER}/{number}.json"

    def _parts(self, number: int) -> str:
        return f"{LEDGER}/parts/{self._store_id}-{number}"
