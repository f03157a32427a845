"""Legs on commodities as legs on futures contracts: each is split where it rolls."""

import dataclasses
from typing import Any

import numpy as np

from pricing._contracts.leg import Leg, Schedule, calendar_of_leg, in_leg
from pricing._contracts.option import Option
from pricing._input.dates import DAY, Calendar
from pricing._input.months import checked_delivery
from pricing._models.futures.contracts import FuturesContracts
from pricing._models.futures.model import Futures
from pricing._models.futures.table import Contract, FuturesCurve, FuturesTable
from pricing._types import InputError, suggest

Piece = tuple[Contract | None, Schedule]


def on_contracts(
    schedules: tuple[Schedule, ...], model: Futures, calendar: Calendar
) -> tuple[tuple[Schedule, ...], FuturesContracts]:
    """A leg for each contract that a leg fixes on, and the market of just those contracts."""
    pieces, contracts = _pieces(schedules, model.futures, list(model.names or ()), calendar)
    places = {contract.name: place for place, contract in enumerate(contracts)}
    split = tuple(
        piece._replace(leg=dataclasses.replace(piece.leg, asset=places[contract.name] if contract else 0))
        for contract, piece in pieces
    )
    return split, model.contracts(contracts, calendar)


def count_contracts(option: Option, table: FuturesTable) -> int:
    """How many contracts an option with legs fixes on."""
    return len(_pieces(option._schedules, table, list(table.curves), option._calendar)[1])


def _pieces(
    schedules: tuple[Schedule, ...], table: FuturesTable, names: list[str], calendar: Calendar
) -> tuple[list[Piece], list[Contract]]:
    if calendar.today is None:
        raise InputError("valuation_date", "is missing: futures expire on dates, which need it")
    pieces: list[Piece] = []
    for schedule in schedules:
        with in_leg(schedule.number, schedule.leg.asset):
            pieces += _split(schedule, *_curve(schedule.leg, table, names), calendar)
    used = {contract.name: contract for contract, _ in pieces if contract}
    if used:
        return pieces, sorted(used.values(), key=lambda each: (names.index(each.commodity), each.month))
    listed = _curve(schedules[0].leg, table, names)[0].contracts  # all has fixed, but a market needs an asset
    priced = [each for each in listed if each.price > 0] or listed
    return pieces, [next((each for each in priced if each.expiry >= calendar.today), priced[-1])]


def _curve(leg: Leg, table: FuturesTable, names: list[str]) -> tuple[FuturesCurve, str | None]:
    """The curve of a leg's commodity, and its contract if it names one."""
    asset, contract = leg.asset, leg.contract
    if not isinstance(asset, str):
        if asset >= len(names):
            raise InputError("asset", f"there is no commodity {asset}: the {len(names)} are counted from 0")
        asset = names[asset]
    elif (
        asset not in names
        and contract is None
        and leg.nearby is None
        and (coded := table.commodity_of(asset))
    ):
        asset, contract = coded, asset
    if asset not in names:
        raise InputError("asset", f"{asset!r} is no commodity of futures; {suggest(asset, names)}")
    curve = table.curves[asset]
    if contract is not None and (root := checked_delivery(contract).root):
        owner = table.commodity_of(contract)
        if root not in curve.roots and owner != asset and (owner or curve.roots):
            raise InputError("contract", f"{contract!r} is no contract of {asset}: correct one of them")
    if leg.currency is not None:
        raise InputError("currency", "is not defined on futures curves: make each contract an asset")
    return curve, contract


def _split(schedule: Schedule, curve: FuturesCurve, named: Any, calendar: Calendar) -> list[Piece]:
    """The leg's fixings to come, by contract. The first piece keeps the past ones."""
    leg, today = schedule.leg, calendar.today
    assert today is not None
    times, shares = np.broadcast_arrays(schedule.times, schedule.shares)
    live = times >= 0  # whatever their weights, so that no axis of those changes the contracts
    if not live.any():
        return [(None, schedule._replace(times=times[:, :0], shares=shares[:, :0]))]
    days = today + np.floor(times[live] * calendar.basis + 1e-6).astype(np.int64) * DAY
    places = np.full(times.shape, -1)
    if named is None:
        holidays = calendar_of_leg(leg, calendar).holidays
        places[live] = curve.nearby(days, leg.nearby or 1, leg.roll_days or 0, holidays, today)
    else:
        contract = curve.find(named, today)
        if (late := days > contract.expiry).any():
            reason = (
                f"the fixing on {days[late].min()} comes after {contract.name} expires, on {contract.expiry}"
            )
            raise InputError("contract", f"{reason}: fix earlier, or leave the contract out to roll")
        places[live] = curve.months.index(contract.month)
    pieces: list[Piece] = []
    for place in np.unique(places[live]).tolist():
        own = places == place
        columns = own.any(axis=0)
        piece = schedule._replace(times=times[:, columns], shares=np.where(own, shares, 0.0)[:, columns])
        if pieces:
            piece = piece._replace(past_share=np.zeros(1), past_amount=np.zeros(1))
        pieces.append((curve.contracts[place], piece))
    return pieces
