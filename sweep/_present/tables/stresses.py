"""The range of a book's values over its study's stresses."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep._present.tables import formats
from sweep._present.tables.table import Table
from sweep._words import counted, listed


def stress_ranges(dataset: xr.Dataset, explained: pd.DataFrame, count: int) -> list[Table | str]:
    """By the reference: the book's range over each axis and over all, and those of the `count` widest trades.

    `explained` is the result of `sweep.explain`, whose trades with a reference make up the book.
    """
    today = explained.attrs["unstressed"]
    rows = explained[explained["reference"].notna()]
    if not today or not len(rows):
        return []
    prices = dataset["reference"].sel(trade=rows["trade"].to_numpy()).compute()
    values = prices * xr.DataArray(rows["quantity"].to_numpy(), dims="trade")
    book = values.sum("trade", skipna=False)
    ranges = {
        axis: book.sel({name: label for name, label in today.items() if name != axis}) for axis in today
    }
    spans = [
        f"{formats.label(each[axis].values.tolist()[0])} to {formats.label(each[axis].values.tolist()[-1])}"
        for axis, each in ranges.items()
    ]
    if len(today) > 1:
        ranges["all together"], spans = book, [*spans, ""]
    of_book = {
        "stress": list(ranges),
        "over": spans,
        "lowest": [formats.money(float(each.min())) for each in ranges.values()],
        "today": [formats.money(float(book.sel(today)))] * len(ranges),
        "highest": [formats.money(float(each.max())) for each in ranges.values()],
    }
    legend = "Each stress by itself leaves the others at today's market."
    if gaps := int(book.isnull().sum()):
        legend += f" Left out: {counted(gaps, 'stressed markets')} in which some trade has no value."
    low, high = prices.min(list(today)).values, prices.max(list(today)).values
    widths = (high - low) * rows["quantity"].abs().to_numpy()
    order = np.argsort(-widths, kind="stable")[:count]
    of_trades = {"trade": rows["trade"].to_numpy()[order].tolist()}
    numbers = {"lowest": low, "today": rows["reference"].to_numpy(), "highest": high}
    for heading, column in (
        numbers | {explained.attrs["pricer"] + " price": rows["value"].to_numpy()}
    ).items():
        of_trades[heading] = [formats.label(price) for price in column[order]]
    of_trades["range in money"] = [formats.money(width) for width in widths[order]]
    more = (
        f"The widest {len(order):,} of {len(rows):,}; the workbook has all." if len(order) < len(rows) else ""
    )
    return [
        Table("The book's value by the reference", of_book, 2, legend=legend),
        Table(f"Each trade's price over {listed(list(today))}, widest first", of_trades, legend=more),
    ]
