"""Grouping scenarios by axes, or by ranges of a continuous variable."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._queries.scanning.features import COUNTS
from store._queries.scanning.selection import Region, Slab
from store._queries.scanning.where import ASSET_NAME, known_name

By: TypeAlias = str | Iterable[str] | None

BINS = 8
DISTINCT = 12  # a continuous variable with no more values than this is grouped by value
MAX_ROWS = 1_000_000


@dataclass(frozen=True)
class Bins:
    """The classes of one variable: given for each place along an axis, or else by the edges between them."""

    name: str
    labels: NDArray[Any]
    codes: xr.DataArray | None = None
    edges: NDArray[np.float64] | None = None

    def assign(self, slab: Slab) -> NDArray[np.intp]:
        if self.codes is not None:
            return slab.take(self.codes)
        assert self.edges is not None
        values = slab.shared(self.name)
        return np.where(np.isnan(values), len(self.labels) - 1, np.searchsorted(self.edges, values, "right"))


def bins_of(region: Region, name: str, longest: float = math.inf) -> Bins:
    """An axis by value, unless it has more than `longest`; other variables in ranges of like population."""
    derived = region.derived.get(name)
    if derived and derived.labels and longest == math.inf:  # classes without cells will not show
        labels = np.array([*derived.labels, "undefined"], dtype=object)
        return Bins(name, labels, edges=np.arange(0.5, len(derived.labels) - 1, dtype=np.float64))
    variable = region.dataset[derived.inputs[0] if derived else name]
    numeric = variable.dtype.kind in "iuf"
    if not numeric or (name in region.dims and len(region.index[name]) <= longest):
        values = variable.values
        if variable.ndim == 0:
            return Bins(name, values.astype(object).reshape(1), xr.DataArray(0))
        places = region.index[str(variable.dims[0])]
        if numeric:
            places = places[np.argsort(values[places], kind="stable")]
        elif variable.name not in region.dims:
            labels, inverse = np.unique(values.astype(object), return_inverse=True)
            return Bins(name, labels, xr.DataArray(inverse.reshape(values.shape), dims=variable.dims))
        codes = np.zeros(len(values), dtype=np.intp)
        codes[places] = np.arange(len(places))
        labels = values[places] if numeric else values[places].astype(object)
        return Bins(name, labels, xr.DataArray(codes, dims=variable.dims))
    sample, distinct, undefined = _survey(region, name)
    if len(distinct) <= DISTINCT:
        names, edges = (
            distinct.astype(int if name in COUNTS else variable.dtype).tolist(),
            (distinct[1:] + distinct[:-1]) / 2,
        )
        if derived and derived.labels:
            names = [derived.labels[int(code)] for code in names]
    else:
        count = int(longest) if name in region.dims else BINS
        cuts = np.quantile(sample, np.arange(1, count) / count, method="higher")
        span = distinct[-1] - distinct[0]
        digits = 3 + max(0, math.ceil(math.log10(np.abs(distinct).max() / span)))
        edges = np.unique(rounded(cuts, digits))
        edges = edges[(edges > distinct[0]) & (edges <= distinct[-1])]
        ends = ["", *(f"{edge:.10g}" for edge in edges), ""]
        names = [f"{low}..{high}" for low, high in itertools.pairwise(ends)]
    return Bins(name, np.array([*names, "undefined"] if undefined else names, dtype=object), edges=edges)


def _survey(region: Region, name: str) -> tuple[NDArray[np.float64], NDArray[np.float64], bool]:
    """An even sample of the variable, its distinct values (some, if many), and whether any is NaN."""
    step = max(1, math.prod(len(region.index[dim]) for dim in region.dims) // 100_000)
    rng = np.random.default_rng(0)
    samples, distinct, undefined = [], np.empty(0), False
    for slab in region.slabs():
        values = np.broadcast_to(slab.shared(name), slab.selected.shape)[slab.selected].astype(float)
        undefined |= bool(np.isnan(values).any())
        values = values[np.isfinite(values)]
        distinct = np.union1d(distinct, rounded(np.unique(values), 6))
        if len(distinct) > 1000:
            distinct = distinct[np.linspace(0, len(distinct) - 1, 1000).astype(int)]
        samples.append(values if step == 1 else rng.choice(values, -(-len(values) // step)))
    return np.concatenate(samples), distinct, undefined or not len(distinct)


def rounded(values: NDArray[np.float64], digits: int) -> NDArray[np.float64]:
    """To significant digits, and to zero what is only rounding."""
    places = np.minimum(digits - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-300))), 12)
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.round(values * up / down) * down / up + 0.0


class Groups:
    """Every combination of the classes of some variables, numbered in C order."""

    def __init__(self, bins: Sequence[Bins]) -> None:
        self.bins = bins
        self.shape = tuple(len(each.labels) for each in bins)

    @classmethod
    def by(cls, region: Region, by: By) -> "Groups":
        words = [by] if isinstance(by, str) else by or ()
        names = dict.fromkeys(known_name(region.dataset, word) for word in words)
        names.pop("pricer", None)  # every result is by method already
        if names.keys() & {"asset", ASSET_NAME} and "asset" not in region.dims:
            raise StoreError("only a Greek with a value per asset can be grouped by asset")
        groups = cls([bins_of(region, name) for name in names])
        if (rows := math.prod(groups.shape) * len(region.pricers)) > MAX_ROWS:
            raise StoreError(
                f"grouping by {', '.join(names)} gives {rows:,} rows, and the limit is {MAX_ROWS:,}: "
                "group by less, select a region, or export the store"
            )
        return groups

    def assign(self, slab: Slab) -> NDArray[np.intp]:
        numbers = np.zeros((1,) * (1 + len(slab.shape)), dtype=np.intp)
        for each in self.bins:
            numbers = numbers * len(each.labels) + each.assign(slab)
        return numbers

    def labels(self, numbers: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        places = np.unravel_index(numbers, self.shape) if self.bins else ()
        return {each.name: each.labels[at] for each, at in zip(self.bins, places, strict=True)}
