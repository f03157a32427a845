"""Pricing some trades of a book again, by any built-in formula and on changed inputs."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._for_sweep import Array, Batch, Indices, lookup
from sweep._engine.pricers.measure import Request, measure
from sweep._study.book.book import DIM
from sweep._study.parameters.declared import DEFAULTS
from sweep._study.scenarios.axes import Axis
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study

ALL = -1
"""In place of an asset's position: every asset, or every pair."""


@dataclass(frozen=True)
class Formula:
    """A built-in method, perhaps with a convention by which it sees a market that is not lognormal."""

    label: str
    name: str | None  # None for a user's method, of which there are only the stored prices
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)
    convention: str = ""


EXACT = Formula("", "auto")
QUICK = Formula("cmm", "cmm")
"""Good for the change in a price, at a fraction of the cost of `EXACT`."""


@dataclass(frozen=True)
class Moves:
    """For each of some trades, one move of its market: a factor on volatilities, or a shift of correlations.

    `first` and `second` are positions among the trade's assets, or `ALL`.
    """

    of_volatility: NDArray[np.bool_]
    first: Indices
    second: Indices
    size: Array  # what is added to the correlation, or to the factor 1

    def take(self, rows: Any, size: Array | None = None) -> "Moves":
        size = self.size[rows] if size is None else size
        return Moves(self.of_volatility[rows], self.first[rows], self.second[rows], size)

    def parameters(self, base: Mapping[str, Any]) -> dict[str, Array]:
        """The moves as keys of a study, on top of the stresses that are in `base`."""

        def sizes(of_volatility: bool, first: int, second: int) -> Array:
            named = (self.first == first) & (self.second == second)
            return np.where(
                (self.of_volatility == of_volatility) & (named | (self.first == ALL)), self.size, 0
            )

        scale, shift = base["volatility_scale"], base["correlation_shift"]
        keys = {"volatility_scale": scale * (1 + sizes(True, ALL, ALL))}
        keys["correlation_shift"] = shift + sizes(False, ALL, ALL)
        for first, second in set(zip(self.first.tolist(), self.second.tolist(), strict=True)) - {(ALL, ALL)}:
            if second == ALL:
                keys[f"volatility_scale_{first + 1}"] = scale * (1 + sizes(True, first, ALL))
            else:
                keys[f"correlation_shift_{first + 1}_{second + 1}"] = shift + sizes(False, first, second)
        return keys


@dataclass(frozen=True)
class Markets:
    """Some trades, which may repeat, as batches. Each has its rows among them; an invalid market has none."""

    size: int
    parts: list[tuple[Indices, Batch]]
    advance: Callable[[], None]

    def changed(self, change: Callable[[Batch], Batch | None]) -> "Markets":
        """With other batches. Where `change` gives None, there will be no price."""
        parts = ((rows, change(batch)) for rows, batch in self.parts)
        return dataclasses.replace(self, parts=[(rows, batch) for rows, batch in parts if batch is not None])

    def each(self, fact: Callable[[Batch], Array]) -> Array:
        """A number for each trade."""
        values = np.full(self.size, np.nan)
        for rows, batch in self.parts:
            values[rows] = fact(batch)
        return values

    def quote(self, formula: Formula, tolerance: Array | None = None) -> tuple[Array, Array]:
        """The prices, NaN where the formula has none; and their error estimates, 0 where it gives none.

        `tolerance` is the accuracy that is wanted of `EXACT`.
        """
        prices, errors = np.full((2, self.size), np.nan)
        if formula.name is None:
            return prices, errors
        method = lookup(formula.name)
        for rows, batch in self.parts:
            given = dict(formula.settings)
            if tolerance is not None and formula.name == EXACT.name:
                given["tolerance"] = float(np.median(tolerance[rows]))
            arrays = measure(method, method.configure(given), batch, Request(careful=False)).arrays
            prices[rows], errors[rows] = arrays["price"][:, 0], arrays["error_estimate"][:, 0]
            self.advance()
        return prices, np.nan_to_num(errors)

    def quick(self) -> Array:
        """Prices by `QUICK`, or by `EXACT` under a model that it does not cover."""
        prices = self.quote(QUICK)[0]
        return self.quote(EXACT)[0] if np.isnan(prices).all() else prices


class Repricer:
    """The trades of a book, at one point of its study's grid."""

    def __init__(self, study: Study, point: Mapping[str, int], advance: Callable[[], None]) -> None:
        assert study.book is not None
        self.study, self.book, self.point, self.advance = study, study.book, point, advance
        self.base = DEFAULTS | study.given(point)

    def on(self, book: Any) -> "Repricer":
        """The same for a book with other terms."""
        return Repricer(dataclasses.replace(self.study, book=book), self.point, self.advance)

    def markets(self, trades: Indices, parameters: Mapping[str, Array] | None = None) -> Markets:
        """`parameters` are keys of a study, with a value for each of the trades."""
        parts = [(group.rows, group.batch) for group in self._groups(trades, parameters or {})]
        return Markets(len(trades), parts, self.advance)

    def moved(self, trades: Indices, moves: Moves) -> Markets:
        return self.markets(trades, moves.parameters(self.base))

    def _groups(self, trades: Indices, parameters: Mapping[str, Array]) -> list[Group]:
        if not len(trades):
            return []
        rows = np.arange(len(trades))
        study = dataclasses.replace(self.study, axes=(*self.study.axes, Axis("sample", rows, parameters)))
        index = {name: np.full(len(trades), at) for name, at in self.point.items()}
        points = Points(len(trades), index | {DIM: trades, "sample": rows})
        return [each for each in scenarios(study, points, Points(1, {})) if isinstance(each, Group)]

    @functools.cached_property
    def assets(self) -> list[tuple[str, ...]]:
        """The names of each trade's assets, in the order of its market."""
        names: list[tuple[str, ...]] = [()] * len(self.book)
        everyone = np.array(self.book.market["asset_names"])
        for shape in np.unique(self.book["shape"]):
            trades = np.flatnonzero(self.book["shape"] == shape)
            for trade, own in zip(trades, everyone[self.book.assets_of(trades)[0]].tolist(), strict=True):
                names[trade] = tuple(own)
        return names

    def correlation(self, trade: int) -> Array:
        """The matrix of one trade's assets. It is shared, so nothing may write to it."""
        return self._matrix(self.assets[trade])

    def mean_correlation(self, trade: int) -> float:
        """Over the pairs of a trade's assets."""
        matrix = self.correlation(trade)
        return float((matrix.sum() - len(matrix)) / (matrix.size - len(matrix)))

    @functools.cached_property
    def _matrix(self) -> Callable[[tuple[str, ...]], Array]:
        places = {name: at for at, name in enumerate(self.book.market["asset_names"])}
        stated = self.book.market.get("correlation", self.base.get("correlation", 0.0))
        whole = np.broadcast_to(np.asarray(stated, dtype=float), (len(places), len(places)))

        @functools.cache
        def matrix(names: tuple[str, ...]) -> Array:
            at = [places[name] for name in names]
            return np.where(np.eye(len(at)), 1.0, whole[np.ix_(at, at)] + self.base["correlation_shift"])

        return matrix


def pairs_of(n_assets: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(n_assets), 2))
