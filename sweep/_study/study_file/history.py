"""What a study takes from its ``history``: the market that it does not give otherwise, and past fixings."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import Array
from sweep._study.parameters.declared import parameter
from sweep._study.parameters.legs import calendar_of, fixings_of
from sweep._study.study_file.estimates import Sample, last_prices, moments
from sweep._study.study_file.schema import History, parse
from sweep._study.study_file.surroundings import Surroundings, mistakes_at, reading
from sweep._tables.kinds.history import HistoryFile, Prices, assets_of, read_prices
from sweep._tables.notes import add_to_account, forget_price_units


def fill_from_history(table: dict[str, Any], names: list[str] | None, around: Surroundings) -> list[str]:
    """Put estimates in the place of ``history``, keep its prices in `around`, and tell the assets."""
    stated = table.pop("history")
    stated = stated if isinstance(stated, Mapping) and "file" in stated else _with_options(stated)
    options, given = parse(History, stated, "history"), around.stated_beside(table)
    wanted = [key for key in ("spot", "volatility", "correlation") if key not in given]
    wanted = [key for key in wanted if key != "spot" or "forward" not in given]
    if "futures" in around.base:
        quoted = any("volatility" in row for row in around.base["futures"])
        wanted = [key for key in wanted if key == "correlation" or (key == "volatility" and not quoted)]
    if not wanted and "legs" not in given and around.traded is None:
        raise InputError(
            "history", "would have no effect: spots, volatilities and correlations are all given"
        )
    if "volatility" in wanted and around.changes_returns:
        reason = f"gives one volatility, which cannot hold along an axis of {around.changes_returns}"
        raise InputError("history", f"{reason}: write a case for each value, or give the volatility")
    with mistakes_at("history"):
        names, files = _read(options, names, around)
        series = {name: prices for file in files.values() for name, prices in file.items()}
        around.prices.update(series)
        places, path = [names.index(name) for name in series], " and ".join(files)
        found: dict[str, Any] = {}
        if {"volatility", "correlation"} & set(wanted):
            sample = Sample.of(path, files.values(), around.today, options.window)
            shifts = None if around.conventions.normal else _shifts(table, around, len(names))[places]
            changes = sample.changes(shifts)
            sample.warn_of_splits()
            found = moments(changes, periods := options.periods_per_year or sample.periods_a_year())
            of = "the price" if shifts is None else "log(price + shift)" if shifts.any() else "log(price)"
            span = f"from {sample.days[0]} to {sample.days[-1]}, {periods:g} a year"
            add_to_account("history", [f"gives {', '.join(wanted)}: {len(changes):,} changes of {of} {span}"])
        if "spot" in wanted:
            found["spot"] = last_prices(path, series, around.today)
        elif not around.conventions.normal:
            forget_price_units("history")
    for key in wanted:
        values = np.full((len(names),) * np.ndim(found[key]), math.nan)
        values[np.ix_(*[places] * values.ndim)] = found[key]
        table[key] = values.tolist()
    return names


def past_fixings(
    leg: Mapping[str, Any], prices: Mapping[str, Prices], values: Mapping[str, Any]
) -> list[float]:
    """The history's prices at a leg's past fixings; none if it has no need of them, or they are converted."""
    calendar = calendar_of(values)
    converted = leg.get("currency") is not None and not leg.get("quanto")
    stated = any(leg.get(key) is not None for key in ("past_fixings", "past_average"))
    if leg.get("contract") is not None or leg.get("nearby") not in (None, 1):
        return []  # a commodity's history is that of its prompt contract
    if stated or converted or leg.get("asset") not in prices or "valuation_date" not in calendar:
        return []
    own, today = prices[leg["asset"]], calendar["valuation_date"]
    days = [day for day in fixings_of(leg, calendar) if day < today]
    if lacking := [day for day in days if math.isnan(own.get(day, math.nan))]:
        mend = "add it there, name the day under holidays, or give past_fixings or past_average"
        raise InputError(
            "past_fixings", f"the history has no price of {leg['asset']} on {lacking[0]}: {mend}"
        )
    return [own[day] for day in days]


def _with_options(stated: Any) -> dict[str, Any]:
    """Options may stand among files by asset."""
    if not isinstance(stated, Mapping):
        return {"file": stated}
    options = {key: value for key, value in stated.items() if key in History.model_fields}
    return options | {"file": {name: file for name, file in stated.items() if name not in options}}


def _read(
    options: History, names: list[str] | None, around: Surroundings
) -> tuple[list[str], dict[str, dict[str, Prices]]]:
    """The market's assets, and by file the prices of those in use."""
    if isinstance(options.file, Mapping):
        stated = list(options.file.items())
    else:
        stated = [
            (None, file) for file in (options.file if isinstance(options.file, list) else [options.file])
        ]
    if not stated:
        raise InputError("history", "names no file")
    files = []
    for name, file in stated:
        with reading("history", file, around, options.columns) as source:
            files.append(
                HistoryFile(source, names or (), name, len(stated) > 1 or isinstance(options.file, list))
            )
    names, used = assets_of(files, names, around.traded)
    found: dict[str, dict[str, Prices]] = {}
    for file in files:
        if labels := {name: label for name, (its, label) in used.items() if its is file}:
            path = file.panel.path
            title = f"{Path(path).name} of {next(iter(labels))}" if path in found else path
            found[title] = dict(zip(labels, read_prices(file, labels, names), strict=True))
    return names, found


def _shifts(table: Mapping[str, Any], around: Surroundings, count: int) -> Array:
    shift = np.atleast_1d(
        parameter("shift").check("shift", table.get("shift", around.base.get("shift", 0.0)))
    )
    if len(shift) not in (1, count):
        raise InputError("shift", f"has {len(shift)} values for {count} assets")
    shifts = np.array(np.broadcast_to(shift, count), dtype=float)
    for at in range(count):
        shifts[at] = around.base.get(f"shift_{at + 1}", shifts[at])
    return shifts
