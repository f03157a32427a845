"""The usual slips: a quote that is the right price of something else."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from pricing._for_sweep import Array, Indices, with_past
from sweep._engine.explain.evidence import Candidate, believable_alone, is_shared
from sweep._engine.explain.inquiry import Inquiry
from sweep._engine.explain.repricing import Formula, Markets, Repricer
from sweep._study.book.book import Book

VISIBLE = 10  # times its slack: a price below that is zero, which too many slips give
PASTS: dict[tuple[Literal["kept", "omitted", "zero", "forward"], bool], str] = {
    ("omitted", False): "the average of the fixings to come, without the past ones",
    ("zero", False): "the price with past fixings of zero",
    ("forward", False): "the price with past fixings at today's forward",
    ("kept", True): "the price with today's fixing among the past ones",
    ("omitted", True): "the average of the fixings after today, without the past ones",
    ("zero", True): "the price with today's and the past fixings at zero",
}
"""By what becomes of the past fixings, and whether today's is one of them, as it is after the close."""
ROLLS = {
    None: "the price on the next contract",
    0: "the price with its first commodity on the next contract",
    1: "the price with its second commodity on the next contract",
}


@dataclasses.dataclass(frozen=True)
class Misreading:
    """A slip that turns any formula's price into ``factor * price + offset``."""

    cause: str
    detail: str
    factor: Array | float
    offset: Array | float = 0.0


def find_slips(inquiry: Inquiry, formulas: Sequence[Formula]) -> None:
    """Try each slip on the open breaches: by the formulas in use, and then by all `formulas`."""
    trades = np.flatnonzero(inquiry.breach & inquiry.open)
    if not len(trades):
        return
    markets, in_use, scatter = inquiry.repricer.markets(trades), inquiry.in_use, _scatter(inquiry)[trades]
    misreadings = _misreadings(markets, inquiry.repricer.book["quantity"][trades])
    likely = [*_misread(inquiry, trades, misreadings, in_use), *_other_contracts(inquiry, trades, markets)]
    _accept(inquiry, likely)
    _accept(inquiry, list(_misread(inquiry, trades, misreadings, formulas)))
    _accept(inquiry, [dataclasses.replace(each, slack=each.slack + scatter) for each in likely])


def _scatter(inquiry: Inquiry) -> Array:
    """How much further than their rounding the vendor's sound quotes may be from its formula."""
    sound = np.flatnonzero(
        inquiry.quoted & (inquiry.notional > 0) & (~inquiry.breach | (inquiry.cause != "unknown"))
    )
    rests = np.abs(inquiry.quotes[sound] - inquiry.own_prices(sound)) - inquiry.precision[sound]
    usual = np.quantile(rests / inquiry.notional[sound], 0.75) if len(sound) else 0.0
    return 3 * max(usual, 0.0) * inquiry.notional


def _misreadings(markets: Markets, quantities: Array) -> list[Misreading]:
    parity = markets.changed(lambda batch: batch.replace(put=~batch.put)).quick() - markets.quick()
    discount = markets.each(lambda batch: batch.discount / batch.model.discount(1e-12 * batch.maturity))
    return [
        Misreading("kind", "a put for a call, or a call for a put", 1.0, parity),
        Misreading("sign", "the price with its sign reversed", -1.0),
        Misreading("discount", "the price without discounting", 1 / discount),
        *(Misreading("scale", f"{times:,} times the price", times) for times in (100, 1000)),
        *(Misreading("scale", f"the price divided by {times:,}", 1 / times) for times in (100, 1000)),
        Misreading("scale", "the value of the whole position", quantities),
        Misreading("scale", "the value of the whole position, without its sign", np.abs(quantities)),
    ]


def _misread(
    inquiry: Inquiry, trades: Indices, misreadings: Sequence[Misreading], formulas: Sequence[Formula]
) -> Iterator[Candidate]:
    for formula, right in zip(formulas, inquiry.prices(formulas, trades), strict=True):
        own = inquiry.slack(formula, trades)
        before = own - inquiry.precision[trades] + np.nanmedian(inquiry.precision)
        for slip in misreadings:
            prices = slip.factor * right + slip.offset
            # The price may have been rounded as the others are, before it was multiplied.
            slack = np.maximum(own, before * np.abs(slip.factor))
            yield Candidate(slip.cause, formula, trades, prices, slack, prices - right, slip.detail)


def _other_contracts(inquiry: Inquiry, trades: Indices, markets: Markets) -> Iterator[Candidate]:
    """The slips for which a trade must be priced again."""
    others = [
        ("fixings", detail, markets.changed(functools.partial(with_past, past=past, today=today)))
        for (past, today), detail in PASTS.items()
    ]
    repricer = inquiry.repricer
    if "futures" in repricer.base:
        for position, detail in ROLLS.items():
            among = [position is None or len(repricer.assets[trade]) > 1 for trade in trades]
            later = repricer.on(_on_next_contracts(repricer, trades[among], position))
            others.append(("contract", detail, later.markets(trades)))
    in_use = inquiry.in_use
    for formula, right in zip(in_use, inquiry.prices(in_use, trades), strict=True):
        for cause, detail, changed in others:
            prices, slack = inquiry.quote(changed, formula, trades)
            yield Candidate(cause, formula, trades, prices, slack, prices - right, detail)


def _on_next_contracts(repricer: Repricer, trades: Indices, position: int | None) -> Book:
    """The book with the legs of some trades one contract later: all, or those on one of their commodities."""
    book, today = repricer.book, np.datetime64(repricer.base["valuation_date"])
    schedules, numbers = list(book.schedules), book["schedule"].copy()
    for trade in trades:
        for leg in range(book["first"][trade], book["first"][trade + 1]):
            commodity, schedule = book.market["asset_names"][book["asset"][leg]], schedules[numbers[leg]]
            if position is not None and repricer.assets[trade][position] != commodity:
                continue
            if "contract" in schedule:
                curve = repricer.base["futures"].curves[commodity]
                later = [
                    each
                    for each in curve.contracts
                    if each.month > curve.find(schedule["contract"], today).month
                ]
                change = {"contract": later[0].name.removeprefix(f"{commodity} ")} if later else {}
            else:
                change = {"nearby": schedule.get("nearby", 1) + 1}
            numbers[leg] = len(schedules)
            schedules.append(schedule | change)
    return dataclasses.replace(book, schedules=schedules, columns=book.columns | {"schedule": numbers})


def _accept(inquiry: Inquiry, candidates: list[Candidate]) -> None:
    trades = candidates[0].trades
    visible = np.abs(inquiry.quotes[trades]) > VISIBLE * inquiry.precision[trades]
    found = []
    for candidate, believed in zip(candidates, believable_alone(candidates, inquiry.quotes), strict=True):
        if is_shared(candidate, inquiry.quotes, inquiry.open):
            found.append((candidate, candidate.agrees(inquiry.quotes)))
        elif believed.any():
            found.append((candidate, believed & visible))
    for candidate, rows in sorted(found, key=lambda pair: -pair[1].sum()):
        inquiry.accept(candidate, rows)
