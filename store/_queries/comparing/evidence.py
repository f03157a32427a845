"""Everything that a report on the methods asks of a store."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from store._format.layout import STRIKE_DIMS
from store._format.reader import StoreReader
from store._queries.comparing.maps import Tiles, tiles
from store._queries.comparing.precision import Precision, precision
from store._queries.comparing.scaling import basket_sizes, scaling
from store._queries.comparing.searched import searched, sought_unit
from store._queries.comparing.summary import by_contract, ranked, summary_of
from store._queries.comparing.violations import violations
from store._queries.comparing.worst import worst
from store._queries.scanning.features import TELLING
from store._queries.scanning.groups import Bins, Groups, bins_of
from store._queries.scanning.scan import Scan
from store._queries.scanning.selection import Region
from store._queries.scanning.statistics import Statistics
from store._queries.scanning.units import chosen_unit
from store._queries.scanning.where import Where

# These bound the size of the page, whatever the store.
MAX_VARIABLES = 12
MAX_CLASSES = 24  # of a numeric axis; a longer one is cut into ranges
MAX_NAMES = 60  # of a text axis; a longer one gets no map
MAX_TILES = 130_000  # over all views and methods


@dataclass
class Evidence:
    region: Region
    summary: pd.DataFrame  # by kind of contract, with the column `needs`
    methods: pd.DataFrame  # over all kinds, with those that rank best first
    violations: pd.DataFrame
    reasons: Counter[tuple[str, int, str]]
    scaling: pd.DataFrame | None
    # The rest needs a reference.
    search: pd.DataFrame | None = None
    greeks: list[pd.DataFrame] = field(default_factory=list)
    worst: pd.DataFrame | None = None
    precision: Precision | None = None
    variables: list[Bins] = field(default_factory=list)
    views: dict[tuple[int, ...], Tiles] = field(default_factory=dict)
    unmapped: list[str] = field(default_factory=list)


def gather(
    dataset: xr.Dataset,
    where: Where = None,
    quantity: str = "price",
    unit: str | None = None,
    relative: bool = False,
    also: Sequence[str] = (),
) -> Evidence:
    """`also` are the quantities to rank by besides, and by default all the store's.

    Without a unit, errors of prices are in basis points and those of a Greek in its own units. A search keeps
    the unit that it sought.
    """
    whole, chosen = Region(dataset), chosen_unit(unit, relative) if unit or relative else None
    usual = {"price": "bp"} if whole.has("notional") else {}
    if search := whole.recorded("search"):
        usual = {search["quantity"]: sought_unit(search)}
    unit = chosen or usual.get(quantity, "price")
    units = {name: chosen or usual.get(name, "price") for name in also}
    units = units or dict.fromkeys(whole.quantities, unit if unit in ("relative", "money") else "price")
    scan = Scan(dataset, where, quantity, unit)
    statistics = Statistics(scan, Groups.by(scan.region, by_contract(scan.region)), detail=True, margins=True)
    summary = summary_of(statistics)
    # The least tolerance that a method meets beyond doubt.
    summary["needs"] = statistics.by_method({"needs": statistics.totals["max_upper"]})["needs"]
    source = dataset.encoding.get("source")
    # Cases and trades differ in more than their size, so a curve through them would not show its effect.
    sized = "n_assets" in scan.region.address and basket_sizes(scan.region) is not None
    found = Evidence(
        scan.region,
        summary,
        _over_all_kinds(summary),
        violations(dataset, where=where),
        StoreReader.of(dataset).progress().reasons if source else Counter(),
        scaling(dataset, where=where) if sized else None,
    )
    if not summary["compared"].any():
        return found
    found.greeks = [
        ranked(dataset, where=where, quantity=name, unit=its)
        for name, its in units.items()
        if name != quantity
    ]
    found.worst = worst(
        dataset, 3 if len(found.methods) < 10 else 1, where=where, quantity=quantity, unit=unit
    )
    found.search = searched(dataset, where) if search else None
    found.precision = precision(scan)
    if search:  # a few extreme scenarios map nothing
        return found
    found.variables, found.unmapped = _variables(scan.region)
    views, room = [], MAX_TILES // len(scan.region.pricers)
    places = range(len(found.variables))
    for view in [*itertools.combinations(places, 1), *itertools.combinations(places, 2)]:
        if (size := math.prod(len(found.variables[at].labels) for at in view)) <= room:
            views.append(view)
            room -= size
    if views:
        found.views = dict(zip(views, tiles(scan, found.variables, views), strict=True))
    return found


def _over_all_kinds(summary: pd.DataFrame) -> pd.DataFrame:
    rows = summary.assign(time=summary["seconds"] * summary["priced"], place=summary["place"].astype(float))
    grouped = rows.groupby("pricer", sort=False)
    methods = grouped[["cells", "priced", "failed"]].sum()
    methods["seconds"] = grouped["time"].sum(min_count=1) / methods["priced"]
    return methods.loc[grouped["place"].mean().sort_values(kind="stable").index]


def _variables(region: Region) -> tuple[list[Bins], list[str]]:
    """What errors are mapped against, the study's own axes first; and the names that there is no room for."""
    dataset = region.dataset
    own = sorted(region.address, key=lambda name: name not in STRIKE_DIMS)
    names = [*own, *TELLING, "contract", "n_assets", "maturity", *region.coordinates, "skewness"]
    found: list[Bins] = []
    unmapped = []
    for name in dict.fromkeys(names):
        if name in ("sample", "trade") or not (region.has(name) or name in dataset.dims):
            continue
        bins = bins_of(region, name, MAX_CLASSES)
        varies = sum(label != "undefined" for label in bins.labels) > 1
        if len(bins.labels) > MAX_NAMES or (varies and len(found) == MAX_VARIABLES):
            unmapped.append(name)
        elif varies:
            found.append(bins)
    return found, unmapped
