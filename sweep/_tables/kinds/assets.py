"""The table of a market's assets."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

from sweep._tables import unread
from sweep._tables.columns import TOTAL, Columns, read_table
from sweep._tables.files.typed import Table
from sweep._tables.kinds.initials import INITIAL_HEADINGS, settle_initials, unsure_initials
from sweep._tables.notes import warn
from sweep._tables.schema import Column, Foreign, Schema, headed
from sweep._tables.source import Source
from sweep._tables.values.cells import NUMBER, PRICE, RATE, SIDE, TEXT, VOLATILITY
from sweep._tables.values.headings import heading

SETTLEMENTS = ("settle", "settlement", "settle price", "settlement price", "px settle")
SIDE_HEADINGS = ("direction", "long short", "buy sell", "l s", "b s", "sign", "pay receive")
RATE_WORDS = {"r", "rate", "interest", "risk", "free"}
ASSETS = Schema(
    "asset table",
    "assets",
    (
        Column(
            "name",
            TEXT,
            "The asset's name. It stays text, so `007` and `NA` are names.",
            ("names", "asset", "asset name", "ticker", "symbol", "underlying", "instrument"),
        ),
        Column(
            "weight",
            NUMBER,
            "Negative is short. Not read if the study has `legs` or a book.",
            ("weights", "basket weight", "wgt", "wt"),
            required=True,
        ),
        Column("side", SIDE, "The sign of the weight.", SIDE_HEADINGS),
        Column(
            "spot",
            PRICE,
            "Today's price.",
            ("spots", "spot price", "price"),
            stand_ins=(
                *("s0", "current price", "market price", "underlying price", "stock price", "share price"),
                *("asset price", "prices", "last", "last price", "px last", "px", "close", "close price"),
                *("closing price", "adj close", "mid", "mid price", "px mid", *SETTLEMENTS),
            ),
            excludes=("forward",),
            suspect=unread.may_be_price,
        ),
        Column(
            "forward",
            PRICE,
            "A futures price, in place of `spot` and `dividend`.",
            stand_ins=("forward", "forwards", "forward price", "fwd", "future", "futures", "futures price"),
            excludes=("spot", "dividend"),
        ),
        Column(
            "initial",
            PRICE,
            "The initial fixing of a performance basket: the weight applies to price / initial. "
            "`Initial Price` is the spot if nothing else gives one, and is left out beside strikes above 5.",
            INITIAL_HEADINGS,
        ),
        Column(
            "volatility",
            VOLATILITY,
            "The implied volatility.",
            ("volatilities", "vol", "vols", "sigma", "implied volatility", "implied vol"),
            stand_ins=(
                "iv",
                "ivol",
                "atm vol",
                "atm volatility",
                "annual volatility",
                "annualized volatility",
            ),
            suspect=headed("volatility"),
        ),
        Column(
            "dividend",
            RATE,
            "A continuous yield.",
            ("dividends", "dividend yield", "div", "div yield"),
            stand_ins=("q", "yield", "dvd yield", "div yld", "dividend rate", "convenience yield"),
            suspect=unread.may_be_yield,
        ),
    ),
    foreign=(
        Foreign(
            lambda said, cells: bool(said & {"r", "rate", "free"}) and said <= RATE_WORDS,
            "the rate would be 0: give rate under [base]",
            unless=("rate",),
        ),
    ),
)


def read_assets(
    source: Source | Table,
    given: Collection[str] = (),
    per_asset: Collection[str] = (),
    weighted: bool = True,
    strikes: Collection[str] = (),
) -> dict[str, list[Any]]:
    """``names``, ``weights`` if `weighted`, and the parameters that the table has columns for.

    `given` are the parameters that the study gives in another way, and `per_asset` those that a column may
    hold under their own name. `strikes` are the study's, as they are written.
    """
    named = Source.of(source).columns
    own = [key for key in per_asset if key not in ASSETS.by_name and (key not in given or key in named)]
    schema = ASSETS.adding(*(Column(key, NUMBER, "A parameter of the model.") for key in own))
    if "smile" in given:
        optional = dataclasses.replace(schema.by_name["volatility"], optional_cells=True, suspect=None)
        schema = schema.adding(optional)
    table = read_table(source, schema, given if weighted else {*given, "weight"})
    if "name" not in table.at and not table.header.cells[0]:
        table.at["name"] = 0  # an index, as pandas writes it
    table.require("name")
    if not weighted:
        table.at = {key: at for key, at in table.at.items() if key not in ("weight", "side")}
    _settle_prices(table)
    if "initial" in table.at and "history" in given:
        table.given = {*given, "spot"}  # even if that column comes to be left out
    settle_initials(table, strikes)
    table.refuse_strays()
    found: dict[str, list[Any]] = {"names": _names(table)}
    found |= {key: table.values(key) for key in table.at if key not in ("name", "weight", "side")}
    if "volatility" in found:  # zero holds the place of a smile
        found["volatility"] = [value or 0.0 for value in found["volatility"]]
    if weighted:
        found["weights"] = _weights(table, found["names"][-1])
    table.close()
    return found


def _settle_prices(table: Columns) -> None:
    """Tell which of the table's prices is today's."""
    named = table.source.columns
    if "initial" in table.at and "spot" not in table.settled and "history" not in table.given:
        if not unsure_initials(table):
            raise table.header.error(
                f"{table.title('initial')!r} is the initial fixing, and nothing gives today's prices: "
                "add a column spot or forward"
            )
        table.at["spot"] = table.at.pop("initial")
    if "spot" in table.at and "spot" not in named and "dividend" not in table.settled:
        title = table.title("spot")
        if heading(title).name in (heading(each).name for each in SETTLEMENTS):
            warn(
                f"{table.header.path}: {title!r} is read as the spot, which grows at the rate; "
                f'for futures prices write columns = {{ forward = "{title}" }}'
            )


def _names(table: Columns) -> list[str]:
    lines: dict[str, int] = {}
    for row, name in zip(table.body, table.values("name"), strict=True):
        if name in lines:
            raise row.error(f"{name!r} is also on line {lines[name]}: give each asset its own name")
        lines[name] = row.line
    return list(lines)


def _weights(table: Columns, last_name: str) -> list[float]:
    """The weights with the sign of their side. Weights that have signs already must agree with it."""
    weights = table.values("weight")
    if TOTAL.fullmatch(last_name) and math.isclose(
        weights[-1], sum(weights[:-1]), rel_tol=1e-2, abs_tol=1e-9
    ):
        raise table.body[-1].error(f"{last_name!r} looks like a row of totals: remove it, or rename it")
    if "side" in table.at:
        sides = table.values("side")
        for row, weight, side in zip(table.body, weights, sides, strict=True):
            if min(weights) < 0 and weight * side < 0:
                raise row.error(
                    f"the side is {row.cell(table.at['side'])!r} and the weight {weight:g}, and some weights "
                    "are negative: give the sign in one column, or the same sign in both"
                )
        weights = [abs(weight) * side + 0.0 for weight, side in zip(weights, sides, strict=True)]
    unread.refuse_signs(table, [weights])
    return weights
