"""Writing a store in the formats that other tools read."""

import contextlib
import importlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from store._errors import StoreError
from store._format.files import PathLike
from store._format.layout import PENDING, STATUSES
from store._queries.scanning.selection import Region
from store._queries.scanning.units import factor
from store._queries.scanning.where import ASSET_NAME, Where, loaded, select

NEEDS = {".csv": (), ".parquet": ("pyarrow.parquet",), ".nc": ("h5netcdf", "h5py")}
FORMULA = ("=", "+", "-", "@", "\t", "\r")


def export(dataset: xr.Dataset, path: PathLike, *, where: Where = None) -> None:
    """Stream a dataset to a ``.csv``, ``.parquet`` or ``.nc`` file, which appears only once it is whole.

    The first two have a row per scenario and method, with its features, statuses as words, and a column per
    asset for Greeks that have one (``delta_0``, ``delta_1``, ...), whose names are in ``asset_0`` and so
    on. NetCDF keeps dimensions and attributes.

    Raises
    ------
    StoreError
        For another suffix, a missing library, a path that cannot be written, or a damaged store.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in NEEDS:
        raise StoreError(f"{os.fspath(path)}: the name must end in .csv, .parquet or .nc")
    for module in NEEDS[suffix]:
        try:
            importlib.import_module(module)
        except ImportError:
            raise StoreError(
                f"{suffix} needs {module.partition('.')[0]}: install basket-sweep with its extra `export`, "
                "or write .csv"
            ) from None
    region = Region(dataset, where)
    with replacing(path) as draft:
        if suffix == ".csv":
            _csv(region, draft)
        elif suffix == ".parquet":
            _parquet(region, draft)
        else:
            _netcdf(region, where, draft)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft that takes the place of `path` if all goes well."""
    if "://" in os.fspath(path):
        raise StoreError("the output must be a local file, not a URL")
    target = Path(path).expanduser()
    draft = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(target)
    except OSError as error:
        raise StoreError(f"{target} could not be written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def as_text(value: Any) -> Any:
    """A name with an apostrophe before it, if a spreadsheet would run it as a formula."""
    return (
        f"'{value}"
        if isinstance(value, str) and (value.startswith(FORMULA) or value.lstrip().startswith(FORMULA))
        else value
    )


def _frames(region: Region) -> Iterator[pd.DataFrame]:
    dataset, methods = region.dataset, len(region.pricers)
    names = [str(name) for name in dataset.data_vars if name not in ("status", "price")]
    names.sort(key=lambda name: (name not in ("error", "rel_error"), not name.startswith("reference"), name))
    assets = region.index.get("asset", ())
    if ASSET_NAME in dataset.coords and len(assets):
        names.insert(
            next((at for at, name in enumerate(names) if "asset" in dataset[name].dims), 0), ASSET_NAME
        )
    width = sum(len(assets) if "asset" in dataset[name].dims else 1 for name in names)
    for slab in region.slabs(weight=max(2, width // 4)):
        status, price = slab.prices()
        kept = np.flatnonzero(slab.selected)

        def rows(values: np.ndarray, shape: tuple[int, ...] = slab.shape, kept: Any = kept) -> np.ndarray:
            return np.broadcast_to(values, (methods, *shape)).reshape(methods, -1)[:, kept].T.ravel()

        columns: dict[str, Any] = {"pricer": np.tile(np.array(region.pricers, dtype=object), len(kept))}
        places = region.locate(slab.numbers().ravel()[kept], region.coordinates)
        columns |= {name: values.repeat(methods) for name, values in places.items()}
        columns |= {"status": rows(status), "price": rows(price)}
        for name in names:
            values = slab.read(name)
            if "asset" in dataset[name].dims:
                labels = dataset["asset"].values[assets]
                if name == ASSET_NAME:
                    name, values = "asset", values.astype(object)
                columns |= {f"{name}_{label}": rows(values[..., at]) for at, label in enumerate(labels)}
            else:
                columns[name] = rows(values)
        for name, derived in region.derived.items():
            values = rows(slab.shared(name))
            if derived.labels:
                words = np.array([*derived.labels, ""], dtype=object)
                values = words[np.nan_to_num(values, nan=-1).astype(int)]
            columns[name] = values
        if "quantity" in columns and "error" in columns:
            columns["money_error"] = columns["error"] * columns["quantity"]
        if "notional" in columns and "error" in columns:
            columns["bp_error"] = columns["error"] * rows(factor(slab, "bp"))
        for name in columns.keys() & {"status", "reference_status"}:
            columns[name] = np.array(STATUSES, dtype=object)[
                np.nan_to_num(columns[name], nan=PENDING).astype(int)
            ]
        yield pd.DataFrame(columns)


def _csv(region: Region, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(_frames(region)):
            for name in ("pricer", *region.coordinates, *frame.filter(regex=r"^asset_\d+$")):
                if frame[name].dtype.kind not in "iufb":
                    frame[name] = frame[name].map({value: as_text(value) for value in frame[name].unique()})
            frame.to_csv(file, header=number == 0, index=False, lineterminator="\r\n")


def _parquet(region: Region, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with contextlib.ExitStack() as stack:
        writer = None
        for frame in _frames(region):
            table = pa.Table.from_pandas(frame, preserve_index=False)
            if writer is None:
                about = {"basket-sweep": json.dumps(region.dataset.attrs, default=str)}
                writer = stack.enter_context(pq.ParquetWriter(path, table.schema.with_metadata(about)))
            writer.write_table(table)


def _netcdf(region: Region, where: Where, path: Path) -> None:
    # xarray would write a lost chunk as NaN, so the store is checked first.
    for slab in region.slabs(weight=len(region.index.get("asset", [0]))):
        slab.prices()
        for name in region.dataset.data_vars:
            slab.read(str(name))
    dataset = select(region.dataset, where).drop_encoding()
    for name, derived in region.derived.items():
        flags = {"flag_values": list(range(len(derived.labels))), "flag_meanings": " ".join(derived.labels)}
        dataset[name] = loaded(dataset, name)
        dataset[name].attrs = flags if derived.labels else {}
    text = {
        name: (x.dims, x.values.astype(object)) for name, x in dataset.coords.items() if x.dtype.kind == "T"
    }
    with dask.config.set(scheduler="synchronous"):
        dataset.assign_coords(text).to_netcdf(path, engine="h5netcdf")
