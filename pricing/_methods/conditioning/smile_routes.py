"""How `cmm` and `auto` price the markets of a batch that have smiles.

One or two terms have an exact price (`smile_pair`), and more have their moments matched
(`smile_mixture`). A term's tables take 16 kB, so the markets are taken a few at a time.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pricing._conditional.principal_factors import ScaledSums
from pricing._methods.conditioning.grid_ladder import Ladder, climb
from pricing._methods.conditioning.smile_pair import PAIR_ERROR, pair_calls
from pricing._models.smiles.diagnostics import slope_products, table_errors
from pricing._terms.batch import Batch
from pricing._types import Array, Indices, Mask

_MOST_TERMS = 1024  # of the markets that are taken together
# Successive grids share the cut of the Hermite series and the tables of its coefficients, so their change
# shows less of the error than in a lognormal market. `benchmarks.smiles` measures the coverage.
_WIDENING, _COEFFICIENT_ERROR = 1.8, 1e-7


def smile_calls(batch: Batch, matched: Callable[[Batch, Mask], Array]) -> Array:
    """Calls, as shares of the gross forward, on the markets with smiles; NaN on the others.

    ``matched(part, markets)`` gives those of a part's markets that have no exact price.
    """
    calls = np.full(batch.strikes.shape, np.nan)
    for rows, part in _parts(batch):
        exact, found = _exact(part, ScaledSums.of(part))
        calls[rows] = found if exact.all() else np.where(exact[:, None], found, matched(part, ~exact))
    return calls


def smile_sums(batch: Batch) -> ScaledSums:
    sums, tables = ScaledSums.of(batch), batch.log_prices
    return sums._replace(log_prices=tables, products=slope_products(sums.f, sums.covariance, tables))


class SmileRoutes:
    """The exact route and the grids of `auto`. `met` are the cells whose `errors` are within the tolerance.

    An exact price counts as met at any tolerance, since sampling would read the same tables.
    """

    def __init__(self, batch: Batch, tolerance: Array, seconds: Array) -> None:
        self.calls, self.errors = np.full((2, *batch.strikes.shape), np.nan)
        self.met = np.zeros(batch.strikes.shape, dtype=bool)
        self._ladders: list[Ladder | None] = []
        for rows, part in _parts(batch):
            sums = ScaledSums.of(part)
            exact, calls = _exact(part, sums)
            tables = table_errors(part.log_prices.reshape(-1, *part.log_prices.shape[2:]))
            floor = (np.abs(sums.f) * tables.reshape(sums.f.shape)).sum(axis=1) + PAIR_ERROR
            errors, met = np.zeros(calls.shape), np.repeat(exact[:, None], calls.shape[1], axis=1)
            ladder = None
            if not exact.all():
                left = (tolerance[rows] - floor - _COEFFICIENT_ERROR) / _WIDENING
                ladder = climb(smile_sums(part), ~exact & (left > 0), left, seconds[rows])
            if ladder is not None:
                on_grid = ladder.level > 0
                calls[on_grid], met[on_grid] = ladder.calls[on_grid], True
                errors[on_grid] = _WIDENING * ladder.errors[on_grid] + _COEFFICIENT_ERROR
            self.calls[rows], self.errors[rows], self.met[rows] = calls, errors + floor[:, None], met
            self._ladders.append(ladder)

    def repeat(self, batch: Batch) -> Array:
        """The calls of a bumped batch, by the same routes and grids."""
        calls = np.zeros(batch.strikes.shape)
        for (rows, part), ladder in zip(_parts(batch), self._ladders, strict=True):
            exact, found = _exact(part, ScaledSums.of(part))
            calls[rows] = (
                found if ladder is None else np.where(exact[:, None], found, ladder.repeat(smile_sums(part)))
            )
        return calls


def _parts(batch: Batch) -> Iterator[tuple[Indices, Batch]]:
    markets, step = np.flatnonzero(~batch.model.lognormal()), max(1, _MOST_TERMS // batch.n_terms)
    for first in range(0, len(markets), step):
        rows = markets[first : first + step]
        yield rows, batch if len(rows) == len(batch) else batch.take(rows)


def _exact(batch: Batch, sums: ScaledSums) -> tuple[Mask, Array]:
    """The markets that hold at most two terms, and their calls."""
    exact = (sums.f != 0).sum(axis=1) <= 2
    return exact, pair_calls(sums.f, sums.covariance, batch.log_prices, sums.strikes, exact)
