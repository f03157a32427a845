"""The selected part of a dataset, cut into slabs that fit in memory."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import NOT_APPLICABLE, OK, PENDING, study_of
from store._format.reading import Index, ReadAhead
from store._queries.scanning.caveats import recorded
from store._queries.scanning.features import derivable
from store._queries.scanning.reader import VariableReader
from store._queries.scanning.where import ASSET_NAME, SELECTED, Where, damage, lacking, resolve

SLAB = 250_000  # prices; small enough for the processor's cache to help


def quantities(dataset: xr.Dataset) -> list[str]:
    """``price`` and the store's Greeks."""
    return ["price", *(str(name) for name in dataset.data_vars if f"{name}_reference" in dataset)]


class Region:
    """The scenarios that meet some conditions. With `per_asset`, ``asset`` is one more axis."""

    def __init__(self, dataset: xr.Dataset, where: Where = None, *, per_asset: bool = False) -> None:
        if not isinstance(dataset, xr.Dataset) or not {"price", "status", "pricer"} <= set(dataset.variables):
            raise StoreError("a query takes a dataset from `store.open`, with its price, status and pricer")
        if "pricer" not in dataset.dims:
            dataset = dataset.expand_dims("pricer")
        self.dataset = dataset
        self.selection = resolve(dataset, where)
        self.index = self.selection.index
        axes = [str(dim) for dim in dataset["status"].dims if dim not in ("pricer", "asset")]
        self.dims = (*axes, "asset") if per_asset else tuple(axes)
        if not per_asset and ASSET_NAME in dict(self.selection.tests) and "asset" in dataset.dims:
            raise StoreError("only a Greek with a value per asset can be selected by asset")
        self.shape = tuple(dataset.sizes[dim] for dim in self.dims)
        self.derived = derivable(dataset.variables, dataset.attrs)
        self._readers: dict[str, VariableReader] = {}
        self._ahead = ReadAhead(self.index)

    @property
    def pricers(self) -> list[str]:
        return [str(label) for label in self.dataset.indexes["pricer"].to_numpy()[self.index["pricer"]]]

    @property
    def quantities(self) -> list[str]:
        return quantities(self.dataset)

    def recorded(self, name: str) -> Any:
        """An attribute that is kept as JSON; an empty list if the store has none."""
        return recorded(self.dataset.attrs, name)

    @cached_property
    def study(self) -> dict[str, Any]:
        return study_of(self.dataset.attrs) if "study" in self.dataset.attrs else {}

    @cached_property
    def about(self) -> dict[str, dict[str, Any]]:
        """What the store says of each method, by label."""
        return {pricer["label"]: pricer for pricer in json.loads(self.dataset.attrs.get("pricers", "[]"))}

    @cached_property
    def coordinates(self) -> list[str]:
        """The names that tell scenarios apart: the axes, then such as the sampled parameters."""
        coords = self.dataset.coords
        others = [
            str(name) for name in coords if coords[name].ndim < 2 and set(coords[name].dims) <= {*self.dims}
        ]
        return [name for name in dict.fromkeys([*self.dims, *others]) if name not in (SELECTED, ASSET_NAME)]

    @cached_property
    def address(self) -> list[str]:
        """The coordinates that say where a scenario is: all but those that follow from its case or trade."""
        named = [(name,) for name in ("case", "trade") if name in self.dims]
        return [
            name for name in self.coordinates if name in self.dims or self.dataset[name].dims not in named
        ]

    def has(self, name: str) -> bool:
        return name in self.dataset.variables or name in self.derived

    def require(self, features: Iterable[str]) -> None:
        if missing := [name for name in features if not self.has(name)]:
            raise lacking(missing[0])

    def narrow(self, dim: str, label: Any) -> None:
        """Keep only one label of a dimension."""
        if dim in self.index:
            place = resolve(self.dataset, {dim: [label]}).index[dim]
            if not np.isin(place, self.index[dim]).all():
                raise StoreError(f"this needs {dim}={label}, and {self.selection.text} leaves that out")
            self.index[dim] = place

    def setting(self, name: str, default: Any = None) -> xr.DataArray:
        """A parameter's values, whether an axis, the cases or the base sets it."""
        if name in self.dataset.coords:
            return self.dataset[name]
        if "case" not in self.dataset.coords:
            return xr.DataArray(_objects([self.fixed(None).get(name, default)]).reshape(()))
        case = self.dataset["case"]
        values = _objects([self.fixed(label).get(name, default) for label in np.ravel(case.values)])
        return xr.DataArray(values.reshape(case.shape), dims=case.dims)

    def fixed(self, case: str | None) -> dict[str, Any]:
        """The parameters that the study gives outside its axes."""
        own = {key: value for key, value in self._cases.get(case, {}).items() if key != "name"}
        return self.study.get("base", {}) | own

    @cached_property
    def _cases(self) -> dict[str | None, dict[str, Any]]:
        return {case["name"]: case for case in self.study.get("cases") or ()}

    def locate(self, numbers: NDArray[np.int64], names: list[str] | None = None) -> dict[str, NDArray[Any]]:
        """Coordinates of scenarios, by default their `address`, from their numbers."""
        places = self.places(numbers)
        found = {}
        names = self.address if names is None else names
        for name in names:
            variable = self.named(name)
            values = variable.values if variable.dtype.kind in "iufb" else variable.values.astype(object)
            at = tuple(places[str(dim)] for dim in variable.dims)
            found[name] = values[at] if at else values.repeat(len(numbers))
        return found

    def addresses(
        self, numbers: NDArray[np.int64], names: list[str] | None = None
    ) -> dict[str, NDArray[Any]]:
        """As `locate`, but an asset is its position, and its name follows as `ASSET_NAME`."""
        found = self.locate(numbers, names)
        if "asset" in found and "asset" in self.dims and ASSET_NAME in self.dataset.coords:
            found[ASSET_NAME] = found["asset"]
            found["asset"] = self.dataset["asset"].values[self.places(numbers)["asset"]]
        return found

    def named(self, name: str) -> xr.DataArray:
        """A coordinate as it is shown: the assets by their names, if they have any."""
        return self.dataset[ASSET_NAME if name == "asset" and ASSET_NAME in self.dataset.coords else name]

    def places(self, numbers: NDArray[np.int64]) -> dict[str, Index]:
        return dict(zip(self.dims, np.unravel_index(numbers, self.shape), strict=True)) if self.dims else {}

    def reader(self, name: str) -> VariableReader:
        if name not in self._readers:
            if name not in self.dataset.variables and name not in self.dataset.dims:
                raise StoreError(f"this query needs the variable {name!r}, which the dataset lacks")
            self._readers[name] = VariableReader(self.dataset, name, self._ahead)
        return self._readers[name]

    def slabs(self, *, whole: str | None = None, weight: int = 1) -> Iterator["Slab"]:
        """Slabs that follow the chunks and never cut the axis `whole`. A cell counts as `weight` prices."""
        chunks = self.dataset["status"].variable.chunksizes
        room = max(1, SLAB // (len(self.pricers) * weight))
        owners, widths = {}, {}
        for dim in self.dims:
            places = self.index[dim]
            if dim in (whole, "asset"):
                owners[dim] = np.zeros_like(places)
            else:
                owners[dim] = np.searchsorted(np.cumsum(chunks[dim]), places, "right") if chunks else places
            widths[dim] = int(np.unique(owners[dim], return_counts=True)[1].max())
        cuts = {}
        for dim in reversed(self.dims):
            starts = np.flatnonzero(np.diff(owners[dim], prepend=-1))
            starts = starts[:: max(1, room // math.prod(widths.values()))]
            cuts[dim] = np.split(self.index[dim], starts[1:])
            widths[dim] = max(map(len, cuts[dim]))
        for dim in self.dims:
            # Far too large even so: cut through chunks, at the price of decoding them more than once.
            if dim != whole and (excess := math.prod(widths.values()) // (8 * room)) > 1:
                widths[dim] = max(1, widths[dim] // excess)
                cuts[dim] = [
                    part
                    for at in cuts[dim]
                    for part in np.split(at, range(widths[dim], len(at), widths[dim]))
                ]
        found = False
        for parts in itertools.product(*(cuts[dim] for dim in self.dims)):
            slab = Slab(self, self.index | dict(zip(self.dims, parts, strict=True)))
            if slab.selected.any():
                found = True
                yield slab
        if not found:
            raise self.selection.empty()


@dataclass(frozen=True)
class Slab:
    """A box of scenarios. Its arrays have the axes ``pricer`` and the region's, of length 1 if constant."""

    region: Region
    index: dict[str, Index]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.index[dim]) for dim in self.region.dims)

    @cached_property
    def selected(self) -> NDArray[np.bool_]:
        mask = np.ones((1, *self.shape), dtype=bool)
        for name, test in self.region.selection.tests:
            mask &= test(self.shared(name))
        return mask

    def read(self, name: str) -> NDArray[Any]:
        reader = self.region.reader(name)
        return self._align(reader.read(self.index), reader.dims)

    def shared(self, name: str) -> NDArray[Any]:
        """A variable that is the same for every method, even if xarray has broadcast it along them."""
        if name in self.region.derived:
            return self.region.derived[name].of(self.shared)
        values = self.read(name)
        return np.fmax.reduce(values, keepdims=True) if len(values) > 1 else values

    def take(self, array: xr.DataArray) -> NDArray[Any]:
        """The slab's part of an array in memory."""
        dims = tuple(map(str, array.dims))
        return self._align(np.asarray(array.variable[tuple(self.index[dim] for dim in dims)].values), dims)

    def numbers(self) -> NDArray[np.int64]:
        """Each scenario's place in the flattened dataset."""
        numbers = np.zeros(1, dtype=np.int64)
        for dim, length in zip(self.region.dims, self.region.shape, strict=True):
            numbers = numbers[..., None] * length + self.index[dim]
        return numbers

    def prices(self) -> tuple[NDArray[np.int8], NDArray[np.float64]]:
        """Statuses and prices, once they are known to agree."""
        dataset = self.region.dataset
        status = self.read("status")  # first, since a running study writes it last
        if status.dtype.kind == "f":  # masked by `Dataset.where`
            self.selected[...] &= ~np.isnan(status).all(axis=0)
            status = np.nan_to_num(status, nan=NOT_APPLICABLE).astype(np.int8)
        price = self.read("price")
        if dataset.attrs.get("partial") == 0 and not status.all():
            raise damage(dataset, "it is finished, yet some cells have no status")
        if (lost := (status == OK) & np.isnan(price)).any():
            if not dataset.attrs.get("partial"):
                raise damage(dataset, "some cells have the status ok and no price")
            status = np.where(lost, np.int8(PENDING), status)
        return status, price

    def _align(self, values: NDArray[Any], dims: tuple[str, ...]) -> NDArray[Any]:
        order = list(dict.fromkeys(["pricer", *self.region.dims, *dims]))
        values = values.transpose([dims.index(dim) for dim in order if dim in dims])
        return values.reshape([len(self.index[dim]) if dim in dims else 1 for dim in order])


def _objects(values: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(values, dtype=object, count=len(values))
