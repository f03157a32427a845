"""Recognising a store of ours by its root file."""

import json
from collections.abc import Mapping
from typing import Any

from store._errors import StoreError, UnreadableRoot
from store._format.files import Files
from store._format.inputs import rejoin
from store._format.layout import FORMAT_VERSION, LEDGER, PRODUCT, ROOT


def read_root(files: Files, key: str = ROOT, spare: Mapping[str, bytes] | None = None) -> dict[str, Any]:
    """The content of the root file or of a copy, with the attributes that are kept apart.

    `spare` holds inputs by key, in case the store has lost its own.
    """
    root = read_bare_root(files, key)
    return root | {"attributes": rejoin(root["attributes"], files, spare or {})}


def read_bare_root(files: Files, key: str = ROOT) -> dict[str, Any]:
    """The content of the root file, once it is known to be a store of ours that this version reads."""
    where, content = files.location, files.read(key)
    mend = "`sweep run` with its study repairs it if it can, and --overwrite replaces it"
    if content is None:
        if is_marked(files):
            raise UnreadableRoot(
                f"{where} has no {ROOT}: `sweep run` has yet to create it, or must repair it"
            )
        raise StoreError(
            f"{where} {'is not a basket-sweep store' if files.children() else 'is missing or empty'}"
        )
    try:
        root = json.loads(content)
        ours = root["zarr_format"] and root.get("attributes", {}).get("product") == PRODUCT
    except (ValueError, KeyError, TypeError):
        if is_marked(files):
            raise UnreadableRoot(f"{where} has a damaged {ROOT}: {mend}") from None
        ours = False
    if not ours and is_marked(files):
        raise StoreError(
            f"{where} is not a basket-sweep store any more: its {ROOT} has lost the study, as it does when "
            f"xarray appends a dataset without the store's attrs. Move {ROOT} away, and `sweep run` with "
            "the study restores it"
        )
    if not ours:
        raise StoreError(f"{where} is not a basket-sweep store")
    if (version := root["attributes"].get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise StoreError(
            f"{where} has format version {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade basket-sweep"
        )
    if not {"status", "reference_status"} <= set(
        (root.get("consolidated_metadata") or {}).get("metadata", ())
    ):
        raise UnreadableRoot(
            f"{where} has lost its consolidated metadata: run zarr.consolidate_metadata on it"
        )
    return root


def is_marked(files: Files) -> bool:
    """Whether a run has claimed the place. That says nothing about whose its other files are."""
    return any(name.startswith(PRODUCT) for name in files.children(LEDGER))
