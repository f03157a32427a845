"""Opening a store."""

import uuid

import dask.array
import numpy as np
import xarray as xr

from store._errors import StoreError, damaged
from store._format.chunks import Chunks
from store._format.files import PathLike, concurrently
from store._format.inputs import APART
from store._format.layout import LEDGER
from store._format.ledger import ledgers
from store._format.ownership import strangers
from store._format.reading import Stored

LAYER = "stored"
"""What the name of a variable's Dask array begins with, for as long as it is the one in the store."""


def open(path: PathLike) -> xr.Dataset:
    """Open a store lazily, finished or not.

    The result is that of `xarray.open_zarr`, with one more attribute: ``partial`` is 1 while some
    cells are still pending. Reading a chunk that is lost raises a `StoreError`, where plain xarray would
    give NaN. Nothing that the store names is imported or run.

    Raises
    ------
    StoreError
        If there is no store of a known format at `path`, or it is damaged.
    """
    chunks = Chunks(path)
    where, present = chunks.files.location, ledgers(chunks.files)
    if chunks.ledger.folder in present:
        partial = _finished_blocks(chunks, present) < len(chunks.blocks)
        if lost := chunks.damaged_coordinates():
            raise StoreError(f"{where} is damaged ({lost[0]}): `sweep run` with its study repairs it")
        dataset = _checked(_plain(where, lazily=False), chunks, complete=not partial)
    else:  # a copy made by xarray has every result, but no ledger and no promise of checksums
        _finished_blocks(chunks, present)
        dataset = _plain(where, lazily=True)
        partial = not dataset["status"].all()
    # Format 1 has text of varying length, which xarray reads as a type that much of it cannot handle.
    for name, labels in dataset.coords.items():
        if labels.dtype.kind in "OT":
            dataset.coords[name] = labels.dims, np.array(labels.values.tolist())
    dataset.attrs = {key: value for key, value in chunks.attrs.items() if key not in (APART, "coordinates")}
    return dataset.assign_attrs(partial=int(partial))


def _finished_blocks(chunks: Chunks, present: dict[str, int]) -> int:
    """How many there are, once it is known that no other store's results lie among them."""
    ledger, numbers = chunks.ledger, chunks.ledger.numbers()
    mixed = bool(strangers(chunks, present))
    if ledger.folder == LEDGER:
        records = concurrently(ledger.read_any, numbers)
        mixed = mixed or any(record and record.store_id != ledger.store_id for record in records)
    if mixed:
        raise damaged(chunks.files.location, "it was copied over another, whose results are still in it")
    return len(numbers)


def _plain(location: str, lazily: bool) -> xr.Dataset:
    try:
        return xr.open_zarr(location, consolidated=True, zarr_format=3, chunks={} if lazily else None)
    except (ValueError, RuntimeError) as error:
        raise StoreError(f"{location} has damaged coordinates or metadata: {error}") from None


def _checked(dataset: xr.Dataset, chunks: Chunks, complete: bool) -> xr.Dataset:
    """The dataset with its coordinates in memory, and its variables read by `Stored`."""
    concurrently(xr.Variable.load, dataset.coords.variables.values())
    for name, array in chunks.variables.items():
        dataset.variables[name].data = dask.array.from_array(
            Stored(chunks.files, chunks.ledger, chunks.blocks, array, complete),
            array.chunks,
            f"{LAYER}-{name}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * len(array.dims), array.dtype),
        )
    return dataset


def stored_as(variable: xr.Variable) -> Stored | None:
    """The store's variable that this one is, unchanged; otherwise None.

    Dask renames an array at every operation, so one that has the name that `open` gave it is untouched.
    """
    if variable.chunks is None or not (name := variable.data.name).startswith(f"{LAYER}-"):
        return None
    found = variable.data.dask.layers.get(f"original-{name}", {}).get(f"original-{name}")
    return found if isinstance(found, Stored) else None
