"""The Zarr arrays of a store: the keys of their chunks, and the bytes in them.

Chunks are always read and written whole, so this goes straight to the codecs. Zarr's own calls would add
a millisecond to each, and whether they write an empty chunk is a setting that all threads share.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np
from numpy.typing import NDArray

SIDES = ("default", "v2")
"""Zarr's two ways to name a chunk, ``c.0.1`` and ``0.1``. A store uses one, and its successor the other."""

_CHUNK_NAMES = re.compile(r"c([./]\d+)*"), re.compile(r"\d+(\.\d+)*")
_NUMBERS = re.compile(r"(float|u?int)\d+|bool")
_CRC = numcodecs.CRC32C(location="end")


@dataclass(frozen=True)
class Array:
    """One array, as its Zarr metadata describes it."""

    name: str
    metadata: Mapping[str, Any]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.metadata.get("dimension_names") or ())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.metadata["data_type"]).newbyteorder("<")

    @property
    def fill(self) -> float:
        return float(self.metadata["fill_value"])

    @property
    def side(self) -> int:
        return SIDES.index(self.metadata["chunk_key_encoding"]["name"])

    @property
    def has_our_codecs(self) -> bool:
        return [codec["name"] for codec in self.metadata["codecs"]][1:] == ["blosc", "crc32c"]

    @property
    def is_variable(self) -> bool:
        """Whether it has the form of our data variables, which a coordinate has not."""
        numeric = _NUMBERS.fullmatch(str(self.metadata["data_type"]))
        return bool(numeric and self.has_our_codecs and "long_name" in self.metadata.get("attributes", {}))

    def key(self, position: Mapping[str, int]) -> str:
        """The key of the chunk at a position. A dimension left out is at its first chunk."""
        separator = self.metadata["chunk_key_encoding"]["configuration"]["separator"]
        parts = [str(position.get(dim, 0)) for dim in self.dims]
        if self.side == 0:
            parts.insert(0, "c")
        return f"{self.name}/{separator.join(parts) or 0}"

    def encode(self, values: NDArray[Any]) -> bytes:
        """A chunk that begins with `values`; those at the array's edges are padded."""
        chunk = np.asarray(values, self.dtype)
        if chunk.shape != self.chunks:
            chunk = np.full(self.chunks, self.fill, self.dtype)
            chunk[tuple(map(slice, np.shape(values)))] = values
        return bytes(_CRC.encode(numcodecs.Blosc("lz4", 5, numcodecs.Blosc.SHUFFLE).encode(chunk.ravel())))

    def decode(self, content: bytes | None) -> NDArray[Any] | None:
        """A whole chunk, read-only; None if it fails its checksum or has another size."""
        if (packed := _checked(content)) is None:
            return None
        try:
            return np.frombuffer(numcodecs.blosc.decompress(packed), self.dtype).reshape(self.chunks)
        except (RuntimeError, ValueError):
            return None


def arrays_of(root: Mapping[str, Any]) -> dict[str, Array]:
    nodes = root["consolidated_metadata"]["metadata"].items()
    return {name: Array(name, node) for name, node in nodes if node["node_type"] == "array"}


def side_of_chunk(name: str) -> int | None:
    """The side to which a file in an array's folder belongs; None if it is no chunk."""
    return next((side for side, pattern in enumerate(_CHUNK_NAMES) if pattern.fullmatch(name)), None)


def checksum(content: bytes) -> int:
    """The checksum that ends a chunk."""
    return int.from_bytes(content[-4:], "little")


def is_whole(content: bytes | None) -> bool:
    return _checked(content) is not None


def _checked(content: bytes | None) -> Any:
    try:
        return _CRC.decode(content) if content is not None and len(content) > 4 else None
    except RuntimeError:
        return None
