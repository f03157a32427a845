"""From a study's ``[book]`` and ``[base]`` to a book of the trades that can be priced."""

import dataclasses
import json
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import checked_names, common_size
from sweep._study.book import amounts, faults
from sweep._study.book.book import Book, per_asset_parts, price_levels, take_assets
from sweep._study.book.header import is_by_leg, quoted_keys, read_header, settle_size, strikes_as_written
from sweep._study.book.trades import Trade, labels_of, read_trades
from sweep._study.book.wording import shapes_in_words
from sweep._study.parameters.consistency import check_keys
from sweep._study.parameters.declared import DEFAULTS, MATRICES
from sweep._study.parameters.legs import calendar_of
from sweep._study.parameters.performance import as_shares, in_percent
from sweep._study.study import asset_counts
from sweep._study.study_file.fixed_parameters import checked, read_in, under
from sweep._study.study_file.schema import BookTable
from sweep._study.study_file.surroundings import Surroundings, reading
from sweep._tables.files.typed import checksum
from sweep._tables.kinds.initials import settle_initials
from sweep._tables.notes import add_to_account
from sweep._tables.units import check_cents

FOR_ALL = ("strike", "kind", "maturity", "strip")
"""What ``[base]`` may give in place of a column."""


def read_book(
    stated: BookTable,
    base: Mapping[str, Any],
    greeks: Sequence[str],
    around: Surroundings,
    on_axes: Mapping[str, Any],
) -> tuple[Book, dict[str, Any]]:
    """The book, and the parameters that its trades share. `on_axes` is a point of the grid."""
    with under("base"):
        for_all = {key: base[key] for key in FOR_ALL if key in base}
        for_all = checked({key: as_shares(x) if key == "strike" else x for key, x in for_all.items()})
    if stated.day_first is not None:
        around = dataclasses.replace(around, day_first=stated.day_first)
    with under("book"), reading("trades", stated.trades, around, stated.columns) as source:
        table = read_header(source, stated.quotes, stated.labels, greeks, for_all, "futures" in base)
        strikes = strikes_as_written(table) or around.strikes
        settle_initials(table, strikes)
        settle_size(table)
        trades = read_trades(table, for_all)
        table.close()
        path, digest = table.header.path, checksum(source.table)
        quoted = quoted_keys(table)
        labels = labels_of(table, trades)
    del table
    named = {
        leg[key] for trade in trades for _, leg in trade.legs for key in ("asset", "currency") if key in leg
    }
    around = dataclasses.replace(around, traded=frozenset(named), strikes=strikes)
    with under("base"):
        market, shared = _market({key: base[key] for key in base if key not in FOR_ALL}, around)
    calendar = calendar_of(shared)
    initials = dict(zip(market["asset_names"], market.pop("initial", ()), strict=False))
    if "futures" in shared:
        faults.in_codes(trades, shared["futures"])
    faults.in_assets(trades, market)
    amounts.on_initials(trades, initials, in_percent(base.get("strike")))
    prices = dict(
        zip(market["asset_names"], price_levels(shared | market, len(market["asset_names"])), strict=True)
    )
    if check_cents(around.strict, amounts.strikes_and_legs(trades, prices)):
        amounts.strikes_from_cents(trades)
    if around.prices:
        faults.in_history(trades, around.prices, calendar)
    schedules = faults.in_schedules(trades, calendar, prices)
    faults.refuse_or_warn(trades, path, around.strict)
    if stated.quote_basis == "total":
        amounts.quotes_per_unit(trades, quoted)

    def assembled() -> tuple[Book, list[Trade]]:
        good = [trade for trade in trades if not trade.faults]
        if not good:
            faults.report(trades, path, skip=False)
        return _assemble(good, market, schedules, calendar, quoted, labels, digest, "futures" in shared), good

    book, good = assembled()
    values = dict(on_axes) | shared
    with under("base"):
        check_keys(values | book.stated(book.widest), DEFAULTS | values | book.stated(book.widest))
    if faults.in_markets(good, book, DEFAULTS | values):
        book, good = assembled()
    faults.report(trades, path, stated.skip_invalid)
    for quote in stated.quotes:
        amounts.warn_of_quote(quote, book, shared)
    if "futures" in shared:
        amounts.warn_of_rolling_greeks(book, quoted)
    add_to_account("trades", shapes_in_words(book, [trade.values.get("initials", ()) for trade in good]))
    return book, shared


def _market(base: Mapping[str, Any], around: Surroundings) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters that have a value per asset, with NaN where a table has none, and the others."""
    table = read_in(base, around)
    if "asset_names" not in table:
        raise InputError("assets", "is missing: a book needs an asset table, a history, futures, or names")
    if not {*table, *around.given} & {"spot", "forward", "forward_curve", "futures"}:
        raise InputError("spot", "is missing: a book needs spots, forwards or futures")
    checked_names("names", table["asset_names"])
    market = per_asset_parts(table)
    shared = checked({key: value for key, value in table.items() if key not in market})
    market |= {key: value for key, value in checked(_filled(market)).items() if not _has_gaps(market[key])}
    common_size({"names": len(market["asset_names"])} | asset_counts(market), "assets")
    for key in (key for key in MATRICES if key in market):
        matrix = np.array(market[key])
        if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.T, 0, 1e-12, equal_nan=True):
            raise InputError(key, "must be a symmetric matrix")
    return market, shared


def _filled(value: Any) -> Any:
    """The value with 0 for NaN, so that the rest of it can be checked."""
    if isinstance(value, Mapping):
        return {key: _filled(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item) for item in value]
    return 0.0 if value != value else value


def _has_gaps(value: Any) -> bool:
    return bool(_filled(value) != value)


def _assemble(
    trades: list[Trade],
    market: Mapping[str, Any],
    schedules: faults.Schedules,
    calendar: dict[str, Any],
    quoted: Collection[str],
    labels: Mapping[str, Mapping[str, str]],
    source: str,
    on_futures: bool,
) -> Book:
    legs = [leg for trade in trades for _, leg in trade.legs]
    named = {leg[key] for leg in legs for key in ("asset", "currency") if key in leg}
    kept = [at for at, name in enumerate(market["asset_names"]) if name in named]
    place = {market["asset_names"][at]: new for new, at in enumerate(kept)}
    shapes: dict[Any, int] = {}
    strips: dict[str, int] = {}
    sizes, strip_numbers = [], []
    for trade in trades:
        mine = [leg for _, leg in trade.legs]
        order = list(dict.fromkeys(leg[key] for key in ("asset", "currency") for leg in mine if key in leg))
        own = {name: at for at, name in enumerate(order)}
        forms = [schedules.forms[leg["schedule"]] for leg in mine]
        shape: tuple[Any, ...] = (
            *((own[leg["asset"]], own.get(leg.get("currency"))) for leg in mine),
            *forms,
        )
        strip = strips.setdefault(json.dumps(trade.values["strip"]), len(strips)) if trade.is_strip else -1
        if on_futures or trade.is_strip:  # where they roll and are cut depends on their very days
            shape = (*shape, *order, *(leg["schedule"] for leg in mine), trade.values.get("maturity"), strip)
        own_sizes = trade.values.get("sizes") or (len(order), sum(form.to_come for form in forms))
        sizes.append((*own_sizes, shapes.setdefault(shape, len(shapes))))
        strip_numbers.append(strip)

    def by_trade(key: str, default: Any = math.nan) -> list[Any]:
        return [trade.values.get(key, default) for trade in trades]

    def by_leg(key: str) -> list[float]:
        return [leg.get(key, math.nan) for leg in legs]

    numbers = {key: by_trade(key) for key in ("strike", "quantity")} | {"maturity": by_trade("years")}
    numbers |= {key: by_leg(key) for key in ("weight", "past_average")}
    numbers |= {key: (by_leg if is_by_leg(key) else by_trade)(key) for key in quoted}
    counts = dict(zip(("n_assets", "n_terms", "shape"), zip(*sizes, strict=True), strict=True)) | {
        "first": np.cumsum([0, *(len(trade.legs) for trade in trades)]),
        "asset": [place[leg["asset"]] for leg in legs],
        "currency": [place.get(leg.get("currency"), -1) for leg in legs],
        "schedule": by_leg("schedule"),
    }
    if strips:
        counts["strip"] = strip_numbers
    if on_futures:
        counts["place"] = [leg.get("place", -1) for leg in legs]
    return Book(
        names=[trade.name for trade in trades],
        expiries=by_trade("maturity", None),
        labels={key: [texts.get(trade.name, "") for trade in trades] for key, texts in labels.items()},
        schedules=schedules.stated,
        calendar=calendar,
        market=take_assets(market, kept),
        source=source,
        strips=[json.loads(text) for text in strips],
        columns={key: np.array(column, "<f8") for key, column in numbers.items()}
        | {key: np.array(column, "<i4") for key, column in counts.items()}
        | {"put": np.array(by_trade("kind")) == "put"},
    )
