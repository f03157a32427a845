"""Prices and Greeks, scenario by scenario."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pricing._for_sweep import GREEKS, PER_ASSET
from sweep._present.tables import formats
from sweep._present.tables.futures import commodity_totals
from sweep._present.tables.table import Table

_LEGEND = (
    "estimate: a method's own estimate of its error, and the standard error of the reference. "
    "error: the price less the reference."
)
_UNITS = "Each is per unit change: divide vega, cega and rho by 100 for a point, and theta by 365 for a day."


def frame_of(
    scenarios: Iterable[Any], notes: Sequence[str], quantities: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """A row for each scenario and pricer. A Greek per asset has a column for each: ``delta_1`` and so on.

    The standard errors of the reference's Greeks stand in ``delta_1_stderr`` and its like.
    With the `quantities` of a book's trades, each row has the ``quantity`` and ``value`` of its position.
    """
    rows, places = [], {}
    for scenario in scenarios:
        places = dict.fromkeys([*scenario.place, "strike"])
        reference = next((each.price for each in scenario.prices if each.pricer == "reference"), np.nan)
        for each in scenario.prices:
            row = scenario.place | {"strike": scenario.strike, "pricer": each.pricer, "price": each.price}
            row["error_estimate"] = each.error_estimate
            row["error"] = np.nan if each.pricer == "reference" else each.price - reference
            row["status"] = each.status.name.lower()
            if quantities:
                quantity = quantities[scenario.place["trade"]]
                row |= {"quantity": quantity, "value": quantity * each.price + 0.0}
            row |= _greek_columns(each.greeks, scenario.assets, "")
            row |= _greek_columns(each.greeks_stderr, scenario.assets, "_stderr")
            rows.append(row)
    frame = pd.DataFrame(rows).set_index([*places, "pricer"])
    frame.attrs["notes"] = list(notes)
    return frame


def _greek_columns(greeks: Mapping[str, Any], assets: Sequence[str], suffix: str) -> dict[str, Any]:
    columns = {f"{name}{suffix}": value for name, value in greeks.items() if name not in PER_ASSET}
    if per_asset := [name for name in greeks if name in PER_ASSET]:
        for index, asset in enumerate(assets):
            columns[f"asset_{index + 1}"] = asset
            columns |= {f"{name}_{index + 1}{suffix}": greeks[name][index] for name in per_asset}
    return columns


def prices(frame: pd.DataFrame) -> list[Table | str]:
    """The table of prices, and that of the Greeks if there are any."""
    rows = frame.reset_index().to_dict("records")
    keys = [str(name) for name in frame.index.names]
    columns = _keys(rows, keys) | {"price": [_number(row["price"], ".6f") for row in rows]}
    for heading, name, signed in (("estimate", "error_estimate", False), ("error", "error", True)):
        if name in frame and frame[name].notna().any():
            columns[heading] = [formats.error(row[name], signed=signed) for row in rows]
    if "value" in frame:
        columns["quantity"] = [_number(row["quantity"], ",.10g") for row in rows]
        columns["value"] = [_number(row["value"], ",.2f") for row in rows]
    if (frame["status"] != "ok").any():
        columns["status"] = list(frame["status"])
    legend = _LEGEND if columns.keys() & {"estimate", "error"} else ""
    return [Table("Prices", columns, len(keys), ("status",), legend), *_greeks(rows, keys), *_totals(frame)]


def _totals(frame: pd.DataFrame) -> list[Table]:
    """A book's value by each pricer, at each point of its grid."""
    if "value" not in frame:
        return []
    keys = [str(name) for name in frame.index.names if name not in ("trade", "strike")]
    totals = frame.groupby(keys, sort=False)["value"].agg(["sum", "count"])
    rows, trades = totals.reset_index().to_dict("records"), frame.index.unique("trade").size
    columns = _keys(rows, keys) | {
        "total": [_number(row["sum"] if row["count"] else None, ",.2f") for row in rows],
        "trades": [f"{row['count']:,} of {trades:,}" for row in rows],
    }
    legend = "value: the price times the quantity. A total leaves out the trades that have no price."
    return [Table("Book", columns, len(keys), legend=legend)]


def _greeks(rows: list[dict[Any, Any]], keys: list[str]) -> list[Table]:
    """A line for each asset. A Greek that is not per asset stands on the first."""
    names = [name for name in GREEKS if rows[0].keys() & {name, f"{name}_1"}]
    lines, summed = [], False
    for row in rows:
        n_assets = sum(str(key).startswith("asset_") and isinstance(row[key], str) for key in row)
        has_any = n_assets or any(not formats.missing(row.get(name)) for name in names)
        if not has_any or np.isnan(row["price"]):
            continue
        for number in range(1, max(n_assets, 1) + 1):
            line = row | {"asset": row.get(f"asset_{number}", "")}
            lines.append(line | _greek_cells(row, names, number, "", ".6g"))
            if row["pricer"] == "reference":
                errors = _greek_cells(row, names, number, "_stderr", ".1e")
                lines.append(line | errors | {"pricer": "its standard error"})
        assets = [row[f"asset_{number}"] for number in range(1, n_assets + 1)]
        for title, places in commodity_totals(assets).items():
            cells, summed = dict.fromkeys(names, ""), True
            for name in (name for name in names if name in PER_ASSET):
                cells[name] = _number(sum(row[f"{name}_{at + 1}"] for at in places), ".6g")
            lines.append(row | {"asset": title} | cells)
    if not lines:
        return []
    if any(name in PER_ASSET for name in names):
        keys = [*keys, "asset"]
    columns = _keys(lines, keys) | {name: [line[name] for line in lines] for name in names}
    legend = [_UNITS]
    if "asset" in keys and (whole := [name for name in names if name not in PER_ASSET]):
        legend.append(f"{', '.join(whole)}: of the whole option, on its first line.")
    if "gamma" in names and summed:
        legend.append("A commodity's gamma is the sum of its contracts', not that of a parallel move.")
    return [Table("Greeks", columns, len(keys), legend=" ".join(legend))]


def _greek_cells(
    row: dict[Any, Any], names: list[str], asset: int, suffix: str, style: str
) -> dict[str, str]:
    cells = dict.fromkeys(names, "")
    for name in names:
        if name in PER_ASSET:
            cells[name] = _number(row.get(f"{name}_{asset}{suffix}", ""), style)
        elif asset == 1:
            cells[name] = _number(row.get(f"{name}{suffix}"), style)
    return cells


def _keys(rows: list[dict[Any, Any]], keys: list[str]) -> dict[str, list[str]]:
    return {"method" if key == "pricer" else key: [formats.label(row[key]) for row in rows] for key in keys}


def _number(value: Any, style: str) -> str:
    if isinstance(value, str):
        return value
    return formats.MISSING if formats.missing(value) else format(value + 0.0, style)
