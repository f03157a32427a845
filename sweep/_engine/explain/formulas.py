"""Which approximation, and which convention for the smile, gives the quotes."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from pricing._for_sweep import Indices, Mask
from sweep._engine.explain.evidence import (
    TELLING,
    Candidate,
    believable_alone,
    is_near,
    is_shared,
)
from sweep._engine.explain.inquiry import Inquiry, some_of
from sweep._engine.explain.repricing import EXACT, Formula

SAMPLE, BREACHES = 150, 50  # the trades, and the breaches, on which every formula is tried first
NEAR = (1 / 3, 0.1, 0.03)  # shares of a quote's error that a formula may leave unexplained
USUAL = 0.25  # of like trades, that must follow a formula for it to be assumed of the others


def find_formulas(inquiry: Inquiry, formulas: Sequence[Formula], kinds: Sequence[Hashable]) -> None:
    """Put quotes down to the `formulas`, of which the earlier wins a tie. `kinds` tell like contracts."""
    stored = [formula for formula in formulas if formula != EXACT and inquiry.has_prices(formula)]
    _accept_shared(inquiry, _candidates(inquiry, stored, np.flatnonzero(inquiry.quoted)))
    quoted, breaches = np.flatnonzero(inquiry.open), np.flatnonzero(inquiry.breach & inquiry.open)
    sample = np.union1d(some_of(quoted, SAMPLE), some_of(breaches, BREACHES))
    _accept_shared(inquiry, _candidates(inquiry, formulas, sample))
    tried = np.union1d(sample, np.flatnonzero(inquiry.breach & inquiry.open))
    candidates = _candidates(inquiry, formulas, tried)
    _accept_shared(inquiry, candidates)
    alone = zip(candidates, believable_alone(candidates, inquiry.quotes), strict=True)
    for candidate, believed in sorted(alone, key=lambda pair: -pair[0].agrees(inquiry.quotes).sum()):
        inquiry.accept(candidate, believed)
    assets = [frozenset(names) for names in inquiry.repricer.assets]
    groupings = list(zip(kinds, assets, strict=True)), kinds
    _accept_near(inquiry, candidates, [rows for keys in groupings for rows in _groups(keys, tried)])
    for keys in groupings:
        _assume_usual(inquiry, keys)


def name_nearest(inquiry: Inquiry, formulas: Sequence[Formula]) -> None:
    """Give each breach that has no formula the nearest one, if that explains half of its error."""
    trades = np.flatnonzero(inquiry.breach & inquiry.quoted & np.equal(inquiry.formula, np.array(None)))
    if not len(trades):
        return
    # Of those that are about as near, one whose method the vendor uses elsewhere is the likeliest.
    used = {formula.name for formula in inquiry.in_use if formula != EXACT}
    formulas = sorted(formulas, key=lambda formula: formula.name not in used)
    rests = np.nan_to_num(np.abs(inquiry.prices(formulas, trades) - inquiry.quotes[trades]), nan=np.inf)
    shares = rests / np.abs(inquiry.quotes - inquiry.exact)[trades]
    for trade, left in zip(trades, shares.T, strict=True):
        if left.min() <= 0.5:
            inquiry.formula[trade] = formulas[int(np.argmax(left <= min(2 * left.min() + 0.01, 0.5)))]


def _candidates(inquiry: Inquiry, formulas: Sequence[Formula], trades: Indices) -> list[Candidate]:
    return [
        Candidate(
            "method", formula, trades, prices, inquiry.slack(formula, trades), prices - inquiry.exact[trades]
        )
        for formula, prices in zip(formulas, inquiry.prices(formulas, trades), strict=True)
    ]


def _accept_shared(inquiry: Inquiry, candidates: list[Candidate]) -> None:
    """Take the formula that gives the most open quotes, try it on the whole book, and so on."""
    left = list(candidates)
    while left:
        is_open = inquiry.open
        believed = [
            each for each in left if each.formula == EXACT or is_shared(each, inquiry.quotes, is_open)
        ]
        counts = [(each.agrees(inquiry.quotes) & is_open[each.trades]).sum() for each in believed]
        if not any(counts):
            return
        formula = believed[int(np.argmax(counts))].formula
        (everywhere,) = _candidates(inquiry, [formula], np.flatnonzero(is_open))
        inquiry.accept(everywhere, everywhere.agrees(inquiry.quotes))
        left = [each for each in left if each.formula != formula]


def _accept_near(inquiry: Inquiry, candidates: list[Candidate], groups: list[Mask]) -> None:
    """The same for formulas that only come near, as when the vendor interpolates its smile differently.

    Where the vendor's other quotes agree with a formula exactly, one that does not has another cause.
    """
    telling = (inquiry.precision + inquiry.noise) <= 2 * TELLING * np.abs(inquiry.quotes - inquiry.exact)
    groups = [rows & telling for rows in groups]
    groups = [rows for rows in groups if rows.sum() >= 3 and inquiry.settled[rows].mean() < USUAL]
    left = inquiry.open
    while True:
        found = [
            (candidate, rows)
            for group in groups
            for candidate in candidates
            if (rows := is_near(candidate, inquiry.quotes, group & left, NEAR)) is not None
        ]
        if not found:
            return

        def merit(pair: tuple[Candidate, Mask]) -> tuple[int, float]:
            candidate, rows = pair
            rests = (inquiry.quotes[candidate.trades] - candidate.prices)[rows] / candidate.effect[rows]
            return int(rows.sum()), -round(float(np.abs(rests).mean()), 2)

        candidate, rows = max(found, key=merit)
        inquiry.accept(candidate, rows, settled=False)
        left[candidate.trades[rows]] = False


def _assume_usual(inquiry: Inquiry, keys: Sequence[Hashable]) -> None:
    """A trade without a formula of its own gets that of like trades, if the formula can price it."""
    members: dict[Hashable, list[int]] = {}
    for trade in np.flatnonzero(inquiry.quoted).tolist():
        members.setdefault(keys[trade], []).append(trade)
    lacking: dict[Formula, list[int]] = {}
    for trades in members.values():
        counts = Counter(inquiry.formula[trade] for trade in trades if inquiry.cause[trade] == "method")
        if counts and max(counts.values()) >= max(USUAL * len(trades), 2):
            usual = counts.most_common(1)[0][0]
            lacking.setdefault(usual, []).extend(at for at in trades if inquiry.formula[at] is None)
    for usual, trades in lacking.items():
        places = np.array(trades, dtype=np.intp)
        inquiry.formula[places[np.isfinite(inquiry.prices([usual], places)[0])]] = usual


def _groups(keys: Sequence[Hashable], trades: Indices) -> Iterator[Mask]:
    """Among some trades, each set of three or more with one key."""
    for key, count in Counter(keys[trade] for trade in trades).items():
        if count >= 3:
            rows = np.zeros(len(keys), bool)
            rows[[trade for trade in trades if keys[trade] == key]] = True
            yield rows
