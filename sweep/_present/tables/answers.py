"""The tables of the queries other than `store.summary`."""

from typing import Any

import pandas as pd

from store._for_sweep import REGIME, TELLING
from sweep._present.tables import formats
from sweep._present.tables.ranking import column, keys, sizes, subject, worst_caveat
from sweep._present.tables.table import Table
from sweep._words import counted

QUALIFYING = "A method must price every cell, and stay inside by 3 standard errors."
UNDECIDED = "undecided: faster, and may qualify; a more precise reference would tell."


def worst(frame: pd.DataFrame) -> list[Table | str]:
    if not len(frame):
        return ["No error is resolved: none is over 3 standard errors from zero."]
    columns = {
        "#": [str(at + 1) for at in range(len(frame))],
        "method": frame["pricer"].tolist(),
        "error": sizes(frame, "error", signed=True),
        "stderr": column(frame, "stderr", "{:.1e}".format),
        "reference": column(frame, "reference", formats.label),
    }
    names = [name for name in frame.columns[5:] if name != "asset" or "asset_name" not in frame]
    if "strike" in names and frame["strike"].tolist() == list(frame.get("effective_strike", ())):
        names.remove("effective_strike")
    texts = {
        name: column(
            frame, name, "{:.4g}".format if name in REGIME else formats.feature if name in TELLING else _brief
        )
        for name in names
    }
    same = {
        name: cells[0]
        for name, cells in texts.items()
        if name not in frame.attrs["coordinates"] and len(set(cells)) == 1
    }
    columns |= {name: cells for name, cells in texts.items() if name not in same}
    legend = worst_caveat(frame)
    if same:
        legend = f"In every row: {formats.place(same)}\n{legend}"
    title = f"Each method's worst cells beyond the reference's noise, by {subject(frame)}"
    return [Table(title, columns, 2, legend=legend.strip())]


def searched(frame: pd.DataFrame) -> list[Table | str]:
    if not len(frame):
        return []
    search, places = frame.attrs["search"], frame["at"].tolist()
    found = zip(sizes(frame, "error", signed=search["error"] != "estimate"), frame["error"], strict=True)
    columns = keys(frame) | {
        "worst found": ["in noise" if formats.missing(value) else text for text, value in found],
        "reference": column(frame, "reference", formats.label),
    }
    for name in dict.fromkeys(name for place in places for name in place):
        columns[name] = [formats.label(place.get(name)) for place in places]
    columns["tried"] = column(frame, "evaluations", formats.count)
    columns["failed"] = column(frame, "failed", formats.count)
    columns["still growing"] = ["yes" if growing else "no" for growing in frame["growing"]]
    sought = "error over its own estimate" if search["error"] == "estimate" else subject(frame)
    legend = (
        "Each is a lower bound on the method's worst error within the ranges searched.\n"
        "still growing: the second half of the search raised it, so more evaluations may find worse.\n"
        "`sweep show` with --where sample=N prints a scenario, and with --out writes its study."
    )
    return [Table(f"Each method's worst {sought} that the search found", columns, legend=legend)]


def best(frame: pd.DataFrame) -> list[Table | str]:
    columns = keys(frame) | {
        "best": column(frame, "pricer", formats.label),
        "RMS": _rms(frame),
        "time": column(frame, "seconds", formats.duration),
        "judged on": list(map(formats.share, frame["common"] / frame["cells"])),
        "tied with": column(frame, "tied_with", _names),
    }
    title = f"The method with the least RMS {subject(frame)}; of tied ones, the fastest"
    legend = "judged on: the cells that all competitors price. A method competes if that leaves 90% or more."
    return [Table(title, columns, len(keys(frame)), ("best", "tied with"), legend)]


def cheapest(frame: pd.DataFrame, tolerance: float) -> list[Table | str]:
    found = frame["pricer"].notna()
    columns = keys(frame) | {
        "cheapest": frame["pricer"].where(found, "none").tolist(),
        "worst seen": sizes(frame, "max"),
        "time": column(frame, "seconds", formats.duration),
    }
    legend = [QUALIFYING]
    if not found.all():
        columns["closest"] = column(frame, "closest", formats.label)
        columns["its worst"] = sizes(frame, "closest_max")
    if frame["undecided"].map(len).any():
        columns["undecided"] = column(frame, "undecided", _names)
        legend.append(UNDECIDED)
    title = f"The cheapest method whose {subject(frame)} is always within {tolerance:g}"
    legend.append(worst_caveat(frame))
    return [
        Table(
            title, columns, len(keys(frame)), ("cheapest", "closest", "undecided"), "\n".join(legend).strip()
        )
    ]


def frontier(frame: pd.DataFrame) -> list[Table | str]:
    columns = keys(frame) | {
        "comparison": column(frame, "league", str),
        "cells": column(frame, "common", formats.count),
        "time": column(frame, "seconds", formats.duration),
        "RMS": _rms(frame),
        "frontier": ["yes" if efficient else "no" for efficient in frame["efficient"]],
    }
    legend = (
        "frontier: no method that prices the same cells is both faster and more accurate.\n"
        "Each comparison is on the cells that its methods share, and errors in different ones are not "
        "comparable. `--by contract` keeps each kind of contract apart."
    )
    return [
        Table(f"RMS {subject(frame)} against time per price", columns, frame.index.nlevels, legend=legend)
    ]


def scaling(frame: pd.DataFrame) -> list[Table | str]:
    tables: list[Table | str] = []
    for timing, title in (("seconds", "Time per price in a batch"), ("latency", "Time of one price alone")):
        part = frame[frame.index.get_level_values("timing") == timing].droplevel("timing")
        if len(part := part[part["times"].map(len) > 0]):
            columns = keys(part) | {
                "p": column(part, "exponent", _exponent),
                "p, largest 3": column(part, "tail_exponent", _exponent),
                "from": [f"{formats.duration(t[min(t)])} at {min(t)}" for t in part["times"]],
                "to": [f"{formats.duration(t[max(t)])} at {max(t)}" for t in part["times"]],
            }
            tables.append(Table(f"{title}, fitted as n_assets^p", columns))
    return tables


def violations(frame: pd.DataFrame) -> list[Table | str]:
    columns = keys(frame) | {"priced": column(frame, "priced", formats.count)}
    kinds = frame.columns.drop(["priced", "largest"])
    columns |= {kind.replace("_", " "): column(frame, kind, formats.count) for kind in kinds}
    columns["largest"] = [formats.error(value) if value else "0" for value in frame["largest"]]
    legend = "largest: in price units.\n-: cannot be checked, for want of strikes, a bound or a reference."
    return [
        Table("Prices that allow arbitrage or break a bound", columns, frame.index.nlevels, legend=legend)
    ]


def diff(frame: pd.DataFrame, tolerance: float) -> list[Table | str]:
    rows = frame[(frame["largest"] != 0) | (frame["status_changed"] > 0)]
    moved, changed = frame["moved"].sum(), frame["status_changed"].sum()
    verdict = (
        f"Of {counted(frame['cells'].sum(), 'cells')} in both stores, {moved:,} moved by more than "
        f"{tolerance:g} and {changed:,} changed status."
    )
    if not len(rows):
        return [verdict]
    columns = keys(rows) | {
        "cells": column(rows, "cells", formats.count),
        "moved": column(rows, "moved", formats.count),
        "largest move": [formats.error(value or None, signed=True) for value in rows["largest"]],
        "status changed": column(rows, "status_changed", formats.count),
    }
    names = [" of ".join(filter(None, key)) for key in rows.index]
    places = [
        f"{name}: {formats.place(at)}" for name, at in zip(names, rows["largest_at"], strict=True) if at
    ]
    changes = [
        f"{name}: {', '.join(f'{kind} in {count:,}' for kind, count in kinds.items())}"
        for name, kinds in zip(names, rows["changes"], strict=True)
        if kinds
    ]
    details = (("Where the largest move occurs", places), ("Changes of status", changes))
    return [
        Table("", columns, 2),
        *("\n".join([title, *lines]) for title, lines in details if lines),
        verdict,
    ]


def _rms(frame: pd.DataFrame) -> list[str]:
    texts = zip(sizes(frame, "rms"), frame["resolved"], strict=True)
    return [text if resolved or text == formats.MISSING else "unresolved" for text, resolved in texts]


def _names(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{', '.join(names[:2])} and {len(names) - 2} more"


def _exponent(value: float) -> str:
    return formats.MISSING if formats.missing(value) else f"{value:.2f}"


def _brief(value: Any) -> str:
    """A value, or the shape of a list too long for a table."""
    text = formats.label(value[:9] if isinstance(value, list) else value)
    if not isinstance(value, list) or (len(text) <= 36 and len(value) <= 9):
        return text
    return (
        f"[{len(value)} x {len(value[0])} matrix]" if isinstance(value[0], list) else f"[{len(value)} values]"
    )
