"""One scenario, with every method side by side."""

from typing import Any

import numpy as np
import xarray as xr

from pricing import Status
from store._for_sweep import MARKET_FEATURES, REGIME, RESOLVED, STATUSES, Region, input_notes
from sweep._present.tables import formats
from sweep._present.tables.futures import commodity_totals
from sweep._present.tables.method_key import method_key
from sweep._present.tables.table import Table


def scenario(cell: xr.Dataset) -> list[Table | str]:
    """The features, prices and Greeks of a dataset that has no dimension but ``pricer`` and ``asset``."""
    cell = cell.compute()
    facts = {name: cell[name].item() for name in (*REGIME, *MARKET_FEATURES) if name in cell.variables}
    reference = f"{_fixed(cell['reference'].item())} +- {_number(cell['reference_stderr'].item(), '.1e')}"
    state = f"{STATUSES[int(cell['reference_status'])]}, {int(cell['reference_paths']):,} paths"
    described = ", ".join(f"{name} {formats.label(value)}" for name, value in facts.items())
    cell = cell.isel(pricer=np.abs(cell["error"].values).argsort(kind="stable"))
    prices = _prices(cell)
    return [
        f"{described}\nreference {reference} ({state})",
        prices,
        *(_greek(cell, name) for name in Region(cell).quantities[1:]),
        method_key(cell.attrs, [prices]),
        "\n".join(input_notes(cell.attrs)),
    ]


def _prices(cell: xr.Dataset) -> Table:
    def numbers(name: str, style: str) -> list[str]:
        return [_number(value, style) for value in cell[name].values.tolist()]

    noise = np.abs(cell["error"].values) <= RESOLVED * cell["reference_stderr"].item()
    columns = {
        "method": cell["pricer"].values.tolist(),
        "price": list(map(_fixed, cell["price"].values.tolist())),
        "error": numbers("error", "+.2e"),
        "relative": numbers("rel_error", "+.2e"),
    }
    if "error_estimate" in cell and cell["error_estimate"].notnull().any():
        columns["own estimate"] = numbers("error_estimate", ".1e")
    columns["time"] = list(map(formats.duration, cell["seconds"].values.tolist()))
    columns["status"] = [
        f"{STATUSES[status]}, error unresolved" if within else STATUSES[status]
        for status, within in zip(cell["status"].values.tolist(), noise.tolist(), strict=True)
    ]
    return Table("", columns, words=("status",))


def _greek(cell: xr.Dataset, name: str) -> Table:
    cell = cell.isel(pricer=cell["status"].values == Status.OK)
    rows = [cell[f"{name}_reference"].values, cell[f"{name}_reference_stderr"].values, *cell[name].values]
    values = np.reshape(rows, (len(rows), -1))
    headings = _asset_headings(cell) if "asset" in cell[name].dims else [name]
    for title, places in commodity_totals(headings).items():
        total = values[:, places].sum(axis=1)
        total[1] = np.nan  # the contracts' errors are not independent
        headings, values = [*headings, title], np.column_stack([values, total])
    columns = {"method": ["reference", "its standard error", *cell["pricer"].values.tolist()]}
    for heading, column in zip(headings, values.T, strict=True):
        if not np.isnan(column).all():  # smaller baskets are padded
            columns[heading] = [
                _number(x, ".1e" if at == 1 else ".7g") for at, x in enumerate(column.tolist())
            ]
    return Table(name, columns)


def _asset_headings(cell: xr.Dataset) -> list[str]:
    places = list(map(str, cell["asset"].values))
    names = cell["asset_name"].values.tolist() if "asset_name" in cell.coords else places
    return [f"asset {place}" if name == place else name for place, name in zip(places, names, strict=True)]


def _fixed(value: float) -> str:
    return _number(value, ".8f")


def _number(value: Any, style: str) -> str:
    return formats.MISSING if formats.missing(value) else format(value, style)
