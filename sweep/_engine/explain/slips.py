"""The usual slips: a quote that is the right price of something else."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from pricing._for_sweep import Array, Batch, Indices
from sweep._engine.explain.evidence import Candidate, believable_alone, is_shared
from sweep._engine.explain.inquiry import Inquiry
from sweep._engine.explain.repricing import Formula, Markets

VISIBLE = 10  # times its slack: a price below that is zero, which too many slips give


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
        ("fixings", "the average of the fixings to come, without the past ones", markets.changed(_fresh)),
        ("fixings", "past fixings counted as zero", markets.changed(_past_at_zero)),
        ("fixings", "past fixings taken at today's forward", markets.changed(_past_at_forward)),
    ]
    in_use = inquiry.in_use
    for formula, right in zip(in_use, inquiry.prices(in_use, trades), strict=True):
        for cause, detail, changed in others:
            prices, slack = inquiry.quote(changed, formula, trades)
            yield Candidate(cause, formula, trades, prices, slack, prices - right, detail)


def _fresh(batch: Batch) -> Batch | None:
    fixings = batch.underlying
    to_come = 1 - fixings.past[:, :, 0]
    shares = fixings.shares / np.where(to_come > 1e-12, to_come, 1.0)[:, fixings.legs]
    return _with_fixings(batch, shares=shares, past=fixings.past * (to_come <= 1e-12)[:, :, None])


def _past_at_zero(batch: Batch) -> Batch | None:
    return _with_fixings(batch, past=batch.underlying.past * [1, 0])


def _past_at_forward(batch: Batch) -> Batch | None:
    past = batch.underlying.past.copy()
    legs, firsts = np.unique(batch.term_legs, return_index=True)
    past[:, legs, 1] = past[:, legs, 0] * batch.unit_forwards[:, firsts]
    return _with_fixings(batch, past=past)


def _with_fixings(batch: Batch, **changes: Array) -> Batch | None:
    if not batch.underlying.past.any():
        return None
    changed = batch.replace(underlying=dataclasses.replace(batch.underlying, **changes))
    return changed.with_strikes(batch.contract_strikes, batch.put)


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
