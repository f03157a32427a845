"""What keeps a trade from being priced in its market, and the report of all such trades."""

import functools
import itertools
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pricing import InputError, Option
from pricing._for_sweep import Batch, Calendar, FuturesTable, fixing_times, suggest
from sweep._study import limits
from sweep._study.book.book import DAYS, Book, numbers_of
from sweep._study.book.trades import Leg, Mention, Trade
from sweep._study.parameters.declared import MATRICES
from sweep._study.parameters.legs import has_own_strikes
from sweep._study.scenarios.markets import build_markets
from sweep._study.study_file.history import past_fixings
from sweep._tables.kinds.history import Prices
from sweep._tables.notes import LOGGED, note, warn
from sweep._tables.values.headings import folded
from sweep._tables.values.products import AVERAGE, EUROPEAN, STRIP

SCHEDULE: tuple[str, ...] = ("fixing_times", "start", "end", "fixing_weights", "past_fixings", "quanto")
SCHEDULE += ("frequency", "holidays", "contract", "nearby", "roll_days")
AS_STRIP = 'give each option its own trade, or add a column strip that says "monthly" or "quarterly"'
ENTRIES = 1_000_000  # of the correlation matrices that are checked at once
SPOT_LAG = np.timedelta64(5, "D")  # from the day of a trade to its start, at most
APART = 5  # lines with one fault that are still listed one by one


class Form(NamedTuple):
    """What legs must have in common to share a batch."""

    fixings: int
    to_come: int
    keys: frozenset[str]


@dataclass
class Schedules:
    """The distinct ways in which legs fix."""

    stated: list[dict[str, Any]] = field(default_factory=list)
    forms: list[Form] = field(default_factory=list)


def in_codes(trades: list[Trade], table: FuturesTable) -> None:
    """Put a commodity and a contract in the place of an asset that is a code, such as ``CLU5``."""
    commodity_of = functools.cache(table.commodity_of)
    for trade in trades:
        for line, leg in trade.legs:
            if (code := leg.get("asset", "")) not in table.curves and (commodity := commodity_of(code)):
                if leg.setdefault("contract", code) != code:
                    trade.faults.append((line, f"{code!r} names a contract, and so does {leg['contract']!r}"))
                leg["asset"] = commodity


def in_assets(trades: list[Trade], market: Mapping[str, Any]) -> None:
    """Spell each asset as the market does, and note those that it lacks or has no figure for."""
    names = market["asset_names"]
    place = {name: at for at, name in enumerate(names)}
    gaps = {key: np.isnan(numbers_of(value)) for key, value in market.items() if key != "asset_names"}
    gaps = {key: holes for key, holes in gaps.items() if holes.any()}

    @functools.cache
    def spelt(name: str) -> str | None:
        near = [name] if name in place else [other for other in names if folded(other) == folded(name)]
        return near[0] if len(near) == 1 else None

    @functools.cache
    def fault(name: str) -> str | None:
        if (known := spelt(name)) is None:
            mend = suggest(name, names)
            return f"is not in the market; {mend if len(mend) < 200 else 'add it to the assets'}"
        lacking = (key for key, holes in gaps.items() if key not in MATRICES and holes[place[known]].any())
        return next((f"has no {key}" for key in lacking), None)

    currencies = {leg.get("currency") for trade in trades for _, leg in trade.legs} - {None}
    quanto = any(leg.get("quanto") for trade in trades for _, leg in trade.legs)
    if domestic := len(currencies) == 1 and not quanto and not any(map(spelt, currencies)):
        warn(f"the only currency, {currencies.pop()!r}, is no asset, so nothing is converted")
    for trade in trades:
        used = set()
        for line, leg in trade.legs:
            if domestic:
                leg.pop("currency", None)
            for key in (key for key in ("asset", "currency") if key in leg):
                if reason := fault(leg[key]):
                    trade.faults.append((line, f"the {key} {leg[key]!r} {reason}"))
                else:
                    leg[key] = spelt(leg[key])
                    used.add(place[leg[key]])
        for matrix in (matrix for matrix in MATRICES if matrix in gaps):
            lacking = [(i, j) for i, j in itertools.combinations(sorted(used), 2) if gaps[matrix][i, j]]
            if lacking:
                trade.refuse(f"there is no {matrix} of {' and '.join(names[at] for at in lacking[0])}")


def in_history(trades: list[Trade], prices: Mapping[str, Prices], calendar: Mapping[str, Any]) -> None:
    """Give legs the past fixings that they lack, or note why not."""

    @functools.cache
    def past(items: tuple[tuple[str, Any], ...]) -> tuple[float, ...] | str:
        try:
            return tuple(past_fixings(dict(items), prices, calendar))
        except InputError as error:
            return str(error)

    for trade in (trade for trade in trades if trade.readable):
        for line, leg in trade.legs:
            keys = (*SCHEDULE, "asset", "currency", "past_average")
            found = past(tuple((key, leg[key]) for key in keys if key in leg))
            if isinstance(found, str):
                trade.faults.append((line, found))
                trade.readable = False
            elif found:
                leg["past_fixings"], leg["from_history"] = found, True


def in_schedules(trades: list[Trade], calendar: Mapping[str, Any], prices: Mapping[str, float]) -> Schedules:
    """Give each trade its ``years`` and each leg the number of its ``schedule``, or note why not."""
    found, days = Schedules(), Calendar.of(**calendar)
    numbers: dict[Any, int] = {}

    def option(maturity: Any, **leg: Any) -> Option | str:
        try:
            return Option(legs=[{"asset": 0, "weight": 1} | leg], strike=0, maturity=maturity, **calendar)
        except InputError as error:
            return re.sub(r"^legs: leg 1: ", "", str(error))

    @functools.cache
    def years(maturity: Any) -> float | str:
        return plain if isinstance(plain := option(maturity), str) else float(plain.maturity)

    @functools.cache
    def number(
        maturity: Any, items: tuple[tuple[str, Any], ...], averaged: bool, converted: bool
    ) -> int | str:
        stated = {key: list(value) if isinstance(value, tuple) else value for key, value in items}
        leg = stated | {"past_average": 1.0 if averaged else None, "currency": 1 if converted else None}
        if maturity is not None and isinstance(fault := option(maturity, **leg), str):
            return fault
        if (items, averaged) not in numbers:
            numbers[items, averaged] = len(numbers)
            times = fixing_times(stated, days)
            keys = {"fixing_times" if key in DAYS else key for key in leg if leg[key]}
            counts = (1, 1) if times is None else (len(times), int(np.count_nonzero(times >= 0)))
            found.stated.append(stated)
            found.forms.append(Form(*counts, frozenset(keys - {"currency"})))
        return numbers[items, averaged]

    @functools.cache
    def strip(stated: str) -> Option | str:
        try:
            return Option(**json.loads(stated), **calendar)
        except InputError as error:
            return str(error)

    for trade in (trade for trade in trades if trade.readable):
        line, maturity = trade.rows[0].line, None if trade.is_strip else trade.values["maturity"]
        if isinstance(ahead := _in_strip(trade, strip) if trade.is_strip else years(maturity), str):
            trade.faults.append((line, ahead))
            continue
        trade.values["years"], terms = ahead, 0
        for line, leg in trade.legs:
            leg["schedule"] = schedule = number(
                maturity, _items(leg), "past_average" in leg, "currency" in leg
            )
            if isinstance(schedule, str):
                trade.faults.append((line, schedule))
            else:
                terms += found.forms[schedule].to_come
        if terms > limits.TERMS:
            trade.refuse(f"{terms:,} fixings to come are more than the limit of {limits.TERMS:,}")
        if trade.products and not trade.faults:
            forms = [found.forms[leg["schedule"]] for _, leg in trade.legs]
            _in_products(trade, trade.products, forms, calendar.get("valuation_date"))
        scheduled = sum("start" in leg or "fixing_times" in leg for _, leg in trade.legs)
        if scheduled > 1 and "strip" not in trade.values:
            _in_periods(trade, prices)
    return found


def _items(leg: Leg) -> tuple[tuple[str, Any], ...]:
    return tuple((key, leg[key]) for key in SCHEDULE if leg.get(key, False) is not False)


def _in_strip(trade: Trade, option_of: Callable[[str], Option | str]) -> float | str:
    """The years to a strip's last payment, or its fault. Its size and strike are those of unpaid parts."""
    values, legs = trade.values, []
    for _, leg in trade.legs:
        others = {key: leg[key] for key in ("asset", "currency", "past_average") if key in leg}
        legs.append({"weight": 1} | dict(_items(leg)) | others)
    stated = {"legs": legs, "strike": None if has_own_strikes(values) else 0, "strip": values["strip"]}
    if isinstance(option := option_of(json.dumps(stated | {"maturity": values.get("maturity")})), str):
        return option
    if has_own_strikes(values):
        values["strike"] = option.strike
    if option._strip and isinstance(values["strip"], list) and "quantity" in values["strip"][0]:
        unpaid = sum(option._strip.quantities) / sum(part["quantity"] for part in values["strip"])
        values["quantity"] = float(f"{trade.size * unpaid:.14g}")
    return float(option.maturity)


def _in_products(trade: Trade, named: Mapping[str, Mention], forms: list[Form], today: Any) -> None:
    """Note a product that the trade's cells name, and that it would not be priced as."""
    averaged = any(form.fixings > 1 for form in forms)
    if STRIP in named and "strip" not in trade.values:
        trade.refuse(f"{named[STRIP].where} would be priced as one option: {AS_STRIP}", named[STRIP].sure)
    if AVERAGE in named and not averaged and not any("start" in leg for _, leg in trade.legs):
        trade.refuse(
            f"{named[AVERAGE].where} is an average, and no leg has one: give start and end, or fixing_times",
            named[AVERAGE].sure,
        )
    elif EUROPEAN in named and averaged and not named.keys() & {AVERAGE, STRIP}:
        trade.refuse(
            f"{named[EUROPEAN].where} has no average, and a leg has several fixings. If its dates are the "
            "life of the trade, ignore them; if only the exercise is European, say so with "
            'columns = { exercise = "..." }',
            named[EUROPEAN].sure
            and ("by_period" in trade.values or any(_may_be_life(leg, today) for _, leg in trade.legs)),
        )


def _may_be_life(leg: Leg, today: Any) -> bool:
    """Whether a leg's dates may be the life of its trade: they start by now, and it states no fixings."""
    if "start" not in leg or (leg.keys() & {"past_average", "past_fixings"} and "from_history" not in leg):
        return False
    return bool(np.datetime64(leg["start"]) <= np.datetime64(today) + SPOT_LAG)


def _in_periods(trade: Trade, prices: Mapping[str, float]) -> None:
    """Note rows on one asset and side over successive periods, unless their weights make them one average."""
    alike: dict[tuple[Any, ...], list[tuple[Any, Any, float]]] = {}
    for _, leg in trade.legs:
        if times := leg.get("fixing_times") or [leg[key] for key in ("start", "end") if key in leg]:
            key = leg["asset"], leg["weight"] > 0, type(times[0]), type(times[-1])
            alike.setdefault(key, []).append((times[0], times[-1], leg["weight"]))
    for (asset, _, first, last), legs in alike.items():
        starts, ends, weights = zip(*legs, strict=True)
        if first is last and min(ends) < max(starts) and abs(sum(weights)) > 1.01:
            total = sum(leg["weight"] * prices.get(leg["asset"], np.nan) for _, leg in trade.legs)
            strike = trade.values["strike"]
            trade.refuse(
                f"its {len(legs)} rows on {asset} over successive periods would be one option on their sum: "
                f'{AS_STRIP}, or "none" if the sum is meant',
                sure=not abs(strike - total) < abs(strike - total / len(legs)),
            )


def in_markets(trades: list[Trade], book: Book, values: Mapping[str, Any]) -> bool:
    """Note the trades of a book whose market cannot exist, and tell whether the book must be made again."""

    def fault(own: Mapping[str, Any], some: Any) -> InputError | None:
        try:
            with np.errstate(all="ignore"):
                batch = build_markets({**values, **own}, len(some), 0)[0]
        except InputError as error:
            return error
        if "futures" in values or batch.strip:
            for at in some:
                _take_sizes(trades[at], batch)
        return None

    order = np.argsort(book["shape"], kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(book["shape"][order])) + 1):
        step = max(ENTRIES // int(max(book["n_assets"][alike[0]] ** 2, book["n_terms"][alike[0]])), 1)
        for some in np.split(alike, range(step, len(alike), step)):
            while len(some) and (error := fault(book.stacked(some), some)):
                bad = np.broadcast_to(True if error.markets is None else error.markets, some.shape)
                for count, at in enumerate(some[bad].tolist()):
                    if error.markets is not None or not count:  # alone, it is told by its assets' names
                        reason = str(fault(book.stated(at), [at]) or error)
                    mend = "; correlation_repair = true takes the nearest valid one"
                    trades[at].refuse(reason + mend if "the matrix is not positive" in reason else reason)
                some = some[~bad]
    return any(trade.faults or "sizes" in trade.values for trade in trades)


def _take_sizes(trade: Trade, batch: Batch) -> None:
    """Keep how many assets and terms a trade has, and its legs' places if each is on just one of them."""
    trade.values["sizes"] = batch.n_assets, batch.n_terms
    if len(places := batch.term_assets[batch.last_terms]) == len(trade.legs) == batch.term_legs[-1] + 1:
        for (_, leg), place in zip(trade.legs, places.tolist(), strict=True):
            leg["place"] = place


def refuse_or_warn(trades: list[Trade], path: str, strict: bool) -> None:
    """Make what is in doubt a fault if the study is strict, and else warn of it."""
    names: dict[str, list[str]] = {}
    for trade in trades:
        for reason in dict.fromkeys(trade.warnings):
            if strict:
                trade.refuse(reason)
            elif not trade.faults:
                names.setdefault(reason, []).append(trade.name)
    for reason, (first, *others) in itertools.islice(names.items(), LOGGED):
        which = f"trade {first}" + (f" and {len(others):,} more" if others else "")
        warn(f"{path}: {which}: priced as the account says, but strict = true would refuse it: {reason}")
    if len(names) > LOGGED:
        warn(f"{path}: {len(names) - LOGGED:,} more such doubts, which strict = true lists")


def report(trades: list[Trade], path: str, skip: bool) -> None:
    """Refuse the book with every fault in it, or else note the trades that are skipped."""
    if not (bad := [trade for trade in trades if trade.faults]):
        return
    places: dict[str, list[tuple[int, str]]] = {}
    for trade in bad:
        for line, reason in dict.fromkeys(trade.faults):
            places.setdefault(reason, []).append((line, trade.name))
    listed = []
    for reason, lines in places.items():
        if len({name for _, name in lines}) == len(trades) > APART:
            listed.append((0, f"every trade: {reason}"))
        elif len(lines) <= APART:
            for line, name in lines:
                place = name if name == f"line {line}" else f"line {line} (trade {name})"  # it has no name
                listed.append((line, f"{place}: {reason}"))
        else:
            listed.append(
                (min(lines)[0], f"lines {', '.join(str(line) for line, _ in sorted(lines))}: {reason}")
            )
    count, texts = (
        f"{len(bad):,} of {len(trades):,} trades",
        "".join(f"\n  {text}" for _, text in sorted(listed)),
    )
    if not skip:
        mend = (
            ". Correct them, or add skip_invalid = true to price the others" if len(bad) < len(trades) else ""
        )
        raise InputError("book.trades", f"{path}: {count} cannot be priced{mend}:{texts}")
    warn(f"{path}: {count} cannot be priced, and are skipped")
    for_store = (
        {
            "trade": trade.name,
            "lines": sorted({line for line, _ in trade.faults}),
            "reason": "; ".join(dict.fromkeys(reason for _, reason in trade.faults)),
        }
        for trade in bad
    )
    note("skipped", *for_store)
