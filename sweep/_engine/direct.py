"""Pricing a small study in this process, with no store and no cluster."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pricing import Status
from pricing._for_sweep import Batch, Run, lookup, parts_of
from sweep._engine.pricers.measure import Outcome, Request
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.quoted import look_up
from sweep._engine.pricers.sandbox import measure_safely
from sweep._engine.work.threads import one_thread
from sweep._errors import StudyError
from sweep._study.scenarios.batches import Group, Invalid, Points, scenarios
from sweep._study.study import Study

MOST_SCENARIOS = 100_000


@dataclass(frozen=True)
class Priced:
    """What one method, or the reference, gives for one scenario."""

    pricer: str
    status: Status
    price: float = np.nan
    error_estimate: float = np.nan  # of the reference, its standard error
    greeks: Mapping[str, Any] = field(default_factory=dict)
    greeks_stderr: Mapping[str, Any] = field(default_factory=dict)  # of the reference alone


@dataclass
class Scenario:
    """One point of a study, with its prices: the methods' in their order, and last the reference's."""

    place: dict[str, Any]  # its label on each axis
    strike: float = np.nan
    assets: Sequence[str] = ()
    prices: list[Priced] = field(default_factory=list)


def price_here(
    study: Study, pricers: Sequence[Pricer], greeks: Sequence[tuple[str, ...]]
) -> tuple[list[Scenario], list[str]]:
    """Every scenario, with the `greeks` wanted of each pricer, and the reasons for what is missing."""
    if study.n_scenarios > MOST_SCENARIOS:
        raise StudyError(f"the study has {study.n_scenarios:,} scenarios, too many to print: use `sweep run`")
    markets, columns = Points.of(study.market_axes, {}), Points.of(study.column_axes, {})
    table = [
        [Scenario(_place(study, markets, m, columns, k)) for k in range(columns.size)]
        for m in range(markets.size)
    ]
    notes: list[str] = []
    with one_thread():
        for group in scenarios(study, markets, columns):
            if isinstance(group, Invalid):
                notes.append(group.reason)
                continue
            for rows, wanted, batch in _parts(group):
                cells = [[table[row][column] for column in wanted] for row in group.rows[rows]]
                for (m, k), strike in np.ndenumerate(batch.contract_strikes):
                    cells[m][k].strike, cells[m][k].assets = strike, group.assets(rows[m])
                for pricer, names in zip(pricers, greeks, strict=True):
                    if pricer.quoted:
                        outcome = look_up(pricer, study, markets.index, group.rows[rows], names)
                    else:
                        request = Request(names, careful=False)
                        outcome = measure_safely(pricer, batch, request, study.resolved.get("timeout"))
                    notes += _by_method(cells, pricer, outcome, names)
                notes += _by_reference(cells, study, batch)
            if np.isnan(group.batch.strikes).any():
                notes.append(group.gap)
    found = [scenario for row in table for scenario in row]
    for scenario in found:
        scenario.prices = scenario.prices or [Priced(each.label, Status.INVALID_SCENARIO) for each in pricers]
    return found, list(dict.fromkeys(notes))


def price_parts(study: Study) -> list[dict[str, Any]]:
    """The options of the strip that is a study's one scenario, each with its price by ``auto``."""
    (group,) = scenarios(study, Points.of((), {}), Points.of((), {}))
    if isinstance(group, Invalid):
        return []
    auto, rows = lookup("auto"), []
    for label, share, batch, _ in parts_of(group.batch):
        with one_thread():
            quotes = auto.quote(batch, auto.configure({}))
        numbers = {
            "years": batch.maturity,
            "forward": batch.forwards.sum(axis=1) + batch.known,
            "strike": batch.contract_strikes,
            "price": quotes.values,
            "estimate": quotes.errors(),
        }
        rows.append({"part": label, "share": share} | {key: value.item() for key, value in numbers.items()})
    return rows


def _place(study: Study, markets: Points, market: int, columns: Points, column: int) -> dict[str, Any]:
    index = {name: at[market] for name, at in markets.index.items()}
    index |= {name: at[column] for name, at in columns.index.items()}
    return {axis.name: axis.labels[index[axis.name]].item() for axis in study.axes}


def _parts(group: Group) -> Iterator[tuple[Any, Any, Batch]]:
    """The group's markets, split by the columns in which they have a strike."""
    patterns, pattern_of = np.unique(~np.isnan(group.batch.strikes), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows, columns = np.flatnonzero(pattern_of == number), np.flatnonzero(pattern)
        if len(columns):
            yield rows, columns, group.batch.take(rows, columns)


def _by_method(
    cells: list[list[Scenario]], pricer: Pricer, outcome: Outcome, greeks: tuple[str, ...]
) -> list[str]:
    arrays = outcome.arrays
    for cell, status in np.ndenumerate(arrays["status"]):
        numbers = float(arrays["price"][cell]), float(arrays["error_estimate"][cell])
        priced = Priced(pricer.label, Status(status), *numbers, {name: arrays[name][cell] for name in greeks})
        cells[cell[0]][cell[1]].prices.append(priced)
    return [f"{pricer.label}: {reason}" for _, reason in outcome.reasons]


def _by_reference(cells: list[list[Scenario]], study: Study, batch: Batch) -> Iterator[str]:
    if study.reference is None:
        return
    for m, row in enumerate(cells):
        found = Run(batch.take(slice(m, m + 1)), study.reference).finish()
        for k, scenario in enumerate(row):
            greeks = {name: values[k] for name, values in found.greeks.items()}
            errors = {name: values[k] for name, values in found.greeks_stderr.items()}
            scenario.prices.append(
                Priced("reference", Status(found.status[k]), found.price[k], found.stderr[k], greeks, errors)
            )
        if found.message:
            yield f"reference: {found.message}"
