"""Opening a store."""

import uuid

import dask.array
import numpy as np
import xarray as xr
import zarr

from store._errors import StoreError, changed, damaged
from store._format.files import PathLike, concurrently
from store._format.inputs import APART
from store._format.layout import LEDGER
from store._format.ledger import ledgers
from store._format.reader import StoreReader
from store._format.reading import Stored
from store._format.snapshot import Snapshot
from store._format.unrecorded import Unrecorded

LAYER = "stored"
"""What the name of a variable's Dask array begins with, for as long as it is the one in the store."""

ATTEMPTS = 3  # to open a store that is replaced meanwhile


def open(path: PathLike) -> xr.Dataset:
    """Open a store lazily, finished or not.

    The result is that of `xarray.open_zarr`, with one more attribute: ``partial`` is 1 while some
    cells are still pending. It shows the results that were there when it was opened. Reading a chunk that is
    lost, or has been replaced since, raises a `StoreError`, where plain xarray would give NaN or another
    study's prices. Nothing that the store names is imported or run.

    Raises
    ------
    StoreError
        If there is no store of a known format at `path`, or it is damaged.
    """
    for _ in range(ATTEMPTS):
        store = StoreReader(path)
        try:
            dataset = _dataset(store)
        except StoreError:
            if store.is_current():
                raise
        else:
            if store.is_current():  # so it has been all along, and every file that was read is its own
                return dataset
    raise changed(store.location)


def _dataset(store: StoreReader) -> xr.Dataset:
    if _is_mixed(store):
        raise damaged(store.location, "it was copied over another, whose results are still in it")
    # A copy made by xarray has every result, but no ledger and no promise of checksums.
    snapshot = Snapshot(store) if store.ledger.folder in ledgers(store.files) else None
    if snapshot and (lost := store.damaged_coordinates()):
        raise StoreError(f"{store.location} is damaged ({lost[0]}): `sweep run` with its study repairs it")
    dataset = _plain(store)
    plain = {name: variable.copy(deep=False) for name, variable in dataset.variables.items()}
    for name in map(str, dataset.data_vars):
        variable = dataset.variables[name]
        if name in store.arrays and name not in store.variables and not variable.attrs:
            variable.load()  # a parameter that only some cases have
            continue
        recorded = snapshot is not None and name in store.variables
        variable.data = dask.array.from_array(
            Stored(snapshot, store.arrays[name]) if snapshot and recorded else Unrecorded(store, plain, name),
            variable.encoding["chunks"],
            f"{LAYER}-{name}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
    partial = len(snapshot.finished) < len(store.blocks) if snapshot else not dataset["status"].all()
    # Format 1 has text of varying length, which xarray reads as a type that much of it cannot handle.
    for key, labels in dataset.coords.items():
        if labels.dtype.kind in "OT":
            dataset.coords[key] = labels.dims, np.array(labels.values.tolist())
    dataset.attrs = {key: value for key, value in store.attrs.items() if key not in (APART, "coordinates")}
    dataset.encoding["source"] = store.location
    return dataset.assign_attrs(partial=int(partial))


def _is_mixed(store: StoreReader) -> bool:
    """Whether another store's results lie among its own."""
    ledger = store.ledger
    records = concurrently(ledger.read_any, ledger.numbers()) if ledger.folder == LEDGER else []
    return bool(store.strangers()) or any(each and each.store_id != ledger.store_id for each in records)


def _plain(store: StoreReader) -> xr.Dataset:
    """The dataset as xarray opens it, with its coordinates in memory."""
    # Given as text, a local name with `::` would be taken for a chain of URLs.
    source = zarr.storage.LocalStore(store.location, read_only=True) if store.files.local else store.location
    try:
        dataset = xr.open_zarr(source, consolidated=True, zarr_format=3, chunks=None)
        concurrently(xr.Variable.load, dataset.coords.variables.values())
    except (ValueError, RuntimeError, FileNotFoundError) as error:
        raise StoreError(f"{store.location} has damaged coordinates or metadata: {error}") from None
    if dataset.attrs.get("store_id") != store.attrs["store_id"]:
        raise changed(store.location)
    return dataset


def stored_as(variable: xr.Variable) -> Stored | None:
    """The store's variable that this one is, unchanged; otherwise None.

    Dask renames an array at every operation, so one that has the name that `open` gave it is untouched.
    """
    if variable.chunks is None or not (name := variable.data.name).startswith(f"{LAYER}-"):
        return None
    found = variable.data.dask.layers.get(f"original-{name}", {}).get(f"original-{name}")
    return found if isinstance(found, Stored) else None
