"""Volatility, forward and rate curves from tables."""

import dataclasses
import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from sweep._tables.notes import warn
from sweep._tables.panel import Panel, Series, not_among
from sweep._tables.schema import Column, Foreign, Schema, headed, said_by
from sweep._tables.source import Source
from sweep._tables.values.cells import NUMBER, PRICE, RATE, TEXT, TIME, VOLATILITY, Number
from sweep._tables.values.dates import Time
from sweep._tables.values.headings import folded
from sweep._words import counted

CURVES = {"volatility_curve": "volatility", "forward_curve": "forward", "rate_curve": "rate"}
WHEN = Column(
    "time",
    TIME,
    "By default the first column. Bare numbers are years, unless the heading says days, weeks or months.",
    ("times", "years", "expiry", "maturity", "delivery", "expiry date", "maturity date", "time to maturity")
    + ("time to expiry", "date", "dates", "tenor", "term", "pillar", "ttm", "tau", "t"),
)
WHOSE = Column(
    "asset",
    TEXT,
    "In a table with a row per asset, or per time and asset. Otherwise each asset heads its own column.",
    ("name", "ticker", "symbol", "underlying", "commodity"),
)
DISCOUNTS = ("discount factor", "discount factors", "df")
OTHER_RATES = {"forward", "fwd", "par", "swap"}
STRIKES = {"delta", "deltas", "moneyness", "strike", "strikes"}
SMILE = Foreign(
    lambda said, cells: (
        said in ({"k"}, {"k", "f"}, {"k", "s"})
        or any(word in STRIKES or re.fullmatch(r"\d\dd?[pc]", word) for word in said)
    ),
    "deltas, moneyness and strikes are no times and no assets: give such a table as smile",
)
VARIANCE = Foreign(headed("variance"), "a curve takes no variances: give volatilities")


def _curve(what: str, kind: Number, meaning: str, *headings: str) -> Schema:
    value = Column("value", dataclasses.replace(kind, gaps=True), meaning, headings, optional_cells=True)
    return Schema(f"{what} curve", what, (WHEN, WHOSE, value), (SMILE, VARIANCE))


SCHEMAS = {
    "volatility_curve": _curve(
        "volatility", VOLATILITY, "The implied volatility to that time.",
        "volatility", "vol", "implied vol", "implied volatility", "atm vol",
    ),
    "forward_curve": _curve(
        "forward", PRICE, "The forward to that time.", "forward", "price", "settle", "close", "forward price"
    ),
    "rate_curve": _curve(
        "rate", RATE, "The continuous zero rate, or a discount factor if it is headed so.",
        "rate", "zero rate", "zero", *DISCOUNTS,
    ),
}  # fmt: skip


def read_curve(
    source: Source, names: list[str] | None, traded: Collection[str] | None = None, today: str | None = None
) -> tuple[dict[str, Any], list[str] | None]:
    """The curve as ``{ times, values }``, and the assets of its rows: `names`, or else the table's.

    For a book, a row is NaN unless its asset is `traded` and in the table.
    """
    what = CURVES[source.key]
    if what == "rate":
        return _read_rates(source, today), names
    panel = Panel.read(source, SCHEMAS[source.key], names or ())
    if not panel.nameless:
        unnamed = {title: () for title in panel.table.others if title not in (names or ())}
        foreign = (SMILE, VARIANCE) if len(panel.places) > 1 else (VARIANCE,)  # "50 delta" alone is a curve
        dataclasses.replace(panel.table.schema, foreign=foreign).refuse_foreign(panel.table.header, unnamed)
    if panel.nameless and len(names or [""]) == 1:
        rows = list(panel.places)
    else:
        rows = names = names or list(panel.places)
    labels = {name: panel.label(name) for name in rows}
    used = in_use(labels, None if panel.nameless and rows is not names else traded, [panel])
    series = dict(zip(used, panel.series(list(used.values()), rows), strict=True))
    times = sorted({time for points in series.values() for time in points if not math.isnan(points[time])})
    for name, points in series.items():
        known = {time: value for time, value in sorted(points.items()) if not math.isnan(value)}
        if len(known) < len(times):
            series[name] = _completed(known, times, what, today, f"{panel.path}: {name}")
    values = [[series.get(name, {}).get(time, math.nan) for time in times] for name in rows]
    return {"times": times, "values": values}, names


def in_use(found: dict[str, Any], traded: Collection[str] | None, panels: list[Panel]) -> dict[str, Any]:
    """Of what was `found` for each name: all, or for a book that of the assets which it trades."""
    if traded is None:
        if lacking := [name for name in found if found[name] is None]:
            raise not_among(lacking[0], panels)
        return found
    keys = set(map(folded, traded))
    if used := {name: each for name, each in found.items() if each is not None and folded(name) in keys}:
        return used
    raise ValueError(f"{panels[0].path} has none of the book's assets: spell them the same in both")


def _read_rates(source: Source, today: str | None) -> dict[str, Any]:
    """Zero rates, from a column of them or of discount factors."""
    key = "discount_factor"
    named = {"value" if name == key else name: title for name, title in source.columns.items()}
    panel = Panel.read(dataclasses.replace(source, columns=named), SCHEMAS["rate_curve"], ())
    table, labels = panel.table, list(panel.places)
    if len(labels) > 1:
        raise ValueError(
            f"{panel.path} has the curves {', '.join(labels[:12])}: keep one column of zero rates"
        )
    if "asset" not in table.at:
        table.at["value"], panel.nameless = panel.places[labels[0]], True
    said = said_by(title := table.header.cell(panel.places[labels[0]]))
    if said & OTHER_RATES and "zero" not in said and title not in named.values():
        reason = f"{title!r} is no heading of zero rates, and nothing is bootstrapped"
        table.refuse_or_warn("value", reason, refuse=bool(said & {"forward", "fwd"}))
    discounts = key in source.columns or (bool(said & {"df", "discount", "factor"}) and "rate" not in said)
    if discounts:
        factor = dataclasses.replace(table.column("value"), type=dataclasses.replace(NUMBER, gaps=True))
        table.schema = dataclasses.replace(table.schema.adding(factor), rows="discount factor")
    [series] = panel.series(labels)
    points = {time: value for time, value in sorted(series.items()) if not math.isnan(value)}
    if discounts:
        points = _zero_rates(points, today, source.conventions.days_a_year, panel.path)
    return {"times": list(points), "values": list(points.values())}


def _zero_rates(factors: Series, today: str | None, days_a_year: float, path: str) -> Series:
    rates = {}
    for time, factor in factors.items():
        if isinstance(time, str) and today is None:
            raise ValueError(f"{path} has discount factors by date, which need valuation_date")
        years = (
            (np.datetime64(time) - np.datetime64(today)).astype(int) / days_a_year
            if isinstance(time, str)
            else time
        )
        if not factor > 0 or abs(math.log(factor)) > max(years, 1e-12):  # a rate of over 100%
            raise ValueError(f"{path}: {factor:g} at {time} is no discount factor as of today, such as 0.96")
        if years > 0:
            rates[time] = round(-math.log(factor) / float(years), 14) + 0.0
    return rates


def _completed(
    known: dict[Time, float], times: list[Time], what: str, today: str | None, whose: str
) -> dict[Time, float]:
    """An asset's curve with the times that only others have. The added points do not change it."""
    lacking = next(time for time in times if time not in known)
    dated = isinstance(lacking, str)
    if not known or min(known.values()) <= 0 or (dated and today is None):
        raise ValueError(f"{whose} has no {what} at {lacking}: give one")
    count = counted(len(times) - len(known), "times")
    warn(f"{whose} has no {what} at {count}, such as {lacking}: it is interpolated")
    at, own = (
        (np.array(each, "datetime64[D]") - np.datetime64(today)).astype(float) if dated else np.array(each)
        for each in (times, list(known))
    )
    values = np.array(list(known.values()))
    if what == "forward":
        filled = np.exp(np.interp(at, own, np.log(values)))
    else:
        inside = np.clip(at, own[0], own[-1])
        with np.errstate(all="ignore"):  # a time that is past is refused later
            filled = np.sqrt(np.interp(inside, own, values**2 * own) / inside)
    return dict(zip(times, filled.round(14).tolist(), strict=True)) | known
