"""What moved between two stores."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import PENDING, STATUSES
from store._format.reading import Index
from store._queries.comparing.violations import CERTAIN
from store._queries.scanning.caveats import input_notes
from store._queries.scanning.scan import quantities
from store._queries.scanning.selection import Region, Slab
from store._queries.scanning.where import Where

COLUMNS = ["variable", "pricer", "cells", "moved", "largest", "largest_at", "status_changed", "changes"]


@dataclass
class Changes:
    cells: int = 0
    moved: int = 0
    largest: float = 0.0
    number: int = -1
    changes: Counter[str] = field(default_factory=Counter)


def diff(
    a: xr.Dataset, b: xr.Dataset, tolerance: float = 0.0, *, where: Where = None, reference: bool = True
) -> pd.DataFrame:
    """Compare prices, Greeks, references and statuses on the scenarios and methods that two stores share.

    Scenarios are matched by their coordinates, in any order. An axis of one store is matched with the
    other's fixed value of that parameter. Times are not compared.

    Parameters
    ----------
    tolerance
        The absolute change up to which a value has not moved.
    where
        Conditions on `a`, as for `summary`.
    reference
        Whether to compare the references too.

    Returns
    -------
    pandas.DataFrame
        A row per ``variable`` and ``pricer`` (empty for references): ``cells`` compared, how many ``moved``,
        the ``largest`` change b - a and its coordinates, and the cells whose status changed, in total and by
        kind of change. ``attrs["unmatched"]`` lists what only one store has, and ``attrs["notes"]`` the rest.

    Raises
    ------
    StoreError
        If the stores have no cell in common, or one is damaged.
    """
    if not 0 <= tolerance < math.inf:
        raise StoreError(f"the tolerance must be a number, 0 or more, not {tolerance}")
    first, second = Region(a, where), Region(b)
    unmatched: list[str] = []
    places = _match(first, second, unmatched, where is None or where == [])
    names = [name for name in quantities(a) if name in quantities(b)]
    unmatched += _only("quantity", "first", [name for name in quantities(a) if name not in names])
    unmatched += _only("quantity", "second", [name for name in quantities(b) if name not in names])
    references = ["reference", *(f"{name}_reference" for name in names[1:])] if reference else []
    rows = {(name, label): Changes() for name in names for label in first.pricers}
    rows |= {(name, ""): Changes() for name in references}
    beyond_noise = False
    for slab in first.slabs(weight=2 * len(first.index.get("asset", [0]))):
        other = Slab(
            second, {dim: at[slab.index[dim]] if dim in slab.index else at for dim, at in places.items()}
        )
        pair = _Pair(slab, other)
        (old, old_price), theirs = slab.prices(), other.prices()
        new, new_price = pair.align(theirs[0]), pair.align(theirs[1])
        live = slab.selected & ((old != PENDING) | (new != PENDING))
        pair.count([rows["price", label] for label in first.pricers], old, new, live)
        for name in names:
            before, after = (old_price, new_price) if name == "price" else pair.read(name)
            pair.compare(
                [rows[name, label] for label in first.pricers], before, after, live & (old == new), tolerance
            )
        if reference:
            old, new = pair.read("reference_status", shared=True)
            live = live.any(axis=0, keepdims=True)
            pair.count([rows["reference", ""]], old, new, live)
            for name in references:
                before, after = pair.read(name, shared=True)
                pair.compare([rows[name, ""]], before, after, live & (old == new), tolerance)
                noise = np.hypot(*pair.read(f"{name}_stderr", shared=True))
                beyond_noise |= bool((np.abs(after - before) > CERTAIN * noise).any())
    notes = [*dict.fromkeys(input_notes(a.attrs) + input_notes(b.attrs)), *_inputs(first, second)]
    if any(rows[name, ""].moved for name in references) and not beyond_noise:
        notes.append(f"The reference moved by under {CERTAIN} standard errors everywhere, as noise would.")
    notes += [
        f"The {nth} store is partial." for nth, x in (("first", a), ("second", b)) if x.attrs.get("partial")
    ]
    if not any(row.cells or row.changes for row in rows.values()):
        raise StoreError("the stores have no finished cell in common")
    frame = pd.DataFrame([(*key, *_record(first, row)) for key, row in rows.items()], columns=COLUMNS)
    frame = frame.set_index(COLUMNS[:2])
    frame.attrs = {"unmatched": unmatched, "notes": notes}
    return frame


@dataclass(frozen=True)
class _Pair:
    """The same cells in both stores, with the axes of the first."""

    slab: Slab
    other: Slab

    def align(self, values: NDArray[Any]) -> NDArray[Any]:
        mine, theirs = (["pricer", *each.region.dims] for each in (self.slab, self.other))
        extra = ["asset"] if values.ndim > len(theirs) else []
        variable = xr.Variable(theirs + extra, values).squeeze([dim for dim in theirs if dim not in mine])
        return variable.set_dims(mine + extra).values

    def read(self, name: str, *, shared: bool = False) -> tuple[NDArray[Any], NDArray[Any]]:
        read = Slab.shared if shared else Slab.read
        return read(self.slab, name), self.align(read(self.other, name))

    def count(
        self, rows: list[Changes], old: NDArray[Any], new: NDArray[Any], live: NDArray[np.bool_]
    ) -> None:
        changed = live & (old != new)
        codes = np.broadcast_to(np.nan_to_num(old * len(STATUSES) + new).astype(int), changed.shape)
        for row, its_codes, its_changed in zip(rows, codes, changed, strict=True):
            row.cells += int(np.count_nonzero(its_changed))
            for code, count in zip(*np.unique(its_codes[its_changed], return_counts=True), strict=True):
                before, after = divmod(int(code), len(STATUSES))
                row.changes[f"{STATUSES[before]} -> {STATUSES[after]}"] += int(count)

    def compare(
        self,
        rows: list[Changes],
        old: NDArray[Any],
        new: NDArray[Any],
        live: NDArray[np.bool_],
        tolerance: float,
    ) -> None:
        with np.errstate(invalid="ignore"):
            change = np.where(np.isnan(old) != np.isnan(new), np.inf, np.nan_to_num(new - old))
        if change.ndim > live.ndim:  # a value per asset: the one that moved most
            change = np.take_along_axis(change, np.abs(change).argmax(axis=-1, keepdims=True), -1)[..., 0]
        change = np.where(live, change, 0).reshape(len(rows), -1)
        numbers = self.slab.numbers().ravel()
        for row, its_change, its_live in zip(rows, change, live, strict=True):
            size = np.abs(its_change)
            row.cells += int(np.count_nonzero(its_live))
            row.moved += int(np.count_nonzero(size > tolerance))
            if size[at := size.argmax()] > abs(row.largest):
                row.largest, row.number = float(its_change[at]), int(numbers[at])


def _record(region: Region, row: Changes) -> tuple[Any, ...]:
    at = None
    if row.number >= 0:
        at = {name: values.tolist()[0] for name, values in region.addresses(np.array([row.number])).items()}
    return row.cells, row.moved, row.largest, at, row.changes.total(), dict(row.changes)


def _match(first: Region, second: Region, unmatched: list[str], whole: bool) -> dict[str, Index]:
    """Narrow `first` to what both have, and give, for each place in it, the place in `second`."""
    places = {}
    dims = [
        "pricer",
        *first.dims,
        *second.dims,
        *({"asset"} & first.index.keys() & second.index.keys()),
    ]
    for dim in dict.fromkeys(dims):
        (mine, my_labels), (theirs, their_labels) = _keys(first, dim, "first"), _keys(second, dim, "second")
        lookup = {key: at for at, key in enumerate(theirs)}
        found = np.array([lookup.get(key, -1) for key in mine], dtype=np.intp)
        selected = first.index.get(dim, np.zeros(1, dtype=np.intp))
        shared = selected[found[selected] >= 0]
        word = "method" if dim == "pricer" else dim
        if not len(shared):
            raise StoreError(f"the stores have no {word} in common, so there is nothing to compare")
        if dim != "asset":
            unmatched += _only(word, "first", [my_labels[at] for at in selected if found[at] < 0])
            if whole:
                left = np.setdiff1d(np.arange(len(theirs)), found)
                unmatched += _only(word, "second", [their_labels[at] for at in left])
        if dim in first.index:
            first.index[dim] = shared
        if dim in second.index:
            places[dim] = found
    return {dim: at if dim in first.index else at[:1] for dim, at in (second.index | places).items()}


def _keys(region: Region, dim: str, nth: str) -> tuple[list[tuple[str, ...]], list[str]]:
    """The key and the label of each place along a dimension. A sample's key includes its parameters."""
    dataset = region.dataset
    if dim in dataset.dims:
        names = [name for name in region.coordinates if name != dim and dataset[name].dims == (dim,)]
        columns = [dataset[name].values.tolist() for name in sorted(names)] if dim == "sample" else []
        labels = dataset[dim].values.tolist()
    else:
        setting = region.setting(dim, "call" if dim == "kind" else None)
        labels, columns = np.ravel(setting.values).tolist()[:1], []
        if not isinstance(labels[0], str | int | float) or (setting != labels[0]).any():
            raise StoreError(
                f"{dim} is an axis of only one store, and the {nth} does not fix it at one value: "
                "their scenarios cannot be matched"
            )
    keys = [tuple(map(_key, values)) for values in zip(labels, *columns, strict=True)]
    return keys, [key[0] for key in keys]


def _key(value: object) -> str:
    return f"{round(value, 15) + 0.0:.12g}" if isinstance(value, int | float) else str(value)


def _only(word: str, nth: str, labels: list[str]) -> list[str]:
    more = f" and {len(labels) - 8:,} more" if len(labels) > 8 else ""
    return [f"Only in the {nth} store: {word} {', '.join(labels[:8])}{more}."] if labels else []


def _inputs(first: Region, second: Region) -> list[str]:
    """Differences between the studies that would explain a move."""
    axes = {*first.address, *second.address}
    cases = [None]
    if "case" in first.index and "case" in second.index:
        cases = first.dataset["case"].values[first.index["case"]].tolist()
    changed: dict[str, None] = {}
    for case in cases:
        mine, theirs = first.fixed(case), second.fixed(case)
        changed |= {
            key: None for key in mine | theirs if key not in axes and mine.get(key) != theirs.get(key)
        }
    changed |= {
        key: None
        for key in ("seed", "reference", "matrices")
        if first.study.get(key) != second.study.get(key)
    }
    for label in first.pricers:
        mine, theirs = first.about.get(label, {}), second.about.get(label, {})
        changed |= {
            f"the {key} of {label}": None
            for key in ("settings", "version")
            if mine.get(key) != theirs.get(key)
        }
    return [f"The studies differ in {', '.join(changed)}."] if changed else []
