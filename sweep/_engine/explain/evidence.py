"""When an explanation of a quote may be believed.

Enough guesses will fit any price. So each agreement is set against its chance under a stray error: one of
either sign, whose size is spread evenly, on a log scale, over a factor of e on both sides of the one to be
explained. Such an error lands within `slack` of a guess that moves the price by `effect` with the probability
``slack / (2 |effect|)``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, pdtrc

from pricing._for_sweep import Array, Indices, Mask
from sweep._engine.explain.repricing import Formula

ALONE = 0.01  # the greatest chance at which one trade's agreement is believed
SHARED = 2e-4  # that for the agreement of several; it is smaller, since many explanations are tried
TELLING = 0.1  # the greatest chance at which a trade tells anything
MOST = 0.6  # of the trades, that must be near an explanation which none of them fits exactly


@dataclass(frozen=True)
class Candidate:
    """A possible explanation, with the prices that it gives for some trades."""

    cause: str
    formula: Formula
    trades: Indices
    prices: Array
    slack: Array  # how far a quote may be from its price, and still agree
    effect: Array  # how far the explanation moves each price
    detail: str = ""

    def agrees(self, quotes: Array) -> Mask:
        return np.abs(quotes[self.trades] - self.prices) <= self.slack

    @property
    def chances(self) -> Array:
        """That a stray error agrees; NaN where there is no price."""
        return np.minimum(self.slack / (2 * np.abs(self.effect)), 1.0)


def is_shared(candidate: Candidate, quotes: Array, counted: Mask, fitted: bool = False) -> bool:
    """Whether more of the `counted` trades agree than chance allows. A `fitted` number fits one for free."""
    chances = candidate.chances
    errors = quotes[candidate.trades] - candidate.prices + candidate.effect
    telling = counted[candidate.trades] & (chances <= TELLING) & _comparable(errors, candidate.effect)
    agreeing = telling & candidate.agrees(quotes)
    if (hits := distinct(candidate.prices[agreeing])) < 2:
        return False
    return bool(pdtrc(hits - 1 - fitted, chances[telling].sum()) <= SHARED)


def is_near(candidate: Candidate, quotes: Array, counted: Mask, shares: Sequence[float]) -> Mask | None:
    """The trades whose effect it explains but for the first of the `shares`, if they are too many for chance.

    They must be most of the `counted` trades. A smaller share needs fewer of them.
    """
    among = counted[candidate.trades]
    rest = np.abs(quotes[candidate.trades] - candidate.prices)
    error = np.abs(quotes[candidate.trades] - candidate.prices + candidate.effect)
    for share in shares:
        hits = distinct(candidate.prices[among & (rest <= share * error)])
        total = distinct(quotes[candidate.trades][among])
        if hits >= max(MOST * total, 3) and bdtrc(min(hits, total) - 1, total, share) <= SHARED:
            return among & (rest <= shares[0] * error)
    return None


def believable_alone(candidates: Sequence[Candidate], quotes: Array) -> list[Mask]:
    """For candidates on the same trades, the agreements that are unlikely even with so many guesses."""
    prices, effects = (np.array([getattr(each, key) for each in candidates]) for key in ("prices", "effect"))
    believed = []
    for candidate in candidates:
        chances = candidate.chances
        kept = candidate.agrees(quotes) & (chances <= ALONE)
        for at in np.flatnonzero(kept):
            rivals = prices[_comparable(effects[:, at], candidate.effect[at]), at]
            kept[at] = len(np.unique(np.round(rivals / (2 * candidate.slack[at])))) * chances[at] <= ALONE
        believed.append(kept)
    return believed


def _comparable(amounts: Array, effect: Array) -> Mask:
    return np.abs(np.log(np.abs(amounts / effect))) < 1


def distinct(prices: Array) -> int:
    """A trade that is booked twice is one piece of evidence."""
    return len(np.unique(prices.astype(np.float32)))
