"""Which method a system's quoted prices come from."""

import numpy as np
import pandas as pd
import xarray as xr

from store._format.layout import OK
from store._queries.scanning.groups import Groups
from store._queries.scanning.scan import Scan
from store._queries.scanning.tally import Tally
from store._queries.scanning.where import Where

ARITHMETIC = 1e-9  # of the price: how far two implementations of one formula may differ
MOST = 0.9  # of the quotes; a few wrong ones do not hide where the rest come from
LEAST = 5  # quotes


def matches(dataset: xr.Dataset, pricer: str, *, where: Where = None) -> pd.DataFrame:
    """By kind of contract, the store's methods that give a pricer's quotes to within their rounding.

    Returns
    -------
    pandas.DataFrame
        A row per ``contract`` and ``pricer`` that reproduces at least 90% of 5 or more ``quotes``, with how
        many it ``matched``, the best first. ``exact`` is how many of the quotes the reference matches too: if
        that is as many, the quotes are simply right, and do not tell their method.
    """
    scan = Scan(dataset, where)
    region, tally = scan.region, Tally()
    own = region.pricers.index(pricer)
    step = region.about[pricer].get("rounding") or 0.0
    groups = Groups.by(region, "contract")
    for cells in scan:
        quote, quoted = cells.value[own], cells.status[own] == OK
        slack = step / 2 + ARITHMETIC * np.abs(quote)
        tally.add(
            cells.flat(groups.assign(cells.slab))[0],
            quotes=quoted,
            matched=quoted & (np.abs(cells.value - quote) <= slack),
            exact=quoted & (np.abs(cells.reference - quote) <= slack + 3 * cells.stderr),
        )
    numbers, totals = tally.total()
    rows = [
        (contract, region.pricers[method], totals["quotes"][at], matched, totals["exact"][at])
        for at, contract in enumerate(groups.labels(numbers)["contract"])
        for method in np.argsort(-totals["matched"][:, at], kind="stable")
        if not scan.quoted[method]
        and (matched := totals["matched"][method, at]) >= max(MOST * totals["quotes"][at], LEAST)
    ]
    return pd.DataFrame(rows, columns=["contract", "pricer", "quotes", "matched", "exact"])
