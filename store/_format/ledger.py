"""The record of which blocks are done, and the partial results of blocks that are not.

These files lie in a Zarr group with no arrays, so Zarr and xarray pass them by. Each store has a folder of
its own there, named by its side and its identifier, so that a listing tells whose records they are.
"""

import dataclasses
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._format.arrays import arrays_of
from store._format.blocks import Span
from store._format.files import Files, concurrently
from store._format.layout import LEDGER

PER_FOLDER = 1000
ROOT_COPY = "root.json"
FOLDER = re.compile(r"[ab]-[0-9a-f]{32}")

_RECORD = re.compile(r".*/(\d+)\.json")
_PIECE = re.compile(r".*/(\d+)/(\d+)-(\d+)-(\d+)\.npz")
_PART = re.compile(r".*/(\d+)-(\d+)\.npz")

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Record:
    """What one finished block holds. It is written after all of the block's chunks."""

    variables: list[str]  # those with a chunk written
    counts: list[list[int]]  # cells by status: a row per pricer, and the last for the reference
    reasons: list[tuple[str, int, str, int]]  # who, status, why, cells
    checksums: dict[str, int] = field(default_factory=dict)  # by variable; format 1 has none
    revision: int = 0
    store_id: str = ""

    def encode(self) -> bytes:
        return json.dumps(dataclasses.asdict(self)).encode()


def ledger_folder(root: Mapping[str, Any]) -> str:
    attrs = root["attributes"]
    if attrs["format_version"] == 1:
        return LEDGER
    return f"{LEDGER}/{'ab'[arrays_of(root)['status'].side]}-{attrs['store_id']}"


def ledgers(files: Files) -> dict[str, int]:
    """The folder of every store that has left one, with its side."""
    names = files.children(LEDGER)
    found = {f"{LEDGER}/{name}": "ab".index(name[0]) for name in names if FOLDER.fullmatch(name)}
    return found | ({LEDGER: 0} if {"done", "parts"} & set(names) else {})


class Ledger:
    """Reads one store's ledger, and gives a writer the keys and the contents of its files."""

    def __init__(self, files: Files, root: Mapping[str, Any]) -> None:
        self._files, self.folder, self.store_id = files, ledger_folder(root), root["attributes"]["store_id"]
        self.root_key = f"{self.folder}/{ROOT_COPY}"

    def numbers(self) -> list[int]:
        """The blocks that have a record."""
        return sorted(int(found[1]) for found in self._find("done", _RECORD))

    def records(self) -> dict[int, Record | None]:
        """Every record, by block, as `read` gives it."""
        numbers = self.numbers()
        return dict(zip(numbers, concurrently(self.read, numbers), strict=True))

    def read(self, number: int) -> Record | None:
        """The block's record; None if it has none, or one that is damaged or another store's."""
        record = self.read_any(number)
        return record if record and record.store_id == self.store_id else None

    def read_any(self, number: int) -> Record | None:
        """As `read`, but of any store: those of format 1 all kept their records in one folder."""
        content = self._files.read(self.key(number))
        try:
            return Record(**json.loads(content or b""))
        except (ValueError, TypeError):
            return None

    def key(self, number: int) -> str:
        return f"{self.folder}/done/{number // PER_FOLDER}/{number}.json"

    def pieces(self, number: int | None = None) -> list[Span]:
        """The spans that have saved results, in one block or in all."""
        found = self._find("pieces" if number is None else f"pieces/{number}", _PIECE)
        return [Span(*map(int, each.groups())) for each in found]

    def piece_key(self, span: Span) -> str:
        return f"{self.folder}/pieces/{span.block}/{span.start}-{span.stop}-{span.revision}.npz"

    def parts(self, number: int, market: str) -> list[range]:
        """The saved parts of one market's reference, as ranges of its blocks of paths."""
        return [range(*map(int, each.groups())) for each in self._find(f"parts/{number}/{market}", _PART)]

    def part_key(self, number: int, market: str, paths: range) -> str:
        return f"{self.folder}/parts/{number}/{market}/{paths.start}-{paths.stop}.npz"

    def load(self, key: str) -> Arrays | None:
        """A piece or a part; None if the file is missing or fails its checksum."""
        content = self._files.read(key)
        try:
            return dict(np.load(io.BytesIO(content), allow_pickle=False)) if content else None
        except MemoryError:
            raise
        except Exception:  # a damaged archive raises many kinds of error
            return None

    def _find(self, folder: str, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        return list(filter(None, map(pattern.fullmatch, self._files.keys(f"{self.folder}/{folder}"))))


def archive(arrays: Arrays) -> bytes:
    """What `Ledger.load` reads."""
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    return content.getvalue()
