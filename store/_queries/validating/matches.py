"""Which method a system's quoted prices come from."""

import numpy as np
import pandas as pd
import xarray as xr

from store._format.layout import OK
from store._queries.scanning.groups import Groups
from store._queries.scanning.scan import RESOLVED, Scan
from store._queries.scanning.tally import Tally
from store._queries.scanning.where import Where
from store._queries.validating.rounding import quote_precision

MOST = 0.6  # of the quotes; some wrong ones do not hide where the rest come from
NEAR = 0.01  # of a quote's error: what a method may leave unexplained and still be near


def matches(dataset: xr.Dataset, pricer: str, *, where: Where = None) -> pd.DataFrame:
    """By kind of contract, the store's methods that give a pricer's quotes.

    Returns
    -------
    pandas.DataFrame
        A row per ``contract`` and ``pricer`` that is ``near`` at least 60% of the ``quotes``, the best first.
        It has ``matched`` a quote that it gives to within its rounding, and is also near one of which it
        explains 99% of the error. ``exact`` is how many of the quotes the reference matches: if that is as
        many, the quotes are simply right, and do not tell their method.
    """
    scan = Scan(dataset, where)
    region, tally = scan.region, Tally()
    own = region.pricers.index(pricer)
    precision = quote_precision(dataset, pricer)
    groups = Groups.by(region, "contract")
    for cells in scan:
        quote, quoted = cells.value[own], cells.status[own] == OK
        slack = cells.flat(cells.slab.take(precision))[0]
        distance = np.abs(cells.value - quote)
        tally.add(
            cells.flat(groups.assign(cells.slab))[0],
            quotes=quoted,
            matched=quoted & (distance <= slack),
            near=quoted & (distance <= np.maximum(slack, NEAR * np.abs(cells.error[own]))),
            exact=quoted & (np.abs(cells.reference - quote) <= slack + RESOLVED * cells.stderr),
        )
    numbers, totals = tally.total()
    rows = []
    for at, contract in enumerate(groups.labels(numbers)["contract"]):
        quotes, matched, near = totals["quotes"][at], totals["matched"][:, at], totals["near"][:, at]
        for method in np.lexsort((-near, -matched)):
            if quotes and not scan.quoted[method] and near[method] >= MOST * quotes:
                counts = quotes, matched[method], near[method], totals["exact"][at]
                rows.append((contract, region.pricers[method], *counts))
    return pd.DataFrame(rows, columns=["contract", "pricer", "quotes", "matched", "near", "exact"])
