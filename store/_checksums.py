"""Telling whether a chunk is whole, without decoding it."""

from collections.abc import Mapping
from typing import Any

import numcodecs

from store._files import Files


def checksum_holds(content: bytes | None) -> bool:
    if content is None or len(content) <= 4:
        return False
    try:
        numcodecs.CRC32C(location="end").decode(content)
    except RuntimeError:
        return False
    return True


def damaged_coordinates(files: Files, root: Mapping[str, Any]) -> list[str]:
    """The keys of the coordinates' chunks that are missing, which would read as zeros, or are corrupt."""
    others = root["attributes"].get("coordinates", "").split()
    arrays = root["consolidated_metadata"]["metadata"].items()
    keys = [
        f"{name}/c/0" for name, array in arrays if name in others or array.get("dimension_names") == [name]
    ]
    return [key for key in keys if not checksum_holds(files.read(key))]
