"""The table of a market's assets."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from pricing._for_sweep import suggest
from sweep._tables import dropped
from sweep._tables.columns import SIDE_HEADINGS, SIDES, TOTAL, Columns, heading
from sweep._tables.notes import warn
from sweep._tables.typed import Table

# Each column's own headings, in order of preference.
HEADINGS = {
    "name": ("name", "names", "asset", "asset name", "ticker", "symbol", "underlying", "instrument"),
    "weight": ("weight", "weights", "basket weight", "wgt", "wt"),
    "side": SIDE_HEADINGS,
    "spot": ("spot", "spots", "spot price", "price"),
    "volatility": ("volatility", "volatilities", "vol", "vols", "sigma", "implied volatility", "implied vol"),
    "dividend": ("dividend", "dividends", "dividend yield", "div", "div yield"),
}
SETTLEMENTS = ("settle", "settlement", "settle price", "settlement price", "px settle")
# Headings that are read only if neither the study nor one of the above gives the value.
STAND_INS = {
    "spot": (
        *("initial price", "initial spot", "s0", "current price", "market price", "underlying price"),
        *("stock price", "share price", "asset price", "prices", "last", "last price", "px last", "px"),
        *("close", "close price", "closing price", "adj close", "mid", "mid price", "px mid", *SETTLEMENTS),
    ),
    "forward": ("forward", "forwards", "forward price", "fwd", "future", "futures", "futures price"),
    "volatility": ("iv", "ivol", "atm vol", "atm volatility", "annual volatility", "annualized volatility"),
    "dividend": ("q", "yield", "dvd yield", "div yld", "dividend rate", "convenience yield"),
}
RATES = ("interest rate", "risk free rate", "risk free", "r")
# From here on, a bare number is more likely a percentage that has lost its sign.
PLAUSIBLE = {"volatility": 5.0, "dividend": 1.0}


def read_assets(
    source: Table,
    named: Mapping[str, Any] | None = None,
    given: Collection[str] = (),
    per_asset: Collection[str] = (),
    weighted: bool = True,
) -> dict[str, list[Any]]:
    """``names``, ``weights`` if `weighted`, and the parameters that the table has columns for.

    `named` is the study's ``columns``, `given` the parameters that it gives in another way, and
    `per_asset` those that a column may hold under their own name.
    """
    named = named or {}
    keys = [*HEADINGS, "forward", *per_asset, "ignore"]
    for key in named.keys() - keys:
        raise ValueError(f"columns: {key!r} is nothing that an asset table gives; {suggest(key, keys)}")
    own = {key: (key,) for key in per_asset if key not in given and key not in STAND_INS}
    table = Columns.read(source, own | HEADINGS, named)
    if table.at and "name" not in table.at and not table.header.cells[0]:
        table.at["name"] = 0  # an index, as pandas writes it
    for key in () if weighted else ("weight", "side"):
        table.at.pop(key, None)
    _take_stand_ins(table, given)
    _check_header(table, given, weighted)
    for row in table.body:
        if fault := table.stray(row):
            raise row.error(fault)
    numeric = [key for key in table.at if key not in ("name", "side")]
    mark = table.mark(numeric)
    found: dict[str, list[Any]] = {"names": _names(table)}
    for key in numeric:
        found["weights" if key == "weight" else key] = _plausible(table, key, table.numbers(key, mark))
    if weighted:
        *others, last = found["weights"]
        if TOTAL.fullmatch(name := found["names"][-1]) and math.isclose(
            last, sum(others), rel_tol=1e-2, abs_tol=1e-9
        ):
            raise table.body[-1].error(f"{name!r} looks like a row of totals: remove it, or rename it")
        if "side" in table.at:
            found["weights"] = _signed(table, found["weights"])
        dropped.refuse_signs(table, [found["weights"]])
    dropped.refuse_defaulted(table, {"spot", "dividend"} - _settled(table, given))
    table.warn_of_others()
    return found


def _settled(table: Columns, given: Collection[str]) -> set[str]:
    """The keys that need no further column. A forward stands in place of a spot and a dividend."""
    keys = {*table.at, *given}
    return keys | ({"spot", "dividend"} if "forward" in keys else {"forward"} if "spot" in keys else set())


def _take_stand_ins(table: Columns, given: Collection[str]) -> None:
    for key, known in STAND_INS.items():
        titles = [title for title in table.others if heading(title) in map(heading, known)]
        if key in _settled(table, given) or not titles:
            continue
        if len(titles) > 1:
            raise table.header.error(
                f"{titles[0]!r} and {titles[1]!r} may each give the {key}: "
                f'choose with columns = {{ {key} = "{titles[0]}" }}'
            )
        table.at[key] = table.others[titles[0]]
        if heading(titles[0]) in map(heading, SETTLEMENTS) and "dividend" not in _settled(table, given):
            warn(
                f"{table.header.path}: {titles[0]!r} is read as the spot, which grows at the rate; "
                f'for futures prices write columns = {{ forward = "{titles[0]}" }}'
            )


def _check_header(table: Columns, given: Collection[str], weighted: bool) -> None:
    needed = ["name"] + ["weight"] * weighted
    if table.at:
        wanted = [*needed, "spot", "volatility", "dividend"]
        dropped.refuse_misspelt(table, [key for key in wanted if key not in _settled(table, given)])
    for key in (key for key in needed if key not in table.at):
        raise table.header.error(
            f"no column {key!r} in {', '.join(table.header.filled)!r}: the header must have "
            f'{" and ".join(needed)}, or the study must name it, as in columns = {{ {key} = "..." }}'
        )
    if not table.body:
        raise table.header.error("no assets follow the header")
    for title in table.others:
        if "rate" not in given and heading(title) in map(heading, ("rate", *RATES)):
            raise table.header.error(
                f"the column {title!r} is not read, and the rate would be 0: give rate under [base]"
            )


def _names(table: Columns) -> list[str]:
    lines: dict[str, int] = {}
    for row in table.body:
        name = row.cell(table.at["name"])
        if not name:
            raise row.error("the asset has no name: give it one, or remove the row")
        if name in lines:
            raise row.error(f"{name!r} is also on line {lines[name]}: give each asset its own name")
        lines[name] = row.line
    return list(lines)


def _plausible(table: Columns, key: str, values: list[float]) -> list[float]:
    for row, value in zip(table.body, values, strict=True):
        cell = row.cell(table.at[key])
        if abs(value) >= PLAUSIBLE.get(key, math.inf) and "%" not in cell and not table.in_percent(key):
            raise row.error(
                f"the {key} {cell!r} would be {100 * value:g}% a year: "
                f"write {value:g}% or {value / 100:g}, or {100 * value:g}% if that is meant"
            )
    return values


def _signed(table: Columns, weights: list[float]) -> list[float]:
    """The weights with the sign of their side. Weights that have signs already must agree with it."""
    signed, has_signs = [], min(weights) < 0
    for row, weight in zip(table.body, weights, strict=True):
        cell = row.cell(table.at["side"])
        if cell.lower() not in SIDES:
            raise row.error(f"the side {cell!r} is neither long nor short")
        if has_signs and weight * SIDES[cell.lower()] < 0:
            raise row.error(
                f"the side is {cell!r} and the weight {weight:g}, and some weights are negative: "
                "give the sign in one column, or the same sign in both"
            )
        signed.append(abs(weight) * SIDES[cell.lower()] + 0.0)
    return signed
