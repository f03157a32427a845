"""The table of a paper: scenarios down, methods across."""

import numpy as np
import pandas as pd
import xarray as xr

from store._errors import StoreError
from store._queries.scanning.scan import Scan
from store._queries.scanning.units import chosen_unit
from store._queries.scanning.where import Where

MAX_ROWS = 100_000


def table(
    dataset: xr.Dataset, *, where: Where = None, quantity: str = "price", unit: str | None = None
) -> pd.DataFrame:
    """Every method beside the reference, scenario by scenario. The arguments are those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per scenario, indexed by its coordinates. The columns are ``("reference", "value")`` and
        ``("reference", "stderr")``, and for each method ``("value", method)`` and ``("error", method)``.
        The errors and the standard error are in `unit`.
    """
    scan = Scan(dataset, where, quantity, chosen_unit(unit, False))
    region, parts, rows = scan.region, [], 0
    ladders = "strike_index" in region.dims
    for cells in scan:
        if (rows := rows + len(cells.reference)) > MAX_ROWS:
            raise StoreError(f"a table has at most {MAX_ROWS:,} scenarios: select fewer, or export the store")
        stderr = "reference_stderr" if quantity == "price" else f"{quantity}_reference_stderr"
        scale = np.where(np.isfinite(cells.scale), cells.scale, np.nan)  # nothing is relative to zero
        columns = {
            ("reference", "value"): cells.reference,
            ("reference", "stderr"): cells.flat(cells.slab.shared(stderr))[0] * scale,
        }
        for name, values in (
            ("value", cells.value),
            ("error", np.where(cells.compared, cells.error, np.nan)),
        ):
            columns |= {(name, pricer): row for pricer, row in zip(region.pricers, values, strict=True)}
        if ladders:
            columns["strike", ""] = cells.flat(cells.slab.shared("effective_strike"))[0]
        parts.append(pd.DataFrame(columns, index=cells.flat(cells.slab.numbers())[0]))
    if not parts:
        raise StoreError("no selected scenario is both valid and finished")
    frame = pd.concat(parts).sort_index()
    places = region.locate(frame.index.to_numpy())
    if ladders:
        del places["strike_index"]
        places["strike"] = frame.pop("strike").to_numpy()
    frame.index = pd.MultiIndex.from_frame(
        pd.DataFrame(places) if places else pd.DataFrame({"scenario": [0]})
    )
    frame.attrs = scan.attrs()
    return frame
