"""The columns of a trade table."""

import dataclasses
import re
from collections.abc import Collection
from dataclasses import dataclass

from pricing._for_sweep import period_days
from sweep._tables.kinds.assets import SIDE_HEADINGS
from sweep._tables.kinds.futures import CONTRACT_HEADINGS
from sweep._tables.kinds.initials import INITIAL_HEADINGS
from sweep._tables.schema import Column, Foreign, Schema, Suspicion, headed, said_by
from sweep._tables.values.cells import (
    FLAG,
    NUMBER,
    PRICE,
    SIDE,
    TEXT,
    TIME,
    CellType,
    Choice,
    Conventions,
    ListOf,
    Number,
    Parser,
)
from sweep._tables.values.dates import MONTHS
from sweep._tables.values.headings import Heading, Measure, heading
from sweep._tables.values.products import AVERAGE, EUROPEAN


class Percentage(float):
    """A strike that was written in percent, which only initial fixings give a meaning."""


@dataclass(frozen=True, kw_only=True)
class Strike(Number):
    def parser(self, what: str, title: Heading, cells: Collection[str], table: Conventions) -> Parser:
        parse, percent = super().parser(what, title, cells, table), title.states(Measure.PERCENT)
        return lambda cell: Percentage(parse(cell)) if percent or "%" in cell else parse(cell)


def _period(cell: str) -> tuple[str, str]:
    first, last = period_days(cell)
    return str(first), str(last)


def _count(cell: str) -> int:
    if not (found := re.fullmatch(r"(\d+)(\.0*)?", cell)):
        raise ValueError(f"{cell!r} is no whole number")
    return int(found[1])


def _units_in(said: set[str], cells: Collection[str], measure: Measure) -> bool:
    """Whether a column such as ``UoM`` states a unit of that measure."""
    return bool(said & {"unit", "units", "uom"}) and any(
        heading(f"({cell})").states(measure) for cell in cells
    )


def _states_scale(said: set[str], cells: Collection[str]) -> bool:
    scales = _units_in(said, cells, Measure.MULTIPLE) or _units_in(said, cells, Measure.CENTS)
    return scales and "premium" not in said


def _in_cells(pattern: str, *hints: str) -> Suspicion:
    """Suspect a column of the trade's own terms by a word of its heading and by any of its cells."""
    return lambda said, cells: (
        not said.isdisjoint(hints)
        and said.isdisjoint(("premium", "reporting", "accounting"))
        and any(re.search(pattern, cell, re.IGNORECASE) for cell in cells)
    )


def _may_be_multiplier(said: set[str], cells: Collection[str]) -> bool:
    return "multiplier" in said or {"per", "lot"} <= said


def counts_lots(title: str, cells: Collection[str]) -> bool:
    """Whether a column such as ``UoM`` says that quantities are in lots."""
    return _units_in(said_by(title), cells, Measure.LOTS)


COUNT = CellType("a whole number", _count)
FREQUENCIES = {word: name for name in ("daily", "weekly", "monthly") for word in (name, name[0])}
STRIPS = {word: name for name in ("monthly", "quarterly") for word in (name, name[:-2], name[0])}
STRIPS |= dict.fromkeys(("none", "no", "n", "false"), "none")
AMOUNTS = (Measure.MONEY, Measure.GOODS, Measure.MULTIPLE)
SIZE = Number("a number; k, kbbl or millions in the heading is applied", measures=AMOUNTS, counts=True)
QUOTE = Number("a price", measures=(*AMOUNTS, Measure.CENTS), gaps=True, errors=True)
GREEK = dataclasses.replace(QUOTE, measures=AMOUNTS)
KINDS = {"call": "call", "c": "call", "put": "put", "p": "put"}
EUROPEAN_WORDS = ("european", "euro", "eur", "e")
AVERAGES = dict.fromkeys(("asian", "average", "average price", "apo"), AVERAGE)
AVERAGING = ("average", "averaging", "avg", "fixing", "pricing", "period")
SCHEDULING = ("frequency", "freq", "nearby", "roll", "strip")
MARKET = {"spot", "forward", "vol", "volatility", "sigma", "correlation", "corr", "rho", "rate", "dividend"}

OF_TRADE = (
    Column(
        "trade",
        TEXT,
        "The identifier, kept as text. Rows that share it are the legs of one trade.",
        ("trade id", "trade no", "trade number", "trade ref", "deal", "deal id", "deal no", "deal number")
        + ("ticket", "id"),
    ),
    Column(
        "strike",
        Strike("a price, or 100% of the initial fixings", measures=PRICE.measures),
        "The strike. `[base]` may give it, `kind` or `maturity` for the whole book instead.",
        ("strike price", "exercise price", "k"),
        required=True,
    ),
    Column(
        "kind",
        Choice("call or put", meanings=KINDS),
        "Also written C or P.",
        ("call put", "put call", "cp", "pc", "option type", "right", "type"),
        required=True,
    ),
    Column(
        "maturity",
        TIME,
        "The expiry, which is also the day of payment unless `payment` is later.",
        ("maturity date", "expiry", "expiry date", "expiration", "expiration date", "exercise date")
        + ("time to maturity", "t"),
        stand_ins=("time to expiry", "days to expiry"),
        required=True,
    ),
    Column("payment", TIME, "The day of payment, if it is after the expiry.", ("payment date", "pay date")),
    Column(
        "quantity",
        dataclasses.replace(SIZE, measures=(*AMOUNTS, Measure.LOTS)),
        "Units held, negative if sold; 1 if the table gives no size.",
        ("qty", "units"),
        suspect=headed("amount", "volume", "size", "position", "lots", "contracts", "notional", "nominal"),
    ),
    Column("lots", SIZE, "In place of `quantity`, beside a `multiplier`.", ("contracts", "number of lots")),
    Column(
        "multiplier",
        dataclasses.replace(SIZE, measures=(*AMOUNTS, Measure.LOTS)),
        "Units in a lot. It multiplies the quantity, unless that is headed with a unit such as `bbl`. "
        "Beside quantities that are no smaller, a `Contract Size` must be named under `columns`.",
        ("contract multiplier", "contract size", "lot size"),
        suspect=_may_be_multiplier,
    ),
    Column("notional", SIZE, "The quantity of a trade whose legs have `initial` fixings.", ("nominal",)),
    Column(
        "strip",
        Choice("monthly or quarterly", meanings=STRIPS),
        "One option for each such part of the period, paid at its end. Or a row for each part, with its own "
        "quantity, strike and expiry. `none` is one option.",
        ("strip frequency", "strip type"),
        excludes=("maturity",),
        tentative=True,
    ),
    Column("trade_side", SIDE, "The sign of the quantity."),
    Column(
        "style",
        Choice(
            "European or Asian",
            meanings=dict.fromkeys(EUROPEAN_WORDS, EUROPEAN) | AVERAGES | {"vanilla": None},
        ),
        "Must agree with the legs: an Asian option has an average, and a European one has none.",
        ("option style",),
    ),
    Column(
        "exercise",
        Choice("European or Asian", meanings=dict.fromkeys(EUROPEAN_WORDS) | AVERAGES),
        "European exercise suits an average too. Early exercise is refused.",
        ("exercise style", "exercise type"),
    ),
)
OF_LEG = (
    Column(
        "asset",
        TEXT,
        "A name in the market.",
        ("asset name", "underlying", "underlier", "ticker", "symbol", "commodity", "name"),
        required=True,
    ),
    Column(
        "weight",
        NUMBER,
        "Negative is short. A table whose trades have one leg each needs no weights.",
        ("weights", "leg weight", "ratio", "wgt", "w"),
        suspect=headed("factor", "coefficient", "gearing", "leverage", "participation", "conversion"),
    ),
    Column(
        "side",
        SIDE,
        "Buy or sell, read for each trade by itself: it signs the weights if the trade's legs differ in it, "
        "and otherwise the quantity.",
        SIDE_HEADINGS,
    ),
    Column("leg_side", SIDE, "The sign of the weight."),
    Column(
        "initial",
        PRICE,
        "The initial fixing: the weight applies to price / initial. `Initial Price` is left out beside "
        "strikes above 5.",
        INITIAL_HEADINGS,
        tentative=True,
    ),
    Column(
        "start",
        TIME,
        "The first day of an average over weekdays.",
        (*(f"{word} start{end}" for word in AVERAGING for end in ("", " date")), "start date"),
    ),
    Column(
        "end",
        TIME,
        "Its last day.",
        (*(f"{word} end{end}" for word in AVERAGING for end in ("", " date")), "end date"),
    ),
    Column(
        "period",
        CellType("`Jul-25`, `Q3-25`, `H2-25` or `Cal-26`", _period),
        "In place of `start` and `end`.",
        ("averaging period", "average period", "pricing period", "fixing period", "pricing month"),
    ),
    Column(
        "frequency",
        Choice("daily, weekly or monthly", meanings=FREQUENCIES),
        "Of the fixings in the period; daily by default.",
        ("freq", "fixing frequency", "averaging frequency", "observation frequency"),
        tentative=True,
    ),
    Column("holidays", ListOf("dates", item=TIME), "The leg's own, in place of the study's.", tentative=True),
    Column(
        "fixing_times",
        ListOf("dates or years, as in 2026-09-01; 2026-09-15", item=TIME),
        "In place of `start` and `end`: each fixing.",
        ("fixing time", "fixing dates", "fixing date"),
    ),
    Column(
        "fixing_weights",
        ListOf("numbers", item=NUMBER),
        "One for each fixing; equal by default.",
        suspect=headed(),
    ),
    Column(
        "past_fixings",
        ListOf("prices", item=PRICE),
        "The price at each past fixing. By default they come from the `history`.",
        suspect=headed(),
    ),
    Column(
        "past_average",
        PRICE,
        "In place of `past_fixings`: their mean.",
        ("average so far", "running average", "realised average"),
        suspect=headed(),
    ),
    Column("currency", TEXT, "The asset that is the leg's exchange rate.", ("fx",)),
    Column("quanto", FLAG, "Convert at a fixed rate of 1 instead."),
)
ON_FUTURES = (
    Column(
        "contract",
        TEXT,
        "With `futures`: the delivery month that every fixing is on. A code such as `CLU5` may be the asset.",
        CONTRACT_HEADINGS,
        scope="leg",
        excludes=("asset",),
        suspect=headed("month", "delivery"),
    ),
    Column("nearby", COUNT, "Otherwise the n-th contract that has not expired; 1 by default.", scope="leg"),
    Column("roll_days", COUNT, "A contract counts as expired so many business days early.", scope="leg"),
)
LABELS = (
    Column("desk", TEXT, "A label, to group and select the results by."),
    Column("portfolio", TEXT, "Another label.", ("book",)),
    Column("counterparty", TEXT, "Another label.", ("cpty",)),
)
TRADES = Schema(
    "trade table",
    "trades",
    (
        *(dataclasses.replace(column, scope="trade") for column in (*OF_TRADE, *LABELS)),
        *(dataclasses.replace(column, scope="leg") for column in OF_LEG),
    ),
    foreign=(
        Foreign(
            headed("fixing", "fixings", "averaging", "average", "avg", "asian", "past"),
            "may describe an average: give start and end, or fixing_times",
            unless=("start", "period", "fixing_times"),
        ),
        Foreign(
            _in_cells(rf"\d|\b({'|'.join(month[:3] for month in MONTHS)})", "period"),
            "may describe an average: give start and end, or a period such as Jul-25",
            unless=("start", "period", "fixing_times"),
        ),
        Foreign(
            _in_cells(r"week|night|month|quarter|season|annual|year|^\d*[wmqy]$|^([2-9]|\d\d)$", *SCHEDULING),
            "may describe the fixings: name it under columns; nearby and roll_days need futures",
        ),
        Foreign(
            lambda said, cells: (
                bool(said & MARKET) and said <= MARKET | {"leg", "implied", "price", "interest", "yield"}
            ),
            "holds market data, which a book takes from [base] alone",
        ),
        Foreign(
            _states_scale,
            "gives a unit that changes another column's numbers: put it in that column's heading",
        ),
        Foreign(
            headed("barrier", "knock", "knockout", "rebate", "digital", "cap", "floor"),
            "may describe a payoff that cannot be priced: remove those trades",
        ),
    ),
)
