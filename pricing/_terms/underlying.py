"""The underlying of a batch, as a known amount plus ``N`` terms.

A model lives on a grid of ``n`` assets times ``d`` increasing times, whose node ``i d + j`` is asset ``i``
at time ``j``. A term is a weight times the price at one node, or at two if it is converted from a currency.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pricing._contracts.leg import Leg
from pricing._contracts.strip import Strip
from pricing._fields import lazy
from pricing._models.base import Model
from pricing._types import Array, Indices, Mask


@dataclass(eq=False)
class Average:
    """A weighted sum of all the assets, averaged equally over one schedule: a term for each node."""

    asset_weights: Array  # (M, n)
    grid: Array  # (M, d)

    converted = np.zeros(0, dtype=np.intp)
    strip = None

    @property
    def n_terms(self) -> int:
        return self.asset_weights.shape[1] * self.grid.shape[1]

    @lazy
    def assets(self) -> Indices:
        return np.arange(self.n_terms) // self.grid.shape[1]

    @property
    def legs(self) -> Indices:
        return self.assets

    @property
    def times(self) -> Array:
        return np.tile(self.grid, self.asset_weights.shape[1])

    @lazy
    def weights(self) -> Array:
        return np.repeat(self.asset_weights / self.grid.shape[1], self.grid.shape[1], axis=1)

    def forwards(self, model: Model) -> Array:
        return model.weighted_forwards(self.asset_weights, self.grid)

    def unit_forwards(self, model: Model) -> Array:
        return model.forwards(self.grid).reshape(len(self.grid), -1)

    def covariance(self, model: Model) -> Array:
        return model.covariance(self.grid)

    def to_grid(self, u: Any) -> Any:
        return u

    def to_terms(self, y: Any) -> Any:
        return y

    def at_nodes(self, y: Any) -> Any:
        return y

    def take(self, rows: Any) -> "Average":
        return Average(self.asset_weights[rows], self.grid[rows])

    def aged(self, years: Array) -> "Average":
        return Average(self.asset_weights, self.grid - years[:, None])

    def known(self, model: Model) -> Array:
        if model.shifts is None:
            return np.zeros(len(self.grid))
        return -(self.asset_weights * model.shifts).sum(axis=1)

    def by_asset(self, sizes: Array) -> Array:
        return sizes.reshape(*self.asset_weights.shape, -1).sum(axis=2)

    def horizon(self) -> Array:
        return self.grid.mean(axis=1)

    def identity(self, market: int) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """What tells a market's terms from others: their weights, and their times."""
        return (self.asset_weights[market],), (self.grid[market],)

    def arguments(self, markets: int | slice, maturity: Any) -> dict[str, Any]:
        """What `Option` takes for the underlying of some markets."""
        times = self.grid[markets]
        european = times.shape[-1] == 1 and (times[..., 0] == maturity).all()
        return {"weights": self.asset_weights[markets], "fixing_times": None if european else times}

    def as_average(self) -> tuple[Mask, "Average"]:
        return np.ones(len(self.grid), dtype=bool), self


@dataclass(eq=False)
class Fixings:
    """The fixings of some legs that are still to come, leg after leg, and what the past ones add up to."""

    leg_weights: Array  # (M, L)
    past: Array  # (M, L, 2): the weight of a leg's past fixings, and the sum of their weights times prices
    shares: Array  # (M, N): the weight of each fixing within its leg
    times: Array  # (M, N)
    legs: Indices  # (N,)
    leg_assets: Indices  # (L,)
    leg_currencies: Indices  # (L,): the asset that is the exchange rate, or -1
    leg_quanto: Mask  # (L,)
    n_assets: int
    n_added: int = 0  # the last legs, which `with_converted_shifts` has added to the contract's
    strip: Strip | None = None  # with it, the underlying is the mean of those of its parts
    leg_parts: Indices | None = None  # (L,)

    @property
    def n_terms(self) -> int:
        return len(self.legs)

    @lazy
    def weights(self) -> Array:
        return self.leg_weights.take(self.legs, axis=1) * self.shares

    @lazy
    def assets(self) -> Indices:
        return self.leg_assets[self.legs]

    @lazy
    def currencies(self) -> Indices:
        return self.leg_currencies[self.legs]

    @lazy
    def quanto(self) -> Mask:
        return self.leg_quanto[self.legs]

    @lazy
    def converted(self) -> Indices:
        """The terms that are products of a price and an exchange rate."""
        return np.flatnonzero((self.currencies >= 0) & ~self.quanto)

    @lazy
    def _steps(self) -> Indices:
        """The place ``(M, N)`` of each term among its market's distinct times."""
        order = np.argsort(self.times, axis=1, kind="stable")
        ordered = np.take_along_axis(self.times, order, axis=1)
        steps = np.empty(order.shape, dtype=np.intp)
        np.put_along_axis(steps, order, (np.diff(ordered, prepend=ordered[:, :1]) > 0).cumsum(axis=1), axis=1)
        return steps

    @lazy
    def grid(self) -> Array:
        """Each market's distinct times ``(M, d)``. A market with fewer than ``d`` repeats its last."""
        grid = np.repeat(self.times.max(axis=1, keepdims=True), self._steps.max(initial=0) + 1, axis=1)
        np.put_along_axis(grid, self._steps, self.times, axis=1)
        return grid

    def nodes(self, assets: Indices, terms: Any = slice(None)) -> Indices:
        """The nodes ``(M, .)`` of `assets` ``(N,)`` at the times of some terms."""
        return assets[terms] * self.grid.shape[1] + self._steps[:, terms]

    def forwards(self, model: Model) -> Array:
        return self.weights * self.unit_forwards(model)

    def unit_forwards(self, model: Model) -> Array:
        if (constant := model.constant_forwards()) is not None and (self.leg_currencies < 0).all():
            return constant.take(self.assets, axis=1)
        prices = model.forwards(self.grid).reshape(len(self.grid), -1)
        forwards = self.at_nodes(prices)
        forwards[:, self.converted] *= _gather(prices, self.nodes(self.currencies, self.converted))
        if self.quanto.any():
            forwards[:, self.quanto] *= np.exp(-self._joint_growth(model))
        return forwards

    def _joint_growth(self, model: Model) -> Array:
        """``log E exp(Y_asset + Y_currency)`` of the quanto terms, by which their drift is lowered."""
        assets, currencies, times = self.assets[self.quanto], self.currencies[self.quanto], self.times
        covariance = model.covariance_of(np.r_[assets, currencies], np.tile(times[:, self.quanto], 2))
        growth = np.diagonal(covariance, len(assets), axis1=1, axis2=2)
        return growth + self.joint_jumps(model, self.quanto) if model.has_jumps else growth

    def joint_jumps(self, model: Model, terms: Any) -> Array:
        """``log E exp(J_asset + J_currency)`` of some terms that have a currency."""
        products = dataclasses.replace(self, leg_quanto=np.zeros_like(self.leg_quanto))
        units = np.eye(self.n_terms)[terms]
        exponents = products.to_grid(np.broadcast_to(units, (len(self.times), *units.shape)))
        return model.jump_log_moment(exponents, self.grid)

    def covariance(self, model: Model) -> Array:
        n, converted = self.n_terms, self.converted
        if not len(converted):
            return model.covariance_of(self.assets, self.times)
        factors = model.covariance_of(
            np.r_[self.assets, self.currencies[converted]], np.hstack([self.times, self.times[:, converted]])
        )
        cross = np.zeros((len(factors), n, n))
        cross[:, converted] = factors[:, n:, :n]
        covariance = factors[:, :n, :n] + (cross + cross.mT)
        covariance[:, converted[:, None], converted] += factors[:, n:, n:]
        return np.ascontiguousarray(covariance)

    def to_grid(self, u: Any) -> Any:
        full = np.zeros((*u.shape[:2], self.n_assets * self.grid.shape[1]), dtype=u.dtype)
        markets, points = np.ogrid[: len(u), : u.shape[1], :1][:2]
        for assets, terms in ((self.assets, slice(None)), (self.currencies, self.converted)):
            np.add.at(full, (markets, points, self.nodes(assets, terms)[:, None]), u[:, :, terms])
        return full

    def to_terms(self, y: Any) -> Any:
        terms = self.at_nodes(y)
        terms[..., self.converted] += _gather(y, self.nodes(self.currencies, self.converted))
        return terms

    def at_nodes(self, y: Any) -> Any:
        return _gather(y, self.nodes(self.assets))

    def take(self, rows: Any) -> Self:
        keys = ("leg_weights", "past", "shares", "times")
        return dataclasses.replace(self, **{key: getattr(self, key)[rows] for key in keys})

    def aged(self, years: Array) -> Self:
        return dataclasses.replace(self, times=self.times - years[:, None])

    def with_converted_shifts(self, shifts: Array) -> "Fixings":
        """A converted price is (price + shift) x rate - shift x rate: add the second part as legs."""
        sources, own = np.unique(self.legs[self.converted], return_inverse=True)
        weights = -(self.leg_weights * shifts[:, self.leg_assets])[:, sources]
        return Fixings(
            np.hstack([self.leg_weights, weights]),
            np.pad(self.past, ((0, 0), (0, len(sources)), (0, 0))),
            np.hstack([self.shares, self.shares[:, self.converted]]),
            np.hstack([self.times, self.times[:, self.converted]]),
            np.r_[self.legs, len(self.leg_assets) + own],
            np.r_[self.leg_assets, self.leg_currencies[sources]],
            np.pad(self.leg_currencies, (0, len(sources)), constant_values=-1),
            np.pad(self.leg_quanto, (0, len(sources))),
            self.n_assets,
            len(sources),
            self.strip,
            None if self.leg_parts is None else np.r_[self.leg_parts, self.leg_parts[sources]],
        )

    def part(self, place: int, maturity: Array) -> "Fixings":
        """The underlying of one part of a strip."""
        assert self.strip is not None and self.leg_parts is not None
        mine: Mask = self.leg_parts == place
        terms = mine[self.legs]
        shares, times = self.shares.compress(terms, axis=1), self.times.compress(terms, axis=1)
        legs = (np.cumsum(mine) - 1)[self.legs[terms]]
        if not len(legs):
            times, shares, legs = no_terms(maturity)
        return Fixings(
            self.leg_weights.compress(mine, axis=1) / self.strip.shares[place],
            self.past.compress(mine, axis=1),
            shares,
            times,
            legs,
            self.leg_assets[mine],
            self.leg_currencies[mine],
            self.leg_quanto[mine],
            self.n_assets,
            int(mine[len(mine) - self.n_added :].sum()),
        )

    def on_own_assets(self) -> tuple[Indices, Self]:
        """The assets of legs without a currency, and the underlying in a market of just those."""
        assets, places = np.unique(self.leg_assets, return_inverse=True)
        return assets, dataclasses.replace(self, leg_assets=places, n_assets=len(assets))

    def known(self, model: Model) -> Array:
        past = (self.leg_weights * self.past[:, :, 1]).sum(axis=1)
        if model.shifts is None:
            return past
        shifted = self.weights * model.shifts.take(self.assets, axis=1)
        shifted[:, self.converted] = 0.0
        return past - shifted.sum(axis=1)

    def by_asset(self, sizes: Array) -> Array:
        """For each asset ``(M, n)``, the total of `sizes` ``(M, N)`` over the terms that depend on it."""
        totals = np.zeros((self.n_assets + 1, len(sizes)))  # the last row is for "no currency"
        np.add.at(totals, self.assets, sizes.T)
        np.add.at(totals, self.currencies, sizes.T)
        return totals[:-1].T

    def horizon(self) -> Array:
        return self.times.mean(axis=1)

    def identity(self, market: int) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        held = self.weights[market] != 0
        where = (self.assets[held], self.currencies[held], self.quanto[held])
        return (self.weights[market, held], *where), (self.times[market, held],)

    def arguments(self, markets: int | slice, maturity: Any) -> dict[str, Any]:
        """What `Option` takes for the underlying of some markets. A leg's past is one fixing, yesterday."""
        legs = []
        for index in range(len(self.leg_assets) - self.n_added):
            times, shares = (array[markets][..., self.legs == index] for array in (self.times, self.shares))
            share, amount = self.past[markets, index].T
            mean = None
            if not times.size or share.any() or amount.any():
                share = np.where((share == 0) & (amount != 0), 1.0, share)
                times = np.insert(times, 0, -1 / 365, axis=-1)
                shares, mean = np.insert(shares, 0, share, axis=-1), amount / np.where(share == 0, 1.0, share)
            order, currency = np.argsort(times, axis=-1, kind="stable"), int(self.leg_currencies[index])
            leg = Leg(
                int(self.leg_assets[index]),
                self.leg_weights[markets, index].copy(),
                fixing_times=np.take_along_axis(times, order, axis=-1),
                fixing_weights=np.take_along_axis(shares, order, axis=-1),
                past_average=mean,
                currency=None if currency < 0 else currency,
                quanto=bool(self.leg_quanto[index]),
            )
            legs.append(leg)
        return {"legs": legs}

    def as_average(self) -> tuple[Mask, Average]:
        """The markets in which all legs average equally over one schedule, and what `Average` those are."""
        n_markets, n_legs = self.leg_weights.shape
        counts = np.bincount(self.legs, minlength=n_legs)
        weights = np.zeros((n_markets, self.n_assets))
        if (counts != counts[0]).any() or (self.leg_currencies >= 0).any():
            return np.zeros(n_markets, dtype=bool), Average(weights, self.grid)
        times, shares = (array.reshape(n_markets, n_legs, -1) for array in (self.times, self.shares))
        alike = (times == times[:, :1]) & (shares == shares[:, :, :1])
        np.add.at(weights.T, self.leg_assets, (self.leg_weights * (shares[:, :, 0] * counts[0])).T)
        return alike.all(axis=(1, 2)) & ~self.past.any(axis=(1, 2)), Average(weights, times[:, 0].copy())


def no_terms(maturity: Array) -> tuple[Array, Array, Indices]:
    """Times, shares and legs where all has fixed: one term without weight keeps them from being empty."""
    return maturity[:, None].copy(), np.zeros((len(maturity), 1)), np.zeros(1, dtype=np.intp)


def _gather(values: Any, nodes: Indices) -> Any:
    """From ``(M, ..., n d)``, the entries at each market's own `nodes`."""
    index = nodes.reshape(len(nodes), *[1] * (values.ndim - 2), nodes.shape[1])
    return np.ascontiguousarray(np.take_along_axis(values, index, axis=-1))
