"""The cells with the largest errors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import STRIKE_DIMS
from store._queries.scanning.features import REGIME, TELLING
from store._queries.scanning.scan import RESOLVED, Comparison, Scan
from store._queries.scanning.units import chosen_unit
from store._queries.scanning.where import Where


def worst(
    dataset: xr.Dataset,
    count: int = 3,
    *,
    where: Where = None,
    quantity: str = "price",
    relative: bool = False,
    unit: str | None = None,
) -> pd.DataFrame:
    """Each method's `count` largest resolved errors. The other arguments are those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per cell, largest first: ``pricer``, ``error``, ``value``, ``reference``, ``stderr`` (in the
        units of the error), the coordinates (named in ``attrs["coordinates"]``), ``forward``, ``stdev``,
        ``skewness``, ``effective_strike``, the main features, and every parameter that the study's base or
        case gives.
    """
    if count < 1:
        raise StoreError(f"the count must be 1 or more, not {count}")
    scan = Scan(dataset, where, quantity, chosen_unit(unit, relative))
    region = scan.region
    regime = [name for name in (*REGIME, *TELLING) if region.has(name) and name not in region.address]
    names = ["error", "value", "reference", "stderr", *regime]
    kept: dict[str, NDArray[Any]] = {name: np.empty(0) for name in names}
    kept |= {"method": np.empty(0, dtype=int), "number": np.empty(0, dtype=np.int64)}
    bar = np.zeros((len(region.pricers), 1))  # what a cell must exceed to enter a full list
    for cells in scan:
        if (found := _candidates(cells, count, bar, regime)) is None:
            continue
        kept = {name: np.concatenate([values, found[name]]) for name, values in kept.items()}
        order = np.lexsort((kept["number"], -np.abs(kept["error"])))
        place = pd.Series(order).groupby(kept["method"][order]).cumcount().to_numpy()
        last = order[place == count - 1]
        bar[kept["method"][last], 0] = np.abs(kept["error"][last])
        kept = {name: values[order[place < count]] for name, values in kept.items()}
    places = region.addresses(kept["number"])
    columns: dict[str, Any] = {"pricer": np.array(region.pricers, dtype=object)[kept["method"]]}
    columns |= {name: kept[name] for name in names[:4]} | places | {name: kept[name] for name in regime}
    fixed = [region.fixed(case) for case in places.get("case", [None] * len(kept["number"]))]
    for parameters, at in zip(fixed, places.get("strike_index", ()), strict=False):
        ladders = [name for name in STRIKE_DIMS if isinstance(parameters.get(name), list)]
        parameters |= {name: parameters[name][at] for name in ladders}
    for name in dict.fromkeys(name for parameters in fixed for name in parameters):
        columns.setdefault(name, [parameters.get(name) for parameters in fixed])
    frame = pd.DataFrame(columns)
    frame.attrs = scan.attrs() | {"coordinates": list(places)}
    return frame


def _candidates(
    cells: Comparison, count: int, bar: NDArray[np.float64], regime: list[str]
) -> dict[str, NDArray[Any]] | None:
    size = np.abs(cells.error)
    size[(size <= RESOLVED * cells.stderr) | (size <= bar)] = 0
    if not size.any():
        return None
    places = np.argpartition(-size, min(count, size.shape[1]) - 1, axis=1)[:, :count]
    method, nth = np.nonzero(np.take_along_axis(size, places, 1))
    at = places[method, nth]
    return {
        "method": method,
        "number": cells.flat(cells.slab.numbers())[0, at],
        "error": cells.error[method, at],
        "value": cells.value[method, at],
        "reference": cells.reference[at],
        "stderr": cells.stderr[at],
    } | {name: cells.flat(cells.slab.shared(name))[0, at] for name in regime}
