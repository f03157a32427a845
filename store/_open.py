"""Opening a store."""

import json
from typing import Any

import xarray as xr

from store._errors import StoreError
from store._files import Files, PathLike
from store._layout import FORMAT_VERSION, LEDGER, PRODUCT, ROOT, blocks_of
from store._ledger import Ledger


def read_root(files: Files) -> dict[str, Any]:
    """The content of the root file, once it is known to be a store of ours that this version reads."""
    content = files.read(ROOT)
    if content is None:
        children = files.children()
        if any(name.startswith(PRODUCT) for name in files.children(LEDGER)):
            raise StoreError(
                f"{files.location} holds no results yet: `sweep run` has not finished creating it"
            )
        raise StoreError(
            f"{files.location} {'is not a basket-sweep store' if children else 'is missing or empty'}"
        )
    try:
        root = json.loads(content)
        ours = root["attributes"]["product"] == PRODUCT
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise StoreError(f"{files.location} is not a basket-sweep store, or its {ROOT} is damaged")
    if (version := root["attributes"].get("format_version")) != FORMAT_VERSION:
        raise StoreError(
            f"{files.location} has format version {version}, and this release reads {FORMAT_VERSION}: "
            "upgrade basket-sweep"
        )
    if not root.get("consolidated_metadata"):
        raise StoreError(
            f"{files.location} has lost its consolidated metadata: run zarr.consolidate_metadata on it"
        )
    return root


def open(path: PathLike) -> xr.Dataset:
    """Open a store lazily, finished or not.

    The result is that of `xarray.open_zarr`, with one more attribute: ``partial`` is 1 while some
    cells are still pending. Nothing that the store names is imported or run.

    Raises
    ------
    StoreError
        If there is no store of a known format at `path`.
    """
    files = Files(path)
    root = read_root(files)
    ledger = Ledger(files, root["attributes"]["store_id"])
    partial = sum(1 for _ in ledger.numbers()) < len(blocks_of(root))
    try:
        dataset = xr.open_zarr(files.location, consolidated=True, zarr_format=3)
    except (ValueError, RuntimeError) as error:
        raise StoreError(f"{files.location} has damaged coordinates or metadata: {error}") from None
    if partial:  # a copy made by xarray has every result and no ledger
        partial = bool(files.children(f"{LEDGER}/done")) or not dataset["status"].all()
    return dataset.assign_attrs(partial=int(partial))
