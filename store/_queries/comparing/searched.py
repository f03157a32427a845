"""What a search found."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from store._queries.scanning.caveats import recorded
from store._queries.scanning.scan import RESOLVED, Scan
from store._queries.scanning.where import Where


def sought_unit(search: dict[str, Any]) -> str:
    return search["error"] if search["error"] in ("relative", "bp") else "price"


def searched(dataset: xr.Dataset, where: Where = None) -> pd.DataFrame:
    """A row for each method of a search: its counts, and its worst ``error`` of the kind that was sought.

    Only an error beyond the reference's noise counts. ``reference`` and ``at`` describe its scenario.
    """
    search = recorded(dataset.attrs, "search")
    scan = Scan(dataset, where, search["quantity"], sought_unit(search))
    region = scan.region
    rows: dict[str, dict[str, Any]] = {
        name: search["methods"][name] | {"error": np.nan, "reference": np.nan, "at": {}}
        for name in region.pricers
        if name in search["methods"]
    }
    for cells in scan:
        error = np.where(np.abs(cells.error) > RESOLVED * cells.stderr, cells.error, np.nan)
        if search["error"] == "estimate":
            with np.errstate(divide="ignore"):
                error = np.abs(error) / cells.flat(cells.slab.read("error_estimate"))
        numbers = cells.flat(cells.slab.numbers())[0]
        for name, own in zip(region.pricers, error, strict=True):
            at = int(np.nan_to_num(np.abs(own)).argmax())
            if name in rows and abs(own[at]) > np.nan_to_num(abs(rows[name]["error"])):
                place = {
                    dim: x.tolist()[0]
                    for dim, x in region.addresses(numbers[[at]], list(region.dims)).items()
                }
                rows[name] |= {"error": own[at], "reference": cells.reference[at], "at": place}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("pricer")
    frame = frame.sort_values("error", key=abs, na_position="first") if rows else frame
    frame.attrs = scan.attrs()
    return frame
