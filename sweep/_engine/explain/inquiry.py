"""The quotes that are to be explained, and what is known of each so far."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import Array, Indices, Mask
from sweep._engine.explain.evidence import Candidate
from sweep._engine.explain.repricing import EXACT, Formula, Markets, Repricer

NOISE = 3  # standard errors, or error estimates, within which an exact price lies
FINEST = 1e-6  # of the notional: the most accuracy that is asked of `EXACT`


@dataclass(eq=False)
class Inquiry:
    """Arrays have an entry for each trade of the book. One that is not asked about has no quote."""

    repricer: Repricer  # on the vendor's inputs, where the book gives them
    quotes: Array
    precision: Array  # of the quotes
    exact: Array  # the price on the repricer's market
    noise: Array  # how far that may be off
    notional: Array
    breach: Mask

    cause: NDArray[np.object_] = field(init=False)
    detail: NDArray[np.object_] = field(init=False)
    formula: NDArray[np.object_] = field(init=False)  # by which the vendor seems to price; None if unknown
    explained: Array = field(init=False)  # the price that the cause gives
    settled: Mask = field(init=False)  # whether the quote agrees with that price, and is not only near it

    def __post_init__(self) -> None:
        size = len(self.quotes)
        self.cause, self.detail = np.full(size, "unknown", object), np.full(size, "", object)
        self.formula, self.explained = np.full(size, None, object), np.full(size, np.nan)
        self.settled = np.zeros(size, bool)
        self._prices = {EXACT: (self.exact, np.ones(size, bool))}

    @property
    def quoted(self) -> Mask:
        return np.isfinite(self.quotes + self.exact)

    @property
    def open(self) -> Mask:
        """The trades whose quotes agree with no explanation yet."""
        return self.quoted & ~self.settled

    @property
    def in_use(self) -> list[Formula]:
        """The formulas that the vendor seems to use, the most frequent first; and the exact price."""
        known = [formula for formula in self.formula if formula is not None]
        return list(dict.fromkeys([*sorted(dict.fromkeys(known), key=known.count, reverse=True), EXACT]))

    def record(self, formula: Formula, prices: Array) -> None:
        """Prices that a store has, with NaN for those that it has not."""
        self._prices[formula] = prices.copy(), np.isfinite(prices)

    def has_prices(self, formula: Formula) -> bool:
        return formula in self._prices

    def prices(self, formulas: Sequence[Formula], trades: Indices) -> Array:
        """On the unchanged market, with a row for each formula. Each price is computed once."""
        size, built = len(self.quotes), dict[bytes, Markets]()
        for formula in formulas:
            prices, known = self._prices.setdefault(formula, (np.full(size, np.nan), np.zeros(size, bool)))
            if len(wanted := trades[~known[trades]]) and formula.name is not None:
                if (key := wanted.tobytes()) not in built:
                    built[key] = self.repricer.markets(wanted)
                prices[wanted], known[wanted] = self.quote(built[key], formula, wanted)[0], True
        return np.array([self._prices[formula][0][trades] for formula in formulas])

    def own_prices(self, trades: Indices) -> Array:
        """Each trade's price by its own `formula`, or the exact one."""
        prices = self.exact[trades]
        for formula, rows in by_formula(self.formula[trades]):
            prices[rows] = self.prices([formula], trades[rows])[0]
        return prices

    def quote(self, markets: Markets, formula: Formula, trades: Indices) -> tuple[Array, Array]:
        """Prices on markets of these trades, and how far a quote may be from each and still agree."""
        wanted = np.fmax((self.precision + self.noise) / NOISE, FINEST * self.notional)[trades]
        prices, errors = markets.quote(formula, wanted)
        slack = self.slack(formula, trades)
        return prices, slack + NOISE * errors if formula.name == EXACT.name else slack

    def slack(self, formula: Formula, trades: Indices) -> Array:
        """A vendor whose prices are exact is allowed the reference's noise."""
        return (self.precision + self.noise if formula.name == EXACT.name else self.precision)[trades]

    def accept(self, candidate: Candidate, rows: Mask, settled: bool = True) -> None:
        """Put those of the candidate's trades that are still open down to it."""
        rows = rows & self.open[candidate.trades]
        at = candidate.trades[rows]
        self.cause[at], self.detail[at] = candidate.cause, candidate.detail
        self.formula[at], self.explained[at] = candidate.formula, candidate.prices[rows]
        self.settled[at] = settled


def by_formula(formulas: Iterable[Formula | None]) -> list[tuple[Formula, Indices]]:
    """Each formula, with the places at which it stands."""
    places: dict[Formula, list[int]] = {}
    for at, formula in enumerate(formulas):
        if formula is not None:
            places.setdefault(formula, []).append(at)
    return [(formula, np.array(rows)) for formula, rows in places.items()]


def some_of(trades: Indices, count: int) -> Indices:
    """At most so many, and always the same."""
    return np.sort(np.random.default_rng(0).permutation(trades)[:count])
