"""What a study's smiles come to: their fits, and the prices that rest on no quote."""

from typing import Any

import numpy as np

from pricing import InputError
from sweep._study.book.book import DIM
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study
from sweep._tables.notes import note, warn

SPREAD = 8
"""The markets of each case that are looked at, evenly spread over the grid. A book is looked at whole."""

NAMED = 12  # trades in a warning


def review_smiles(study: Study) -> None:
    """Note the fits for the pictures, warn of what is doubtful, and refuse smiles that no market can have."""
    keys = {key for given in (*study.cases, study.varied) for key in given}
    skewed, curved = (any(key.startswith(f"smile_{name}") for key in keys) for name in ("skew", "convexity"))
    if skewed and not curved:
        raise InputError("smile_skew", "would have no effect: it needs smile_convexity, such as 1")
    if "smile" not in keys:
        return
    surfaces: dict[tuple[str, float], Any] = {}
    beyond: list[tuple[int, float]] = []
    bare: set[str] = set()
    columns = Points.of(study.column_axes, {})
    for markets in _markets(study):
        groups = list(scenarios(study, markets, columns))
        valid = [group for group in groups if isinstance(group, Group)]
        for group in groups if not valid else ():
            key, _, reason = getattr(group, "reason", "").partition(": ")
            if key in ("smile", "volatility"):
                raise InputError(key, reason)
        for group in valid:
            for surface in group.batch.smiles.surfaces() if group.batch.has_smiles else ():
                surfaces.setdefault((surface.name, surface.identity), surface)
            if "futures" in group.values and "smile" in group.values:
                bare |= {group.assets(m)[i] for m, i in np.argwhere(~group.batch.smiles.smiled()).tolist()}
            rows, places = np.nonzero(group.facts.get("beyond_quotes", np.zeros((0, 0))))
            beyond += zip(group.rows[rows].tolist(), group.batch.contract_strikes[rows, places], strict=True)
    for surface in sorted(surfaces.values(), key=lambda each: each.name):
        note("smiles", *surface.pictured())
        for text in surface.warnings:
            warn(text)
    quoted = {surface.name.rpartition(" ")[0] for surface in surfaces.values()}
    if gaps := sorted(name for name in bare if name.rpartition(" ")[0] in quoted):
        warn(f"smile: has none for {', '.join(gaps[:NAMED])}, so one volatility holds at every strike")
    if beyond:
        warn(_beyond_in_words(study, beyond))


def _markets(study: Study) -> list[Points]:
    """For each case some markets; or each trade of a book, at the first point of the other axes."""
    axes = study.market_axes
    if study.book is not None:
        return [Points.of(axes, {axis.name: slice(1) for axis in axes if axis.name != DIM})]
    found = []
    for case in range(len(study.cases)):
        index = {axis.name: np.linspace(0, len(axis) - 1, SPREAD).round().astype(np.intp) for axis in axes}
        if "case" in index:
            index["case"] = np.full(SPREAD, case)
        found.append(Points(SPREAD, index))
    return found


def _beyond_in_words(study: Study, cells: list[tuple[int, float]]) -> str:
    if study.book is None:
        which = f"some prices, such as at the strike {cells[0][1]:.6g}, rest"
    else:
        names = [study.book.names[trade] for trade, _ in sorted(cells)]
        more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
        which = f"{', '.join(names[:NAMED])}{more} {'rests' if len(names) == 1 else 'rest'}"
    return f"smile: {which} on its fit beyond the quotes; a store marks each in beyond_quotes"
