"""One pricer's price of every trade of a book, beside the reference."""

import numpy as np
import pandas as pd
import xarray as xr

from store._format.layout import OK
from store._queries.scanning.scan import RESOLVED
from store._queries.scanning.units import notional
from store._queries.scanning.where import Where
from store._queries.validating.check import Trial
from store._queries.validating.rounding import quote_precision


def by_trade(
    dataset: xr.Dataset, pricer: str, tolerance: float | None, *, where: Where = None, unit: str = "price"
) -> pd.DataFrame:
    """A row for each finished trade of a dataset that has one market for each.

    It has the ``value`` and its ``precision``, the ``reference`` and its ``reference_stderr``, and the
    ``notional``, all in price units; the ``scale`` that turns those into `unit`; and the error that is
    ``allowed``, by the tolerance or, without one, by the rounding and the noise.
    """
    trial = Trial(dataset, pricer, 1.0 if tolerance is None else tolerance, where, "price", unit)
    precision, parts = quote_precision(dataset, pricer), []
    for judged in trial:
        cells = judged.cells
        columns = {
            "trade": trial.scan.region.locate(cells.flat(cells.slab.numbers())[0], ["trade"])["trade"],
            "value": np.where(cells.status[0] == OK, cells.value[0], np.nan),
            "precision": cells.flat(cells.slab.take(precision))[0],
            "reference": np.where(cells.stderr > 0, cells.reference, np.nan),
            "reference_stderr": cells.stderr,
            "notional": cells.flat(notional(cells.slab))[0],
            "scale": judged.scale,
        }
        allowed = columns["precision"] + RESOLVED * cells.stderr
        if tolerance is not None:
            with np.errstate(divide="ignore"):
                allowed = np.where(np.isnan(judged.scale), allowed, tolerance / np.abs(judged.scale))
        parts.append(pd.DataFrame(columns | {"allowed": allowed}))
    frame = pd.concat(parts, ignore_index=True)
    frame.attrs = trial.attrs() | {"tolerance": tolerance}
    return frame
