"""The tables of `store.summary`."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from store._for_sweep import RESOLVED
from sweep._present.tables import formats
from sweep._present.tables.table import Table
from sweep._words import counted

CONTRACTS = {"two_asset_spread": "Two-asset spreads", "wider_spread": "Wider spreads", "basket": "Baskets"}
OPEN = {"place_open": "rank", "rms_open": "RMS", "p99_open": "p99", "worst_open": "worst error"}
UNITS = {"bp": " in bp of notional", "money": " in money"}


def keys(frame: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of a result's index."""
    return {
        "method" if name == "pricer" else str(name): list(
            map(formats.label, frame.index.get_level_values(name))
        )
        for name in frame.index.names
        if name is not None
    }


def column(frame: pd.DataFrame, name: str, form: Callable[[Any], str]) -> list[str]:
    return list(map(form, frame[name].tolist()))


def sizes(frame: pd.DataFrame, name: str, *, signed: bool = False) -> list[str]:
    """A column of errors, in the result's unit."""
    return [formats.error(value, frame.attrs["error_unit"], signed=signed) for value in frame[name]]


def subject(frame: pd.DataFrame) -> str:
    """What the errors are: "error", "relative error of delta", "error in bp of notional"."""
    quantity, unit = frame.attrs["quantity"], frame.attrs["error_unit"]
    error = "relative error" if unit == "relative" else "error"
    of = "" if quantity == "price" else f" of {quantity}"
    return error + of + UNITS.get(unit, "")


def by_contract(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """A summary's rows for each kind of contract, with its name, best first; all rows if not so grouped."""
    if frame.index.nlevels == 1:
        yield "All contracts", in_order(frame)
        return
    for kind in frame.index.unique("contract"):
        yield CONTRACTS.get(kind, "All contracts"), in_order(frame.xs(kind, level="contract"))  # type: ignore[arg-type]


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """In each group, the ranked methods with the faster of tied ones first, then the others by coverage."""
    place = frame["place"].to_numpy(float, na_value=np.inf)
    group = np.arange(len(frame)) // max(len(frame.index.unique("pricer")), 1)
    last = np.where(np.isfinite(place), frame["seconds"], frame["rms"])
    return frame.iloc[np.lexsort((last, -frame["compared"], place, group))]


def rms_resolved(row: Any) -> bool:
    return bool(row.rms > RESOLVED * row.rms_noise)


def rms_bound(row: Any) -> float:
    """A row's RMS error; where that is mostly the reference's noise, what it is known to be under."""
    return row.rms if rms_resolved(row) else row.rms + row.rms_noise


def rms_text(row: Any, unit: str) -> str:
    if rms_resolved(row) or not row.compared:
        return formats.error(row.rms, unit)
    return f"<{formats.error(rms_bound(row), unit, digits=2)}"


def worst_text(row: Any, unit: str) -> str:
    return _bracketed(row.worst, unit, row.worst_resolved, signed=True)


def ranking(frame: pd.DataFrame) -> list[Table | str]:
    """One table for each kind of contract, or one for all groups if the summary is grouped otherwise."""
    if not frame.attrs["counts"]["finished"]:
        return []
    if frame["place"].isna().all():
        columns = keys(frame) | _coverage(frame) | {"time": column(frame, "seconds", formats.duration)}
        return [Table("CPU time per price", columns, frame.index.nlevels)]
    if frame.index.names in (["pricer"], ["contract", "pricer"]):
        tables = [_of_contract(name, rows) for name, rows in by_contract(frame)]
    else:
        rows = _competitors(in_order(frame))
        columns = keys(rows) | {"rank": _ranks(rows), **_figures(rows)}
        del columns["p99"]
        tables = [Table(f"Ranked by RMS {subject(frame)} in each group", columns, frame.index.nlevels)]
    return [*tables, _legend(_competitors(frame))]


def worst_places(frame: pd.DataFrame) -> list[Table]:
    """Each method's largest error that is not the reference's noise, and where it occurs."""
    rows = frame[frame["resolved_worst"].notna()]
    if frame.index.names not in (["pricer"], ["contract", "pricer"]) or not len(rows):
        return []
    rows = rows.iloc[np.argsort(-rows["resolved_worst"].abs().to_numpy(), kind="stable")]
    rows = rows[~rows.index.get_level_values("pricer").duplicated()].iloc[::-1]
    places = rows["resolved_worst_at"].tolist()
    if not places[0]:
        return []
    columns = {"method": keys(rows)["method"], "error": sizes(rows, "resolved_worst", signed=True)}
    columns |= {name: [formats.label(at[name]) for at in places] for name in places[0] if name != "worst_of"}
    if "resolved_worst_asset" in rows:
        columns["asset"] = rows["resolved_worst_asset"].tolist()
    return [Table("Where each method's worst error was seen, of those beyond the reference's noise", columns)]


def estimates(frame: pd.DataFrame) -> list[Table]:
    """How often the methods' own error estimates covered their errors."""
    rows = frame[frame["estimated"] > 0]
    if not len(rows):
        return []
    columns = keys(rows) | {
        "estimates": column(rows, "estimated", formats.count),
        "tested": column(rows, "tested", formats.count),
        "covered": column(rows, "covered", formats.fine_share),
    }
    legend = (
        "tested: the estimate exceeds 3 standard errors of the reference, or the error exceeds it by as "
        "many. An estimate that is one standard error, as that of mc is, should cover about 68%."
    )
    title = "How often a method's own error estimate covered its error"
    return [Table(title, columns, frame.index.nlevels, legend=legend)]


def errors(frame: pd.DataFrame) -> list[Table]:
    """The whole distribution, on each method's own cells."""
    columns = keys(frame) | {
        "cells": column(frame, "compared", formats.count),
        "in noise": list(map(formats.share, frame["unresolved"] / frame["compared"])),
        "bias": sizes(frame, "bias", signed=True),
    }
    columns |= {name: sizes(frame, name) for name in ("rms", "p50", "p90", "p99", "max")}
    legend = (
        "in noise: the share of errors within 3 standard errors of the reference. They count as they are, so "
        "a method with many shows that noise. Methods that price different cells are not comparable."
    )
    title = f"The {subject(frame)} of each method on all of the cells that it prices"
    return [Table(title, columns, frame.index.nlevels, legend=legend)]


def _competitors(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[(frame["priced"] > 0) | (frame["failed"] > 0)]


def _of_contract(name: str, frame: pd.DataFrame) -> Table:
    rows = _competitors(frame)
    title = f"{name}: {subject(frame)} on {counted(frame['cells'].iloc[0], frame.attrs['unit'])}"
    table = Table(title, {"rank": _ranks(rows), **keys(rows), **_figures(rows)}, 2, optional=("p99",))
    absent = ", ".join(frame.index.difference(rows.index, sort=False))
    return dataclasses.replace(table, legend=absent and f"No price here from {absent}.")


def _coverage(frame: pd.DataFrame) -> dict[str, list[str]]:
    columns = {"priced": column(frame, "coverage", formats.share)}
    if frame["failed"].any():
        columns["failed"] = [
            formats.share(share) if share else "" for share in frame["failed"] / frame["cells"]
        ]
    return columns


def _figures(frame: pd.DataFrame) -> dict[str, list[str]]:
    unit = frame.attrs["error_unit"]
    rows: list[Any] = list(frame.itertuples())
    columns = _coverage(frame) | {
        "RMS": [rms_text(row, unit) for row in rows],
        "p99": [_bracketed(row.p99, unit, row.unresolved <= 0.99 * row.compared) for row in rows],
        "worst seen": [worst_text(row, unit) for row in rows],
    }
    if unit == "money":
        columns |= {"net total": sizes(frame, "total", signed=True), "gross total": sizes(frame, "gross")}
    return columns | {"time": column(frame, "seconds", formats.duration)}


def _bracketed(value: float, unit: str, resolved: bool, *, signed: bool = False) -> str:
    if resolved or formats.missing(value):
        return formats.error(value, unit, signed=signed)
    return f"({formats.error(value, unit, signed=signed, digits=2)})"


def _ranks(frame: pd.DataFrame) -> list[str]:
    return [
        formats.MISSING if formats.missing(place) else f"{place}{'=' if tied else ''}"
        for place, tied in zip(frame["place"].tolist(), frame["place_tied"].tolist(), strict=True)
    ]


def _legend(frame: pd.DataFrame) -> str:
    rows: list[Any] = list(frame[frame["compared"] > 0].itertuples())
    lines = ["Ranked by RMS. time: CPU time per price."]
    if frame["place"].isna().any():
        lines.append(
            "No rank: the method skips or fails some cases that others price. Its errors are on the rest, "
            "which may be the easy ones."
        )
    if frame["place_tied"].any():
        lines.append("=: the reference cannot tell these apart; the faster comes first.")
    if not all(rms_resolved(r) and r.worst_resolved and r.unresolved <= 0.99 * r.compared for r in rows):
        lines.append("<, and brackets: within the reference's noise, which is 3 standard errors.")
    if frame.attrs["error_unit"] == "money":
        lines.append("net total: the sum of the errors. gross total: the sum of their sizes.")
    return "\n".join([*lines, *_left_open(frame), worst_caveat(frame)]).strip()


def _left_open(frame: pd.DataFrame) -> list[str]:
    methods = frame.index.get_level_values("pricer")
    found = [
        f"the {figure} of {', '.join(methods[frame[name].to_numpy()].unique())}"
        for name, figure in OPEN.items()
        if frame[name].any()
    ]
    if not found:
        return []
    return [
        f"The reference's noise leaves open {'; '.join(found)}. "
        "`sweep refine`, with the same options, computes more paths where they decide these."
    ]


def worst_caveat(frame: pd.DataFrame) -> str:
    """Why a worst error is not the worst that can happen, unless the store's own notes say so."""
    if frame.attrs["search"]:
        return ""
    return (
        "Other markets can have larger errors than the worst seen. "
        "`sweep init worst-case` gives a study that searches for them."
    )
