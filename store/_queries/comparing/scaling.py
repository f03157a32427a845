"""How time grows with the size of the basket."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import OK
from store._queries.scanning.scan import Scan
from store._queries.scanning.selection import Region
from store._queries.scanning.tally import Fields, Tally
from store._queries.scanning.where import Where, loaded

TAIL = 3  # sizes


def scaling(dataset: xr.Dataset, *, where: Where = None) -> pd.DataFrame:
    """The exponent p of time ~ n_assets^p for each method, by least squares on logarithms.

    Returns
    -------
    pandas.DataFrame
        A row per ``timing`` (``seconds``, and ``latency`` if the store has it) and method. ``exponent`` is
        fitted to all sizes. ``tail_exponent`` is fitted to the three largest, where fixed costs hide less.
        ``times`` maps each size to its mean time.

    Raises
    ------
    StoreError
        If the size of the basket does not vary.
    """
    scan = Scan(dataset, where)
    sizes = basket_sizes(scan.region)
    if sizes is None:
        raise StoreError("the size of the basket does not vary here: make n_assets an axis of the study")
    timings = ["seconds", "latency"] if "latency" in dataset else ["seconds"]
    tally = Tally()
    for cells in scan:
        fields: Fields = {}
        for timing in timings:
            times = cells.seconds if timing == "seconds" else cells.flat(cells.slab.read(timing))
            timed = (cells.status == OK) & np.isfinite(times)
            fields |= {timing: np.where(timed, times, 0), f"{timing}_count": timed}
        tally.add(cells.flat(cells.slab.take(sizes))[0], **fields)
    rows = []
    if tally:
        keys, totals = tally.total()
        for timing in timings:
            means = totals[timing] / np.maximum(totals[f"{timing}_count"], 1)
            for pricer, mean in zip(scan.region.pricers, means, strict=True):
                n, time = keys[mean > 0], mean[mean > 0]
                curve = dict(zip(n.tolist(), time.tolist(), strict=True))
                rows.append((timing, pricer, _slope(n, time), _slope(n[-TAIL:], time[-TAIL:]), curve))
    columns = ["timing", "pricer", "exponent", "tail_exponent", "times"]
    frame = pd.DataFrame(rows, columns=columns).set_index(columns[:2])
    frame.attrs = scan.attrs()
    frame.attrs["notes"] = [note for note in frame.attrs["notes"] if "reference" not in note]
    if "n_assets" not in scan.region.address:
        frame.attrs["notes"].append(
            "These cases or trades may differ in more than their size, as in fixings."
        )
    return frame


def basket_sizes(region: Region) -> xr.DataArray | None:
    """The number of assets, along the dimensions that vary it; None if it does not vary."""
    if "n_assets" in region.dataset.data_vars:
        stored = loaded(region.dataset, "n_assets")
        selected = stored[tuple(region.index[str(dim)] for dim in stored.dims)].values
        varies = np.fmin.reduce(selected, axis=None) < np.fmax.reduce(selected, axis=None)
        return xr.DataArray(stored.fillna(0).astype(np.int64)) if varies else None
    sizes = region.setting("n_assets")
    if "n_assets" not in region.dataset.coords:
        cases = np.ravel(region.dataset["case"].values) if "case" in region.dataset.coords else [None]
        counts = [_size(region.fixed(case)) for case in cases]
        sizes = sizes.copy(data=np.reshape(counts, sizes.shape))
    if sizes.ndim != 1:
        return None
    selected = sizes.values[region.index[str(sizes.dims[0])]]
    return sizes.astype(np.int64) if 0 < selected.min() < selected.max() else None


def _size(parameters: dict[str, Any]) -> int:
    lists = (parameters.get(name) for name in ("weights", "spot", "volatility", "dividend"))
    return parameters.get("n_assets") or next((len(x) for x in lists if isinstance(x, list)), 0)


def _slope(n: NDArray[np.int64], time: NDArray[np.float64]) -> float:
    return float(np.polyfit(np.log(n), np.log(time), 1)[0]) if len(n) > 1 else np.nan
