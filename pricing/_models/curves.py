"""Term structures of volatilities, forwards and rates."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pricing._fields import Spec, as_floats, require
from pricing._input.dates import Calendar, has_dates
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices, InputError, suggest

FAR = 1e4
"""Times from here on only pad a curve whose markets have different numbers of points."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Values at ``p`` increasing times. Stacked, these are ``(M, n, p)`` or ``(M, p)``, and ``(M, p)``."""

    times: Any
    values: Any

    def __getitem__(self, rows: Any) -> "Curve":
        return Curve(self.times[rows], self.values[rows])

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def stacked(self, *shape: int) -> "Curve":
        """With full shapes, for the numbers of markets and, if it has them, of assets."""
        times, values = np.empty((shape[0], self.values.shape[-1])), np.empty((*shape, self.values.shape[-1]))
        times[...], values[...] = self.times, self.values
        return Curve(times, values)

    def bracket(self, times: Array) -> tuple[Indices, Indices, Array]:
        """For times ``(M, d)``, the points on either side and the weight of the later; flat outside them."""
        passed = (self.times[:, None, :] <= times[:, :, None]).sum(axis=2)
        before, after = np.maximum(passed - 1, 0), np.minimum(passed, self.times.shape[1] - 1)
        start, stop = (np.take_along_axis(self.times, place, axis=1) for place in (before, after))
        return (
            before,
            after,
            np.where(stop > start, (times - start) / np.where(stop > start, stop - start, 1), 0),
        )

    def zero_rates(self, times: Array) -> Array:
        """Of zero rates, those ``(M, d)`` that keep the log discount factor linear between the points."""
        before, after, weight = self.bracket(times)
        early, late = (np.take_along_axis(self.values, place, axis=1) for place in (before, after))
        share = weight * np.take_along_axis(self.times, after, axis=1) / np.where(weight > 0, times, 1.0)
        return early + share * (late - early)

    def forward_volatilities(self) -> Array:
        """Of implied volatilities, the constant ones ``(M, n, p + 1)`` around and between the points."""
        total = self.values**2 * self.times[:, None]
        between = np.sqrt(np.maximum(np.diff(total), 0.0) / np.diff(self.times)[:, None])
        return np.concatenate([self.values[:, :, :1], between, self.values[:, :, -1:]], axis=2)

    def room_below(self) -> Array:
        """Of implied volatilities, how far ``(M, n)`` all can fall before some total variance does."""
        roots = np.sqrt(self.times)[:, None]
        rises = np.diff(self.values * roots, prepend=0.0) / np.diff(roots, prepend=0.0)
        return np.maximum(rises.min(axis=2), 0.0)


def curve_field(rank: int) -> Any:
    """An optional `Curve`: one per market (rank 0), or one per asset (rank 1)."""
    return dataclasses.field(default=None, metadata={"curve": rank})


def parts(key: str, given: Any, rank: int) -> tuple[Any, Any]:
    """The times of a curve as it was given, and its values, with any labelled assets on their last axis."""
    if isinstance(given, Curve):
        given = vars(given)
    if not isinstance(given, Mapping):
        if not isinstance(getattr(given, "axes", None), list):
            raise InputError(key, "must be a table of times and values, or a pandas object indexed by time")
        if type(given.axes[0]).__name__ == "RangeIndex":
            raise InputError(key, "its index only counts the rows: set the times as the index")
        return given.axes[0], given if rank and given.ndim == 2 else np.asarray(given).T
    if wrong := given.keys() ^ {"times", "values"}:
        name = min(wrong, key=str)
        fault = (
            f"is not a key of a curve; {suggest(name, ('times', 'values'))}"
            if name in given
            else "is missing"
        )
        raise InputError(key, f"{name} {fault}")
    values = given["values"]
    if isinstance(getattr(values, "axes", None), list):
        values = values.T if rank and values.ndim == 2 else np.asarray(values)
    return given["times"], values


def checked(key: str, times: Any, values: Any, spec: Spec, names: Sequence[str] | None) -> Curve:
    """A curve whose values lie in the range of `spec`, and are per asset if that is. Dates stay dates."""
    values = np.array(spec.within_range(key, as_floats(key, values), spec.rank + 1), ndmin=1)
    shape = np.shape(np.array(times, dtype=object))
    if values.ndim > spec.rank + 2 or len(shape) not in (1, 2):
        rows = "a row of values, or one for each asset" if spec.rank else "a list of values"
        raise InputError(key, f"must have a list of times and {rows}")
    if shape[-1] != values.shape[-1]:
        raise InputError(key, f"has {shape[-1]} times, but {values.shape[-1]} values in a row")
    values.setflags(write=False)
    curve = Curve(times, values)
    return curve if has_dates(times) else in_years(key, curve, Calendar(), names)


def in_years(key: str, curve: Curve, calendar: Calendar, names: Sequence[str] | None) -> Curve:
    """The curve with its times checked, and its dates turned into years."""
    times = np.asarray(Spec(1).check(key, calendar.years(key, curve.times)))
    require(key, np.diff(times) > 0, 1, "its times must increase")
    if key != "volatility_curve":
        require(key, times >= 0, 1, "has a time in the past: remove that point")
        return Curve(times, curve.values)
    require(key, times > 0, 1, "has a time that is not after today: remove that point")
    total = np.array(curve.values, ndmin=2) ** 2 * times[..., None, :]
    falls = np.diff(total) < -1e-12 * total[..., 1:]
    if falls.any():
        *market, asset, point = np.argwhere(falls)[0]
        early, late = np.broadcast_to(times[..., None, :], total.shape)[(*market, asset)][point : point + 2]
        least = np.sqrt(total[(*market, asset, point)] / late)
        whose = names[asset] if names and len(names) == total.shape[-2] else f"asset {asset + 1}"
        reason = (
            f"the total variance of {whose} falls between {early:.4g} and {late:.4g} years, "
            f"which no process allows: the later volatility must be at least {least:.4g}. "
            "If these are the volatilities of different futures, make each an asset"
        )
        require(key, ~falls, 2, reason)
    return Curve(times, curve.values)


@kernel
def covary(pieces: Array, ends: Array, correlation: Array, assets: Indices, times: Array) -> Array:
    """The covariance ``(M, N, N)`` of Brownian motions whose volatilities `pieces` change at `ends`."""
    (n_markets, n_terms), n_assets, last = times.shape, pieces.shape[1], ends.shape[1]
    out, shared = np.empty((n_markets, n_terms, n_terms)), np.empty((n_terms, n_assets))
    for m in range(n_markets):
        for k in range(n_terms):
            own, t = assets[k], times[m, k]
            for other in range(n_assets):
                total, start = 0.0, 0.0
                for piece in range(last + 1):
                    stop = t if piece == last else min(t, ends[m, piece])
                    total += pieces[m, own, piece] * pieces[m, other, piece] * (stop - start)
                    start = stop
                shared[k, other] = total * correlation[m, min(own, other), max(own, other)]
        for k in range(n_terms):
            for j in range(n_terms):
                out[m, k, j] = shared[k, assets[j]] if times[m, k] <= times[m, j] else shared[j, assets[k]]
    return out
