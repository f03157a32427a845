"""Prices that allow arbitrage, or break the bound that their method claims to be."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._format.layout import OK, STRIKE_DIMS, forward_in
from store._queries.scanning.groups import By, Groups
from store._queries.scanning.scan import Comparison, Scan
from store._queries.scanning.tally import Fields, Tally
from store._queries.scanning.where import Where

KINDS = ("negative", "not_monotone", "not_convex", "broken_bound")
ROUNDING = 1e-9  # of |forward| + |strike| + stdev
# A tight bound is checked in every cell, so at 3 standard errors noise alone would break it in 1 of 740.
CERTAIN = 6


def violations(dataset: xr.Dataset, by: By = None, *, where: Where = None) -> pd.DataFrame:
    """Counts of impossible prices, beyond rounding. The arguments are those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per group and method, with the cells ``priced`` and these counts among them:

        - ``negative``;
        - ``not_monotone``: a call dearer, or a put cheaper, than at the next lower strike;
        - ``not_convex``: above the line through the prices at the strikes on either side;
        - ``broken_bound``: on the wrong side of the reference by over 6 standard errors.

        ``largest`` is the greatest breach, in price units. A count is missing where it cannot be checked:
        too few strikes, no declared bound, or no reference.
    """
    scan = Scan(dataset, where)
    region = scan.region
    groups = Groups.by(region, by)
    ladder = next((dim for dim in STRIKE_DIMS if dim in region.dims), None)
    puts = region.setting("kind", "call") == "put"
    bounds = [region.about.get(label, {}).get("bound") or "" for label in region.pricers]
    side = np.array([{"lower": 1, "upper": -1}.get(bound, 0) for bound in bounds])[:, None]
    tally = Tally()
    for cells in scan.cells(whole=ladder):
        slab, priced = cells.slab, cells.status == OK
        needed = "effective_strike", forward_in(slab.region.dataset.variables), "stdev"
        strike, forward, stdev = map(slab.shared, needed)
        scale = sum(np.nan_to_num(np.abs(part), posinf=0) for part in (strike, forward, stdev))
        slack = ROUNDING * cells.flat(np.asarray(scale))
        unchecked = np.full(priced.shape, np.nan)
        breaches = dict.fromkeys(KINDS, unchecked) | {"negative": np.where(priced, -cells.value, np.nan)}
        if ladder is not None:
            breaches |= _along_strikes(cells, strike, slab.take(puts), 1 + region.dims.index(ladder))
        breaches["broken_bound"] = np.where(cells.compared & (side != 0), side * cells.error, np.nan)
        fields: Fields = {"priced": priced, "max_breach": np.zeros(priced.shape)}
        for kind, breach in breaches.items():
            broken = breach > slack + (CERTAIN * cells.stderr if kind == "broken_bound" else 0)
            fields |= {kind: broken, f"{kind}_checked": ~np.isnan(breach)}
            np.maximum(fields["max_breach"], breach, out=fields["max_breach"], where=broken)
        tally.add(cells.flat(groups.assign(slab))[0], **fields)
    names = [*(each.name for each in groups.bins), "pricer"]
    if tally:
        numbers, totals = tally.total()
        labels = {name: values.repeat(len(side)) for name, values in groups.labels(numbers).items()}
        flat = {name: values.T.ravel() for name, values in totals.items()}
        frame = pd.DataFrame(
            labels
            | {"pricer": region.pricers * len(numbers), "priced": flat["priced"]}
            | {kind: pd.arrays.IntegerArray(flat[kind], flat[f"{kind}_checked"] == 0) for kind in KINDS}
            | {"largest": flat["max_breach"]}
        )
    else:
        frame = pd.DataFrame(columns=[*names, "priced", *KINDS, "largest"])
    frame = frame.set_index(names)
    frame.attrs = scan.attrs()
    return frame


def _along_strikes(
    cells: Comparison, strike: NDArray[np.float64], put: NDArray[np.bool_], axis: int
) -> Fields:
    """By how much each price is out of line with its priced neighbours; NaN if it lacks them."""
    shape = (len(cells.value), *cells.slab.shape)
    price = np.full(shape, np.nan)
    price.reshape(len(price), -1)[:, cells.kept] = np.where(cells.status == OK, cells.value, np.nan)
    strike = np.where(np.isnan(price), np.nan, strike)
    price, strike, put = (
        np.moveaxis(price, axis, -1),
        np.moveaxis(strike, axis, -1),
        np.moveaxis(put, axis, -1),
    )
    order = np.argsort(strike, axis=-1, kind="stable")  # NaN goes last, which closes the gaps
    price, strike = np.take_along_axis(price, order, -1), np.take_along_axis(strike, order, -1)
    rise, step = np.diff(price), np.diff(strike)
    step[step == 0] = np.nan
    slope, bulge = np.full((2, *price.shape), np.nan)
    slope[..., 1:] = np.where(np.isnan(step), np.nan, np.where(put, -rise, rise))
    left, right = step[..., :-1], step[..., 1:]
    bulge[..., 1:-1] = (rise[..., :-1] * right - rise[..., 1:] * left) / (left + right)
    found = {}
    for kind, breach in (("not_monotone", slope), ("not_convex", bulge)):
        restored = np.empty_like(breach)
        np.put_along_axis(restored, order, breach, -1)
        found[kind] = cells.flat(np.moveaxis(restored, -1, axis))
    return found
